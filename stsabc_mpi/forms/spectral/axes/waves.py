"""The complex of a circle: both spaces hold 1, cos mθ and sin mθ, for the angle θ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import HALF_SHIFT, MIRROR, BandedAxis, Tails
from stsabc_mpi.model.axis import Axis

# Coefficients up to this harmonic count as banded.
_NARROW = 8


@dataclass(frozen=True)
class Waves(BandedAxis):
    """The waves with m from `first` to `last`, for coefficients with harmonics up to `reach`."""

    axis: Axis
    first: int
    last: int
    reach: int
    wavenumber: float = 0
    is_cut: bool = False
    damping: float = 0
    sponge_width: float = 0

    @property
    def dimensions(self) -> tuple[int, int]:
        count = 2 * (self.last - self.first + 1) - (not self.first)
        return count, count

    @property
    def is_complex(self) -> bool:
        return bool(self.wavenumber)

    @property
    def remoteness(self) -> float:
        return 2 * np.pi * abs(self.axis.start) / self.axis.length * max(self.reach, 1)

    @property
    def bandwidth(self) -> int:
        return min(4 * self.reach + 2, self.dimensions[0])

    @property
    def shell(self) -> float:
        inner = max(self.last + 0.5 - min(max(self.reach, 1), max(self.last // 5, 2)), 0)
        return self.is_cut * (1 - (inner / (self.last + 0.5)) ** 2)

    @property
    def has_narrow_band(self) -> bool:
        return self.reach <= _NARROW

    @property
    def _harmonics(self) -> Array:
        """The m of each function. The cosine follows its sine."""
        return np.repeat(np.arange(self.first, self.last + 1), 2)[int(not self.first) :]

    @property
    def _numbers(self) -> Array:
        """The wave number of each function."""
        return np.asarray(2 * np.pi / self.axis.length * self._harmonics)

    def levels(self, space: int) -> Array:
        """Return levels in proportion to m², so that several circles keep a ball of waves."""
        return np.asarray(self.is_cut * (self._harmonics / (self.last + 0.5)) ** 2)

    def is_sine(self, space: int) -> Array:
        return np.arange(self.dimensions[space])[::-1] % 2 == 1

    def is_odd(self, space: int, motion: int) -> Array:
        by_mirror = (self.is_sine(space) == bool(space)) & bool(motion & MIRROR)
        return np.asarray(by_mirror ^ ((self._harmonics % 2 == 1) & bool(motion & HALF_SHIFT)))

    def band_nodes(self, times: int) -> Array:
        return self.axis.samples(2 * times * self.reach + 1, 0.3)

    def band_functions(self, x: Array, times: int) -> Array:
        return Waves(self.axis, 0, times * self.reach, 0).values(0, x)

    def quadrature(self) -> tuple[Array, Array]:
        count = 2 * self.last + self.reach + 1
        return self.axis.samples(count, 0.3), np.full(count, 1 / count)

    def values(self, space: int, x: Array) -> Array:
        return np.asarray(self._waves(x).real)

    def slopes(self, space: int, x: Array) -> Array:
        slopes = (1j * self._numbers * self._waves(x)).real
        return slopes + 1j * self.wavenumber * self.values(space, x) if self.wavenumber else slopes

    def constant(self, space: int) -> Array:
        return np.asarray(1.0 * (self._numbers == 0))

    @cached_property
    def sponge(self) -> Array | None:
        """A diffusion, which the layout confines to the last levels of a cut-off.

        On a circle without noise, the last waves would otherwise be false steady states.
        """
        if not self.damping:
            return None
        return np.asarray(self.damping / self._numbers[-1] ** 2 * self.d.conj().T)

    def tails(self, space: int) -> Tails:
        """Return the outer waves, which the coefficients couple to waves beyond the last."""
        count = 2 * min(max(self.reach, 2), max(self.last // 5, 2), self.last) * bool(self.reach)
        outer = slice(self.dimensions[0] - count, None)
        rows = np.eye(self.dimensions[0])[outer]
        return Tails(rows, self._numbers[outer], np.full(count, np.nan))

    def survey(self) -> tuple[Array, Array]:
        x = self.axis.samples(min(5 * self.reach + 1, 31), 0.3)
        return x, np.full(len(x), self._numbers[-1] + abs(self.wavenumber))

    def survey_within(self, shares: Array, fractions: Array) -> tuple[Array, Array]:
        largest = self._numbers[-1] * shares ** (self.is_cut / 2)
        return self.axis.at(fractions), largest + abs(self.wavenumber)

    def _waves(self, x: Array) -> Array:
        """Return complex waves whose real parts are the functions, as [x, function]."""
        numbers = self._numbers
        amplitudes = np.where(numbers, np.sqrt(2), 1) * np.where(self.is_sine(0), -1j, 1)
        return np.asarray(amplitudes * np.exp(1j * np.outer(x - self.axis.start, numbers)))
