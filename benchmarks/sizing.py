"""A MODEL of large points on many ranks, which is that of `check --ranks`. It takes seconds.

two_ranks.py and many_ranks.py give its constants. Beyond one node, the network is assumed.
"""

import math
import re

from harness import check, show


def predict(rank_counts: tuple[int, ...], input_name: str, Rm: int, size: str) -> None:
    for ranks in rank_counts:
        said = check(input_name, f"model.Rm={Rm}", f"grid.{size}", ranks=ranks)
        (alone,) = re.findall(r"Time: +about (.*) on one core", said)
        ((together, gigabytes),) = re.findall(r"In all about (.*), and (\S+) GB", said)
        show(f"{Rm:,}", size.replace("=", " = "), f"{ranks:,}", alone, together, gigabytes)


show("Rm", "Size", "Ranks", "On one core", "On these ranks", "GB on the fullest rank")
for Rm, counts in {10_000: (16, 64), 25_000: (16, 64, 256), 100_000: (256, 1024)}.items():
    predict(counts, "continuum/high/rm25000.yaml", Rm, f"K={2 * round(1.52 * math.sqrt(Rm))}")
predict((4096,), "continuum/high/rm25000.yaml", 500_000, "K=2150")
for N, counts in {128: (16, 64), 256: (64, 256), 512: (256, 1024)}.items():
    predict(counts, "large.yaml", 100, f"N={N}")
