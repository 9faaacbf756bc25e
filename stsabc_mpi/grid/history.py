"""What the searches of the last few grids have found, kept for finer grids and later points."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.teams import Teams, resplit

Key = tuple[Hashable, ...]


@dataclass(frozen=True)
class Findings:
    """What one search leaves to later ones. `columns` spans its eigenvectors, lowest first."""

    key: Key  # A search has the same key on all grids and points.
    point: Point
    columns: Columns
    lowest: float  # This is the lowest Re E that it has found.
    complete_to: float = -math.inf
    wasted_effort: float = 0  # It spent this before it turned dense, as `Chooser` defines it.

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])

    def shared_as(self, forms: BlockForms, degree: int) -> Columns:
        """Return the columns with the rows that these forms give this rank. Collective.

        Columns that have come from another team are shared evenly until then.
        """
        return resplit(forms.comm, self.columns, forms.sizes(degree)[0])


class Recollection(NamedTuple):
    """What a history knows of some searches: their findings, and the other entries by key."""

    findings: list[Findings]
    lowest: dict[Key, float]
    wasted: dict[Key, tuple[Hashable, float]]


@dataclass
class _KeptGrid:
    forms: dict[Block, BlockForms] = field(default_factory=dict)
    findings: dict[Key, Findings] = field(default_factory=dict)


# The history keeps this many grids: a point's final one, those that prepare it, and those that its
# error estimate compares with.
_MAX_GRIDS = 5
# MPI has only so many communicators. Once this many teams have one, all are forgotten.
_MAX_TEAMS = 100


class History:
    """The forms of the last few grids, and the last findings on each.

    These change how fast a point is solved, never its spectra: the completeness check starts from
    a random vector in every block. Each team of its ranks has a history of its own. All methods are
    collective, and `destroy` must be called.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm, self.teams = comm, Teams(comm)
        self._of_teams: dict[range, History] = {}  # of those that have this rank
        # The lowest real part that each search found last, on any grid.
        self.lowest: dict[Key, float] = {}
        self._wasted: dict[Key, tuple[Hashable, float]] = {}
        self._grids: dict[Hashable, _KeptGrid] = {}  # The grid that was used last comes last.

    def forms(self, point: Point, block: Block) -> BlockForms:
        """Return the block's forms on the point's grid, which the history builds once and owns.

        Collective.
        """
        forms = self._grid(point).forms
        if block not in forms:
            forms[block] = basis_of(point).forms(point, block, self.comm)
        return forms[block]

    def remember(self, found: Findings) -> None:
        if found.wasted_effort:
            self._wasted[found.key] = found.point.sde, found.wasted_effort
        if found.count:
            self.lowest[found.key] = found.lowest
            self._grid(found.point).findings[found.key] = found
        elif found.complete_to > self.lowest.get(found.key, math.inf):  # it no longer leads
            del self.lowest[found.key]

    def on_grid(self, key: Key, point: Point) -> Findings | None:
        """Return this search's last findings on the point's grid, which may be another point's."""
        return self._grid(point).findings.get(key)

    def on_coarser_grid(self, key: Key, point: Point) -> Findings | None:
        """Return this search's findings for this model on the finest coarser grid that has any."""
        coarser = [
            found
            for grid in self._grids.values()
            if (found := grid.findings.get(key))
            and found.point.size < point.size
            and found.point.resized(point.size) == point
        ]
        return max(coarser, key=lambda found: found.point.size, default=None)

    def wasted_effort(self, key: Key, point: Point) -> float:
        """Return what this search spent on this SDE before it fell back to a dense solve, or 0.

        The unit is the number of products with H that a Krylov search may normally take.
        """
        sde, effort = self._wasted.get(key, (None, 0))
        return effort if sde == point.sde else 0

    def knows_a_leader(self) -> bool:
        """Return True if any search, on any team, has left its lowest real part."""
        is_known = any(history.lowest for history in self.of_own_teams().values())
        return bool(self.comm.allreduce(int(is_known)))

    def of_team(self, team: range, comm: MPI.Intracomm) -> "History":
        """Return the history of a team that has this rank. It does not communicate."""
        if team != self.teams.whole and team not in self._of_teams:
            self._of_teams[team] = History(comm)
        return self._of_teams.get(team, self)

    def of_own_teams(self) -> dict[range, "History"]:
        """Return this history and those of this rank's teams. It does not communicate."""
        return {self.teams.whole: self, **self._of_teams}

    def knows(self, keys: Key) -> bool:
        """Return True if it knows a search whose key starts with `keys`. It is local."""
        return any(key[: len(keys)] == keys for key in self._keys())

    def give_up(self, keys: Key) -> Recollection:
        """Remove and return all that it knows of the searches whose keys start with `keys`."""
        chosen = [key for key in self._keys() if key[: len(keys)] == keys]
        stores = [grid.findings for grid in self._grids.values()]
        return Recollection(
            [store.pop(key) for store in stores for key in chosen if key in store],
            {key: self.lowest.pop(key) for key in chosen if key in self.lowest},
            {key: self._wasted.pop(key) for key in chosen if key in self._wasted},
        )

    def take_in(self, given: Recollection) -> None:
        """Keep what another history has given up. No grid is dropped, as one may be in use."""
        for found in given.findings:
            self._grid(found.point, may_drop=False).findings[found.key] = found
        self.lowest |= given.lowest
        self._wasted |= given.wasted

    def limit_teams(self) -> None:
        """Forget all teams if there are too many. No search may be under way."""
        if len(self.teams) > _MAX_TEAMS:
            self._destroy_teams()

    def destroy(self) -> None:
        self._destroy_teams()
        self._keep_only(0)

    def _keys(self) -> dict[Key, None]:
        """Return the keys of all known searches, in an order that is the same on all ranks."""
        found = (key for grid in self._grids.values() for key in grid.findings)
        return dict.fromkeys([*self.lowest, *self._wasted, *found])

    def _destroy_teams(self) -> None:
        while self._of_teams:
            self._of_teams.popitem()[1].destroy()
        self.teams.destroy()

    def _grid(self, point: Point, *, may_drop: bool = True) -> _KeptGrid:
        key: Key = point.resolution.basis, point.domain, point.resolution.sizes
        key += (basis_of(point).grid_key(point),)
        if may_drop and key not in self._grids:
            self._keep_only(_MAX_GRIDS - 1)
        self._grids[key] = self._grids.pop(key, _KeptGrid())
        return self._grids[key]

    def _keep_only(self, count: int) -> None:
        while len(self._grids) > count:
            for forms in self._grids.pop(next(iter(self._grids))).forms.values():
                forms.destroy()
        PETSc.garbage_cleanup(self.comm)
