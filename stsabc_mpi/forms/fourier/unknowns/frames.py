"""The exact and the coexact forms at one wave vector, and their real unknowns."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def _directions(q: Array) -> Array:
    """q = 0 gets an arbitrary one."""
    q = np.where(q.any(axis=1, keepdims=True), q, 1.0)
    return np.asarray(q / np.linalg.norm(q, axis=1, keepdims=True))


def _cross(a: Array, b: Array) -> Array:
    """NumPy's own takes ten times as long for a few vectors."""
    return np.asarray(a[:, _NEXT] * b[:, _LAST] - a[:, _LAST] * b[:, _NEXT])


def coexact_frame(q: Array, degree: int) -> Array:
    """Orthonormal forms on which d does not vanish, as [wave, component, form], for q ≠ 0."""
    unit, dimension = _directions(q), q.shape[1]
    if degree == 0:
        return np.ones((len(q), 1, 1))
    if degree == dimension - 1:
        return np.asarray(unit @ chi(dimension, degree)[:, 0])[:, :, None]
    first = _cross(unit, np.eye(3)[np.abs(q).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, _cross(unit, first)], axis=2)


def exact_frame(q: Array, degree: int) -> Array:
    """d of the coexact frame of the degree below, normalised. In 3D, degree 2 is solenoidal."""
    d = np.tensordot(_directions(q), chi(q.shape[1], degree - 1), 1)
    return np.asarray(1j * (d @ coexact_frame(q, degree - 1)))


def realified(matrices: Array, conjugating: Array) -> Array:
    """z → M z, or M conj(z), as real matrices on (Re z, Im z)."""
    flip = np.where(conjugating, -1.0, 1.0)[:, None, None]
    count, rows, columns = matrices.shape
    real = np.empty((count, 2, rows, 2, columns))
    real[:, 0, :, 0], real[:, 0, :, 1] = matrices.real, -flip * matrices.imag
    real[:, 1, :, 0], real[:, 1, :, 1] = matrices.imag, flip * matrices.real
    return real.reshape(count, 2 * rows, 2 * columns)
