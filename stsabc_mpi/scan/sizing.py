"""Predicts a study's memory and time, and chooses how to group the ranks. Needs no MPI."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.additions.study_plan import plan_in_study, refuse_too_large
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Input, Study
from stsabc_mpi.parallel.machine import PLANNING_ADVICE, if_out_of_memory
from stsabc_mpi.planning.plan import BYTES_PER_RANK, Plan
from stsabc_mpi.planning.resources import HEADROOM, Resources, memory_on_nodes

# A forecast plans at most this many points of a scan.
_SAMPLE = 12


def largest_points(study: Study, resources: Resources) -> dict[Point, Plan]:
    """Return the plans of the points that need most memory, one for each of a few grid sizes.

    The sizes are the smallest and the largest odd and even ones, in rising order. Only the corners
    of the scan are considered.
    """
    axes = dict(study.axes)
    sizes = sorted(axes.pop(study.base.size_name, (study.base.size,)))
    # The largest odd and even sizes decide; the smallest may show another method.
    sizes = sorted({sizes[0], *{size % 2: size for size in sizes}.values()})
    ends = tuple((name, (values[0], values[-1])) for name, values in list(axes.items())[:4])
    largest = {}
    for size in sizes:
        corners = replace(study, base=study.base.resized(int(size)), axes=ends).points()
        with if_out_of_memory(PLANNING_ADVICE):
            plans = {p: plan_in_study(study, p, has_lu=resources.has_lu) for p in corners}
        point = max(plans, key=lambda point: plans[point].memory)
        largest[point] = plans[point]
    return largest


def _even_sample(indices: Sequence[int]) -> list[int]:
    """Return up to _SAMPLE of the indices of a scan's points, spread over all its axes."""
    stride = len(indices) // _SAMPLE + 1
    while math.gcd(stride, len(indices)) > 1:  # or it could keep to one value of an axis
        stride += 1
    return [indices[n * stride % len(indices)] for n in range(min(len(indices), _SAMPLE))]


def sampled_plans(study: Study, resources: Resources) -> list[Plan]:
    """Return the plans of an even sample of the study's points."""
    sample = map(study.point, _even_sample(range(len(study))))
    return [plan_in_study(study, point, has_lu=resources.has_lu) for point in sample]


class ScanForecast:
    """Predicts the work left in a scan of the points `indices`, relative to the work done."""

    def __init__(self, study: Study, resources: Resources, indices: Sequence[int]) -> None:
        self._seconds: dict[int, float] = {}
        for index in _even_sample(indices) if indices[1:] else ():
            with log.tolerating(UsageError, "a point has no forecast"):
                plan = plan_in_study(study, study.point(index), has_lu=resources.has_lu)
                self._seconds[index] = plan.seconds
        self._shape = [len(values) for _, values in study.axes]
        self._done, self._left = 0.0, float(self._planned(indices).sum())

    def finish(self, index: int) -> float:
        """Note that a point is finished, and return the ratio of the work left to the work done."""
        seconds = float(self._planned([index])[0])
        self._done, self._left = self._done + seconds, self._left - seconds
        return max(self._left, 0) / self._done

    def _planned(self, indices: Sequence[int]) -> Array:
        """Return the predicted seconds of each point, taken from the nearest sampled one."""
        if not self._seconds:
            return np.ones(len(indices))
        places, known = (
            np.transpose(np.unravel_index(chosen, self._shape)) / self._shape
            for chosen in (indices, list(self._seconds))
        )
        distances = [np.square(places - place).sum(axis=1) for place in known]
        return np.asarray(np.array(list(self._seconds.values()))[np.argmin(distances, axis=0)])


def _leaves_headroom(plan: Plan, resources: Resources) -> bool:
    """Return True if every node has memory to spare while all groups solve such a point."""
    memory = np.array(resources.node_memory)
    spare = np.maximum(memory - BYTES_PER_RANK * np.bincount(resources.node_of_rank), memory / 2)
    return bool((HEADROOM * memory_on_nodes(plan, resources) <= spare).all())


def count_groups(
    given: Input, plans: Mapping[Point, Plan], resources: Resources, *, items: int
) -> int:
    """Return the number of groups of ranks for so many items of work.

    Small groups waste least, so there are as many as every node's memory allows, unless the input
    sets their size. Raise UsageError if the points do not fit.
    """

    def fits(count: int) -> bool:
        grouped = replace(resources, groups=count)
        return all(_leaves_headroom(plan, grouped) for plan in plans.values())

    ranks = resources.ranks
    if given.ranks_per_point is None:
        sizes = range(max(ranks // max(items, 1), 1), ranks + 1)
        count = next(filter(fits, dict.fromkeys(ranks // size for size in sizes)), 1)
    else:
        count = max(ranks // given.ranks_per_point, 1)
    refuse_too_large(given.study, plans, replace(resources, groups=count))
    return count
