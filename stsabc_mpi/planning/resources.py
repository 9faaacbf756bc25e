"""What the ranks of a job have to offer, and whether a point fits their memory and indices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.parallel.collective import group_of
from stsabc_mpi.parallel.machine import nodes_of
from stsabc_mpi.planning.plan import BYTES_PER_RANK, GB, Plan

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Estimates are rough, so only a problem this far over the memory is refused.
_ALLOWED_EXCESS = 1.2
# Groups and teams are made large enough to leave this factor of memory to spare.
HEADROOM = 1.5


@dataclass(frozen=True)
class Resources:
    """The nodes on which a job's ranks run, and the build of PETSc that they use."""

    node_of_rank: tuple[int, ...]
    node_memory: tuple[float, ...]  # in bytes
    index_bits: int = 32
    scalar_bytes: int = 8
    has_lu: bool = True
    groups: int = 1  # The ranks form this many groups, and each group solves one point at a time.
    # Teams can work side by side only if all ranks see the directory for their checkpoints.
    shares_files: bool = True

    @property
    def ranks(self) -> int:
        return len(self.node_of_rank)

    @cached_property
    def rank_memory(self) -> float:
        """The bytes that a rank may plan to spend on its share of a job, on the tightest node."""
        each = float((np.array(self.node_memory) / np.bincount(self.node_of_rank)).min())
        return max(each - BYTES_PER_RANK, each / 2) / HEADROOM * 8 / self.scalar_bytes


def resources_of(world: Intracomm) -> Resources:
    """Return the nodes, the memory and the build of PETSc that these ranks have. Collective."""
    from stsabc_mpi.parallel import libraries

    has_lu = bool(libraries.lu_packages())
    return Resources(*nodes_of(world), libraries.index_bits(), libraries.scalar_bytes(), has_lu)


def memory_on_nodes(plan: Plan, resources: Resources) -> Array:
    """Return the bytes that each node needs while every group solves such a point."""
    group = group_of(np.arange(resources.ranks), resources.ranks, resources.groups)
    is_first = np.diff(group, prepend=-1)
    shares = (plan.memory - plan.on_first_rank) / np.bincount(group)[group]
    of_point = (shares + is_first * plan.on_first_rank) * resources.scalar_bytes / 8
    return np.bincount(resources.node_of_rank, of_point + plan.bytes_on_each_rank - BYTES_PER_RANK)


def reason_against(plan: Plan, resources: Resources, allowed: float = _ALLOWED_EXCESS) -> str:
    """Return why the plan does not fit into `allowed` times the memory, or "" if it fits."""
    problems = []
    entries_per_rank = 15 * plan.unknowns / (resources.ranks // resources.groups)
    if max(plan.unknowns, entries_per_rank) >= 2 ** (resources.index_bits - 1):
        problems.append(
            f"overflows PETSc's {resources.index_bits}-bit index type with {plan.unknowns:.3g} "
            "unknowns, which calls for a build with 64-bit indices"
        )
    needed, available = memory_on_nodes(plan, resources), resources.node_memory
    fullest = int(np.argmax(needed / available))
    if needed[fullest] > allowed * available[fullest]:
        where = "where its ranks have"
        if len(available) > 1:
            where = f"on a node with {resources.node_of_rank.count(fullest)} ranks, which has"
        at_once = f" for {resources.groups} points at once" * (resources.groups > 1)
        problems.append(
            f"needs about {needed[fullest] / GB:.3g} GB of memory by method {plan.method}"
            f"{at_once}, {where} {available[fullest] / GB:.3g} GB"
        )
    return ", and ".join(problems)
