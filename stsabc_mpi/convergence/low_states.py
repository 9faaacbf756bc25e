"""The low states of a finished search, measured for the error before their vectors are freed."""

from dataclasses import dataclass, replace

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.step_control import StepControl
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.error_model import SAFETY, ErrorModel, OnGrid
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.operators import OperatorId, SearchId
from stsabc_mpi.grid.sectors import BySector
from stsabc_mpi.grid.solver import Finished
from stsabc_mpi.results.spectrum import SUSY


@dataclass(frozen=True)
class LowStates:
    """The states of one search up to some real part, without zero modes, and what lies beyond."""

    operator_id: OperatorId
    block: Block
    sectors: Array
    states: OnGrid
    rounding: Array  # how far rounding has moved each state
    stepping: Array  # how far the time step has moved each state
    zero_modes: int  # how many the search has found
    listed_to: float  # the real part at which the lists of its degrees end
    growing_sectors: tuple[str, ...]  # the sectors that may grow, if this search has their states
    next_real_part: float  # no further state is likely to lie below
    next_indicator: float  # that of an evolved random form, which stands for the further states
    rate: float

    @property
    def search_id(self) -> SearchId:
        return SearchId(self.operator_id, self.block)


def _non_zero(search: BlockSearch, level: float) -> BySector:
    below = {sector: E[E.real <= level] for sector, E in search.values_by_sector().items()}
    return {sector: E for sector, E in below.items() if sector != SUSY and len(E)}


def states_up_to(search: BlockSearch, level: float) -> tuple[Array, OnGrid]:
    """Return the sectors, the values and the indicators of the states with Re E <= `level`.

    Zero modes are left out. Collective.
    """
    low = _non_zero(search, level)
    sectors = [sector for sector, E in low.items() for _ in E]
    values = [np.zeros(0, dtype=complex), *low.values()]
    indicators = search.indicators(low) if low else np.zeros(0)
    size = search.seo.charges.point.size
    states = OnGrid(size, np.concatenate(values), indicators, is_spectrum=True)
    return np.array(sectors, dtype=str), states


def measure(
    finished: Finished, model: ErrorModel, steps: StepControl, final_below: float, look_ahead: bool
) -> LowStates:
    """Return a finished search's low states, with their indicators, rounding and step errors.

    With `look_ahead`, it first finds the higher states whose error could bring them into the listed
    spectrum. Rounding is measured thoroughly, and the error of the time step anew, only if the
    indicators are below `final_below`. Collective.
    """
    operator_id, search, (listed_to, level) = finished
    # Completeness that was taken over from a coarser grid already allows for the error.
    is_covered = level == np.inf or search.is_enclosed
    indicator = 0.0 if is_covered else search.random_form_indicator(level)

    def up_to(level: float) -> LowStates:
        sectors, states = states_up_to(search, level)
        found, domain = search.values_by_sector(), search.seo.charges.point.domain
        reals = np.concatenate([[np.inf], *(E.real for s, E in found.items() if s != SUSY)])
        beyond = min(reals[reals > level].min(initial=np.inf), search.likely_complete_to)
        return LowStates(
            operator_id,
            search.block,
            sectors,
            states,
            rounding=np.zeros(len(sectors)),
            stepping=np.zeros(len(sectors)),
            zero_modes=search.zero_modes(),
            listed_to=listed_to,
            growing_sectors=domain.growing_sectors if search.has_dynamo_states else (),
            next_real_part=float(beyond),
            next_indicator=indicator,
            rate=search.seo.bounds.rate,
        )

    result = up_to(level)
    target = level + SAFETY * model.unlisted_error(indicator)
    if look_ahead and result.next_real_part < target <= level + search.seo.bounds.spread / 2:
        with log.tolerating(SolveError, "the states past the list count with their indicator"):
            if search.likely_complete_to < target:
                search.complete(target)
            result, level = up_to(target), target
    if not len(result.sectors):
        return result
    may_be_final = bool(result.states.indicators.max() < final_below)
    rounding = search.rounding(result.states.values, thoroughly=may_be_final)
    if may_be_final or steps.expected is None:
        stepping = search.step_errors(_non_zero(search, level), steps.allowed / 4)
    else:
        stepping = np.full(len(rounding), steps.expected)
    return replace(result, rounding=rounding, stepping=stepping)
