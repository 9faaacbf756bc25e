"""exp(-time (H - level)), by the leapfrog method, or else by the classical Runge-Kutta method."""

import math
from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.block_forms import Leapfrog
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.cost import LEAPFROG_WORK
from stsabc_mpi.solve.operator import Operator

# A step multiplies by the Taylor polynomial of exp(z) of degree 4. Its roots are two conjugate
# pairs, and each pair gives a real quadratic factor, which is two steps of the recurrence.
_ROOTS = [root for root in np.roots([1 / 24, 1 / 6, 1 / 2, 1, 1]) if root.imag > 0]
# The method is stable in the left half of the disc |z| < 2.6.
_STABLE = 2.4


@dataclass(frozen=True)
class Exponential:
    """A `Transformation`. `count` is the number of time steps."""

    time: float
    level: float
    count: int
    leapfrog: bool
    inertia: float = 0  # as in `Leapfrog`
    least_ratio = 0.0

    @classmethod
    def of(cls, bounds: Bounds, time: float, level: float, *, leapfrog: bool) -> "Exponential":
        if leapfrog:
            return cls(time, level, 2 * math.ceil(time * bounds.height / 2), leapfrog)
        reach = math.hypot(bounds.right + abs(level), bounds.height)
        return cls(time, level, math.ceil(time * reach / _STABLE), leapfrog)

    @classmethod
    def with_inertia(
        cls, bounds: Bounds, time: float, level: float, inertia: float
    ) -> "Exponential":
        """The step is stable while each wave's speed, over its inertia, is below 1/dt."""
        of_shortest = inertia * bounds.diffusive / 2
        height = bounds.height / (2 * math.sqrt(of_shortest * (1 - inertia * level)))
        return cls(time, level, 2 * math.ceil(1.03 * time * height / 2), True, inertia)

    @property
    def left(self) -> float:
        return self.level + 0.4 / self.time

    @property
    def work(self) -> float:
        return self.count * (LEAPFROG_WORK if self.leapfrog else 4)

    def gain_up_to(self, real_part: float) -> float:
        return math.exp(self.time * (self.level - real_part))

    def real_part_with_gain(self, gain: float) -> float:
        return self.level - math.log(gain) / self.time

    def apply(self, operator: Operator, vector: Array, *, single: bool) -> Array:
        dt, steps = self.time / self.count, []
        if self.leapfrog:
            leapfrog = Leapfrog(dt, self.count, self.level, self.inertia)
            return operator.leapfrog(vector, leapfrog, single=single)
        for root in _ROOTS:
            # With z = dt (level - H), the factor is 1 + z (z - 2 Re root) / |root|².
            inverse_square = 1 / abs(root) ** 2
            steps.append(
                (-dt * inverse_square, (dt * self.level - 2 * root.real) * inverse_square, 0.0)
            )
            steps.append((-dt, dt * self.level, 1.0))
        return operator.apply_recurrence(vector, np.tile(steps, (self.count, 1)), single=single)
