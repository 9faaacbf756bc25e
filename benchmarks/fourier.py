"""The growth rate at Rm = 50 to 1e-6, against SciPy and Dedalus. About five minutes.

    python benchmarks/fourier.py [PYTHON THAT HAS DEDALUS]

Start-up is left out on all sides. Our time includes assembly and the estimate of the error.
"""

import sys

from harness import rival, run, show

K = 24
settings = "model.Rm=50", "solver={degrees: 2, count: 1, tolerance: 1e-6}"
(converged,) = run("continuum.yaml", *settings, "grid.K=34").records
(ours,) = run("continuum.yaml", *settings, f"grid.K={K}").records
results = {
    "stsabc_mpi": {"seconds": ours.seconds, "growth_rate": ours.summary.growth_rate},
    "SciPy eigs": rival("galerkin_eigs.py", 50, K),
}
if sys.argv[1:]:
    allowed = results["SciPy eigs"]["seconds"]
    stepped = rival("dedalus_steps.py", 50, K, allowed, python=sys.argv[1])
    results[f"Dedalus, stopped at t = {stepped['time_reached']:.1f}"] = stepped

show("Method", "Seconds", "Ratio", "Growth rate", "Off K = 34")
for name, result in results.items():
    rate, seconds = result["growth_rate"], result["seconds"]
    show(
        name,
        seconds,
        seconds / ours.seconds,
        f"{rate:.9f}",
        abs(rate - converged.summary.growth_rate),
    )
