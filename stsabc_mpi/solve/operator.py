"""All that a solver knows of its operator."""

from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import Leaps
from stsabc_mpi.forms.bounds import Bounds


class Operator(Protocol):
    """A real, square, distributed matrix H. All methods are collective."""

    comm: MPI.Intracomm
    sizes: tuple[int, int]  # local and global
    bounds: Bounds
    coupled_axes: int  # the dimension of its graph, which decides how to order it for LU
    # Whether H is the real form of a complex matrix, and so has its conjugate spectrum too.
    is_complex: bool

    @property
    def has_single_precision(self) -> bool:
        """Whether `apply_recurrence` can heed `single`."""

    @property
    def can_leap(self) -> bool: ...

    def matrix(self) -> PETSc.Mat:
        """H, assembled."""

    def apply(self, columns: Columns) -> Columns:
        """H times the columns, in double precision."""

    def times_i(self, columns: Columns) -> Columns:
        """Only if `is_complex`. It commutes with H."""

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool = False) -> Array:
        """The last x of x[k+1] = a H x[k] + b x[k] + c x[k-1], with (a, b, c) = steps[k]."""

    def leap(self, start: Array, leaps: Leaps, *, single: bool = False) -> Array:
        """Only if `can_leap`."""
