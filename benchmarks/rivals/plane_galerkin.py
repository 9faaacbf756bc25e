"""The Fokker-Planck operator of two axes by Kronecker products, under SciPy's shift-and-invert.

It is handed each axis's kind, size and scale, and the shift. It checks nothing.
"""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.sparse.linalg import eigs
from scipy.special import roots_hermite


def _hermite(count, centre, scale):
    u = roots_hermite(count + 8)[0]
    h = np.zeros((len(u) + 1, len(u)))
    h[0] = np.pi**-0.25 * np.exp(-(u**2) / 2)
    for n in range(len(u) - 1):
        h[n + 1] = np.sqrt(2 / (n + 1)) * u * h[n] - np.sqrt(n / (n + 1)) * h[n - 1]
    n = np.arange(count)
    slopes = np.sqrt(n / 2)[:, None] * h[n - 1] - np.sqrt((n + 1) / 2)[:, None] * h[n + 1]
    return centre + scale * u, 1 / (h**2).sum(axis=0), h[:count].T, slopes.T / scale


def _legendre(count, start, end):
    (u, weights), norms = legendre.leggauss(count + 12), np.diag(np.sqrt(np.arange(count) + 0.5))
    slopes = legendre.legval(u, legendre.legder(norms)).T * 2 / (end - start)
    return start + (end - start) * (u + 1) / 2, weights, legendre.legval(u, norms).T, slopes


def _waves(count, *_):
    x, m = np.linspace(0, 2 * np.pi, count + 8, endpoint=False), (np.arange(count) + 1) // 2
    phases = np.outer(x, m) - np.pi / 2 * (np.arange(count) % 2)
    norms = np.where(m, np.sqrt(2), 1)
    return x, np.full(len(x), 1 / len(x)), norms * np.cos(phases), -norms * m * np.sin(phases)


def lowest(axes, flow, diffusivities, shift, count):
    """`flow` has for each component a list of pairs of functions, one of each coordinate."""
    kinds = {"Hermite": _hermite, "Elements": _legendre, "Waves": _waves}
    tables = [kinds[kind](*numbers) for kind, *numbers in axes]

    def integral(axis, function, left, right):
        x, weights, *sides = tables[axis]
        matrix = sides[left].T @ ((weights * function(x))[:, None] * sides[right])
        return sp.csr_matrix(np.where(np.abs(matrix) > 1e-12 * np.abs(matrix).max(), matrix, 0))

    H = 0
    for i, (pairs, G) in enumerate(zip(flow, diffusivities, strict=True)):
        H = H + G * sp.kron(*(integral(j, np.ones_like, i == j, i == j) for j in (0, 1)), "csr")
        for pair in pairs:
            H = H - sp.kron(*(integral(j, pair[j], i == j, 0) for j in (0, 1)), "csr")
    return eigs(H.tocsc(), count, sigma=shift, return_eigenvectors=False)
