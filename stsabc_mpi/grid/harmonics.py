"""The searches of one operator: one for each symmetry block and harmonic that is needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.forms.basis import basis_of, find_harmonics
from stsabc_mpi.forms.bounds import PATIENCE, Floor
from stsabc_mpi.forms.symmetry.groups import Block, Harmonic
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver


def _lowest(search: BlockSearch) -> float:
    """The lowest real part so far. A search that has found nothing gives how far it has looked."""
    found = (E for values in search.own_values().values() for E in values.real)
    return float(min(found, default=search.complete_to))


@dataclass(eq=False)
class Searches:
    """No state below the real part `floor` lies in a harmonic that is not yet `started`."""

    point: Point
    solver: Solver
    blocks: Sequence[Block]
    start: Callable[[Block], BlockSearch]
    dynamo: bool
    least: float = -np.inf  # a real part below which none of its states lies

    def __post_init__(self) -> None:
        self.started: list[BlockSearch] = []
        self._harmonics = find_harmonics(self.point, self.solver, self.blocks[0].group)
        self._next = next(self._harmonics, None)
        self._noted: Harmonic | None = None

    @property
    def floor(self) -> float:
        """Collective."""
        return max(self.least, self._floor_of_next())

    def _floor_of_next(self) -> float:
        if self._next is None:
            return np.inf
        floor = self._floor_of(self._next)
        if floor.likely <= floor.proven:
            return floor.proven
        outer = (
            _lowest(search)
            for search in self.started
            if PATIENCE * self._floor_of(search.block.harmonic).wave_number >= floor.wave_number
        )
        likely = min(floor.likely, min(outer, default=-np.inf))
        if likely > floor.proven and self._noted != self._next:
            log.note(f"harmonics: weak noise puts those from {self._next} on above {likely:.3g}")
            self._noted = self._next
        return max(floor.proven, likely)

    def _floor_of(self, harmonic: Harmonic) -> Floor:
        return basis_of(self.point).floor(self.point, harmonic, dynamo=self.dynamo)

    def start_next_harmonic(self) -> None:
        """Collective."""
        assert self._next is not None
        searches = [self.start(replace(block, harmonic=self._next)) for block in self.blocks]
        self.started += [search for search in searches if search.seo.sizes[1]]
        self._next = next(self._harmonics, None)
