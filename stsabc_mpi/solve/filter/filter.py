"""The filter of one search: Krylov runs and completeness checks on a spectral transformation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.solve.eigenproblem import Eigenproblem, Preferences, Transformation
from stsabc_mpi.solve.filter import inertia
from stsabc_mpi.solve.filter.completeness import Check, CheckProgress, Completeness
from stsabc_mpi.solve.filter.krylov_run import KrylovOptions, KrylovRun, ritz_estimate
from stsabc_mpi.solve.filter.precision import FilterProducts
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.solve.starts import Starts
from stsabc_mpi.solve.subspace import Subspace
from stsabc_mpi.tuning import Tuning

# This is SLEPc's tolerance after a search has started again at full precision.
FULL_PRECISION = 1e-15
# One call of `Filter.find` makes at most this many Krylov runs.
_ATTEMPTS = 4
# A run that stalls at an error below this has met two eigenvalues about that far apart.
_NEAR_TWIN = 1e-6


@dataclass
class Filter:
    """The Krylov runs and completeness checks of one search. All calls are collective.

    `tolerance` is SLEPc's, and `prefix` starts the names of its options. `on_change` is called when
    there is something new for a checkpoint.
    """

    problem: Eigenproblem
    products: FilterProducts
    starts: Starts
    tolerance: float
    prefix: str
    tuning: Tuning
    on_change: Callable[[], None]
    failed_runs: int = 0
    _progress: CheckProgress | None = None  # This belongs to the check that is under way.

    @property
    def may_use_leapfrog(self) -> bool:
        is_trusted = self.products.trusts_single and not self.failed_runs
        has_leapfrog = self.problem.operator.product.has_leapfrog
        return is_trusted and has_leapfrog and self.tuning.precision.leapfrog

    @property
    def _is_large(self) -> bool:
        return self.problem.operator.sizes[1] >= self.tuning.krylov.large_from

    def count_failure(self) -> None:
        """Count a run that found nothing. Later runs get a wider Krylov space, and no guess."""
        self.failed_runs += 1
        self.starts.forget_guesses()
        if self.failed_runs > 1:
            self.products.distrust_single("two runs have failed")

    def use_full_precision(self) -> None:
        self.tolerance = FULL_PRECISION
        self.products.distrust_single("the search starts again")

    def add_to(self, saved: SavedState) -> None:
        numbers = saved.numbers
        numbers["extent"], numbers["failed runs"] = self.problem.extent, [self.failed_runs]
        if self._progress:
            numbers["check"] = [self._progress.log_norm, *self._progress.signature]
            numbers["roots"] = self._progress.roots.astype(complex).view(float).tolist()
            saved.columns["check"] = self._progress.vector[:, None]

    def restore(self, saved: SavedState, *, with_check: bool) -> None:
        numbers, columns = saved.numbers, saved.columns
        self.problem.extent, self.failed_runs = numbers["extent"], int(numbers["failed runs"][0])
        if with_check and "check" in columns:
            (log_norm, *signature), vector = numbers["check"], columns["check"][:, 0]
            roots = np.array(numbers["roots"]).view(complex)
            self._progress = CheckProgress(np.array(signature), roots, log_norm, vector)

    def krylov_dimension(self, wanted: int, *, from_guess: bool = False) -> int:
        """Return SLEPc's ncv.

        A run from a guess gets less, since no run can end before its Krylov space is full.
        """
        tuning, digits = self.tuning.krylov, round(-np.log10(self.tolerance))
        needed = max(2 * digits - 8, tuning.vectors_from_guess) if from_guess else tuning.vectors
        if self._is_large:
            needed = min(needed, tuning.vectors_from_guess if from_guess else tuning.vectors // 2)
        return 2 * wanted + min(needed, tuning.vectors) + 10 * self.failed_runs

    def estimate_lowest(self, subspace: Subspace) -> tuple[float, Columns]:
        """Return a rough Ritz estimate of the lowest Re E, and its one or two real vectors."""
        transformation = self._transformation(subspace, 0, Preferences(approximate=True))
        start, steps = self.starts.for_run(subspace)[0], self.tuning.grids.estimate_steps
        return ritz_estimate(self.products, transformation, start, steps)

    def check(self, subspace: Subspace, level: float, margin: float = 0) -> Completeness:
        """Check that the subspace lacks no eigenvalue with Re E <= `level`. Collective.

        Between `level` and `level` + `margin`, it shows only that a missing one is unlikely.
        """

        def on_progress(progress: CheckProgress) -> None:
            self._progress = progress
            self.on_change()

        # Rounding and leapfrog steps move the eigenvalues, so the check goes further by as much.
        rounding, tuning = self.products.noise * self.products.has_single, self.tuning.krylov
        stepping = 0 if margin else self._leapfrog_drift(level + rounding)
        reach = level + rounding + stepping
        shortest = np.inf if self._is_large else tuning.shortest_in_checks
        preferred = Preferences(approximate=margin + stepping > 0, shortest=shortest)
        transformation = self._transformation(subspace, reach + margin, preferred)
        iterations = tuning.check_iterations + 20 * self.failed_runs
        check = Check(subspace, self.products, transformation, reach, iterations, on_progress)
        subject = f"{self.products.heartbeat.subject}, up to {level:.4g}"
        subject += f" + {margin:.2g}" * bool(margin)
        with log.step("check", subject) as step:
            outcome = check.run(self.starts.for_check(), self._progress)
            missing = f"about {outcome.missing} missing, from {outcome.lowest:.3g}"
            step.outcome = missing if outcome.missing else "complete"
        self._progress = None
        return outcome._replace(likely_to=outcome.likely_to - (reach - level))

    def find(
        self, subspace: Subspace, wanted: int, level: float, expected: Array | None = None
    ) -> bool:
        """Add about `wanted` eigenvalues with Re E <= `level`, or only the `expected` ones.

        It runs again more precisely until the subspace accepts some. Return True if any vector has
        converged in SLEPc's sense, even if the subspace has refused it. Collective.
        """
        known, bounds, products = subspace.values, subspace.operator.bounds, self.products
        start, from_guess = self.starts.for_run(subspace, None if expected is None else wanted)
        is_few = wanted <= self.tuning.precision.single_run_up_to
        # Single precision would undo a begun run, and gains nothing on a guess.
        is_new = self.starts.unfinished is None and not from_guess
        in_single = is_few and is_new and products.has_single
        options = KrylovOptions(
            wanted,
            self.krylov_dimension(wanted, from_guess=from_guess),
            self.tolerance,
            at_least=1 if level < np.inf else wanted,
            at_most=3 * wanted if level < np.inf and expected is None else wanted,
            from_guess=from_guess,
            in_single=in_single,
            prefix=self.prefix,
            tuning=self.tuning.krylov,
        )
        if level == np.inf:
            level = known.real.max(initial=0) + self.failed_runs * bounds.spread
        level = self.problem.level_for_run(level, known, subspace.basis, start)
        distance = bounds.rate / 2 if expected is None else np.abs(expected - level).max()
        suffices = self.problem.approximation_error(distance) <= subspace.limit
        approximate = in_single or suffices
        steps = self.problem.transformation(level, known, subspace.basis, Preferences()).work
        has_tried_finishing, pending = False, [self.problem.smoothed(start)]
        del start
        for _ in range(_ATTEMPTS):
            transformation = self._transformation(subspace, level, Preferences(approximate, steps))
            run = KrylovRun(subspace, products, transformation, options, self.keep_unfinished)
            converged, stalled_at = run.solve(pending.pop)
            if subspace.dimension > len(known) or not converged.shape[1]:
                break
            pending.append(converged.sum(axis=1))
            if stalled_at is not None:
                options = self._after_stall(options, stalled_at)
                continue
            # The vectors miss their residual. Either they were only approximate, or the
            # transformation has one value at two eigenvalues, which another degree tells apart.
            if has_tried_finishing:
                products.distrust_single("two runs have missed the residual")
            has_tried_finishing = True
            approximate, steps = options.in_single and suffices, 0.83 * steps
            options = self._to_finish(options, converged.shape[1])
        self.starts.unfinished = None
        self.problem.adapt(transformation, subspace.values[len(known) :])
        return bool(converged.shape[1])

    def follow_real(
        self, subspace: Subspace, value: float, radius: float, *, if_alone: bool = False
    ) -> None:
        """Seek one real eigenvalue within `radius` of `value`, by leapfrog steps with inertia.

        It does nothing if such steps would not save work, or if there is no guess. With
        `if_alone` there must be just one, as a complex pair has two. Collective.
        """
        bounds, tuning = subspace.operator.bounds, self.tuning
        if not (self.may_use_leapfrog and inertia.pays(bounds, value, tuning.precision)):
            return
        if self.starts.begin_from_guess(subspace, if_alone=if_alone):
            tools = self.products, self.starts, tuning, self.prefix, self.keep_unfinished
            inertia.Follower(subspace, *tools).follow(value, radius, self.tolerance)

    def _leapfrog_drift(self, level: float) -> float:
        """Return how far leapfrog steps can raise a growing state's Re E.

        Return 0 if they are not to be used. States above the tuning's frequency only grow faster
        under them.
        """
        bounds, tuning = self.problem.operator.bounds, self.tuning.precision
        drift = self.problem.approximation_error(tuning.leapfrog_frequency * bounds.rate)
        is_small = drift < min(tuning.leapfrog_drift * bounds.spread, -level)
        return drift if self.may_use_leapfrog and is_small else 0

    def _after_stall(self, options: KrylovOptions, error: float) -> KrylovOptions:
        """Return the options for the next run, after one has stalled at `error`.

        Either the guess was poor, or a second eigenvalue lies about `error` away.
        """
        log.note(f"fallback: a wider Krylov space, since a run has stalled at {error:.1e}")
        return replace(
            options,
            dimension=self.krylov_dimension(2 * options.wanted),
            from_guess=False,
            in_double=not options.in_single and error < _NEAR_TWIN,
        )

    def _to_finish(self, options: KrylovOptions, count: int) -> KrylovOptions:
        """Return the options for a run that takes `count` approximate vectors to the tolerance."""
        short = 2 * count + self.tuning.krylov.vectors_from_guess
        return replace(
            options,
            wanted=count,
            dimension=self.krylov_dimension(count, from_guess=True) if options.in_single else short,
            at_least=1,
            at_most=count,
            from_guess=True,
            in_single=False,
        )

    def _transformation(
        self, subspace: Subspace, level: float, preferred: Preferences
    ) -> Transformation:
        allowed = preferred._replace(approximate=preferred.approximate and self.may_use_leapfrog)
        return self.problem.transformation(level, subspace.values, subspace.basis, allowed)

    def keep_unfinished(self, vectors: Columns) -> None:
        """Keep the best vectors of a run that is under way, so that a checkpoint can resume it."""
        if vectors.shape[1]:
            self.starts.unfinished = vectors.real
            self.on_change()
