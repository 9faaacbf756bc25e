"""What the lattice and the Fourier basis each supply."""

from collections.abc import Callable, Iterator
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.groups import Block
from stsabc_mpi.model.settings import Point

Recurrence = Callable[[Array, Array], Array]


class Basis(Protocol):
    """The forms of one symmetry block. All methods are collective; `destroy` must be called."""

    comm: MPI.Intracomm
    block: Block
    degrees: range  # those that it has forms of
    samples: int  # along each axis, in `planes`
    staggered: bool

    def sizes(self, degree: int) -> tuple[int, int]:
        """The local and the global number of unknowns."""

    def d(self, degree: int) -> PETSc.Mat:
        """From `degree` to the next. The basis keeps it."""

    def dbar(self, point: Point, degree: int) -> PETSc.Mat:
        """From `degree` to the one below. The caller destroys it."""

    def bounds(self, point: Point, degree: int) -> Bounds: ...

    def recurrence(self, point: Point, degree: int, *, transposed: bool) -> Recurrence | None:
        """`matrices.recur` for real vectors without a matrix, where that can be had."""

    def harmonic_forms(self, degree: int) -> Columns:
        """The constant forms that lie in this block, orthonormal."""

    def zero_mode_residuals(self, degree: int) -> Array:
        """For each constant form, how far it is from a zero mode of H modulo exact forms."""

    def divergence(self, point: Point) -> float:
        """The size of H on the uniform density."""

    def exact_forms(self, degree: int) -> "Basis":
        """A basis of only the sector below `degree` if there is one, and else this basis."""

    def planes(self, degree: int, form: Array, copy: int) -> Iterator[Array]:
        """On rank 0, a real form as [component, y, x] for each z. `copy` counts in the names."""

    def grid_scale_weight(self, degree: int, columns: Columns) -> float:
        """How much of the columns' squared norm lies near the shortest wavelength."""

    def destroy(self) -> None: ...
