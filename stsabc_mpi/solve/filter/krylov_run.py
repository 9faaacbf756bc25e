"""One run of Krylov-Schur on a transformation.

A Krylov vector enters the eigenvectors with a weight about as small as their error so far, and so
does the rounding of its product. Single precision therefore serves once that error is small enough.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from slepc4py import SLEPc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.solve import krylov
from stsabc_mpi.solve.eigenproblem import Transformation, least_gain
from stsabc_mpi.solve.filter.precision import FilterProducts
from stsabc_mpi.solve.subspace import Subspace
from stsabc_mpi.tuning import KrylovTuning

# The residuals on H are tested once the error is within the first multiple of SLEPc's tolerance. At
# the second the run ends, since something other than its length must then be at fault.
_PROMISING, _FUTILE = 100, 3
# The weight of a Krylov vector in an eigenvector may be this many times the error.
_SAFETY = 5
# A run in single precision can reach no smaller error than this.
_SINGLE_ERROR = 1e-6
# Ritz values this close, relative to their size, converge only together.
_CLUSTER = 1e-3


@dataclass(frozen=True)
class KrylovOptions:
    """The settings of one run."""

    wanted: int
    dimension: int  # This is SLEPc's ncv.
    tolerance: float  # This is SLEPc's tol.
    # The run ends once it has all the states that it sees below the transformation's level. Their
    # number is kept within these bounds.
    at_least: int
    at_most: int
    from_guess: bool  # The start is near the wanted vectors.
    in_single: bool  # The run stays in single precision, and leaves the rest to another.
    prefix: str  # The names of SLEPc's options start with this.
    tuning: KrylovTuning
    in_double: bool = False  # The run never relaxes its products to single precision.
    # Residuals on H are tested at the restarts too, which takes memory beside the Krylov space.
    tests_at_restarts: bool = True


class RunOutcome(NamedTuple):
    vectors: Columns  # These have converged, whether or not the subspace took them.
    # If the run has stalled, this is its error, and the vectors are only its best.
    stalled_at: float | None = None


@dataclass
class KrylovRun:
    """One run, which adds to the subspace the states of largest gain outside it. Collective.

    `on_restart` gets the best vectors so far at each restart, and when the run is stopped.
    """

    subspace: Subspace
    products: FilterProducts
    transformation: Transformation
    options: KrylovOptions
    on_restart: Callable[[Columns], None]

    def __post_init__(self) -> None:
        self.result: RunOutcome | None = None  # set once there is no need to go on
        self.leading = 0j  # the Ritz value of largest modulus, at the last restart
        self.overflowed = self._has_restarted = False
        self._known, self._error, self._gain = self.subspace.dimension, 1.0, 0.0
        self._last_image: Array | None = None
        self._best, self._since_progress = RunOutcome(self.subspace.basis[:, :0], np.inf), 0
        self._error_to_beat = np.inf  # A run makes progress when it gets below a third of this.

    def solve(self, start: Callable[[], Array]) -> RunOutcome:
        """Run from the vector that `start` returns, which is freed once SLEPc has a copy."""
        subspace, options, tuning = self.subspace, self.options, self.options.tuning
        with CollectiveCleanup() as stack:
            eps = krylov.transformed_solver(stack, subspace.operator, self._apply, options.prefix)
            if options.wanted <= tuning.tested_early:
                eps.setKrylovSchurRestart(tuning.kept_fraction)
                eps.setTrackAll(True)
                eps.setMonitor(self._monitor)
            tolerance = max(options.tolerance, _SINGLE_ERROR / 100 * options.in_single)
            goal = krylov.KrylovGoal(options.wanted, options.dimension, tolerance, tuning.restarts)
            heartbeat, on_stop = self.products.heartbeat, self.on_restart
            found = krylov.converge(
                eps, subspace.basis, start(), goal, heartbeat, self._is_over, on_stop
            )
        outcome = self.result or RunOutcome(found)
        if subspace.dimension - self._known < outcome.vectors.shape[1]:
            subspace.extend(outcome.vectors)
        return outcome

    def _is_over(self) -> bool:
        return self.result is not None or self.overflowed or self.products.is_spent

    def _apply(self, vector: Array) -> Array:
        comm = self.subspace.operator.comm
        activity = f"filtering, {self.subspace.dimension} found"
        if self._is_over() or self.products.heartbeat.should_stop(activity):
            return np.zeros_like(vector)  # SLEPc takes this for the end of the Krylov space
        if self._last_image is not None and not self._has_restarted:
            # Until SLEPc gives an error, the norm of Arnoldi's polynomial stands for it.
            self._error *= abs(comm.allreduce(np.vdot(vector, self._last_image))) / self._gain
        self._last_image = None
        harmless = _SAFETY * self._error * self.products.noise <= self.subspace.limit
        relaxes = harmless and self.products.tuning.relaxes
        single = (self.options.in_single or relaxes) and not self.options.in_double
        image = self.products.apply(self.transformation, vector, single=single)
        self._since_progress += 1
        self.overflowed = krylov.overflows(self.subspace.operator, image)
        if self.overflowed:
            return np.zeros_like(vector)
        if self.options.from_guess and not self._has_restarted:
            self._gain = self._gain or np.sqrt(comm.allreduce(np.vdot(image, image).real))
            self._last_image = image
        return image

    def _monitor(
        self, eps: SLEPc.EPS, _: int, __: int, ritz: list[complex], errors: list[float]
    ) -> None:
        """Test the leading Ritz vectors after a restart, and set `result` if the run can end."""
        if self.result is not None or self.products.is_spent:
            return
        self.leading = ritz[0]
        if eps.getConvergedReason():
            return
        self._has_restarted, self._last_image = True, None
        count = self._count(np.array(ritz))
        self._error = max(errors[:count])
        vectors = krylov.leading_columns(eps, count)
        if self.options.tests_at_restarts and self._error <= _PROMISING * self.options.tolerance:
            self.subspace.extend(vectors)
        reachable = max(_FUTILE * self.options.tolerance, _SINGLE_ERROR * self.options.in_single)
        if self.subspace.dimension - self._known >= count or self._error <= reachable:
            self.result = RunOutcome(vectors)
            self.on_restart(vectors)
            return
        if self._error < (self._best.stalled_at or 0):
            self._best = RunOutcome(vectors, self._error)
        if 3 * self._error < self._error_to_beat:
            self._error_to_beat, self._since_progress = self._error, 0
        elif self.options.from_guess and self._since_progress >= self.options.tuning.stall_steps:
            self.result = self._best
        self.on_restart(self._best.vectors)

    def _count(self, ritz: Array) -> int:
        """Return how many of the leading Ritz values must converge, without parting a cluster."""
        above = np.count_nonzero(np.abs(ritz) >= least_gain(self.transformation))
        count = int(np.clip(above, self.options.at_least, self.options.at_most))
        within_reach = np.abs(ritz) >= self.transformation.least_ratio * abs(ritz[0])
        count = min(count, half := len(ritz) // 2, max(int(within_reach.sum()), 1))
        gaps = np.abs(ritz[:half, None] - ritz[:count]).min(axis=1)
        count = 1 + int(np.flatnonzero(gaps <= _CLUSTER * abs(ritz[0])).max())
        return count + bool(ritz[count - 1].imag and ritz[count] == ritz[count - 1].conjugate())


def ritz_estimate(
    products: FilterProducts, transformation: Transformation, start: Array, steps: int
) -> tuple[float, Columns]:
    """Estimate the lowest Re E by `steps` Arnoldi steps. Collective.

    Return it with its one or two real vectors, or inf with none if the run has failed.
    """
    operator, heartbeat = products.operator, products.heartbeat

    def apply(vector: Array) -> Array:
        if not heartbeat.should_stop("estimating the lowest state"):
            image = products.apply(transformation, vector, single=True)
            if not krylov.overflows(operator, image):
                return image
        return np.zeros_like(vector)  # SLEPc takes this for the end of the Krylov space

    with CollectiveCleanup() as stack:
        eps = krylov.transformed_solver(stack, operator, apply, "stsabc_estimate_")
        goal = krylov.KrylovGoal(1, steps, 1e30, restarts=1)
        vectors = krylov.converge(eps, np.zeros((len(start), 0)), start, goal, heartbeat)
        gain = eps.getEigenvalue(0) if vectors.shape[1] else 0
    if not gain:
        return np.inf, vectors[:, :0].real
    count = 2 if gain.imag else 1
    return transformation.real_part_with_gain(abs(gain)), vectors[:, :count].real.copy()
