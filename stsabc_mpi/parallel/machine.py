"""How much memory the job may use, and has used."""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@cache
def node_memory() -> int:
    """In bytes: the node's, or the limit of a control group such as a SLURM job's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            relative = Path(group.lstrip("/"))
            for level in (relative, *relative.parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path("/sys/fs/cgroup", controllers, level, name).read_text()))
    return min(limits)


def peak_memory(comm: Intracomm) -> int:
    """The sum of the most bytes that each rank has held so far. Collective."""
    return int(comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def nodes_of(world: Intracomm) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The number of each rank's node, and the memory of each node. Collective."""
    from mpi4py import MPI

    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    # A node goes by its first rank.
    mine = node.bcast(world.rank), node.allreduce(node_memory(), op=MPI.MIN)
    node.Free()
    places = world.allgather(mine)
    memory = dict(places)
    numbers = {first: number for number, first in enumerate(memory)}
    return tuple(numbers[first] for first, _ in places), tuple(memory.values())
