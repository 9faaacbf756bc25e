"""What the command says and stores off the torus, and the inputs that it refuses."""

import h5py
import numpy as np
import pytest
import yaml
from off_torus import DOUBLE_WELL, ESCAPE, LINE, PLANE, between

import stsabc_mpi

from command import refused, stsabc, table

BOX = {"x": between(0, 1), "y": between(0, 1)}
LEAKY = {"x": "periodic", "y": between(0, 1, "absorbing")}
PASSAGE, TRANSPORT = {"output": {"first_passage": {"start": [2]}}}, {"output": {"transport": True}}


def written(folder, model, **sections):
    text = yaml.safe_dump({"model": {"theta": 0.2, **model}, **sections}, sort_keys=False)
    (folder / "input.yaml").write_text(text)
    return folder / "input.yaml"


@pytest.mark.parametrize(
    ("axes", "flow", "model", "sections", "words"),
    [
        (LINE, ["x"], {}, {}, "does not point inwards as x goes to -infinity"),
        (LINE, ["1"], {}, {}, "does not point inwards as x goes to infinity"),
        (LINE, ["-x/(1 + x^2)"], {}, {}, "the spectrum has no gap"),
        (PLANE, ["y", "-x"], {}, {}, "keeps all volumes"),
        (PLANE, ["y - x", "y"], {}, {}, "as y goes to"),
        (BOX | {"y": "line"}, ["y", "-y"], {"noise": [[0, 1]]}, {}, "no noise acts along x"),
        (BOX, [0, 0], {}, {"solver": {"degrees": 0}}, "Write neumann"),
        (LEAKY, [0, 0], {"noise": [[1, 1], [0, 1]]}, {}, "set solver.degrees: 2"),
        ({"x": between(0, 1)}, ["1/x"], {}, {}, "infinite at the wall x = 0"),
        (ESCAPE["axes"], ["-x"], {}, PASSAGE, "outside the domain"),
        (LINE, ["-x"], {}, PASSAGE, "needs an absorbing wall"),
        (LINE, ["-x"], {}, TRANSPORT, "needs a periodic axis"),
        (LEAKY, ["y", 0], {}, TRANSPORT, "leaks through a wall of y"),
        (LEAKY, ["y", 0], {"wavenumber": [0, 1]}, {}, "must be 0 along y"),
        (LINE, ["-x"], {}, {"grid": {"basis": "fourier"}}, "takes only periodic axes"),
        ({"x": between(1, 0)}, [0], {}, {}, "`to` clearly above `from`"),
        ({"t": "line"}, ["-t"], {}, {}, "cannot use the name t"),
        (LINE, ["-x", 0], {}, {}, "the drift has 2 components"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, axes, flow, model, sections, words):
    path = written(tmp_path, {"axes": axes, "flow": flow, **model}, **sections)
    assert words in refused("check", path, cwd=tmp_path)


def test_a_scan_is_stored_with_true_coordinates_and_resumes(tmp_path):
    model = ESCAPE | {"axes": {"q": {"to": "b", "walls": "absorbing"}}, "flow": ["q - q^3"]}
    sections = {"scan": {"b": [0.5, 1]}, "solver": {"count": 1, "degrees": 1}}
    output = {"modes": 1, "first_passage": {"start": [-1]}, "directory": "out"}
    path = written(tmp_path, model | {"parameters": {"b": 1}}, output=output, **sections)
    assert "a density, has the value 0" in stsabc("run", path, cwd=tmp_path).stdout
    stamps = [file.stat().st_mtime_ns for file in sorted(tmp_path.glob("out/points/*"))]
    stsabc("run", path, cwd=tmp_path)
    assert [file.stat().st_mtime_ns for file in sorted(tmp_path.glob("out/points/*"))] == stamps
    row = table(tmp_path / "out", "points")[1]
    assert float(row["first_passage_time"]) == pytest.approx(66.26862636, abs=1e-8)
    assert float(row["first_passage_error"]) < 1e-8
    for result in stsabc_mpi.load(tmp_path / "out"):
        modes = result.to_xarray("modes", degree=1)
        q, (ket,) = modes["q"].to_numpy(), (v for v in modes.data_vars.values() if "q" in v.dims)
        assert q[-1] == result.parameters["b"]
        assert abs(q[np.abs(ket.to_numpy()).argmax()] + 1) < 0.02
        with h5py.File(result.mode_file) as file:
            assert file.attrs["basis"] == "spectral"
    assert "mode_degree1_0" in stsabc("plot", "out", cwd=tmp_path).stdout


def test_a_point_that_the_spectral_basis_took_over_gets_its_modes_later(tmp_path):
    model = {"flow": ["where(x < 2, 1, -0.5)"]}
    stsabc("run", written(tmp_path, model, solver={"count": 3}), cwd=tmp_path)
    (before,) = stsabc_mpi.load(tmp_path / "results/input")
    path = written(tmp_path, model, solver={"count": 3}, output={"modes": 3})
    stsabc("run", path, cwd=tmp_path)
    (after,) = stsabc_mpi.load(tmp_path / "results/input")
    assert before.truncation_error < 1e-8
    np.testing.assert_array_equal(after.eigenvalues[1], before.eigenvalues[1])
    assert after.to_xarray("modes", degree=1).sizes["mode"] == 3


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (DOUBLE_WELL, "zero modes number 0, 1 "),
        ({"axes": LEAKY, "flow": ["y", "cos(x)"]}, "zero modes number 1, 1, 0"),
    ],
)
def test_verify_knows_the_cohomology_of_the_domain(tmp_path, model, claim):
    report = stsabc("verify", written(tmp_path, model, solver={"count": 4}), cwd=tmp_path).stdout
    assert claim in report
    assert "time reversal" in report
