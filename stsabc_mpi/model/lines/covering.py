"""Widens the tails of an SDE's lines, so that they cover an initial state or some starts."""

from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import WINDOW_DEPTH
from stsabc_mpi.model.domain import Box, samples_per_axis
from stsabc_mpi.model.lines.dynamics import Dynamics, Unconfined
from stsabc_mpi.model.lines.ensemble import visited_from
from stsabc_mpi.model.lines.location import Tails
from stsabc_mpi.model.terms import Term
from stsabc_mpi.model.vector_fields import VectorField, probes_of, sample

# A state is sought in windows that are these many times as wide as the SDE's own.
_WIDENINGS = 1, 3, 9, 27, 81, 243
_SAMPLES = 4093, 251, 41
# It must have fallen off outside this middle part of a window.
_MIDDLE = 0.8


def _widened(box: Box, factor: float) -> Box:
    axes = []
    for axis in box.axes:
        low, high = (axis.length * (factor - 1) / 2 * bool(tail) for tail in axis.tails)
        axes.append(replace(axis, start=axis.start - low, end=axis.end + high))
    return Box(tuple(axes))


def support_of(term: Term, box: Box) -> Array:
    """Return positions, as [axis, position], that cover where a state is not negligible.

    There are none if it is zero. Raise Unconfined unless it falls off along every line.
    """
    found = np.zeros((box.dimension, 0))
    for wide in (_widened(box, factor) for factor in _WIDENINGS):
        grid = wide.regular_grid(samples_per_axis(_SAMPLES, box.dimension))
        field = VectorField((term,), wide)
        x = np.hstack(
            [np.reshape(np.broadcast_arrays(*grid), (box.dimension, -1)), probes_of(field)]
        )
        x = np.hstack([x, found])
        sizes = np.abs(np.nan_to_num(sample(field, x), posinf=0, neginf=0)).max(axis=0)
        found = x[:, sizes > np.exp(-WINDOW_DEPTH - 4) * sizes.max()]
        at_ends = [
            axis.name
            for axis, row in zip(wide.axes, found, strict=True)
            for side, tail in zip((-1, 1), axis.tails, strict=True)
            if tail and (side * (2 * (row - axis.start) / axis.length - 1) > _MIDDLE).any()
        ]
    if at_ends:
        raise Unconfined(f"does not fall off fast along {at_ends[0]}, which is unbounded")
    return found


def tails_covering(dynamics: Dynamics, box: Box, starts: Array, depth: float) -> list[Tails]:
    """Return the tails of `box`, moved out until the paths from `starts` stay within `depth`."""
    with np.errstate(all="ignore"):
        visited = np.hstack([starts, visited_from(dynamics, starts)])
    tails = []
    for axis, row in zip(box.axes, visited, strict=True):
        low, high = axis.tails
        tails.append(
            (
                low and low.moved(min(np.nanmin(row) - low.at(depth), 0)),
                high and high.moved(max(np.nanmax(row) - high.at(depth), 0)),
            )
        )
    return tails
