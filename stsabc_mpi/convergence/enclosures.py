"""Enclosures: discs around a coarse grid's low eigenvalues that hold those of all finer grids.

A finer grid that finds one state in each disc needs no completeness check of its own. No state is
taken to move by more than the `movement` that its error indicator implies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.convergence.low_states import states_up_to
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.error_model import SAFETY, ErrorModel, movement
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.degree import Extent
from stsabc_mpi.grid.operators import SearchId
from stsabc_mpi.grid.pool import Step
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.grid.requests import CheckPlan, Request, carry_out
from stsabc_mpi.grid.solver import Finished, GridSolver
from stsabc_mpi.solve.enclosure import SpectralEnclosure
from stsabc_mpi.solve.search import PAST_KNOWN
from stsabc_mpi.tuning import GridTuning

# The end of the list seldom moves by more than this fraction of its indicator. If it does, the
# finer grid is checked itself.
_END_MOVES = 0.15


def widest_margin(bounds: Bounds, level: float, tuning: GridTuning) -> float:
    """Return how far past Re E = `level` a completeness check may go to give an enclosure."""
    return max(tuning.margin_of_spread * bounds.spread, -tuning.margin_of_growth * level)


def _largest_indicator(level: float, search: BlockSearch) -> float:
    """Return the largest error indicator of the search's states up to Re E = `level`."""
    return float(states_up_to(search, level)[1].indicators.max(initial=0))


def plan_checks(
    grid: GridSolver, model: ErrorModel, requests: Sequence[Request], listed: float = 0
) -> list[CheckPlan]:
    """Return the plans for these completeness checks, with the margins that enclosures need.

    If a margin would be too wide there is none, and a coarse grid skips the check. `listed` is the
    indicator of the states that have set the level, if they were found on another grid. Collective.
    """
    pool, iterative = grid.pool, [r for r in requests if not r.search.status.is_dense]
    with_states, on_grid = [s for s in grid.searches if s.status.dimension], {}
    for level in dict.fromkeys(request.level for request in iterative):
        indicators = pool.ask([(s, partial(_largest_indicator, level)) for s in with_states])
        on_grid[level] = max([listed, *indicators])
    # Each search goes to the team that its check is likely to get.
    steps = [
        Step(search, partial(_plan_check, model, level, on_grid[level]), pool.costs.check)
        for search, level, *_ in iterative
    ]
    plans = dict(zip((step.search for step in steps), pool.advance(steps), strict=True))
    return [plans.get(request.search, CheckPlan()) for request in requests]


def _plan_check(model: ErrorModel, level: float, listed: float, search: BlockSearch) -> CheckPlan:
    margin = listed = float(movement(model, listed))
    problem, tuning = search.problem, search.tuning.grids
    widest = widest_margin(search.seo.bounds, level, tuning)
    if listed <= widest:  # else the evolution of a random form is spared
        indicator = search.random_form_indicator(level)
        margin = float(movement(model, indicator)) + _END_MOVES * listed
        if margin <= widest and model.is_reliable(indicator):
            is_near = problem.next_size <= tuning.next_grid_is_near * problem.point.size
            sought_to = level + tuning.sought_in_margin * margin if is_near else np.inf
            return CheckPlan(float(margin), sought_to=sought_to)
    log.note(f"enclosure: {search}: none, with a margin of {margin:.2g} against {widest:.2g}")
    return CheckPlan(is_skipped=problem.is_coarse)


@dataclass
class Enclosures:
    """The enclosures that one grid has `found`, and the searches without one."""

    found: dict[SearchId, SpectralEnclosure] = field(default_factory=dict)
    # These searches of a coarse grid have found nothing, and have skipped their checks.
    _unchecked: dict[SearchId, Extent] = field(default_factory=dict)
    _has_loose_states: bool = False  # whether a search has found states, and no enclosure for them
    _listed: float = 0  # the largest indicator of the enclosed states

    @property
    def are_complete(self) -> bool:
        """True if every search has an enclosure."""
        return bool(self.found) and not (self._unchecked or self._has_loose_states)

    @property
    def lack_only_checks(self) -> bool:
        """True if some searches lack an enclosure, but none of those has found a state.

        A finer grid then only has to check them, and need not find any state again.
        """
        return bool(self._unchecked) and not self._has_loose_states

    @classmethod
    def of_search(cls, model: ErrorModel, done: Finished) -> "Enclosures":
        """Return the enclosure of one finished search, or why it has none. Collective."""
        search, search_id = done.search, SearchId(done.operator_id, done.search.block)
        if enclosure := enclosure_from(done, model, search.tuning.grids):
            is_coarse, level = search.problem.is_coarse, done.extent.needed_to
            listed = _largest_indicator(level, search) if is_coarse else 0
            return cls({search_id: enclosure}, _listed=listed)
        if search.subspace.dimension:
            return cls(_has_loose_states=True)
        return cls(_unchecked={search_id: done.extent})

    def add(self, other: "Enclosures") -> None:
        self.found |= other.found
        self._unchecked |= other._unchecked
        self._has_loose_states |= other._has_loose_states
        self._listed = max(self._listed, other._listed)

    def check_the_rest(self, problem: Problem, model: ErrorModel) -> None:
        """Run the skipped completeness checks on the finer grid of `problem`. Collective.

        It keeps the enclosures that they give.
        """
        ids = list(self._unchecked)
        # One rank takes them in turn, and so holds only one at a time.
        for together in [ids] if problem.context.comm.size > 1 else [[each] for each in ids]:
            with GridSolver(problem) as grid:
                self._check(grid, model, together)

    def _check(self, grid: GridSolver, model: ErrorModel, ids: Sequence[SearchId]) -> None:
        def enclosure_of(done: Finished) -> SpectralEnclosure | None:
            done.search.remember()
            return enclosure_from(done, model, done.search.tuning.grids)

        searches, requests = [(s, self._unchecked[s.id]) for s in grid.pool.start(ids)], []
        for search, extent in searches:
            # A little further, or rounding in the level could call for another check.
            level = extent.needed_to + PAST_KNOWN * search.status.bounds.spread
            requests.append(Request(search, level, level))
        planner = partial(plan_checks, grid, model, listed=self._listed)
        while requests := [r for r in requests if r.search.status.complete_to < r.level]:
            skipped = carry_out(grid.pool, requests, planner)
            requests = [request for request in requests if request.search not in skipped]
        for search_id, enclosure in zip(ids, grid.finish(searches, enclosure_of), strict=True):
            if enclosure:
                self.found[search_id] = enclosure
                del self._unchecked[search_id]


def enclosure_from(
    finished: Finished, model: ErrorModel, tuning: GridTuning
) -> SpectralEnclosure | None:
    """Return the enclosure of a finished search's low states. Collective.

    Return None if it would not reach the real part that is needed, or if the grid's indicators are
    too large to rely on.
    """
    search, needed = finished.search, finished.extent.needed_to
    bounds = search.seo.bounds
    if not needed <= search.complete_to or needed == np.inf:
        return None
    if not (search.is_enclosed or search.is_dense or search.has_evolved):
        return None
    # Completeness that was taken over from a coarser grid already allows for the error.
    beyond = 0.0 if search.is_enclosed else search.random_form_indicator(needed)
    horizon = min(search.likely_complete_to, needed + bounds.spread)
    states = states_up_to(search, horizon)[1]
    # Even converged states differ between grids, by their residuals times their condition numbers.
    limit = search.subspace.limit
    slack = min(1000 * limit, max(10 * limit, 1e-6 * bounds.rate))
    radii = movement(model, states.indicators) + slack
    reach = needed + radii[states.values.real <= needed].max(initial=0)
    inside = states.values.real - radii <= reach
    complete_to = (states.values.real - radii)[~inside].min(
        initial=horizon - movement(model, beyond)
    )
    is_tight = radii[inside].max(initial=0) <= widest_margin(bounds, needed, tuning)
    is_reliable = model.is_reliable(states.indicators.max(initial=beyond))
    if not (needed < complete_to and is_tight and is_reliable):
        return None
    zero_modes = search.zero_modes()
    values = np.concatenate([states.values[inside], np.zeros(zero_modes)])
    radii = np.concatenate([radii[inside], np.full(zero_modes, slack)])
    if search.seo.is_complex:
        values, radii = np.concatenate([values, values.conj()]), np.tile(radii, 2)
    return SpectralEnclosure(values, SAFETY * radii, float(complete_to))
