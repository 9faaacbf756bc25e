"""The errors of an evolution, from the readings of its runs.

docs/inside/evolution.md has the method. All errors are fractions of the rms. Nothing here is
collective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import OnGrid
from stsabc_mpi.tasks.evolution.runs import (
    COARSER,
    DISTURBANCE,
    MAIN,
    PROBES,
    ROUGHER,
    Course,
    Readings,
)

_EPSILON = float(np.finfo(float).eps)
# This fraction of the change from fewer steps counts as error. At order four it is twice the truth.
_OF_STEPS = 0.5
# This fraction of the rate of `Start.leaks` counts. Like the indicator, that rate is a high guess.
_OF_LEAKS = 0.5
# From this time on, in units of 1/rate, a tolerance grows in proportion to the time.
_LONG = 100


class Errors(NamedTuple):
    """The errors of one pass. Each array has an entry for each listed time.

    `grid` and `steps` are errors of the rms. The fields `..._of_state` are those of the whole form.
    """

    roughness: float  # the largest indicator of all times
    grid: Array
    steps: Array
    noise: Array  # from rounding and from aliasing, which no grid and no step lessens
    grid_of_state: Array
    steps_of_state: Array
    indicator: Array  # integrated over time
    of_products: Array  # the part of the noise that grows with the number of products
    # The parts of the grid's errors that the comparison of two grids cannot show: from the initial
    # state's short waves, from the waves that the state fails to seed, and from missing ripples.
    lost: Array
    unseeded: Array
    missing: Array
    # Whether the first two rest on a rough bound for their growth, which probes could lower much.
    is_bounded_roughly: Array

    @property
    def of_rms(self) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.expm1(self.grid + self.steps) + self.noise)

    @property
    def of_state(self) -> Array:
        return np.maximum(self.grid_of_state + self.steps_of_state + self.noise, self.of_rms)


def nan_as_inf(errors: Array) -> Array:
    return np.asarray(np.nan_to_num(errors, nan=np.inf, posinf=np.inf))


def leeway_of(times: Array, tolerance: float, widest: float) -> Array:
    """Return the factor, at least 1, by which the tolerance is widened at each of the `times`.

    The times are in units of 1/rate. The factor takes the tolerance no further than `widest`.
    """
    return np.maximum(np.minimum(times / _LONG, widest / tolerance), 1)


def combined(blocks: Sequence[Readings]) -> Readings:
    """Return the whole state's norms, means and error measures in time, from its blocks'."""
    log_norms, means, indicators, leaks, log_distances = map(np.array, zip(*blocks, strict=True))
    with np.errstate(all="ignore"):
        total = logsumexp(2 * log_norms, axis=0) / 2
        fractions = np.nan_to_num(np.exp(log_norms - total))
        return Readings(
            total,
            (fractions[:, :3] * means).sum(axis=0),
            (fractions[:, :2] ** 2 * indicators).sum(axis=0),
            (fractions[:, :1] ** 2 * leaks).sum(axis=0),
            logsumexp(2 * log_distances, axis=0) / 2,
        )


def _recent_peaks(course: Course, errors: Array) -> Array:
    """Return for each listed time t the largest of the `errors` that were read from t/2 to t.

    The error at t alone could be small by chance, where two runs cross.
    """
    times, errors = course.times, nan_as_inf(errors)
    return np.array([errors[(t / 2 <= times) & (times <= t)].max() for t in course.request.times])


def _log_growth(course: Course, readings: Readings, spans: Array) -> Array:
    """Return the logarithm of the factor by which an error of any shape grows in each time span.

    Unless random forms were evolved to measure that, a scalar is taken not to grow, and a vector to
    grow as fast as it can.
    """
    sde, degree = course.point.sde, course.request.degree
    fastest = (sde.scales.stretching(degree) + sde.rate * bool(sde.equation.noise)) * spans
    if course.has_probes:
        probed = np.interp(spans, course.times, readings.log_norms[PROBES].clip(-1e300))
        return np.asarray(np.minimum(probed, fastest))
    return np.asarray(fastest * (not sde.domain.is_scalar(degree)))


def _grown(
    course: Course, readings: Readings, place: int, log_errors: Array
) -> tuple[float, float]:
    """Return the sum of errors made at the first sampled times, as grown by the time `place`.

    `place` is an index, and the sum is a fraction of the rms. The second value is what they would
    be if they had grown or decayed as the state has.
    """
    times, logs = course.times[: len(log_errors)], readings.log_norms[MAIN]
    as_state = logs[place] - logs[: len(times)]
    growth = np.maximum(_log_growth(course, readings, course.times[place] - times), as_state)
    fractions = np.exp(log_errors + np.array([growth, as_state]) - logs[place]).sum(axis=1)
    return float(fractions[0]), float(fractions[1])


def _unseen(course: Course, readings: Readings, places: Array) -> tuple[Array, Array, Array]:
    """Return the errors that comparing two grids cannot show, at the times with these indices.

    They are those from the initial state's lost short waves and from the waves that the state fails
    to seed, and then a mask of where they rest on a rough bound for their growth.
    """
    times, sizes = course.times, (course.point.size, course.coarser.size)
    log_lost = course.start.log_lost(*sizes, times[places])
    log_seeds = np.log(_OF_LEAKS * readings.leaks[0] * np.diff(times, prepend=0))
    log_seeds += readings.log_norms[MAIN]
    lost, unseeded = np.zeros((2, len(places), 2))
    for n in np.flatnonzero(log_lost > -np.inf):
        lost[n] = _grown(course, readings, places[n], log_lost[n : n + 1])
    for n, place in enumerate(places if readings.leaks[0].any() else ()):
        unseeded[n] = _grown(course, readings, place, log_seeds[: place + 1])
    bounded, as_state = (lost + unseeded).T
    is_rough = (bounded > 10 * as_state) & (course.point.sde.rate * times[places] > 3)
    return lost[:, 0], unseeded[:, 0], is_rough & (not course.has_probes)


def errors_of(course: Course, readings: Readings) -> Errors:
    """Return an evolution's errors at the listed times, as fractions of the rms.

    `readings` has the norms, means and indicators of the whole state and of its comparison runs.
    The mean rate of decay is treated as an eigenvalue. Its error times the time is the grid's
    error.
    """
    point, times, start, logs = course.point, course.times, course.start, readings.log_norms
    model, listed = basis_of(point).error_model(point), np.isin(times, course.request.times)
    spans = np.maximum(times, 1e-9 / point.sde.rate)
    # The state at t = 0 is left out, as its shortest waves may be gone at once.
    integrals = np.cumsum(readings.indicators * np.diff(times, prepend=0), axis=1)
    with np.errstate(all="ignore"):
        values = logs[:3] - logs[MAIN] + 1j * readings.means
        sizes = {MAIN: point.size, COARSER: course.coarser.size}
        grids = [OnGrid(n, values[run] / spans, integrals[run] / spans) for run, n in sizes.items()]
        is_compared = sizes[COARSER] < sizes[MAIN]
        lost, unseeded, is_rough = _unseen(course, readings, np.flatnonzero(listed))
        missing = _recent_peaks(course, np.sqrt(readings.leaks[1]) * (times > 0))
        compared = _recent_peaks(course, spans * model.errors(grids[: 1 + is_compared]))
        grid = np.maximum(compared, unseeded + missing**2 / 2) + lost
        steps = _OF_STEPS * _recent_peaks(course, np.abs(values[COARSER] - values[ROUGHER]))

        intervals = np.diff(course.request.times, prepend=0)
        substeps = np.cumsum([s.substeps(t) for s, t in zip(course.steps, intervals, strict=True)])
        of_products = _EPSILON * (10 + substeps / 2)
        noise = np.exp(logs[DISTURBANCE] - logs[MAIN])[listed] + of_products
        noise += model.least_error * times[listed]
        noise += np.exp(np.log(start.omitted) - logs[MAIN, listed])
        # A state that has decayed far may consist of what a weak harmonic has seeded.
        decay = np.exp(logs[MAIN, 0] - logs[MAIN, listed])
        noise += np.minimum(start.harmonic_error, 10 * _EPSILON * decay)
        # A form's error goes as the root of the indicator. The fourth root is for safety.
        ratio = np.fmin(integrals[MAIN] / integrals[COARSER], 1)[listed] ** 0.25
        apart, stepped = np.exp(readings.log_distances - logs[MAIN])[:, listed]
        of_state = np.maximum(apart * ratio, missing) + lost if is_compared else np.inf * apart
    if start.rms and listed[0]:
        grid[0], noise[0] = 0, noise[0] + start.aliasing / start.rms
    parts = [grid, steps, noise, of_state, _OF_STEPS * stepped, integrals[MAIN, listed]]
    parts += of_products, lost, unseeded, missing
    roughness = float(readings.indicators[MAIN, 1:].max(initial=0))
    return Errors._make([roughness, *map(nan_as_inf, parts), is_rough])
