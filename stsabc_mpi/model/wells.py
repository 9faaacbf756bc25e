"""The gradient part of a flow: how deep its wells are, against the noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.domain import samples_per_axis
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import DEGENERATE, features_of, metric, sample

# Wells are deep if U/Θ has this range or more. Condition numbers can reach exp of half of it.
DEEP = 16
# These are the least and the most samples along an axis, by the number of axes that vary.
_LEAST_SAMPLES, _MOST_SAMPLES = (256, 64, 32), (8192, 256, 48)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The SDE on a regular grid over the axes that vary, with the components along those axes."""

    flow: Array  # [axis, *grid]
    diffusion: Array  # Θ g, as [axis, axis, *grid]. The grid has one point unless g may vary
    waves: Array  # the integer wave numbers of the grid's FFT, as [axis, *grid]
    vectors: Array  # their wave vectors

    def gradient(self, amplitudes: Array) -> Array:
        """Return the gradient of the function with these Fourier amplitudes, as [axis, *grid]."""
        grid = range(1, self.flow.ndim)
        return np.fft.ifftn(1j * self.vectors * amplitudes, axes=grid, norm="forward").real

    def amplitudes(self, field: Array) -> Array:
        """Return the Fourier amplitudes of each component of a field [axis, *grid]."""
        return np.fft.fftn(field, axes=range(1, field.ndim), norm="forward")

    @cached_property
    def potential(self) -> Array:
        """The amplitudes of U/Θ, whose negative gradient is the nearest to F / (Θ g)."""
        matrices = np.moveaxis(self.diffusion, (0, 1), (-2, -1))
        force = np.einsum("...ij,j...->i...", np.linalg.inv(matrices), self.flow)
        divergence = (1j * self.vectors * self.amplitudes(force)).sum(axis=0)
        squares = (self.vectors**2).sum(axis=0)
        return np.asarray(divergence / np.where(squares, squares, 1))


def depth_of(amplitudes: Array) -> float:
    """Return the range of the function that has these Fourier amplitudes."""
    return float(np.ptp(np.fft.ifftn(amplitudes, norm="forward").real))


@kept
def landscape_of(sde: Sde) -> Landscape | None:
    """Return the flow and the diffusion of a steady SDE, sampled on a grid that shows its wells.

    Return None if nothing varies, or if the noise is degenerate along the axes that do.
    """
    axes = list(sde.domain.varying)
    if not axes:
        return None
    least, most = (samples_per_axis(n, len(axes)) for n in (_LEAST_SAMPLES, _MOST_SAMPLES))
    width = math.sqrt(sde.diffusivity / (scales_of(sde.field).strain or 1))
    needed = max(2 * max(sde.box.sides[i] for i in axes) / width, features_of(sde.field).samples)
    count = int(np.clip(16 * math.ceil(needed / 16), least, most))
    count = count if sde.box.is_torus else min(count, max(most // 2, 24))
    if len(axes) > len(_MOST_SAMPLES) and not sde.box.is_torus:  # the mirror images count too
        count = max(most // 2, 3)
    numbers = np.indices((count,) * len(axes))
    # Along an axis that does not vary, any place will do.
    positions = [axis.at(np.full(numbers.shape[1:], 1 / (2 * np.pi))) for axis in sde.box.axes]
    for axis, along in zip(axes, numbers, strict=True):
        positions[axis] = sde.box.axes[axis].samples(count)[along]
    g = np.eye(len(axes))[(None,) * len(axes)]
    if sde.equation.noise:
        g = metric(sde.noise_fields, positions)[..., axes, :][..., axes]
        strengths = np.linalg.eigvalsh(g)
        if not strengths.min() > DEGENERATE * strengths.max():
            return None
    flow, diffusion = (
        sample(sde.field, positions)[axes],
        sde.theta * np.moveaxis(g, (-2, -1), (0, 1)),
    )
    fundamentals = sde.domain.fundamentals[axes]
    for n in (n for n, axis in enumerate(axes) if not sde.box.axes[axis].is_periodic):
        # An axis with ends is joined to its mirror image, which makes a circle of twice its length.
        signs = np.where(np.arange(len(axes)) == n, -1, 1).reshape(-1, *[1] * len(axes))
        flow = np.concatenate([flow, signs * np.flip(flow, n + 1)], n + 1)
        diffusion = np.broadcast_to(
            diffusion,
            (
                len(axes),
                len(axes),
                *(flow.shape[1 + m] // (1 + (m == n)) for m in range(len(axes))),
            ),
        )
        diffusion = np.concatenate(
            [diffusion, signs[:, None] * signs * np.flip(diffusion, n + 2)], n + 2
        )
        fundamentals[n] /= 2
    counts = np.reshape(flow.shape[1:], (-1, *[1] * len(axes)))
    waves = (np.indices(flow.shape[1:]) + counts // 2) % counts - counts // 2
    return Landscape(flow, diffusion, waves, (waves.T * fundamentals).T)


@kept
def has_deep_wells(sde: Sde) -> bool:
    """Return True if the SDE is steady, and its potential U/Θ has a range of `DEEP` or more.

    Wells that change with time do not count, because no single weight exp(W) suits them.
    """
    if not sde.is_steady:
        return False
    scales = scales_of(sde.field)
    if sde.box.is_torus and not sde.equation.noise and scales.divergence <= 1e-4 * scales.strain:
        return False
    landscape = landscape_of(sde)
    return landscape is not None and depth_of(landscape.potential) >= DEEP
