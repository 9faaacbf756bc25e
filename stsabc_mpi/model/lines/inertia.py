"""Starts for the paths that locate an SDE with inertia, whose weak damping they cannot wait for.

The flow along a velocity vanishes where friction balances the force for a moment. A circle without
noise sweeps past such zeros, and under weak damping they lie far outside all states. The states lie
where the flow rests, or where it vanishes on average around the circle.
"""

from collections.abc import Callable

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.lines.dynamics import Dynamics

# A place is swept if a circle's angle turns this many times as fast as the lines relax.
_SWEPT = 3
# A lattice rule of so many nodes, with these generators, averages over the circles.
_NODES, _GENERATORS = 127, (1, 24, 68, 108, 52)
_TIMES, _ITERATIONS, _MOST_PLACES = 8, 12, 16


def _have_noise(dynamics: Dynamics) -> Array:
    return np.asarray(dynamics.kicks(dynamics.box.generic_positions()).any(axis=(0, 2)))


def has_inertia(dynamics: Dynamics) -> bool:
    """Return True if some axis has no noise of its own."""
    return not _have_noise(dynamics).all()


def _quiet_circles(dynamics: Dynamics) -> list[int]:
    has_noise = _have_noise(dynamics)
    return [i for i, axis in enumerate(dynamics.box.axes) if axis.is_periodic and not has_noise[i]]


def is_swept(dynamics: Dynamics, places: Array, widths: Array) -> Array:
    """Return a mask of the places [axis, place] that no state can linger at."""
    lines, circles = dynamics.lines, _quiet_circles(dynamics)
    if not (circles and places.size):
        return np.zeros(places.shape[1], bool)
    slopes = dynamics.jacobians(places, np.outer(widths / 1000, np.ones(places.shape[1])))
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes[:, lines][:, :, lines])).real).max(axis=1)
    turns = np.abs(dynamics.drift(places)) * 2 * np.pi / np.array(dynamics.box.sides)[:, None]
    return np.asarray(turns[circles].max(axis=0) > _SWEPT * rates)


def _roots(flow: Callable[[Array], Array], x: Array, moving: list[int], widths: Array) -> Array:
    """Return where Newton's method brings `flow` along the `moving` axes to zero, from `x`."""
    x, shifts = x.copy(), np.diag(1e-4 * widths)[moving, :, None]
    for _ in range(_ITERATIONS):
        values = flow(x)
        slopes = np.array([flow(x + shift) - values for shift in shifts])[:, moving].T / 1e-4
        scaled = np.nan_to_num(slopes / widths[moving, None], posinf=0, neginf=0)
        moves = np.einsum("pij,jp->ip", np.linalg.pinv(scaled), (values.T / widths).T[moving])
        x[moving] -= widths[moving, None] * moves
    sizes = np.abs(scaled).max(axis=(1, 2))
    return x[:, np.abs(flow(x) / widths[:, None])[moving].max(axis=0) <= 1e-4 * sizes]


def unswept(dynamics: Dynamics, places: Array, widths: Array) -> Array:
    """Return the places, with rest points and zeros of the mean flow in place of the swept ones."""
    if not (mask := is_swept(dynamics, places, widths)).any():
        return places
    circles, box = _quiet_circles(dynamics), dynamics.box
    swept = places[:, mask][:, :: mask.sum() // _MOST_PLACES + 1]
    offsets = np.outer(_GENERATORS[: len(circles)], np.arange(_NODES)) % _NODES / _NODES
    times = np.arange(_TIMES) / _TIMES * sum(dynamics.durations) if dynamics.durations else [0.0]

    def mean_flow(x: Array) -> Array:
        around = np.repeat(x[:, :, None], _NODES, axis=2)
        for i, fractions in zip(circles, offsets, strict=True):
            around[i] = box.axes[i].at(fractions)
        return np.asarray(np.mean([dynamics.drift(around, t) for t in times], axis=(0, 3)))

    at_rest = _roots(dynamics.drift, swept, dynamics.lines + circles, widths)
    for i in circles:
        at_rest[i] = box.axes[i].start + (at_rest[i] - box.axes[i].start) % box.sides[i]
    found = np.hstack([places[:, ~mask], at_rest, _roots(mean_flow, swept, dynamics.lines, widths)])
    return dynamics.inside(found) if found.size else places


def heated(dynamics: Dynamics, cloud: Array, heat: float) -> Array:
    """Return the cloud with its velocities spread as `heat` times the noise would spread them.

    Without inertia it is unchanged.
    """
    if not has_inertia(dynamics):
        return cloud
    some, widths = cloud[:, :: cloud.shape[1] // 100], cloud.std(axis=1)
    diffusivities = (dynamics.kicks(some) ** 2).sum(axis=0).mean(axis=1)
    slopes = dynamics.jacobians(some, np.outer(widths / 4, np.ones(some.shape[1])))
    damping = np.abs(np.diagonal(slopes.mean(axis=0)))
    # About half of the added energy passes on to the positions.
    variances = 2 * (heat - 1) * np.fmin(diffusivities / damping, widths**2)
    variances *= (diffusivities > 0) & np.isin(dynamics.box.indices, dynamics.lines)
    normals = np.random.default_rng(1604).standard_normal(cloud.shape)
    return dynamics.inside(cloud + np.sqrt(variances)[:, None] * normals)
