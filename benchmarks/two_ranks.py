"""What a second rank gains. Ten minutes, on an idle machine with two cores.

    python benchmarks/two_ranks.py [WORD ...]      only the cases whose names hold a word

Times leave out start-up. The runs on one rank and on two take turns, and the best of each counts.
"""

import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

from predictions import TRANSPORT, point

from harness import Run, difference, run, show

ABC_FIELD = "[sin(z) + cos(y), sin(x) + cos(z), sin(y) + cos(x)]"
LONG = {
    "Figure 2b, `shift-invert`": ("figure2b.yaml", "solver.method=shift-invert"),
    "The lattice, Rm = 100, N = 96": ("large.yaml", "grid.N=96"),
    "ABC, Rm = 1000, K = 96": ("continuum/rm1000.yaml",),
    "Galloway-Proctor, Rm = 1000, to 1e-6": (
        *point("{flow: galloway-proctor, Rm: 1000, wavenumber: [0, 0, 0.57]}"),
        "grid.tolerance=1e-6",
    ),
    "Cells, Θ = 2e-4": point("{stream_function: sin(x)*sin(y), theta: 2e-4}", degrees=0, count=2),
    "The ABC field evolves to t = 30, Rm = 100, K = 48": (
        *point("{Rm: 100}", degrees="[]"),
        "grid.K=48",
        f"evolve={{degree: 2, initial: {ABC_FIELD}, times: [30]}}",
    ),
    "ABC with A, B, C = 1, 0.9, 0.8, Rm = 300, K = 52": (
        "continuum/rm1000.yaml",
        "model={A: 1, B: 0.9, C: 0.8, Rm: 300}",
        "grid.K=52",
    ),
}
SHORT = {
    "Figure 2b, `filter`": ("figure2b.yaml", "solver.method=filter"),
    "The screw flow": ("screw.yaml",),
    "Roberts's flow, η = 0.001": point("{flow: roberts-i, eta: 0.001, wavenumber: [0, 0, 5]}"),
    "α and β, unequal ABC at Rm = 8": (
        *point("{A: 1, B: 0.9, C: 0.8, Rm: 8}", degrees="[]"),
        "output.transport=[alpha, beta]",
    ),
    "ABC, Rm = 12, automatic K": point("{Rm: 12}"),
    "A ratchet, with transport": (
        *point("{flow: [-cos(x) - cos(2*x)/2 + 1.5*sin(t)], period: 2*pi, theta: 0.2}", 1, 3),
        TRANSPORT,
    ),
    "A washboard, with transport": (
        *point("{flow: [0.8 + sin(x)], theta: 0.1}", degrees="[0, 1]", count=8),
        TRANSPORT,
    ),
}


def seconds(done: Run) -> float:
    return sum(record.seconds for record in done.records)


def gain(name: str, arguments: tuple[str, ...], repeats: int) -> float:
    one, two = zip(
        *((run(*arguments), run(*arguments, ranks=2)) for _ in range(repeats)), strict=True
    )
    alone, together = (min(map(seconds, runs)) for runs in (one, two))
    change = max(difference(one[0].records[0], done.records[0]) for done in two)
    show(name, alone, together, alone / together, change)
    return alone / together


def hardware_limit(arguments: tuple[str, ...], repeats: int) -> float:
    """Return the gain that two separate runs have side by side, if the slower one counts."""
    with ThreadPoolExecutor(2) as pool:
        times = [
            (seconds(run(*arguments)), max(pool.map(lambda _: seconds(run(*arguments)), range(2))))
            for _ in range(repeats)
        ]
    alone, slower = map(min, zip(*times, strict=True))
    return 2 * alone / slower


def chosen(cases: dict) -> dict:
    return {n: case for n, case in cases.items() if any(w in n for w in sys.argv[1:] or [""])}


show("Case", "One rank, s", "Two ranks, s", "Gain", "Difference")
gains = [gain(name, arguments, 3) for name, arguments in chosen(LONG).items()]
for name, arguments in chosen(SHORT).items():
    gain(name, arguments, 5)
if not sys.argv[1:]:
    print(
        f"Long cases: the median gain is {statistics.median(gains):.2f}, the least {min(gains):.2f}"
    )
    print(f"Two separate runs gain {hardware_limit(LONG['Cells, Θ = 2e-4'], 3):.2f}")
