"""The search of one operator: find eigenvalues, and show that none below a level is missing."""

import logging

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.filter import Filter
from stsabc_mpi.solve.following import Guide, count_missing, follow_by_shifts
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.solve.precision import Products
from stsabc_mpi.solve.shift_invert import ShiftInvert, left_bound
from stsabc_mpi.solve.snapshot import Snapshot
from stsabc_mpi.solve.starts import Starts
from stsabc_mpi.solve.subspace import Subspace

_LOG = logging.getLogger("stsabc_mpi")
# Krylov methods need room. With fewer unknowns left than this, dense algebra takes over.
_MIN_FREE_DIMENSIONS = 48
_MAX_FAILED_RUNS = 10
# A search can stall within a defective or ill-conditioned cluster. After so many failed runs, dense
# algebra takes over a block of up to so many unknowns.
_FAILED_RUNS_FOR_DENSE, _AFFORDABLE_DENSE = 4, 1600
_FULL_PRECISION = 1e-15
# A margin is given up if it seems to hold more states than this. The filter also gives it up for
# states beyond this share of it, since a finer grid's check costs less than following them.
_MOST_IN_MARGIN, _FAR_IN_MARGIN = 8, 1 / 3
# In units of the spread. A round number could put the shift on an eigenvalue of pure diffusion.
_NEAR = 0.237
# In units of the spread: room for rounding to move or split the last of the known eigenvalues.
PAST_KNOWN = 2e-3


class Search:
    """All methods are collective, and `destroy` must be called.

    Every eigenvalue with a real part up to `complete_to` is in `subspace`, with multiplicity.
    Up to `likely_complete_to` that is only probable. `tolerance` is in units of the rate.
    """

    # Residuals are smaller than asked, since sorting into sectors and applying d magnify them.
    tightening: float = 10

    def __init__(
        self, operator: Operator, *, method: str, tolerance: float, heartbeat: Heartbeat
    ) -> None:
        self.operator = operator
        self._method = method
        self.subspace = Subspace(operator, tolerance * operator.bounds.rate / self.tightening)
        self.complete_to = self.likely_complete_to = -np.inf
        self.methods_used: set[str] = set()
        self.previous_lowest = np.inf  # the lowest real part of a like problem
        self.shift: float | None = None
        self.margin_is_crowded = False
        self._tolerance = tolerance * operator.bounds.rate
        self._heartbeat = heartbeat
        self._products = Products(operator, heartbeat, self._confined)
        self._starts = Starts(operator.comm.rank, self._random, self._guesses)
        self._filter = Filter(
            operator,
            self._products,
            self._starts,
            tolerance=max(tolerance / self.tightening / 100, 2 * _FULL_PRECISION),
            # The user's options were meant for the method that they chose.
            prefix="" if method == "filter" else "filter_",
            heartbeat=heartbeat,
            on_change=self._changed,
        )
        self._inverse: ShiftInvert | None = None
        self._use_inverse = method == "shift-invert"
        self._guided_to = -np.inf
        self._has_just_failed = False

    @property
    def is_guided(self) -> bool:
        """Whether `complete_to` rests on a coarser grid."""
        return self.complete_to == self._guided_to > -np.inf

    @property
    def is_dense(self) -> bool:
        """Whether the next step is to take the whole space."""
        return self._is_dense(1)

    def find(self, wanted: int, level: float = np.inf) -> None:
        """Find about `wanted` more of the lowest eigenvalues, or of those up to `level`."""
        self._find(wanted, level)
        self._changed()

    def complete_up_to(self, level: float, margin: float = 0) -> None:
        """Show completeness up to `level`, and make it likely for a `margin` more. Or else find
        some of what is missing, or give up the margin.
        """
        if self.is_dense:
            self._find(1, level)
            return
        outcome = self._filter.check(self.subspace, level, margin)
        is_far = outcome.lowest_missing > level + _FAR_IN_MARGIN * margin and not self._use_inverse
        if not outcome.missing:
            self.complete_to, self.likely_complete_to = level, outcome.likely_to
        elif margin and (outcome.missing > _MOST_IN_MARGIN or is_far):
            self.margin_is_crowded = True
        else:
            self._find(outcome.missing, outcome.level)
        self._changed()

    def follow(self, guide: Guide) -> None:
        """Take over the completeness that a coarser grid has shown, if its states are found."""
        if self._is_dense(len(guide.values)) or self.complete_to >= guide.complete_to:
            return
        self._seek(guide, float((guide.values.real + guide.radii / 3).max(initial=-np.inf)))
        if not count_missing(guide.values, guide.radii, self.subspace.values):
            self.complete_to = self.likely_complete_to = self._guided_to = guide.complete_to
        self._changed()

    def find_again(self, values: Array, radius: float) -> None:
        """Find the lowest eigenvalues, which another search has given.

        It seeks each within `radius`. An ill-conditioned one may lie further off.
        """
        if self.operator.is_complex:
            values = np.concatenate([values, values.conj()])
        wide = np.full(len(values), radius + PAST_KNOWN * self.operator.bounds.spread)
        level = (values.real + wide).max()
        if self.complete_to < level and not self._is_dense(len(values)):
            self._seek(Guide(values, np.full(len(values), radius), level), level)
            self._changed()
        while self.complete_to < level and count_missing(values, wide, self.subspace.values):
            self.complete_up_to(level)

    def snapshot(self) -> Snapshot:
        numbers: dict[str, list[float]] = {
            "levels": [self.complete_to, self.likely_complete_to, self._guided_to],
            "crowded": [self.margin_is_crowded],
        }
        snapshot = Snapshot(numbers, {"basis": self.subspace.basis})
        for part in (self._products, self._starts, self._filter):
            part.add_to(snapshot)
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """The vectors are tested again. Completeness stands only if all of them pass."""
        if Filter.tolerance_in(snapshot) == _FULL_PRECISION:
            self.restart_at_full_precision()
        for part in (self._products, self._starts, self._filter):
            part.restore(snapshot)
        self.margin_is_crowded = bool(*snapshot.numbers["crowded"])
        self.methods_used.add("checkpoint")
        if self.subspace.adopt(snapshot.columns["basis"]):
            self.complete_to, self.likely_complete_to, self._guided_to = snapshot.numbers["levels"]
        else:
            self._filter.forget_check()

    def restart_at_full_precision(self) -> bool:
        """Forget what was found, in order to find it to full precision. This works once.

        The errors of known vectors pass into later ones, and grow where H is far from normal.
        """
        if self._filter.tolerance == _FULL_PRECISION or "dense" in self.methods_used:
            return False
        self._filter.tolerance, self._products.trusts_single = _FULL_PRECISION, False
        self.subspace = Subspace(self.operator, self._tolerance / 3)
        self.complete_to = self.likely_complete_to = -np.inf
        return True

    def destroy(self) -> None:
        self.free_factors()

    def free_factors(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()
            self._inverse = None

    def _is_dense(self, wanted: int) -> bool:
        room = self.operator.sizes[1] - 3 * (self.subspace.dimension + wanted)
        has_stalled = self._filter.failed_runs >= _FAILED_RUNS_FOR_DENSE and self.subspace.dimension
        if has_stalled and self.operator.sizes[1] <= _AFFORDABLE_DENSE:
            return True
        return self._method == "dense" or room < _MIN_FREE_DIMENSIONS

    def _guesses(self) -> Columns | None:
        """As in `Starts`."""
        return None

    def _random(self, generator: np.random.Generator) -> Array:
        """As in `Starts`."""
        return generator.standard_normal(self.operator.sizes[0])

    def _confined(self, vector: Array) -> Array:
        """Without what lies outside the space that is searched."""
        return vector

    def _changed(self) -> None:
        """Called whenever `snapshot` has something new."""

    def _find(self, wanted: int, level: float) -> None:
        if self._is_dense(wanted):
            self._heartbeat.raise_if_stopped("dense solve")
            self.methods_used.add("dense")
            self.subspace.take_whole_space()
            self.complete_to = self.likely_complete_to = np.inf
            return
        if self._use_inverse:
            values = self._run_shift_invert(wanted)
            if (values.real <= level).any():
                return
            # What is missing lies far from the shift. The filter finds it, since it amplifies the
            # same eigenvalues as the completeness check.
            self._use_inverse = False
            if len(values):
                return
        has_just_failed = self._has_just_failed
        self._has_just_failed = not (self._run_filter(wanted, level).real <= level).any()
        if not self._has_just_failed:
            return
        # A known vector that barely passed can keep the next copy of its multiplet from passing.
        if has_just_failed:
            self.restart_at_full_precision()
        self._filter.failed_runs += 1
        _LOG.info("%s: a run found nothing below %.4g", self._heartbeat.subject, level)
        self._starts.forget_guesses()
        self._products.trusts_single &= self._filter.failed_runs < 2
        if self._filter.failed_runs > _MAX_FAILED_RUNS:
            raise SolveError(
                f"{self._heartbeat.subject}: the search stalled after {self.subspace.dimension} "
                "eigenvalues, and could not show that no lower one is missing. Try a finer grid, "
                "a larger solver.tolerance, or solver.method: dense"
            )

    def _shift_near_lowest(self) -> float:
        """Where LU is cheap, a good guess beats a proof. The check catches what it misses."""
        expected = self.previous_lowest if self.previous_lowest < np.inf else 0
        return expected - _NEAR * self.operator.bounds.spread

    def _shift_left_of_spectrum(self) -> float:
        """The proven bound, or a nearer one that passes the check."""
        # With too small a shift the diagonal is weak, and the factorisation must pivot heavily.
        clearance = max(self.operator.bounds.spread, self.operator.bounds.height / 100)
        safe = min(left_bound(self.operator), 0) - clearance
        shift = -clearance
        while shift > 0.7 * safe:
            if not self._filter.check(self.subspace, shift).missing:
                return shift
            shift *= 2
        return safe

    def _run_shift_invert(self, wanted: int) -> Array:
        is_cheap = self.operator.coupled_axes < 3
        if self.shift is None:
            self.shift = self._shift_near_lowest() if is_cheap else self._shift_left_of_spectrum()
        if self._inverse is None:
            self._heartbeat.raise_if_stopped(f"factorising at the shift {self.shift:.3g}")
            self._inverse = ShiftInvert(self.operator, self.shift, nearest=is_cheap)
        self.methods_used.add("shift-invert")
        candidates = self._inverse.vectors(
            self.subspace.basis,
            self._starts.for_run(self.subspace)[0],
            wanted=wanted,
            dimension=self._filter.krylov_dimension(wanted) + 10,
            tolerance=self._filter.tolerance,
            heartbeat=self._heartbeat,
        )
        values = self.subspace.extend(candidates)
        self._starts.forget_guesses()
        if not is_cheap and (values.real <= self.shift).any():
            raise SolveError(f"an eigenvalue lies left of the shift {self.shift:.6g}")
        return values

    def _seek(self, guide: Guide, level: float) -> None:
        self.methods_used.add("following")
        if self._use_inverse and self.operator.coupled_axes < 3:
            follow_by_shifts(self.subspace, guide, self._filter.tolerance, self._heartbeat)
            return
        # One run finds only one copy of a multiplet.
        while missing := count_missing(guide.values, guide.radii, self.subspace.values):
            self._run_filter(missing, level, guide.values)
            if count_missing(guide.values, guide.radii, self.subspace.values) >= missing:
                return

    def _run_filter(self, wanted: int, level: float, expected: Array | None = None) -> Array:
        """The new eigenvalues."""
        self.methods_used.add("filter")
        known = self.subspace.dimension
        has_converged = self._filter.find(self.subspace, wanted, level, expected)
        values = self.subspace.values[known:]
        if not len(values) and not (has_converged and self.restart_at_full_precision()):
            self._filter.ellipse.widen()
        return values
