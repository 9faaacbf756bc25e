"""The dynamo of Roberts's flow I between conducting walls, as an eigenproblem in Dedalus.

    dedalus_slab.py NX NY TARGET

Θ is 0.1 and k is 1/2. The equations of Bx and By are closed, and give Bz by ∇·B = 0. Start-up is
not timed.
"""

import json
import logging
import sys
import time

import dedalus.public as d3
import numpy as np

logging.disable(logging.INFO)
started = time.perf_counter()
coordinates = d3.CartesianCoordinates("y", "x")
distributor = d3.Distributor(coordinates, dtype=np.complex128)
across = d3.ChebyshevT(coordinates["x"], int(sys.argv[1]), (0, np.pi))
along = d3.ComplexFourier(coordinates["y"], int(sys.argv[2]), (0, 2 * np.pi))
y, x = distributor.local_grids(along, across)
a, b, u, v, w, ux, uy, vx = (distributor.Field(bases=(along, across)) for _ in range(8))
u["g"], v["g"], w["g"] = np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), np.sin(x) * np.sin(y)
ux["g"], uy["g"], vx["g"] = np.cos(x) * np.cos(y), -np.sin(x) * np.sin(y), np.sin(x) * np.sin(y)
s, taus = distributor.Field(), [distributor.Field(bases=along) for _ in range(4)]


def dx(field):
    return d3.Differentiate(field, coordinates["x"])


def dy(field):
    return d3.Differentiate(field, coordinates["y"])


def carried(field, first, second):
    lifts = [d3.Lift(tau, across.derivative_basis(2), n) for tau, n in ((first, -1), (second, -2))]
    diffusion = 0.1 * (dx(dx(field)) + dy(dy(field)) - field / 4)
    return s * field + u * dx(field) + v * dy(field) + 0.5j * w * field - diffusion + sum(lifts)


problem = d3.EVP([a, b, *taus], eigenvalue=s)
problem.add_equation((carried(a, *taus[:2]) - ux * a - uy * b, 0))
problem.add_equation((carried(b, *taus[2:]) - vx * a + ux * b, 0))
for wall in (0, np.pi):
    problem.add_equation((a(x=wall), 0))
    problem.add_equation((dx(b)(x=wall), 0))
solver = problem.build_solver(ncc_cutoff=1e-12)
solver.solve_sparse(solver.subproblems[0], 4, float(sys.argv[3]))
found = {"seconds": time.perf_counter() - started, "growth_rate": solver.eigenvalues.real.max()}
print(json.dumps(found))
