"""The typical speed, strain and divergence of a vector field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.domain import Box, samples_per_axis
from stsabc_mpi.model.vector_fields import VectorField, probes_of, sample

# These are the samples along an axis, by dimension, for the largest values and for the root mean
# square. The latter are odd counts off the origin, which alias none of the usual harmonics.
_SAMPLES = 1024, 64, 16
_RMS_SAMPLES = 1021, 61, 23
# Gradients are differences over this fraction of a side.
_STEP = 1e-5 / (2 * np.pi)
# The gradient in a layer that is thinner than this, in units of `Domain.length`, says nothing
# about the rates of the lowest states.
_THIN = 0.03


@dataclass(frozen=True)
class Scales:
    """A field's largest speed, strain rate and divergence, and the rms of its components."""

    dimension: int
    speed: float
    strain: float
    divergence: float
    rms: float

    def stretching(self, degree: int) -> float:
        """Return a bound on the rate at which the flow can amplify a form of this degree."""
        D = self.dimension
        # With more than three axes, a form is stretched along several of them at once.
        strain = self.strain * (D / (2 * (D - 1) ** 0.5) if D > 3 else 1)
        return self.divergence / 2 + (strain if 0 < degree < D else 0)

    def up_to(self, wave_number: float) -> "Scales":
        """Return the scales with the strain and divergence capped at speed × `wave_number`.

        Waves up to that wave number feel no more, even where the flow jumps.
        """
        most = self.speed * wave_number
        return replace(self, strain=min(self.strain, most), divergence=min(self.divergence, most))

    def without_thin_layers(self, length: float) -> "Scales":
        """Return the scales, capped by `up_to(1 / length)` if the gradients lie in thin layers."""
        is_thin = self.speed < _THIN * length * max(self.strain, self.divergence)
        return self.up_to(1 / length) if is_thin else self


def gradient_of(field: VectorField, positions: Array) -> Array:
    """Return ∂_j F^i, indexed [j, i, position], to about five digits."""
    here, box = sample(field, positions), field.box
    moved = (sample(field, positions + box.step(j, _STEP)) for j in box.indices)
    return np.array([(F - here) / (_STEP * side) for F, side in zip(moved, box.sides, strict=True)])


@kept
def scales_of(flow: VectorField) -> Scales:
    """Return the field's largest speed, strain and divergence, and its rms, all from samples."""
    box, D = flow.box, flow.box.dimension
    # Simple flows have their extremes on a regular grid. The probes catch what it misses.
    grid = np.array(np.broadcast_arrays(*box.regular_grid(samples_per_axis(_SAMPLES, D))))
    both = grid.reshape(D, -1), probes_of(flow)  # apart, as samples are summed faster on a grid
    gradient = np.concatenate([gradient_of(flow, positions) for positions in both], axis=2)
    values = np.hstack([sample(flow, positions) for positions in both])
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    for_rms = sample(flow, box.regular_grid(samples_per_axis(_RMS_SAMPLES, D), 0.3))
    return Scales(
        dimension=D,
        speed=float(np.sqrt((values**2).sum(axis=0).max())),
        strain=float(np.sqrt((strain**2).sum(axis=(0, 1)).max() * max(D - 1, 1) / D)),
        divergence=float(np.abs(np.trace(gradient)).max()),
        rms=float(np.sqrt((for_rms**2).mean())),
    )


class AxisRates(NamedTuple):
    """Rates for each axis, of shape (axes,), which do not depend on the axes' units.

    They are in terms of the length ℓ of the axis over 2π.
    """

    flow: Array  # the rms of F over ℓ
    fastest: Array  # the largest |F| over ℓ
    diffusion: Array  # the mean of Θ g over ℓ²


def axis_rates_of(
    flow: VectorField, noise: Sequence[VectorField], theta: float, box: Box
) -> AxisRates:
    """Return the rates of a steady flow and its noise within this box."""
    grid = box.regular_grid(samples_per_axis(_RMS_SAMPLES, box.dimension), 0.3)
    units = np.array(box.sides) / (2 * np.pi)
    squares = sample(flow, grid).reshape(box.dimension, -1) ** 2
    strengths = [sum(np.mean(e.component(i, *grid) ** 2) for e in noise) for i in box.indices]
    rms, largest = np.sqrt([squares.mean(axis=1), squares.max(axis=1)]) / units
    return AxisRates(rms, largest, theta * np.array(strengths) / units**2)
