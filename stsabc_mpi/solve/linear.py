"""Linear solves of H x = b for a b in the range of H, and of (1 - U) x = T b over a period."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.libraries import lu_packages
from stsabc_mpi.parallel.options import default_options, reading_options
from stsabc_mpi.solve.filter.chebyshev import Polynomial
from stsabc_mpi.solve.filter.steady import SteadyEigenproblem
from stsabc_mpi.solve.floquet.eigenproblem import repeats_for
from stsabc_mpi.solve.linalg.columns import inner, project_out, squared_norm
from stsabc_mpi.solve.operator import (
    Operator,
    PeriodicOperator,
    has_cheap_lu,
    shell_matrix,
    solve_with,
)
from stsabc_mpi.solve.preconditioned import solve_preconditioned
from stsabc_mpi.solve.subspace import rounding_floor

_PREFIX = "linear_"
# A cycle of GMRES has at most this many iterations, and a solve at most this many cycles.
_ITERATIONS, _CYCLES = 40, 50
# H may be singular, so it is shifted by this before it is factorised. The unit is the rate.
_SHIFT = 1e-7
# A cycle ends at this fraction of its first residual, before rounding can mislead it.
_REDUCTION = 1e-8
# The polynomial preconditioner has at most this degree. Its ellipse is widened up to so many times.
_MAX_DEGREE, _WIDENINGS = 2000, 3
# A full matrix of up to this many unknowns is factorised at once.
_CHEAP_AND_FULL = 600
# A projection leaves the first fraction of what lies outside a null space, within so many conjugate
# gradients. It does nothing below the last fraction of a vector.
_LEAK_LEFT, _MOST_GRADIENTS, _LEAST_LEAK = 1e-3, 200, 1e-13


def _positive_solver(stack: CollectiveCleanup, factor: PETSc.Mat) -> PETSc.KSP:
    """Return conjugate gradients for A Aᵀ, where A is `factor`. They belong to the stack."""
    transposed = factor.transpose(PETSc.Mat())
    ksp = stack.owning(PETSc.KSP().create(factor.getComm()))
    ksp.setOperators(stack.owning(factor.matMult(transposed)))
    transposed.destroy()
    ksp.setType("cg")
    ksp.getPC().setType("jacobi")
    return ksp


def solve_positive(factor: PETSc.Mat, right: Columns) -> Columns:
    """Return the x with A Aᵀ x = b, by conjugate gradients. Collective.

    A is `factor`, and b is the single column of `right`, which must lie in the range of A.
    """
    with CollectiveCleanup() as stack:
        ksp = _positive_solver(stack, factor)
        ksp.setTolerances(rtol=1e-13, atol=1e-15, max_it=100_000)
        x = solve_with(ksp, right[:, 0])
        if ksp.getConvergedReason() < 0:
            raise SolveError("conjugate gradients have not found a vector potential")
        return x[:, None]


class NullSpaceProjection(CollectiveCleanup):
    """Takes vectors most of the way to the null space of a matrix A. All calls are collective."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        super().__init__()
        self._matrix, self._ksp = matrix, _positive_solver(self, matrix)
        self._comm, self._norm = matrix.getComm().tompi4py(), matrix.norm(PETSc.NormType.INFINITY)

    def apply(self, vector: Array) -> Array:
        """Return a vector x whose A x is a small part of the given one's, or else rounding."""
        image = multiply(self._matrix, vector.real[:, None])[:, 0]
        size, whole = (np.sqrt(squared_norm(self._comm, each)) for each in (image, vector))
        # A x must be far above its own rounding, which is outside the range of A.
        if not size > (least := _LEAST_LEAK * self._norm * whole):
            return vector
        self._ksp.setTolerances(rtol=max(_LEAK_LEFT, least / size / 30), max_it=_MOST_GRADIENTS)
        correction = solve_with(self._ksp, image / size)[:, None]
        return np.asarray(vector - size * multiply(self._matrix, correction, transposed=True)[:, 0])


def polynomial_at_zero(operator: Operator, widenings: int) -> Polynomial:
    """Return the filter's polynomial for the level 0, with its ellipse widened so many times."""
    problem = SteadyEigenproblem(operator)
    for _ in range(widenings):
        problem.widen()
    return problem.polynomial(0, np.zeros(0))


class LinearSolver(CollectiveCleanup):
    """A solver of H x = b for a singular H. Use it in a `with` block. All calls are collective.

    `left_null` is an orthonormal basis of the null space of Hᵀ, which is projected out of b. The
    solution may have any part in the null space of H. A solve ends at rounding, or once max(|x|, 1)
    times the residual's norm is within `slack`. Unless it `is_polynomial`, it can also solve with
    H + `shift`.
    """

    def __init__(
        self,
        operator: Operator,
        left_null: Columns,
        heartbeat: Heartbeat,
        slack: float = 0,
        shift: float = 0,
    ) -> None:
        super().__init__()
        self._slack, self._shift = slack, shift
        self._operator = operator
        self._left_null = left_null
        self._heartbeat = heartbeat
        self._ksp: PETSc.KSP | None = None
        self._widenings = 0
        self._by_lu = has_cheap_lu(operator) and bool(lu_packages()) and operator.can_factorise
        # Full LU factors are costly, and so are left for when the diffusion has not served.
        is_costly = operator.bounds.is_full and operator.sizes[1] > _CHEAP_AND_FULL
        self._by_diffusion = (is_costly or not self._by_lu) and operator.has_preconditioner
        if self._by_lu and operator.bounds.graded:
            operator.bounds = operator.bounds.after_solves()

    @property
    def is_polynomial(self) -> bool:
        """True if the preconditioner is a polynomial in H, for which each solve is long."""
        return not (self._by_lu or self._by_diffusion)

    def null_vector(self) -> Columns:
        """Return the x with H x = 0 whose product with the one column of `left_null` is 1."""
        start = self._left_null
        x = start - self.solve(self._operator.apply(start))
        return np.asarray(x / inner(self._operator.comm, start, x)[0, 0])

    def solve(self, right_sides: Columns) -> Columns:
        """Return a solution for each column, or raise SolveError if a solve stalls. Collective."""
        return np.column_stack([self._refined(self._in_range(b)) for b in right_sides.T])

    def _in_range(self, vector: Array) -> Array:
        return project_out(self._operator.comm, self._left_null, vector.real[:, None])[:, 0]

    def _norm(self, vector: Array) -> float:
        return float(np.sqrt(squared_norm(self._operator.comm, vector)))

    def _product(self, vector: Array) -> Array:
        return self._in_range(
            self._operator.apply_recurrence(vector, np.array([[1.0, self._shift, 0]]))
        )

    def _refined(self, b: Array) -> Array:
        """Return the solution for one right side, by iterative refinement."""
        x, residual, size = np.zeros_like(b), b, self._norm(b)
        for _ in range(_CYCLES):
            if size <= (goal := self._goal(x, 1e-2)):
                return x
            tried = x + self._cycle(residual, max(_REDUCTION * size, goal / 2))
            before, left = size, b - self._product(tried)
            # A huge solution may be right to rounding, although its residual has not fallen.
            if (reached := self._norm(left)) < before or not self.is_polynomial:
                x, residual, size = tried, left, reached
            if not size < 0.9 * before and (size <= self._goal(x, 1) or not self._widen()):
                break
        if not size <= self._goal(x, 1):
            raise SolveError(f"a linear solve stalled at {size / self._norm(b):.1e} of its start")
        return x

    def _widen(self) -> bool:
        """Give the polynomial a larger ellipse, or return False if that cannot help."""
        if not (self.is_polynomial and self._widenings < _WIDENINGS):
            return False
        log.note("fallback: a larger ellipse, since a linear solve has stalled")
        self._ksp, self._widenings = None, self._widenings + 1
        return True

    def _goal(self, x: Array, of_rounding: float) -> float:
        """Return the residual that suffices for x: `of_rounding` times rounding, or the slack."""
        size = self._norm(x)
        return max(of_rounding * rounding_floor(self._operator) * size, self._slack / max(size, 1))

    def _cycle(self, b: Array, goal: float) -> Array:
        """Return a correction that aims to bring the residual b down to the norm `goal`."""

        def product(column: Columns) -> Columns:
            return self._product(column[:, 0])

        if self._by_diffusion:
            size, operator = self._norm(b), self._operator
            x = solve_preconditioned(operator, product, b[:, None], goal / size, self._heartbeat)
            if self._norm(b - product(x)) < size / 2:
                return x[:, 0]
            log.note("fallback: another preconditioner, since that of diffusion has stalled")
            self._by_diffusion = False
        return self._gmres_cycle(b, goal)

    def _gmres_cycle(self, b: Array, goal: float) -> Array:
        def test(ksp: PETSc.KSP, done: int, norm: float) -> int:
            stop = self._heartbeat.should_stop(f"solving, residual {norm:.1e}")
            ends = stop or not norm > goal or done >= _ITERATIONS
            return int(ksp.ConvergedReason.CONVERGED_ITS) if ends else 0

        ksp = self._ksp = self._ksp or self._create()
        ksp.setConvergenceTest(test)
        x = solve_with(ksp, b)
        self._heartbeat.raise_if_stopped("solving")
        return x

    def _preconditioner(self) -> tuple[PETSc.Mat, dict[str, object]]:
        """Return the preconditioner's matrix, and PETSc's options for it."""
        operator = self._operator
        if self._by_lu:
            neighbour = operator.matrix().copy()
            neighbour.shift(self._shift or _SHIFT * operator.bounds.rate)
            options = {"pc_factor_mat_solver_type": lu_packages()[0], "mat_mumps_icntl_14": 300}
            return neighbour, {"pc_type": "lu", **options}
        polynomial = polynomial_at_zero(operator, self._widenings)
        steps = replace(polynomial, degree=min(polynomial.degree, _MAX_DEGREE)).quotient_steps()
        matrix = shell_matrix(operator, lambda vector: operator.apply_recurrence(vector, steps))
        return matrix, {"pc_type": "mat"}

    def _create(self) -> PETSc.KSP:
        preconditioner, options = self._preconditioner()
        options = {"ksp_type": "fgmres", "ksp_gmres_restart": _ITERATIONS + 1, **options}
        matrix = self.owning(shell_matrix(self._operator, self._product))
        self.callback(preconditioner.destroy)
        ksp = self.owning(PETSc.KSP().create(self._operator.comm))
        ksp.setOptionsPrefix(_PREFIX)
        ksp.setOperators(matrix, preconditioner)
        with reading_options(), default_options({_PREFIX + k: v for k, v in options.items()}):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp


class PeriodicSolver(LinearSolver):
    """A `LinearSolver` with (1 - U) / T in place of H, for the map U over a period T."""

    _operator: PeriodicOperator

    def _widen(self) -> bool:
        return False

    def _advanced(self, vector: Array) -> Array:
        return self._operator.advance(vector.real[:, None], 0, len(self._operator.steps))[:, 0]

    def _product(self, vector: Array) -> Array:
        return self._in_range(vector - self._advanced(vector)) / self._operator.steps.period

    def _preconditioner(self) -> tuple[PETSc.Mat, dict[str, object]]:
        """Return 1 + U + ... + Uⁿ⁻¹, which makes a short period as good as n of them."""

        def series(vector: Array) -> Array:
            total = vector.real
            for _ in range(repeats_for(self._operator, self._operator.bounds.spread) - 1):
                total = vector.real + self._advanced(total)
            return total

        return shell_matrix(self._operator, series), {"pc_type": "mat"}
