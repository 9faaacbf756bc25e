"""An initial state as a Fourier series, and the cut-offs that it needs. Needs no MPI."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi, rotated, vector_components
from stsabc_mpi.forms.fourier.accuracy import automatic, cutoff
from stsabc_mpi.forms.fourier.ball import UNIT_BALLS, Ball
from stsabc_mpi.forms.fourier.series import Series, flow_series, joined
from stsabc_mpi.forms.fourier.uniform_axes import least_diffusivity, split_axes
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block, have_parities
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import broad_scales
from stsabc_mpi.model.vector_fields import VectorField

# With more harmonics along the axes on which the SDE does not depend, one block takes them all.
_MOST_HARMONICS = 16
# The first K has up to so many waves. A rough state raises it, and a plan goes on, to so many.
_WAVES_AT_FIRST, _MOST_WAVES = 3e4, 2e6
_FIRST_CUTOFF, _PLANNED_SIZES = 64, 8  # at most
# The symmetry of a longer series is not sought.
_FEW_WAVES = 1000
_ROUNDING = 1e-14
# The error of a long wave, over the largest of the last amplitudes that the samples have.
_ALIASED = 1.5


def initial_series(field: VectorField, ball: Ball, degree: int) -> Series:
    """In the components of a form, and with the whole waves that the ball takes out of k."""
    series, cell = flow_series(field), ball.cell
    k = np.array(cell.wavenumber or [0] * cell.dimension) / cell.fundamentals
    to_form = vector_components(cell.dimension, degree)
    amplitudes = series.amplitudes[:, : len(to_form)] @ to_form.T
    shifts = np.rint(k - cell.bloch_shift).astype(int)
    return Series(series.waves + shifts, amplitudes, series.aliasing)


def part_in(block: Block, series: Series, degree: int) -> Series:
    """For a block of a `TensorSymmetry`."""
    motions, D, images = block.group.motions, series.waves.shape[1], []
    if not (motions[1:] or block.parities):
        return series
    kept = have_parities(series.waves, block.parities)
    for motion, sign in zip(motions, block.representation.ravel(), strict=True):
        R = motion.rotation[:D, :D]
        waves, turned = (
            series.waves[kept] @ R.T,
            series.amplitudes[kept] @ rotated(R[None], degree)[0].T,
        )
        images.append(Series(waves, sign * motion.phases(waves)[:, None] * turned, 0))
    waves, amplitudes = joined(images)
    return Series(waves, np.mean(amplitudes, axis=0), 0)


def _is_exact(series: Series, ball: Ball, degree: int) -> bool:
    """Only a vector gains from it."""
    cell, q = ball.cell, ball.vectors(series.waves)
    if series.aliasing or cell.is_scalar(degree) or not cell.varying or not q.any(axis=1).all():
        return False
    slopes = np.einsum("ni,irc,nc->nr", q, chi(cell.dimension, degree), series.amplitudes)
    sizes = np.linalg.norm(q, axis=1) * np.abs(series.amplitudes).max()
    return bool((np.linalg.norm(slopes, axis=1) <= _ROUNDING * sizes).all())


def _harmonics(point: Point, series: Series) -> list[Block]:
    axes = split_axes(point)
    numbers = np.unique(series.waves[:, axes], axis=0).tolist() if axes else []
    numbers = sorted({max(tuple(m), tuple(-n for n in m)) for m in numbers})
    if not 0 < len(numbers) <= _MOST_HARMONICS:
        return []
    return [replace(WHOLE_SPACE, harmonic=tuple(zip(axes, m, strict=True))) for m in numbers]


def _classes(symmetry: TensorSymmetry, series: Series, degree: int) -> list[Block]:
    """Those that hold a part of it, if they are at most half of all."""
    if series.aliasing or len(series.waves) > _FEW_WAVES:
        return []
    least, blocks = _ROUNDING * np.linalg.norm(series.amplitudes), symmetry.blocks()
    held = [b for b in blocks if np.linalg.norm(part_in(b, series, degree).amplitudes) > least]
    return held if 2 * len(held) <= len(blocks) else []


class FourierStart:
    """A `Start`. `symmetry` gives that of the point, and is None if none may be used."""

    def __init__(
        self,
        point: Point,
        field: VectorField,
        degree: int,
        symmetry: Callable[[], TensorSymmetry] | None,
    ) -> None:
        self._point, self._ball = point, Ball(point.cell, 1)
        series = initial_series(field, self._ball, degree)
        # For each K, the squared norm of the waves that it is the first to hold.
        shells = np.ceil(np.sqrt(self._ball.squares(series.waves)) / self._ball.unit - 1e-9)
        self._shells = np.bincount(shells.astype(int), (np.abs(series.amplitudes) ** 2).sum(axis=1))
        self.rms: float | None = math.sqrt(self._shells.sum())
        self.aliasing = _ALIASED * series.aliasing
        scales = broad_scales(point)
        self._strain = scales.strain + scales.divergence
        self.is_exact = _is_exact(series, self._ball, degree)
        self.blocks = _harmonics(point, series) if symmetry else []
        if symmetry and not point.cell.uniform and not point.wavenumber:
            self.blocks = _classes(symmetry(), series, degree)
        self.blocks = self.blocks or [WHOLE_SPACE]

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
        split, ball = dict(self.blocks[0].harmonic), self._ball
        axes = [axis for axis in ball.cell.axes if ball.free[axis] and axis not in split]
        waves = UNIT_BALLS[len(axes)] * np.prod(size * ball.unit / ball.steps[axes])
        copies = 1 + (bool(split) or not ball.cell.is_periodic)
        return float(waves * copies * sum(block.share for block in self.blocks))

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
        # That bound can be far too high, and the sizes rise by themselves.
        first_size = min(usual[0], grown, _FIRST_CUTOFF)
        while self.unknowns(round(first_size)) > _WAVES_AT_FIRST:
            first_size *= 0.9
        sizes = [max(held + 2 * reach, round(first_size))]
        last = min(usual[-1], 3 * grown) / 1.1
        while sizes[-1] < last and self.unknowns(sizes[-1]) < _MOST_WAVES:
            sizes.append(max(min(round(1.3 * sizes[-1]), math.ceil(last)), sizes[-1] + 2))
        return sizes[:_PLANNED_SIZES]
