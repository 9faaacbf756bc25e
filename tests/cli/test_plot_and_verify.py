import json
from pathlib import Path

import pytest

from stsabc_mpi.reports.plots.scans import branches_figure
from stsabc_mpi.storage.directory import Directory

from command import ROOT, WITHOUT_PETSC, patched, refused, stsabc

OUT = Path("results/input")
GROWTH = "solver: {degrees: 2, count: 1}\n"


@pytest.mark.parametrize(
    ("content", "figures"),
    [
        ("model: {Rm: 9}\ngrid: {N: 6}", "spectra"),
        (
            GROWTH + "model: {Rm: 9}\ngrid: {K: 4}\noutput: {modes: 1}",
            "dynamo energy_degree2 mode_degree2_0 spectra",
        ),
        (GROWTH + "grid: {N: 6}\nscan: {Rm: [2, 5, 9], C: [1, 2]}", "growth phases"),
        (GROWTH + "grid: {basis: fourier}\nscan: {Rm: [1, 2]}", "branches growth"),
        (GROWTH + "model: {Rm: 3}\nscan: {N: [6, 8, 10]}", "convergence"),
        ("model: {flow: [sin(x)]}\ngrid: {K: 8}\nsolver: {count: 3}\nscan: {Rm: [1, 2]}", "decay"),
        (
            "model: {flow: [sin(y), 0]}\ngrid: {K: 4}\nsolver: {degrees: 0, count: 1}\n"
            "scan: {Rm: [1, 2]}\noutput: {transport: true}",
            "transport",
        ),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
@pytest.mark.parametrize("extension", ["png", pytest.param("pdf", marks=pytest.mark.long)])
def test_plot_draws_what_suits_without_petsc(content, figures, extension, write_input):
    stsabc("run", write_input(content))
    stsabc("plot", OUT, "--format", extension, program=WITHOUT_PETSC)
    drawn = sorted(OUT.glob(f"plots/*.{extension}"))
    assert [path.stem for path in drawn] == figures.split()
    assert all(extension.upper().encode() in path.read_bytes()[:4] for path in drawn)


def test_a_leader_that_decays_keeps_its_class_and_frequency(write_input):
    stsabc("run", write_input(GROWTH + "grid: {K: 5}\nscan: {Rm: [5, 6]}"))
    records = list(Directory.open(OUT).records())
    assert all(record.summary.growth_rate < 0 for record in records)
    (marks,) = branches_figure(records, "Rm").axes[1].lines
    assert marks.get_label() == "A2"
    assert sorted(marks.get_ydata()) == sorted(record.summary.frequency for record in records)


def test_plot_needs_results(tmp_path):
    assert "study.json" in refused("plot", tmp_path)


@pytest.mark.long
def test_verify_observes_that_a_compressible_flow_is_not_isospectral(tmp_path):
    done = stsabc(
        "verify",
        ROOT / "input/compressible.yaml",
        "--output",
        tmp_path,
        "--set",
        "grid.K=5",
        ranks=2,
    )
    (report,) = tmp_path.glob("verification/*.json")
    verdicts = [finding["verdict"] for finding in json.loads(report.read_text())["findings"]]
    assert verdicts == ["pass"] * 8 + ["not observed"] + ["pass"] * 2
    assert done.stdout.count("pass") == 10


@pytest.mark.long
def test_verify_exits_with_1_on_a_failure(write_input):
    fault = patched(
        "from stsabc_mpi.forms.lattice import forms as lattice\n"
        "lattice.shared_kernel = lambda _: None\n"
        "lattice.reordering_sign = lambda cells, _: 1 + 0 * cells[0]"
    )
    assert (
        "FAIL"
        in stsabc(
            "verify", write_input("model: {Rm: 2}\ngrid: {N: 4}"), program=fault, status=1
        ).stdout
    )
