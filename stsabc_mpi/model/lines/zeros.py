"""Finds the places where the flow along the lines vanishes, by Newton's method from many starts."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.lines.dynamics import Dynamics
from stsabc_mpi.model.lines.profile import first_well

_STARTS, _ITERATIONS = 96, 40
# The starts lie at distances of up to this many decades above or below the scale that is expected.
_DECADES = 5, 2
# An iteration has converged once its step is this fraction of the states' width.
_CONVERGED = 1e-5


def _newton(dynamics: Dynamics, x: Array, scales: Array, width: float) -> Array:
    """Return the zeros to which the starts `x` lead. Only the coordinates of the lines move.

    `scales` has the shape of `x`, and says how far each start may be from a zero. `width` is
    about that of the states.
    """
    lines, found = dynamics.lines, []
    for _ in range(_ITERATIONS):
        steps = 1e-6 * scales + 1e-9 * np.abs(x)
        slopes, flow = dynamics.jacobians(x, steps)[:, lines][:, :, lines], dynamics.drift(x)[lines]
        determinants = np.linalg.det(np.nan_to_num(slopes))
        is_sound = np.isfinite(flow.sum(axis=0) + slopes.sum(axis=(1, 2)) + determinants)
        is_sound &= determinants != 0
        x, scales = x[:, is_sound], scales[:, is_sound]
        move = np.linalg.solve(slopes[is_sound], flow.T[is_sound, :, None])[:, :, 0].T
        x[lines] -= move
        scales[lines] = np.clip(np.abs(move), 1e-2 * scales[lines], scales[lines])
        is_done = (np.abs(move) <= _CONVERGED * (width + 1e-5 * np.abs(x[lines]))).all(axis=0)
        found.append(x[:, is_done])
        x, scales = x[:, ~is_done], scales[:, ~is_done]
        if not x.size:
            break
    zeros = np.hstack(found)
    low, high = np.transpose([axis.limits for axis in dynamics.box.axes])[:, :, None]
    return np.asarray(zeros[:, ((low <= zeros) & (zeros <= high)).all(axis=0)])


def first_guess(dynamics: Dynamics) -> Array:
    """Return a position near a well, of shape (axes, 1), found along one line after another."""
    x = dynamics.box.generic_positions()[:, :1].copy()
    for i in dynamics.lines:
        x[i] = np.clip(0, *dynamics.box.axes[i].limits)
    for i in 2 * dynamics.lines:

        def profile(along: Array, i: int = i) -> tuple[Array, Array]:
            flow, diffusivity = dynamics.along(i, x, along)
            return flow[:, 0], diffusivity[:, 0]

        x[i] = first_well(profile, dynamics.box.axes[i])
    return x


def zeros_near(
    dynamics: Dynamics, centres: Array, widths: Array, *, is_rough: bool = False
) -> Array:
    """Return zeros of the flow along the lines, as [axis, zero], with repeats.

    The starts lie around the `centres`, at distances like the `widths`. If those are rough, the
    largest serves all lines, and the starts spread further. The bounded coordinates are random.
    """
    generator, lines = np.random.default_rng(1604), dynamics.lines
    x = dynamics.box.random_positions(_STARTS, generator)
    scales = np.outer(dynamics.box.sides, np.ones(_STARTS))
    decades = np.linspace(-1, 1, _STARTS) * _DECADES[not is_rough]
    scales[lines] = 10**decades * (widths[lines].max() if is_rough else widths[lines, None])
    chosen = centres[:, generator.integers(centres.shape[1], size=_STARTS)]
    x[lines] = (chosen + scales * generator.standard_normal(x.shape))[lines]
    return _newton(dynamics, x, scales, widths[lines].max() if is_rough else widths[lines].min())
