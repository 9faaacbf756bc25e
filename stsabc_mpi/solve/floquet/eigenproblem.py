"""The eigenproblem U ψ = exp(-E T) ψ of the map U over one period T. All is collective.

The period is cut into *segments*, within which the wanted states decay at like rates. The known
states are projected out after each, so a multiplier far below rounding is found like any other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.eigenproblem import Preferences, Transformation
from stsabc_mpi.solve.floquet.orbit import Orbit
from stsabc_mpi.solve.floquet.schur import Window, folded, windows
from stsabc_mpi.solve.linalg.columns import combine, identity, project_out, squared_norm
from stsabc_mpi.solve.operator import Operator, PeriodicOperator

# Within a segment, the wanted states decay against each other by at most exp(_DECAY).
_DECAY = 7
_MOST_SEGMENTS = 4000
# An orbit has at least this many stops, since its error indicators are taken at them.
_STOPS = 8
# As for a steady flow, the gain should grow by about exp(_GAIN) over the spread. A short period is
# repeated to that end, for up to _MOST_STEPS time steps.
_GAIN, _MOST_STEPS = 0.8, 20_000
# If the wanted states decay by more than exp(_LONG) against each other in a period, a run first
# learns where the next multiplier lies.
_LONG = 60
# Exponents are capped at this, so that no gain overflows.
_LARGEST_EXPONENT = 300
# A sound search may apply the map this many times, and this many more for each wanted state.
_SOUND_SEARCH, _SOUND_FOR_EACH = 150, 30
# A dense solve may have this many entries in the matrices of all segments, as rank 0 holds them and
# their factors.
_MOST_DENSE_ENTRIES = 5e7


def cuts(operator: PeriodicOperator, count: int, least: int = 1) -> list[int]:
    """Return the rising step numbers, from 0 to the last, that cut the period into segments.

    The segments suit the lowest `count` states. They are divided further to give about `least`.
    """
    decay = operator.decay_range(count)
    segments = min(math.ceil(decay[-1] / _DECAY), _MOST_SEGMENTS)
    parts = segments * math.ceil(least / segments)
    inner = np.searchsorted(decay, decay[-1] * (np.arange(1, parts) / parts))
    return sorted({0, *inner.tolist(), len(operator.steps)})


def indicator_stops(operator: PeriodicOperator, count: int) -> list[int]:
    """Return the numbers of steps after which error indicators are taken, from 0 to all."""
    return sorted({*cuts(operator, count, _STOPS), *operator.steps.pulse_ends})


def repeats_for(operator: PeriodicOperator, spread: float) -> int:
    """Return how many periods it takes to tell apart real parts that are `spread` apart."""
    most = _MOST_STEPS / len(operator.steps)
    return max(int(min(_GAIN / spread / operator.steps.period, most)), 1)


@dataclass(frozen=True)
class PeriodMap:
    """The `Transformation` (exp(level T) U)^periods. It projects out `known` after each segment."""

    operator: PeriodicOperator
    level: float
    periods: int
    segments: list[int]
    known: Orbit | None
    # A run that met smaller gains would spoil them by its rounding, and leaves them to the next.
    least_ratio = 3e-3

    @property
    def time(self) -> float:
        return self.periods * self.operator.steps.period

    @property
    def left(self) -> float:
        return self.level + 0.4 / self.time

    @property
    def work(self) -> float:
        return self.periods * self.operator.steps.substeps

    def gain_up_to(self, real_part: float) -> float:
        return math.exp(min(self.time * (self.level - real_part), _LARGEST_EXPONENT))

    def real_part_with_gain(self, gain: float) -> float:
        return self.level - math.log(gain) / self.time

    def apply(self, operator: Operator, vector: Array, *, single: bool) -> Array:
        if np.iscomplexobj(vector):
            real = self.apply(operator, vector.real, single=single)
            return real + 1j * self.apply(operator, vector.imag, single=single)
        image, logarithm = self.scaled_image(vector, single=single)
        return image * math.exp(min(logarithm + self.level * self.time, _LARGEST_EXPONENT))

    def scaled_image(self, vector: Array, *, single: bool) -> tuple[Array, float]:
        """Return (w, s), with a unit vector w, such that U^periods times the vector is exp(s) w."""
        comm, column, logarithm = self.operator.comm, vector[:, None], 0.0
        for first, last in list(pairwise(self.segments)) * self.periods:
            column = self.operator.advance(column, first, last, single=single)
            if self.known:
                column = project_out(comm, self.known.frame_at(last), column)
            if 0 < (norm := math.sqrt(squared_norm(comm, column))) < math.inf:
                column, logarithm = column / norm, logarithm + math.log(norm)
        return column[:, 0], logarithm


class FloquetEigenproblem:
    """The `Eigenproblem` of the map over a period, set up for about the lowest `count` states."""

    def __init__(self, operator: PeriodicOperator, count: int, heartbeat: Heartbeat) -> None:
        self.operator = operator
        self.extent: list[float] = []
        self.count = count
        self._heartbeat = heartbeat
        self._segments = cuts(operator, count)
        self._stops = sorted({*self._segments, *indicator_stops(operator, count)})
        self._orbit: Orbit | None = None
        self._dense: _DenseMap | None = None

    @property
    def dense_products(self) -> float:
        """The cost of a dense solve in products with H, or inf if its matrices are too large.

        It evolves all unit vectors at once, which costs about half for each.
        """
        operator, size = self.operator, self.operator.sizes[1]
        if size**2 * len(self._segments) > _MOST_DENSE_ENTRIES:
            return math.inf
        return size / 2 * operator.steps.substeps

    @property
    def sound_products(self) -> float:
        operator, size = self.operator, self.operator.sizes[1]
        sound = _SOUND_SEARCH + _SOUND_FOR_EACH * self.count
        # Each application repeats a short period, which a dense solve passes only once.
        repeated = min(sound * repeats_for(operator, operator.bounds.spread), 3 * size)
        return max(sound, repeated) * operator.steps.substeps

    def orbit(self, basis: Columns) -> Orbit:
        """Return the subspace with the orthonormal columns `basis`, evolved through one period.

        The last result is cached. Collective.
        """
        kept = self._orbit
        if not kept or self.operator.comm.allreduce(int(not np.array_equal(kept.frames[0], basis))):
            self._orbit = kept = Orbit(self.operator, basis, self._stops)
        return kept

    def project(self, basis: Columns, known: Columns | None = None) -> tuple[Array, Array]:
        if not basis.shape[1]:
            return np.zeros((0, 0)), np.zeros((0, 0))
        if known is None or not known.shape[1]:
            return self.orbit(basis).projection
        return Orbit(self.operator, basis, self._stops, self.orbit(known)).projection

    def conjugates(self, values: Array) -> Array:
        """Return the conjugates. A negative multiplier is its own, and keeps Im E = +π/T."""
        return folded(values.conj(), self.operator.steps.period)

    def transformation(
        self, level: float, known: Array, basis: Columns, preferred: Preferences
    ) -> PeriodMap:
        operator, steps = self.operator, self.operator.steps
        spread = max(operator.bounds.spread, level - known.real.min(initial=level))
        periods = min(repeats_for(operator, spread), preferred.longest / steps.substeps)
        orbit = self.orbit(basis) if basis.shape[1] and self._segments[2:] else None
        return PeriodMap(operator, level, max(int(periods), 1), self._segments, orbit)

    def level_for_run(self, level: float, known: Array, basis: Columns, start: Array) -> float:
        """Return `level`, moved near the next exponent if the map would overflow or vanish."""
        if self.operator.decay_range(self.count)[-1] < _LONG:
            return level
        period_map = self.transformation(level, known, basis, Preferences())
        for _ in range(2):
            start = project_out(self.operator.comm, basis, start.real[:, None])[:, 0]
            start, logarithm = period_map.scaled_image(start, single=False)
        return float(np.clip(level, *(np.array([-5, 5]) - logarithm) / period_map.time))

    def smoothed(self, start: Array) -> Array:
        return start

    def solve_densely(self, known: int, wanted: int, level: float) -> tuple[Columns, float]:
        self._dense = self._dense or _DenseMap(self.operator, self._segments, self._heartbeat)
        return self._dense.leading(known + wanted * (1 + self.operator.is_complex), level)

    def approximation_error(self, distance: float) -> float:
        return np.inf

    def adapt(self, transformation: Transformation, found: Array) -> None:
        """Do nothing, since the gain depends on Re E alone."""

    def widen(self) -> None:
        """Do nothing, since the gain depends on Re E alone."""

    def free(self) -> None:
        self._orbit = self._dense = None


class _DenseMap:
    """The dense matrix of each segment, held by rank 0, and the windows that have been taken."""

    def __init__(
        self, operator: PeriodicOperator, segments: list[int], heartbeat: Heartbeat
    ) -> None:
        self._comm, self._period = operator.comm, operator.steps.period
        self._identity, factors = identity(operator.comm, operator.sizes), []
        for first, last in pairwise(segments):
            heartbeat.raise_if_stopped("dense solve")
            rows = self._comm.gather(operator.advance(self._identity, first, last))
            factors += [np.vstack(rows)] if rows else []
        self._windows: Iterator[Window] = windows(factors)
        self._next: Window | None = None
        self._basis, self._taken = np.eye(0 if self._comm.rank else operator.sizes[1]), 0

    def leading(self, count: int, level: float) -> tuple[Columns, float]:
        """Return columns that span the lowest states, and the Re E up to which none is missing.

        It takes at least one more group of multipliers of similar modulus, and goes on to `level`
        if that is finite, or else to `count` states. Collective.
        """
        complete_to = on_root(self._comm, lambda: self._take(count, level))
        basis = combine(self._comm, self._identity, lambda: self._basis[:, : self._taken])
        return basis, complete_to

    def _take(self, count: int, level: float) -> float:
        window = self._next or next(self._windows, None)
        while window:
            self._basis[:, self._taken :] = self._basis[:, self._taken :] @ window.turns[0]
            self._taken += window.size
            if not (after := next(self._windows, None)):
                break
            within_gap = 0.01 * window.real_parts[-1] + 0.99 * after.real_parts[0]
            complete_to = float(within_gap) / self._period
            if complete_to >= level or (level == np.inf and self._taken >= count):
                self._next = after
                return complete_to
            window = after
        self._next = None
        return np.inf
