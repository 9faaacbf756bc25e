"""The search of one operator: find eigenvalues, and show that none below a level is missing."""

from typing import Any

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.solve.enclosure import SpectralEnclosure, not_found
from stsabc_mpi.solve.methods.chooser import Chooser
from stsabc_mpi.solve.state import Outcome, SearchState
from stsabc_mpi.solve.subspace import Subspace

# Rounding may move or split a known eigenvalue by this much, in units of the spread.
PAST_KNOWN = 2e-3


class Search(SearchState):
    """The search for one operator's lowest eigenvalues. It asks its `chooser`'s methods in turn.

    It takes the arguments of `SearchState`, and the `Chooser`'s `wasted_before`. All calls are
    collective, and `destroy` must be called.
    """

    def __init__(self, *arguments: Any, wasted_before: float = 0, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.chooser = Chooser(self, wasted_before)

    @property
    def is_dense(self) -> bool:
        """True if any further eigenvalue would be found by dense algebra."""
        return bool(self.chooser.reason_for_dense(1))

    def find(self, wanted: int, level: float = np.inf) -> Outcome:
        """Find about `wanted` more of the lowest eigenvalues, or of those with Re E <= `level`.

        Collective.
        """
        known, chooser, self.left_missing = self.subspace.dimension, self.chooser, np.inf
        with log.step("search", f"{self.heartbeat.subject}, for {wanted}") as step:
            for method in chooser.methods_for(wanted):
                if outcome := chooser.judge(method, method.find(wanted, level)):
                    break
            assert outcome, "the dense method never declines"
            step.outcome = f"{outcome.value}, {known} → {self.subspace.dimension} vectors"
        self.note_change()
        return outcome

    def check(self, level: float, margin: float = 0, sought_to: float = np.inf) -> Outcome:
        """Show that no eigenvalue with Re E <= `level` is missing. Collective.

        Between `level` and `level` + `margin`, it shows only that a missing one is unlikely. If the
        check fails, find some of what is missing, unless all of that has Re E above `sought_to`.
        """
        if self.is_dense:
            return self.find(1, level)
        if sought_to < self.left_missing <= level + margin:
            return Outcome.GIVEN_UP
        result = self.filter.check(self.subspace, level, margin)
        if result.missing and result.lowest > sought_to:
            self.left_missing = min(result.lowest, level + margin)
            self.note_change()
            return Outcome.GIVEN_UP
        if result.missing:
            return self.find(result.missing, result.level)
        self.complete_to, self.likely_complete_to = level, result.likely_to
        self.note_change()
        return Outcome.COMPLETE

    def complete(self, level: float) -> None:
        """Find all eigenvalues with Re E <= `level`. Collective."""
        while self.complete_to < level:
            self.check(level)

    def follow(self, enclosure: SpectralEnclosure) -> None:
        """Seek a coarser grid's eigenvalues, each within its radius. Collective.

        If all are found, the search counts as complete as far as the enclosure is, without a
        completeness check of its own.
        """
        values, level = enclosure.values, enclosure.complete_to
        if self.complete_to < level and not self.chooser.reason_for_dense(len(values)):
            highest = float((values.real + enclosure.radii / 3).max(initial=-np.inf))
            if self._seek(enclosure, highest):
                self.complete_to = self.likely_complete_to = self._enclosed_to = level
            self.note_change()

    def seek(self, values: Array, radii: Array) -> None:
        """Seek these eigenvalues, each within its radius, without any check. Collective."""
        values, level = self._with_conjugates(values), float((values.real + radii).max())
        self._seek(SpectralEnclosure(values, np.resize(radii, len(values)), level), level)
        self.note_change()

    def find_again(self, values: Array, radius: float) -> None:
        """Find these lowest eigenvalues, which another search has given.

        Each is first sought within `radius`. An ill-conditioned one may lie further off.
        Collective.
        """
        values = self._with_conjugates(values)
        wide = np.full(len(values), radius + PAST_KNOWN * self.operator.bounds.spread)
        level = (values.real + wide).max()
        if self.complete_to < level and not self.chooser.reason_for_dense(len(values)):
            self._seek(SpectralEnclosure(values, np.full(len(values), radius), level), level)
            self.note_change()
        while self.complete_to < level and len(not_found(values, wide, self.subspace.values)):
            self.check(level)

    def adopt(self, candidates: Columns, values: Array, *, slack: float) -> None:
        """Add the candidates whose residuals are within `slack` times the usual limit.

        If a method can refine the others, it adds those that lie at the eigenvalues `values`.
        Collective.
        """
        self.subspace.extend(candidates, slack=slack)
        values = self._with_conjugates(values)
        radii = np.full(len(values), PAST_KNOWN * self.operator.bounds.spread)
        for method in self.chooser.iterative:
            method.refine(candidates, lambda: not_found(values, radii, self.subspace.values))

    def destroy(self) -> None:
        self.free_factors()
        self.eigenproblem.free()
        self.subspace = Subspace(self.eigenproblem, self.subspace.limit)

    def free_factors(self) -> None:
        """Release what the methods keep, such as LU factors. The search can still go on."""
        for method in self.chooser.iterative:
            method.free()

    def _with_conjugates(self, values: Array) -> Array:
        """Return the eigenvalues as the real form of a complex operator has them."""
        if not self.operator.is_complex:
            return values
        return np.concatenate([values, self.eigenproblem.conjugates(values)])

    def _seek(self, enclosure: SpectralEnclosure, level: float) -> bool:
        """Seek the enclosure's eigenvalues, up to Re E = `level`. Return True if all are found."""
        self.methods_used.add("following")
        subject = f"{self.heartbeat.subject}, for {len(enclosure.values)} known states"
        with log.step("search", subject) as step:
            for method in self.chooser.iterative:
                if self.chooser.judge(method, method.follow(enclosure, level)):
                    break
            left = self.count_missing(enclosure)
            step.outcome = f"{left} not found" if left else "all found"
        return not left
