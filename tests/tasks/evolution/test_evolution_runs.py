"""Evolution and single coefficients from the command line: tables, files, pictures and stops."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from PIL import Image

import stsabc_mpi

from command import NO_SPECTRA, STARTED, patched, records, refused, stsabc, table

OUT = "results/input"
DYE = """
model: {stream_function: sin(x)*sin(y), theta: 0.05, parameters: {m: 1}}
grid: {tolerance: 1e-7}
solver: {degrees: []}
evolve: {degree: 0, initial: 1 + sin(m*x), times: [0, 1, 4], snapshots: true}
"""


def stopping(when):
    """The program, which is asked to stop once it reports an activity that has this text."""
    return patched(
        "from stsabc_mpi.cli.progress import Progress\n"
        f"Progress.listen = lambda self, activity: {when}\n"
        "from stsabc_mpi.parallel.stop import StopRequests\n"
        "StopRequests.reason = lambda self: None\n"
        "from stsabc_mpi.cli.session import Session\n"
        "Session.exit_status = lambda self, status: 75 if self.stopped else status"
    )


def test_a_scan_gives_its_table_its_snapshots_and_its_pictures(write_input):
    done = stsabc("run", write_input(DYE + "scan: {m: [1, 2]}"), ranks=2, program=NO_SPECTRA)
    assert "warning" not in done.stderr
    rows, results = table(OUT, "evolution"), stsabc_mpi.load(OUT)
    assert [(row["m"], row["time"]) for row in rows] == [
        (m, t) for m in ("1.0", "2.0") for t in ("0.0", "1.0", "4.0")
    ]
    assert [float(row["rms"]) for row in rows[3:]] == results[1].evolution.rms.tolist()
    assert [float(row["mean"]) for row in rows] == pytest.approx([1] * 6)
    assert max(float(row["rms_error"]) for row in rows) < 2e-7

    path = results[1].evolution.snapshot_file
    assert path == Path(OUT, rows[3]["snapshots"])
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert (data.state.dims, data.t.values.tolist()) == (("t", "y", "x"), [0, 1, 4])
        np.testing.assert_allclose(data.state[0, 3], 1 + np.sin(2 * data.x), atol=1e-12)
        rms = np.sqrt((data.state**2).mean(["x", "y"]))
        np.testing.assert_allclose(rms, results[1].evolution.rms)
    series = ElementTree.parse(path.with_suffix(".pvd")).findall(".//DataSet")
    assert [float(frame.get("timestep")) for frame in series] == [0, 1, 4]
    assert all((path.parent / frame.get("file")).exists() for frame in series)

    drawn = stsabc("plot", OUT).stdout.split()
    assert {Path(name).name for name in drawn} >= {"evolution_m=2.png", "frames_m=2.png"}
    with Image.open(f"{OUT}/plots/animation_m=1.gif") as animation:
        assert animation.n_frames == 3
    stsabc("run", "input.yaml", "--set", "evolve.snapshots=false", "--overwrite")
    assert not list(path.parent.iterdir())


def test_more_times_are_added_and_another_start_is_refused(write_input):
    stsabc("run", path := write_input(DYE))
    stored = records(OUT)
    stsabc("run", path, "--set", "evolve.times=[4]")
    assert (records(OUT), len(table(OUT, "evolution"))) == (stored, 1)
    stsabc("run", path, "--set", "evolve.times={start: 0, stop: 6, count: 4}")
    assert [row["time"] for row in table(OUT, "evolution")] == ["0.0", "2.0", "4.0", "6.0"]
    assert "another initial state" in refused("run", path, "--set", "evolve.initial=cos(m*y)")
    (result,) = stsabc_mpi.load(OUT)
    assert result.evolution.time.tolist() == [0, 1, 2, 4, 6]
    result.evolution.snapshot_file.unlink()
    stsabc("run", path)
    assert result.evolution.snapshot_file.exists()


@pytest.mark.long
def test_a_stopped_evolution_goes_on_from_its_checkpoint_on_other_ranks(write_input):
    path = write_input(DYE.replace("tolerance: 1e-7", "K: 24"))
    stsabc("run", path, "--output", "whole")
    stsabc("run", path, program=stopping("'t = 2.' in activity"), status=75)
    assert not table(OUT, "evolution")
    assert "resumed at t = 2." in stsabc("run", path, "--verbose", ranks=2).stderr
    (whole,), (resumed,) = map(stsabc_mpi.load, ("whole", OUT))
    np.testing.assert_allclose(resumed.evolution.rms, whole.evolution.rms, rtol=1e-13)
    files = (own.evolution.snapshot_file for own in (whole, resumed))
    np.testing.assert_allclose(
        *(xarray.load_dataset(f, engine="h5netcdf").state for f in files), atol=1e-12
    )
    assert not list(Path(OUT).glob("checkpoints/*"))


def test_a_field_from_a_file_evolves_beside_its_spectrum_on_two_ranks(write_input):
    path = write_input(
        "model: {Rm: 2}\ngrid: {N: 8}\nsolver: {degrees: 2, count: 1}\n"
        "evolve: {degree: 2, initial: {file: B.npy, axes: cxyz}, times: [1, 2], snapshots: true}"
    )
    z = 2 * np.pi / 8 * np.indices((8, 8, 8))[2]
    np.save("B.npy", [np.sin(z), 0 * z, 0 * z])
    stsabc("run", path, ranks=2)
    stsabc("run", path, "--set", "evolve.initial=[sin(z), 0, 0]", "--output", "typed")
    (result,), (typed,) = map(stsabc_mpi.load, (OUT, "typed"))
    np.testing.assert_allclose(result.evolution.rms, typed.evolution.rms, rtol=1e-9)
    Path("B.npy").unlink()
    assert "frames.png" in stsabc("plot", OUT).stdout
    assert table(OUT, "evolution")[0]["mean"] == ""


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("evolve.times=[-1, 2]", "the negative time -1"),
        ("evolve.times=[1, 5, 2]", "has 2 after 5"),
        ("evolve.times={start: 5, stop: 1, count: 3}", "has 3 after 5"),
        ("evolve.initial=[sin(x), 0]", "has 2 components, but with 2 axes"),
        ("evolve.degree=1", "a form of degree 1 has 2, along x, y"),
        ("evolve.degree=3", "from 0 to 2"),
        ("evolve.initial=sin(z)", "no such axis"),
        ("evolve.initial=sin(x - t)", "is the state at t = 0"),
        ("evolve.initial=1/sin(x)", "not finite"),
        ("evolve.initial=0", "zero everywhere"),
        ("evolve={degree: 0, times: 1}", "has no initial"),
        ("evolve={}", "nothing else is asked"),
        ("output.modes=1", "those of a spectrum"),
        ("output.transport=[beta]", "takes three axes"),
        ("output.transport=[drfit]", "Did you mean drift"),
        ("model.wavenumber=[1, 0]", "write the wave into the initial state"),
    ],
)
@pytest.mark.every_case
def test_bad_input_names_its_cause(setting, message, write_input):
    assert message in refused("check", write_input(DYE), "--set", setting)


@pytest.mark.long
def test_a_stopped_run_keeps_the_coefficients_that_it_has_finished(write_input):
    path = write_input(
        "model: {Rm: 3}\ngrid: {K: 12}\nsolver: {degrees: []}\n"
        "output: {transport: [diffusivity, alpha, beta]}"
    )
    stsabc("run", path, program=stopping("'beta' in activity"), status=75)
    (row,) = table(OUT, "transport")
    assert all([row["diffusivity_xx"], row["alpha_xx"], not row["beta_xyz"], not row["drift_x"]])
    only_beta = "from stsabc_mpi.tasks.transport.cell_problems import CellProblems as C\n"
    only_beta += "C._alpha = C._of_density = None\n"
    only_beta += "from stsabc_mpi.convergence import sequence\nsequence.GridSequence.solve = None"
    stsabc("run", path, program=patched(STARTED + only_beta))
    (after,) = table(OUT, "transport")
    assert {name: after[name] for name, cell in row.items() if cell}.items() <= row.items()
    assert float(after["beta_xyz"]) == pytest.approx(float(after["eddy_diffusivity"]))
    assert sum(name.startswith("beta_") for name in after) == 54
