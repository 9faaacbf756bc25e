"""The time and the memory of the ABC dynamo's class T1 on a large grid.

python benchmarks/high_rm.py                   K = 200, on one rank and on two. Ten minutes
python benchmarks/high_rm.py 25000 480 2       Rm, K and ranks. This takes hours, and 15 GB
"""

import math
import sys

from harness import run, show

INPUT, T1 = "continuum/high/rm25000.yaml", "solver.classes=[T1]"

show("Rm", "K", "Ranks", "Minutes", "GB", "Bytes an unknown, past start-up", "Growth rate", "Error")
for Rm, K, ranks in [map(int, sys.argv[1:])] if sys.argv[1:] else [(4400, 200, 1), (4400, 200, 2)]:
    start_up = run(INPUT, T1, "model.Rm=5", "grid.K=4", ranks=ranks).gigabytes
    done = run(INPUT, T1, f"model.Rm={Rm}", f"grid.K={K}", ranks=ranks)
    # Each orbit of 48 waves has 12 unknowns.
    (record,), unknowns = done.records, math.pi * K**3 / 3
    each, summary = round(1e9 * (done.gigabytes - start_up) / unknowns), record.summary
    found = f"{summary.growth_rate:.5f}", summary.growth_rate_error
    show(Rm, K, ranks, record.seconds / 60, done.gigabytes, each, *found)
