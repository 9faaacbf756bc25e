"""The periodic cell on which the SDE lives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array


@dataclass(frozen=True)
class Cell:
    """A torus. With a `wavenumber` k, forms go as exp(i k·x) times a periodic form.

    That form is then constant along the axes on which the SDE does not depend.
    """

    sides: tuple[float, ...] = (2 * math.pi,) * 3
    varying: tuple[int, ...] = (0, 1, 2)  # the axes on which the SDE depends
    wavenumber: tuple[float, ...] | None = None

    @property
    def dimension(self) -> int:
        return len(self.sides)

    @property
    def axes(self) -> range:
        return range(self.dimension)

    @property
    def degrees(self) -> range:
        return range(self.dimension + 1)

    @property
    def uniform(self) -> list[int]:
        """The axes on which the SDE does not depend."""
        return [axis for axis in self.axes if axis not in self.varying]

    @property
    def has_dynamo(self) -> bool:
        return self.dimension == 3

    @cached_property
    def fundamentals(self) -> Array:
        """The wave number of the longest wave along each axis."""
        return 2 * np.pi / np.array(self.sides)

    @cached_property
    def length(self) -> float:
        """The unit of length: the longest side along which the SDE varies, over 2π."""
        return max(self.sides[axis] for axis in self.varying or self.axes) / (2 * math.pi)

    @cached_property
    def bloch_shift(self) -> Array:
        """k in units of the fundamentals, less the whole part that a periodic form can take up."""
        shift = np.array(self.wavenumber or [0] * self.dimension) / self.fundamentals
        for axis in self.varying:
            remainder = shift[axis] - round(shift[axis])
            shift[axis] = remainder if abs(remainder) > 1e-14 * abs(shift[axis]) else 0
        return shift

    @cached_property
    def is_periodic(self) -> bool:
        """Whether the forms are. Only then is H real, and only then has it zero modes."""
        return not self.bloch_shift.any()

    def is_scalar(self, degree: int) -> bool:
        """Whether the forms of this degree are functions or densities."""
        return degree in (0, self.dimension)

    def betti_number(self, degree: int) -> int:
        """The number of zero modes. With a wavenumber, every closed form is exact."""
        return math.comb(self.dimension, degree) if self.is_periodic else 0
