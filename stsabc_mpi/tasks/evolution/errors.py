"""The errors of an evolution, from the readings of its runs. docs/evolution.md has the method.

All are shares of the rms. Needs no MPI.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import OnGrid
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.tasks.evolution.runs import COARSER, DISTURBANCE, OWN, ROUGHER, Course, Readings

_EPSILON = float(np.finfo(float).eps)
# The share of the change from fewer steps that counts. For the order four it is twice the error.
_OF_STEPS = 0.5


class Errors(NamedTuple):
    """At the listed times."""

    roughness: float  # the largest indicator of all times
    grid: Array
    steps: Array
    noise: Array  # from rounding and from aliasing, which no grid and no step lessens
    grid_of_state: Array
    steps_of_state: Array
    indicator: Array  # integrated over time

    @property
    def of_rms(self) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.expm1(self.grid + self.steps) + self.noise)

    @property
    def of_state(self) -> Array:
        return np.maximum(self.grid_of_state + self.steps_of_state + self.noise, self.of_rms)


def combined(blocks: Sequence[Readings]) -> Readings:
    """As if one block had held them all."""
    log_norms, means, indicators, log_distances = map(np.array, zip(*blocks, strict=True))
    with np.errstate(all="ignore"):
        total = logsumexp(2 * log_norms, axis=0) / 2
        shares = np.nan_to_num(np.exp(log_norms - total))
        return Readings(
            total,
            (shares[:, :3] * means).sum(axis=0),
            (shares[:, :2] ** 2 * indicators).sum(axis=0),
            logsumexp(2 * log_distances, axis=0) / 2,
        )


def _recent_peaks(course: Course, errors: Array) -> Array:
    """From half of each listed time on, as two runs may cross at the time itself."""
    times, errors = course.times, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
    return np.array([errors[(t / 2 <= times) & (times <= t)].max() for t in course.request.times])


def errors_of(course: Course, readings: Readings) -> Errors:
    """The grid's are those of an eigenvalue, the mean rate of decay, times the time."""
    point, times, start, logs = course.point, course.times, course.start, readings.log_norms
    model, listed = basis_of(point).error_model(point), np.isin(times, course.request.times)
    spans = np.maximum(times, 1e-9 / rate_of(point))
    # The state at t = 0 is left out, as its shortest waves may be gone at once.
    integrals = np.cumsum(readings.indicators * np.diff(times, prepend=0), axis=1)
    with np.errstate(all="ignore"):
        values = logs[:3] - logs[OWN] + 1j * readings.means
        grids = [
            OnGrid(size, values[run] / spans, integrals[run] / spans)
            for run, size in ((OWN, point.size), (COARSER, course.coarser.size))
        ]
        is_compared = course.coarser.size < point.size
        lost = start.lost(point.size, times[listed]) / np.exp(logs[OWN, 0])
        grid = _recent_peaks(course, spans * model.errors(grids[: 1 + is_compared])) + lost
        steps = _OF_STEPS * _recent_peaks(course, np.abs(values[COARSER] - values[ROUGHER]))

        intervals = np.diff(course.request.times, prepend=0)
        stages = np.cumsum([own.stages(t) for own, t in zip(course.steps, intervals, strict=True)])
        noise = np.exp(logs[DISTURBANCE] - logs[OWN])[listed] + _EPSILON * (10 + stages / 2)
        noise += model.least_error * times[listed]
        # A form's error goes as the root of the indicator. The fourth root is for safety.
        ratio = np.fmin(integrals[OWN] / integrals[COARSER], 1)[listed] ** 0.25
        apart, stepped = np.exp(readings.log_distances - logs[OWN])[:, listed]
        of_state = apart * ratio + lost if is_compared else np.inf * apart
    if start.rms and listed[0]:
        grid[0], noise[0] = 0, noise[0] + start.aliasing / start.rms
    parts = grid, steps, noise, of_state, _OF_STEPS * stepped, integrals[OWN, listed]
    roughness = float(readings.indicators[OWN, 1:].max(initial=0))
    return Errors(roughness, *(np.nan_to_num(p, nan=np.inf, posinf=np.inf) for p in parts))
