"""The degree-2 ground state at Rm = 100 on large lattices. About two minutes."""

from harness import MATRIX_ONLY, run, show

idle = run("large.yaml", "grid.N=4", "model.Rm=1", ranks=2).gigabytes / 2
show("N", "Ranks", "Seconds", "GB", "Bytes per unknown, past start-up", "Growth rate")
seconds = {}
for N, ranks in ((48, 2), (64, 2), (96, 2), (128, 2), (128, 1)):
    done = run("large.yaml", f"grid.N={N}", MATRIX_ONLY, ranks=ranks)
    seconds[ranks] = done.seconds
    per_unknown = 1e9 * (done.gigabytes - ranks * idle) / (3 * N**3)
    show(
        N,
        ranks,
        done.seconds,
        done.gigabytes,
        per_unknown,
        f"{done.records[0].summary.growth_rate:.9f}",
    )
print(f"Two ranks are {seconds[1] / seconds[2]:.2f} times as fast as one.")
