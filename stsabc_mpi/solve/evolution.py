"""exp(-t H) times a vector, by steps of the classical Runge-Kutta method."""

import math

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.bounds import Bounds

# A step multiplies by the Taylor polynomial of exp(z) of degree 4. Its roots are two conjugate
# pairs, and each pair gives a real quadratic factor, which is two steps of the recurrence.
_ROOTS = [root for root in np.roots([1 / 24, 1 / 6, 1 / 2, 1, 1]) if root.imag > 0]
# The method is stable in the left half of the disc |z| < 2.6.
_STABLE = 2.4


def evolution_steps(bounds: Bounds, time: float, *, level: float) -> Array:
    """The steps of the recurrence that multiplies by exp(-time (H - level))."""
    reach = math.hypot(bounds.right + abs(level), bounds.height)
    count = math.ceil(time * reach / _STABLE)
    dt, steps = time / count, []
    for root in _ROOTS:
        # With z = dt (level - H), the factor is 1 + z (z - 2 Re root) / |root|².
        inverse_square = 1 / abs(root) ** 2
        steps.append((-dt * inverse_square, (dt * level - 2 * root.real) * inverse_square, 0.0))
        steps.append((-dt, dt * level, 1.0))
    return np.tile(steps, (count, 1))
