"""What `check` predicts, against the run. About four minutes. Arguments pick cases by number."""

import re
import sys

from harness import check, run, show

ROUGH = "model.flow=[sin(y + z) + cos(2*y), sin(z - x), cos(x + y) + 0.3*sin(z)]"
CASES = {
    "Figure 2b, `filter`": ("figure2b.yaml", "solver.method=filter"),
    "Figure 2b, `shift-invert`": ("figure2b.yaml", "solver.method=shift-invert"),
    "Figure 2b, N = 20, the lowest 200": ("figure2b.yaml", "grid.N=20", "solver.count=200"),
    "Figure 2b, N = 12, `dense`": ("figure2b.yaml", "grid.N=12", "solver.count=all"),
    "Figure 2b, N = 48": ("figure2b.yaml", "grid.N=48"),
    "The growth rate, Rm = 20, N = 45": ("large.yaml", "grid.N=45", "model.Rm=20"),
    "The growth rate, Rm = 100, N = 80": ("large.yaml", "grid.N=80"),
    "The growth rate, Rm = 300, K = 52": ("continuum/rm1000.yaml", "grid.K=52", "model.Rm=300"),
    "The growth rate, Rm = 30, K = 80": ("continuum/rm1000.yaml", "grid.K=80", "model.Rm=30"),
    "The growth rate, Rm = 60, automatic K": ("large.yaml", "grid={basis: fourier}", "model.Rm=60"),
    "All degrees, Rm = 40, K = 26": ("quickstart.yaml", "grid.K=26", "model.Rm=40"),
    "No symmetry, Rm = 20, K = 24": ("large.yaml", "grid={K: 24}", "model.Rm=20", ROUGH),
    "Roberts's flow, η = 0.001": (
        "large.yaml",
        "grid={basis: fourier}",
        "model={flow: roberts-i, eta: 0.001, wavenumber: [0, 0, 5]}",
    ),
}
UNITS = {"s": 1, "min": 60, "h": 3600}

show("Case", "Seconds", "Predicted / measured", "GB", "Predicted / measured")
for number, (name, arguments) in enumerate(CASES.items()):
    if sys.argv[1:] and str(number) not in sys.argv[1:]:
        continue
    said, done = check(*arguments), run(*arguments)
    memory = sum(map(float, re.findall(r"(\S+) GB for each", said)))
    amount, unit = re.findall(r"Time: +about (\S+) (\w+)", said)[0]
    seconds = float(amount) * UNITS[unit]
    show(name, done.seconds, seconds / done.seconds, done.gigabytes, memory / done.gigabytes)
