"""All that a solver knows of its operator."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import Leapfrog, Product
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.time_steps import TimeSteps
from stsabc_mpi.parallel.collective import CollectiveCleanup


class Operator(Protocol):
    """A real, square, distributed matrix H. All methods are collective."""

    comm: MPI.Intracomm
    sizes: tuple[int, int]  # These are the local and the global number of unknowns.
    bounds: Bounds
    coupled_axes: int  # This dimension of the matrix's graph decides the cost of LU.
    # This is True if H is the real form of a complex matrix, and so has the conjugate spectrum too.
    is_complex: bool

    @property
    def product(self) -> Product:
        """The kernel or the matrix that applies H within recurrences."""

    @property
    def can_factorise(self) -> bool:
        """True if the assembled matrix has few enough entries for LU."""

    @property
    def has_preconditioner(self) -> bool:
        """True if H does not depend on time, and is applied by FFTs or by quadrature.

        Its products are then costly, and solves are preconditioned by the diffusion.
        """

    @property
    def diffusion(self) -> Array | None:
        """The preconditioner's diagonal Θq², of shape (local unknowns,).

        It is None unless `has_preconditioner`.
        """

    def matrix(self) -> PETSc.Mat:
        """Return H as an assembled matrix, which the operator owns."""

    def apply(self, columns: Columns) -> Columns:
        """Return H times the columns, in double precision. Collective."""

    def times_i(self, columns: Columns) -> Columns:
        """Return i times the columns, for an operator that `is_complex`. This commutes with H."""

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool = False) -> Array:
        """Return a polynomial in H times a real or complex vector.

        Each row (a, b, c) of `steps` takes v to a H v + b v + c v_previous. Collective.
        """

    def leapfrog(self, start: Array, leapfrog: Leapfrog, *, single: bool = False) -> Array:
        """Return the vector after these leapfrog steps, which approximate exp(-t (H - level))."""


class PeriodicOperator(Operator, Protocol):
    """An H(t) with a period. It has no `matrix`, and is applied only by `advance`."""

    steps: TimeSteps

    def advance(self, columns: Columns, first: int, last: int, *, single: bool = False) -> Columns:
        """Return the real columns evolved by the time steps `first`, ..., `last` - 1.

        Collective.
        """

    def stepped(self, finer: float = 1, stops: Sequence[float] = ()) -> "PeriodicOperator":
        """Return this operator with `finer` times as many time steps in a period.

        Each of the times `stops` is the end of a step.
        """

    def decay_range(self, count: int) -> Array:
        """Return how much further the lowest `count` states decay than the very lowest one.

        This is an estimated logarithm after each number of steps, of shape (steps + 1,).
        """


def has_cheap_lu(operator: Operator) -> bool:
    """Return True if at most two axes are coupled, so that LU factors fill in little."""
    return operator.coupled_axes < 3


class _Context:
    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)


def shell_matrix(
    operator: Operator, function: Callable[[Array], Array], width: int = 1
) -> PETSc.Mat:
    """Return a PETSc shell matrix for a linear function of `width` vectors, flattened into one.

    Collective.
    """
    sizes = tuple(width * size for size in operator.sizes)
    matrix = PETSc.Mat().createPython((sizes, sizes), _Context(function), comm=operator.comm)
    matrix.setUp()
    return matrix


def solve_with(ksp: PETSc.KSP, right: Array) -> Array:
    """Run PETSc's linear solver on one right side, and return its last iterate. Collective."""
    with CollectiveCleanup() as stack:
        matrices = ksp.getOperators()
        solution, rhs = matrices[0].createVecs()
        for reference in (*matrices, solution, rhs):
            stack.callback(reference.destroy)
        rhs.array_w[:] = right
        ksp.solve(rhs, solution)
        return np.array(solution.array_r.real)
