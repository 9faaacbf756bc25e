"""How a basis turns measurements on its grids into an error.

docs/inside/errors.md has the reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver

# The continuum's value lies within this many estimated errors.
SAFETY = 3
# An automatic size stops at this error, in units of the rate, unless grid.tolerance is given.
CONVERGED = 1e-8


def goal_of(point: Point, solver: Solver) -> float:
    """Return the absolute error that an automatic size and the time step aim at."""
    return point.sde.rate * (point.resolution.tolerance or max(CONVERGED, 100 * solver.tolerance))


@dataclass(frozen=True)
class OnGrid:
    """The eigenvalues of some states on one grid. A state that the grid lacks has the value inf."""

    size: int
    values: Array
    indicators: Array  # from `BlockForms.error_indicator`
    is_spectrum: bool = False  # False where other quantities are passed in place of eigenvalues


@dataclass(frozen=True)
class Trial:
    """A size that an automatic choice has tried."""

    size: int
    indicator: float  # the largest error indicator among the wanted states
    encloses_all: bool  # whether a finer grid needs no search of its own
    error: float  # the estimated error without rounding, which is inf for the first size


class ErrorModel(Protocol):
    """The rules for the errors of one point whose size is known."""

    # Whether to find the states just past the list, where they could belong in it.
    looks_ahead: bool
    # A given size draws a warning from this error on.
    tolerance: float
    # This part of every error stays, however large the size.
    least_error: float
    # The square of a bra's tail, as a rate, if it stays that large however small the ket's is.
    bra_tail: float

    def lowest_omitted(self, harmonic: Harmonic) -> float:
        """Return the Re E from which states may be missing, as their waves lie beyond the grid.

        This assumes that some of the states found have these wave numbers along the uniform axes.
        """

    def comparison_size(self, indicators: Array) -> int | None:
        """Return the coarser size to compare with, or None if none would be of use."""

    def third_size(self, grids: Sequence[OnGrid]) -> int | None:
        """Return a third size to compare with if it may avert a warning of the error, or None."""

    def errors(self, grids: Sequence[OnGrid]) -> Array:
        """Return the errors of the states on grids[0], the point's own. Unknown ones are inf."""

    def reference(self, indicator: float) -> Point | None:
        """Return a point of automatic size that cheaply checks the spectrum, or None.

        There is one only if states with this error indicator may be right. Its resolution's
        tolerance is the error that draws no warning.
        """

    def unlisted_error(self, indicator: float) -> float:
        """Return the error of the eigenvalues that were not computed.

        `indicator` is the error indicator of a random form that has been evolved in time.
        """

    def is_reliable(self, indicator: float) -> bool:
        """Return True if the estimated errors can be trusted, given the largest error indicator."""

    def warnings(self, error: float, indicator: float) -> list[str]:
        """Return the warnings for the largest error and indicator, which are 0 if unmeasured."""

    def advice(self, indicator: float) -> str:
        """Return a sentence on what to do about a grid that is too coarse."""


def movement(model: ErrorModel, indicators: Array | float) -> Array:
    """Return how far states with these error indicators may move on any finer grid."""
    return np.asarray(indicators + np.sqrt(model.bra_tail * indicators))
