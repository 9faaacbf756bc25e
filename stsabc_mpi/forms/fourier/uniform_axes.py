"""The harmonics along the axes on which the SDE does not depend. Needs no MPI.

Each is a problem of its own. Diffusion damps one of wave vector k at the rate Θ k², so the low
states lie in the first few. docs/method.md derives the bounds.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from stsabc_mpi.forms.fourier.ball import Ball, waves_within
from stsabc_mpi.forms.fourier.orbits import Elements
from stsabc_mpi.forms.fourier.series import flow_series, noise_varies
from stsabc_mpi.forms.symmetry.groups import Group, Harmonic
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.vector_fields import metric, regular_grid

# The least strength of a varying noise is known only from samples.
_SAMPLING_MARGIN = 0.8


def split_axes(point: Point) -> list[int]:
    return point.cell.uniform if point.cell.wavenumber is None else []


def harmonics_within(point: Point, group: Group) -> Iterator[Harmonic]:
    """One of each orbit within the cut-off, by rising |k|. They are made as they are needed."""
    ball, axes = Ball(point.cell, point.size), split_axes(point)
    elements, is_split = Elements(group, ball), np.isin(point.cell.axes, axes)
    inner, outer = -1.0, ball.steps.min() ** 2
    while inner <= ball.radius**2:
        reach = np.minimum(np.sqrt(outer) / ball.steps + 1, ball.reach).astype(int) * is_split
        waves = elements.representatives(waves_within(reach))
        squares = ((waves * ball.steps) ** 2).sum(axis=1)
        new = np.flatnonzero(
            (inner < squares) & (squares <= outer) & (ball.holds(waves) | (not axes))
        )
        for wave in waves[new[np.argsort(squares[new], kind="stable")]]:
            yield tuple((axis, int(wave[axis])) for axis in axes)
        inner, outer = outer, 4 * outer


@lru_cache(maxsize=4)
def _least_diffusivity(point: Point) -> float:
    if not point.noise:
        return point.theta
    grid = regular_grid(point.dimension, (1024, 128, 32)[point.dimension - 1])
    least = max(float(np.linalg.eigvalsh(metric(point.noise_fields, grid)).min()), 0)
    return point.theta * least * (_SAMPLING_MARGIN if noise_varies(point) else 1)


@lru_cache(maxsize=4)
def _planar_stretching(point: Point) -> float:
    """A bound on the growth of the field's two components along which the SDE varies."""
    axes, series = list(point.cell.varying), flow_series(point.field)
    s, F = (series.waves * point.cell.fundamentals)[:, axes], series.amplitudes[:, axes]
    # The strain less half the divergence has no trace, and this is its largest eigenvalue.
    shear = np.hypot(
        np.abs(s[:, 0] * F[:, 0] - s[:, 1] * F[:, 1]), np.abs(s[:, 0] * F[:, 1] + s[:, 1] * F[:, 0])
    )
    return float(shear.sum() / 2)


def least_real_part(point: Point, harmonic: Harmonic, *, dynamo: bool) -> float:
    cell = point.cell
    waves = cell.bloch_shift + [dict(harmonic).get(axis, 0) for axis in cell.axes]
    k = (waves * cell.fundamentals)[cell.uniform]
    if not k.any():
        return -np.inf
    damping = _least_diffusivity(point) * float(k @ k)
    if not dynamo or len(cell.varying) < 2:
        return damping
    return -np.inf if noise_varies(point) else damping - _planar_stretching(point)


def lowest_omitted(point: Point) -> float:
    """The rate at which diffusion alone damps the harmonics beyond the cut-off, if it does."""
    if not (axes := split_axes(point)):
        return np.inf
    mean = metric(point.noise_fields).mean(axis=0)[np.ix_(axes, axes)]
    strength = np.linalg.eigvalsh(mean).min()
    k = Ball(point.cell, point.size).radius / point.cell.length
    return float(point.theta * strength * k**2) if strength > 1e-12 * np.abs(mean).max() else np.inf
