"""Finds again, on a finer grid, the eigenvalues that a coarser one has shown to be the lowest.

Where LU is cheap, a shift next to a known eigenvalue needs a few solves, while the completeness
check needs thousands of products.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.matrices import from_rows
from stsabc_mpi.matching import match
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.krylov import Goal
from stsabc_mpi.solve.linalg.multiplets import multiplets_of
from stsabc_mpi.solve.shift_invert import factorise
from stsabc_mpi.solve.subspace import Subspace
from stsabc_mpi.tuning import Tuning

# In units of the spread: eigenvalues this close share a shift, which keeps this far from them.
_CLUSTER, _CLEARANCE = 0.05, 1e-3
_RUNS = 4


@dataclass(frozen=True)
class Enclosure:
    """Up to the real part `complete_to`, H has only these eigenvalues, each within its radius."""

    values: Array
    radii: Array
    complete_to: float


def not_found(values: Array, radii: Array, found: Array) -> Array:
    """Those left without a partner within their radius, one to one."""
    partners = match(values, found, np.abs(values[:, None] - found) <= radii[:, None])
    return np.asarray(values[partners < 0])


def count_missing(values: Array, radii: Array, found: Array) -> int:
    return len(not_found(values, radii, found))


def with_frequency(matrix: PETSc.Mat, frequency: float) -> PETSc.Mat:
    """The real form of H - i frequency, with the real and imaginary parts interleaved."""
    first, last = matrix.getOwnershipRange()
    starts, columns, values = matrix.getValuesCSR()
    shape = last - first, matrix.getSize()[1]
    rows = scipy.sparse.kron(
        scipy.sparse.csr_matrix((values, columns, starts), shape), scipy.sparse.eye(2)
    )
    turn = scipy.sparse.kron(
        scipy.sparse.eye(*shape, first), scipy.sparse.csr_matrix([[0, 1], [-1, 0]])
    )
    rows = (rows + frequency * turn).tocsr()
    return from_rows(matrix.getComm(), rows, (rows.shape[0], rows.shape[1]))


def _find_cluster(
    subspace: Subspace,
    values: Array,
    radii: Array,
    tolerance: float,
    heartbeat: Heartbeat,
    tuning: Tuning,
) -> None:
    """`values` lie in the upper half-plane."""
    operator = subspace.operator
    generator = np.random.default_rng(operator.comm.rank)
    is_real = values.imag.min() <= _CLUSTER * operator.bounds.spread
    shift = values.real.min() - _CLEARANCE * operator.bounds.spread
    heartbeat.raise_if_stopped(f"following the eigenvalues near {values.mean():.4g}")
    with CollectiveCleanup() as stack:
        matrix = operator.matrix()
        if not is_real:
            matrix = with_frequency(matrix, values.imag.mean())
            stack.callback(matrix.destroy)
        inverse = factorise(operator, shift, tuning, matrix=matrix, nearest=True)
        stack.callback(inverse.destroy)
        known: Columns = subspace.basis if is_real else np.zeros((2 * operator.sizes[0], 0))
        wanted = len(values) + np.count_nonzero(values.imag)
        for run in range(_RUNS):
            goal = Goal(wanted + 2 * run, 2 * wanted + 4 + 10 * run, tolerance)
            found = inverse.vectors(known, generator.standard_normal(len(known)), goal, heartbeat)
            if is_real:
                subspace.extend(found)
                known = subspace.basis
            else:
                known = np.hstack([known, found])
                subspace.extend(np.hstack([found[::2], found[1::2]]))
            if not count_missing(values, radii, subspace.values):
                return


def follow_by_shifts(
    subspace: Subspace, enclosure: Enclosure, tolerance: float, heartbeat: Heartbeat, tuning: Tuning
) -> None:
    """Adds the enclosure's eigenvalues to the subspace, as far as they are found. Collective."""
    upper = enclosure.values.imag >= 0
    values, radii = enclosure.values[upper], enclosure.radii[upper]
    for members in multiplets_of(values, _CLUSTER * subspace.operator.bounds.spread):
        if count_missing(values[members], radii[members], subspace.values):
            _find_cluster(subspace, values[members], radii[members], tolerance, heartbeat, tuning)
