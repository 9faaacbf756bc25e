"""The eigenproblem of a stiff H that can be factorised, transformed by a rational function.

A polynomial's degree grows with the norm of H. A rational function needs only to cover the
frequencies that a low eigenvalue can have, which are the same on all grids.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.solve.eigenproblem import Preferences, Transformation
from stsabc_mpi.solve.factorisation import ShiftInvert, factorise
from stsabc_mpi.solve.filter.steady import SteadyEigenproblem
from stsabc_mpi.solve.linalg.columns import combine, identity
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.tuning import Tuning

# The function grows by exp(_GAIN) over the spread of the wanted eigenvalues.
_GAIN = 0.8
# The pole lies this many times further from the level than it must, so that it serves higher ones.
_SPARE = 1.3
# An evolution is taken in this many parts, each of which damps the stiffest states.
_PARTS = 8
# A dense inverse has its pole this far to the left of all eigenvalues, in units of the spread.
_CLEAR = 0.618
# Its eigenvalues are known down to the first fraction of the largest. The states that are taken end
# at a relative gap of at least the second.
_KNOWN, _GAP = 1e-11, 1e-3


@dataclass(frozen=True)
class Rational:
    """The `Transformation` f(E) = a/(a + z) × [(a/b) (b - z)/(a + z)]^power, for z = E - level.

    Near the level it is like exp(-t z). The factors in brackets are nearly Cayley's, whose modulus
    is 1 on the line Re z = 0, and the first factor damps the stiff states. b is such that |f| ≥ 1
    on that line up to |Im z| = a. `solve` applies (H - level + a)⁻¹.
    """

    level: float
    a: float
    power: int
    solve: Callable[[Array], Array]
    least_ratio = 0.0

    @property
    def b(self) -> float:
        return float(self.a / math.sqrt(2 * 2 ** (1 / self.power) - 1))

    @property
    def time(self) -> float:
        return self.power * (1 / self.a + 1 / self.b) + 1 / self.a

    @property
    def left(self) -> float:
        return self.level + min(0.4 / self.time, self.b / 2)

    @property
    def work(self) -> float:
        return self.power + 1

    def gain(self, values: Array | complex) -> Array:
        z, a, b = np.asarray(values) - self.level, self.a, self.b
        return np.asarray(np.abs(a / (a + z) * (a / b * (b - z) / (a + z)) ** self.power))

    def gain_up_to(self, real_part: float) -> float:
        return float(self.gain(real_part + 1j * np.linspace(0, self.a, 17)).min())

    def real_part_with_gain(self, gain: float) -> float:
        values = self.level + np.linspace(self.b, -self.a, 2001)[1:-1]
        with np.errstate(all="ignore"):
            return float(np.interp(np.log(gain), np.log(self.gain(values)), values))

    def apply(self, operator: Operator, vector: Array, *, single: bool) -> Array:
        a, b = self.a, self.b
        log.count_products(self.power + 1)
        for _ in range(self.power):
            vector = a / b * ((a + b) * self.solve(vector) - vector)
        return a * self.solve(vector)


def _lowest_states(inverse: Array, count: int, level: float) -> tuple[Array, float]:
    """Return orthonormal columns for a matrix's low states, given its inverse, and their reach.

    They go past the real part `level` if that is finite, and are more than `count`. No other state
    has a real part below the reach.
    """
    T, Z = scipy.linalg.schur(inverse)
    images = scipy.linalg.rsf2csf(T, Z)[0].diagonal()
    # Rounding may give the stiffest states any phase.
    is_known = np.abs(images) > _KNOWN * np.abs(images).max()
    real_parts = np.where(is_known, (1 / np.where(is_known, images, 1)).real, np.inf)
    rising = np.sort(real_parts)
    least = max(count, np.count_nonzero(rising <= level) if level < np.inf else 0)
    with np.errstate(invalid="ignore"):
        gaps = np.flatnonzero(np.diff(rising[least:]) > _GAP * np.abs(rising[least:-1]))
    if not len(gaps):
        return np.eye(len(T)), np.inf
    last, following = rising[least + gaps[0] :][:2]
    Z, _, _, taken = scipy.linalg.lapack.dtrsen(real_parts <= last, T, Z, "N")[1:5]
    # One more product damps what rounding has left in the stiff states.
    return np.linalg.qr(inverse @ Z[:, :taken])[0], float(
        last + min(following - last, abs(last)) / 2
    )


class ResolventEigenproblem(SteadyEigenproblem):
    """The `Eigenproblem` of a steady H whose `Bounds` have an `opening`. It owns LU factors."""

    def __init__(self, operator: Operator, tuning: Tuning) -> None:
        super().__init__(operator)
        self._tuning, self._pole = tuning, math.inf
        self._inverse: ShiftInvert | None = None
        self.dense_products, self.sound_products = 3.0 * operator.sizes[1], 1e5

    def transformation(
        self, level: float, known: Array, basis: Columns, preferred: Preferences
    ) -> Transformation:
        # The known eigenvalues must not be amplified so much that their errors swamp the rest.
        spread = max(self.operator.bounds.spread, level - known.real.min(initial=level))
        return self._rational(level, _GAIN / spread, spread, preferred.longest)

    def solve_densely(self, known: int, wanted: int, level: float) -> tuple[Columns, float]:
        """Take the low states from the dense inverse, since H's norm would swamp their digits."""
        operator, comm = self.operator, self.operator.comm
        unit, count = identity(comm, operator.sizes), known + wanted * (1 + operator.is_complex)
        shift = -operator.bounds.growth - _CLEAR * operator.bounds.spread
        rows = comm.gather(multiply(operator.matrix(), unit))
        found: list[Array] = []

        def reach() -> float:
            H, whole = np.vstack(rows or []), np.eye(operator.sizes[1])
            inverse = scipy.linalg.inv(H - shift * whole)
            basis, complete_to = _lowest_states(inverse, count, level - shift)
            # If H is far from normal, its inverse may be the larger and the worse of the two.
            residual = np.linalg.norm((images := H @ basis) - basis @ (basis.T @ images))
            is_better = residual < 10 * np.finfo(float).eps * np.linalg.norm(H)
            found.append(basis if is_better else whole)
            return complete_to + shift if is_better else np.inf

        complete_to = on_root(comm, reach)
        return combine(comm, unit, lambda: found[0]), complete_to

    def evolved(self, vector: Array, time: float, level: float) -> Array:
        """Return about exp(-time (H - level)) times the vector. Collective."""
        rational = self._rational(level, time / _PARTS, self.operator.bounds.spread)
        for _ in range(_PARTS):
            vector = rational.apply(self.operator, vector, single=False)
        return vector

    def smoothed(self, start: Array) -> Array:
        return self._solve(self._solve(start))

    def adapt(self, transformation: Transformation, found: Array) -> None:
        """Do nothing, since the function damps all high eigenvalues."""

    def widen(self) -> None:
        """Do nothing, since the function damps all high eigenvalues."""

    def free(self) -> None:
        if self._inverse:
            self._inverse.destroy()
        self._inverse, self._pole = None, math.inf

    def _rational(
        self, level: float, time: float, spread: float, longest: float = math.inf
    ) -> Rational:
        """Return the function that is like exp(-time (E - level)). It may factorise H anew."""
        bounds = self.operator.bounds
        reach = max(level + bounds.growth, bounds.spread / 4)
        least = max(math.sqrt(bounds.opening * reach), level + bounds.growth, 2 * spread)
        if not least <= level - self._pole <= 4 * least:
            self.free()
            self._pole = level - _SPARE * least
            self._inverse = factorise(self.operator, self._pole, self._tuning, nearest=True)
        a = level - self._pole
        power = max(min(math.ceil(time * a / 2), math.floor(min(longest, 1e9)) - 1), 1)
        return Rational(level, a, power, self._solve)

    def _solve(self, vector: Array) -> Array:
        assert self._inverse
        return self._inverse.solve(vector.real[:, None])[:, 0]
