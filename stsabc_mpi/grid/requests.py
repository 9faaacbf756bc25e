"""What a degree asks of its searches, and how that is done side by side. All is collective."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.pool import PlacedSearch, SearchPool, Step
from stsabc_mpi.solve.state import Outcome


class Request(NamedTuple):
    """A request to find `wanted` more eigenvalues, or with 0 to show that none is missing.

    The search must be complete up to Re E = `level`. Its check goes on to `reach`, or else rounding
    in the level could call for another.
    """

    search: PlacedSearch
    level: float
    reach: float
    wanted: int = 0


class CheckPlan(NamedTuple):
    """How a search is to be checked for completeness on this grid."""

    margin: float = 0  # The check goes this far past the level, for the sake of an enclosure.
    is_skipped: bool = False
    sought_to: float = np.inf  # If only higher states are missing, a finer grid checks again.


PlanChecks = Callable[[Sequence[Request]], list[CheckPlan]]


def carry_out(
    pool: SearchPool, requests: Sequence[Request], plan_checks: PlanChecks | None
) -> list[PlacedSearch]:
    """Serve requests to different searches. Return those whose check is left to a finer grid."""
    checks = [request for request in requests if not request.wanted]
    planned = plan_checks(checks) if plan_checks and checks else [CheckPlan()] * len(checks)
    plans = {request.search: plan for request, plan in zip(checks, planned, strict=True)}
    steps, skipped = [], []
    for search, _, reach, wanted in requests:
        if (plan := plans.get(search, CheckPlan())).is_skipped:
            skipped.append(search)
        else:
            seconds = pool.seconds_to_find(wanted) or pool.costs.check
            steps.append(Step(search, partial(_serve, wanted, reach, plan), seconds))
    outcomes = zip(steps, pool.advance(steps), strict=True)
    return skipped + [step.search for step, outcome in outcomes if outcome is Outcome.GIVEN_UP]


def _serve(wanted: int, reach: float, plan: CheckPlan, search: BlockSearch) -> Outcome:
    outcome = search.find(wanted) if wanted else search.check(reach, plan.margin, plan.sought_to)
    if outcome is Outcome.GIVEN_UP:
        log.note(f"enclosure: {search}: none, since a state lies far out in the margin")
    if search.block.harmonic:  # there may be too many to keep the factors of all
        search.free_factors()
    return outcome
