"""The grids, the time steps and the cost of an evolution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.forms.start import Goal
from stsabc_mpi.forms.time_steps import FINER, ORDER, SUBSTEPS, step_counts
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.planning.plan import BYTES_PER_RANK, Plan
from stsabc_mpi.planning.schedule import SET_UP_SECONDS, grain_of, product_seconds
from stsabc_mpi.planning.stages import Stage
from stsabc_mpi.solve.filter.taylor import stable_steps
from stsabc_mpi.tasks.evolution.initial import evolving_point, initial_fault, initial_field
from stsabc_mpi.tasks.evolution.request import Evolve

STEADY_ORDER = 8
# This default tolerance is a fraction of the rms. It gives as many digits as an eigenvalue gets.
_TOLERANCE = 1e-9
# An automatic size may lack this fraction of the rms at t = 0: without snapshots, and with them.
_LACKING = 0.9, 0.25
# A steady flow is treated as if it had a period of this many steps: the first number if powers of
# the map over that period are taken, and else the second.
_SHORT_PERIOD, _LONG_PERIOD = 2, 200
# Within the flow's fastest time scale, a steady flow takes at least the first number of steps, and
# the runs are read at most the second number of times.
_LEAST_STEPS, _READINGS = 2, 4
# Later readings lie this fraction of the time apart, and usually at least this many steps.
_READING_GROWTH, _READING_STEPS = 1 / 40, 16
# After this many of the fastest time scales only slow states are left, and this fraction suffices.
_SETTLED, _SETTLED_GROWTH = 1e4, 1 / 8
# Powers of the map are taken for at most the first number of unknowns, and only if there are more
# periods than the second number times the unknowns.
_POWERS_UP_TO, _POWERS_FROM = 1000, 3
# An evolution is refused if one run would take more products with H than this.
_MOST_SUBSTEPS = 2e9
# The memory allows for this many vectors, and for this many dense powers of the map.
_VECTORS, _POWERS_KEPT = 16, 50
# A reading takes the first number of seconds for each unknown, and the second for each block.
_READING_SECONDS, _CALL_SECONDS = 5e-8, 1e-3
# A snapshot takes these seconds for each unknown.
_SNAPSHOT_SECONDS = 1e-6
# The five runs of a block take as long as this many calls, for each substep that `Steps` counts.
_CALLS = 3


@dataclass(frozen=True, eq=False)
class Steps:
    """The time steps of the run that has fewer. The main run takes `FINER` times as many."""

    period: float
    counts: Array  # for each piece of the period
    products: int  # with H, in one step
    takes_powers: bool  # whether whole periods are passed by powers of the dense map over one

    @property
    def per_time(self) -> float:
        """The number of steps in a unit of time."""
        return float(self.counts.sum() / self.period)

    def substeps(self, time: float) -> float:
        """Return the number of products with H in this length of time."""
        return float(self.products * self.counts.sum() * time / self.period)


class EvolutionPlanner:
    """The sizes, the time steps and the cost of one point's evolution.

    Making one raises UsageError if the initial state does not suit the point.
    """

    def __init__(self, point: Point, request: Evolve, solver: Solver) -> None:
        if fault := initial_fault(point.sde, request.initial):
            raise UsageError(f"evolve.initial {fault} ({point})")
        self.point = point = evolving_point(point, request.initial)
        self._request, self._basis = request, basis_of(point)
        # A stiff diffusion is taken by exponential steps, also if the flow is steady.
        self._is_stiff = self._basis.waves(point.resized(2)).is_stiff
        field = initial_field(point.sde, request.initial)
        self.start = self._basis.start(point, field, request.degree, may_split=solver.symmetry)
        self._end = request.times[-1]
        self.tolerance = point.resolution.tolerance or _TOLERANCE
        self.order = STEADY_ORDER if point.sde.is_steady and not self._is_stiff else ORDER
        self._components = math.comb(point.sde.dimension, request.degree) - self.start.is_exact
        scales = point.sde.broad_scales
        rates = scales.strain + scales.divergence, scales.speed / point.domain.length
        self._fastest = max(*rates, point.sde.rate) if point.domain.is_torus else 3 * point.sde.rate
        # The error of a snapshot is about the root of that of the rms.
        tolerance = max(self.tolerance**1.7, 1e-14) if request.snapshots else self.tolerance
        self._goal = Goal(request.times, tolerance, _LACKING[request.snapshots])
        self.coarser_size = cache(self._coarser_size)

    @cached_property
    def sizes(self) -> list[int]:
        """The given size, or the rising sizes that an automatic one is likely to pass through."""
        resolution = self.point.resolution
        return self.start.sizes(self._goal) if resolution.is_automatic else [resolution.size]

    def _coarser_size(self, size: int) -> int:
        """Return the size to compare with, or the same size if there is none."""
        point = self.point.resized(size)
        is_wanted = point.resolution.error_estimate or self.point.resolution.is_automatic
        other = self._basis.error_model(point).comparison_size(np.zeros(1))
        return self.start.coarser_size(size, other, self._goal) if other and is_wanted else size

    def schedule(self, size: int, wanted: Array) -> tuple[list[Steps], Array]:
        """Return the time steps up to each listed time, and the times for measuring the state.

        `wanted` has for each listed time the least number of steps in a unit of time. Raise
        SolveError if the steps would be too many.
        """
        steps_for = cache(lambda least: self._steps(size, least))
        steps, times = list(map(steps_for, wanted.tolist())), [0.0]
        if (substeps := self._substeps(size, steps)) > _MOST_SUBSTEPS:
            raise SolveError(
                f"it would take {substeps:.1e} products to reach t = {self._end:g}. So "
                "late a state is that of the lowest eigenvalues, which solver.degrees gives"
            )
        shortest_gap = 1 / (_READINGS * self._fastest)
        # What ripples do is known only from the readings, so the first ones must come early.
        has_ripples = self.start.leaks(size, self.coarser_size(size), 1, np.zeros(1)) is not None
        for taken, end in zip(steps, self._request.times, strict=True):
            usual = _READING_STEPS * taken.period / taken.counts.sum()
            while times[-1] < end:
                least = max(shortest_gap, min(usual, times[-1] / 2) if has_ripples else usual)
                is_settled = self._fastest * times[-1] > _SETTLED
                gap = max(least, (_SETTLED_GROWTH if is_settled else _READING_GROWTH) * times[-1])
                times.append(times[-1] + gap if times[-1] + 1.3 * gap < end else end)
        return steps, np.array(times)

    def plan(self, size: int) -> Plan:
        """Return the memory and the seconds of one evolution to the last time at this size."""
        cost, unknowns, request = self._cost(size), self._unknowns(size), self._request
        each = 8 * _VECTORS + 2 * cost.operator_bytes + cost.matrix_bytes * (cost.coupled_axes < 3)
        # An automatic size keeps the last grid's snapshots until the next has its own.
        copies = 1.5 if self.point.resolution.is_automatic else 1
        each += 8 * len(request.times) * request.snapshots * copies
        steps = [self._steps(size, 0)] * len(request.times)
        work, _, weight = self.forecast(size, steps, later=False)
        on_each = BYTES_PER_RANK + cost.bytes_on_each_rank
        if unknowns <= _POWERS_UP_TO:
            on_each += 8 * _POWERS_KEPT * unknowns**2
        # The steps are in double precision, and most are taken on the coarser grid.
        of_block = 2 * self._unknowns(self.coarser_size(size)) / len(self.start.blocks)
        stage = Stage(work * weight, grain_of(cost, of_block), each * unknowns)
        figures = math.ceil(unknowns), stage.memory, stage.seconds, on_each
        return Plan("evolution", "", *figures, stages=(stage,))

    def whole_plan(self) -> Plan:
        """Return the plan of the largest size, with the seconds of all sizes and all snapshots."""
        plans = [self.plan(size) for size in self.sizes]
        stored = len(self._request.times) * self._request.snapshots * plans[-1].unknowns
        seconds = sum(plan.seconds for plan in plans) + stored * _SNAPSHOT_SECONDS
        stages = tuple(stage for plan in plans for stage in plan.stages)
        return replace(plans[-1], seconds=seconds, stages=stages)

    def forecast(
        self, size: int, steps: Sequence[Steps], *, later: bool = True, probes: int = 0
    ) -> tuple[float, float, float]:
        """Return one grid's work, the seconds of the finer grids, and the seconds per unit of work.

        These are the arguments of `Forecast.begin`. `probes` is the number of random forms that
        evolve beside the state. Without `later`, the finer grids are left out.
        """
        fine, coarser = self._unknowns(size), self._unknowns(self.coarser_size(size))
        substeps, blocks = self._substeps(size, steps), len(self.start.blocks)
        work = substeps * (FINER * fine + (2 + probes + FINER * (coarser < fine)) * coarser) + 1
        turns = max(_READINGS * self._fastest * self._end * _READING_GROWTH, 1e-9)
        readings = len(steps) + (turns if turns < 1 else 1 + math.log(turns)) / _READING_GROWTH
        seconds = product_seconds(self._cost(size), work, _CALLS * blocks * substeps)
        each_reading = fine * _READING_SECONDS + blocks * _CALL_SECONDS
        seconds += fine * SET_UP_SECONDS + readings * each_reading
        finer = (self.plan(n).seconds for n in self.sizes if later and n > 1.1 * size)
        return work, sum(finer), seconds / work

    def _unknowns(self, size: int) -> float:
        return self._components * self.start.unknowns(size)

    def _cost(self, size: int) -> Cost:
        degree, is_exact = self._request.degree, self.start.is_exact
        solver = Solver(degrees=(degree,), supersymmetry=is_exact, symmetry=False)
        return self._basis.cost(self.point.resized(size), solver)

    def _substeps(self, size: int, steps: Sequence[Steps]) -> float:
        """Return the products with H of one run. A dense map costs a period for each unknown."""
        pairs = zip(steps, np.diff(self._request.times, prepend=0), strict=True)
        stepped = sum(s.substeps(interval) for s, interval in pairs if not s.takes_powers)
        of_maps = sum(s.substeps(s.period) for s in set(steps) if s.takes_powers)
        return stepped + of_maps * self._unknowns(size) / len(self.start.blocks)

    def _steps(self, size: int, least: float) -> Steps:
        """Return stable time steps for the coarser grid, with `least` or more per unit time.

        `FINER` times as many are stable on the grid of this size.
        """
        grids, end = [self.point.resized(n) for n in (size, self.coarser_size(size))], self._end
        unknowns = self._unknowns(size) / len(self.start.blocks)

        def takes_powers(period: float) -> bool:
            return unknowns <= _POWERS_UP_TO and end > _POWERS_FROM * unknowns * period

        if self.point.sde.is_steady:
            bounds = (self._basis.bounds(grid, self._request.degree) for grid in grids)
            finer, coarser = (stable_steps(b, 1, 0, STEADY_ORDER) for b in bounds)
            if self._is_stiff:
                finer, coarser = (sum(self._basis.waves(grid).extent or ()) / 2.5 for grid in grids)
            rate = max(finer / FINER, coarser, _LEAST_STEPS * self._fastest, least)
            # A map of a few steps is soon built, but is slow to take again and again.
            has_powers = takes_powers(_POWERS_FROM * _SHORT_PERIOD / rate)
            count = _SHORT_PERIOD if has_powers else _LONG_PERIOD
            return Steps(count / rate, np.array([count]), self.order, has_powers)
        period = self.point.sde.drive.period
        asked = (grid.with_resolution(steps=math.ceil(least * period)) for grid in grids)
        fine, coarse = (step_counts(grid, self._basis.waves(grid)) for grid in asked)
        counts = np.maximum(np.ceil(fine / FINER).astype(int), coarse)
        return Steps(period, counts, SUBSTEPS, takes_powers(period))
