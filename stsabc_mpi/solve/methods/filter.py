"""Krylov-Schur on a function of H. It needs only products, so it is the last iterative method."""

import math

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.solve.enclosure import SpectralEnclosure
from stsabc_mpi.solve.methods.method import Attempt, Method
from stsabc_mpi.solve.state import Outcome

# A leader is followed within this distance of the last grid's, in units of the spread.
_LEADER_RADIUS = 0.2
# A run is repeated at once with up to this many ellipses.
_WIDENINGS = 3


class FilterMethod(Method):
    """The method that passes a `find` on only when the search has spent its budget of products."""

    _last_run_failed = False

    def find(self, wanted: int, level: float) -> Attempt:
        search = self.search
        is_first = wanted == 1 and level == math.inf and not search.subspace.dimension
        if is_first and self._has_followed_leader():
            return Attempt(Outcome.FOUND)
        has_found = (self._run(wanted, level).real <= level).any()
        if search.products.is_spent:
            return Attempt()
        has_failed_before, self._last_run_failed = self._last_run_failed, not has_found
        if has_found:
            return Attempt(Outcome.FOUND)
        # A known vector that barely passed can keep the next copy of its multiplet from passing.
        if has_failed_before:
            search.restart_at_full_precision("two runs in a row have found nothing")
        search.filter.count_failure()
        if search.filter.failed_runs > search.tuning.fallback.max_failed_runs:
            raise SolveError(
                f"{search.heartbeat.subject}: the search stalled after {search.subspace.dimension} "
                "eigenvalues, and could not show that no lower one is missing. Try a finer grid, "
                "a larger solver.tolerance, or solver.method: dense"
            )
        return Attempt(Outcome.NOTHING_FOUND)

    def follow(self, enclosure: SpectralEnclosure, level: float) -> Attempt:
        search, values = self.search, enclosure.values
        if len(values) == search.count_missing(enclosure) == 1 and not values.imag.any():
            search.methods_used.add("filter")
            search.filter.follow_real(search.subspace, values[0].real, enclosure.radii[0])
        before = len(values) + 1  # One run finds only one copy of a multiplet.
        while 0 < (left := search.count_missing(enclosure)) < before:
            self._run(before := left, level, values)
        return Attempt()

    def _has_followed_leader(self) -> bool:
        """Seek the lowest state by steps with inertia, if its guess is real. Say if it is found."""
        search, expected = self.search, self.search.expected_lowest
        if not (expected < 0 and search.tuning.precision.inertia_for_leader):
            return False
        radius = _LEADER_RADIUS * search.operator.bounds.spread
        search.filter.follow_real(search.subspace, expected, radius, if_alone=True)
        search.methods_used.add("filter")
        return bool(search.subspace.dimension)

    def _run(self, wanted: int, level: float, expected: Array | None = None) -> Array:
        """Run the filter once, and return the new eigenvalues. If there are none, adjust it."""
        search, known = self.search, self.search.subspace.dimension
        search.methods_used.add("filter")
        for _ in range(_WIDENINGS):
            extent = search.eigenproblem.extent
            has_converged = search.filter.find(search.subspace, wanted, level, expected)
            # High states outside the ellipse widen it. They must not be taken for the lowest.
            if search.eigenproblem.extent == extent or (level < math.inf and expected is None):
                break
        values, reason = search.subspace.values[known:], "converged vectors miss their residual"
        if len(values) or search.products.is_spent:
            return values
        if not (has_converged and search.restart_at_full_precision(reason)):
            log.note("fallback: a larger ellipse, since a run has found nothing")
            search.eigenproblem.widen()
        return values
