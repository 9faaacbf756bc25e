"""What a group of ranks keeps from one solve for the next."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.point import Point


@dataclass(frozen=True)
class Eigenvectors:
    """What a search has left, with the lowest states first."""

    point: Point
    forms: BlockForms
    columns: Columns
    needed: int = 0  # how many of them the list needed

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])


@dataclass
class _Grid:
    forms: dict[Block, BlockForms] = field(default_factory=dict)
    eigenvectors: dict[Hashable, Eigenvectors] = field(default_factory=dict)


# A point's own grid, and those that start it and that its error estimate compares with.
_MAX_GRIDS = 5
# Past this factor in Rm, as from the end of a scan's row to the next, old vectors only mislead.
_LIKE = 2.5


class GridCache:
    """The forms of the last few grids, and their last eigenvectors as starting vectors.

    These change how fast a point is solved, never its spectra: the completeness check starts from
    a random vector in every block. All methods are collective, and `destroy` must be called.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        # The lowest real part that each search found last, on any grid.
        self.previous_lowest: dict[Hashable, float] = {}
        self._grids: dict[Hashable, _Grid] = {}  # the one used last comes last

    def forms(self, point: Point, block: Block) -> BlockForms:
        forms = self._grid(point).forms
        if block not in forms:
            forms[block] = basis_of(point).forms(point, block, self.comm)
        return forms[block]

    def leave(self, key: Hashable, found: Eigenvectors) -> None:
        self._grid(found.point).eigenvectors[key] = found

    def left_on_grid(self, key: Hashable, point: Point) -> Eigenvectors | None:
        """By any point with this grid and a like Rm."""
        found = self._grid(point).eigenvectors.get(key)
        return found if found and 1 / _LIKE < found.point.Rm / point.Rm < _LIKE else None

    def left_on_coarser_grid(self, key: Hashable, point: Point) -> Eigenvectors | None:
        """By this very model, on the finest grid that has any."""
        coarser = [
            found
            for grid in self._grids.values()
            if (found := grid.eigenvectors.get(key))
            and found.point.size < point.size
            and found.point.resized(point.size) == point
        ]
        return max(coarser, key=lambda found: found.point.size, default=None)

    def destroy(self) -> None:
        self._keep_only(0)

    def _grid(self, point: Point) -> _Grid:
        key = point.basis, point.cell, point.size
        if key not in self._grids:
            self._keep_only(_MAX_GRIDS - 1)
        self._grids[key] = self._grids.pop(key, _Grid())
        return self._grids[key]

    def _keep_only(self, count: int) -> None:
        while len(self._grids) > count:
            for forms in self._grids.pop(next(iter(self._grids))).forms.values():
                forms.destroy()
        PETSc.garbage_cleanup(self.comm)
