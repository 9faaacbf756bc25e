"""The exact and the coexact forms at one wave vector, and their real unknowns."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi


def _directions(q: Array) -> Array:
    """q = 0 gets an arbitrary one."""
    q = np.where(q.any(axis=1, keepdims=True), q, 1.0)
    return np.asarray(q / np.linalg.norm(q, axis=1, keepdims=True))


def coexact_frame(q: Array, degree: int) -> Array:
    """Orthonormal forms on which d does not vanish, as [wave, component, form], for q ≠ 0."""
    unit, dimension = _directions(q), q.shape[1]
    if degree == 0:
        return np.ones((len(q), 1, 1))
    if degree == dimension - 1:
        return np.asarray(unit @ chi(dimension, degree)[:, 0])[:, :, None]
    first = np.cross(unit, np.eye(3)[np.abs(q).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(unit, first)], axis=2)


def exact_frame(q: Array, degree: int) -> Array:
    """d of the coexact frame of the degree below, normalised. In 3D, degree 2 is solenoidal."""
    d = 1j * np.tensordot(_directions(q), chi(q.shape[1], degree - 1), 1)
    return np.asarray(d @ coexact_frame(q, degree - 1))


def realified(matrices: Array, conjugating: Array) -> Array:
    """z → M z, or M conj(z), as real matrices on (Re z, Im z)."""
    flip = np.where(conjugating, -1.0, 1.0)[:, None, None]
    return np.block([[matrices.real, -flip * matrices.imag], [matrices.imag, flip * matrices.real]])
