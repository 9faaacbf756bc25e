"""What a coarse grid can show of all finer ones, so that they need no completeness check.

No state is taken to move by more than its indicator, as in the estimate of the error.
"""

from collections.abc import Iterable

import numpy as np

from stsabc_mpi.forms.error_model import SAFETY, ErrorModel
from stsabc_mpi.point.block_search import BlockSearch
from stsabc_mpi.point.survey import low_states
from stsabc_mpi.solve.following import Guide

# A check may go past the list by this share of the spread, or of the way to Re E = 0, where the
# states crowd.
_OF_SPREAD, _OF_GROWTH = 0.15, 0.7
# The end of the list seldom moves by more than this share of its indicator. If it does, the finer
# grid is checked itself.
_END_MOVES = 0.15


def widest_margin(search: BlockSearch, level: float) -> float:
    return max(_OF_SPREAD * search.seo.bounds.spread, -_OF_GROWTH * level)


def guiding_margin(
    search: BlockSearch, others: Iterable[BlockSearch], model: ErrorModel, level: float
) -> float | None:
    """How far past `level` to check, so as to guide. None if the grid is too coarse. Collective."""
    found = (low_states(s, level)[1].indicators for s in others if s.subspace.dimension)
    listed = max((indicators.max(initial=0) for indicators in found), default=0)
    if search.margin_is_crowded or listed > widest_margin(search, level):
        return None  # which spares the evolution of a random form
    indicator = search.random_form_indicator(level)
    margin = indicator + _END_MOVES * listed
    fits = margin <= widest_margin(search, level) and model.is_reliable(indicator)
    return float(margin) if fits else None


def guide_from(search: BlockSearch, model: ErrorModel) -> Guide | None:
    """What holds on any finer grid, if that covers all that is needed. Collective."""
    needed, bounds = search.needed_to, search.seo.bounds
    if not needed <= search.complete_to or needed == np.inf:
        return None
    if not (search.is_guided or search.is_dense or search.has_evolved):
        return None
    # Completeness that was taken over from a coarser grid already allows for the error.
    beyond = 0.0 if search.is_guided else search.random_form_indicator(needed)
    horizon = min(search.likely_complete_to, needed + bounds.spread)
    states = low_states(search, horizon)[1]
    # Even converged states differ between grids, by their residuals times their condition numbers.
    limit = search.subspace.limit
    slack = min(1000 * limit, max(10 * limit, 1e-6 * bounds.rate))
    radii = states.indicators + slack
    reach = needed + radii[states.values.real <= needed].max(initial=0)
    followed = states.values.real - radii <= reach
    complete_to = (states.values.real - radii)[~followed].min(initial=horizon - beyond)
    if not needed < complete_to or radii[followed].max(initial=0) > widest_margin(search, needed):
        return None
    if not model.is_reliable(states.indicators.max(initial=beyond)):
        return None
    zero_modes = search.zero_modes()
    values = np.concatenate([states.values[followed], np.zeros(zero_modes)])
    radii = np.concatenate([radii[followed], np.full(zero_modes, slack)])
    if search.seo.is_complex:
        values, radii = np.concatenate([values, values.conj()]), np.tile(radii, 2)
    return Guide(values, SAFETY * radii, float(complete_to))
