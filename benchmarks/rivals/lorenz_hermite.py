"""Lorenz's growth rate as a SciPy user would find it, by Runge-Kutta steps under ARPACK.

The field B obeys dB/dt = curl (F × B - Θ curl B). It is expanded in Hermite functions up to a total
degree, and is odd under the half turn about z.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, eigs

CENTRES, SCALES = (0, 0, 25), (3.2, 4.2, 4.2)


def _matrix(n, theta):
    """Return the matrix of dB/dt. A k-form keeps the total degrees below n + k."""
    size = n + 3
    lowering, unit = sparse.diags(np.sqrt(np.arange(1, size) / 2), 1), sparse.eye(size)
    orders = np.indices((size,) * 3).reshape(3, -1)

    def along(axis, matrix):
        a, b, c = (matrix if i == axis else unit for i in range(3))
        return sparse.kron(sparse.kron(a, b), c, "csr")

    x, y, z = (along(i, CENTRES[i] * unit + SCALES[i] * (lowering + lowering.T)) for i in range(3))
    slopes = [along(i, (lowering - lowering.T) / SCALES[i]) for i in range(3)]
    flow = [10 * (y - x), 28 * x - x @ z - y, x @ y - 8 / 3 * z]

    def kept(degree):
        is_odd = (orders[0] + orders[1]) % 2 == 1
        return [
            np.flatnonzero((orders.sum(axis=0) < n + degree) & (is_odd == (i == 2)))
            for i in range(3)
        ]

    def cross(vector, rows, columns):
        blocks = [[None] * 3 for _ in range(3)]
        for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
            blocks[i][k] = vector[j][rows[i]][:, columns[k]]
            blocks[i][j] = -vector[k][rows[i]][:, columns[j]]
        return sparse.bmat(blocks, "csr")

    electric = cross(
        [F - theta * slope for F, slope in zip(flow, slopes, strict=True)], kept(1), kept(2)
    )
    return cross(slopes, kept(2), kept(1)) @ electric


def lorenz_growth_rate(n, theta):
    matrix = _matrix(n, theta)
    start = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    dt = 2.7 / (1560 * (n / 76) ** 1.25)  # just stable, for the measured spectral radius
    steps = round(0.3 / dt)

    def evolved(B):
        for _ in range(steps):
            stage = B
            for order in 4, 3, 2, 1:
                stage = B + dt / order * (matrix @ stage)
            B = stage
        return B

    (gain,) = eigs(
        LinearOperator(matrix.shape, evolved), 1, v0=start, tol=1e-7, return_eigenvectors=False
    )
    return np.log(gain.real) / (steps * dt)
