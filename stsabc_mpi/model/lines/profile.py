"""Locates a line from the flow along it, which must not depend much on the other coordinates.

With the flow F and the diffusivity G, the density falls off as exp(-depth), where depth = -∫ F/G.
"""

import math
from collections.abc import Callable

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import DEPTHS, WALLS, Axis, Tail
from stsabc_mpi.model.lines.dynamics import Unconfined

# A profile maps coordinates along the line to the flow and the diffusivity there.
Profile = Callable[[Array], tuple[Array, Array]]
# The flow is examined at these distances from a place, which cover all units that an input may use.
DISTANCES = np.geomspace(1e-30, 1e30, 3001)
# Wells are sought up to this many widths from the first. Further out, rounding may decide a sign.
_FURTHEST = 1e7
# A tail must reach this depth, and a continuum must begin above this fraction of the wells' rate.
_LEAST_DEPTH, _LEAST_GAP = 40, 1e-4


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
    x, flow = x[np.abs(flow) > 0], flow[np.abs(flow) > 0]
    turns = np.flatnonzero((flow[:-1] > 0) & (flow[1:] < 0))
    return np.column_stack([x[turns], x[turns + 1]])


def first_well(profile: Profile, axis: Axis) -> float:
    """Return the well nearest to a half-line's wall or to a line's origin, or else that place."""
    origin = axis.end if axis.ends[1] in WALLS else axis.start
    wells = _wells(profile, _around(axis, origin))
    if not len(wells):
        return origin
    return _zero_between(profile, *wells[np.abs(wells - origin).min(axis=1).argmin()])


def _depths(profile: Profile, start: float, side: int) -> tuple[Array, Array, Array]:
    """Return distances from `start` towards one side, with their depths and their F²/4G."""
    distances = DISTANCES[1e-14 * abs(start) < DISTANCES]
    flow, diffusivity = profile(start + side * distances)
    slopes = np.nan_to_num(-side * flow / diffusivity, posinf=1e200, neginf=-1e200)
    steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(distances)
    return distances, np.append(0, np.cumsum(steps)), flow**2 / (4 * diffusivity)


def _width(profile: Profile, axis: Axis, well: float) -> float:
    """Return the distance from the well within which the density changes by a factor e."""
    widths = []
    for side, kind in zip((-1, 1), axis.ends, strict=True):
        if kind not in WALLS:
            distances, depths, _ = _depths(profile, well, side)
            widths.append(distances[np.argmax(np.append(np.abs(depths[:-1]) >= 1, True))])
    return float(max(widths))


def tail_from(profile: Profile, start: float, side: int, width: float, name: str) -> Tail:
    """Return the tail that begins at the outermost well, `start`. `side` is -1 or 1.

    `width` is about that of the density. Raise Unconfined if the density does not fall off there.
    """
    distances, depths, gaps = _depths(profile, start, side)
    is_near = (distances <= _FURTHEST * width) & ~np.isnan(gaps) | (distances <= width)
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
    """Return the tails at the axis's open ends, which lie beyond all its wells.

    Raise Unconfined if there is none.
    """
    well = first_well(profile, axis)
    width = _width(profile, axis, well)
    wells = _wells(profile, _around(axis, well, _FURTHEST * width))
    tails: list[Tail | None] = []
    for side, kind in zip((-1, 1), axis.ends, strict=True):
        if kind in WALLS:
            tails.append(None)
            continue
        start = _zero_between(profile, *wells[-(side > 0)]) if len(wells) else well
        if abs(start - well) > _FURTHEST * width / 10:
            raise Unconfined(f"the flow has wells without end along {axis.name}")
        tails.append(tail_from(profile, start, side, width, axis.name))
    return tails[0], tails[1]
