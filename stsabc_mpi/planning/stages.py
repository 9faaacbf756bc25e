"""The parts of a point's work that can run side by side, and their time on many ranks."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from stsabc_mpi.planning.placement import Placement, Work, place

# A smaller symmetry class saves less time than its unknowns would say, since the kernel has the
# same rows or shorter ones. Its time goes as this power of its size.
_POWER_OF_SIZE = 0.6


class Stage(NamedTuple):
    """Jobs that do not depend on each other, with the figures of the largest one.

    `sizes` has the unknowns of each job over those of the largest. The `grain` is that of `Work`.
    """

    seconds: float  # on one core
    grain: float
    memory: float  # in bytes
    sizes: tuple[float, ...] = (1,)
    task: str = "spectrum"

    @classmethod
    def of_total(
        cls, seconds: float, grain: float, memory: float, sizes: Iterable[float]
    ) -> "Stage":
        """Return the stage whose jobs together take these seconds."""
        sizes = tuple(sizes)
        return cls(seconds / sum(size**_POWER_OF_SIZE for size in sizes), grain, memory, sizes)

    @property
    def total_seconds(self) -> float:
        """The seconds of all jobs on one core."""
        return self.seconds * sum(size**_POWER_OF_SIZE for size in self.sizes)

    def work(self, size: float, rank_memory: float) -> Work:
        """Return the work of a job of this relative size, on ranks with so many bytes for it."""
        weight, ranks = size**_POWER_OF_SIZE, math.ceil(size * self.memory / rank_memory)
        return Work(weight * self.seconds, weight * self.grain, max(ranks, 1))

    def placed(self, ranks: int, rank_memory: float) -> Placement:
        return place([self.work(size, rank_memory) for size in self.sizes], ranks)


class SearchCosts(NamedTuple):
    """The predictions for one search in the largest block of a grid.

    The first four are seconds on one core: to build its operator, for a Ritz estimate, to find one
    state, and for a completeness check. The last two are as in `Stage`.
    """

    set_up: float = 0
    estimate: float = 0
    find: float = 0
    check: float = 0
    grain: float = 0
    memory: float = 0

    def work(self, seconds: float, size: float, rank_memory: float) -> Work:
        """Return the work of a step that takes these seconds in the largest block."""
        return Stage(seconds, self.grain, self.memory).work(size, rank_memory)
