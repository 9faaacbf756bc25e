from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import stsabc_mpi

import oracle
from command import stsabc, table

OUT = Path("results/input")


def solved(write_input, content, ranks=None):
    stsabc("run", write_input(content), ranks=ranks)
    (result,) = stsabc_mpi.load(OUT)
    assert OUT / table(OUT, "points")[0]["modes"] == result.mode_file
    return result


def mode(file, degree, index):
    """As [component, x, y, z]."""
    names = [f"degree{degree}_mode{index}{c}" for c in (["_x", "_y", "_z"] if degree % 3 else [""])]
    return np.array([(file[f"{name}_re"][:] + 1j * file[f"{name}_im"][:]).T for name in names])


@pytest.mark.parametrize(("N", "ranks"), [(8, 3), (7, None)])
def test_lattice_modes_are_independent_eigenvectors_of_the_oracle(N, ranks, write_input):
    result = solved(
        write_input, f"model: {{Rm: 12}}\ngrid: {{N: {N}}}\noutput: {{modes: 8}}", ranks
    )
    with h5py.File(result.mode_file) as file:
        for degree in range(4):
            fields = [mode(file, degree, index) for index in range(8)]
            if degree == 2:
                fields = [np.array([B[2], -B[1], B[0]]) for B in fields]
            vectors = np.array([field.ravel() for field in fields]).T
            H = oracle.seo(oracle.abc(1, 1, 1), 12, N, degree)
            assert np.abs(H @ vectors - vectors * result.eigenvalues[degree][:8]).max() < 1e-9
            assert np.linalg.norm(vectors, axis=0) ** 2 == pytest.approx(N**3)
            assert np.linalg.matrix_rank(vectors, tol=1e-3) == 8
    assert any("under-resolved" in warning for warning in result.warnings)


def test_fourier_modes_obey_the_induction_equation(write_input):
    content = "model: {Rm: 2}\ngrid: {K: 11}\nsolver: {degrees: 2, count: 12}\noutput: {modes: 12}"
    result = solved(write_input, content, ranks=2)
    assert result.warnings == []
    F = np.array(oracle.abc(1, 1, 1)(*np.indices((24,) * 3) * np.pi / 12))
    q = np.array(np.meshgrid(*[np.fft.fftfreq(24, 1 / 24)] * 3, indexing="ij"))
    with h5py.File(result.mode_file) as file:
        fields = [mode(file, 2, index) for index in range(12)]
    assert np.linalg.matrix_rank([B.ravel() for B in fields], tol=1e-3) == 12
    for B, E in zip(fields, result.eigenvalues[2], strict=False):
        B_hat, emf = (np.fft.fftn(v, axes=(1, 2, 3)) for v in (B, np.cross(F, B, axis=0)))
        H_B = (q**2).sum(axis=0) * B_hat / 2 - np.cross(1j * q, emf, axis=0)
        H_B = np.fft.ifftn(H_B, axes=(1, 2, 3)) + F * np.fft.ifftn((1j * q * B_hat).sum(axis=0))
        assert np.abs(H_B - E * B).max() < 1e-6
        assert (np.abs(B) ** 2).sum(axis=0).mean() == pytest.approx(1)


def test_a_gradient_flow_relaxes_to_the_boltzmann_density(write_input):
    content = "model: {flow: [sin(x), sin(y)/2, 0], theta: 1}\ngrid: {K: 12}\n"
    result = solved(write_input, content + "solver: {degrees: 3, count: 1}\noutput: {modes: 1}")
    with xarray.open_dataset(result.mode_file, engine="h5netcdf") as modes:
        ratio = modes.degree3_mode0_re / np.exp(-(np.cos(modes.x) + np.cos(modes.y) / 2))
        assert float(ratio.std() / abs(ratio.mean())) < 1e-9


def test_xarray_and_vtk_see_the_same_staggered_field(write_input):
    stsabc("run", write_input("model: {Rm: 12}\ngrid: {N: 8}\nsolver: {degrees: 2, count: 1}"))
    assert stsabc_mpi.load(OUT)[0].mode_file is None
    stsabc("run", "input.yaml", "--set", "output.modes=1")
    path = stsabc_mpi.load(OUT)[0].mode_file
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path.with_suffix(".vti")))
    reader.Update()
    image = reader.GetOutput()
    seen = vtk_to_numpy(image.GetPointData().GetArray("degree2_mode0_re"))
    with xarray.open_dataset(path, engine="h5netcdf") as modes:
        B_y = modes.degree2_mode0_y_re
        assert B_y.dims == ("z", "y_half", "x")
        position = np.array([3, 2, 5]) * np.pi / 4
        expected = float(B_y.interp(x=position[0], y_half=position[1], z=position[2]))
    assert abs(expected) > 0.01
    assert seen[image.FindPoint(position), 1] == pytest.approx(expected, abs=1e-6)
