"""Draws the pictures in docs/ from results/.

It needs scripts/paper, scripts/continuum and the inputs in input/continuum/high.
"""

import shutil
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

import stsabc_mpi
from stsabc_mpi.results.directory import Directory
from stsabc_mpi.results.plots import scans, style

PICTURES = Path("docs/pictures")
COPIES = {
    **{f"figure1{panel}": f"paper/figure1{panel}/plots/phases" for panel in "abcd"},
    "figure1e": "paper/figure1e/plots/growth",
    **{f"figure2{panel}": f"paper/figure2{panel}/plots/spectra" for panel in "abcde"},
}


def curve() -> Figure:
    names = "curve", "rm1000", *(path.stem for path in Path("input/continuum/high").glob("*.yaml"))
    folders = (Directory.open(Path("results/continuum", name)) for name in names)
    records = [record for folder in folders for record in folder.records()]
    figure = scans.branches_figure(sorted(records, key=lambda record: record.point.Rm), "Rm")
    figure.axes[1].set_xscale("log")
    return figure


def complementary_degrees() -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("incompressible", "compressible"), strict=True):
        (result,) = stsabc_mpi.load(Path("results", name))
        for degree, marker, colour in ((0, "o", style.BLUE), (3, "x", style.VERMILION)):
            E = result.eigenvalues[degree]
            look = {"color": colour, "fillstyle": "none", "markersize": 6 if degree == 0 else 4}
            axes.plot(E.real, E.imag, marker, label=f"degree {degree}", **look)
        axes.set(title=name, xlabel="Re E")
    panels[0].set_ylabel("Im E")
    panels[0].legend(loc="upper left")
    return figure


PICTURES.mkdir(exist_ok=True)
for name, source in COPIES.items():
    shutil.copy(f"results/{source}.png", PICTURES / f"{name}.png")
with matplotlib.rc_context(style.SETTINGS):
    curve().savefig(PICTURES / "continuum.png")
    complementary_degrees().savefig(PICTURES / "isospectrality.png")
