"""How the kernel's sites are cut into one box for each rank. Needs no MPI."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel.alignment import MAX_LANES
from stsabc_mpi.parallel.collective import even_share

# The cost of receiving a ghost site across an x, y or z face, relative to updating a site.
# The sites of a z face are not contiguous in memory.
_GHOST_COST = (1.0, 1.0, 2.0)
Shape = tuple[int, int, int]


def domain(N: int, *, quarter: bool) -> Shape:
    """The sites that hold all numbered cells of a block."""
    return (N // 4 + 1 if quarter else N), N, N


@lru_cache
def rank_grid(sites: Shape, ranks: int) -> Shape:
    """The cut that gives the busiest rank the least work and halo. It may leave ranks idle."""

    def cost(grid: Shape) -> float:
        box = [math.ceil(length / parts) for length, parts in zip(sites, grid, strict=True)]
        work = box[0] * box[1] * (box[2] + MAX_LANES // 2)
        remote = [2 * (parts > 1) for parts in grid]
        if sites[0] < sites[1]:
            # The walls of a symmetry block fold onto other y and z, and not onto each other.
            remote[0] = 2 if grid[1] * grid[2] > 1 else min(grid[0] - 1, 2)
        faces = [math.prod(box) / box[axis] * remote[axis] for axis in range(3)]
        return work + float(np.dot(faces, _GHOST_COST))

    grids = [
        (x, y, min(ranks // (x * y), max(sites[2] // MAX_LANES, 1)))
        for x in range(1, min(sites[0], ranks) + 1)
        for y in range(1, min(sites[1], ranks // x) + 1)
    ]
    return min(grids, key=cost)


@dataclass(frozen=True)
class Partition:
    sites: Shape
    grid: Shape

    def box(self, rank: int) -> tuple[range, ...]:
        if rank >= math.prod(self.grid):
            return (range(0),) * 3
        place = map(int, np.unravel_index(rank, self.grid))
        return tuple(map(even_share, self.sites, place, self.grid))

    def owner(self, sites: Array) -> Array:
        lengths, parts = np.array(self.sites)[:, None], np.array(self.grid)[:, None]
        return np.asarray(np.ravel_multi_index(((sites + 1) * parts - 1) // lengths, self.grid))
