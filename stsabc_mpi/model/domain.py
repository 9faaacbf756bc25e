"""The space on which an SDE lives: its axes, the positions in it, and its cohomology.

*Positions* are true coordinates, with one entry for each axis: an array of shape (axes, ...), or a
sequence of arrays that broadcast against each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import Analysed, kept
from stsabc_mpi.model.axis import Axis

Positions = Sequence[Array] | Array
# Without model.axes, the axes have these names, in this order.
COORDINATES = "xyz"
# A domain has at most the first number of axes. Fields are stored along the first few of them.
MOST_AXES, STORED_AXES = 6, 3
# `Box.generic_positions` has this many positions.
GENERIC_COUNT = 48


def samples_per_axis(counts: Sequence[int], dimension: int) -> int:
    """Return the number of samples along each axis, from a table with an entry per dimension.

    Past the table's end, return an odd number that gives about as many samples in all as its last
    entry does.
    """
    if dimension <= len(counts):
        return counts[dimension - 1]
    return int(counts[-1] ** (len(counts) / dimension)) | 1


@dataclass(frozen=True)
class Box(Analysed, stores=16):
    """The ordered axes. Fields live on a box, which is known before they are analysed."""

    axes: tuple[Axis, ...]

    @staticmethod
    def with_sides(sides: Sequence[float]) -> "Box":
        """Return the torus with these sides, whose axes start at 0 and have the usual names."""
        return Box(tuple(Axis(COORDINATES[i], 0, side) for i, side in enumerate(sides)))

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def indices(self) -> range:
        return range(len(self.axes))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @cached_property
    def sides(self) -> tuple[float, ...]:
        return tuple(axis.length for axis in self.axes)

    @cached_property
    def periodic(self) -> tuple[int, ...]:
        """The indices of the axes that are circles."""
        return tuple(i for i, axis in enumerate(self.axes) if axis.is_periodic)

    @property
    def is_torus(self) -> bool:
        return len(self.periodic) == self.dimension

    @property
    def is_bounded(self) -> bool:
        """True unless an axis is a line or a half-line."""
        return all(axis.is_bounded for axis in self.axes)

    def up_to(self, depth: float) -> "Box":
        """Return the box with the open ends of its axes at this depth."""
        return Box(tuple(axis.up_to(depth) for axis in self.axes))

    def named(self, positions: Positions) -> dict[str, Array]:
        """Return the coordinates under the names of their axes, as formulas take them."""
        return dict(zip(self.names, positions, strict=True))

    def at(self, fractions: Array) -> Array:
        """Return the positions at these fractions of each axis. Both have shape (axes, ...)."""
        return np.array([axis.at(row) for axis, row in zip(self.axes, fractions, strict=True)])

    def taken_from(self, other: "Box", positions: Array) -> Array:
        """Map positions in the other box to this one, keeping their fraction of each side."""
        if other.axes == self.axes:
            return positions
        rows = zip(other.axes, positions, strict=True)
        return self.at(np.array([(x - axis.start) / axis.length for axis, x in rows]))

    def step(self, axis: int, fraction: float) -> Array:
        """Return the displacement by this fraction of one side, of shape (axes, 1)."""
        return np.asarray(fraction * self.sides[axis] * np.eye(self.dimension)[axis, :, None])

    @kept
    def generic_positions(self) -> Array:
        """Return fixed random positions, of shape (axes, 48), read-only.

        They reveal waves that a regular grid would alias.
        """
        positions = self.random_positions(GENERIC_COUNT)
        positions.setflags(write=False)
        return positions

    def random_positions(self, count: int, seed: int | np.random.Generator = 1604) -> Array:
        """Return uniformly distributed positions, of shape (axes, count)."""
        return self.at(np.random.default_rng(seed).random((self.dimension, count)))

    def regular_grid(self, count: int, offset: float = 0) -> tuple[Array, ...]:
        """Return `Axis.samples` for each axis, shaped to broadcast against each other."""
        return np.ix_(*(axis.samples(count, offset) for axis in self.axes))

    def from_angles(self, angles: Positions) -> list[Array]:
        """Return the positions at these angles. Only a basis for periodic axes uses angles."""
        return [axis.from_angles(row) for axis, row in zip(self.axes, angles, strict=True)]

    def to_angles(self, positions: Array) -> Array:
        """Return the angles of these positions. Both have the shape (axes, ...)."""
        return np.array([axis.to_angles(x) for axis, x in zip(self.axes, positions, strict=True)])


@dataclass(frozen=True)
class Domain(Box, stores=16):
    """A box with the boundary condition that forms are exp(i k·x) times a periodic form.

    If the Bloch vector k is given, the periodic form is constant along the axes on which the SDE
    does not depend.
    """

    varying: tuple[int, ...]  # the indices of the axes on which the SDE depends, or that have ends
    bloch_vector: tuple[float, ...] | None = None
    unit: float | None = None  # if given, it is the `length`

    @property
    def degrees(self) -> range:
        return range(self.dimension + 1)

    @property
    def uniform(self) -> list[int]:
        """The indices of the axes on which the SDE does not depend."""
        return [axis for axis in self.indices if axis not in self.varying]

    @cached_property
    def fundamentals(self) -> Array:
        """The wave number of the longest wave along each axis."""
        return 2 * np.pi / np.array(self.sides)

    @cached_property
    def length(self) -> float:
        """The unit of length: the longest side along which the SDE varies, over 2π."""
        longest = max(self.sides[axis] for axis in self.varying or self.indices)
        return self.unit or longest / (2 * math.pi)

    @cached_property
    def bloch_shift(self) -> Array:
        """The Bloch vector in units of the `fundamentals`, of shape (axes,).

        Along a varying axis the nearest whole number is subtracted, since the periodic factor of a
        form can absorb that.
        """
        shift = np.array(self.bloch_vector or [0] * self.dimension) / self.fundamentals
        for axis in self.varying:
            remainder = shift[axis] - round(shift[axis])
            shift[axis] = remainder if abs(remainder) > 1e-14 * abs(shift[axis]) else 0
        return shift

    @cached_property
    def has_zero_bloch_vector(self) -> bool:
        """True if `bloch_shift` is zero. Only then is H real."""
        return not self.bloch_shift.any()

    @property
    def has_zero_modes(self) -> bool:
        """True unless there is a Bloch shift, or an axis with one end of each kind."""
        return any(map(self.betti_number, self.degrees))

    def is_scalar(self, degree: int) -> bool:
        """Return True if the forms of this degree are functions or densities."""
        return degree in (0, self.dimension)

    def representatives(self, degree: int) -> list[tuple[int, ...]]:
        """Return a closed form for each zero mode, as the indices of its differentials.

        By Künneth's formula each is a product of one class from every axis. It differs from its
        zero mode by an exact form. With a Bloch vector, every closed form is exact.
        """
        return [
            differentials
            for differentials in combinations(self.indices, degree)
            if self.has_zero_bloch_vector
            and all(int(i in differentials) in axis.cohomology for i, axis in enumerate(self.axes))
        ]

    def betti_number(self, degree: int) -> int:
        """Return the number of zero modes of this degree."""
        return len(self.representatives(degree))

    @property
    def growing_sectors(self) -> tuple[str, ...]:
        """The pairs of degrees, such as "1-2", whose states may grow.

        They are all but those of functions and of densities.
        """
        return tuple(f"{degree}-{degree + 1}" for degree in range(1, self.dimension - 1))

    def may_grow(self, degree: int) -> bool:
        """Return True if this degree's states may grow, which functions and densities cannot."""
        return bool(self.growing_sectors) and not self.is_scalar(degree)

    @property
    def has_dynamo(self) -> bool:
        """True if the 2-forms are magnetic fields, which takes three axes."""
        return self.dimension == 3
