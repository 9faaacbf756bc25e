"""What a search has found so far, and the tools that all its methods use."""

from collections.abc import Callable
from enum import Enum

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.eigenproblem import Eigenproblem
from stsabc_mpi.solve.enclosure import SpectralEnclosure, not_found
from stsabc_mpi.solve.filter.filter import FULL_PRECISION, Filter
from stsabc_mpi.solve.filter.precision import FilterProducts
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.solve.starts import Starts
from stsabc_mpi.solve.subspace import Subspace
from stsabc_mpi.tuning import Tuning

# A search's `methods_used` holds some of these.
METHOD_NAMES = "checkpoint", "dense", "filter", "following", "newton", "shift-invert"


class Outcome(Enum):
    """The result of one step of a search."""

    COMPLETE = "complete"
    FOUND = "found more"
    NOTHING_FOUND = "found nothing"
    GIVEN_UP = "given up"


class SearchState:
    """The part of a `Search` that its methods see. All calls are collective.

    Every eigenvalue with Re E <= `complete_to` is in `subspace`, with multiplicity. Up to
    `likely_complete_to` that is only probable. `method` is a value of `solver.method`, `tolerance`
    is in units of the rate, and `expected_lowest` is the lowest Re E of a similar problem.
    """

    # Residuals are this many times smaller than the tolerance, since sorting into sectors and
    # applying d magnify them.
    tightening: float = 10

    def __init__(
        self,
        problem: Eigenproblem,
        method: str,
        tolerance: float,
        heartbeat: Heartbeat,
        tuning: Tuning,
        expected_lowest: float = np.inf,
    ) -> None:
        self.eigenproblem, self.operator = problem, problem.operator
        self.requested_method, self.expected_lowest = method, expected_lowest
        self.heartbeat, self.tuning = heartbeat, tuning
        self._tolerance = tolerance * self.operator.bounds.rate
        self.subspace = Subspace(problem, self._tolerance / self.tightening)
        self.complete_to = self.likely_complete_to = self._enclosed_to = -np.inf
        self.left_missing = np.inf  # The Re E of a state for which a check was given up.
        self.methods_used: set[str] = set()
        self.shift: float | None = None  # That of shift-and-invert, once it has been chosen.
        self.products = FilterProducts(self.operator, heartbeat, tuning.precision, self.confined)
        self.starts = Starts(self.operator.comm.rank, self.random_form, self._guesses)
        self.filter = Filter(
            problem,
            self.products,
            self.starts,
            tolerance=max(tolerance / self.tightening / 100, 2 * FULL_PRECISION),
            # The user's options were meant for the method that they chose.
            prefix="" if method == "filter" else "filter_",
            tuning=tuning,
            on_change=self.note_change,
        )

    @property
    def is_enclosed(self) -> bool:
        """True if `complete_to` rests on a coarser grid's enclosure."""
        return self.complete_to == self._enclosed_to > -np.inf

    @property
    def is_solved_densely(self) -> bool:
        return "dense" in self.methods_used

    def set_complete_to(self, level: float) -> None:
        self.complete_to = self.likely_complete_to = level

    def count_missing(self, enclosure: SpectralEnclosure) -> int:
        """Return how many of the enclosure's eigenvalues have not been found."""
        return len(not_found(enclosure.values, enclosure.radii, self.subspace.values))

    def saved_state(self) -> SavedState:
        numbers: dict[str, list[float]] = {
            "levels": [self.complete_to, self.likely_complete_to, self._enclosed_to],
            "left missing": [self.left_missing],
            "full precision": [self.filter.tolerance == FULL_PRECISION],
        }
        saved = SavedState(numbers, {"basis": self.subspace.basis})
        for part in (self.products, self.starts, self.filter):
            part.add_to(saved)
        return saved

    def restore(self, saved: SavedState, *, is_moved: bool = False) -> None:
        """Go on from the state of a checkpoint, or from one that other ranks have left.

        A checkpoint's eigenvectors and completeness are kept only if their residuals are still
        small enough. Collective.
        """
        if saved.numbers["full precision"][0]:
            self.restart_at_full_precision("it was so before")
        if passes := self.subspace.adopt(saved.columns["basis"], is_trusted=is_moved):
            self.complete_to, self.likely_complete_to, self._enclosed_to = saved.numbers["levels"]
            (self.left_missing,) = saved.numbers.get("left missing", [np.inf])
        self.products.restore(saved)
        if not is_moved:
            self.methods_used.add("checkpoint")
            self.heartbeat.add_work(self.products.work, in_this_run=False)
            outcome = "resumed" if passes else "not valid"
            log.note(f"checkpoint: {self.heartbeat.subject}: {outcome}")
        self.starts.restore(saved)
        self.filter.restore(saved, with_check=passes)

    def restart_at_full_precision(self, reason: str) -> bool:
        """Forget what was found, to find it to full precision. Return False if that cannot help.

        The errors of known vectors pass into later ones, and grow where H is far from normal.
        """
        if self.filter.tolerance == FULL_PRECISION or self.is_solved_densely:
            return False
        log.note(f"fallback: {self.heartbeat.subject}: a new start at full precision: {reason}")
        self.filter.use_full_precision()
        self.subspace = Subspace(self.eigenproblem, self._tolerance / 3)
        self.set_complete_to(-np.inf)
        return True

    def random_form(self, draw: Callable[[int], Array]) -> Array:
        """Return this rank's share of a random vector in the space that is searched.

        `draw(n)` must return this rank's n random numbers.
        """
        return draw(self.operator.sizes[0])

    def confined(self, vector: Array) -> Array:
        """Return the vector without its part outside the space that is searched."""
        return vector

    def note_change(self) -> None:
        """Tell a subclass that `saved_state` has something new."""

    def _guesses(self) -> Columns | None:
        """Return vectors near the wanted eigenvectors by rising Re E, or None if there are none."""
        return None
