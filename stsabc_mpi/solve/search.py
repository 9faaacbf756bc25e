"""The search of one operator: find eigenvalues, and show that none below a level is missing."""

import os
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.chebyshev import BoundingEllipse
from stsabc_mpi.solve.completeness import Check, Completeness, Progress
from stsabc_mpi.solve.filter import Aim, run_filter
from stsabc_mpi.solve.following import Guide, count_missing, follow_by_shifts
from stsabc_mpi.solve.guesses import Guesses
from stsabc_mpi.solve.precision import Products
from stsabc_mpi.solve.scouting import scout
from stsabc_mpi.solve.snapshot import Snapshot
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.solve.shift_invert import ShiftInvert, left_bound
from stsabc_mpi.solve.subspace import Subspace

# Krylov methods need room. With fewer unknowns left than this, dense algebra takes over.
_MIN_FREE_DIMENSIONS = 48
_MAX_FAILED_RUNS = 10
_FULL_PRECISION = 1e-15
_GUESS_NOISE = 1e-3
_KRYLOV_VECTORS = 20
_ATTEMPTS = 3
# The sum of more vectors is a poor start for the run that finishes them.
_FEW_FOR_ROUGH_RUN = 6
_CHECK_ITERATIONS = 50
# A margin is given up if it seems to hold more states than this.
_MOST_IN_MARGIN = 8
# A check needs fewer steps in all with a shorter polynomial, but pays for each product too.
_CHECK_DEGREE = 250
# In units of the spread. A round number could put the shift on an eigenvalue of pure diffusion.
_NEAR = 0.237


class Search:
    """All methods are collective, and `destroy` must be called.

    Every eigenvalue with a real part up to `complete_to` is in `subspace`, with multiplicity.
    Up to `likely_complete_to` that is only probable. `tolerance` is in units of the rate.
    """

    # Residuals are smaller than asked, since sorting into sectors and applying d magnify them.
    tightening = 10

    def __init__(
        self, operator: Operator, *, method: str, tolerance: float, heartbeat: Heartbeat
    ) -> None:
        self.operator = operator
        self.subspace = Subspace(operator, tolerance * operator.bounds.rate / self.tightening)
        self.complete_to = self.likely_complete_to = -np.inf
        self.methods_used: set[str] = set()
        self.products = Products(operator, heartbeat, self._confined)
        self.previous_lowest = np.inf  # the lowest real part of a like problem
        self.shift: float | None = None
        self.margin_is_crowded = False
        self._method = method
        self._tolerance = tolerance * operator.bounds.rate
        self._krylov_tolerance = max(tolerance / self.tightening / 100, 2 * _FULL_PRECISION)
        self._heartbeat = heartbeat
        self._ellipse = BoundingEllipse(operator.bounds)
        self._guesses = Guesses(self._first_guesses)
        self._draws = 0
        # Of the run or the check that is under way.
        self._best_vectors: Columns = self.subspace.basis
        self._progress: Progress | None = None
        self._inverse: ShiftInvert | None = None
        self._use_inverse = method == "shift-invert"
        self._failed_runs = 0
        self._guided_to = -np.inf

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

    def scout(self) -> tuple[float, Columns]:
        """As `scouting.scout`."""
        polynomial = self._ellipse.polynomial(0, self.subspace.values)
        return scout(self.operator, self.products, polynomial, self._start()[0], self._heartbeat)

    def complete_up_to(self, level: float, margin: float = 0) -> None:
        """Show completeness up to `level`, and make it likely for a `margin` more. Or else find
        some of what is missing, or give up the margin.
        """
        if self.is_dense:
            self._find(1, level)
            return
        drift = self.products.noise * self.products.has_single
        outcome = self._check(level + drift, margin)
        if margin and outcome.missing > _MOST_IN_MARGIN:
            self.margin_is_crowded = True
        elif outcome.missing:
            self._find(outcome.missing, level + drift + margin)
        else:
            self.complete_to, self.likely_complete_to = level, outcome.likely_to - drift
        self._changed()

    def follow(self, guide: Guide) -> None:
        """Take over the completeness that a coarser grid has shown, if its states are found."""
        if self._is_dense(len(guide.values)) or self.complete_to >= guide.complete_to:
            return
        self.methods_used.add("following")
        if self._use_inverse:
            follow_by_shifts(self.subspace, guide, self._krylov_tolerance, self._heartbeat)
        else:
            self._follow_by_filter(guide)
        if not count_missing(guide.values, guide.radii, self.subspace.values):
            self.complete_to = self.likely_complete_to = self._guided_to = guide.complete_to
        self._changed()

    def snapshot(self) -> Snapshot:
        bounds, progress = self._ellipse.bounds, self._progress
        numbers = {
            "levels": [self.complete_to, self.likely_complete_to, self._guided_to],
            "ellipse": [bounds.right, bounds.height],
            "state": [self._draws, self.products.trusts_single, self._krylov_tolerance],
            "crowded": [self.margin_is_crowded],
        }
        columns = {"basis": self.subspace.basis, "best": self._best_vectors}
        if progress:
            numbers["check"] = [progress.log_norm, *progress.shape]
            numbers["roots"] = progress.roots.astype(complex).view(float).tolist()
            columns["check"] = progress.vector[:, None]
        return Snapshot(numbers, columns)

    def restore(self, snapshot: Snapshot) -> None:
        """The vectors are tested again. Completeness stands only if all of them pass."""
        numbers, columns = snapshot.numbers, snapshot.columns
        draws, trusts_single, krylov_tolerance = numbers["state"]
        if krylov_tolerance == _FULL_PRECISION:
            self.restart_at_full_precision()
        self._draws, self.products.trusts_single = int(draws), bool(trusts_single)
        self.margin_is_crowded = any(numbers["crowded"])
        right, height = numbers["ellipse"]
        self._ellipse.bounds = replace(self._ellipse.bounds, right=right, height=height)
        self.methods_used.add("checkpoint")
        if columns["best"].shape[1]:
            self._best_vectors = columns["best"]
        if not self.subspace.adopt(columns["basis"]):
            return
        self.complete_to, self.likely_complete_to, self._guided_to = numbers["levels"]
        if "check" in columns:
            (log_norm, *shape), roots = numbers["check"], np.array(numbers["roots"]).view(complex)
            self._progress = Progress(np.array(shape), roots, log_norm, columns["check"][:, 0])

    def restart_at_full_precision(self) -> bool:
        """Forget what was found, in order to find it to full precision. This works once.

        The errors of known vectors pass into later ones, and grow where H is far from normal.
        """
        if self._krylov_tolerance == _FULL_PRECISION or "dense" in self.methods_used:
            return False
        self._krylov_tolerance, self.products.trusts_single = _FULL_PRECISION, False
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
        return self._method == "dense" or room < _MIN_FREE_DIMENSIONS

    def _first_guesses(self) -> Columns:
        return self.subspace.basis[:, :0]

    def _confined(self, vector: Array) -> Array:
        """Without what lies outside the space that is searched."""
        return vector

    def _changed(self) -> None:
        """Called whenever `snapshot` has something new."""

    def _random(self, generator: np.random.Generator) -> Array:
        """Normal, with a variance of about 1 or more in every direction that is searched."""
        return generator.standard_normal(self.operator.sizes[0])

    def _fresh_random(self, *, for_check: bool) -> Array:
        # A vector that has led to one copy of a multiplet is blind to the others. Guesses may come
        # from any earlier search, so the checks have streams of their own.
        self._draws += 1
        seed = self.operator.comm.rank, for_check, self._draws
        return self._random(np.random.default_rng(seed))

    def _start(self, count: int | None = None) -> tuple[Array, bool]:
        """A run's first vector, and whether it is a guess. With a `count`, nothing else is sought."""
        if self._best_vectors.shape[1]:  # a stopped run has left them
            return self._best_vectors.sum(axis=1), True
        guess = self._guesses.start(self.subspace, count)
        if guess is not None and count:
            return self._confined(guess), True
        random = self._fresh_random(for_check=False)
        if guess is None:
            return random, False
        return self._confined(guess) + _GUESS_NOISE / np.sqrt(self.operator.sizes[1]) * random, True

    def _check(self, level: float, margin: float = 0) -> Completeness:
        def on_progress(progress: Progress) -> None:
            self._progress = progress
            self._changed()

        check = Check(
            self.subspace,
            self.products,
            self._ellipse.polynomial(level + margin, self.subspace.values, longest=_CHECK_DEGREE),
            level,
            _CHECK_ITERATIONS + 20 * self._failed_runs,
            self._heartbeat,
            on_progress,
        )
        outcome = check.run(self._fresh_random(for_check=True), self._progress)
        self._progress = None
        if os.environ.get("DBG"): print(" check", self._heartbeat.subject, self.seo.charges.point.size, round(level,4), outcome.missing, self.products.in_single, flush=True)
        return outcome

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
        if (self._run_filter(wanted, level).real <= level).any():
            return
        self._failed_runs += 1
        self._guesses.replace(self.subspace.basis[:, :0])
        self.products.trusts_single &= self._failed_runs < 2
        if self._failed_runs > _MAX_FAILED_RUNS:
            raise SolveError(
                f"{self._heartbeat.subject}: the search stalled after {self.subspace.dimension} "
                "eigenvalues, and could not show that no lower one is missing. Try a finer grid, "
                "a larger solver.tolerance, or solver.method: dense"
            )

    def _krylov_dimension(self, wanted: int, *, from_guess: bool = False) -> int:
        """A run cannot end before it has that many vectors, so a short one gets fewer."""
        more = _KRYLOV_VECTORS
        if from_guess:
            more = min(more, 2 * round(-np.log10(self._krylov_tolerance)) - 8)
        return 2 * wanted + max(more, 6) + 10 * self._failed_runs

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
            if not self._check(shift).missing:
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
            self._start()[0],
            wanted=wanted,
            dimension=self._krylov_dimension(wanted) + 10,
            tolerance=self._krylov_tolerance,
            heartbeat=self._heartbeat,
        )
        values = self.subspace.extend(candidates)
        self._guesses.replace(candidates[:, :0].real)
        if not is_cheap and (values.real <= self.shift).any():
            raise SolveError(f"an eigenvalue lies left of the shift {self.shift:.6g}")
        return values

    def _follow_by_filter(self, guide: Guide) -> None:
        """One run finds only one copy of a multiplet."""
        while missing := count_missing(guide.values, guide.radii, self.subspace.values):
            self._run_filter(missing, float((guide.values.real + guide.radii / 3).max()), following=True)
            if count_missing(guide.values, guide.radii, self.subspace.values) >= missing:
                return

    def _run_filter(self, wanted: int, level: float, *, following: bool = False) -> Array:
        """The new eigenvalues. It falls back on more precision until it has some."""
        known, products, below_level = self.subspace.values, self.products, level < np.inf
        if not below_level:
            level = known.real.max(initial=0) + self._failed_runs * self.operator.bounds.spread
        polynomial = self._ellipse.polynomial(level, known)
        self.methods_used.add("filter")
        start, from_guess = self._start(wanted if following else None)
        most = wanted if following or not below_level else 3 * wanted
        aim = Aim(
            wanted,
            self._krylov_dimension(wanted, from_guess=from_guess),
            self._krylov_tolerance,
            at_least_and_most=(1 if below_level else wanted, most),
            from_guess=from_guess,
            roughly=not from_guess and wanted <= _FEW_FOR_ROUGH_RUN and products.has_single,
            # The user's options were meant for the method that they chose.
            prefix="" if self._method == "filter" else "filter_",
        )
        for attempt in range(_ATTEMPTS):
            converged = run_filter(
                self.subspace,
                products,
                polynomial,
                start,
                aim,
                heartbeat=self._heartbeat,
                on_restart=self._keep_best,
            )
            if os.environ.get("DBG"): print(" run", self._heartbeat.subject, self.seo.charges.point.size, wanted, np.round(self.subspace.values[len(known):],6), flush=True)
            values, count = self.subspace.values[len(known) :], converged.shape[1]
            if len(values) or not count:
                break
            # Either single precision has left too much noise, or the polynomial has the same
            # value at two eigenvalues. Another degree parts them.
            products.trusts_single &= attempt == 0
            polynomial = self._ellipse.polynomial(level, known, longest=0.83 * polynomial.degree)
            start = converged.sum(axis=1)
            aim = replace(
                aim,
                wanted=count,
                dimension=self._krylov_dimension(count, from_guess=True) if aim.roughly else 2 * count + 6,
                at_least_and_most=(1, count),
                from_guess=True,
                roughly=False,
            )
        self._best_vectors = self.subspace.basis[:, :0]
        if len(values):
            self._ellipse.grow_to_hold(polynomial, values)
        elif not (converged.shape[1] and self.restart_at_full_precision()):
            self._ellipse.widen()
        return values

    def _keep_best(self, vectors: Columns) -> None:
        if vectors.shape[1]:
            self._best_vectors = vectors.real
            self._changed()
