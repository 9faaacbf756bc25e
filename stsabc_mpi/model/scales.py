"""The typical sizes of a vector field, and the rate of an SDE."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import lru_cache

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.time.drive import Instant
from stsabc_mpi.model.vector_fields import VectorField, probes_of, regular_grid, sample

# Along an axis, by dimension. Odd counts, off the origin, alias none of the usual harmonics.
_SAMPLES = 1024, 64, 16
_RMS_SAMPLES = 1021, 61, 23
_STEP = 1e-5
# In units of ℓ. The gradient of a thinner layer says nothing of the lowest states' rates.
_THIN = 0.03


@dataclass(frozen=True)
class Scales:
    """The largest values over the torus, and the root mean square of the components."""

    dimension: int
    speed: float
    strain: float
    divergence: float
    rms: float

    def stretching(self, degree: int) -> float:
        """A bound on the rate at which the flow can amplify a form of this degree."""
        return self.divergence / 2 + (self.strain if 0 < degree < self.dimension else 0)

    def up_to(self, wave_number: float) -> "Scales":
        """As waves up to this one feel them. At a jump, the gradients have no other bound."""
        most = self.speed * wave_number
        return replace(self, strain=min(self.strain, most), divergence=min(self.divergence, most))


def gradient_of(field: VectorField, positions: Array) -> Array:
    """∂_j F^i as [j, i, position], to about five digits."""
    here = sample(field, positions)
    moved = (sample(field, positions + _STEP * e[:, None]) for e in np.eye(len(field.sides)))
    steps = _STEP * np.array(field.sides) / (2 * np.pi)
    return np.array([(there - here) / step for there, step in zip(moved, steps, strict=True)])


@lru_cache(maxsize=1024)
def scales_of(flow: VectorField) -> Scales:
    D = len(flow.sides)
    # Simple flows have their extremes on a regular grid. The probes catch what it misses.
    grid = np.array(np.broadcast_arrays(*regular_grid(D, _SAMPLES[D - 1]))).reshape(D, -1)
    both = grid, probes_of(flow)  # apart, since samples are summed far faster on a grid
    gradient = np.concatenate([gradient_of(flow, positions) for positions in both], axis=2)
    values = np.hstack([sample(flow, positions) for positions in both])
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    return Scales(
        D,
        float(np.sqrt((values**2).sum(axis=0).max())),
        float(np.sqrt((strain**2).sum(axis=(0, 1)).max() * max(D - 1, 1) / D)),
        float(np.abs(np.trace(gradient)).max()),
        float(np.sqrt((sample(flow, regular_grid(D, _RMS_SAMPLES[D - 1], 0.3)) ** 2).mean())),
    )


def flow_scales(point: Point) -> Scales:
    """Where the flow depends on time, they are about their means over the period."""
    return _flow_scales(point.sde)


def broad_scales(point: Point) -> Scales:
    """Without the gradients of thin layers and jumps."""
    scales, length = flow_scales(point), point.cell.length
    is_thin = scales.speed < _THIN * length * max(scales.strain, scales.divergence)
    return scales.up_to(1 / length) if is_thin else scales


@lru_cache(maxsize=16)
def _flow_scales(point: Point) -> Scales:
    if point.is_steady:
        return scales_of(point.field)
    timeline = point.timeline
    peaks = np.max([astuple(scales_of(s.field))[1:] for s in point.snapshots], axis=0)
    share = timeline.mean(timeline.rms) / (timeline.rms.max() or 1)
    return Scales(point.dimension, *(float(share * peak) for peak in peaks))


def noise_snapshots(point: Point) -> Sequence[Point]:
    """Steady points that show how weak and how strong the noise gets."""
    if point.is_steady or not point.drive.noise:
        return point.snapshots[:1]
    pieces = point.timeline.pieces
    chosen = pieces[:: len(pieces) // 8 + 1]
    even = (Instant(p.stage, float(share)) for p in chosen for share in p.nodes[2::4])
    return [*point.snapshots, *map(point.at, even)]


def diffusivity_of(point: Point) -> float:
    """Θ times the mean of the noise metric, over the torus, over directions and over time."""
    if not point.noise:
        return point.theta
    each = [sum(scales_of(e).rms ** 2 for e in s.noise_fields) for s in point.snapshots]
    return point.theta * (
        each[0] if point.is_steady else point.timeline.mean(point.timeline.at_nodes @ each)
    )


def rate_of(point: Point) -> float:
    """The unit of all tolerances: the rate of the flow or of diffusion, whichever is faster.

    It is 1 for the ABC flow with A = B = C = 1 and Rm >= 1.
    """
    return _rate_of(point.sde)


@lru_cache(maxsize=16)
def _rate_of(point: Point) -> float:
    length = point.cell.length
    rate = max(flow_scales(point).rms / length, diffusivity_of(point) / length**2)
    return float(f"{rate:.12g}")
