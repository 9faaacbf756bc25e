"""An initial state as a Fourier series, and the cut-offs that it needs. Needs no MPI."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.accuracy import automatic, cutoff
from stsabc_mpi.forms.fourier.ball import UNIT_BALLS, Ball
from stsabc_mpi.forms.fourier.series import Series, flow_series
from stsabc_mpi.forms.fourier.uniform_axes import least_diffusivity, split_axes
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import broad_scales
from stsabc_mpi.model.vector_fields import VectorField

# With more harmonics along the axes on which the SDE does not depend, one block takes them all.
_MOST_HARMONICS = 16
# A rough state raises the first K up to so many waves.
_MOST_WAVES = 2e6
# As for a flow: aliasing is of like size in all harmonics, and several of them matter.
_ALIASED_HARMONICS = 4


def initial_series(field: VectorField, ball: Ball) -> Series:
    """With the whole waves of the Bloch vector, which the ball leaves out of it."""
    series, cell = flow_series(field), ball.cell
    k = np.array(cell.wavenumber or [0] * cell.dimension) / cell.fundamentals
    return replace(series, waves=series.waves + np.rint(k - cell.bloch_shift).astype(int))


class FourierStart:
    """A `Start`."""

    def __init__(self, point: Point, field: VectorField) -> None:
        self._point, self._ball = point, Ball(point.cell, 1)
        series = initial_series(field, self._ball)
        # For each K, the squared norm of the waves that it is the first to hold.
        shells = np.ceil(np.sqrt(self._ball.squares(series.waves)) / self._ball.unit - 1e-9)
        self._shells = np.bincount(shells.astype(int), (np.abs(series.amplitudes) ** 2).sum(axis=1))
        self.rms: float | None = math.sqrt(self._shells.sum())
        self.aliasing = _ALIASED_HARMONICS * series.aliasing
        scales = broad_scales(point)
        self._strain = scales.strain + scales.divergence

        axes = split_axes(point)
        numbers = np.unique(series.waves[:, axes], axis=0).tolist() if axes else []
        numbers = sorted({max(tuple(m), tuple(-n for n in m)) for m in numbers})
        self.harmonics: list[Harmonic] = [()]
        if 0 < len(numbers) <= _MOST_HARMONICS:
            self.harmonics = [tuple(zip(axes, m, strict=True)) for m in numbers]

    def lost(self, size: int, times: Array) -> Array:
        """The flow lengthens a wave at most at the rate S, so diffusion damps it at least by
        exp(-Θ q² (1 - exp(-2 S t)) / 2S).
        """
        point, S = self._point, self._strain
        acting = -np.expm1(-2 * S * times) / (2 * S) if S else times
        q = np.arange(size, len(self._shells) - 1) * self._ball.unit / point.cell.length
        damping = 2 * least_diffusivity(point, tuple(point.cell.axes)) * q**2
        return np.sqrt([self._shells[size + 1 :] @ np.exp(-damping * t) for t in acting])

    def unknowns(self, size: int) -> float:
        split, ball = dict(self.harmonics[0]), self._ball
        axes = [axis for axis in ball.cell.axes if ball.free[axis] and axis not in split]
        waves = UNIT_BALLS[len(axes)] * np.prod(size * ball.unit / ball.steps[axes])
        return float(waves * len(self.harmonics) * (1 + (bool(split) or not ball.cell.is_periodic)))

    def sizes(self, times: Sequence[float], tolerance: float) -> list[int]:
        point, first = self._point, np.array([next(filter(None, times), math.inf)])
        goal, held = max(tolerance * math.sqrt(self._shells.sum()), self.aliasing) / 10, 2
        while self.lost(held, first)[0] > goal and self.unknowns(held) < _MOST_WAVES:
            held += 1 + held // 20
        # In a short time, the state stays smoother than the eigenforms.
        bulk = np.searchsorted(np.cumsum(self._shells), 0.9999 * self._shells.sum())
        reach = cutoff.longest_coupling(point)
        grown = (bulk + reach) * math.exp(min(self._strain * times[-1], 20)) + 4 * reach
        usual = automatic.expected_cutoffs(replace(point, truncation=tolerance))
        sizes = [max(held + 2 * reach, round(min(usual[0], grown)))]
        while sizes[-1] < min(usual[-1], 3 * grown) / 1.1:
            sizes.append(max(round(1.3 * sizes[-1]), sizes[-1] + 2))
        return sizes
