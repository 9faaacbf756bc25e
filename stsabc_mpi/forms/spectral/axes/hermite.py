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
from stsabc_mpi.forms.spectral.axes.complex import MIRROR, BandedAxis, Tails, sponge_shares

# The recurrence is rescaled where it exceeds this, since exp(-u²/2) alone would underflow.
_LARGE = 1e100
# The tail has the last few functions, and the shell of a cut-off the last few levels.
_TAIL, _SHELL = 4, 2
# Polynomials up to this degree count as banded. They are sampled within this fraction of the reach.
_NARROW, _SAMPLED = 8, 0.5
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


def faded(fractions: Array) -> Array:
    """Return the factors for a bra's coefficients at these fractions of the highest order."""
    return np.asarray(erfc((fractions - _FADE_AT) / _FADE_WIDTH) / 2)


@lru_cache(maxsize=64)
def _rule(count: int) -> tuple[Array, Array]:
    """Return Gauss and Hermite's nodes, with weights for integrands that hold the Gaussian."""
    nodes = roots_hermite(count)[0]
    last = hermite_functions(nodes, count + 1)
    nodes = nodes - last[:, count] / (np.sqrt(2 * count) * last[:, count - 1])  # Newton's step
    return nodes, 1 / (hermite_functions(nodes, count) ** 2).sum(axis=1)


@dataclass(frozen=True)
class Hermite(BandedAxis):
    """Hermite functions for coefficients that are like polynomials of this `degree`."""

    centre: float
    scale: float
    count: int
    degree: int
    is_expanding: bool = False
    damping: float = 0
    sponge_width: float = 0
    is_cut: bool = False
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

    @property
    def shell(self) -> float:
        return self.is_cut * (_SHELL - 1e-3) / (self.count - 1)

    @property
    def has_narrow_band(self) -> bool:
        return self.degree <= _NARROW

    def levels(self, space: int) -> Array:
        """Return levels in proportion to the order, which is lowered by 1 in the larger space."""
        orders = np.arange(self.count - self.dimensions[space], self.count)
        return np.asarray(self.is_cut * orders / (self.count - 1))

    def band_nodes(self, times: int) -> Array:
        count = times * self.degree + 1
        return self.centre + self._sampled * np.cos(np.pi * (np.arange(count) + 0.5) / count)

    def band_functions(self, x: Array, times: int) -> Array:
        return np.vander(
            (x - self.centre) / self._sampled, times * self.degree + 1, increasing=True
        )

    def is_odd(self, space: int, motion: int) -> Array:
        return np.asarray((np.arange(self.dimensions[space]) + 1 - space) & motion & MIRROR > 0)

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

        A cut-off would give such states even with noise. There K only lowers the order, and the
        layout confines it to the last levels.
        """
        if not self.damping:
            return None
        if self.is_expanding:
            return -replace(self, is_expanding=False).sponge.T  # type: ignore[union-attr]
        if self.is_cut:
            roots = np.sqrt(2 * np.arange(self.count + 1))
            return -self.damping / self.count * self.scale * np.diag(roots)[1:]
        shares = sponge_shares(np.arange(self.count + 1) / self.count, self.sponge_width)
        damped, masses = np.diag(self.damping * shares), self.constant(1)
        damped[0] -= masses @ damped / masses[0]
        return np.asarray(scipy.linalg.solve_triangular(self.d[1:], damped[1:]))

    def fade(self, space: int) -> Array:
        """Return a smooth step. A bra does not fall off, so its plain series rings everywhere."""
        return faded(np.arange(self.dimensions[space]) / self.count)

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

    def survey_within(self, shares: Array, fractions: Array) -> tuple[Array, Array]:
        radii, angles = np.sqrt(2 * self.count * shares**self.is_cut + 1), np.pi * fractions
        return self.centre - self.scale * radii * np.cos(angles), radii / self.scale * np.sin(
            angles
        )

    @property
    def _sampled(self) -> float:
        return float(_SAMPLED * self.scale * np.sqrt(2 * self.count))

    def _functions(self, x: Array, count: int) -> Array:
        return hermite_functions((x - self.centre) / self.scale, count) / np.sqrt(self.scale)
