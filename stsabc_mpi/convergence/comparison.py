"""Finds one grid's low states on another grid, as the nearest of the same sector and class."""

from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.low_states import LowStates, states_up_to
from stsabc_mpi.forms.error_model import OnGrid
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.factory import SearchFactory
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.matching import match
from stsabc_mpi.parallel.collective import on_root

# A match within this many times the state's error indicator is accepted without a further search.
_PLAUSIBLE = 10
# The other grid's indicator adds to that distance, by at most this fraction of the spread.
_SHARP = 1e-3


def matched(low: LowStates, sectors: Array, pool: OnGrid) -> OnGrid:
    """Return each low state's one-to-one match in the `pool`, whose states have these `sectors`.

    A match has the same sector. Where the pool has too few states, the value is infinite.
    """
    values, indicators = np.append(pool.values, np.inf), np.append(pool.indicators, 0)
    partners = np.full(len(low.sectors), -1)
    for sector in set(low.sectors):
        mine, theirs = low.sectors == sector, np.flatnonzero(sectors == sector)
        partners[mine] = np.append(theirs, -1)[match(low.states.values[mine], values[theirs])]
    return OnGrid(pool.size, values[partners] + 0j, indicators[partners])


def _matched_in(search: BlockSearch, low: LowStates) -> OnGrid:
    """Return the low states' matches among those that the search has found. Collective.

    Only rank 0 holds the distances, which are many for a full spectrum.
    """
    sectors, pool = states_up_to(search, np.inf)
    return on_root(search.seo.comm, lambda: matched(low, sectors, pool))


def unmatched(low: LowStates, size: int) -> OnGrid:
    """Return infinite values for the low states, which say that this size has no match for them."""
    count = len(low.sectors)
    return OnGrid(size, np.full(count, np.inf + 0j), np.zeros(count))


def solve_for_matches(problem: Problem, low: LowStates) -> OnGrid:
    """Search the grid of `problem` for the low states, and return their matches. Collective.

    Completeness is shown only where it might yield a nearer match: a missed state can make the
    estimate too large, but not too small.
    """
    states, rate = low.states, problem.point.sde.rate
    # A coarser grid has the larger error, which hides more of the solver's.
    indicator = states.indicators.min() * (1 if problem.point.size < states.size else 0.1)
    smallest = min(indicator, np.abs(states.values.real).min() / 10) / rate
    loosest = problem.context.tuning.grids.coarse_tolerance
    tolerance = max(problem.solver.tolerance, min(smallest, loosest))
    loose = replace(problem, solver=replace(problem.solver, tolerance=tolerance))
    with SearchFactory(loose) as factory:
        search = factory.start(low.search_id)
        if not search.seo.sizes[1]:
            return _matched_in(search, low)
        search.report(f"comparing with {problem.point.size_label}")
        wanted = (len(states.values) + low.zero_modes) * (1 + search.seo.is_complex)
        if search.seo.bounds.graded and search.seo.has_preconditioner and not search.is_dense:
            # Newton's method costs far less here than a search and its check.
            search.seek(states.values, _PLAUSIBLE * (states.indicators + tolerance * rate))
        if wanted > search.subspace.dimension:
            search.find(wanted - search.subspace.dimension)
        spread, unsettled = search.seo.bounds.spread, len(states.values) + 1
        while True:
            found = _matched_in(search, low)
            distance = np.abs(found.values - states.values)
            theirs = np.minimum(found.indicators, _SHARP * spread)
            far = distance > _PLAUSIBLE * (states.indicators + tolerance * rate) + theirs
            far |= distance > spread / 2
            # A nearer match could lie only up to this real part.
            reach = states.values.real + np.minimum(distance, spread)
            level = reach[far].max(initial=-np.inf)
            # A long search goes on only while it helps, as it does for the copies of a multiplet.
            is_futile = search.subspace.dimension > 2 * wanted + 8 and far.sum() >= unsettled
            if search.complete_to >= level or is_futile:
                search.remember()
                return found
            unsettled = far.sum()
            search.check(level)
