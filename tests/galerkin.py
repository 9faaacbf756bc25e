"""An independent Fourier-Galerkin SEO: complex, unreduced, and from H = L_F - Θ Σ L_e L_e."""

from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from oracle import once_for_all_ranks

CUBE = (2 * np.pi,) * 3


def _chi(axis, degree, D):
    sources, targets = (list(combinations(range(D), k)) for k in (degree, degree + 1))
    return np.array(
        [
            [
                (-1) ** t.index(axis) if set(t) - set(s) == {axis} and set(s) < set(t) else 0
                for s in sources
            ]
            for t in targets
        ]
    )


def _lie(field, m, q, sides, degree):
    D, samples = len(sides), {1: 2**16, 2: 128, 3: 32}[len(sides)]
    x = [side / samples * n for side, n in zip(sides, np.indices((samples,) * D), strict=True)]
    steps = tuple(m[:, :, None] - m[:, None, :])
    products = []
    for component in field(*x):
        entries = np.fft.fftn(component + 0 * x[0], norm="forward")[steps]
        products.append(sp.csr_matrix(np.where(abs(entries) > 1e-14, entries, 0)))

    def d(k):
        return sum(sp.kron(_chi(i, k, D), sp.diags(1j * q[i])) for i in range(D))

    def iota(k):
        return sum(sp.kron(_chi(i, k - 1, D).T, products[i]) for i in range(D))

    below = d(degree - 1) @ iota(degree) if degree > 0 else 0
    return below + (iota(degree + 1) @ d(degree) if degree < D else 0)


@once_for_all_ranks
def spectrum(*model, **settings):
    return scipy.linalg.eigvals(matrix(*model, **settings))


def waves(radius, sides=CUBE, k=0, fixed=()):
    """Their whole numbers and their vectors, in the order of `matrix`."""
    D, unit = len(sides), 2 * np.pi / np.array(sides)[:, None]
    free = np.array([axis not in fixed for axis in range(D)])
    reach = free * (radius / unit[:, 0] + 3).astype(int)
    m = np.indices(2 * reach + 1).reshape(D, -1) - reach[:, None]
    q = m * unit + np.reshape(k, (-1, 1))
    near = np.linalg.norm(q[free], axis=0) <= radius + 1e-9
    return m[:, near], q[:, near]


def matrix(flow, Rm, radius, degree, noise=None, sides=CUBE, k=0, fixed=()):
    """On the waves with |q| <= radius. Along the `fixed` axes q is k, which does not count.

    The noise may have harmonics up to 1: the products are taken with that much room.
    """
    D, unit = len(sides), 2 * np.pi / np.array(sides)[:, None]
    noise = noise or [lambda *_, axis=axis: np.eye(D)[axis] for axis in range(D)]
    free = np.array([axis not in fixed for axis in range(D)])
    m, q = waves(radius + unit[free].max(), sides, k, fixed)
    kicks = [_lie(field, m, q, sides, degree) for field in noise]
    H = (_lie(flow, m, q, sides, degree) - sum(L @ L for L in kicks) / Rm).tocsr()
    kept = np.tile(np.linalg.norm(q[free], axis=0) <= radius + 1e-9, H.shape[0] // m.shape[1])
    return H[kept][:, kept].toarray()
