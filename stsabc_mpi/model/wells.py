"""The gradient part of a flow: how deep its wells are, against the noise."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import diffusivity_of, scales_of
from stsabc_mpi.model.vector_fields import DEGENERATE, features_of, metric, sample

# The range of U/Θ from which wells are deep. Condition numbers can reach exp of half that range.
DEEP = 16
# The least and the most samples along an axis, by the number of axes that vary.
_SAMPLES = (256, 8192), (64, 256), (32, 48)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The SDE on a regular grid over the axes that vary, with the components along those axes."""

    flow: Array  # [axis, *grid]
    diffusion: Array  # Θ g, as [axis, axis, *grid]
    waves: Array  # the whole numbers of its FFT, as [axis, *grid]
    vectors: Array  # their wave vectors

    def gradient(self, amplitudes: Array) -> Array:
        grid = range(1, self.flow.ndim)
        return np.asarray(
            np.fft.ifftn(1j * self.vectors * amplitudes, axes=grid, norm="forward").real
        )

    def amplitudes(self, field: Array) -> Array:
        return np.fft.fftn(field, axes=range(1, field.ndim), norm="forward")

    def potential(self) -> Array:
        """The amplitudes of U/Θ, whose negative gradient is the nearest to F / (Θ g)."""
        matrices = np.moveaxis(self.diffusion, (0, 1), (-2, -1))
        force = np.linalg.solve(matrices, np.moveaxis(self.flow, 0, -1)[..., None])[..., 0]
        divergence = (1j * self.vectors * self.amplitudes(np.moveaxis(force, -1, 0))).sum(axis=0)
        squares = (self.vectors**2).sum(axis=0)
        return np.asarray(divergence / np.where(squares, squares, 1))


def depth_of(amplitudes: Array) -> float:
    return float(np.ptp(np.fft.ifftn(amplitudes, norm="forward").real))


def landscape_of(point: Point) -> Landscape | None:
    """None if nothing varies, or if the noise is degenerate along the axes that do."""
    return _landscape_of(point.sde)


@lru_cache(maxsize=1)
def _landscape_of(point: Point) -> Landscape | None:
    axes = list(point.cell.varying)
    if not axes:
        return None
    least, most = _SAMPLES[len(axes) - 1]
    width = math.sqrt(diffusivity_of(point) / (scales_of(point.field).strain or 1))
    needed = max(2 * max(point.sides[i] for i in axes) / width, features_of(point.field).samples)
    count = int(np.clip(16 * math.ceil(needed / 16), least, most))
    numbers = np.indices((count,) * len(axes))
    angles = [np.ones(numbers.shape[1:])] * point.dimension
    for axis, along in zip(axes, numbers, strict=True):
        angles[axis] = 2 * np.pi / count * along
    g = metric(point.noise_fields, angles)[..., axes, :][..., axes]
    strengths = np.linalg.eigvalsh(g if point.noise else g[(0,) * len(axes)])
    if not strengths.min() > DEGENERATE * strengths.max():
        return None
    waves = (numbers + count // 2) % count - count // 2
    return Landscape(
        sample(point.field, angles)[axes],
        point.theta * np.moveaxis(g, (-2, -1), (0, 1)),
        waves,
        (waves.T * point.cell.fundamentals[axes]).T,
    )


def has_deep_wells(point: Point) -> bool:
    """Of a steady flow. Wells that move or flash have no one weight."""
    return point.is_steady and _has_deep_wells(point.sde)


@lru_cache(maxsize=16)
def _has_deep_wells(point: Point) -> bool:
    scales = scales_of(point.field)
    if not point.noise and scales.divergence <= 1e-4 * scales.strain:
        return False
    landscape = landscape_of(point)
    return landscape is not None and depth_of(landscape.potential()) >= DEEP
