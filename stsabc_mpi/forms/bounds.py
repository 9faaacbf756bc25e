"""Estimates and bounds for the extent of the spectrum."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Bounds:
    """Rough extents of the spectrum, which affect a solver's speed but not its result."""

    right: float  # the largest real part
    height: float  # the largest imaginary part
    diffusive: float  # the part of `right` that is due to diffusion
    spread: float  # the range of real parts that the lowest few eigenvalues cover
    rate: float  # the unit of tolerances
    # If the large entries of H lie on its diagonal, this bounds the others. It is 0 otherwise.
    graded: float = 0
    # With `graded`, the spectrum lies within the parabola (Im E)² = opening × (Re E + growth).
    opening: float = 0
    growth: float = 0
    # With `graded`, this bounds the terms of H x for a state x that the grid resolves.
    of_states: float = 0
    are_states: bool = False  # whether H is applied only to such states
    is_full: bool = False  # whether its matrix is so full that the LU factors are dense
    settling: float = 1  # a random form takes this multiple of 1/spread to resemble the slow states

    def without_diagonal(self) -> "Bounds":
        """Return the bounds of a `graded` H whose large diagonal is treated exactly."""
        return replace(self, right=max(min(self.graded, self.right) - self.height, 0))

    def after_solves(self) -> "Bounds":
        """Return the bounds for vectors that come from solves with H, if it is `graded`.

        Their amplitudes are tiny where H is large, and so is the rounding of their products.
        """
        return replace(self.without_diagonal(), are_states=True)

    @property
    def norm(self) -> float:
        """A rough bound on |E|, and so on the norm of H, on the vectors that it is applied to."""
        return min(self.right + self.height, self.of_states if self.are_states else math.inf)

    @property
    def degree(self) -> float:
        """About the degree of a polynomial that changes by a factor e over the spread."""
        return math.sqrt((self.height / self.spread) ** 2 + self.right / self.spread)


# Under weak noise, the search goes on to this many times the last wave number with a low state.
PATIENCE = 3


@dataclass(frozen=True)
class Floor:
    """Real parts below which the continuum has no state in one harmonic or any shorter one."""

    wave_number: float
    proven: float
    likely: float  # if the harmonics from 1/PATIENCE of its wave number on have none either
    # This bound holds for the one harmonic alone. It is higher if the noise is uneven.
    individual: float = -math.inf
