"""Estimates the error that the cut-off K causes in the eigenvalues. Needs no MPI."""

from collections.abc import Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY, OnGrid
from stsabc_mpi.forms.fourier.accuracy import automatic
from stsabc_mpi.forms.fourier.series import series_over_time
from stsabc_mpi.forms.fourier.uniform_axes import lowest_omitted
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.checks.periods import too_many_cycles
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import AUTOMATIC

# Unless grid.tolerance says otherwise, an error above this fraction of the rate draws a warning.
_TOLERANCE = 1e-4
# The estimate from a lower K is seldom more than this many times too high.
_PESSIMISM = 100
# Truncation moves a well-conditioned state by less than so many times its indicator.
_EXPLAINED = 10
# Aliasing is of like size in all harmonics, and several of them act on each state.
_ALIASED_HARMONICS = 4


class FourierError:
    """The `ErrorModel` of the Fourier basis, which compares eigenvalues at two cut-offs.

    Its indicator is at least the true error, and usually some ten times more.
    """

    looks_ahead = True
    bra_tail = 0.0

    def __init__(self, point: Point) -> None:
        self._point = point
        self._rate = point.sde.rate
        self.tolerance = (point.resolution.tolerance or _TOLERANCE) * self._rate
        length, (flow, metric, drift) = point.domain.length, series_over_time(point.sde)
        noise = point.sde.theta * (metric.aliasing / length + drift.aliasing)
        self.least_error = _ALIASED_HARMONICS * (flow.aliasing + noise) / length
        if not point.sde.is_steady:
            self.least_error += _ALIASED_HARMONICS * point.sde.timeline.mismatch * self._rate

    def lowest_omitted(self, harmonic: Harmonic) -> float:
        return lowest_omitted(self._point, harmonic)

    def comparison_size(self, indicators: Array) -> int | None:
        return automatic.comparison_cutoff(self._point)

    def third_size(self, grids: Sequence[OnGrid]) -> int | None:
        """Return a higher K to compare with, if that may show the error to be small enough.

        That is where the estimate from the lower K exceeds the tolerance, or puts the sign of Re E
        in doubt, by a factor below _PESSIMISM. Otherwise return None.
        """
        allowed = np.minimum(self.tolerance, np.abs(grids[0].values.real) / SAFETY)
        excess = (self.errors(grids) / np.maximum(allowed, 1e-12 * self._rate)).max()
        return automatic.finer_cutoff(self._point) if 1 < excess < _PESSIMISM else None

    def errors(self, grids: Sequence[OnGrid]) -> Array:
        """Return the errors of the eigenvalues on grids[0], from their change on the last grid.

        They are inf if there is only one grid.
        """
        reported, other = grids[0], grids[-1]
        if other is reported:
            return np.full(len(reported.values), np.inf)
        change = np.abs(reported.values - other.values)
        if other.size > reported.size:
            return np.asarray(change + other.indicators / SAFETY)
        # error = |E - E′| √(η / η′) for the indicators η. Without the root it would be too bold.
        smaller = np.isfinite(change) & (reported.indicators < other.indicators)
        # A change that the lower K's truncation cannot explain says nothing for ours.
        smaller &= change <= _EXPLAINED * other.indicators
        change[smaller] *= np.sqrt(reported.indicators[smaller] / other.indicators[smaller])
        return np.asarray(np.maximum(change, reported.indicators / SAFETY))

    def reference(self, indicator: float) -> Point | None:
        point, varying = self._point, len(self._point.domain.varying)
        # With one axis, even a rough density has an exact eigenvalue in each harmonic.
        if (indicator > self.tolerance and varying > 1) or not automatic.is_cheap(point.sde):
            return None
        return point.resized(AUTOMATIC).with_resolution(tolerance=self.tolerance / self._rate)

    def unlisted_error(self, indicator: float) -> float:
        return indicator / SAFETY

    def is_reliable(self, indicator: float) -> bool:
        return True

    def warnings(self, error: float, indicator: float) -> list[str]:
        # An automatic K ends at twice the least error.
        if self.least_error > self.tolerance or self.tolerance < error <= 2 * self.least_error:
            added = f"{self.least_error / self._rate:.1e} of the flow's rate"
            if cause := too_many_cycles(self._point.sde):
                return [f"the error is at least {added} at any K. {cause}"]
            return [
                "a formula has a jump or a feature that is too narrow for its samples, which adds "
                f"{added} to the error at any K. Smooth it, or use a smaller box"
            ]
        if error <= self.tolerance:
            return []
        size = f"{error / self._rate:.1e} of the flow's rate" if error < np.inf else "unknown"
        K = self._point.size
        return [f"K = {K} is under-resolved: the error is {size}. {self.advice(0)}"]

    def advice(self, indicator: float) -> str:
        is_out_of_reach = automatic.is_out_of_reach(self._point.sde)
        return "Use a smaller box" if is_out_of_reach else "Raise K, or leave it out"
