"""The density, the drift and the diffusivity on one axis, as integrals of positive functions.

The formulas are those of Stratonovich, and of Reimann et al., Phys. Rev. Lett. 87, 010602 (2001).
"""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.realspace.line import Line, log_integral


def _log_total(line: Line, logs: Array) -> float:
    """Return log ∫ exp(logs) over the whole period."""
    top = logs.max()
    return float(top + np.log(np.vdot(line.mesh.weights, np.exp(logs - top))))


def _log_ahead(line: Line) -> Array:
    """Return the log of the scale density's integral over one period, from each node on."""
    mesh, s = line.mesh, line.log_scale
    return np.logaddexp(log_integral(mesh, s, to_end=True), log_integral(mesh, s) - line.tilt)


def line_density(line: Line, axis: Axis, count: int) -> tuple[Array, float]:
    """Return the stationary density with a mean of 1 at the axis's sites, and its current.

    Unlike an eigenvector, it gives each well its mass however slow the hopping between them is.
    """
    logs = line.log_speed + (_log_ahead(line) if axis.is_periodic else 0)
    density = 2 * np.pi * axis.measure / axis.length * np.exp(logs - _log_total(line, logs))
    samples = line.mesh.interpolation(axis.to_angles(axis.sites(count))) @ density.ravel()
    return samples, float(_transport(line, axis.length)[0]) if axis.is_periodic else 0.0


def _transport(line: Line, side: float) -> Array:
    """Return the drift, the diffusivity, and the drift for each unit of a small tilt."""
    mesh, m, ahead = line.mesh, line.log_speed, _log_ahead(line)
    # This is the integral of the speed density over the period up to each node.
    behind = np.logaddexp(log_integral(mesh, m), log_integral(mesh, m, to_end=True) - line.tilt)
    time, spreading = _log_total(line, m + ahead), _log_total(line, m + 2 * ahead + behind)
    # The larger of the two rates of hopping, from which the other differs by exp(-|tilt|).
    rate = np.exp(max(-line.tilt, 0) - time)
    drift = -np.sign(line.tilt) * rate * np.expm1(-abs(line.tilt))
    return np.array([side * drift, side**2 * np.exp(spreading - 3 * time), side * rate])


def line_transport(lines: tuple[Line, Line], side: float) -> dict[str, tuple[float, float]]:
    """Return the drift and the diffusivity by name, each as its value and its error.

    `lines` holds the 1D SDE's scale and speed densities, from `lines_of`.
    """
    (drift, diffusivity, scale), other = (_transport(line, side) for line in lines)
    noise = 10 * lines[0].noise
    return {
        "drift": (drift, abs(drift - other[0]) + noise * scale),
        "diffusivity": (diffusivity, abs(diffusivity - other[1]) + noise * diffusivity),
    }
