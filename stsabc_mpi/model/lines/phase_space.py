"""Where the states lie in the space of positions and wave numbers, from a seeded ensemble of paths.

Along a path, a small Gaussian blob is squeezed by the flow and widened by the noise. Its inverse
covariance P settles, and is the covariance of its wave numbers. Paths under a multiple of the noise
reach that many times as deep into the states' tails. Ellipsoids are fitted to their positions,
and to their wave numbers.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.lines.dynamics import Dynamics
from stsabc_mpi.model.lines.ensemble import time_step
from stsabc_mpi.model.lines.paths import with_tangent_map

# So many paths feel each of these multiples of the noise, their heats. The heat 1 reaches this
# depth.
_PATHS, _HEATS, _DEPTH = 80, (1, 4, 12), 4.5
# The time step is set anew in each of so many rounds of so many steps. The last half of them count.
_ROUNDS, _STEPS = 8, 16
# An ellipsoid minimises the mean of this power of its quadratic form, in so many iterations.
_POWER, _ITERATIONS = 5, 40
# It then holds this fraction of the cloud.
_HELD = 0.998


class Ellipsoid(NamedTuple):
    """The states' extent up to a depth. The arrays have the shape (axes,)."""

    depth: float
    centre: Array
    reaches: Array  # the half axes in the positions, which mean nothing along a bounded axis
    wave_numbers: Array  # the half axes in the wave numbers


class PhaseSpace(NamedTuple):
    ellipsoids: list[Ellipsoid]  # by rising depth, as far as the paths have stayed finite
    typical: Array  # a position around which the paths are dense


def _densest(x: Array, core: Box) -> Array:
    """Return the one of the positions [axis, path] that has the most others near it."""
    squares = np.zeros((x.shape[1],) * 2)
    for axis, row in zip(core.axes, x, strict=True):
        distances = (row[:, None] - row) / axis.length
        squares += (distances - axis.is_periodic * distances.round()) ** 2
    return np.asarray(x[:, np.exp(-100 * squares / len(x)).sum(axis=0).argmax()])


def _half_axes(points: Array) -> Array:
    """Return the half axes of a small ellipsoid around 0 that holds the points [axis, point]."""
    squares = np.minimum(points**2, np.quantile(points**2, _HELD, axis=1, keepdims=True)) + 1e-200
    sizes = squares.mean(axis=1)
    for _ in range(_ITERATIONS):
        weights = ((1 / sizes) @ squares) ** (_POWER - 1)
        sizes *= (squares @ weights / weights.sum() / sizes) ** (1 / _POWER)
    return np.asarray(np.sqrt(sizes * np.quantile((1 / sizes) @ squares, _HELD)))


def _ellipsoid(core: Box, heat: float, x: Array, P: Array) -> Ellipsoid:
    """Return the ellipsoid of the positions [axis, point] and their P, in units of the core."""
    units, box = np.array(core.sides), core.up_to(_DEPTH * heat)
    lines = [i for i, axis in enumerate(core.axes) if all(axis.tails)]
    variances, directions = np.linalg.eigh(P)
    normals = np.random.default_rng(1604).standard_normal(variances.shape)
    k = heat * np.einsum("pij,pj->ip", directions, np.sqrt(np.abs(variances)) * normals)
    centre, reaches = box.at(np.full(len(units), 0.5)), np.array(box.sides) / 2
    if lines:  # the tails also cover the places where states linger, which paths soon leave
        reaches[lines] = np.maximum(reaches[lines], _half_axes((x - centre[:, None])[lines]))
    return Ellipsoid(_DEPTH * heat, centre, reaches, _half_axes(k) / units)


def _of_linear(dynamics: Dynamics, core: Box) -> list[Ellipsoid]:
    """Return the exact ellipsoids of a linear SDE on lines, or none if it is no such SDE.

    They need no paths, and then a few functions give its Gaussian states to all digits.
    """
    x, units = core.generic_positions(), np.array(core.sides)
    if dynamics.durations or dynamics.noise_varies or not all(all(a.tails) for a in core.axes):
        return []
    slopes = (
        dynamics.jacobians(x, np.outer(units / 7, np.ones(x.shape[1]))) * units / units[:, None]
    )
    if not np.ptp(slopes, axis=0).max() <= 1e-10 * np.abs(A := slopes[0]).max():
        return []
    kicks = dynamics.constant_kicks / units
    variances, directions = np.linalg.eigh(solve_continuous_lyapunov(A, -2 * kicks.T @ kicks))
    if not variances.min() > 1e-10 * variances.max():
        return []
    widths, numbers = (np.sqrt(directions**2 @ variances**power) for power in (1, -1))
    centre: Array = x[:, 0] - units * np.linalg.solve(A, dynamics.drift(x)[:, 0] / units)
    ellipsoids = []
    for depth in _DEPTH * np.array(_HEATS):
        radius, ends = 2 * np.sqrt(depth), core.up_to(depth).at(np.tile([0, 1], (len(units), 1)))
        if (np.abs(ends.T - centre) > 1.2 * radius * units * widths).any():
            return []  # the tails have been widened, as for an initial state
        ellipsoids.append(
            Ellipsoid(depth, centre, radius * units * widths, radius * numbers / units)
        )
    return ellipsoids


@lru_cache(maxsize=64)
def phase_space_of(dynamics: Dynamics, core: Box) -> PhaseSpace:
    """Return what paths find that start all over `core`, the box in which the density is large."""
    if exact := _of_linear(dynamics, core):
        return PhaseSpace(exact, exact[0].centre + 0.37 * exact[0].reaches / np.sqrt(4 * _DEPTH))
    generator, units, t = np.random.default_rng(1604), np.array(core.sides), 0.0
    heats, identity, visited = np.repeat(_HEATS, _PATHS), np.eye(len(units)), []
    x = core.random_positions(len(heats), generator)
    P = 32 / heats[:, None, None] * identity  # a Gaussian of which the core is the depth 4
    with np.errstate(all="ignore"):
        for step in range(_ROUNDS * _STEPS):
            if step % _STEPS == 0:
                dt = 0.8 * time_step(dynamics, x, units / 4, t)
            noise = np.sqrt(heats) * generator.standard_normal((len(dynamics.noise), len(heats)))
            kicks = dynamics.kicks(x, t).T / units[:, None] * np.sqrt(heats)[:, None, None]
            moved, maps = with_tangent_map(dynamics, x, units, t, dt, noise)
            sizes = np.abs(np.linalg.det(np.nan_to_num(maps, posinf=0, neginf=0)))
            kept = (np.abs(np.log(sizes)) < 20) & np.isfinite(moved + kicks.sum(2).T).all(axis=0)
            if not (heats[kept] == 1).any():
                return PhaseSpace([], _densest(x, core))
            x, t, heats, back = moved[:, kept], t + dt, heats[kept], np.linalg.inv(maps[kept])
            spread = dt * kicks[kept] @ kicks[kept].swapaxes(1, 2)
            P = np.linalg.solve(identity + P[kept] @ spread, P[kept])
            P = np.clip(back.swapaxes(1, 2) @ P @ back, -1e10, 1e10)
            P = np.linalg.solve(identity + P @ spread, P)
            visited += [(heats, x.T, P)] * (2 * step >= _ROUNDS * _STEPS and step % 2)
        of_all, places, precisions = map(np.concatenate, zip(*visited, strict=True))
        ellipsoids = [
            _ellipsoid(core, heat, places[of_all == heat].T, precisions[of_all == heat])
            for heat in _HEATS
            if np.count_nonzero(heats == heat) > _PATHS / 2
        ]
    # Even at the edge of the density's bulk, a state needs room for its wave numbers.
    ellipsoids = [
        e._replace(
            reaches=np.hypot(e.reaches, ellipsoids[0].reaches),
            wave_numbers=np.hypot(e.wave_numbers, ellipsoids[0].wave_numbers),
        )
        for e in ellipsoids
    ]
    return PhaseSpace(ellipsoids, _densest(x[:, heats == 1], core))
