"""Time steps for an H whose diffusion is stiff, and diagonal. Needs no MPI.

The method is Krogstad's exponential Runge-Kutta of order four (J. Comput. Phys. 203, 72, 2005). It
takes the diagonal Λ exactly, and the rest N = Λ - H(t) explicitly. So the step need only resolve
the flow, and a stiff mode that follows the others keeps its right amplitude.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.time_steps import SUBSTEP_TIMES, SUBSTEPS, step_lengths

# This is the number of products with H in one step.
PRODUCTS = 4
# These rows interpolate from the times of the explicit method's substeps to those of the stages.
_AT_STAGES = np.vander([0, 0.5, 0.5, 1], SUBSTEPS) @ np.linalg.inv(np.vander(SUBSTEP_TIMES))
# Such a function returns H times the columns, given the frozen SDEs' weights.
Multiply = Callable[[Columns, Array], Columns]


def one_product(advance: Callable[[Columns, Array, Array], Columns]) -> Multiply:
    """Return the product with H, from a function that takes columns through a recurrence."""
    return lambda columns, weights: advance(columns, np.array([[1.0, 0, 0]]), weights[None])


class _Tableau(NamedTuple):
    """Stage i starts from decays[i] x + Σ_j weights[i][j] N_j. The last row is the result."""

    decays: list[Array]
    weights: list[dict[int, Array]]


def _phis(z: Array) -> list[Array]:
    """Return φ_0 to φ_3 at z <= 0, where φ_k(z) = Σ zⁿ / (n + k)!."""
    is_small, phis = z > -1, [np.exp(z)]
    small, large = np.where(is_small, z, 0), np.where(is_small, -1, z)
    for k in (1, 2, 3):
        series = np.polyval([1 / math.factorial(n + k) for n in range(18)][::-1], small)
        phis.append(np.where(is_small, series, (phis[-1] - 1 / math.factorial(k - 1)) / large))
    return phis


def _tableau(diagonal: Array, dt: float) -> _Tableau:
    (half, p1, p2, _), (whole, q1, q2, q3) = _phis(-dt / 2 * diagonal), _phis(-dt * diagonal)
    middle = 2 * q2 - 4 * q3
    rows = [{}, {0: p1 / 2}, {0: p1 / 2 - p2, 1: p2}, {0: q1 - 2 * q2, 2: 2 * q2}]
    rows.append({0: q1 - 3 * q2 + 4 * q3, 1: middle, 2: middle, 3: 4 * q3 - q2})
    weights = [{j: dt * weight for j, weight in row.items()} for row in rows]
    return _Tableau([np.ones_like(half), half, half, whole, whole], weights)


class ExponentialSteps:
    """Advances columns by dx/dt = -H(t) x, where `diagonal` is Λ for each local unknown.

    If `transposed`, `multiply` applies Hᵀ, and the steps are the exact transposes of those for H.
    """

    def __init__(self, multiply: Multiply, diagonal: Array, *, transposed: bool = False) -> None:
        self._multiply, self._diagonal, self._transposed = multiply, diagonal[:, None], transposed
        self._tableaux: dict[float, _Tableau] = {}

    def __call__(self, columns: Columns, steps: Array, coefficients: Array) -> Columns:
        """Take the time steps that an explicit method would take with these substeps."""
        order = slice(None, None, -1 if self._transposed else 1)
        lengths = step_lengths(steps.reshape(-1, SUBSTEPS, 3)[:, order])
        weights = _AT_STAGES @ coefficients.reshape(len(lengths), SUBSTEPS, -1)[:, order]
        for dt, of_stages in zip(lengths.tolist(), weights, strict=True):
            columns = self.step(columns, dt, of_stages)
        return columns

    def step(self, x: Columns, dt: float, of_stages: Array) -> Columns:
        """Return x after one step. `of_stages` has the frozen SDEs' weights in each stage."""
        if (key := float(f"{dt:.13g}")) not in self._tableaux:
            self._tableaux = dict(list(self._tableaux.items())[-3:])
            self._tableaux[key] = _tableau(self._diagonal, dt)
        decays, weights = self._tableaux[key]

        def rest(columns: Columns, stage: int) -> Columns:
            return np.asarray(self._diagonal * columns - self._multiply(columns, of_stages[stage]))

        found: dict[int, Columns] = {}
        if self._transposed:
            found[PRODUCTS] = x
            for j in reversed(range(PRODUCTS)):
                later = (weights[i][j] * found[i] for i in found if j in weights[i])
                found[j] = rest(sum(later, start=np.zeros(1)), j)
            return np.asarray(sum(decays[i] * found[i] for i in found))
        for i in range(PRODUCTS + 1):
            stage = sum((w * found[j] for j, w in weights[i].items()), start=decays[i] * x)
            found[i] = rest(stage, i) if i < PRODUCTS else stage
        return found[PRODUCTS]
