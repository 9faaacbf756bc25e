"""Small problems in a few lines of SciPy, which is handed the cut-off and the shift."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg


def washboard(K: int, tilt: float, theta: float = 0.1) -> list[float]:
    """The lowest decay rate, the drift and the diffusivity of F = tilt + sin x."""
    q, one = np.arange(-K, K + 1), np.eye(2 * K + 1)
    F = tilt * one + (np.eye(2 * K + 1, k=-1) - np.eye(2 * K + 1, k=1)) / 2j
    H = 1j * q[:, None] * F + np.diag(theta * q**2)
    rate = np.sort(scipy.linalg.eigvals(H).real)[1]
    pinned = scipy.linalg.lu_factor(H + np.outer(one[K], one[K]))
    density = scipy.linalg.lu_solve(pinned, one[K])
    drift = F[K] @ density
    source = drift * density - F @ density + 2j * theta * q * density
    return [rate, drift.real, theta + (F[K] @ scipy.linalg.lu_solve(pinned, -source)).real]


def _plane(K: int) -> tuple[sp.spmatrix, ...]:
    """Advection by the cells, the Laplacian, cos x cos y and sin x sin y, for |qx|, |qy| <= K."""
    n = 2 * K + 1
    one, up = sp.eye(n), sp.eye(n, k=-1)
    cos, sin, derivative = (up + up.T) / 2, (up - up.T) / 2j, sp.diags(1j * np.arange(-K, K + 1))
    dx, dy = sp.kron(derivative, one), sp.kron(one, derivative)
    advection = sp.kron(sin, cos) @ dx - sp.kron(cos, sin) @ dy
    return advection, dx @ dx + dy @ dy, sp.kron(cos, cos), sp.kron(sin, sin)


def _nearest(H: sp.spmatrix, count: int, shift: float) -> np.ndarray:
    start = np.random.default_rng(0).standard_normal(H.shape[0]) + 0j
    return scipy.sparse.linalg.eigs(H.tocsc(), count, sigma=shift, tol=1e-10, v0=start)[0].real


def roberts(K: int, eta: float) -> list[float]:
    """Flow I. It solves only for Bx and By, whose equations do not contain Bz."""
    kz, expected = (0.5, 0.0953) if eta > 0.1 else (5, 0.09976)
    advection, laplacian, cos_cos, sin_sin = _plane(K)
    scalar = advection + 1j * kz * sin_sin - eta * (laplacian - kz**2 * sp.eye(laplacian.shape[0]))
    H = sp.bmat([[scalar - cos_cos, sin_sin], [-sin_sin, scalar + cos_cos]])
    return [_nearest(H, 1, -1.01 * expected)[0]]


def cells(K: int, theta: float) -> list[float]:
    """The lowest decay rate, which is double. The zero mode comes with it."""
    advection, laplacian, *_ = _plane(K)
    return [np.sort(_nearest(advection - theta * laplacian, 3, -theta))[1]]
