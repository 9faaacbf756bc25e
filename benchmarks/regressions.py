"""This tree against the last release, on the cases of predictions.py and on scans of small points.

    python benchmarks/regressions.py [WORD ...]      only the cases whose names hold a word

It takes ten minutes, and needs the git history, CMake and two idle cores. The two trees run side by
side, each on one rank. Times are of the whole command.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import predictions

from harness import ROOT, build_release, difference, run, show

RELEASE = "f1a9a41"


def washboards(theta: float, start: float, stop: float) -> tuple[str, ...]:
    model = f"{{flow: [f + sin(x)], theta: {theta}, parameters: {{f: 1}}}}"
    scan = f"scan={{f: {{start: {start}, stop: {stop}, count: 1000}}}}"
    return *predictions.point(model, degrees="[0, 1]", count=8), scan, predictions.TRANSPORT


CASES = {
    **predictions.CASES,
    "1,000 washboards with deep wells, and transport": washboards(0.1, 0.8, 0.84),
    "1,000 washboards with shallow wells, and transport": washboards(0.5, 0, 2),
}


with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
    build_release(RELEASE, Path(folder))
    trees = Path(folder), ROOT
    for tree in trees:  # so that Python's byte code is cached for both
        run("quickstart.yaml", tree=tree)
    show("Case", "Release, s", "Now, s", "Speed-up", "Difference")
    for name, arguments in CASES.items():
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            started = [pool.submit(run, *arguments, tree=tree) for tree in trees]
            old, new = (future.result() for future in started)
            changes = [difference(*pair) for pair in zip(old.records, new.records, strict=True)]
            show(name, old.seconds, new.seconds, old.seconds / new.seconds, max(changes))
