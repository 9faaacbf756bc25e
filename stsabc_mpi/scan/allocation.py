"""Predicts how a study would use a number of ranks, and what to ask a batch system for."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from stsabc_mpi.additions.task import dividing_steps
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Input
from stsabc_mpi.parallel.machine import node_memory
from stsabc_mpi.planning.allocation import StepUse, use_in_step
from stsabc_mpi.planning.plan import GB, Plan
from stsabc_mpi.planning.resources import HEADROOM, Resources
from stsabc_mpi.scan.sizing import count_groups

# A cluster is taken to have this much memory for each rank, unless a point needs more.
_USUAL_MEMORY = 2 * GB
# Further ranks help only if each doubling of their number shortens the run by this factor.
_HELPS = 1.3
# The search for the number of ranks that is enough ends here.
_MOST_RANKS = 2**14


@dataclass(frozen=True)
class Allocation:
    """The prediction for a whole study on so many ranks, without start-up and refinement."""

    ranks: int
    groups: int  # which solve points side by side
    steps: list[StepUse]  # of the largest point, on one group
    seconds: float
    memory: float  # in bytes, on the fullest rank


class Allocator:
    """Predicts an input's use of ranks, from its `largest` points and an even `sample` of all."""

    def __init__(self, given: Input, largest: Mapping[Point, Plan], sample: Sequence[Plan]) -> None:
        self._given, self._largest, self._sample = given, largest, sample
        self._most = max(largest.values(), key=lambda plan: plan.memory)

    def on(self, ranks: int) -> Allocation:
        """Return the prediction for this many ranks."""
        points, resources = len(self._given.study), self._resources(ranks)
        try:
            groups = count_groups(self._given, self._largest, resources, items=points)
        except UsageError:  # it is refused elsewhere, with advice
            groups = 1

        def steps(plan: Plan) -> list[StepUse]:
            dividing, room = dividing_steps(self._given.study.outputs), resources.rank_memory
            return [
                use_in_step(plan, name, ranks // groups, room, divides=name in dividing)
                for name in ("spectrum", *plan.additions)
            ]

        each = [sum(step.seconds for step in steps(plan)) for plan in self._sample]
        mean, of_largest = sum(each) / len(each), steps(self._most)
        seconds = max(math.ceil(points / groups) * mean, *each)
        memory = self._most.bytes_on_each_rank + max(step.memory for step in of_largest)
        return Allocation(ranks, min(groups, points), of_largest, seconds, memory)

    def enough(self, asked: Allocation, start_seconds: float) -> Allocation:
        """Return the prediction for about the fewest ranks beyond which more would not help.

        The run takes `start_seconds` longer on any number. The result may have more ranks than
        `asked`, and has fewer only if they need no more memory than usual, or than those asked for.
        """
        counts = {asked.ranks, *(2**n for n in range(_MOST_RANKS.bit_length()))}
        tried: list[Allocation] = []
        for ranks in sorted(counts):
            found = asked if ranks == asked.ranks else self.on(ranks)
            if found.memory <= max(_USUAL_MEMORY, asked.memory) or ranks >= asked.ranks:
                tried.append(found)
            # Two ranks can be no better than one, where eight are.
            if ranks > asked.ranks and tried[4:] and tried[-5].seconds < 1.02 * found.seconds:
                break
        return min(tried, key=lambda a: (a.seconds + start_seconds) * _HELPS ** math.log2(a.ranks))

    def _resources(self, ranks: int) -> Resources:
        """Return this machine if it has the cores and the memory, and else a likely cluster."""
        needed = HEADROOM * (self._most.memory + ranks * self._most.bytes_on_each_rank)
        here = Resources((0,) * ranks, (node_memory(),))
        if ranks <= (os.cpu_count() or 1) and self._most.memory <= node_memory():
            return here
        return replace(here, node_memory=(max(needed, ranks * _USUAL_MEMORY),))
