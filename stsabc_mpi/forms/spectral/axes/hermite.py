"""The complex of a line: the Hermite functions h_n((x - centre) / scale).

Space 0 ends at h_(count - 1), and space 1 at h_count, so d is the exact derivative. If time is
reversed, the two change places.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
from scipy.special import erfc, roots_hermite

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, Tails

# The recurrence is rescaled where it exceeds this, since exp(-u²/2) alone would underflow.
_LARGE = 1e100
# The tail has the last few functions, and the sponge this fraction of them.
_TAIL, _SPONGE = 4, 0.25
# A bra's coefficients fade out around this fraction of the functions, and within that fraction.
_FADE_AT, _FADE_WIDTH = 0.62, 0.13


def hermite_functions(u: Array, count: int) -> Array:
    """Return the orthonormal Hermite functions below the order `count`, as [u, order]."""
    values, logs = np.zeros((count, len(u))), -(u**2) / 2
    before, current, factor = np.zeros(len(u)), np.full(len(u), np.pi**-0.25), np.exp(logs)
    for n in range(count):
        values[n] = current * factor
        before, current = (
            current,
            np.sqrt(2 / (n + 1)) * u * current - np.sqrt(n / (n + 1)) * before,
        )
        if n % 16 == 0 and (is_large := np.abs(current) > _LARGE).any():
            before, current = (
                np.where(is_large, each / _LARGE, each) for each in (before, current)
            )
            logs = logs + np.log(_LARGE) * is_large
            factor = np.exp(logs)
    return values.T


@lru_cache(maxsize=64)
def _rule(count: int) -> tuple[Array, Array]:
    """Return Gauss and Hermite's nodes, with weights for integrands that hold the Gaussian."""
    nodes = roots_hermite(count)[0]
    last = hermite_functions(nodes, count + 1)
    nodes = nodes - last[:, count] / (np.sqrt(2 * count) * last[:, count - 1])  # Newton's step
    return nodes, 1 / (hermite_functions(nodes, count) ** 2).sum(axis=1)


@dataclass(frozen=True)
class Hermite(AxisComplex):
    """Hermite functions for coefficients that are like polynomials of this `degree`."""

    centre: float
    scale: float
    count: int
    degree: int
    is_expanding: bool = False
    damping: float = 0
    has_diagonal_diffusion = False

    @property
    def dimensions(self) -> tuple[int, int]:
        return self.count + self.is_expanding, self.count + (not self.is_expanding)

    @property
    def remoteness(self) -> float:
        return 3 * abs(self.centre) / self.scale

    @property
    def bandwidth(self) -> int:
        return min(2 * self.degree + 3, self.count + 1)

    def quadrature(self) -> tuple[Array, Array]:
        nodes, weights = _rule(self.count + 3 + self.degree // 2)
        return self.centre + self.scale * nodes, self.scale * weights

    def values(self, space: int, x: Array) -> Array:
        return self._functions(x, self.dimensions[space])

    def slopes(self, space: int, x: Array) -> Array:
        count = self.dimensions[space]
        values, roots = self._functions(x, count + 1), np.sqrt(np.arange(count + 1) / 2)
        lower = np.pad(values[:, :-2], ((0, 0), (1, 0))) * roots[:-1]
        return np.asarray((lower - values[:, 1:] * roots[1:]) / self.scale)

    def constant(self, space: int) -> Array:
        integrals = np.zeros(self.dimensions[space])
        odd = np.arange(1, len(integrals) - 1, 2)
        integrals[::2] = np.cumprod(
            [np.sqrt(2 * self.scale) * np.pi**0.25, *np.sqrt(odd / (odd + 1))]
        )
        return integrals

    @cached_property
    def sponge(self) -> Array | None:
        """The K for which d K damps the last functions, and gives their mass to the first.

        What a flow carries out of the functions' reach comes back in elsewhere. Without noise on
        every axis, such false cycles would have eigenvalues, some of them growing.
        """
        if not self.damping:
            return None
        if self.is_expanding:
            return -replace(self, is_expanding=False).sponge.T  # type: ignore[union-attr]
        outer = np.clip(np.arange(self.count + 1) / self.count - 1 + _SPONGE, 0, None) / _SPONGE
        damped, masses = np.diag(self.damping * outer**2), self.constant(1)
        damped[0] -= masses @ damped / masses[0]
        return np.asarray(scipy.linalg.solve_triangular(self.d[1:], damped[1:]))

    def fade(self, space: int) -> Array:
        """Return a smooth step. A bra does not fall off, so its plain series rings everywhere."""
        fractions = np.arange(self.dimensions[space]) / self.count
        return np.asarray(erfc((fractions - _FADE_AT) / _FADE_WIDTH) / 2)

    def tails(self, space: int) -> Tails:
        count = self.dimensions[space]
        rows = np.eye(count)[-min(_TAIL, count - 1) :]
        numbers = np.full(len(rows), np.sqrt(count) / self.scale)
        return Tails(rows, numbers, np.full(len(rows), np.nan))

    def survey(self) -> tuple[Array, Array]:
        """Return places up to the turning points. The functions fill a disc in phase space."""
        angles, radius = np.linspace(0, np.pi, 17), np.sqrt(2 * self.count + 3)
        numbers = radius / self.scale * np.maximum(np.sin(angles), 0.3)
        return self.centre - self.scale * radius * np.cos(angles), numbers

    def _functions(self, x: Array, count: int) -> Array:
        return hermite_functions((x - self.centre) / self.scale, count) / np.sqrt(self.scale)
