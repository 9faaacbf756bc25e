"""`run` and `load`, and the tables, datasets, figures, summaries and warnings of their results."""

import dataclasses
import os
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest
from matplotlib import pyplot

import stsabc_mpi
from stsabc_mpi import ResultWarning, SolveError, UsageError

from command import stsabc

ROBERTS = {
    "model": {"flow": "roberts-i", "wavenumber": [0, 0, "k"], "parameters": {"k": 0.5}},
    "grid": {"tolerance": 1e-6},
    "solver": {"degrees": 2, "count": 1},
    "scan": {"Rm": [3, 1, 1.5], "k": [0.3, 0.5, 0.9]},
    "threshold": {"parameter": "Rm"},
    "maximum": {},
}
# With a uniform flow f, the wave exp(inx) has E = Θn² + ifn.
UNIFORM = {
    "model": {"flow": ["f"], "parameters": {"f": 1, "unused": "2*f"}},
    "solver": {"degrees": 1, "count": 3},
    "scan": {"kappa": [0.3, 0.7], "f": [1, 2, 5]},
    "output": {"transport": True},
    "evolve": {"degree": 0, "initial": "sin(x)", "times": [1, 2]},
}
COARSE = {"Rm": 100}, {"K": 4}, {"degrees": 2, "count": 1}


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    pyplot.close("all")


def test_a_scan_with_thresholds_leaves_no_file_and_agrees_with_the_command(write_input):
    results = stsabc_mpi.run(ROBERTS)
    assert not list(Path().iterdir())
    path = write_input(str(ROBERTS))
    stsabc("run", path, "--output", "out")
    for name in "points", "eigenvalues", "thresholds":
        written, ours = pandas.read_csv(f"out/{name}.csv"), results.to_dataframe(name)
        assert list(written) == list(ours)
        numbers = [c for c in written.select_dtypes("number").dropna(axis=1) if c != "seconds"]
        np.testing.assert_allclose(ours[numbers], written[numbers], atol=1e-9)
    pandas.testing.assert_frame_equal(
        stsabc_mpi.run(path, "out").to_dataframe(), stsabc_mpi.load("out").to_dataframe()
    )

    dataset = results.to_xarray()
    assert dict(dataset.sizes) == {"Rm": 3, "k": 3}
    for result in results:
        at = dataset.sel(Rm=result.parameters["Rm"], k=result.parameters["k"])
        assert (at.growth_rate, at.phase) == (result.growth_rate, result.phase)
        assert result.parameters["K"] == at.K
    dataset.to_netcdf("scan.nc", engine="h5netcdf")
    roots = results.to_xarray("thresholds")["Rm"]
    assert roots.dims == ("k", "root")
    assert float(roots.sel(k=0.5, root=0)) == pytest.approx(1.994, abs=1e-3)
    assert np.isnan(roots.sel(k=0.9)).all()

    figure = results.plot("phases")
    assert figure.number in pyplot.get_fignums()
    figure.savefig("phases.pdf")
    assert [each.get_label() for each in results.plot()] == ["phases", "growth"]
    assert "onset at Rm = 1.99" in repr(results)
    assert len(repr(results)) < 1200


def test_the_axes_have_the_names_and_the_values_of_the_input():
    results = stsabc_mpi.run(UNIFORM, "out")
    for each in results, stsabc_mpi.load("out"), pickle.loads(pickle.dumps(results)):
        points, E, rms = (each.to_xarray(name) for name in ("points", "eigenvalues", "evolution"))
        assert points.drift_x.dims == ("kappa", "f")
        assert points.kappa.values.tolist() == [0.3, 0.7]
        assert abs(points.drift_x - points.f).max() < 1e-12
        assert abs(points.diffusivity_xx - points.kappa).max() < 1e-12
        assert abs(E.re.sel(degree=1, index=2) - E.kappa).max() < 1e-12
        assert abs(E.im.sel(degree=1, index=2) - E.f).max() < 1e-12
        assert abs(rms.rms - np.exp(-rms.kappa * rms.time) / 2**0.5).max() < 1e-8
    del results[0]
    assert np.isnan(results.to_xarray().drift_x.values).tolist() == [[1, 0, 0], [0, 0, 0]]
    results.append(stsabc_mpi.spectrum({"flow": [0], "theta": 1}))
    with pytest.raises(UsageError, match="one scan"):
        results.to_dataframe()


def test_a_parameter_keeps_a_name_that_a_column_has():
    given = {**UNIFORM, "model": {"flow": ["time"], "parameters": {"time": 1}, "theta": 1}}
    rms = stsabc_mpi.run(given | {"scan": {"time": [3, 4, 5]}}).to_xarray("evolution").rms
    assert dict(rms.sizes) == {"time": 3, "time_": 2}


def test_a_maximum_and_an_extrapolation_are_tables():
    changes = ["model.Rm=5", "threshold={}", "maximum.parameter=k"]
    best = stsabc_mpi.run(ROBERTS, changes=changes)
    assert best.to_xarray("maxima").k.values == pytest.approx([0.569], abs=1e-3)
    given = {"model": {"Rm": 2}, "solver": {"degrees": 2, "count": 1}, "scan": {"N": [8, 10]}}
    limit = stsabc_mpi.run(given).to_xarray("extrapolation")
    assert limit.growth_rate.shape == ()
    with pytest.raises(UsageError, match="They have eigenvalues, points, maxima"):
        best.to_dataframe("thresholds")


FUNCTIONS_ON_RANKS = """
import os
import pickle, warnings, numpy as np, stsabc_mpi
from mpi4py import MPI
given = {
    "model": {"flow": lambda x: [0.8 + np.sin(x)]}, "scan": {"theta": [0.1, 0.2, 0.3]},
    "solver": {"degrees": 1}, "output": {"modes": 1},
    "evolve": {"degree": 0, "initial": lambda x: np.sin(x), "times": [1], "snapshots": True},
}
for size in 1, 2:
    given["scan"]["ranks_per_point"] = size
    first = pickle.loads(pickle.dumps(stsabc_mpi.run(given)))[0]
    current = first.to_xarray("density").current_x
    assert abs(2 * np.pi * current - 0.0898237).max() < 1e-6
    assert first.kets[1].shape[:2] == first.evolution.states.shape[:2] == (1, 1)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    coarse = stsabc_mpi.run({"model": {}, "grid": {"K": 3}, "scan": {"Rm": [100, 200]}})
assert all(result.warnings for result in coarse)
print("warned", MPI.COMM_WORLD.gather(bool(caught)))
"""


def test_python_functions_in_a_scan_on_two_ranks():
    printed = stsabc(program=("-c", FUNCTIONS_ON_RANKS), ranks=2).stdout
    assert "warned [True, False]" in printed
    assert not list(Path().iterdir())


def test_a_function_is_never_taken_for_that_of_an_earlier_run():
    given = {"model": {"flow": lambda x: [np.sin(x)], "theta": 1}}
    first = stsabc_mpi.run(given, "out")
    assert stsabc_mpi.load("out")[0].eigenvalues[0] == pytest.approx(first[0].eigenvalues[0])
    with pytest.raises(UsageError, match="different input"):
        stsabc_mpi.run(given, "out")
    assert len(stsabc_mpi.run(given, "out", overwrite=True)) == 1


def test_the_input_may_name_the_directory():
    stsabc_mpi.run({"model": {"flow": [0], "theta": 1}, "output": {"directory": Path("named")}})
    assert Path("named/points.csv").exists()


def issued(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        returned = call()
    assert all(w.category is ResultWarning and w.filename == __file__ for w in caught)
    return returned, [str(w.message) for w in caught]


def test_each_warning_is_issued_once_from_the_callers_line():
    result, texts = issued(lambda: stsabc_mpi.spectrum(*COARSE))
    assert texts == result.warnings != []
    assert result.warnings[0] in repr(result)
    given = dict(zip(("model", "grid", "solver"), COARSE, strict=True))
    assert issued(lambda: stsabc_mpi.run(given, "out"))[1] == texts
    assert issued(lambda: stsabc_mpi.load("out"))[1] == texts
    scan = issued(lambda: stsabc_mpi.run(given | {"scan": {"Rm": [100, 110, 120]}}))[1]
    assert len(scan) <= 2 * len(texts)
    assert any(text.startswith("3 points") for text in scan)
    assert issued(lambda: stsabc_mpi.spectrum({"flow": [0], "theta": 1}))[1] == []


def test_a_failed_point_and_a_time_limit_are_warned_of(monkeypatch):
    from stsabc_mpi.scan import worker

    def failing(context, point, solve=worker.run_spectrum):
        if point.value("f") == 2:
            raise SolveError("<planted>")
        return solve(context, point)

    nothing, texts = issued(lambda: stsabc_mpi.run(UNIFORM, "out", time_limit=0))
    assert (len(nothing), len(nothing.to_dataframe())) == (0, 0)
    assert "time limit" in texts[0]
    assert nothing.to_xarray().growth_rate.shape == (2, 3)
    monkeypatch.setattr(worker, "run_spectrum", failing)
    results, texts = issued(lambda: stsabc_mpi.run(UNIFORM, "out"))
    assert sum("<planted>" in text for text in texts) == 2
    assert results.to_xarray().status.sel(f=2).values.tolist() == ["failed"] * 2
    assert "&lt;planted&gt;" in results[1]._repr_html_()
    assert "<planted>" not in results._repr_html_()


def test_an_interrupt_leaves_no_file(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("stsabc_mpi.scan.worker.run_spectrum", interrupted)
    with pytest.raises(KeyboardInterrupt):
        stsabc_mpi.run(UNIFORM)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"input": 3}, "a path or a mapping"),
        ({"input": "absent.yaml"}, "absent.yaml"),
        ({"input": {"modle": {}}}, "model"),
        ({"input": UNIFORM, "changes": {"model.Rm": 2}}, "list of texts"),
        ({"input": UNIFORM, "time_limit": "1h"}, "seconds"),
        ({"input": UNIFORM, "directory": 3}, "path"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(UsageError, match=message):
        stsabc_mpi.run(**arguments)


def test_a_result_is_short_in_print_and_is_still_a_plain_dataclass():
    result = stsabc_mpi.spectrum({"Rm": 3})
    assert len(repr(result)) < 1000
    assert "<table>" in result._repr_html_()
    assert set(vars(result)) == set(dataclasses.asdict(result))
    rebuilt = dataclasses.replace(result, warnings=["mine"])
    assert "mine" in repr(rebuilt)
    with pytest.raises(UsageError, match="needs a result"):
        rebuilt.to_xarray()


def test_a_fresh_notebook_shows_its_first_figure():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = "import stsabc_mpi; _ = stsabc_mpi.spectrum({'flow': [1], 'theta': 1}).plot('spectra')"
    notebook = nbformat.v4.new_notebook(cells=[cell := nbformat.v4.new_code_cell(code)])
    clean = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    nbclient.NotebookClient(notebook, timeout=120).execute(env=clean)
    assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1


def test_a_negative_multiplier_is_not_printed_as_a_conjugate_pair():
    stages = [{"duration": 1, "flow": flow} for flow in (["3*sin(y)", 0], [0, "3*sin(x)"])]
    model, grid = {"stages": stages, "kappa": 0.02}, {"tolerance": 1e-4}
    text = str(stsabc_mpi.spectrum(model, grid, {"degrees": 0, "count": 4}))
    assert "+ 1.57" in text
    assert "+- 1.57" not in text
    assert "+- 1.0" in str(stsabc_mpi.spectrum({"flow": [1], "theta": 1}, solver={"degrees": 0}))


def test_a_critical_value_at_the_end_of_the_scan_draws_a_warning():
    """The threshold of Roberts's flow I falls as k goes to 0."""
    scan = {"scan": {"Rm": [0.5, 3], "k": [0.3, 0.4, 0.5]}, "maximum": {"parameter": "k"}}
    with pytest.warns(ResultWarning) as caught:
        stsabc_mpi.run(ROBERTS | scan)
    assert any("this threshold lies at an end of the scan over k" in str(w.message) for w in caught)


def test_a_model_without_a_dynamo_is_titled_by_theta():
    result = stsabc_mpi.spectrum({"flow": [1], "theta": 0.3})
    assert str(result).startswith("Result at Θ = 0.3, K =")
    assert result.plot("spectra").texts[0].get_text().startswith("Θ = 0.3, K =")
