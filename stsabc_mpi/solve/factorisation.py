"""LU factors of H - σ for a real shift σ, held by a SLEPc solver that iterates their inverse."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.matrices import from_rows
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.libraries import lu_packages
from stsabc_mpi.parallel.options import default_options, forced_options, reading_options, reason_of
from stsabc_mpi.solve.krylov import KrylovGoal, converge, create_solver
from stsabc_mpi.solve.operator import Operator, has_cheap_lu
from stsabc_mpi.tuning import LuTuning, Tuning

# These are PETSc's codes for a zero pivot and for an error in a package. All ranks get them
# together.
_FACTORISATION_ERRORS = (71, 76)
# These are MUMPS's orderings, ICNTL(7). Left to itself it takes AMF for small matrices, which can
# corrupt the heap.
_QAMD, _PORD = 6, 4
_WORKSPACE_OPTION = "st_mat_mumps_icntl_14"


def left_bound(operator: Operator) -> float:
    """Return a lower bound on all Re E, which is Gershgorin's for (H + Hᵀ)/2. Collective."""
    doubled = operator.matrix().transpose(PETSc.Mat())
    doubled.axpy(1.0, operator.matrix(), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    first, last = doubled.getOwnershipRange()
    starts, columns, values = doubled.getValuesCSR()
    doubled.destroy()
    rows = np.repeat(np.arange(last - first), np.diff(starts))
    edges = np.bincount(rows, np.where(columns == first + rows, values.real, -np.abs(values)))
    return float(operator.comm.allreduce(edges.min(initial=np.inf) / 2, op=MPI.MIN))


def with_frequency(matrix: PETSc.Mat, frequency: float) -> PETSc.Mat:
    """Return the real form of H - i `frequency`, with real and imaginary parts interleaved.

    It has twice the size of H, and the caller destroys it. Collective.
    """
    first, last = matrix.getOwnershipRange()
    starts, columns, values = matrix.getValuesCSR()
    shape = last - first, matrix.getSize()[1]
    local = scipy.sparse.csr_matrix((values, columns, starts), shape)
    minus_i = scipy.sparse.csr_matrix([[0, 1], [-1, 0]])
    turn = scipy.sparse.kron(scipy.sparse.eye(*shape, first), minus_i)
    rows = (scipy.sparse.kron(local, scipy.sparse.eye(2)) + frequency * turn).tocsr()
    return from_rows(matrix.getComm(), rows, rows.shape)


def _inner_solver_options(
    operator: Operator, matrix: PETSc.Mat, tuning: LuTuning
) -> dict[str, object]:
    packages = lu_packages()
    chosen = PETSc.Options().getString("st_pc_type", "lu" if packages else "bjacobi")
    if chosen != "lu":
        return {
            "st_ksp_type": "gmres",
            "st_pc_type": chosen,
            "st_ksp_rtol": 1e-14,
            "st_ksp_gmres_restart": 60,
            "st_ksp_max_it": 2000,
        }
    is_serial = operator.comm.size == 1 and has_cheap_lu(operator)
    is_small = is_serial and matrix.getInfo()["nz_used"] <= tuning.klu_up_to
    if is_small and PETSc.Sys.hasExternalPackage("suitesparse"):
        packages = ["klu"]
    if matrix.getType() == PETSc.Mat.Type.SEQDENSE:
        packages = ["petsc"]  # which calls LAPACK
    is_large = not has_cheap_lu(operator) and operator.sizes[1] >= tuning.pord_from
    return {
        "st_ksp_type": "preonly",
        "st_pc_type": "lu",
        "st_pc_factor_mat_solver_type": packages[0] if packages else "petsc",
        "st_mat_mumps_icntl_7": _PORD if is_large else _QAMD,
    }


def factorise(
    operator: Operator,
    shift: float,
    tuning: Tuning,
    *,
    matrix: PETSc.Mat | None = None,
    nearest: bool = False,
) -> "ShiftInvert":
    """Factorise H - `shift`, or `matrix` - `shift`, and return its solver. Collective.

    The solver seeks the eigenvalues closest to the shift in real part, or with `nearest` in the
    complex plane. SolveError is raised if the factorisation fails.
    """
    matrix = matrix or operator.matrix()
    if operator.comm.size == 1 and operator.bounds.is_full:
        with CollectiveCleanup() as stack:
            dense = stack.owning(matrix.convert(PETSc.Mat.Type.SEQDENSE, PETSc.Mat()))
            return _factorised(operator, dense, shift, tuning, nearest)
    return _factorised(operator, matrix, shift, tuning, nearest)


def _factorised(
    operator: Operator, matrix: PETSc.Mat, shift: float, tuning: Tuning, nearest: bool
) -> "ShiftInvert":
    defaults, which = _inner_solver_options(operator, matrix, tuning.lu), SLEPc.EPS.Which
    lu, extras = tuning.lu, tuning.fallback.mumps_workspace
    restarts = lu.restarts_below_3d if has_cheap_lu(operator) else lu.restarts_in_3d
    with reading_options():
        first = PETSc.Options().getInt(_WORKSPACE_OPTION, extras[0])
    for extra in (first, *(more for more in extras if more > first)):
        eps = create_solver(matrix)
        eps.setTarget(shift)
        eps.setWhichEigenpairs(which.TARGET_MAGNITUDE if nearest else which.TARGET_REAL)
        eps.getST().setType(SLEPc.ST.Type.SINVERT)
        step = log.step("factorisation", f"{operator.sizes[1]} unknowns, at {shift:.4g}")
        workspace = forced_options({_WORKSPACE_OPTION: extra})
        try:
            with step, reading_options(), default_options(defaults), workspace:
                eps.setFromOptions()
                eps.setUp()
            return ShiftInvert(eps, restarts)
        except PETSc.Error as error:
            if error.ierr not in _FACTORISATION_ERRORS:
                raise
            eps.destroy()
            reason = reason_of(error)
    raise SolveError(f"the LU factorisation failed ({reason}). Try solver.method: filter")


@dataclass(frozen=True)
class ShiftInvert:
    """A solver that keeps its LU factors between runs.

    All calls are collective, and `destroy` must be called.
    """

    _eps: SLEPc.EPS
    _restarts: int

    def vectors(
        self, known: Columns, start: Array, goal: KrylovGoal, heartbeat: Heartbeat
    ) -> Columns:
        """Run Krylov-Schur from `start` with `known` deflated, and return the converged vectors.

        Collective.
        """
        inner, goal = self._eps.getST().getKSP(), goal._replace(restarts=self._restarts)
        # An error from within its iteration would leave SLEPc unable to clean up.
        with default_options({"st_ksp_error_if_not_converged": "false"}):
            return converge(
                self._eps, known, start, goal, heartbeat, lambda: inner.getConvergedReason() < 0
            )

    def solve(self, columns: Columns) -> Columns:
        """Return (H - σ)⁻¹ times the real columns. Collective."""
        transformation, solved = self._eps.getST(), np.empty(columns.shape)
        x = PETSc.Vec().createMPI((len(columns), None), comm=self._eps.getComm())
        y = x.duplicate()
        for j, column in enumerate(columns.T):
            x.array_w[:] = column
            with default_options({"st_ksp_error_if_not_converged": "false"}):
                transformation.apply(x, y)
            solved[:, j] = y.array_r.real
        x.destroy()
        y.destroy()
        return solved

    def destroy(self) -> None:
        self._eps.destroy()
