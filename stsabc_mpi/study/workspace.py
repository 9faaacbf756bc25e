"""What a group keeps from one point for the next."""

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.lattice import Lattice
from stsabc_mpi.forms.symmetry import WHOLE, Block, find_blocks
from stsabc_mpi.model.settings import Point, Solver


class Workspace:
    """The bases of the present grid, and the last point's eigenvectors as starting vectors.

    These change how fast a point is solved, never its result: the completeness check starts from
    a random vector in every block. All methods are collective, and `destroy` must be called.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.guesses: dict[tuple[Block, int, bool], tuple[float, Array]] = {}
        self._size = 0
        self._bases: dict[Block, Lattice] = {}

    def bases(self, point: Point, solver: Solver) -> list[Lattice]:
        """One for each symmetry block that must be solved."""
        if point.size != self._size:
            self.destroy()
            self._size = point.size
        blocks = find_blocks(point.field, point.size, self.comm) if solver.symmetry else [WHOLE]
        for block in blocks:
            if block not in self._bases:
                self._bases[block] = Lattice(self.comm, point.size, block)
        return [self._bases[block] for block in blocks]

    def destroy(self) -> None:
        self.guesses.clear()
        while self._bases:
            self._bases.popitem()[1].destroy()
        PETSc.garbage_cleanup(self.comm)
