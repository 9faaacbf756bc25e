"""SciPy's eigs on the unreduced Galerkin matrix of the induction equation, for A = B = C = 1.

    galerkin_eigs.py RM K

Assembly and start-up are not timed.
"""

import json
import sys
import time

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

Rm, K = float(sys.argv[1]), int(sys.argv[2])
cube = np.indices((2 * K + 3,) * 3) - K - 1
inside = (cube**2).sum(axis=0) <= K**2
q = cube[:, inside]
size = q.shape[1]
number = np.full(inside.shape, -1)
number[inside] = np.arange(size)


def times_wave(axis: int, sign: int) -> sp.spmatrix:
    origin = np.roll(number, sign, axis)[inside]
    rows = np.flatnonzero(origin >= 0)
    return sp.csr_matrix((np.ones(len(rows)), (rows, origin[rows])), shape=(size, size))


def cross(v: list[sp.spmatrix]) -> sp.spmatrix:
    return sp.bmat([[None, -v[2], v[1]], [v[2], None, -v[0]], [-v[1], v[0], None]], format="csr")


cos = [(times_wave(axis, 1) + times_wave(axis, -1)) / 2 for axis in range(3)]
sin = [(times_wave(axis, 1) - times_wave(axis, -1)) / 2j for axis in range(3)]
F = [sin[2] + cos[1], sin[0] + cos[2], sin[1] + cos[0]]
curl = cross([sp.diags(1j * component) for component in q])
H = (sp.diags(np.tile((q**2).sum(axis=0), 3) / Rm) - curl @ cross(F)).tocsr()

start = np.random.default_rng(0).standard_normal(3 * size) + 0j
started = time.perf_counter()
values = scipy.sparse.linalg.eigs(H, 1, which="SR", ncv=40, tol=1e-6, v0=start)[0]
print(json.dumps({"seconds": time.perf_counter() - started, "growth_rate": -values.real.min()}))
