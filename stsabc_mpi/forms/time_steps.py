"""The time steps of one period, as a three-term recurrence. Needs no MPI.

The method is Carpenter and Kennedy's Runge-Kutta of order four, with five substeps and low storage
(NASA TM-109112, 1994): dq = A dq + dt f(q), q += B dq. Eliminating dq leaves

    x[k+1] = -B[k] dt H x[k] + (1 + m) x[k] - m x[k-1],    m = A[k] B[k] / B[k-1].
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.error_model import CONVERGED
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.time.pieces import Piece
from stsabc_mpi.model.time.timeline import Timeline
from stsabc_mpi.model.vector_fields import metric, probes_of

# The Runge-Kutta method has this order, and this many products with H in a step.
ORDER, SUBSTEPS = 4, 5
# _A and _B are the method's coefficients, and _C holds its substeps' times as fractions of a step.
_A = np.array([0, -567301805773, -2404267990393, -3550918686646, -1275806237668]) / np.array(
    [1, 1357537059087, 2016746695238, 2091501179385, 842570457699]
)
_B = np.array(
    [1432997174477, 5161836677717, 1720146321549, 3134564353537, 2277821191437]
) / np.array([9575080441755, 13612068292357, 2090206949498, 4481467310338, 14882151754819])
_C = np.array([0, 1432997174477, 2526269341429, 2006345519317, 2802321613138]) / np.array(
    [1, 9575080441755, 6820363962896, 3224310063776, 2924317926251]
)
SUBSTEP_TIMES = _C
_M = _A * _B / np.roll(_B, 1)
# A step damps where dt E lies within an ellipse or a triangle. These are their ends on the real and
# on the imaginary axis.
_ELLIPSE, _TRIANGLE = (3.8, 2.9), (4.2, 3.25)
# The error is estimated from this many times the point's own steps.
FINER = 1.5
# Samples miss the largest speed by up to this factor.
_UNSEEN = 1.02
# A period may take this many steps for the sake of stability, and for that of accuracy.
MOST_FOR_STABILITY, MOST_FOR_ACCURACY = 400_000, 100_000
# At the default tolerance, the first guess has this many steps in a turnover time, and at most this
# many in all.
_PER_TURNOVER, _MOST_AT_FIRST = 14, 2000
# Substeps stay this fraction of a stage inside their piece, because a formula may have no value on
# the very jump at which a step ends.
_INSIDE = 1e-14
# A piece with a smaller fraction of the period's turnovers is too short to matter.
_NO_TIME = 1e-10
# A term of H is a pulse if it has a tenth of its largest weight for less than this fraction of the
# period. Of more pulses than the second number, an even choice stands for all.
_PULSE_FRACTION, _MOST_PULSES = 0.25, 8


class Waves(NamedTuple):
    """The largest wave numbers on a grid, in the user's units."""

    free: float  # the largest |q| along `axes`
    axes: tuple[int, ...]  # the axes along which the grid has many waves
    fixed: float  # the length of the Bloch vector along the other axes
    # A basis without wave numbers gives in their place the largest Re E and |Im E| that the steps
    # must resolve. With `is_stiff`, the steps are exponential, and take the diffusion exactly.
    extent: tuple[float, float] | None = None
    is_stiff: bool = False


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The steps of one period, in the order in which they are taken."""

    times: Array  # the ends of the steps, from 0 to the period
    recurrence: Array  # [step, substep, (a, b, c)], as in `Product`
    coefficients: Array  # [step, substep, frozen SDE], with which H is summed
    flow: Array  # for each step, the flow's size over its mean
    noise: Array  # for each step, the noise metric's size over its mean

    def __len__(self) -> int:
        return len(self.recurrence)

    @property
    def period(self) -> float:
        return float(self.times[-1])

    @property
    def substeps(self) -> int:
        return SUBSTEPS * len(self)

    @cached_property
    def pulse_ends(self) -> list[int]:
        """The numbers of steps after which a pulse has just fallen below half of its strength."""
        weights = np.abs(self.coefficients).mean(axis=1)
        largest = weights.max(axis=0)
        is_pulse = np.diff(self.times) @ (weights > largest / 10) < _PULSE_FRACTION * self.period
        ends = np.unique(len(self) - (2 * weights[::-1] >= largest).argmax(axis=0)[is_pulse])
        return [int(end) for end in ends[:: len(ends) // (_MOST_PULSES + 1) + 1]]

    def between(self, first: int, last: int) -> tuple[Array, Array]:
        """Return the recurrence and the coefficients of these steps, a row for each substep."""
        recurrence, coefficients = self.recurrence[first:last], self.coefficients[first:last]
        return recurrence.reshape(-1, 3), coefficients.reshape(-1, coefficients.shape[2])

    def transposed(self) -> "TimeSteps":
        """Return the steps that, with Hᵀ in place of H, give the exact transpose of the map."""
        recurrence = self.recurrence.copy()
        recurrence[:, :, 2] = np.roll(recurrence[:, :, 2], -1, axis=1)
        return TimeSteps(
            self.period - self.times[::-1],
            np.ascontiguousarray(recurrence[::-1, ::-1]),
            np.ascontiguousarray(self.coefficients[::-1, ::-1]),
            self.flow[::-1],
            self.noise[::-1],
        )

    def places(self, times: Sequence[float]) -> list[int]:
        """Return, for each time, the number of steps that leads nearest to it."""
        return [int(np.abs(self.times - time).argmin()) for time in times]


def _noise_strengths(sde: Sde) -> tuple[Array, float]:
    """Return the noise metric's largest eigenvalue, and the speed of the noise-induced drift.

    The eigenvalue is indexed [piece of the period, Gauss node].
    """
    timeline = sde.timeline
    frozen = sde.frozen if sde.drive.noise else sde.frozen[:1]
    fields = [each.noise_fields for each in frozen]
    scales = [[scales_of(e) for e in noise] for noise in fields]
    positions = probes_of(*(e for noise in fields for e in noise))
    metrics = np.array([metric(noise, positions) for noise in fields])
    weights = timeline.at_nodes if sde.drive.noise else np.ones((*timeline.weights.shape, 1))
    largest = [np.linalg.eigvalsh(np.tensordot(w, metrics, 1)).max((1, 2)) for w in weights]
    drift = max(sum(s.speed * s.strain for s in of_noise) for of_noise in scales)
    return np.array(largest) * (1.2 if drift else 1), drift


@kept
def _stable_counts(sde: Sde, waves: Waves) -> tuple[Array, Array]:
    """Return, for each piece of the period, the steps for stability and the noise over its mean."""
    timeline, axes = sde.timeline, sde.domain.indices
    peak = max(scales_of(frozen.field).speed for frozen in sde.frozen)
    unseen = _UNSEEN * max(peak / (timeline.speeds(axes).max() or 1), 1)
    others = [axis for axis in axes if axis not in waves.axes]
    carried = timeline.speeds(waves.axes) * waves.free + timeline.speeds(others) * waves.fixed
    strengths, drift = _noise_strengths(sde)
    q = math.hypot(waves.free, waves.fixed)
    stretching = sde.scales.up_to(2 * q).stretching(1) * _activity(timeline)
    real = sde.theta * strengths.max(axis=1) * q**2 + stretching
    imaginary = unseen * carried.max(axis=1) + sde.theta * drift * q
    if waves.extent:
        real, imaginary = (np.full(len(real), each) for each in waves.extent)
    in_ellipse = np.hypot(real / _ELLIPSE[0], imaginary / _ELLIPSE[1])
    in_triangle = real / _TRIANGLE[0] + imaginary / _TRIANGLE[1]
    counts = timeline.durations * np.minimum(in_ellipse, in_triangle)
    return counts, strengths.max(axis=1) / timeline.mean(strengths)


def _activity(timeline: Timeline) -> Array:
    """Return, for each piece of the period, the flow's size over its mean."""
    return np.asarray(timeline.rms.max(axis=1) / (timeline.mean(timeline.rms) or 1))


def check_stability(point: Point, waves: Waves) -> None:
    """Raise UsageError if stability takes too many steps in a period."""
    stable = _stable_counts(point.sde, waves)[0]
    if not stable.sum() <= MOST_FOR_STABILITY:
        raise UsageError(
            f"one period would take {stable.sum():.2g} time steps, and the limit is "
            f"{MOST_FOR_STABILITY:,} ({point}). The period is too long, or the diffusion too "
            "stiff, for this K. So slow a flow is nearly steady: scan over t, with no period"
        )


def step_counts(point: Point, waves: Waves) -> Array:
    """Return the number of time steps in each piece of the period."""
    timeline, length = point.sde.timeline, point.domain.length
    stable = _stable_counts(point.sde, waves)[0]
    flow = point.sde.scales.speed / length * _activity(timeline)
    turnovers = timeline.durations * (flow + point.sde.diffusivity / length**2)
    if not point.sde.equation.is_on_torus:  # whose axes may have different units
        turnovers = timeline.durations * point.sde.rate * (1 + _activity(timeline)) / 2
    # However short a piece is, the SDE itself changes within it. One that only holds a jump is too
    # short to matter, and takes a single step.
    fractions = turnovers / turnovers.sum()
    matters = fractions > _NO_TIME
    fractions = np.maximum(fractions, matters / (16 + matters.sum()))
    accuracy = (CONVERGED / (point.resolution.tolerance or CONVERGED)) ** (1 / ORDER)
    guess = min(_PER_TURNOVER * accuracy * (turnovers.sum() + 2 * np.pi), _MOST_AT_FIRST)
    return np.ceil(np.maximum(stable, (point.resolution.steps or guess) * fractions)).astype(int)


def time_steps(
    point: Point, waves: Waves, finer: float = 1, stops: Sequence[float] = ()
) -> TimeSteps:
    """Return `finer` times as many steps as the point asks for, which also end at `stops`."""
    timeline, drive = point.sde.timeline, point.sde.drive
    counts = np.ceil(finer * step_counts(point, waves)).astype(int)
    lengths, coefficients, repeats = [], [], []
    wanted = drive.period - np.array(stops) if point.sde.is_time_reversed else np.array(stops)
    for piece, count in zip(timeline.pieces, counts, strict=True):
        stage, begin, end = piece
        extra = (wanted - drive.time(stage, np.zeros(()))) / drive.durations[stage]
        even = np.linspace(begin, end, count + 1)
        fractions = np.union1d(even, extra[(begin < extra) & (extra < end)])
        coefficients.append(_coefficients(point.sde, piece, fractions))
        lengths.append(np.diff(fractions) * drive.durations[stage])
        repeats.append(len(fractions) - 1)
    order = slice(None, None, -1 if point.sde.is_time_reversed else 1)
    dt = np.concatenate(lengths)[order]
    sizes = _activity(timeline), _stable_counts(point.sde, waves)[1]
    return TimeSteps(
        np.append(np.cumsum(dt) - dt, drive.period),
        _recurrence(dt),
        np.ascontiguousarray(np.concatenate(coefficients)[order]),
        *(np.repeat(size, repeats)[order] for size in sizes),
    )


def substeps_between(
    sde: Sde, counts: Array, finer: float, begin: float, end: float
) -> tuple[Array, Array]:
    """Return the recurrence and the frozen SDEs' weights that lead from `begin` to `end`.

    Both are times within the period, and both results have a row for each substep. Each piece takes
    its fraction of its entry in `counts`, rounded up, and then `finer` times as many steps.
    """
    drive = sde.drive
    lengths, coefficients = [np.zeros(0)], [np.zeros((0, SUBSTEPS, len(sde.frozen)))]
    for piece, count in zip(sde.timeline.pieces, counts, strict=True):
        stage, *ends = piece
        given = (np.array([begin, end]) - drive.time(stage, np.zeros(()))) / drive.durations[stage]
        first, last = np.clip(given, ends[0], ends[1])
        if first < last:
            plain_count = math.ceil(count * ((last - first) / (ends[1] - ends[0])))
            fractions = np.linspace(first, last, math.ceil(finer * plain_count) + 1)
            coefficients.append(_coefficients(sde, piece, fractions))
            lengths.append(np.diff(fractions) * drive.durations[stage])
    recurrence = _recurrence(np.concatenate(lengths)).reshape(-1, 3)
    return recurrence, np.concatenate(coefficients).reshape(-1, len(sde.frozen))


def _recurrence(dt: Array) -> Array:
    """Return (a, b, c) of each substep, as [step, substep, 3], for steps of the lengths `dt`."""
    return np.stack(np.broadcast_arrays(-dt[:, None] * _B, 1 + _M, -_M), axis=2)


def step_lengths(recurrence: Array) -> Array:
    """Return the length of each step, from a recurrence of shape (steps, substeps, 3)."""
    return np.asarray(-recurrence[:, 0, 0] / _B[0])


def _coefficients(sde: Sde, piece: Piece, fractions: Array) -> Array:
    """Return the frozen SDEs' weights, as [step, substep, frozen SDE].

    The steps end at these fractions of the piece's stage.
    """
    (stage, begin, end), nodes = piece, 1 - _C if sde.is_time_reversed else _C
    at = fractions[:-1, None] + np.diff(fractions)[:, None] * nodes
    at = np.clip(at, begin + _INSIDE, end - _INSIDE)
    return sde.timeline.coefficients(stage, at.ravel()).reshape(len(at), SUBSTEPS, -1)
