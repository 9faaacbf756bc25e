"""Estimates the error that the size K causes in the eigenvalues."""

from collections.abc import Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY, OnGrid
from stsabc_mpi.forms.spectral import harmonics
from stsabc_mpi.forms.spectral.accuracy import automatic
from stsabc_mpi.forms.spectral.accuracy.demands import ELEMENTS, HERMITE, axis_plans, unseen_error
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.checks.periods import too_many_cycles
from stsabc_mpi.model.point import Point

# Unless grid.tolerance says otherwise, an error above this fraction of the rate draws a warning.
_TOLERANCE = 1e-4
# The estimate from a lower K is seldom more than this many times too high.
_PESSIMISM = 100
# Convergence is not monotone. So the error is taken to have fallen this much less than the tails.
_CHANCE = 10
# Errors are taken to fall at least by this factor from one grid to the next.
_SLOWEST = 0.8
# At least this fraction of the change is taken to be left. The second number is for elements that
# cut a line short, since the tails do not show that error, and it falls more slowly.
_LEAST_LEFT = 1e-2, 0.3
# These fractions of the rate are the least error of any grid, and of one with blurred edges.
_ROUNDING, _BLURRED = 1e-13, 1e-7
# Several of the SDE's terms that the frozen SDEs lack may act on each state.
_MISMATCHED_TERMS = 4
# A bra grows along a line. Under a cut-off, its tail counts as this fraction of the rate.
_OF_BRA = 0.3


def _in_proportion(changes: Array, indicators: Array) -> Array:
    """Return the changes, each raised to the largest multiple of its indicator that any has.

    On cut lines, a state's indicator says little of its error until such a multiple is known, and
    its own change may be small by chance. None is raised above the largest change.
    """
    with np.errstate(all="ignore"):
        is_known = np.isfinite(ratios := changes / indicators)
    raised = ratios[is_known].max(initial=0) * np.where(is_known, indicators, 0)
    return np.asarray(np.maximum(changes, np.minimum(raised, changes[is_known].max(initial=0))))


class SpectralError:
    """The `ErrorModel` of the spectral basis, which compares eigenvalues at two sizes."""

    looks_ahead = True

    def __init__(self, point: Point) -> None:
        self._point, self._rate, sde = point, point.sde.rate, point.sde
        self.tolerance = (point.resolution.tolerance or _TOLERANCE) * self._rate
        mismatch = 0 if sde.is_steady else _MISMATCHED_TERMS * sde.timeline.mismatch
        # A coordinate far from the origin has fewer digits for the place within its axis.
        offset = max(max(-axis.start, axis.end) / axis.length for axis in sde.box.axes)
        blur = _BLURRED * any(plan.is_blurred for plan in axis_plans(sde))
        self.least_error = (mismatch + blur + _ROUNDING + 10 * np.spacing(offset)) * self._rate
        has_cut_line = any(plan.is_cut and plan.kind == HERMITE for plan in axis_plans(sde))
        self.bra_tail = _OF_BRA * self._rate * has_cut_line

    def lowest_omitted(self, harmonic: Harmonic) -> float:
        tails = [tail for axis in self._point.sde.box.axes for tail in axis.tails if tail]
        beyond = [min(tail.continuum, tail.omitted) for tail in tails]
        return min([harmonics.lowest_omitted(self._point), *beyond])

    def comparison_size(self, indicators: Array) -> int | None:
        return automatic.coarser_size(self._point)

    def third_size(self, grids: Sequence[OnGrid]) -> int | None:
        """Return a higher K to compare with, if that may show the error to be small enough."""
        allowed = np.minimum(self.tolerance, np.abs(grids[0].values.real) / SAFETY)
        excess = (self.errors(grids) / np.maximum(allowed, 1e-12 * self._rate)).max()
        return automatic.finer_size(self._point) if 1 < excess < _PESSIMISM else None

    def errors(self, grids: Sequence[OnGrid]) -> Array:
        """Return the errors of the eigenvalues on grids[0], from their change on the last grid.

        They are inf if there is only one grid.
        """
        reported, other = grids[0], grids[-1]
        if other is reported:
            return np.full(len(reported.values), np.inf)
        coarse, fine = sorted((reported, other), key=lambda grid: grid.size)
        change = np.abs(reported.values - other.values)
        if self.bra_tail:
            change = _in_proportion(change, coarse.indicators)
        if reported.is_spectrum:
            # One change may be small by chance, so each counts as at least that of lower states.
            order = np.argsort(reported.values.real)
            lower = np.maximum.accumulate(np.where(np.isfinite(change), change, 0)[order])
            change[order] = np.maximum(change[order], lower)
        with np.errstate(all="ignore"):
            fall = np.fmin(np.sqrt(fine.indicators / coarse.indicators), _SLOWEST)
        if not all(plan.is_fitted for plan in axis_plans(self._point.sde)):
            fall[:] = _SLOWEST
        # Tails that have sunk into rounding say nothing of how fast the error falls.
        fall[coarse.indicators < 1e-20 * self._rate] = 0.5
        left = np.maximum(np.minimum(_CHANCE * fall, 1), fall / (1 - fall))
        pairs = zip(axis_plans(self._point.sde), self._point.sde.box.axes, strict=True)
        is_cut = any(plan.kind == ELEMENTS and not axis.is_bounded for plan, axis in pairs)
        # Along an axis without noise, errors swing from grid to grid up to the size of the tails.
        sde = self._point.sde
        share = 1 / SAFETY if sde.axis_rates.diffusion[list(sde.domain.varying)].all() else 1
        of_fine = np.maximum(
            change * np.maximum(left, _LEAST_LEFT[is_cut]), share * fine.indicators
        )
        of_fine += unseen_error(self._point.sde, fine.size)
        return np.asarray(of_fine + change if reported is coarse else of_fine)

    def reference(self, indicator: float) -> Point | None:
        return None

    def unlisted_error(self, indicator: float) -> float:
        return indicator / SAFETY

    def is_reliable(self, indicator: float) -> bool:
        return True

    def warnings(self, error: float, indicator: float) -> list[str]:
        if self.least_error > self.tolerance or self.tolerance < error <= 2 * self.least_error:
            added = f"{self.least_error / self._rate:.1e} of the flow's rate"
            cause = too_many_cycles(self._point.sde) or "Shift the axes nearer to the origin"
            return [f"the error is at least {added} at any K. {cause}"]
        if error <= self.tolerance:
            return []
        size = f"{error / self._rate:.1e} of the flow's rate" if error < np.inf else "unknown"
        return [f"K = {self._point.size} is under-resolved: the error is {size}. {self.advice(0)}"]

    def advice(self, indicator: float) -> str:
        return "Raise K, or leave it out"
