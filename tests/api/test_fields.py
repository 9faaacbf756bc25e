"""The leading dynamo mode, energy spectra and the stationary density, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import stsabc_mpi
from stsabc_mpi import UsageError
from stsabc_mpi.tasks.eigenforms.modes import energy

from command import stsabc
from solving import WORLD, one_rank

pytestmark = pytest.mark.on_ranks
ONE = {"modes": 1}


def curl(B, shift=(0, 0, 0)):
    """B is [component, x, y, z] in a box of 2π, with the factor exp(i shift·x)."""
    x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in B.shape[1:]), indexing="ij")
    bloch = np.exp(1j * np.tensordot(shift, x, 1))
    q = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in B.shape[1:]), indexing="ij")
    q, amplitudes = q + np.reshape(shift, (3, 1, 1, 1)), np.fft.fftn(B / bloch, axes=(1, 2, 3))
    return bloch * np.fft.ifftn(1j * np.cross(q, amplitudes, axis=0), axes=(1, 2, 3))


@pytest.mark.parametrize(
    ("Rm", "count", "output"),
    [
        (3, 1, ONE),
        (3, 8, {"modes": 2, "bras": True}),
        (9, 1, ONE),
        (3, 1, ONE | {"derivatives": "Rm"}),
    ],
)
def test_the_leading_dynamo_mode_solves_the_induction_equation(Rm, count, output):
    result = stsabc_mpi.spectrum({"Rm": Rm}, {"K": 14}, {"degrees": 2, "count": count}, output)
    mode = result.to_xarray("dynamo")
    assert (-mode.re, abs(mode.im)) == pytest.approx((result.growth_rate, result.frequency))
    B, (x, y, z) = (
        np.array([mode[f"ket_{a}"] for a in "xyz"]),
        xarray.broadcast(mode.x, mode.y, mode.z),
    )
    F = np.array([np.sin(z) + np.cos(y), np.sin(x) + np.cos(z), np.sin(y) + np.cos(x)])
    change = curl(np.cross(F, B, axis=0)) - curl(curl(B)) / Rm
    assert np.abs(change + complex(mode.re + 1j * mode.im) * B).max() < 1e-3
    assert (np.abs(B) ** 2).sum(axis=0).mean() == pytest.approx(1)
    assert len(result.kets[2]) == output["modes"]
    assert (result.sectors[2][0] == "susy") == (Rm == 3)
    assert ("bra_x" in mode) == ("bras" in output)


@one_rank
def test_the_command_stores_and_draws_them(write_input):
    path = write_input("model: {Rm: 3}\nsolver: {degrees: [2, 3], count: 1}\noutput: {modes: 1}")
    stsabc("run", path, "--set", "grid.N=8")
    stsabc("plot", "results/input")
    drawn = {path.name for path in Path("results/input/plots").iterdir()}
    assert {"dynamo.png", "density.png", "energy_degree2.png", "mode_degree2_0.png"} <= drawn
    (result,) = stsabc_mpi.load("results/input")
    with xarray.open_dataset(result.mode_file, engine="h5netcdf") as file:
        assert file["degree2_dynamo_x_re"].attrs["re"] == pytest.approx(-result.growth_rate)
        assert file["degree2_mode0_x_re"].attrs["sector"] == "susy"
        assert file["density"].values == pytest.approx((2 * np.pi) ** -3)
    assert b'Name="current"' in result.mode_file.with_suffix(".vti").read_bytes()
    table = np.genfromtxt("results/input/plots/energy_degree2.csv", delimiter=",", names=True)
    assert table["dynamo"] == pytest.approx(
        result.to_xarray("energy_spectrum", degree=2).dynamo_energy
    )
    assert result.to_xarray("modes", degree=2).ket_x.dims == ("mode", "x_half", "y", "z")
    with pytest.raises(UsageError, match="Give one as degree"):
        result.to_xarray("modes")
    assert [figure.get_label() for figure in result.plot()][-1] == "energy_degree3"
    pyplot.close("all")


@pytest.mark.parametrize(
    ("model", "grid", "shells"),
    [
        ({"flow": [0, 0], "box": ["2*pi", "pi"]}, {"N": 8}, [0, 1, 1, 2]),
        ({"flow": [0, 0, 0], "wavenumber": [0.3, 0, 2]}, {}, [2]),
        ({"flow": ["1e-9*sin(x)"], "wavenumber": [0.3]}, {}, [0, 1, 1, 2]),
        ({"flow": [0]}, {}, [0, *np.repeat(range(1, 12), 2)]),
    ],
)
@pytest.mark.every_case
def test_a_plane_wave_has_its_energy_in_one_shell(model, grid, shells):
    solver = {"degrees": 0, "count": len(shells)}
    result = stsabc_mpi.spectrum(model | {"theta": 1}, grid, solver, {"modes": len(shells)})
    spectra = result.to_xarray("energy_spectrum").energy
    assert spectra.idxmax("wavenumber").values == pytest.approx(shells)
    assert spectra.max("wavenumber").values == pytest.approx(1)


def test_shells_against_a_plain_fft(monkeypatch):
    monkeypatch.setattr(energy, "_AT_ONCE", 1000)
    result = stsabc_mpi.spectrum({"Rm": 12}, {"K": 8}, {"degrees": 2, "count": 1}, ONE)
    squares = (np.abs(np.fft.fftn(result.kets[2][0], axes=(1, 2, 3))) ** 2).sum(axis=0)
    q = np.sqrt(sum(np.ix_(*(np.fft.fftfreq(n, 1 / n) ** 2 for n in squares.shape))))
    expected = [squares[abs(q - n) < 0.5].sum() / squares.sum() for n in range(9)]
    found = result.to_xarray("energy_spectrum").dynamo_energy
    np.testing.assert_allclose(found, expected, atol=1e-14)


def density_of(model, grid=None, count=3, **output):
    D = len(model["flow"])
    result = stsabc_mpi.spectrum(model, grid, {"degrees": D, "count": count}, ONE | output)
    return result.to_xarray("density"), result.warnings


@pytest.mark.parametrize("theta", [0.5, 0.1, 0.03])
@pytest.mark.every_case
def test_boltzmanns_density_with_a_current_along_its_level_lines(theta):
    """With U = cos x + 0.3 sin 2x, the flow (0, c) carries exp(-U/Θ) along y."""
    model = {"flow": [0, 0.7], "potential": "cos(x) + 0.3*sin(2*x)", "theta": theta}
    found, warnings = density_of(model | {"box": ["2*pi", 3]})
    expected = np.exp(-(np.cos(found.x) + 0.3 * np.sin(2 * found.x)) / theta)
    expected /= expected.mean() * 6 * np.pi
    assert abs(found.density - expected).max() < 1e-4 * expected.max()
    assert abs(found.current_y - 0.7 * expected).max() < 1e-4 * expected.max()
    assert abs(found.current_x).max() < 1e-4 * expected.max()
    assert not warnings
    assert found.attrs["theta"] == theta


@pytest.mark.parametrize("grid", [{}, {"N": 6}])
@pytest.mark.parametrize("flow", [[0.4], [0.4, -0.9], [0.4, -0.9, 2]], ids=str)
@pytest.mark.every_case
def test_a_uniform_flow_carries_the_uniform_density(flow, grid):
    found, _ = density_of({"flow": flow, "theta": 1, "box": 5}, grid, 1)
    assert found.density.values == pytest.approx(5.0 ** -len(flow))
    for axis, speed in zip("xyz", flow, strict=False):
        assert found[f"current_{axis}"].values == pytest.approx(speed * 5.0 ** -len(flow))


@pytest.mark.parametrize("interpretation", ["ito", "stratonovich"])
def test_noise_that_varies(interpretation):
    """Without a drift, the density goes as 1/e in Stratonovich's sense, and as 1/e² in Itô's."""
    model = {"flow": [0], "noise": [["2 + sin(x)"]], "interpretation": interpretation, "theta": 1}
    found, _ = density_of(model)
    expected = (2 + np.sin(found.x)) ** -(1 + (interpretation == "ito"))
    assert abs(found.density - expected / expected.mean() / (2 * np.pi)).max() < 1e-4
    assert abs(found.current_x).max() < 1e-4


def test_a_well_that_is_shaken_carries_its_density_along():
    """In the frame x - sin t, the density is Boltzmann's. So the current is cos t times it."""
    model = {"flow": ["sin(x - sin(t)) + cos(t)"], "theta": 0.5, "period": "2*pi"}
    found, _ = density_of(model, phases=[0, 0.3, 0.5, 1])
    expected = np.exp(-np.cos(found.x - np.sin(found.time)) / 0.5) / (2 * np.pi * np.i0(2))
    assert abs(found.series_density - expected).max() < 1e-4
    assert abs(found.series_current_x - np.cos(found.time) * expected).max() < 1e-4
    assert abs(found.current_x - expected[:, 0]).max() < 1e-4


@pytest.mark.parametrize("flow", [[0], [0, 0]], ids=str)
@pytest.mark.parametrize("theta", [0.2, 0.06, 0.04])
def test_two_deep_wells_have_their_masses_or_a_warning(theta, flow):
    U = "cos(2*x) + 0.02*sin(x)" + "+ 0.2*cos(y)" * len(flow[1:])
    found, warnings = density_of({"flow": flow, "potential": U, "theta": theta})
    profile = found.density.mean("y") if flow[1:] else found.density
    expected = np.exp(-(np.cos(2 * found.x) + 0.02 * np.sin(found.x)) / theta)
    error = abs(profile / profile.sum() - expected / expected.sum()).sum()
    assert error < 1e-6 or (flow[1:] and any("wrong mass" in warning for warning in warnings))
    assert theta < 0.1 or not warnings


def test_a_tilted_deep_well_has_the_current_of_its_drift():
    model = {"flow": ["0.3 + sin(x)"], "theta": 0.02}
    result = stsabc_mpi.spectrum(model, solver={"degrees": 1}, output=ONE | {"transport": "drift"})
    found = result.to_xarray("density")
    assert float(found.density.mean()) == pytest.approx(1 / (2 * np.pi))
    # Kramers's rate over the lower barrier is also the current.
    barrier = 2 * (np.sqrt(1 - 0.3**2) - 0.3 * np.arccos(0.3))
    kramers = np.sqrt(1 - 0.3**2) / (2 * np.pi) * np.exp(-barrier / 0.02)
    np.testing.assert_allclose(found.current_x, kramers, rtol=0.02)
    np.testing.assert_allclose(found.current_x, result.transport["drift"][0] / (2 * np.pi))


def test_what_is_missing_is_named():
    model = {"flow": ["sin(x)"], "theta": 1}
    with pytest.raises(UsageError, match=r"output\.modes"):
        stsabc_mpi.spectrum(model).to_xarray("density")
    shifted = stsabc_mpi.spectrum(model | {"wavenumber": [0.1]}, output=ONE)
    with pytest.raises(UsageError, match="no wavenumber"):
        shifted.to_xarray("density")
    with pytest.raises(UsageError, match="three axes"):
        shifted.to_xarray("dynamo")
    assert WORLD.allgather(shifted.to_dataframe("modes", degree=1).ket.sum())[0] != 0
