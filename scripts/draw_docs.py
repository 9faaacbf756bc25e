"""Draws the pictures of the manual. It solves the tutorials, and takes the rest from results/.

That needs scripts/paper, scripts/continuum, the inputs in input/continuum/high,
input/periodic and input/chaos, and input/compressible.yaml and input/incompressible.yaml.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import stsabc_mpi
from stsabc_mpi.reports.plots import phases, scans, style
from stsabc_mpi.storage.directory import Directory

PICTURES = Path("docs/pictures")
TUTORIALS = {
    "supersymmetry": "branches",
    "roberts": "phases",
    "kramers": "decay",
    "washboard": "transport",
    "mixing": "transport",
    "fast_dynamo": "growth",
    "ratchet": "transport",
    "escape": "decay",
    "slab": "dynamo_Rm=7",
    "lorenz": "lyapunov",
    "junction": "power_spectrum_torque=0.3",
    "blob": "frames",
    "eddy": "transport",
}
COPIES = {
    **{f"figure1{panel}": (f"paper/figure1{panel}", "phases") for panel in "bcd"},
    "snapshot": ("tutorials/snapshot", "dynamo"),
    "figure1e": ("paper/figure1e", "growth"),
    **{f"figure2{panel}": (f"paper/figure2{panel}", "spectra") for panel in "abcde"},
    **{name: (f"tutorials/{name}", plot) for name, plot in TUTORIALS.items()},
}


def stsabc(*arguments):
    subprocess.run([sys.executable, "-m", "stsabc_mpi", *arguments], check=True)


def snapshot():
    """Its tutorial writes the file that its input names."""
    page = Path("docs/tutorials/snapshot.md").read_text()
    script = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
        stsabc("run", shutil.copy("stsabc_mpi/examples/snapshot.yaml", folder))


def records(name):
    return list(Directory.open(Path("results", name)).records())


def lattice_and_continuum():
    figure = Figure(figsize=(style.PAGE, 3.4), layout="constrained")
    lattice, continuum = records("paper/figure1a"), records("paper/figure1_fourier")
    left, right = figure.subplots(1, 2, sharey=True)
    levels = phases.colour_levels(continuum)
    _, keys = phases.draw_phases(left, lattice, "Rm", "C", levels)
    colours, _ = phases.draw_phases(right, continuum, "Rm", "C", levels)
    plane = (style.along(continuum, name) for name in ("Rm", "C"))
    Rm, C, rates = (
        np.reshape(v, (21, 30)) for v in (*plane, [r.summary.growth_rate for r in continuum])
    )
    left.contour(Rm, C, rates, [0], colors=style.GREEN, linewidths=1.6)
    keys += left.plot([], [], color=style.GREEN, linewidth=1.6, label="0 in the continuum")
    left.set_title("the paper's lattice, N = 30")
    right.set(title="the continuum", ylabel="")
    phases.add_colour_bar(figure, right, colours)
    style.legend_below(figure, keys, columns=5)
    return figure


def overview():
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    plane, dynamo, dye = figure.subplots(1, 3)
    continuum = records("paper/figure1_fourier")
    colours, _ = phases.draw_phases(plane, continuum, "Rm", "C", phases.colour_levels(continuum))
    phases.add_colour_bar(figure, plane, colours)
    plane.set_title("Where the ABC flow is a dynamo")

    grid, two = {"basis": "fourier", "tolerance": 1e-6}, {"modes": 2}
    model = {"flow": "roberts-i", "Rm": 100, "wavenumber": [0, 0, 2]}
    field = stsabc_mpi.spectrum(model, grid, {"degrees": 2, "count": 1}, two).kets[2][0, ..., 0]
    model = {"stream_function": "sin(x)*sin(y) + 0.3*cos(x)*cos(y)", "kappa": 0.005}
    scalar = stsabc_mpi.spectrum(model, grid, {"degrees": 0, "count": 2}, two).kets[0][1, 0]
    for axes, values, colour_map, title in (
        (dynamo, np.linalg.norm(field, axis=0), "inferno", "The field that a Roberts flow grows"),
        (dye, scalar.real, "RdBu_r", "The last pattern of a dye that mixes"),
    ):
        axes.imshow(values.T, origin="lower", cmap=colour_map, interpolation="bicubic")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


def curve():
    names = "curve", "rm1000", *(path.stem for path in Path("input/continuum/high").glob("*.yaml"))
    line = [record for name in names for record in records(f"continuum/{name}")]
    figure = scans.branches_figure(sorted(line, key=lambda record: record.point.sde.Rm), "Rm")
    figure.axes[1].set_xscale("log")
    return figure


def fast_dynamos():
    figure = Figure(figsize=(style.PAGE, 2.8), layout="constrained")
    axes = figure.subplots()
    for name, colour in ("galloway-proctor", style.BLUE), ("otani", style.VERMILION):
        line = [(r.point.sde.Rm, r.summary.growth_rate) for r in records(f"periodic/{name}")]
        axes.semilogx(*np.transpose(line), "o-", color=colour, markersize=3, label=name)
    axes.set(xlabel="Rm", ylabel="growth rate", ylim=(0, 0.42))
    axes.legend(loc="lower right")
    return figure


def lorenz():
    figure = Figure(figsize=(style.PAGE, 2.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    line = [r for name in ("noise", "weak_noise") for r in stsabc_mpi.load(f"results/chaos/{name}")]
    theta = [1 / result.parameters["Rm"] for result in line]
    rates = np.transpose([(r.growth_rate, r.growth_rate_error) for r in line])
    exponents = np.transpose([(r.lyapunov_exponents[0], r.lyapunov_errors[0]) for r in line])
    look = {"marker": "o", "markersize": 3}
    left.errorbar(theta, *rates, color=style.VERMILION, label="growth rate", **look)
    left.errorbar(theta, *exponents, color=style.BLUE, label="largest exponent", **look)
    left.axhline(0.915, color="grey", linestyle="--", linewidth=0.8, label="entropy")
    left.axhline(0, color="grey", linewidth=0.6)
    left.set(xscale="log", xlabel="Θ", ylabel="rate", title="ρ = 28")
    left.legend(loc="center left")

    plane = stsabc_mpi.load("results/chaos/phases")
    for phase, marker, colour in ("broken-real", "o", style.VERMILION), ("unbroken", "x", "grey"):
        own = [(1 / r.parameters["Rm"], r.parameters["rho"]) for r in plane if r.phase == phase]
        right.plot(*np.transpose(own), marker, color=colour, markersize=4, label=phase)
    roots = plane.to_dataframe("thresholds")
    right.plot(roots["theta"], roots["rho"], "ks-", markersize=3, label="threshold")
    right.set(xscale="log", xlabel="Θ", ylabel="ρ", ylim=(3, 51), title="The phases")
    right.legend(loc="lower center", ncols=3, columnspacing=0.6, handletextpad=0.2)
    return figure


def complementary_degrees():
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


snapshot()
for name in TUTORIALS:
    stsabc("run", f"stsabc_mpi/examples/{name}.yaml")
for name, (folder, plot) in COPIES.items():
    stsabc("plot", f"results/{folder}")
    shutil.copy(f"results/{folder}/plots/{plot}.png", PICTURES / f"{name}.png")
with matplotlib.rc_context(style.SETTINGS):
    overview().savefig(PICTURES / "overview.png")
    lattice_and_continuum().savefig(PICTURES / "figure1.png")
    curve().savefig(PICTURES / "continuum.png")
    fast_dynamos().savefig(PICTURES / "fast_dynamos.png")
    lorenz().savefig(PICTURES / "chaos.png")
    complementary_degrees().savefig(PICTURES / "isospectrality.png")
