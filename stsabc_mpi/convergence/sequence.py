"""The sequence of grids on which one point is solved. Nothing else solves a spectrum's grid."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.comparison import matched, solve_for_matches, unmatched
from stsabc_mpi.convergence.enclosures import Enclosures, plan_checks, widest_margin
from stsabc_mpi.convergence.low_states import LowStates, measure
from stsabc_mpi.convergence.step_control import StepControl
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import ErrorModel, OnGrid, goal_of
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.factory import search_type
from stsabc_mpi.grid.operators import SearchId, search_name
from stsabc_mpi.grid.pool import Step
from stsabc_mpi.grid.problem import Context, Problem
from stsabc_mpi.grid.solver import Finished, GridSolver
from stsabc_mpi.grid.teams.jobs import Job, run_jobs
from stsabc_mpi.planning.placement import Work
from stsabc_mpi.planning.schedule import comparison_size
from stsabc_mpi.results.records import Record
from stsabc_mpi.solve.enclosure import SpectralEnclosure

T = TypeVar("T")
# The work is forecast only for sizes up to this multiple of the nearest planned one.
_FORESEEN = 1.4
# This fraction of a checked grid's work is left if no block needs a check.
_WITHOUT_CHECKS = 0.15
# Until two grids show how fast the indicator falls, the next grid is taken to multiply it by this.
_ASSUMED_FALL = 1e-2
# With finer time steps, rounding moves a state anew, by up to this many times its measured size.
_ROUNDING_SEEN_AGAIN = 3


@dataclass(frozen=True)
class Solution:
    """A point's spectra on one grid, with what the estimate of their errors needs."""

    record: Record
    low_states: list[LowStates]  # of each search, unless the error is not wanted
    model: ErrorModel
    enclosures: Enclosures
    zero: float  # the solver's tolerance, below which a part of E counts as zero
    is_loose: bool  # whether it was solved to a larger tolerance than the user's

    @property
    def size(self) -> int:
        return self.record.point.size

    @property
    def growth_rate(self) -> float | None:
        return self.record.summary.growth_rate

    @property
    def indicator(self) -> float:
        """The largest error indicator of the low states."""
        return _largest(low.states.indicators for low in self.low_states)

    @property
    def least_error(self) -> float:
        """The error that a finer grid would keep: that of the model, and of the time step."""
        return self.model.least_error + _largest(low.stepping for low in self.low_states)

    @property
    def reducible_stepping(self) -> float:
        """The largest error of the time step that is not the state's rounding, seen again."""
        return _largest(
            low.stepping[low.stepping > _ROUNDING_SEEN_AGAIN * low.rounding]
            for low in self.low_states
        )

    def recall(self, low: LowStates) -> OnGrid:
        """Return this grid's values for another grid's low states, or inf where it has no match."""
        for old in self.low_states:
            if (old.operator_id, old.block) == (low.operator_id, low.block):
                return matched(low, old.sectors, old.states)
        return unmatched(low, self.size)


def _largest(arrays: Iterable[Array]) -> float:
    return max((float(array.max(initial=0)) for array in arrays), default=0)


def _logged(problem: Problem, role: str, reason: str) -> AbstractContextManager[log.Step]:
    return log.grid(problem.point.size_name, problem.point.size, role, reason)


class GridSequence:
    """Each grid starts from what those before it have found. All methods are collective.

    It keeps their `solutions` and enclosures. Their vectors, and which class leads, it keeps in the
    context's history, where the next point of a scan finds them too.
    """

    def __init__(self, problem: Problem) -> None:
        """The problem's size may be open."""
        self.point, self.context = problem.point, problem.context
        self.solutions: list[Solution] = []
        self._planned_grids = problem.plan.grids
        self._is_split = problem.plan.is_split  # on all grids, so that they have the same blocks
        self._enclosures: dict[SearchId, SpectralEnclosure] = {}
        self.steps = StepControl(goal_of(self.point, problem.solver))
        self._problems = {self.point.size: problem}

    def solve(self, size: int, reason: str, final_below: float, *, may_be_loose: bool) -> Solution:
        """Solve one grid once, with the present time steps. The coarse grids precede the first.

        A finer grid will follow unless the error indicators are below `final_below`, which is
        infinite for a given size. If it `may_be_loose`, a grid that is unlikely to be the last gets
        a larger tolerance. Collective.
        """
        problem = self._problem_at(size)
        if self.steps.expected is None and self.context.tuning.grids.coarse_grids:
            self._prepare(problem)
        if may_be_loose and (loose := self._loose_tolerance(problem, final_below)):
            log.note(f"tolerance: {loose:.0e}, as a finer grid is likely to follow")
            problem = replace(problem, solver=replace(problem.solver, tolerance=loose))
        encloses = problem.plan.follows and final_below < math.inf
        solution = self._solve(problem, reason, encloses=encloses, final_below=final_below)
        self._enclosures = solution.enclosures.found
        self.steps.expected = solution.reducible_stepping
        return solution

    def compare(self, size: int, low: LowStates, reason: str) -> OnGrid:
        """Search the grid of this size for the `low` states, and return their matches there.

        Collective.
        """
        problem = self._problem_at(size)
        with _logged(problem, "comparison", reason):
            return solve_for_matches(problem, low)

    def for_each(
        self, lows: Sequence[LowStates], size: int, work: Callable[["GridSequence", LowStates], T]
    ) -> list[T]:
        """Return what `work` gives for each search's low states, from teams side by side.

        It gets the sequence of its team, and is expected to `compare` at about this size.
        """

        def on_team(low: LowStates, context: Context) -> T:
            if context is self.context:
                return work(self, low)
            other, known = copy(self), self._problems.items()
            other.context = context
            other._problems = {n: replace(problem, context=context) for n, problem in known}
            return work(other, low)

        def works() -> list[Work]:
            problem = self._problem_at(lows[0].states.size)
            costs, blocks = problem.plan.searches, [low.block for low in lows]
            ratio = (size / problem.point.size) ** len(self.point.domain.varying)
            memory, seconds = self.context.resources.rank_memory, costs.set_up + costs.find
            sizes = (problem.relative_size(s.operator_id.degree, s.block, blocks) for s in lows)
            return [costs.work(seconds, ratio * each, memory) for each in sizes]

        label, jobs = self.point.resized(size).size_label, []
        for low in lows:
            name = search_name(label, low.operator_id.degree, low.block)
            jobs.append(Job(name, partial(on_team, low), low.search_id.history_keys))
        return run_jobs(self.context, jobs, works)

    def _problem_at(self, size: int) -> Problem:
        if size not in self._problems:
            self._problems[size] = self.context.problem(self.point.resized(size))
        problem = self._problems[size]
        plan = replace(problem.plan, is_split=self._is_split)
        return replace(problem, point=self.steps.applied_to(problem.point), plan=plan)

    def _loose_tolerance(self, problem: Problem, final_below: float) -> float | None:
        """Return a larger tolerance if a finer grid is likely to follow this one, or else None.

        That pays only where each digit of the residual is costly: with a period, or if a coarser
        grid's states are poor guesses.
        """
        tuning, point, before = self.context.tuning.grids, problem.point, self.solutions[-2:]
        pays = not point.sde.is_steady or basis_of(point).has_poor_guesses(point)
        if not (pays and before and problem.plan.follows and tuning.loose_fraction):
            return None
        first, last, fall = before[0], before[-1], _ASSUMED_FALL
        if not last.indicator:
            return None
        # The indicator falls exponentially with the size.
        if first.indicator > last.indicator:
            spans = (point.size - last.size) / (last.size - first.size)
            fall = (last.indicator / first.indicator) ** spans
        expected = fall * last.indicator
        loose = min(tuning.loose_fraction * expected / point.sde.rate, tuning.coarse_tolerance)
        return loose if expected > final_below and loose > problem.solver.tolerance else None

    def _prepare(self, problem: Problem) -> None:
        """Solve the coarse grids, which give the leading class, starting vectors and enclosures."""
        point, tuning = problem.point, self.context.tuning.grids
        target = point.size

        def coarse_at(size: int) -> Problem:
            coarse = self._problem_at(size)
            plan = replace(problem.plan, searches=coarse.plan.searches)
            return replace(coarse, plan=plan, is_coarse=True)

        has_findings = self.context.history.knows_a_leader()
        knows_leader = has_findings or len(problem.parts()) == 1
        # Newton's method needs a guess, whichever class leads.
        needs_guess = problem.plan.by_fft and point.sde.is_steady
        sizes = [*basis_of(point).coarser_sizes(point), target]
        lacks_guess = needs_guess and not has_findings and len(sizes) == 1
        if lacks_guess or not problem.plan.grids:
            if lacks_guess or (target >= tuning.estimate_for_lu_from and not knows_leader):
                with log.tolerating(SolveError, "the leading class stays unknown"):
                    self._is_promising(coarse_at(target - 2 * round(0.3 * target)))
            return
        last = Enclosures()
        for place, (size, next_size) in enumerate(pairwise(sizes)):
            is_needed = size == comparison_size(point)
            if last.are_complete and not is_needed:
                continue
            coarse = replace(coarse_at(size), next_size=next_size)
            estimates = not place and (problem.plan.by_fft or not (is_needed and knows_leader))
            if estimates and not self._is_promising(coarse) and not is_needed:
                continue
            with log.tolerating(SolveError, "a coarse grid is left out"):
                if last.lack_only_checks and not is_needed:
                    with _logged(coarse, "coarse", "for the classes that are left"):
                        self._forecast(coarse)
                        last.check_the_rest(coarse, basis_of(point).error_model(coarse.point))
                else:
                    last = self._solve(coarse, "to prepare a finer one", encloses=True).enclosures
            self._enclosures |= last.found

    def _is_promising(self, problem: Problem) -> bool:
        """Return True if this grid is likely to give enclosures, by a Ritz estimate in each block.

        The history keeps the estimates, and so learns which class leads.
        """
        if not (tuning := self.context.tuning.grids).estimate_steps:
            return True
        point, lowest, is_promising = problem.point, math.inf, False
        self._forecast(problem)
        step = _logged(problem, "ritz", "to learn which class leads")
        with step as done, GridSolver(problem) as grid:
            searches = [search for search in grid.start_all() if not search.status.is_dense]
            for operator_id in dict.fromkeys(search.id.operator_id for search in searches):
                is_scalar = search_type(operator_id).has_scalars(point.domain, operator_id.degree)
                if is_scalar and lowest < 0 and problem.solver.count == 1:
                    continue  # functions and densities cannot grow, so they will not be listed
                own = [search for search in searches if search.id.operator_id == operator_id]
                steps = [
                    Step(s, BlockSearch.estimate_lowest, grid.pool.costs.estimate) for s in own
                ]
                for search, (found, indicator) in zip(own, grid.pool.advance(steps), strict=True):
                    if found < lowest:
                        lowest, done.outcome = found, f"{search.name} leads"
                        widest = widest_margin(search.status.bounds, lowest, tuning)
                        is_promising = 2 * indicator < widest
        return is_promising

    def _solve(
        self, problem: Problem, reason: str, *, encloses: bool, final_below: float = math.inf
    ) -> Solution:
        """Solve one grid, and measure its low states. With `encloses`, also find its enclosures."""
        point, context = problem.point, self.context
        model = basis_of(point).error_model(point)
        # To extrapolate over sizes, each branch that might lead must be known on all of them.
        scans_size = len(dict(context.study.axes).get(point.size_name, ())) > 1
        measures = (point.resolution.error_estimate or scans_size) and not problem.is_coarse
        is_loose = problem.solver != context.study.solver
        below = 0 if is_loose else final_below
        look_ahead, low_states, enclosures = model.looks_ahead or scans_size, [], Enclosures()
        if problem.plan.follows:
            problem = replace(problem, enclosures=self._enclosures)
        self._forecast(problem)
        role = "coarse" if problem.is_coarse else "full"

        def visit(done: Finished) -> tuple[list[LowStates], Enclosures]:
            lows = [measure(done, model, self.steps, below, look_ahead)] if measures else []
            enclosed = Enclosures.of_search(model, done) if encloses else Enclosures()
            done.search.remember()
            return lows, enclosed

        with _logged(problem, role, reason), GridSolver(problem) as grid:
            planner = partial(plan_checks, grid, model) if encloses else None
            for lows, enclosed in grid.solve(visit, plan_checks=planner):
                low_states += lows
                enclosures.add(enclosed)
        return Solution(grid.record(), low_states, model, enclosures, grid.tolerance, is_loose)

    def _forecast(self, problem: Problem) -> None:
        """Tell the heartbeat how much work this grid and the later ones are expected to take.

        The work goes as the fourth power of the size. Far past the planned sizes it is unknown.
        """
        size, grids = problem.point.size, self._planned_grids
        nearest = min(grids, key=lambda grid: abs(grid.size - size), default=None)
        if not nearest or size >= _FORESEEN * nearest.size:
            self.context.heartbeat.expect(0, 0)
            return
        later = sum(grid.seconds for grid in grids if grid.size > 1.1 * size)
        work, weight = nearest.work * (size / nearest.size) ** 4, nearest.seconds / nearest.work
        if nearest.is_checked and self._enclosures:  # blocks that have one need no check
            enclosed = {search_id.block for search_id in self._enclosures}
            parts = problem.parts()
            left = sum(p.fraction for p in parts if p not in enclosed)
            left /= sum(p.fraction for p in parts)
            work *= _WITHOUT_CHECKS + (1 - _WITHOUT_CHECKS) * left
        elif problem.plan.by_fft and problem.solver.count == 1:
            # The plan has one state, but Newton's method also corrects each one near it.
            states = max(sum(len(found.values) for found in self._enclosures.values()), 1)
            work, later = states * work, states * later
        self.context.heartbeat.expect(work, later, weight)
