"""The searches of one eigenproblem: one for each symmetry block and harmonic that is needed."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.forms.basis import basis_of, find_harmonics
from stsabc_mpi.forms.bounds import PATIENCE, Floor
from stsabc_mpi.forms.symmetry.groups import Block, Harmonic
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.point.block_search import BlockSearch

_LOG = logging.getLogger("stsabc_mpi")


def _lowest(search: BlockSearch) -> float:
    """The lowest real part so far. A search that has found nothing gives how far it has looked."""
    found = (E for values in search.own_values().values() for E in values.real)
    return float(min(found, default=search.complete_to))


class Searches:
    """No state below the real part `floor` lies in a harmonic that is not yet `started`."""

    def __init__(
        self,
        point: Point,
        solver: Solver,
        blocks: Sequence[Block],
        start: Callable[[Block], BlockSearch],
        *,
        dynamo: bool,
    ) -> None:
        self.started: list[BlockSearch] = []
        self._point = point
        self._blocks = blocks
        self._start = start
        self._dynamo = dynamo
        self._harmonics = find_harmonics(point, solver, blocks[0].group)
        self._next = next(self._harmonics, None)

    @property
    def floor(self) -> float:
        """Collective."""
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
        if likely > floor.proven:
            _LOG.debug("harmonics from %s on are taken to lie above %.3g", self._next, likely)
        return max(floor.proven, likely)

    def _floor_of(self, harmonic: Harmonic) -> Floor:
        return basis_of(self._point).floor(self._point, harmonic, dynamo=self._dynamo)

    def start_next_harmonic(self) -> None:
        """Collective."""
        assert self._next is not None
        searches = [self._start(replace(block, harmonic=self._next)) for block in self._blocks]
        self.started += [search for search in searches if search.seo.sizes[1]]
        self._next = next(self._harmonics, None)
