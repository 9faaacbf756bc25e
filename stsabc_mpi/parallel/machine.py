"""Finds how much memory the job may use and has used, and explains errors from a lack of it."""

from __future__ import annotations

import ctypes
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# These are glibc's numbers for two settings of its allocator.
_M_MMAP_THRESHOLD, _M_MMAP_MAX = -3, -4
_LARGE_ARRAY_BYTES = 4_000_000
PLANNING_ADVICE = (
    "It ran out while the model was analysed, before any solve. Give fewer samples or a simpler "
    "formula, or give each rank more memory"
)


@cache
def node_memory() -> int:
    """Return this node's memory in bytes, or a control group's limit if that is lower.

    SLURM limits a job's memory by such a group.
    """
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


def return_freed_memory() -> None:
    """Have glibc give freed memory back to the system: now, and from now on for each large array.

    Some libraries that PETSc loads switch that off. The heap then keeps a gap for every vector that
    a later one does not fit.
    """
    with suppress(OSError, AttributeError):  # other C libraries lack these functions
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 65536)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)
        libc.malloc_trim(0)


def is_lack_of_memory(error: BaseException) -> bool:
    """Return True if the exception means that Python, PETSc or the loader ran out of memory."""
    # PETSc's error code for this is 55, but PETSc 3.18 gives a line number in its place.
    signs = "PetscMallocAlign", "failed to map segment"
    is_plain = isinstance(error, MemoryError) or getattr(error, "ierr", None) == 55
    return is_plain or any(sign in str(error) for sign in signs)


@contextmanager
def if_out_of_memory(advice: str) -> Iterator[None]:
    """Add `advice` as a note to any out-of-memory error in the block, and re-raise the error.

    The command line prints the innermost note.
    """
    try:
        yield
    except Exception as error:
        if is_lack_of_memory(error):
            error.add_note(advice)
        raise


def peak_memory(comm: Intracomm) -> int:
    """Return the peak resident memory so far in bytes, summed over the ranks. Collective."""
    return int(comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def nodes_of(world: Intracomm) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the index of each rank's node, and each node's memory in bytes. Collective."""
    from mpi4py import MPI

    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    # A node is identified by its first rank.
    mine = node.bcast(world.rank), node.allreduce(node_memory(), op=MPI.MIN)
    node.Free()
    places = world.allgather(mine)
    memory = dict(places)
    numbers = {first: number for number, first in enumerate(memory)}
    return tuple(numbers[first] for first, _ in places), tuple(memory.values())
