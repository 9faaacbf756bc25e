"""The searches of one operator: one for each symmetry block and harmonic that is needed."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.forms.basis import basis_of, find_harmonics
from stsabc_mpi.forms.bounds import PATIENCE
from stsabc_mpi.forms.symmetry.groups import Block, Harmonic
from stsabc_mpi.grid.pool import PlacedSearch
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver


def _lowest(search: PlacedSearch) -> float:
    """Return the lowest Re E that the search has found, or how far it has looked if it has none."""
    found = (E for values in search.status.values.values() for E in values.real)
    return float(min(found, default=search.status.complete_to))


@dataclass(eq=False)
class Searches:
    """The searches of one operator, which are started one harmonic at a time."""

    point: Point
    solver: Solver
    blocks: Sequence[Block]
    start: Callable[[Sequence[Block]], list[PlacedSearch]]
    dynamo: bool
    lower_bound: float = -np.inf  # No state of the operator has a lower Re E.

    def __post_init__(self) -> None:
        self.started: list[PlacedSearch] = []
        self._harmonics = find_harmonics(self.point, self.solver, self.blocks[0].group)
        self._next = next(self._harmonics, None)
        self._noted: Harmonic | None = None
        # A heap of the harmonics that were passed over, since uneven noise damps them strongly.
        self._deferred: list[tuple[float, Harmonic]] = []
        self._floor_of = cache(partial(basis_of(self.point).floor, self.point, dynamo=self.dynamo))

    @property
    def floor(self) -> float:
        """A lower bound on Re E in the harmonics that are not yet started."""
        return max(self.lower_bound, min(self._floor_of_next(), self._floor_of_deferred()))

    def _floor_of_deferred(self) -> float:
        return self._deferred[0][0] if self._deferred else np.inf

    def _floor_of_next(self) -> float:
        if self._next is None:
            return np.inf
        floor = self._floor_of(self._next)
        if floor.likely <= floor.proven:
            return floor.proven

        def is_outer(harmonic: Harmonic) -> bool:
            return PATIENCE * self._floor_of(harmonic).wave_number >= floor.wave_number

        outer = [_lowest(search) for search in self.started if is_outer(search.block.harmonic)]
        outer += [bound for bound, harmonic in self._deferred if is_outer(harmonic)]
        likely = min(floor.likely, min(outer, default=-np.inf))
        if likely > floor.proven and self._noted != self._next:
            log.note(f"harmonics: weak noise puts those from {self._next} on above {likely:.3g}")
            self._noted = self._next
        return max(floor.proven, likely)

    def start_next_harmonic(self) -> None:
        """Start the searches of the harmonic whose lower bound on Re E is least. Collective.

        If that harmonic proves to have a higher bound of its own, it is deferred, and none starts.
        """
        if self._floor_of_deferred() <= self._floor_of_next():
            harmonic = heapq.heappop(self._deferred)[1]
        else:
            assert self._next is not None
            harmonic, self._next = self._next, next(self._harmonics, None)
            if (floor := self._floor_of(harmonic)).individual > floor.proven:
                heapq.heappush(self._deferred, (floor.individual, harmonic))
                return
        searches = self.start([replace(block, harmonic=harmonic) for block in self.blocks])
        self.started += [search for search in searches if search.status.unknowns]
