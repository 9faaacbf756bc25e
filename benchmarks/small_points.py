"""Points of one and two axes against a few lines of SciPy, on one core. About four minutes.

    python benchmarks/small_points.py [single] [scan] [peclet]

Ours chooses K, checks that nothing is missing, and estimates the error. SciPy is handed the cut-off
and the shift. The two take turns, and both leave out start-up. No point is solved twice.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

import stsabc_mpi

from harness import run, show

sys.path.append(str(Path(__file__).parent / "rivals"))
import small_points_scipy as scipy_script


@dataclass(frozen=True)
class Case:
    """The parameter `p` is what varies."""

    model: dict
    solver: dict
    value: float
    rival: Callable[[float], list[float]]
    numbers: Callable[[stsabc_mpi.Result], list[float]]
    transport: bool = False

    def sections(self, value: float) -> dict:
        return {
            "model": {**self.model, "parameters": {"p": value}},
            "grid": {"basis": "fourier"},
            "solver": self.solver,
            "output": {"transport": self.transport},
        }


def roberts(eta: float, kz: float, K: int) -> Case:
    model = {"flow": "roberts-i", "theta": "p", "wavenumber": [0, 0, kz]}
    return Case(
        model,
        {"degrees": 2, "count": 1},
        eta,
        lambda p: scipy_script.roberts(K, p),
        lambda result: [-result.growth_rate],
    )


def cells(theta: float, K: int) -> Case:
    return Case(
        {"stream_function": "sin(x)*sin(y)", "theta": "p"},
        {"degrees": 0, "count": 2},
        theta,
        lambda p: scipy_script.cells(K, p),
        lambda result: [result.eigenvalues[0][1].real],
    )


WASHBOARD = Case(
    {"flow": ["p + sin(x)"], "theta": 0.1},
    {},
    0.8,
    lambda p: scipy_script.washboard(30, p),
    lambda r: [r.eigenvalues[0][1].real, r.transport["drift"][0], r.transport["diffusivity"][0, 0]],
    transport=True,
)
SMALL = {"The washboard, with transport": WASHBOARD, "Roberts, η = 0.2": roberts(0.2, 0.5, 12)}
PECLET = {
    "Cells, Θ = 1e-3": (cells(1e-3, 110), 5),
    "Cells, Θ = 1e-4": (cells(1e-4, 300), 1),
    "Roberts, η = 0.001": (roberts(1e-3, 5, 125), 3),
}


def timed(task, *arguments, **keywords):
    started = time.perf_counter()
    result = task(*arguments, **keywords)
    return time.perf_counter() - started, result


def in_turns(name: str, case: Case, count: int) -> None:
    ours, theirs, differences = [], [], []
    for value in case.value * (1 + 1e-5 * np.arange(count)):
        seconds, result = timed(stsabc_mpi.spectrum, **case.sections(float(value)))
        other_seconds, numbers = timed(case.rival, value)
        assert not result.warnings, result.warnings
        ours.append(seconds)
        theirs.append(other_seconds)
        differences.append(np.abs(np.subtract(case.numbers(result), numbers)).max())
    ratio = statistics.median(np.divide(ours, theirs))
    show(name, statistics.median(ours), statistics.median(theirs), ratio, max(differences))


def scan(name: str, case: Case, count: int = 1000) -> None:
    """The whole command, with start-up and its files, over the count."""
    values = case.value * np.linspace(1, 1.05, count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.yaml")
        path.write_text(yaml.safe_dump({**case.sections(0.5), "scan": {"p": values.tolist()}}))
        before = timed(list, map(case.rival, values[::2]))
        done = run(str(path))
        after = timed(list, map(case.rival, values[1::2]))
    from harness import as_result

    ours = np.array([case.numbers(as_result(record)) for record in done.records])
    difference = max(np.abs(ours[::2] - before[1]).max(), np.abs(ours[1::2] - after[1]).max())
    theirs = before[0] + after[0]
    show(f"{name}: a scan", done.seconds / count, theirs / count, done.seconds / theirs, difference)


if __name__ == "__main__":
    groups = sys.argv[1:] or ["single", "scan", "peclet"]
    for case in SMALL.values():
        stsabc_mpi.spectrum(**case.sections(0.3))
        case.rival(0.3)
    show("Case", "Ours, s", "SciPy, s", "Ratio", "Difference")
    for name, case in SMALL.items() if "single" in groups else ():
        in_turns(name, case, 50)
    for name, case in SMALL.items() if "scan" in groups else ():
        scan(name, case)
    for name, (case, count) in PECLET.items() if "peclet" in groups else ():
        in_turns(name, case, count)
