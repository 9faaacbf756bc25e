"""Time stepping of the induction equation in Dedalus, from B = (sin z, 0, 0).

    dedalus_steps.py RM K SECONDS [TIME]

It ends after so many seconds, or at that time. Start-up is not timed. The growth rate is the slope
of log |B| over the last half of the run.
"""

import json
import logging
import sys
import time

import dedalus.public as d3
import numpy as np

logging.disable(logging.INFO)
Rm, K, seconds = float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
coordinates = d3.CartesianCoordinates("x", "y", "z")
distributor = d3.Distributor(coordinates, dtype=np.float64)
# F has only first harmonics, so a little padding removes all aliasing.
bases = tuple(
    d3.RealFourier(coordinates[name], 2 * K, (0, 2 * np.pi), dealias=1.125) for name in "xyz"
)
x, y, z = distributor.local_grids(*bases)
F, B = (distributor.VectorField(coordinates, bases=bases) for _ in range(2))
for axis, component in enumerate(
    (np.sin(z) + np.cos(y), np.sin(x) + np.cos(z), np.sin(y) + np.cos(x))
):
    F["g"][axis] = component
B["g"][0] = np.sin(z)
problem = d3.IVP([B], namespace={"B": B, "F": d3.Grid(F).evaluate(), "Rm": Rm})
problem.add_equation("dt(B) - lap(B)/Rm = curl(cross(F, B))")
solver = problem.build_solver(d3.RK443)
end = float(sys.argv[4]) if sys.argv[4:] else 1e3
steps = int(np.ceil(end * np.sqrt(6) * K))
solver.step(end / steps)

started, history = time.perf_counter(), []
while time.perf_counter() - started < seconds and solver.iteration < steps:
    solver.step(end / steps)
    history.append((solver.sim_time, np.log(np.linalg.norm(B["c"]))))
found = {"seconds": time.perf_counter() - started, "time_reached": solver.sim_time}
found["growth_rate"] = np.polyfit(*np.transpose(history[len(history) // 2 :]), 1)[0]
print(json.dumps({**found, "rms": np.sqrt((B["g"] ** 2).sum(axis=0).mean())}))
