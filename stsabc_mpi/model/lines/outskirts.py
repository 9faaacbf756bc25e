"""Finds where a flow of several lines nearly stops, beyond the places that its paths have visited.

Such a place may be another well, a cycle, or the ghost of either. The density is tiny there, but a
state that lingers has a low eigenvalue, of about F²/4G.
"""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.lines.dynamics import Dynamics

# The flow is sampled on so many rays from the paths' centre, and at so many radii on each, by the
# number of lines up to three. The radii are in standard deviations of the paths.
_RAYS, _RADII = (64, 256, 1200), (1500, 400, 160)
_NEAREST, _FURTHEST = 3, 1000
# A place is slow if F²/4G is below this multiple of the rate at which the flow contracts the paths.
_SLOW, _STILL = 16, 1e-16
# A cycle is suspected if the inward flow is slow somewhere on this fraction of the rays.
_MOST_RAYS = 0.9
# So many places are moved to the nearest minimum of F²/4G, in so many steps.
_CANDIDATES, _STEPS = 96, 50


def _minima(values: Array) -> Array:
    """Return a mask of the clear local minima along the last axis."""
    inner = values[..., 1:-1] * (1 + 1e-9)
    return np.pad((inner < values[..., :-2]) & (inner < values[..., 2:]), ((0, 0), (1, 1)))


def _descended(dynamics: Dynamics, x: Array, roots: Array, widths: Array) -> tuple[Array, Array]:
    """Return the minima of Σ (F / root)² that Levenberg and Marquardt's steps reach from `x`."""
    lines, damping = dynamics.lines, np.full(x.shape[1], 1e-3)
    steps, unit = np.outer(widths * 1e-3, np.ones(x.shape[1])), np.eye(len(lines))
    low, high = np.transpose([axis.limits for axis in dynamics.box.axes])[:, :, None]
    speeds = dynamics.drift(x)[lines] / roots[:, None]
    for _ in range(_STEPS):
        slopes = dynamics.jacobians(x, steps)[:, lines][:, :, lines]
        J = np.nan_to_num(slopes * widths[lines] / roots[:, None], posinf=0, neginf=0)
        normal = J.swapaxes(1, 2) @ J
        damped = (
            normal + (damping * np.trace(normal, axis1=1, axis2=2) + 1e-200)[:, None, None] * unit
        )
        moves = np.linalg.solve(damped, J.swapaxes(1, 2) @ speeds.T[:, :, None])[:, :, 0].T
        tried = x.copy()
        tried[lines] -= widths[lines, None] * moves
        tried = np.clip(tried, low, high)
        new = dynamics.drift(tried)[lines] / roots[:, None]
        is_lower = (new**2).sum(axis=0) < (speeds**2).sum(axis=0)
        x, speeds = np.where(is_lower, tried, x), np.where(is_lower, new, speeds)
        damping = np.clip(damping * np.where(is_lower, 0.2, 4), 1e-14, 1e6)
    return x, (speeds**2).sum(axis=0)


def slow_places(dynamics: Dynamics, cloud: Array) -> Array:
    """Return the slow places around the `cloud` of a steady flow's paths, as [axis, place]."""
    lines, generator = dynamics.lines, np.random.default_rng(1604)
    some, widths = cloud[:, :: cloud.shape[1] // 200], cloud.std(axis=1)
    slopes = dynamics.jacobians(some, np.outer(widths / 4, np.ones(some.shape[1])))
    rate = -np.nanmean(slopes[:, lines, lines])
    if dynamics.durations or not rate > 0:
        return cloud[:, :0]
    G = (dynamics.kicks(some)[:, lines] ** 2).sum(axis=0).mean(axis=1)
    roots = 2 * np.sqrt(np.where(G > 0, G, rate * widths[lines] ** 2))
    # If a line has no noise of its own, F²/4G is unknown, so only true wells and cycles count.
    slow = rate * (_SLOW if G.all() else _STILL)
    count, steps = (table[: len(lines)][-1] for table in (_RAYS, _RADII))
    radii = np.geomspace(_NEAREST, _FURTHEST, steps)
    rays = generator.standard_normal((len(lines), count))
    if len(lines) == 2:
        rays = np.cos(2 * np.pi * np.arange(count) / count + np.array([[0], [np.pi / 2]]))
    rays /= np.linalg.norm(rays, axis=0)
    x = np.repeat(dynamics.box.random_positions(count, generator)[:, :, None], len(radii), axis=2)
    centre = cloud[lines].mean(axis=1)[:, None, None]
    x[lines] = centre + widths[lines, None, None] * rays[:, :, None] * radii
    low, high = np.transpose([axis.limits for axis in dynamics.box.axes])[:, :, None, None]
    flow = np.where(((low < x) & (x < high)).all(axis=0), dynamics.drift(x)[lines], np.nan)
    squares = ((flow / roots[:, None, None]) ** 2).sum(axis=0)
    normals = rays / widths[lines, None]
    outwards = np.einsum("ir,irp->rp", normals, flow)
    radial = outwards**2 / ((normals * roots[:, None]) ** 2).sum(axis=0)[:, None]
    turns = np.pad((outwards[:, :-1] > 0) & (outwards[:, 1:] < 0), ((0, 0), (0, 1)))
    on_cycle = turns | (_minima(radial) & (radial < slow))
    found = [x[:, on_cycle & (on_cycle.any(axis=1).mean() > _MOST_RAYS)]]
    is_dip = _minima(squares)
    if is_dip.any():
        lowest = np.argsort((squares / radii**2)[is_dip])[:_CANDIDATES]
        places, least = _descended(dynamics, x[:, is_dip][:, lowest], roots, widths)
        found.append(places[:, least < slow])
    return np.hstack(found)
