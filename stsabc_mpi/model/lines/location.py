"""Gives each unbounded axis its tails, and with them the window in which its states lie."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import DEPTHS, WALLS, WINDOW_DEPTH, Axis, Tail
from stsabc_mpi.model.lines import profile
from stsabc_mpi.model.lines.dynamics import Dynamics, Unconfined
from stsabc_mpi.model.lines.ensemble import PATHS, first_widths, settled_cloud
from stsabc_mpi.model.lines.inertia import has_inertia, heated, is_swept, unswept
from stsabc_mpi.model.lines.outskirts import slow_places
from stsabc_mpi.model.lines.zeros import first_guess, zeros_near

Tails = tuple[Tail | None, Tail | None]
# A tail is fitted to the quantiles that lie these many standard deviations out in a Gaussian.
_QUANTILES = np.array([1.3, 2.8])
_HOTTER = 10
# The paths start from at most this many zeros of the flow.
_MOST_STARTS = 20
# A new cloud joins the old one if more than this fraction of that lies outside it.
_LOST = 0.2
# A tail is exponential if the flow grows by less than _SLOW from _FAR to twice _FAR widths out.
_FAR, _SLOW = 30, 1.5


class Location(NamedTuple):
    """The tails of each axis, or else a sentence on why the flow does not confine its states."""

    tails: tuple[Tails, ...]
    fault: str | None = None
    # If paths escape from beyond a saddle, these are positions [axis, position] of those that stay.
    staying: Array | None = None


def _mean_profile(dynamics: Dynamics, axis: int, others: Array, x: Array) -> tuple[Array, Array]:
    flow, diffusivity = dynamics.along(axis, others, x)
    return flow.mean(axis=1), diffusivity.mean(axis=1)


def _is_autonomous(dynamics: Dynamics, axis: int, guess: Array) -> bool:
    """Return True if the axis has noise, and its motion depends on no other coordinate."""
    if dynamics.durations:
        return False
    others = dynamics.box.random_positions(6)
    others[dynamics.lines] += guess[dynamics.lines] + np.geomspace(1e-3, 1e3, 6)
    distances = profile.DISTANCES[::20]
    x = np.clip(guess[axis] + np.append(-distances, distances), *dynamics.box.axes[axis].limits)
    flow, diffusivity = dynamics.along(axis, others, x)
    is_same = (np.allclose(f, f[:, :1], 1e-13, 0, equal_nan=True) for f in (flow, diffusivity))
    return all(is_same) and bool(np.nanmax(diffusivity) > 0)


def _distinct(zeros: Array, widths: Array) -> Array:
    """Return an even choice of the zeros that lie apart, which includes the outermost."""
    _, first = np.unique(np.round(zeros / widths[:, None] + 0.318), axis=1, return_index=True)
    zeros = zeros[:, first]
    outermost = np.append(zeros.argmin(axis=1), zeros.argmax(axis=1))
    even = np.arange(0, len(first), len(first) // (_MOST_STARTS - len(outermost)) + 1)
    return np.asarray(zeros[:, np.union1d(outermost, even)])


def _lead_away(dynamics: Dynamics, zeros: Array, widths: Array) -> bool:
    """Return True if paths escape from beside the unstable ones of these fixed points."""
    slopes = dynamics.jacobians(zeros, np.outer(widths / 1000, np.ones(zeros.shape[1])))
    unstable = zeros[:, np.linalg.eigvals(np.nan_to_num(slopes)).real.max(axis=1) > 0]
    if not unstable.size:
        return False
    generator = np.random.default_rng(1604)
    starts = unstable[:, generator.integers(unstable.shape[1], size=PATHS)]
    starts += widths[:, None] / 4 * generator.standard_normal(starts.shape)
    try:
        settled_cloud(dynamics, dynamics.inside(starts))
    except Unconfined:
        return True
    return False


def _paths(dynamics: Dynamics, guess: Array) -> tuple[Array, Array, bool]:
    """Return the positions that paths visit, and the fixed points that states may also occupy.

    Paths start from all zeros of the flow along the lines, so that they find each well. The last
    value is True if those from an outer zero escape. Then only the first paths count.
    """
    least = first_widths(dynamics, guess)
    first = unswept(dynamics, zeros_near(dynamics, guess, least, is_rough=True), least)
    nearest = first[:, np.argsort(np.abs(first - guess)[dynamics.lines].sum(axis=0))[:1]]
    cloud = settled_cloud(dynamics, start := nearest if nearest.size else guess)
    widths, lines = cloud.std(axis=1), dynamics.lines
    further = zeros_near(dynamics, np.hstack([start, first]), widths)
    zeros = np.hstack([start, first, unswept(dynamics, further, least)])
    are_fixed = len(lines) == len(cloud) and not dynamics.durations

    def unvisited(places: Array) -> Array:
        # Where other coordinates or the time move on, paths stay near a zero and not on it.
        low, high = np.quantile(cloud[lines], [0.01, 0.99], axis=1)[:, :, None]
        spare = (high - low) / 2 * (not are_fixed)
        is_outside = (places[lines] < low - spare) | (places[lines] > high + spare)
        return places[:, is_outside.any(axis=0)]

    def restarted(places: Array) -> Array:
        # Beside far places, a cloud may seem settled before it has filled the first attractor.
        new = settled_cloud(dynamics, _distinct(places, widths))
        (low, high), old = np.quantile(new[lines], [0, 1], axis=1)[:, :, None], cloud[lines]
        if ((old < low) | (old > high)).any(axis=0).mean() < _LOST:
            return new
        both = np.hstack([new, cloud[:, np.arange(new.shape[1]) * cloud.shape[1] // new.shape[1]]])
        return np.random.default_rng(1604).permutation(both, axis=1)

    if (outer := unvisited(zeros)).size:
        if are_fixed and _lead_away(dynamics, outer, widths):
            return cloud, cloud.mean(axis=1, keepdims=True), True
        cloud = restarted(zeros)
    slow = unvisited(slow_places(dynamics, cloud))
    if (slow := slow[:, ~is_swept(dynamics, slow, least)]).size:
        log.note(f"line: the flow is slow at {slow.shape[1]} places that no path has reached")
        cloud = restarted(np.hstack([zeros, slow]))
    fixed = zeros if are_fixed else cloud.mean(axis=1, keepdims=True)
    return cloud, np.hstack([fixed, slow]), False


def _hot_cloud(dynamics: Dynamics, cloud: Array) -> Array | None:
    """Return the positions that paths visit under _HOTTER times the noise, or None if they escape.

    By the theory of large deviations, they reach _HOTTER times the depths of the `cloud`.
    """
    try:
        hotter = replace(dynamics, theta=_HOTTER * dynamics.theta)
        return settled_cloud(hotter, heated(dynamics, cloud, _HOTTER))
    except Unconfined:
        return None


def _tail_of_paths(
    dynamics: Dynamics, axis: int, side: int, clouds: tuple[Array, Array | None], fixed: Array
) -> Tail:
    """Return the tail that fits the cloud and the hot cloud, or that of a flow which levels off.

    Past the paths it is Gaussian. Its depths count from the `fixed` points too.
    """
    (cloud, hot), name = clouds, dynamics.box.names[axis]
    inner, outer = np.quantile(side * cloud[axis], ndtr(_QUANTILES))
    width = (outer - inner) / (_QUANTILES[1] - _QUANTILES[0])
    start = max(outer - _QUANTILES[1] * width, (side * fixed[axis]).max() - width)
    mean = partial(_mean_profile, dynamics, axis, cloud[:, :: cloud.shape[1] // 16])
    flow, diffusivity = mean(side * (outer + _FAR * cloud[axis].std() * np.array([1, 2])))
    if has_inertia(dynamics):  # the samples' mean force would hide a weak damping
        flow = flow - mean(cloud[axis].mean(keepdims=True))[0]
    near, far = -side * flow / diffusivity
    if 0 < far < _SLOW * near < np.inf:
        return profile.tail_from(mean, side * max(start, inner), side, width, name)
    deviations = np.sqrt(2 * np.array(DEPTHS))
    positions = start + width * deviations
    if hot is not None:
        reached, known = np.quantile(side * hot[axis], ndtr(_QUANTILES[1])), _QUANTILES[1]
        slope = max((reached - outer) / (known * (np.sqrt(_HOTTER) - 1)), width / 10)
        beyond = max(outer, start + width) + slope * (deviations - known)
        positions = np.where(
            deviations > known, beyond, np.minimum(positions, max(outer, start + width))
        )
    return Tail(tuple((side * positions).tolist()))


def _located(dynamics: Dynamics) -> Location:
    """Return the tails of each axis, or raise Unconfined."""
    guess, axes, staying = first_guess(dynamics), dynamics.box.axes, None
    tails: list[Tails] = [(None, None)] * len(axes)
    coupled = [i for i in dynamics.lines if not _is_autonomous(dynamics, i, guess)]
    for i in (i for i in dynamics.lines if i not in coupled):
        tails[i] = profile.tails_of(partial(_mean_profile, dynamics, i, guess), axes[i])
    if coupled:
        cloud, fixed, escapes = _paths(dynamics, guess)
        clouds, staying = (cloud, _hot_cloud(dynamics, cloud)), cloud if escapes else None
        if escapes and clouds[1] is None:
            raise Unconfined("the noise drives the paths over a saddle, beyond which they escape")
        for i in coupled:
            low, high = (
                None if kind in WALLS else _tail_of_paths(dynamics, i, side, clouds, fixed)
                for side, kind in zip((-1, 1), axes[i].ends, strict=True)
            )
            tails[i] = low, high
    return Location(tuple(tails), staying=staying)


@lru_cache(maxsize=1024)
def locate(dynamics: Dynamics) -> Location:
    """Return where the states lie along the unbounded axes."""
    try:
        with np.errstate(all="ignore"):
            found = _located(dynamics)
    except Unconfined as reason:
        advice = "An unbounded axis needs a flow that confines the states. Give it walls instead"
        return Location(((None, None),) * dynamics.box.dimension, f"{reason}. {advice}")
    for i in dynamics.lines:
        window = with_tails(dynamics.box.axes[i], found.tails[i])
        log.note(
            f"line: the states lie from {window.name} = {window.start:.6g} to {window.end:.6g}"
        )
    return found


def with_tails(axis: Axis, tails: Tails) -> Axis:
    """Return the axis with these tails, and with its open ends at those of its window."""
    return replace(axis, tails=tails).up_to(WINDOW_DEPTH)
