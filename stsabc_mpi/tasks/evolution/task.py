"""The evolution of a point's initial state, with its errors and warnings. All is collective."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.driver import Budget, Refinement, next_rung, step_growth
from stsabc_mpi.convergence.errors import known
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.error_model import Trial
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.forecast import duration_in_words
from stsabc_mpi.planning.resources import reason_against
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.formats import file_name
from stsabc_mpi.tasks.evolution.errors import Errors, combined, errors_of, leeway_of, nan_as_inf
from stsabc_mpi.tasks.evolution.initial import initial_warnings
from stsabc_mpi.tasks.evolution.passes import Pass, checked_against
from stsabc_mpi.tasks.evolution.plan import EvolutionPlanner
from stsabc_mpi.tasks.evolution.request import Evolve
from stsabc_mpi.tasks.evolution.result import Evolved, Frames, Moment
from stsabc_mpi.tasks.evolution.runs import MAIN, PROBE_COUNT, Course, Runs
from stsabc_mpi.tasks.evolution.snapshot_files import SNAPSHOTS
from stsabc_mpi.tasks.evolution.warnings import Verdict

# The error of the time step may take this fraction of the tolerance.
_STEP_FRACTION = 0.1
# The tolerance for the size and the steps widens with time, but not beyond this.
_WIDEST_GOAL = 1e-4
# An automatic size may jump by up to this factor, to a grid that holds the flow's ripples.
_FURTHEST = 200
# A given size is checked against finer ones until their error is this fraction of what draws a
# warning. Its states at the listed times are kept for that, if they have at most so many numbers.
_CHECK_FRACTION, _CHECK_NUMBERS = 0.1, 1e6


class _Evolution(Refinement[Pass]):
    """The evolution at one point, on as many grids as its errors need."""

    raises_steps_ahead = False

    def __init__(self, context: Context, point: Point, request: Evolve) -> None:
        self._context, self._request, self._tuning = context, request, context.tuning.evolution
        self._planner = EvolutionPlanner(point, request, context.study.solver)
        point = self._planner.point
        self._rate, self._times = point.sde.rate, np.array(request.times)
        self._leeway = leeway_of(self._rate * self._times, self._planner.tolerance, _WIDEST_GOAL)
        self._wanted = np.zeros(len(self._times))  # least steps per unit time, up to each time
        self._step_fraction = _STEP_FRACTION
        self._last: Pass  # the latest pass, and in the end that of the result
        super().__init__(point, self._rate * self._planner.tolerance)

    def find(self) -> Evolved:
        """Refine the evolution, store any snapshots, and return the result with its warnings."""
        point, start = self.point, self._planner.start
        fraction = sum(block.fraction for block in start.blocks) / len(start.blocks)
        log.note(
            f"symmetry: {len(start.blocks)} blocks, each with {fraction:.2g} of its harmonic"
            + ", of exact forms" * start.is_exact
        )
        self.refine(self._planner.sizes[0])
        last = self._last
        moments, sized = self._moments(last), last.course.point
        warnings = self.stop_warnings(sized)
        if point.resolution.error_estimate:
            warnings += Verdict(last.course, last.errors).warnings(has_stopped=bool(self.obstacle))
        if self._request.snapshots:
            self._store(last, moments)
        has_mean = bool(abs(last.readings.means[MAIN, -1]) > 1e-6)
        return Evolved(self._request, sized.size, moments, has_mean, warnings=warnings)

    def check(self, outcome: Pass) -> None:
        self._last = self._confirmed(outcome)

    def _confirmed(self, given: Pass) -> Pass:
        """Measure the error of a given size against a finer one, if that may spare it a warning.

        That is done where short waves in the state or the flow make the estimate rough, and only if
        it is cheap.
        """
        verdict, errors = Verdict(given.course, given.errors), given.errors
        size = self.point.size
        is_rough = (errors.lost + errors.unseeded + errors.missing).any()
        is_rough |= given.course.coarser.size == size
        may_rise = self.point.resolution.error_estimate and given.course.start.larger_size_is_exact
        if not (is_rough and may_rise and verdict.is_under_resolved):
            return given
        seconds, last, goal = 0.0, given, _CHECK_FRACTION * verdict.tolerance
        looser = max(goal / self._planner.tolerance, 1)  # so the check needs fewer time steps
        self._step_fraction *= looser
        self._wanted = self._wanted / looser ** (1 / self._planner.order)
        while given.course.keeps_frames:
            size = on_root(self._context.comm, partial(self._past_ripples, last, size * 3 // 2 + 2))
            seconds += self._planner.plan(size).seconds
            if seconds > self._tuning.check_seconds or not self._keeps_frames(size):
                break
            try:
                last = self.solve(size, "to check the given size against")
            except SolveError:
                break
            of_state = np.where(self._times, last.errors.grid_of_state, 0)
            of_grid = np.maximum(last.errors.grid, of_state)
            if (of_grid <= np.maximum(goal, last.errors.noise)).all():
                return checked_against(self._context.comm, given, last)
        return given

    def _keeps_frames(self, size: int) -> bool:
        """Return True if the states at the listed times are kept, for snapshots or for a check."""
        is_small = self._planner.plan(size).unknowns * len(self._times) <= _CHECK_NUMBERS
        return self._request.snapshots or (is_small and not self.point.resolution.is_automatic)

    def adjusted(self, size: int) -> int:
        if self._takes_too_long(size):
            seconds = self._planner.plan(size).seconds
            raise SolveError(
                f"the error falls slowly, and the next grid would take {duration_in_words(seconds)}"
                f" on one core. To go on, give grid.{self.point.size_name}: {size}"
            )
        return on_root(self._context.comm, partial(self._past_ripples, self._last, size))

    def judge(self, outcome: Pass) -> Trial | None:
        errors, size = outcome.errors, outcome.course.point.size
        if (excess := self.budget(outcome).grid) <= 1:
            return None
        # An error of the state falls half as fast as the indicator.
        indicator = errors.indicator[-1] ** (0.5 if self._request.snapshots else 1)
        return Trial(size, self._rate * indicator / self._leeway[-1], True, self.tolerance * excess)

    def _takes_too_long(self, size: int) -> bool:
        seconds = self._planner.plan(size).seconds
        if seconds <= self._tuning.brief_seconds:
            return False
        return seconds > self._tuning.patience * self._planner.whole_plan().seconds

    def _past_ripples(self, last: Pass, size: int) -> int:
        """Return `size`, or a larger one if the errors that no comparison shows call for it.

        These errors do not fall until the grid holds a certain harmonic, so small steps are wasted.
        """
        planner, errors, none = self._planner, last.errors, np.zeros(len(self._times))
        parts = (errors.lost, none), (errors.unseeded, none), (none, errors.missing)
        by_time = np.array([self._excess(errors, rms, state) for rms, state in parts])
        excess, time = by_time.max(axis=1), self._times[[by_time[0].argmax()]]

        def log_errors(size: int) -> Array:
            sizes = size, planner.coarser_size(size)
            leaks = planner.start.leaks(*sizes, self._times[-1], np.ones(1))
            rate, squared = (0, 0) if leaks is None else leaks[:2, 0]
            with np.errstate(divide="ignore"):
                return np.append(planner.start.log_lost(*sizes, time), np.log([rate, squared**0.5]))

        if not 1 < excess.max() < math.inf:
            return size
        goals = log_errors(last.course.point.size) - np.log(excess.clip(1))
        larger = size
        while ((log_errors(larger) > goals) & (excess > 1)).any():
            larger += 1 + larger // 8
            if larger > _FURTHEST * size or self._takes_too_long(larger):
                return size
        if larger == size or reason_against(planner.plan(larger), self._context.resources):
            return size
        log.note(f"beats: the size goes to {larger}, for short waves that act on the long ones")
        return larger

    def _excess(self, errors: Errors, of_rms: Array, of_state: Array, fraction: float = 1) -> Array:
        """Return at each listed time the ratio of the error to a `fraction` of the tolerance.

        The error `of_state` counts only with snapshots, and not at t = 0, where a snapshot may lack
        what diffusion soon removes. An error within the noise is always allowed.
        """
        counted = np.where(self._request.snapshots & (self._times > 0), of_state, 0)
        allowed = np.maximum(fraction * self._planner.tolerance * self._leeway, errors.noise)
        with np.errstate(invalid="ignore"):
            return nan_as_inf(np.maximum(of_rms, counted) / allowed)

    def solve(self, size: int, reason: str) -> Pass:
        has_probes = False

        def once(reason: str) -> Pass:
            nonlocal has_probes
            while self._needs_probes(self._pass(size, reason, has_probes=has_probes).errors):
                has_probes, reason = True, "with probes, to see how its errors grow"
            return self._last

        return self.with_enough_steps(size, reason, once)

    def _step_excess(self, errors: Errors) -> Array:
        return self._excess(errors, errors.steps, errors.steps_of_state, self._step_fraction)

    def budget(self, outcome: Pass) -> Budget:
        errors = outcome.errors
        of_grid = self._excess(errors, errors.grid, errors.grid_of_state)
        return Budget(self._step_excess(errors).max(), 1, of_grid.max(), 1)

    def raise_steps(self, outcome: Pass, error: float, *, has_stalled: bool) -> bool:
        if has_stalled or error == math.inf:
            return False
        # An error may stem from any earlier time.
        later = np.maximum.accumulate(self._step_excess(outcome.errors)[::-1])[::-1]
        factors = step_growth(later.clip(1), self._planner.order)
        raised = next_rung(factors * [steps.per_time for steps in outcome.course.steps])
        self._wanted = np.where(later > 1, raised, self._wanted)
        log.note(f"time steps: up to {factors.max():.2g} times as many")
        return True

    def _needs_probes(self, errors: Errors) -> bool:
        """Return True if random forms should be evolved too, to measure how errors grow.

        That is so if a rough bound on their growth decides an error above the tolerance.
        """
        unseen = np.where(errors.is_bounded_roughly, errors.lost + errors.unseeded, 0)
        decisive = np.where(2 * unseen >= errors.grid, unseen, 0)
        is_wanted = self.point.resolution.error_estimate or self.point.resolution.is_automatic
        return is_wanted and bool(self._excess(errors, decisive, decisive).max() > 1)

    def _pass(self, size: int, reason: str, *, has_probes: bool) -> Pass:
        """Evolve all blocks through all times on this grid, and keep and return the outcome."""
        context, planner, point = self._context, self._planner, self.point.resized(size)
        if against := reason_against(planner.plan(size), context.resources):
            raise SolveError(f"{point.size_label} {against}")
        steps, times = on_root(context.comm, lambda: planner.schedule(size, self._wanted))
        coarser = point.resized(planner.coarser_size(size))
        options = has_probes, self._keeps_frames(size)
        course = Course(self._request, point, coarser, times, steps, planner.start, *options)
        context.heartbeat.expect(*planner.forecast(size, steps, probes=PROBE_COUNT * has_probes))
        # The same on any processor.
        taken = [f"{each.per_time:.6g}" for each in steps], len(times), has_probes
        name = context.checkpoint and f"{file_name(point, self._request)}, {taken}"
        blocks = []
        with log.grid(point.size_name, size, "evolution", reason) as step:
            for n, block in enumerate(planner.start.blocks):
                with Runs(context, course, block, f"evolution {name}, block {n}") as runs:
                    blocks.append((runs.forms, runs.frames, runs.run()))
            readings = combined([of_block for *_, of_block in blocks])
            if not np.isfinite(readings.log_norms[MAIN, 0]):
                raise SolveError(f"{point.size_label} holds none of the initial state")
            errors = on_root(context.comm, lambda: errors_of(course, readings))
            step.outcome = f"{errors.grid.max():.1e} of the grid, {errors.steps.max():.1e} of steps"
        self._last = Pass(course, blocks, readings, errors)
        return self._last

    def _moments(self, last: Pass) -> list[Moment]:
        """Return the rms, the mean and the errors of this grid's evolution at each listed time."""
        log_rms, means = last.listed(last.readings.log_norms), last.listed(last.readings.means)
        if (rms := self._planner.start.rms) and not self._times[0]:
            means[0], log_rms[0] = means[0] * math.exp(log_rms[0]) / rms, math.log(rms)
        domain, errors = self.point.domain, np.array([last.errors.of_rms, last.errors.of_state])
        has_mean = domain.is_scalar(self._request.degree) and domain.has_zero_bloch_vector
        if not self.point.resolution.error_estimate:
            errors[:] = np.inf
        return [
            Moment(time, known(log), known(error), float(mean) if has_mean else None, known(state))
            for time, log, mean, error, state in zip(
                self._request.times, log_rms, means, *errors, strict=True
            )
        ]

    def _store(self, last: Pass, moments: Sequence[Moment]) -> None:
        """Sum the blocks' states at each listed time, and give them to the sink for snapshots."""
        context, degree = self._context, self._request.degree
        frames = Frames(last.course.point, degree, list(moments), last.blocks[0][0].shape)
        step = log.step("snapshots", f"{len(moments)} times")
        with step, context.storing_fields(SNAPSHOTS, frames) as put:
            for index, moment in enumerate(moments):
                context.heartbeat.raise_if_stopped("writing snapshots")
                sizes, slices = [], []
                for forms, columns, readings in last.blocks:
                    if (log_norm := last.listed(readings.log_norms)[index]) > -math.inf:
                        sizes.append(math.exp(log_norm - moment.log_scale))
                        slices.append(forms.stored_planes(degree, columns[:, index] + 0j))
                for of_blocks in zip(*slices, strict=True):
                    z, planes = of_blocks[0][0], [plane for _, plane in of_blocks]
                    on_root(context.comm, partial(put, index, z, np.tensordot(sizes, planes, 1)))


def add(context: Context, record: Record, request: Evolve) -> Record:
    """Return the record with the evolution to all the request's times, or with its failure.

    Collective.
    """
    point = record.point
    try:
        found = _Evolution(context, point, request).find()
    except SolveError as error:
        failure = f"the evolution was not found: {error}"
        if (had := record.result(Evolved)) and had.moments and had.request.is_compatible(request):
            # The stored times stay good, so only a run that asks for more hears of the failure.
            return record.with_result(replace(had, failure=failure))
        failed = Evolved(request, point.size, warnings=[failure], failure=failure)
        return record.with_result(failed)
    start = context.interrupts.on_root(
        context.comm, lambda: [*initial_warnings(point.sde, request.degree, request.initial)]
    )
    warnings = [f"evolution: {text}" for text in (*start, *found.warnings)]
    return record.with_result(replace(found, warnings=warnings))
