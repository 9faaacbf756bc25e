"""Kets and bras at known eigenvalues, by inverse iteration on a `LocalSeo`.

LU factors of a local matrix keep a form accurate also where it is tiny. So must all that follows
them: columns are only ever combined, row by row, and never rotated by reflections.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.solve.linalg.multiplets import dual_basis, invariant_bases

if TYPE_CHECKING:
    from stsabc_mpi.forms.spectral.local.seo import LocalSeo

# Inverse iteration takes between these many steps, and stops once the forms move by less than
# _SETTLED. The least is needed because a form's tails settle later than its norm.
_AT_LEAST, _ITERATIONS, _SETTLED = 5, 30, 1e-9


class Cluster(NamedTuple):
    """The kets and bras of some close eigenvalues, as columns.

    The kets have a mean square of 1, and the mean of bra m times ket n is δ_mn.
    """

    kets: Array
    bras: Array


def _orthonormal(columns: Array) -> Array:
    """Return the columns made orthonormal, by Gram-Schmidt twice."""
    columns = columns.copy()
    for j in range(columns.shape[1]):
        for _ in range(2):
            columns[:, j] -= columns[:, :j] @ (columns[:, :j].conj().T @ columns[:, j])
            columns[:, j] /= np.linalg.norm(columns[:, j])
    return columns


def _spaces(matrix: sp.csc_matrix, shift: complex, count: int) -> list[Array]:
    """Return the right and the left invariant subspace of the `count` E nearest to `shift`."""
    shifted = (matrix - (shift if shift.imag else shift.real) * sp.eye(matrix.shape[0])).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError) as error:
        raise SolveError(f"the factorisation at E = {shift:.6g} failed ({error})") from error
    spaces = []
    for side in "NT":
        columns = np.random.default_rng(1604).standard_normal((matrix.shape[0], count))
        columns = columns.astype(shifted.dtype)
        for done in range(1, _ITERATIONS):
            before, columns = columns, _orthonormal(factors.solve(columns, side))
            moved = columns - before @ (before.conj().T @ columns)
            if done >= _AT_LEAST and np.linalg.norm(moved, axis=0).max() < _SETTLED:
                break
        spaces.append(columns)
    return spaces


def find_cluster(
    seo: LocalSeo,
    matrix: sp.csc_matrix,
    values: Array,
    multiplets: Sequence[Array],
    offset: float,
) -> Cluster:
    """Return the kets and bras of eigenvalues that lie close together, by inverse iteration.

    `matrix` is `seo.matrix()`. The shift lies `offset` below the mean of `values`, and `offset`
    must be small against the gap to all others. Raise SolveError if the factorisation fails.
    """
    right, left = _spaces(matrix, complex(values.mean()) - offset, len(values))
    left = dual_basis(left, left.conj().T @ right.conj())
    turn = invariant_bases(seo.matrix_elements(left, right), values, multiplets)
    return turned(Cluster(right, left), turn)


def turned(cluster: Cluster, turn: Array) -> Cluster:
    """Return the kets `kets @ turn`, with bras that are dual to them."""
    return Cluster(cluster.kets @ turn, dual_basis(cluster.bras, turn.conj()))
