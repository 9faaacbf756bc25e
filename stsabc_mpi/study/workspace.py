"""What a group keeps from one point for the next."""

from collections.abc import Hashable

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import Basis
from stsabc_mpi.forms.fourier.basis import Fourier
from stsabc_mpi.forms.groups import Block
from stsabc_mpi.forms.lattice import Lattice
from stsabc_mpi.model.settings import Point


class Workspace:
    """The bases of the present grid, and the last point's eigenvectors as starting vectors.

    These change how fast a point is solved, never its result: the completeness check starts from
    a random vector in every block. All methods are collective, and `destroy` must be called.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.guesses: dict[Hashable, Array] = {}
        # The lowest real part that each search found last, on any grid.
        self.promises: dict[Hashable, float] = {}
        self._grid = "", 0
        self._bases: dict[Block, Basis] = {}

    def basis(self, point: Point, block: Block) -> Basis:
        if (point.basis, point.size) != self._grid:
            self.destroy()
            self._grid = point.basis, point.size
        if block not in self._bases:
            kind = Fourier if point.basis == "fourier" else Lattice
            self._bases[block] = kind(self.comm, point.size, block)
        return self._bases[block]

    def destroy(self) -> None:
        self.guesses.clear()
        while self._bases:
            self._bases.popitem()[1].destroy()
        PETSc.garbage_cleanup(self.comm)
