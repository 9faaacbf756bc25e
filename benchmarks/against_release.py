"""This tree against release 03f3589, one after the other, each on one core.

    python benchmarks/against_release.py [fourier] [lattice]      (40 and 15 minutes)

It needs the git history and CMake. Times are of the whole command.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, Run, run, show

RELEASE = "03f3589"
FIGURE = "paper/figure1d.yaml"
CASES = {
    "fourier": {
        "Rm = 300, K = 52": ("continuum/rm1000.yaml", "model.Rm=300", "grid.K=52"),
        "Rm = 1000, K = 96": ("continuum/rm1000.yaml",),
    },
    "lattice": {
        "Rm = 100, N = 64": ("large.yaml", "grid.N=64"),
        "Rm = 100, N = 128": ("large.yaml",),
        "Figure 1D, the point C = 1, Rm = 15": (FIGURE, "model.C=1", "model.Rm=15"),
        "Figure 1D, the 30 points with C = 0.9": (FIGURE, "model.C=0.9"),
    },
}


def build_release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    for step in ([], ["--build"]):
        command = ["cmake", *step, "--preset", "portable"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def difference(old: Run, new: Run) -> float:
    """The largest, in the growth rate and the frequency."""
    return max(
        abs(complex(a.growth_rate - b.growth_rate, a.frequency - b.frequency))
        for a, b in zip(*([r.summary for r in done.records] for done in (old, new)), strict=True)
    )


with tempfile.TemporaryDirectory() as folder:
    build_release(Path(folder))
    show("Case", "Release, s", "Now, s", "Ratio", "Difference", "Release, GB", "Now, GB")
    for group in sys.argv[1:] or CASES:
        for name, arguments in CASES[group].items():
            old, new = run(*arguments, tree=Path(folder)), run(*arguments)
            ratio, gigabytes = old.seconds / new.seconds, (old.gigabytes, new.gigabytes)
            show(name, old.seconds, new.seconds, ratio, difference(old, new), *gigabytes)
