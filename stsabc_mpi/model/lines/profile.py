"""Locates a line from the flow along it, which must not depend much on the other coordinates.

With the flow F and the diffusivity G, the density falls off as exp(-depth), where depth = -∫ F/G.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import DEPTHS, WALLS, WINDOW_DEPTH, Axis, Tail
from stsabc_mpi.model.lines.dynamics import Unconfined

# A profile maps coordinates along the line to the flow and the diffusivity there.
Profile = Callable[[Array], tuple[Array, Array]]
# The flow is examined at these distances from a place, which cover all units that an input may use.
DISTANCES = np.geomspace(1e-30, 1e30, 3001)
# Wells are sought up to this many widths from the first. Further out, rounding may decide a sign.
_FURTHEST = 1e7
# A tail must reach this depth, and a continuum must begin above this fraction of the wells' rate.
_LEAST_DEPTH, _LEAST_GAP = 40, 1e-4
# A formula that underflows far out is trusted only to this depth.
_BEFORE_UNDERFLOW = 600
# Slow places are sought at so many distances. The window takes in those that matter for about so
# many states.
_SCANNED, _STATES = 9000, 16


def _around(axis: Axis, centre: float, furthest: float = np.inf) -> Array:
    """Return rising coordinates, whose spacing grows with the distance from `centre`."""
    distances = DISTANCES[(1e-14 * abs(centre) < DISTANCES) & (furthest >= DISTANCES)]
    x = centre + np.concatenate([-distances[::-1], distances])
    low, high = axis.limits
    return np.asarray(x[(low < x) & (x < high)])


def _zero_between(profile: Profile, low: float, high: float) -> float:
    """Return a place between `low` and `high` at which the flow changes its sign."""
    for _ in range(9):
        x = np.linspace(low, high, 65)
        signs = np.sign(profile(x)[0])
        first = max(int(np.argmax(signs != signs[0])), 1)
        low, high = x[first - 1], x[first]
    return float((low + high) / 2)


def _wells(profile: Profile, x: Array) -> Array:
    """Return the intervals of `x` in which the flow turns from rightwards to leftwards, as rows."""
    flow = profile(x)[0]
    has_sign = np.isfinite(flow) & (flow != 0)
    x, flow = x[has_sign], flow[has_sign]
    turns = np.flatnonzero((flow[:-1] > 0) & (flow[1:] < 0))
    return np.column_stack([x[turns], x[turns + 1]])


def first_well(profile: Profile, axis: Axis) -> float:
    """Return the well nearest to a half-line's wall or to a line's origin, or else that place."""
    origin = axis.end if axis.ends[1] in WALLS else axis.start
    wells = _wells(profile, _around(axis, origin))
    if not len(wells):
        return origin
    return _zero_between(profile, *wells[np.abs(wells - origin).min(axis=1).argmin()])


def _depths(
    profile: Profile, start: float, side: int, level: float = 0
) -> tuple[Array, Array, Array]:
    """Return distances from `start` towards one side, with their depths and their F²/4G.

    The depths are those of the square of a state with the eigenvalue `level`, under the weight.
    """
    distances = DISTANCES[1e-14 * abs(start) < DISTANCES]
    flow, diffusivity = profile(start + side * distances)
    gaps = flow**2 / (4 * diffusivity)
    slopes = -side * flow / diffusivity * (np.sqrt(np.maximum(1 - level / gaps, 0)) if level else 1)
    slopes = np.nan_to_num(slopes, posinf=1e200, neginf=-1e200)
    steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(distances)
    return distances, np.append(0, np.cumsum(steps)), gaps


def _slow_places(
    profile: Profile, axis: Axis, well: float, width: float
) -> tuple[Array, Array, float]:
    """Return the rising places at which F²/4G has a clear local minimum, and its values there.

    A state lingers at each, with about that eigenvalue. The third result is the level below which
    Weyl's law puts _STATES states.
    """

    def gaps_at(x: Array) -> Array:
        flow, diffusivity = profile(x.ravel())
        return np.asarray(flow**2 / (4 * diffusivity)).reshape(x.shape)

    distances, (low, high) = width * np.geomspace(1e-2, _FURTHEST, _SCANNED), axis.limits
    x = well + np.concatenate([-distances[::-1], distances])
    gaps = gaps_at(x := x[(low < x) & (x < high)])
    is_dip = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] < gaps[2:])
    around = np.minimum(*(np.pad(gaps, 50, "edge")[n : n + len(x)] for n in (0, 100)))
    dips = 1 + np.flatnonzero(is_dip & (gaps < (1 - 1e-6) * around)[1:-1])
    ends, rows = np.array([x[dips - 1], x[dips + 1]]), np.arange(len(dips))
    for _ in range(5):
        places = np.linspace(ends[0], ends[1], 17).T
        lowest = np.nan_to_num(gaps_at(places), nan=np.inf).argmin(axis=1).clip(1, 15)
        ends = np.array([places[rows, lowest - 1], places[rows, lowest + 1]])
    lengths = np.nan_to_num(np.gradient(x) / np.sqrt(profile(x)[1]), posinf=0)
    levels = np.sort(gaps[gaps < np.inf])
    index = bisect_left(
        levels, _STATES * np.pi, key=lambda E: lengths @ np.sqrt(np.fmax(E - gaps, 0))
    )
    return ends.mean(axis=0), gaps_at(ends.mean(axis=0)), float(np.append(levels, np.inf)[index])


def _width(profile: Profile, axis: Axis, well: float) -> float:
    """Return the distance from the well within which the density changes by a factor e."""
    widths = []
    for side, kind in zip((-1, 1), axis.ends, strict=True):
        if kind not in WALLS:
            distances, depths, _ = _depths(profile, well, side)
            widths.append(distances[np.argmax(np.append(np.abs(depths[:-1]) >= 1, True))])
    return float(max(widths))


def tail_from(
    profile: Profile, start: float, side: int, width: float, name: str, level: float = 0
) -> Tail:
    """Return the tail that begins at `start`, where F²/4G is `level`. `side` is -1 or 1.

    `width` is about that of the density. Raise Unconfined if the density does not fall off there.
    """
    distances, depths, gaps = _depths(profile, start, side, level)
    is_near = (distances <= _FURTHEST * width) & ~np.isnan(gaps) | (distances <= width)
    far = gaps[(width < distances) & (distances < _FURTHEST * width)]
    if not np.isfinite(far).all() or not far[-1]:
        is_near &= np.maximum.accumulate(depths) < _BEFORE_UNDERFLOW
    distances, depths, gaps = distances[is_near], depths[is_near], gaps[is_near]
    towards = f"as {name} goes to {'-' * (side < 0)}infinity"
    if depths[-1] < depths.max() or not depths[-1] > 0:
        raise Unconfined(f"the flow does not point inwards {towards}")
    rate = profile(np.array([start + side * width]))[1][0] / width**2
    if depths[-1] < _LEAST_DEPTH or not gaps[-1] > _LEAST_GAP * rate:
        raise Unconfined(f"the flow fades too fast {towards}, so the spectrum has no gap")
    positions = np.interp(np.sqrt(DEPTHS), np.sqrt(np.maximum.accumulate(depths)), distances)
    positions[0] = 0
    is_exponential = gaps[-1] < 2 * np.interp(distances[-1] / 100, distances, gaps) < math.inf
    continuum = float(gaps[-1]) if is_exponential else math.inf
    return Tail(tuple((start + side * positions).tolist()), continuum)


def tails_of(profile: Profile, axis: Axis) -> tuple[Tail | None, Tail | None]:
    """Return the tails at the axis's open ends, beyond all its wells and slow places.

    Raise Unconfined if there is none.
    """
    well = first_well(profile, axis)
    width = _width(profile, axis, well)
    wells = _wells(profile, _around(axis, well, _FURTHEST * width))
    places, levels, slowest = _slow_places(profile, axis, well, width)
    tails: list[Tail | None] = []
    for side, kind in zip((-1, 1), axis.ends, strict=True):
        if kind in WALLS:
            tails.append(None)
            continue
        start = _zero_between(profile, *wells[-(side > 0)]) if len(wells) else well
        if abs(start - well) > _FURTHEST * width / 10:
            raise Unconfined(f"the flow has wells without end along {axis.name}")
        tail = tail_from(profile, start, side, width, axis.name)
        is_beyond = side * (places - start) > width / 10
        is_slow = is_beyond & (levels < min(slowest, 0.99 * tail.continuum))
        for n in np.flatnonzero(is_slow)[::side][-1:]:
            further = tail_from(profile, places[n], side, width, axis.name, levels[n])
            positions = side * np.max(side * np.array([tail.positions, further.positions]), axis=0)
            tail = tail._replace(positions=tuple(positions.tolist()))
        omitted = levels[side * (places - tail.at(WINDOW_DEPTH)) > 0].min(initial=tail.continuum)
        tails.append(tail._replace(omitted=float(omitted)))
    return tails[0], tails[1]
