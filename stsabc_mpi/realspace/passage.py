"""The mean time of first passage on one axis, as integrals of positive functions.

For the scale density s and the speed density m, let S(a, b) be the integral of s. From x, with a
reflecting wall at a and an absorbing one at b, the time is ∫_x^b s(y) ∫_a^y m. With two absorbing
walls it is [S(x, b) ∫_a^x S(a, y) m(y) + S(a, x) ∫_x^b S(y, b) m(y)] / S(a, b).
"""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.realspace.line import Line, log_integral


def _log_times(line: Line, closed_ends: tuple[bool, ...]) -> Array:
    """Return the logarithm of the mean time from each local node."""
    mesh, s, m = line.mesh, line.log_scale, line.log_speed
    if any(closed_ends):
        inner = log_integral(mesh, m, to_end=closed_ends[1])
        return log_integral(mesh, s + inner, to_end=closed_ends[0])
    left, right = log_integral(mesh, s), log_integral(mesh, s, to_end=True)
    from_left, from_right = log_integral(mesh, left + m), log_integral(mesh, right + m, to_end=True)
    return np.asarray(np.logaddexp(right + from_left, left + from_right) - left[-1, -1])


def passage_times(lines: tuple[Line, Line], axis: Axis, x: Array) -> tuple[Array, Array]:
    """Return the mean times from the coordinates `x` to the absorbing walls, and their errors.

    `lines` is from `lines_of`. A time that is too long for a float is inf.
    """
    angles, found = np.clip(axis.to_angles(x), 0, 2 * np.pi), []
    element = np.searchsorted(lines[0].mesh.edges[1:-1], angles, side="right")
    with np.errstate(over="ignore", invalid="ignore"):
        for line in lines:
            logs = _log_times(line, axis.closed_ends)
            tops = logs.max(axis=1, keepdims=True)
            scale = np.exp(tops[element, 0])
            found.append(scale * (line.mesh.interpolation(angles) @ np.exp(logs - tops).ravel()))
        return found[0], np.abs(found[0] - found[1]) + 10 * lines[0].noise * scale
