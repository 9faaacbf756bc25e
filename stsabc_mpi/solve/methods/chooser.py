"""Which methods a search runs, in which order, and when one gives way to the next."""

import math
from collections.abc import Callable, Iterator

from stsabc_mpi import log
from stsabc_mpi.solve.methods.dense import DenseMethod
from stsabc_mpi.solve.methods.filter import FilterMethod
from stsabc_mpi.solve.methods.method import Attempt, Method
from stsabc_mpi.solve.methods.newton import NewtonMethod
from stsabc_mpi.solve.methods.shift_invert import ShiftInvertMethod
from stsabc_mpi.solve.state import Outcome, SearchState


def _newton_pays(search: SearchState) -> bool:
    is_allowed = search.requested_method == "filter" and search.tuning.krylov.newton
    return is_allowed and search.operator.has_preconditioner


def _newton_precedes_lu(search: SearchState) -> bool:
    operator, tuning = search.operator, search.tuning
    is_costly = (
        operator.bounds.graded > 0 and operator.sizes[1] >= tuning.lu.newton_before_full_from
    )
    return is_costly and search.requested_method == "shift-invert" and operator.has_preconditioner


# These are the iterative methods in the order in which they are asked, and when each is chosen.
ITERATIVE_METHODS: list[tuple[type[Method], Callable[[SearchState], bool]]] = [
    (NewtonMethod, _newton_precedes_lu),
    (ShiftInvertMethod, lambda search: search.requested_method == "shift-invert"),
    (NewtonMethod, _newton_pays),
    (FilterMethod, lambda _: True),
]


class Chooser:
    """The choice of one search's methods. One that fails is dropped, and dense algebra is last.

    An *effort* is a number of products over the eigenproblem's `sound_products`, so it can be
    compared between grids. `wasted_effort` is that which this search spent before it gave way to
    dense algebra, and `wasted_before` is the same from an earlier grid of the point. Either is 0 if
    no search gave way.
    """

    def __init__(self, search: SearchState, wasted_before: float) -> None:
        self.iterative = [kind(search) for kind, applies in ITERATIVE_METHODS if applies(search)]
        self.wasted_effort, self._has_dropped = 0.0, False
        self._search, self._size = search, search.operator.sizes[1]
        self._must_be_dense = search.requested_method == "dense"
        problem, tuning = search.eigenproblem, search.tuning.fallback
        self._is_small = self._size <= tuning.dense_unknowns
        dense_products = problem.dense_products if self._is_small else math.inf
        self._can_turn_dense = dense_products < math.inf
        search.products.budget = problem.sound_products + dense_products
        expected_products = wasted_before * problem.sound_products
        self._would_waste = tuning.remembers_waste and expected_products >= dense_products

    @property
    def has_changed(self) -> bool:
        """True if a method has been dropped, or if only dense algebra is left."""
        is_dense_as_asked = self._search.requested_method == "dense"
        return self._has_dropped or self._must_be_dense != is_dense_as_asked

    @property
    def can_refine(self) -> bool:
        """True if one of the methods that are left refines given vectors."""
        return any(type(method).refine is not Method.refine for method in self.iterative)

    def methods_for(self, wanted: int) -> Iterator[Method]:
        """Yield the methods to ask for `wanted` more eigenvalues, for as long as each declines."""
        if not self.reason_for_dense(wanted):
            yield from self.iterative
        log.note(f"dense: {self._size} unknowns, since {self.reason_for_dense(wanted)}")
        if self._reason_to_give_way():
            self._record_waste()
        yield DenseMethod(self._search)

    def judge(self, method: Method, attempt: Attempt) -> Outcome | None:
        """Drop the method if its attempt has failed, and return the outcome. Collective."""
        if attempt.failure:
            log.note(f"fallback: the filter, since {attempt.failure}")
            self.iterative = [other for other in self.iterative if other is not method]
            self._has_dropped = True
            method.free()
        return attempt.outcome

    def reason_for_dense(self, wanted: int) -> str | None:
        """Return why `wanted` more eigenvalues are left to dense algebra, or else None."""
        search = self._search
        if self._must_be_dense or search.is_solved_densely:
            return "that is the method"
        room = self._size - 3 * (search.subspace.dimension + wanted)
        if room < search.tuning.fallback.least_room:
            return "a Krylov space would have no room"
        if self._would_waste:
            return "the search on an earlier grid has cost more"
        return self._reason_to_give_way()

    def turn_dense(self, reason: str) -> bool:
        """Leave a small problem to a dense solve. Return False if it is large, or has had one.

        `reason` goes to the log.
        """
        if not self._can_turn_dense or self._search.is_solved_densely:
            return False
        log.note(f"fallback: {self._search.heartbeat.subject}: a dense solve: {reason}")
        self._must_be_dense = True
        self._record_waste()
        self._search.set_complete_to(-math.inf)
        return True

    def _record_waste(self) -> None:
        search = self._search
        self.wasted_effort = search.products.count / search.eigenproblem.sound_products

    def _reason_to_give_way(self) -> str | None:
        search = self._search
        if search.products.is_spent:
            return "the search has already cost more"
        has_stalled = search.filter.failed_runs >= search.tuning.fallback.dense_after
        if has_stalled and search.subspace.dimension and self._is_small:
            return "the search has stalled"
        return None
