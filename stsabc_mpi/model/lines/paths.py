"""Advances paths of an SDE together with their tangent maps.

A step is a Runge-Kutta step of the flow, followed by a *kick* along each noise field in turn. That
is Strang's splitting, or for noise that varies Ninomiya and Victoir's, and has the weak order two.
A tangent is the difference to a close neighbour of the path, which feels the same noise.
"""

from collections.abc import Callable

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.lines.dynamics import Dynamics

# A neighbour lies this fraction of the axes' units from its path.
_NEAR = 1e-7


def _runge_kutta(rate: Callable[[Array, float], Array], x: Array, dt: float) -> Array:
    """Return x after a classical step of dx/dt = rate(x, fraction of the step)."""
    total = slope = rate(x, 0)
    for fraction, weight in (0.5, 2), (0.5, 2), (1, 1):
        slope = rate(x + fraction * dt * slope, fraction)
        total = total + weight * slope
    return np.asarray(x + dt / 6 * total)


def _kicked(dynamics: Dynamics, x: Array, t: float, noise: Array, order: int) -> Array:
    """Return x moved by the increments [field, path] of √2 W, for fields in this `order` of ±1."""
    if not dynamics.noise_varies:
        return np.asarray(x + (dynamics.constant_kicks.T @ noise)[:, None])
    for n in range(len(noise))[::order]:

        def field(x: Array, _: float, n: int = n) -> Array:
            return np.asarray(noise[n] * dynamics.kick(n, x, t))

        x = _runge_kutta(field, x, 1)
    return x


def advanced(
    dynamics: Dynamics,
    x: Array,
    tangents: Array,
    units: Array,
    times: tuple[float, float],
    noise: Array,
    order: int = 1,
) -> tuple[Array, Array]:
    """Return the positions and the tangents after the step between two `times` of one stage.

    `x` is [axis, path], and `tangents` is [axis, tangent, path] in the `units` of the axes. `noise`
    has the increments of √2 W as [field, path]. Successive steps should alternate the `order`.
    """
    (start, end), near = times, _NEAR * units[:, None, None]
    both = np.concatenate([x[:, None], x[:, None] + near * tangents], axis=1)
    inner = start + 1e-9 * (end - start), (1 - 2e-9) * (end - start)
    both = _runge_kutta(lambda y, f: dynamics.drift(y, inner[0] + f * inner[1]), both, end - start)
    both = _kicked(dynamics, both, end, noise, order)
    x = np.array(
        [axis.wrapped(row) for axis, row in zip(dynamics.box.axes, both[:, 0], strict=True)]
    )
    return x, (both[:, 1:] - both[:, :1]) / near


def with_tangent_map(
    dynamics: Dynamics, x: Array, units: Array, t: float, dt: float, noise: Array
) -> tuple[Array, Array]:
    """Return the positions after one step, and its Jacobians in the `units`, as [path, i, j].

    `noise` has standard normal numbers as [field, path]. Walls reflect the paths alone.
    """
    identity = np.eye(len(x))[:, :, None]
    x, maps = advanced(dynamics, x, identity, units, (t, t + dt), np.sqrt(2 * dt) * noise)
    return dynamics.inside(x), np.moveaxis(maps, 2, 0)
