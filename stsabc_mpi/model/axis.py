"""One axis of a domain: a circle, an interval between walls, a half-line or a line."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array

# These are the kinds of an axis's end, in a density's words. A form's tangential part vanishes at a
# reflecting wall, and its normal part at an absorbing one. An open end lies at infinity, where the
# flow points inwards. Reversing time makes it an expanding end.
REFLECTING, ABSORBING, OPEN, EXPANDING = "reflecting", "absorbing", "open", "expanding"
WALLS = REFLECTING, ABSORBING
_REVERSED = {REFLECTING: ABSORBING, ABSORBING: REFLECTING, OPEN: EXPANDING, EXPANDING: OPEN}
# A *depth* says how far out a place on a line is: the density there is about exp(-depth) of that in
# the outermost well. A `Tail` has the positions of these depths.
DEPTHS = 0, *(2**n for n in range(13))
# A line is analysed and drawn up to the first depth. Its typical rates are those up to the second.
WINDOW_DEPTH, CORE_DEPTH = 16, 4


class TypedAxis(NamedTuple):
    """An axis as the input gives it. Records store it as a plain list."""

    name: str
    start: str | None  # a formula in the parameters, or None for an open end
    end: str | None
    ends: tuple[str, ...] = ()  # the kinds of its two ends. A circle has none


class Tail(NamedTuple):
    """How the density falls off towards an open end."""

    positions: tuple[float, ...]  # at each of the `DEPTHS`
    # The spectrum is continuous from this Re E on. That is finite if the tail is exponential.
    continuum: float = math.inf
    # States that linger beyond the window may have a Re E from this on.
    omitted: float = math.inf

    def at(self, depth: float) -> float:
        """Return the position of this depth."""
        return float(np.interp(math.sqrt(depth), np.sqrt(DEPTHS), self.positions))

    def moved(self, distance: float) -> "Tail":
        return self._replace(positions=tuple(x + distance for x in self.positions))


@dataclass(frozen=True)
class Axis:
    """An axis, whose name is its variable in formulas. Without `ends` it is a circle.

    At an open end, `start` or `end` is the position of the `WINDOW_DEPTH`.
    """

    name: str
    start: float
    end: float
    ends: tuple[str, ...] = ()
    tails: tuple[Tail | None, Tail | None] = None, None  # at its open ends

    @property
    def is_periodic(self) -> bool:
        return not self.ends

    @property
    def is_bounded(self) -> bool:
        """True for a circle, and for an interval between two walls."""
        return all(kind in WALLS for kind in self.ends)

    @property
    def closed_ends(self) -> tuple[bool, ...]:
        """For each end, whether no density can leave through it."""
        return tuple(kind in (REFLECTING, OPEN) for kind in self.ends)

    @property
    def cohomology(self) -> tuple[int, ...]:
        """The degrees that have a cohomology class, which 1 and dx represent on a circle."""
        if self.is_periodic:
            return 0, 1
        return {2: (1,), 1: (), 0: (0,)}[sum(self.closed_ends)]

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def limits(self) -> tuple[float, float]:
        """The positions of the walls, with an infinite one for each end that has no wall."""
        low, high = (kind in WALLS for kind in self.ends or (OPEN, OPEN))
        return self.start if low else -math.inf, self.end if high else math.inf

    @property
    def measure(self) -> float:
        """The length by which an integral along the axis is divided to give a mean.

        It is 1 for an unbounded axis, whose means are thus integrals.
        """
        return self.length if self.is_bounded else 1.0

    def up_to(self, depth: float) -> "Axis":
        """Return the axis with its open ends at this depth."""
        low, high = self.tails
        start, end = low.at(depth) if low else self.start, high.at(depth) if high else self.end
        return replace(self, start=start, end=end)

    def time_reversed(self) -> "Axis":
        """Return the axis on which the reversed flow has the spectra of the opposite degrees."""
        return replace(self, ends=tuple(_REVERSED[kind] for kind in self.ends))

    def at(self, fractions: Array) -> Array:
        """Return the coordinates at these fractions of the way from the start to the end."""
        return self.start + self.length * fractions

    def samples(self, count: int, offset: float = 0) -> Array:
        """Return evenly spaced coordinates, of which the first is `offset` steps from the start.

        Off a circle, the offset 0 stands for half a step, as a formula may have no value on a wall.
        """
        offset = offset or (0 if self.is_periodic else 0.5)
        return self.start + self.length / count * (np.arange(count) + offset)

    def sites(self, count: int, offset: float = 0) -> Array:
        """Return the coordinates of stored fields. Off a circle they include both ends."""
        if self.is_periodic:
            return self.samples(count, offset)
        return np.linspace(self.start, self.end, count)

    def spacing(self, count: int) -> float:
        """Return the distance between two of that many `sites`."""
        return self.length / (count - (not self.is_periodic))

    def wrapped(self, x: Array) -> Array:
        """Return the coordinates between a circle's ends that mean the same places as `x`."""
        if not self.is_periodic:
            return x
        return self.start + (x - self.start) % self.length if self.start else x % self.end

    def from_angles(self, angles: Array) -> Array:
        """Return the coordinates at these angles, where 2π leads from the start to the end."""
        angles = angles % (2 * np.pi) if self.is_periodic else angles
        return self.start + self.length / (2 * np.pi) * angles

    def to_angles(self, x: Array) -> Array:
        """Return the angles of these coordinates, from 0 at the start to 2π at the end."""
        return 2 * np.pi / self.length * (x - self.start)
