"""Spectra off the torus, by methods that the program does not have.

One axis is a chain of finite volumes, extrapolated to zero spacing. A box or a channel is solved by
collocation. Products of such factors follow by Künneth's formula.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy.linalg
from calibration_exact import evaluated, lowest, without_zero_mode

REFLECTING, ABSORBING = "reflecting", "absorbing"
_LENGTH = 30


class Complex(NamedTuple):
    """The non-zero eigenvalues of each sector, by its lower degree, and the zero modes' degrees."""

    pairs: dict[int, np.ndarray]
    zero_modes: tuple[int, ...]

    def sectors(self, unit: float = 1) -> dict[str, np.ndarray]:
        return {f"{k}-{k + 1}": unit * lowest(values + 0j) for k, values in self.pairs.items()}


def side_by_side(*factors: Complex) -> Complex:
    def times(a: Complex, b: Complex) -> Complex:
        parts = [(k + d, E) for p, q in ((a, b), (b, a)) for k, E in p.pairs.items() for d in q[1]]
        for (k, E), (m, F) in product(a.pairs.items(), b.pairs.items()):
            parts += [(k + m + n, np.add.outer(E, F).ravel()) for n in (0, 1)]
        degrees = sorted({k for k, _ in parts})
        pairs = {k: lowest(np.concatenate([E for m, E in parts if m == k])) for k in degrees}
        return Complex(pairs, tuple(map(sum, product(a.zero_modes, b.zero_modes))))

    return reduce(times, factors)


@dataclass(frozen=True)
class Segment:
    """du = -Θ e² V′ dt + √(2Θ) e ∘ dW, with walls at the first and the last of `marks`.

    The other marks lie at the kinks of V, and around its narrow features.
    """

    theta: float
    V: str
    noise: str
    marks: tuple[float, ...]
    walls: tuple[str, str]

    def _chain(self, cells: int, halvings: int) -> np.ndarray:
        """Bisection finds the singular values of a bidiagonal matrix to full relative accuracy."""
        length = self.marks[-1] - self.marks[0]
        pieces = [
            np.linspace(a, b, (max(round(cells * (b - a) / length), cells // 5) << halvings) + 1)
            for a, b in pairwise(self.marks)
        ]
        u = np.concatenate([pieces[0], *(piece[1:] for piece in pieces[1:])])
        h, middles = np.diff(u), (u[1:] + u[:-1]) / 2
        V, e = (evaluated(text, u=u) for text in (self.V, self.noise))
        V_between, e_between = (evaluated(text, u=middles) for text in (self.V, self.noise))
        mass = (np.append(h, 0) + np.append(0, h)) / 2 / e
        rates = [
            self.theta * e_between / h / mass[side] * np.exp(V[side] - V_between)
            for side in (slice(-1), slice(1, None))
        ]
        first, last = (int(wall == ABSORBING) for wall in self.walls)
        entries = np.sqrt(np.ravel(rates, order="F"))[first : 2 * len(h) - last]
        start = (len(entries) + 2) // 2
        values = scipy.linalg.eigvalsh_tridiagonal(
            np.zeros(len(entries) + 1), entries, "i", (start, start + _LENGTH), tol=1e-40
        )
        return values**2

    def spectrum(self, rough: bool) -> Complex:
        table = [self._chain(220 if rough else 300, n) for n in range(4)]
        for order in (1, 2, 3):
            table = [b + (b - a) / (4**order - 1) for a, b in pairwise(table)]
        zero_modes = {(REFLECTING,) * 2: (1,), (ABSORBING,) * 2: (0,)}.get(self.walls, ())
        return Complex({0: table[0]}, zero_modes)


def _collocation(count: int, length: float, is_periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes from 0 to `length`, and the matrix of the derivative."""
    if is_periodic:
        count |= 1
        waves = 2j * np.pi / length * np.fft.fftfreq(count, 1 / count)
        return length * np.arange(count) / count, scipy.linalg.circulant(np.fft.ifft(waves).real)
    x = length * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    matrix = weights / weights[:, None] / (x[:, None] - x + np.eye(count)) - np.eye(count)
    return x, matrix - np.diag(matrix.sum(axis=1))


@dataclass(frozen=True)
class Cell:
    """A flow in u and w, from 0 to `sides`. An axis without walls is a circle.

    With `durations`, there is one flow for each stage of a period.
    """

    theta: float
    flows: tuple[tuple[str, ...], ...]
    sides: tuple[float, ...]
    walls: tuple[tuple[str, ...], ...]
    durations: tuple[float, ...] = ()

    def _matrix(self, flow: tuple[str, ...], count: int, is_reversed: bool) -> np.ndarray:
        """Return H on the densities at the inner nodes. The walls' conditions fix the others."""
        axes = [
            _collocation(count, *a)
            for a in zip(self.sides, (not w for w in self.walls), strict=False)
        ]
        grids = [grid.ravel() for grid in np.meshgrid(*(x for x, _ in axes), indexing="ij")]
        H, conditions = 0, {}
        for i, (text, walls) in enumerate(zip(flow, self.walls, strict=True)):
            slope = reduce(
                np.kron, [D if j == i else np.eye(len(D)) for j, (_, D) in enumerate(axes)]
            )
            F = evaluated(text, **dict(zip("uw", grids, strict=False)))
            flux = np.diag(-F if is_reversed else F) - self.theta * slope
            H = H + slope @ flux
            for wall, end in zip(walls, axes[i][0][[0, -1]], strict=False):
                rows = flux if (wall == REFLECTING) != is_reversed else np.eye(len(flux))
                conditions |= {n: rows[n] for n in np.flatnonzero(grids[i] == end)}
        outer, B = list(conditions), np.array(list(conditions.values()))
        inner = np.delete(np.arange(len(H)), outer)
        return H[inner][:, inner] - H[inner][:, outer] @ np.linalg.solve(B[:, outer], B[:, inner])

    def _densities(self, count: int, is_reversed: bool) -> np.ndarray:
        matrices = [self._matrix(flow, count, is_reversed) for flow in self.flows]
        if self.durations:
            maps = [
                scipy.linalg.expm(-t * H) for t, H in zip(self.durations, matrices, strict=True)
            ]
            multipliers = np.linalg.eigvals(reduce(np.matmul, maps[::-1])) + 0j
            values = -np.log(multipliers[np.abs(multipliers) > 1e-13]) / sum(self.durations)
        else:
            values = np.linalg.eigvals(matrices[0])
        leaks = any((ABSORBING, REFLECTING)[is_reversed] in walls for walls in self.walls)
        return lowest(values if leaks else without_zero_mode(values)) + 0j

    def spectrum(self, rough: bool) -> Complex:
        """The functions of a plane have the spectrum of the densities of the reversed flow."""
        if len(self.sides) == 1:
            return Complex({0: self._densities(36 if rough else 42, False)}, ())
        count = 25 if rough else 29
        return Complex({0: self._densities(count, True), 1: self._densities(count, False)}, ())
