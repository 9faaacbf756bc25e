"""The complex of a circle: both spaces hold 1, cos mθ and sin mθ, for the angle θ."""

from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, Tails
from stsabc_mpi.model.axis import Axis


@dataclass(frozen=True)
class Waves(AxisComplex):
    """The waves with m from `first` to `last`, for coefficients with harmonics up to `reach`."""

    axis: Axis
    first: int
    last: int
    reach: int
    wavenumber: float = 0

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
    def _numbers(self) -> Array:
        """The wave number of each function. The cosine follows its sine."""
        numbers = np.repeat(np.arange(self.first, self.last + 1), 2)[int(not self.first) :]
        return np.asarray(2 * np.pi / self.axis.length * numbers)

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

    def tails(self, space: int) -> Tails:
        """Return the outer waves, which the coefficients couple to waves beyond the last."""
        count = 2 * min(max(self.reach, 2), max(self.last // 5, 2), self.last) * bool(self.reach)
        outer = slice(self.dimensions[0] - count, None)
        rows = np.eye(self.dimensions[0])[outer]
        return Tails(rows, self._numbers[outer], np.full(count, np.nan))

    def survey(self) -> tuple[Array, Array]:
        x = self.axis.samples(min(5 * self.reach + 1, 31), 0.3)
        return x, np.full(len(x), self._numbers[-1] + abs(self.wavenumber))

    def _waves(self, x: Array) -> Array:
        """Return complex waves whose real parts are the functions, as [x, function]."""
        numbers = self._numbers
        is_sine = np.arange(len(numbers))[::-1] % 2 == 1
        amplitudes = np.where(numbers, np.sqrt(2), 1) * np.where(is_sine, -1j, 1)
        return np.asarray(amplitudes * np.exp(1j * np.outer(x - self.axis.start, numbers)))
