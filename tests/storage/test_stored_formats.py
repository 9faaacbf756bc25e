"""Each data/formatN holds results as a release stored them. Never write them again."""

import shutil

import h5py
import numpy as np
import pytest
from scipy.signal import resample

import stsabc_mpi

import oracle
from command import ROOT, WITHOUT_PETSC, records, stsabc, table
from stored_files import assert_series_are_true, forbidding, series

pytestmark = pytest.mark.every_case

INPUTS = sorted(ROOT.glob("tests/data/format*/*.yaml"))


def only(*names):
    """Run a test on these inputs, which are named as in format3-beta."""
    paths = [ROOT / f"tests/data/{name.replace('-', '/')}.yaml" for name in names]
    return pytest.mark.parametrize("stored", paths, ids=names)


WITH_FILES = only("format1-modes", "format2-plane", "format3-evolution", "format3-stages")


@pytest.fixture(params=INPUTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def stored(request):
    return request.param


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored.with_suffix(""), tmp_path / stored.stem)


def test_every_stored_column_is_rebuilt(copy):
    tables = {path.stem: table(copy, path.stem) for path in copy.glob("*.csv")}
    for name in tables:
        (copy / f"{name}.csv").unlink()
    stsabc("status", copy, program=WITHOUT_PETSC)
    for name, rows in tables.items():
        assert rows or (name, copy.name) == ("eigenvalues", "beta")  # it asks for no spectrum
        for old, new in zip(rows, table(copy, name), strict=True):
            assert list(new)[: len(old)] == list(old)
            if name == "extrapolation":  # it is fitted anew, and its last bit depends on the BLAS
                for column in ("growth_rate", "error"):
                    assert float(new[column]) == pytest.approx(float(old.pop(column)), abs=1e-14)
            assert {column: new[column] for column in old} == old
    loaded = [
        E for point in stsabc_mpi.load(copy) for row in point.eigenvalues.values() for E in row
    ]
    assert loaded == [complex(float(row["re"]), float(row["im"])) for row in tables["eigenvalues"]]


def test_a_run_finds_nothing_left_to_do(stored, copy):
    def written():
        return {path: path.stat().st_mtime_ns for path in copy.glob("*/*")}

    before = written()
    printed = stsabc("run", stored, "--output", copy).stdout
    assert ("Resuming" in printed, "[1/" in printed) == (True, False)
    assert written() == before


def test_they_can_be_drawn(copy):
    stsabc("plot", copy, program=WITHOUT_PETSC)
    drawn = [path.name for path in copy.glob("plots/*.png")]
    assert drawn or copy.name == "beta"  # transport is drawn only along a scan
    assert ("frames.png" in drawn) == (copy / "snapshots").exists()
    assert any(name.startswith("mode_") for name in drawn) == (copy / "modes").exists()


@only("format1-modes", "format3-stages")
def test_bras_can_be_added(stored, copy):
    (before,) = stsabc_mpi.load(copy)
    stsabc("run", stored, "--output", copy, "--set", "output.bras=true")
    (after,) = stsabc_mpi.load(copy)
    assert after.mode_file == before.mode_file
    for degree, values in before.eigenvalues.items():
        oracle.assert_same(after.eigenvalues[degree], values, 1e-9)
        assert (after.conditions[degree] > 1).any()


@WITH_FILES
@pytest.mark.parametrize("kept", [None, 0.7], ids=["missing", "truncated"])
def test_each_damaged_file_is_named_and_made_again(stored, copy, kept):
    original = stored.with_suffix("")
    for source in sorted([*original.glob("modes/*"), *original.glob("snapshots/*")]):
        shutil.rmtree(copy)
        shutil.copytree(original, copy)
        path, content = copy / source.relative_to(original), source.read_bytes()
        path.write_bytes(content[: int(kept * len(content))]) if kept else path.unlink()
        assert f"damaged: {path} is" in stsabc("status", copy).stdout
        assert any(str(path) in text for text in stsabc_mpi.load(copy)[0].warnings)
        assert str(path) in stsabc("run", stored, "--output", copy).stderr
        assert "1 finished" in (report := stsabc("status", copy).stdout)
        assert "damaged" not in report
        if path.suffix == ".h5":
            with h5py.File(path) as new, h5py.File(source) as old:
                assert {
                    name for name in new if "density" not in name and "current" not in name
                } == set(old)
        else:
            assert path.read_bytes() == content


@only("format3-evolution")
def test_an_evolution_opens_with_its_snapshots_and_takes_more_times(stored, copy):
    before, rows = stsabc_mpi.load(copy)[0].evolution, table(copy, "evolution")
    assert before.rms.tolist() == [float(row["rms"]) for row in rows]
    assert before.snapshot_file == copy / rows[0]["snapshots"]
    with h5py.File(before.snapshot_file) as file:
        assert np.sqrt((file["state"][:] ** 2).mean(axis=(1, 2))) == pytest.approx(before.rms)
    with forbidding("spectrum"):
        stsabc("run", stored, "--output", copy, "--set", "evolve.times=[0.25]")
    after = stsabc_mpi.load(copy)[0].evolution
    assert list(series(after.snapshot_file)) == after.time.tolist() == [0.25, 0.5, 1]
    assert after.rms[1:] == pytest.approx(before.rms, abs=1e-7)
    assert_series_are_true(copy)


@only("format3-stages")
def test_stages_open_with_their_phases_derivatives_and_transport(copy):
    (result,), (row,) = stsabc_mpi.load(copy), table(copy, "transport")
    assert series(result.mode_file).keys() == {0, 0.75}
    assert_series_are_true(copy)
    slopes = [float(row["d_re_d_d"]) for row in table(copy, "eigenvalues")]
    assert result.eigenvalue_derivatives["d"][1].real.tolist() == slopes
    assert result.transport["drift"].tolist() == [float(row["drift_x"])]
    assert result.transport["diffusivity"].tolist() == [[float(row["diffusivity_xx"])]]


@only("format3-beta")
def test_alpha_and_beta_open(copy):
    (result,), (row,) = stsabc_mpi.load(copy), table(copy, "transport")
    for name, rank in ("alpha", 2), ("beta", 3):
        for place in np.ndindex(*[3] * rank):
            column = f"{name}_{''.join('xyz'[n] for n in place)}"
            assert result.transport[name][place] == float(row[column])
    assert result.transport["eddy_diffusivity"] == float(row["eddy_diffusivity"]) != 0


@only("format3-samples")
def test_samples_are_known_by_their_values_wherever_their_file_lies(stored, copy, tmp_path):
    shutil.copy(stored.with_suffix(".csv"), tmp_path / "moved.csv")
    moved = tmp_path / "moved.yaml"
    moved.write_text(stored.read_text().replace("samples.csv", "moved.csv"))
    before = records(copy)
    stsabc("run", moved, "--output", copy)
    assert records(copy) == before
    # Lifson and Jackson's formula, with the means taken over the samples' interpolant.
    values = np.loadtxt(stored.with_suffix(".csv"), delimiter=",", skiprows=1)[:, -1]
    potential = resample(values, 256)
    for result, theta in zip(stsabc_mpi.load(copy), (0.5, 1), strict=True):
        expected = theta / np.exp(potential / theta).mean() / np.exp(-potential / theta).mean()
        assert result.transport["diffusivity"][0, 0] == pytest.approx(expected, abs=1e-8)
