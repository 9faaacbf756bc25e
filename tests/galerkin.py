"""An independent Fourier-Galerkin SEO: complex, unreduced, and from H = L_F - Θ Σ L_e L_e."""

from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

_SAMPLES = 32
EUCLIDEAN = [lambda *_, axis=axis: np.eye(3)[axis] for axis in range(3)]


def _chi(axis, degree):
    sources, targets = (list(combinations(range(3), k)) for k in (degree, degree + 1))
    return np.array(
        [
            [
                (-1) ** t.index(axis) if set(t) - set(s) == {axis} and set(s) < set(t) else 0
                for s in sources
            ]
            for t in targets
        ]
    )


def _lie(field, q, degree):
    x = np.indices((_SAMPLES,) * 3) * 2 * np.pi / _SAMPLES
    steps = tuple(q[:, :, None] - q[:, None, :])
    products = []
    for component in field(*x):
        entries = np.fft.fftn(component + 0 * x[0], norm="forward")[steps]
        products.append(sp.csr_matrix(np.where(abs(entries) > 1e-14, entries, 0)))

    def d(k):
        return sum(sp.kron(_chi(i, k), sp.diags(1j * q[i])) for i in range(3))

    def iota(k):
        return sum(sp.kron(_chi(i, k - 1).T, products[i]) for i in range(3))

    below = d(degree - 1) @ iota(degree) if degree > 0 else 0
    return below + (iota(degree + 1) @ d(degree) if degree < 3 else 0)


def spectrum(flow, Rm, K, degree, noise=EUCLIDEAN):
    """The noise may have harmonics up to 1: the products are taken with that much room."""
    q = np.indices((2 * K + 3,) * 3).reshape(3, -1) - K - 1
    q = q[:, (q**2).sum(axis=0) <= (K + 1) ** 2]
    kicks = [_lie(field, q, degree) for field in noise]
    H = _lie(flow, q, degree) - sum(L @ L for L in kicks) / Rm
    kept = np.tile((q**2).sum(axis=0) <= K**2, (1, 3, 3, 1)[degree])
    return scipy.linalg.eigvals(H.tocsr()[kept][:, kept].toarray())
