"""Time stepping of the induction equation in Dedalus, for as long as it is allowed.

    dedalus_steps.py RM K SECONDS

Start-up is not timed. The growth rate is the slope of log |B| over the last half of the run.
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
B.fill_random("g", seed=0)
B["c"] = d3.curl(B).evaluate()["c"]
problem = d3.IVP([B], namespace={"B": B, "F": d3.Grid(F).evaluate(), "Rm": Rm})
problem.add_equation("dt(B) - lap(B)/Rm = curl(cross(F, B))")
solver = problem.build_solver(d3.RK443)
step = 1 / (np.sqrt(6) * K)
solver.step(step)

started, history = time.perf_counter(), []
while time.perf_counter() - started < seconds:
    solver.step(step)
    history.append((solver.sim_time, np.log(np.linalg.norm(B["c"]))))
slope = np.polyfit(*np.transpose(history[len(history) // 2 :]), 1)[0]
print(json.dumps({"seconds": seconds, "growth_rate": slope, "time_reached": solver.sim_time}))
