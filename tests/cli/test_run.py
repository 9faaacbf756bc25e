import json
import re
from pathlib import Path

import pytest

import reference
from command import ROOT, records, refused, spectra, stsabc, table

SMALL = "model: {A: 1, B: 0.9, C: 1.2, Rm: 5}\ngrid: {N: 8}\n"
OUT = Path("results/input")


@pytest.mark.long
def test_the_papers_case(tmp_path):
    done = stsabc(
        "run",
        ROOT / "input/figure2b.yaml",
        "--output",
        tmp_path,
        "--set",
        "solver.count=12",
        ranks=2,
    )
    found, model = spectra(tmp_path), (1, 1, 1, 15, 30)
    for degree in reference.CASES[model]:
        reference.assert_matches(model, degree, found[model, degree])
    (point,) = table(tmp_path, "points")
    assert (point["status"], point["phase"]) == ("ok", "broken-complex")
    assert float(point["ground_re"]) == pytest.approx(-0.0102450830, abs=1e-9)
    assert float(point["growth_rate"]) == -float(point["ground_re"])
    assert float(point["frequency"]) == pytest.approx(0.6029786279, abs=1e-9)
    assert done.stdout.count("Phase:") == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "phase", "ground"),
    [("a", "broken-real", -0.117920), ("c", "unbroken", 0), ("d", "broken-complex", -0.019396)],
)
def test_the_other_phases_of_figure_2(case, phase, ground, tmp_path):
    quick = "--set", "solver={method: filter, degrees: 2, count: 1}"
    stsabc("run", ROOT / f"input/figure2{case}.yaml", "--output", tmp_path, *quick)
    (point,) = table(tmp_path, "points")
    assert point["phase"] == phase
    assert float(point["ground_re"]) == pytest.approx(ground, abs=1e-6)


def test_tables_and_record(write_input):
    stsabc("run", write_input(SMALL), "--set", "solver.degrees=[0]")
    rows = table(OUT, "eigenvalues")
    released = "A,B,C,Rm,N,degree,index,re,im,residual,sector,symmetry,multiplicity"
    assert ",".join(rows[0]) == f"{released},truncation_error,harmonic,theta"
    assert [row["index"] for row in rows] == list(map(str, range(8)))
    assert sorted(rows, key=lambda row: float(row["re"])) == rows
    (point,) = table(OUT, "points")
    assert point["phase"] == point["growth_rate"] == point["ground_re"] == ""
    (record,) = (json.loads(path.read_text()) for path in records(OUT))
    assert (record["format_version"], record["provenance"]["ranks"]) == (3, 1)
    assert "PETSc" in record["provenance"]["versions"]
    assert record["spectra"]["0"][1]["re"] == float(rows[1]["re"])


@pytest.mark.parametrize(
    "change", ["model.Rm=6", pytest.param("solver.count=3", marks=pytest.mark.long)]
)
def test_other_results_are_replaced_only_on_request(change, write_input):
    stsabc("run", write_input(SMALL))
    before = records(OUT), spectra(OUT)
    assert "--overwrite" in refused("run", "input.yaml", "--set", change)
    assert (records(OUT), spectra(OUT)) == before
    (OUT / "points" / "notes.txt").write_text("mine")
    stsabc("run", "input.yaml", "--set", change, "--overwrite")
    assert len(records(OUT)) == 1
    assert spectra(OUT) != before[1]
    assert (OUT / "points" / "notes.txt").read_text() == "mine"


def test_petsc_options_pass_through(write_input):
    options = "-eps_ncv", "41", "-eps_view", "-esp_nev", "3"
    done = stsabc("run", write_input(SMALL), "--set", "solver.degrees=0", "--", *options, ranks=2)
    assert "(ncv): 41" in done.stdout
    assert "unused PETSc options: -esp_nev\n" in done.stderr
    assert "nonsense" in refused("run", "input.yaml", "--overwrite", "--", "-eps_type", "nonsense")


@pytest.mark.long
def test_example_runs(write_input):
    done = stsabc("run", write_input(stsabc("example").stdout))
    (point,) = table("results/example", "points")
    assert float(point["growth_rate"]) == pytest.approx(0.008070348, abs=1e-7)
    assert (point["phase"], point["warnings"], done.stderr.count("warning")) == (
        "broken-complex",
        "",
        0,
    )


def test_the_example_on_the_lattice(write_input):
    stsabc(
        "run",
        write_input(stsabc("example").stdout),
        "--set",
        "solver.degrees=2",
        "--set",
        "grid.N=16",
    )
    model = (1, 1, 1, 12, 16)
    reference.assert_matches(model, 2, spectra("results/example")[model, 2])


def test_no_parameter_can_hide_a_column(write_input):
    model = "model: {flow: [harmonic*sin(x)], Rm: 1, parameters: {harmonic: 2}}"
    stsabc("run", write_input(model + "\ngrid: {K: 8}"))
    row = table(OUT, "eigenvalues")[0]
    assert (row["harmonic"], row["harmonic_"]) == ("2.0", "")


def test_info_and_check(write_input):
    info = stsabc("info", ranks=2, env={"STSABC_KERNEL": "none"}).stdout
    assert info.count("PETSc") == 1
    assert "assembled matrix" in info
    for N, method in ((30, "shift-invert"), (31, "filter"), (128, "filter")):
        assert (
            f"Method:  {method} ("
            in stsabc("check", write_input(SMALL), "--set", f"grid.N={N}").stdout
        )
    assert not Path("results").exists()


def test_one_blas_thread_unless_chosen(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name)
    assert "BLAS threads: 1" in stsabc("info", env={"OMP_NUM_THREADS": ""}).stdout
    assert "BLAS threads: 2" in stsabc("info", env={"OMP_NUM_THREADS": "2"}).stdout


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_log_and_the_record_say_where_the_time_went(ranks, write_input):
    path = write_input(
        "model: {Rm: 5}\ngrid: {N: 8}\nsolver: {degrees: 2, count: 1, method: filter}\n"
        "output: {transport: true}"
    )
    log = stsabc("run", path, "--verbose", ranks=ranks).stderr
    assert log.count("grid: N = 8, full: begun, as asked") == 1
    for kind in "grid", "search", "check", "estimate", "spectrum", "transport", "alpha":
        assert re.search(rf"\] {kind}: .* \([1-9]\d* products, [\d.]+ s\)", log), kind
    (record,) = (json.loads(path.read_text()) for path in Path().glob("results/*/points/*"))
    seconds, grids = record["provenance"]["seconds"], record["provenance"]["grids"]
    assert 0 < sum(seconds.values()) <= record["seconds"]
    assert [*dict.fromkeys(grid["role"] for grid in grids)] == ["full", "comparison", "transport"]
    assert "products" not in stsabc("run", path, "--overwrite").stderr
