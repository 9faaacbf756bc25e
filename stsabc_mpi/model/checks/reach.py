"""Whether the flow carries noise that acts on some axes only to all the others.

That is Hörmander's condition. It holds at a place if the kicks along a path from there, carried on
by its tangent map, span all directions.
"""

import math

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.lines.dynamics import Dynamics
from stsabc_mpi.model.lines.ensemble import time_step
from stsabc_mpi.model.lines.paths import with_tangent_map
from stsabc_mpi.model.sde import Sde

# So many paths start all over the domain. From the few that span least, a zero is then sought.
_STARTS, _SOUGHT, _ITERATIONS = 256, 8, 6
# A path takes between these numbers of steps, which cover a period if they can.
_STEPS = 40, 400
# The kicks miss a direction if their least singular value is below this fraction of their usual
# size.
_MISSED = 1e-5
# A zero is sought only if some path spans this much less than is usual.
_SUSPECT = 0.3
# Off a circle, it is sought between these fractions of the axis.
_INNER = np.array([0.01, 0.99])


def _is_carried_evenly(dynamics: Dynamics, x: Array, units: Array) -> bool:
    """Return True if the fields e and (e·∇)F span the same volume everywhere, as with inertia."""
    if dynamics.noise_varies:
        return False
    kicks = (dynamics.constant_kicks / units).T
    quiet = np.linalg.svd(kicks)[0][:, np.linalg.matrix_rank(kicks) :].T
    slopes = dynamics.jacobians(x, np.outer(1e-4 * units, np.ones(x.shape[1])))
    slopes = np.nan_to_num(slopes * units / units[:, None])
    if not 0 < len(quiet) <= kicks.shape[1]:
        return False
    least = np.linalg.svd(quiet @ slopes @ kicks, compute_uv=False)[:, -1]
    size = np.abs(kicks).max() * np.median(np.abs(quiet @ slopes).max(axis=(1, 2)))
    return bool(np.ptp(least) <= 1e-6 * least.min() and least.min() > _MISSED * size)


def _carried_kicks(dynamics: Dynamics, x: Array, units: Array, dt: float) -> Array:
    """Return the kicks along paths from `x`, carried to their ends, as [path, axis, kick]."""
    count = int(np.clip(math.ceil(1.2 * sum(dynamics.durations) / dt), *_STEPS))
    dt = max(dt, 1.2 * sum(dynamics.durations) / count)
    generator, carried = np.random.default_rng(1604), np.zeros((x.shape[1], len(x), 0))
    for step in range(count):
        if step % (count // 20) == 0:
            kicks = dynamics.kicks(x, step * dt).T / units[:, None]
            carried = np.concatenate([carried, kicks], axis=2)
        noise = generator.standard_normal((len(dynamics.noise), 1))  # the same for all paths
        x, maps = with_tangent_map(dynamics, x, units, step * dt, dt, noise)
        carried = maps @ carried
    return carried


@kept
def unreached(sde: Sde) -> tuple[Array, str] | None:
    """Return a place from which the noise does not reach some direction, and the axis nearest that.

    Return None if it reaches all directions from everywhere.
    """
    core, dynamics = sde.box.up_to(CORE_DEPTH), sde.dynamics
    units, x = np.array(core.sides), core.random_positions(_STARTS)
    # A set that no path leaves often has some coordinates at 0, so a few starts have too.
    is_zero = np.random.default_rng(1604).random(x.shape) < np.linspace(-2, 0.7, _STARTS)
    x[is_zero & np.array([[axis.limits[0] < 0 < axis.limits[1]] for axis in core.axes])] = 0
    with np.errstate(all="ignore"):
        if _is_carried_evenly(dynamics, x, units):
            return None
        dt = time_step(dynamics, x, units / 4, 0) / 7
        carried = _carried_kicks(dynamics, x, units, dt)
        usual = np.nanmedian(np.linalg.norm(carried, axis=2), axis=0)
        usual = np.maximum(usual, 1e-4 * usual.max())[:, None]

        def least_spanned(carried: Array) -> tuple[Array, Array]:
            is_finite = np.isfinite(carried).all(axis=(1, 2))
            spanning = np.eye(len(usual), carried.shape[2])
            scaled = np.where(is_finite[:, None, None], carried / usual, spanning)
            directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
            return sizes[:, -1], directions[:, :, -1]

        sizes, directions = least_spanned(carried)
        limit = min(_MISSED, np.median(sizes) / 100) if np.median(sizes) > _MISSED else _MISSED
        is_suspect = sizes.min() < _SUSPECT * np.median(sizes)
        steps = 1e-6 * np.eye(len(x), len(x) + 1, 1)[:, :, None] * units[:, None, None]
        starts = x[:, np.argsort(sizes)[:_SOUGHT]]
        for _ in range(_ITERATIONS if is_suspect else 0):
            if sizes.min() < limit:
                break
            x = (starts[:, None] + steps).reshape(len(x), -1)
            sizes, directions = least_spanned(_carried_kicks(dynamics, x, units, dt))
            here, *ahead = sizes.reshape(-1, _SOUGHT)
            slopes = (np.array(ahead) - here) / 1e-6
            moves = np.nan_to_num(here * slopes / (slopes**2).sum(axis=0)).clip(-0.1, 0.1)
            starts = starts - units[:, None] * moves
            for axis, row in zip(core.axes, starts, strict=True):  # a wall need not be reached
                row[:] = axis.wrapped(row) if axis.is_periodic else row.clip(*axis.at(_INNER))
    worst = int(sizes.argmin())
    name = sde.box.names[int(np.abs(directions[worst]).argmax())]
    return (x[:, worst], name) if sizes[worst] < limit else None
