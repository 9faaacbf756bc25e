"""Estimates the lattice's O(a²) error in the eigenvalues, for the spacing a. Needs no MPI."""

import math
from collections.abc import Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY, OnGrid
from stsabc_mpi.forms.lattice.aliasing import aliased_amplitude, highest_wave_number
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import AUTOMATIC
from stsabc_mpi.model.scales import scales_of

# A form is too rough for the a² law past this `grid_scale_weight`.
MAX_GRID_SCALE_WEIGHT = 0.1
# Past this `grid_scale_weight`, a still coarser lattice is slow to solve and lacks the state.
_HOPELESS_WEIGHT = 0.4
# Harmonics below this fraction of the flow's rate may be aliased. They only add to the error.
_NEGLIGIBLE = 1e-3
# The a² and a⁴ terms can cancel between two lattices, so the error is taken to be at least this
# fraction of the indicator.
_FLOOR = 1 / 6
# A lattice resolves the diffusive length √(Θ / stretching) if N is this many times the ratio of
# `Domain.length` to that length.
_SITES_PER_DIFFUSIVE_WAVE = 5.5
# From this many sites on, a flow that varies along one axis costs far less in the Fourier basis.
_MANY_SITES = 32**3


def scaled_size(N: int, factor: float) -> int:
    """Return the size nearest to `factor` × N that has N's parity, and so its symmetry blocks."""
    return N - 2 * round((1 - factor) * N / 2)


class LatticeError:
    """The lattice's `ErrorModel`: it extrapolates in a², and adds the flow's aliased part."""

    looks_ahead = False  # finding the states past the list would cost as much as the solve
    bra_tail = 0.0
    least_error = 0.0

    def __init__(self, point: Point) -> None:
        self._point = point
        self._N = point.size
        self._length = point.domain.length
        self._negligible = _NEGLIGIBLE * point.sde.rate
        self.tolerance = self._negligible
        self._aliased = aliased_amplitude(point.sde.field, point.size) / self._length

    def lowest_omitted(self, harmonic: Harmonic) -> float:
        return np.inf

    def comparison_size(self, indicators: Array) -> int | None:
        if self._weight(indicators.min()) > _HOPELESS_WEIGHT:
            return None
        return size if 2 <= (size := scaled_size(self._N, 2 / 3)) < self._N else None

    def third_size(self, grids: Sequence[OnGrid]) -> int | None:
        """Return a size between the first two if it may settle the sign of some Re E, or else None.

        It helps where only the error indicator, and not the extrapolation, puts the sign in doubt.
        A third lattice can then rule out that the a² and a⁴ terms have cancelled.
        """
        reported, size = grids[0], scaled_size(self._N, 5 / 6)
        margin = np.abs(reported.values.real) / SAFETY
        doubtful = (self._richardson(grids) < margin) & (margin < _FLOOR * reported.indicators)
        useful = doubtful.any() and self.is_reliable(reported.indicators[doubtful].min())
        return size if useful and grids[1].size < size < self._N else None

    def errors(self, grids: Sequence[OnGrid]) -> Array:
        indicators = grids[0].indicators
        if len(grids) == 1:
            estimate = indicators / 2
        elif len(grids) == 2:
            estimate = np.maximum(self._richardson(grids), _FLOOR * indicators)
        else:
            estimate = np.maximum(self._richardson(grids), self._richardson(grids[:2]))
        return np.asarray(estimate + self._aliased)

    def reference(self, indicator: float) -> Point | None:
        """Return the point in the Fourier basis, if that is a cheap check on an accurate lattice.

        Return None unless at most one axis varies, the lattice is large, and its error is
        negligible.
        """
        point = self._point
        is_large = math.prod(point.resolution.sizes) >= _MANY_SITES
        is_cheap = is_large and len(point.domain.varying) <= 1
        if not is_cheap or max(_FLOOR * indicator, self._aliased) > self._negligible:
            return None
        return point.resized(AUTOMATIC).with_resolution(basis="fourier", tolerance=_NEGLIGIBLE)

    def unlisted_error(self, indicator: float) -> float:
        return _FLOOR * indicator + self._aliased

    def is_reliable(self, indicator: float) -> bool:
        smooth = self._weight(indicator) <= MAX_GRID_SCALE_WEIGHT
        return smooth and self._aliased <= self._negligible

    def warnings(self, error: float, indicator: float) -> list[str]:
        if self._aliased > self._negligible:
            harmonic = self._highest_wave_number(1)
            fault = f"it cannot hold the flow's harmonics, which reach the wave number {harmonic}"
        elif not self.is_reliable(indicator):
            fault = "it is too coarse for the estimate of the error to mean anything"
        elif error == np.inf:
            fault = "the error is unknown, since a coarser lattice lacks some of the states"
        else:
            return []
        return [f"N = {self._N} is under-resolved: {fault}. {self.advice(indicator)}"]

    def advice(self, indicator: float) -> str:
        """Return a sentence that suggests an N which resolves the states and the flow."""
        scales = scales_of(self._point.sde.field)
        stretching = scales.up_to(scales.speed * self._point.sde.Rm).stretching(1)
        diffusive = self._length * math.sqrt(stretching * self._point.sde.Rm)
        candidates = (
            1.25 * self._N,
            # The weight falls as a⁴, but only once the lattice begins to resolve the states.
            self._N * (2 * self._weight(indicator) / MAX_GRID_SCALE_WEIGHT) ** 0.25,
            _SITES_PER_DIFFUSIVE_WAVE * diffusive,
            # The coarser lattice of the estimate must hold them too.
            3 * self._highest_wave_number(1) + 2,
            7 * self._highest_wave_number(300),
        )
        return f"N = {2 * math.ceil(max(candidates) / 2)} should do"

    def _highest_wave_number(self, times_negligible: float) -> int:
        """Return the wave number past which the flow's amplitude is negligible.

        `times_negligible` multiplies the amplitude that counts as negligible.
        """
        amplitude = times_negligible * self._negligible * self._length
        return highest_wave_number(self._point.sde.field, amplitude)

    def _weight(self, indicator: float) -> float:
        """Return the `grid_scale_weight` of a state that has this error indicator.

        For a wave q the weight is a⁴ q⁴ / 16, and the indicator is Θ a² q⁴ / 12.
        """
        spacing = 2 * np.pi * self._length / self._N
        return float(0.75 * indicator * spacing**2 * self._point.sde.Rm)

    def _richardson(self, grids: Sequence[OnGrid]) -> Array:
        """Return each eigenvalue's distance on grids[0] from its extrapolation to a = 0.

        The extrapolation is the polynomial in a² through all the grids. The distance is inf for a
        state that some grid lacks.
        """
        squares = [(self._N / grid.size) ** 2 for grid in grids]
        found = np.isfinite([grid.values for grid in grids]).all(axis=0)
        limit = sum(
            np.where(found, grid.values, 0)
            * math.prod(s / (s - square) for s in squares if s != square)
            for grid, square in zip(grids, squares, strict=True)
        )
        return np.where(found, np.abs(grids[0].values - limit), np.inf)
