"""The invariant subspace found so far."""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.solve.eigenproblem import Eigenproblem
from stsabc_mpi.solve.linalg import projected
from stsabc_mpi.solve.linalg.columns import orthonormalise, project_out
from stsabc_mpi.solve.operator import Operator

# A unit vector is not new if less than this is left of it after orthogonalisation.
_NEW_DIRECTION = 1e-4


def rounding_floor(operator: Operator) -> float:
    """Return the residual |Hx - Ex| that rounding alone may leave for a unit vector."""
    return float(200 * np.finfo(float).eps * operator.bounds.norm)


def applied_tolerance(operator: Operator, tolerance: float) -> float:
    """Convert a tolerance from units of the rate to those of H, and keep it above rounding."""
    return max(tolerance * operator.bounds.rate, 10 * rounding_floor(operator))


def _eigenvalues(T: Array) -> Array:
    return np.linalg.eigvals(T).astype(complex)


class Subspace:
    """A real orthonormal `basis` of an invariant subspace, and its eigenvalues `values`.

    It accepts only vectors whose residual is within `limit`, in the units of H.
    """

    def __init__(self, problem: Eigenproblem, limit: float) -> None:
        self._problem = problem
        self.operator = operator = problem.operator
        self.limit = max(limit, rounding_floor(operator))
        self.basis: Columns = np.zeros((operator.sizes[0], 0))
        self.values: Array = np.zeros(0, dtype=complex)

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    def extend(self, candidates: Columns, *, slack: float = 1) -> Array:
        """Add the invariant part of the candidates, and return its eigenvalues. Collective.

        Their residuals may be `slack` times the largest that the subspace otherwise accepts.
        """
        comm = self.operator.comm
        if np.iscomplexobj(candidates):
            candidates = np.hstack([candidates.real, candidates.imag])
        if self.operator.is_complex:
            candidates = np.hstack([candidates, self.operator.times_i(candidates)])
        if not candidates.shape[1]:
            return self.values[:0]
        for _ in range(2):  # one pass loses orthogonality where much cancels
            candidates = project_out(comm, self.basis, candidates)
            candidates = orthonormalise(comm, candidates, drop_below=_NEW_DIRECTION)
        T, R = self._problem.project(candidates, self.basis)

        def select() -> tuple[Array, Array]:
            directions = projected.invariant_part(T.real, R, slack * self.limit)
            return directions, _eigenvalues(directions.T @ T @ directions)

        directions, values = on_root(comm, select)
        if len(values):
            self.basis = np.hstack([self.basis, candidates @ directions])
        self.values = np.concatenate([self.values, values])
        return values

    def adopt(self, basis: Columns, *, is_trusted: bool = False) -> bool:
        """Replace the subspace by the span of these orthonormal columns, if that is invariant.

        Return whether it is. With `is_trusted`, it is taken to be. Collective.
        """
        comm = self.operator.comm
        T, R = self._problem.project(basis)
        # Its vectors passed one after another, each on H with those before projected out.
        residual = on_root(comm, lambda: float(np.linalg.norm(R, axis=0).max(initial=0)))
        if is_invariant := is_trusted or residual <= 1.01 * self.limit:
            self.basis = basis
            self.values = on_root(comm, lambda: _eigenvalues(T))
        return is_invariant

    def solve_densely(self, wanted: int, level: float) -> float:
        """Take the vectors of a dense solve, and return the Re E up to which it is complete.

        `wanted` and `level` are as in `Eigenproblem.solve_densely`. `values` is not updated.
        Collective.
        """
        self.basis, complete_to = self._problem.solve_densely(self.dimension, wanted, level)
        return complete_to
