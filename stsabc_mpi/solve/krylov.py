"""One run of SLEPc's Krylov-Schur, with the subspace that is already known deflated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import StopRequested
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.options import plain_errors, reading_options, reason_of
from stsabc_mpi.solve.operator import Operator, shell_matrix

# These are PETSc's codes for LAPACK giving up on a tight cluster, and for an inner solve that
# failed. All ranks meet them together, and another run from another vector may do better.
_BREAKDOWNS = (76, 82, 91)


class KrylovGoal(NamedTuple):
    """SLEPc's nev, ncv, tol and max_it for one run, in this order."""

    wanted: int
    dimension: int
    tolerance: float
    restarts: int = 1


def create_solver(matrix: PETSc.Mat, *, prefix: str = "") -> SLEPc.EPS:
    """Return a non-Hermitian Krylov-Schur solver whose options start with `prefix`. Collective."""
    eps = SLEPc.EPS().create(matrix.getComm())
    if prefix:
        eps.setOptionsPrefix(prefix)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
    return eps


def transformed_solver(
    stack: CollectiveCleanup, operator: Operator, apply: Callable[[Array], Array], prefix: str
) -> SLEPc.EPS:
    """Return a solver for the eigenvalues of largest modulus of the linear map `apply`.

    The `stack` destroys the solver. Collective.
    """
    matrix = stack.owning(shell_matrix(operator, apply))
    eps = stack.owning(create_solver(matrix, prefix=prefix))
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    return eps


def overflows(operator: Operator, image: Array) -> bool:
    """Return True if the vector `image` is too large for SLEPc to take its norm. Collective."""
    return bool(operator.comm.allreduce(int(not np.abs(image).max(initial=0) < 1e100)))


def leading_columns(eps: SLEPc.EPS, count: int) -> Columns:
    """Return a copy of the solver's first `count` vectors, of shape (local unknowns, count).

    They are Schur vectors or eigenvectors, whichever it holds. Both span the same space.
    """
    basis = eps.getBV()
    found = np.empty((basis.getSizes()[0][0], count), dtype=PETSc.ScalarType, order="F")
    for j in range(count):
        column = basis.getColumn(j)
        found[:, j] = column.array_r
        basis.restoreColumn(j, column)
    basis.destroy()  # only this reference to it
    return found


def converge(
    eps: SLEPc.EPS,
    known: Columns,
    start: Array,
    goal: KrylovGoal,
    heartbeat: Heartbeat,
    is_abandoned: Callable[[], bool] = lambda: False,
    on_stop: Callable[[Columns], None] = lambda _: None,
) -> Columns:
    """Run the solver from `start` with `known` deflated, and return the converged vectors.

    They are fewer than wanted if it stalls. Once `is_abandoned()` is true, the run ends at its next
    restart and returns none. On a stop request, `on_stop` gets the converged vectors, and then
    StopRequested is raised. Collective.
    """
    wanted, dimension, tolerance, restarts = goal
    matrix = eps.getOperators()[0]
    (local_size, size), comm = matrix.getSizes()[0], matrix.getComm()
    matrix.destroy()  # only this reference to it
    dimension = min(dimension, size - known.shape[1] - 1)
    # Unless told to decide it again, newer SLEPc keeps the last run's projected dimension.
    eps.setDimensions(max(1, min(wanted, dimension // 2)), dimension, PETSc.DECIDE)
    eps.setTolerances(tolerance, restarts)

    def stopping(_: SLEPc.EPS, restart: int, limit: int, converged: int, asked: int) -> int:
        reasons = SLEPc.EPS.ConvergedReason
        stop = heartbeat.should_stop(f"restart {restart}, {converged} of {asked} converged")
        if is_abandoned():
            return int(reasons.DIVERGED_BREAKDOWN)
        if converged >= asked:
            return int(reasons.CONVERGED_TOL)
        return int(reasons.DIVERGED_ITS) if stop or restart >= limit else 0

    with CollectiveCleanup() as stack:

        def as_vec(column: Array) -> PETSc.Vec:
            vec = stack.owning(PETSc.Vec().createMPI((local_size, size), comm=comm))
            vec.array_w[:] = column
            return vec

        with reading_options():
            eps.setFromOptions()
            eps.setStoppingTest(stopping)
            eps.setInitialSpace([as_vec(start)])
            if known.shape[1]:
                eps.setDeflationSpace([as_vec(column) for column in known.T])
            eps.setUp()
    del start  # which frees it, unless the caller keeps it
    try:
        with plain_errors():
            eps.solve()
        converged = 0 if is_abandoned() else eps.getConverged()
    except PETSc.Error as error:
        if error.ierr not in _BREAKDOWNS:
            raise
        log.note(f"fallback: a run of Krylov-Schur is dropped, after: {reason_of(error)}")
        converged = 0
    if heartbeat.should_stop("projecting"):
        on_stop(leading_columns(eps, min(converged, wanted + 1)))
        raise StopRequested
    found, basis = leading_columns(eps, converged), eps.getBV()
    # SLEPc enlarges its arrays only if the next run's ncv does not fit this basis, which has grown
    # by the deflation space. Where the two happen to agree, it would write past their end.
    if not basis.getNumConstraints():
        basis.resize(1, copy=False)
    basis.destroy()
    return found
