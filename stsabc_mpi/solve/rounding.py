"""How far rounding and the residuals have moved the eigenvalues of an invariant subspace.

To first order an eigenvalue is off by yᵀ r / yᵀ x, for the eigenvector x with the residual r and
the left eigenvector y. Where H is far from normal, that can be 1e15 times |r|. All is collective.
"""

import numpy as np
import scipy.linalg
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.matrices import from_rows, multiply
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.eigenproblem import Projection
from stsabc_mpi.solve.factorisation import factorise, with_frequency
from stsabc_mpi.solve.linalg.columns import combine, inner
from stsabc_mpi.solve.linalg.multiplets import multiplets_of, wanted_bases
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.tuning import Tuning

_EPSILON = float(np.finfo(float).eps)
# Inverse iteration shifts by the first distance from a cluster, and the second is the gap that
# separates two clusters. Both are in units of the spread.
_OFFSET, _CLUSTER = 1e-5, 1e-4
# This is the backward error of dense algebra, relative to `Bounds.norm`, which overstates |H|.
_BACKWARD_ERROR = _EPSILON / 2


def _clusters(operator: Operator, values: Array) -> list[Array]:
    return multiplets_of(values, _CLUSTER * operator.bounds.spread)


def _cluster_error(error: float, block: Array, values: Array, is_scalar: bool) -> float:
    """Return the error of a cluster's eigenvalues `values`, given the `error` of its block of H.

    Values that rounding cannot tell apart are listed as their mean. That is right if they are
    defective, as those of vector fields often are. For scalars it is an error.
    """
    if len(block) == 1:
        return max(error, abs(block[0, 0] - values[0]) * is_scalar)
    exact = np.linalg.eigvals(block) if is_scalar else values
    coupling = np.linalg.norm(block - np.trace(block) / len(block) * np.eye(len(block)), 2)
    gaps = np.abs(exact[:, None] - exact)
    gap = gaps[gaps > 1e3 * _EPSILON * coupling].min(initial=np.inf)
    merged = np.abs(exact[:, None] - values).min(axis=1).max()
    return float(max(error, min(error * coupling / gap, np.sqrt(error * coupling)), merged))


def from_projection(
    projection: Projection, values: Array, is_needed: Array, *, is_scalar: bool
) -> Array:
    """Return the rounding error of each eigenvalue of the projection T of H. Collective.

    It uses the left eigenvectors of T alone, so it is a lower bound unless T is all of H. `values`
    are all the eigenvalues of T, and a cluster with no member in the mask `is_needed` gets 0.
    `is_scalar` says that the forms are functions or densities.
    """
    operator, T = projection.operator, projection.T

    def estimate() -> Array:
        clusters = _clusters(operator, values)
        bases = wanted_bases(T, projection.i, values, clusters)
        residuals, images = np.linalg.norm(projection.R @ bases, axis=0), T @ bases
        # The rows of the inverse are the left vectors. A triangle has the same ones, up to a turn.
        triangle = scipy.linalg.qr(bases, mode="raw", check_finite=False)[1]
        np.fill_diagonal(triangle, np.where(triangle.diagonal(), triangle.diagonal(), _EPSILON))
        left = np.nan_to_num(scipy.linalg.get_lapack_funcs("trtri", [triangle])(triangle)[0])

        def moved(condition: Array | float, residual: Array) -> Array:
            # A residual moves an eigenvalue of a normal matrix only at second order.
            rounding = condition * _BACKWARD_ERROR * operator.bounds.norm
            return np.asarray(np.maximum(condition - 1, 0) * residual + rounding)

        # Each value is first taken to be simple, and then the clusters are treated as wholes.
        with np.errstate(over="ignore", invalid="ignore"):
            errors = moved(np.linalg.norm(left, axis=1), residuals)
        merged = np.abs((bases.conj() * images).sum(axis=0) - values) * is_scalar
        errors = np.where(is_needed, np.maximum(errors, merged), 0)
        for members in (m for m in clusters if len(m) > 1 and is_needed[m].any()):
            error = float(moved(float(np.linalg.norm(left[members], 2)), residuals[members].max()))
            block = bases[:, members].conj().T @ images[:, members]
            errors[members] = _cluster_error(error, block, values[members], is_scalar)
        return _saturated(operator, errors, values)

    return on_root(operator.comm, estimate)


def _saturated(operator: Operator, errors: Array, values: Array) -> Array:
    """Cap the errors at max(|E|, rate), since first order overstates a loss of all digits."""
    return np.asarray(np.fmin(errors, np.maximum(np.abs(values), operator.bounds.rate)))


def _orthonormal(comm: MPI.Intracomm, columns: Columns) -> Columns:
    """Orthonormalise a few complex columns that may be nearly parallel, by Gram-Schmidt twice."""
    columns = columns.copy()
    for j in range(columns.shape[1]):
        done, column = columns[:, :j], columns[:, j : j + 1]
        for _ in range(2):
            column -= done @ inner(comm, done.conj(), column)
            column /= np.sqrt(inner(comm, column.conj(), column).real) or 1
    return columns


def _left_vectors(operator: Operator, transposed: PETSc.Mat, right: Columns, E: complex) -> Columns:
    """Return a basis of the left eigenspace at E, by inverse iteration from `right`."""
    offset = _OFFSET * operator.bounds.spread
    is_real = abs(E.imag) < offset
    with CollectiveCleanup() as stack:
        matrix = transposed if is_real else stack.owning(with_frequency(transposed, E.imag))
        inverse = factorise(operator, E.real - offset, Tuning(), matrix=matrix, nearest=True)
        stack.callback(inverse.destroy)
        left = right.conj()
        for _ in range(2):
            if is_real:
                left = inverse.solve(left.real) + 1j * inverse.solve(left.imag)
            else:
                interleaved = np.stack([left.real, left.imag], axis=1).reshape(-1, left.shape[1])
                solved = inverse.solve(interleaved)
                left = solved[::2] + 1j * solved[1::2]
            left = _orthonormal(operator.comm, left)
    return left


def _term_sizes(operator: Operator, kets: Columns) -> Columns:
    """Return the size of the terms that add up to each entry of H times the kets."""
    starts, columns, entries = operator.matrix().getValuesCSR()
    if not operator.bounds.graded:
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return np.bincount(rows, np.abs(entries), len(starts) - 1)[:, None] * np.abs(kets)
    sizes = scipy.sparse.csr_matrix((np.abs(entries), columns, starts), operator.sizes)
    with CollectiveCleanup() as stack:
        return multiply(stack.owning(from_rows(operator.comm, sizes, operator.sizes)), np.abs(kets))


def by_inverse_iteration(
    projection: Projection, values: Array, is_scalar: bool, heartbeat: Heartbeat
) -> Array:
    """Return the rounding error of each of `values`, from the left eigenvectors of H itself.

    This takes one LU factorisation for each cluster of eigenvalues. `is_scalar` says that the forms
    are functions or densities. Collective.
    """
    operator, basis, T, i = projection.operator, projection.basis, projection.T, projection.i
    comm, clusters, errors = operator.comm, _clusters(operator, values), np.zeros(len(values))
    kets = combine(comm, basis, lambda: wanted_bases(T, i, values, clusters)) + 0j
    images = operator.apply(kets.real) + 1j * operator.apply(kets.imag)
    term_sizes = _term_sizes(operator, kets)
    with CollectiveCleanup() as stack:
        transposed = stack.owning(operator.matrix().transpose(PETSc.Mat()))
        for members in clusters:
            E, x = complex(values[members].mean()), kets[:, members]
            if not operator.is_complex and (values[members].imag < 0).all():
                continue  # its conjugate stands for it
            heartbeat.raise_if_stopped(f"measuring the rounding of {E:.4g}")
            y = _left_vectors(operator, transposed, x, E)
            y = y @ scipy.linalg.pinv(np.nan_to_num(inner(comm, x, y)), rtol=0)
            block = inner(comm, x.conj(), images[:, members])
            shift = np.linalg.norm(inner(comm, y, images[:, members] - x @ block))
            # The residual is itself rounded, entry by entry.
            noise = np.sqrt(inner(comm, np.abs(y) ** 2, term_sizes[:, members] ** 2).sum())
            error = shift + _EPSILON * noise
            errors[members] = _cluster_error(error, block, values[members], is_scalar)
    errors = _saturated(operator, errors, values)
    conjugates = np.abs(values.conj()[:, None] - values).argmin(axis=1)
    # Every rank must come to the same decisions.
    return comm.bcast(errors if operator.is_complex else np.maximum(errors, errors[conjugates]))
