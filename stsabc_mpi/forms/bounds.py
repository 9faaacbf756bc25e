"""Rough extents of the spectrum. They set a solver's speed, and never its answer."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stsabc_mpi.forms.cells import AXES
from stsabc_mpi.model.flows import Flow

_SAMPLES = 16


@dataclass(frozen=True)
class Bounds:
    right: float  # the largest real part
    height: float  # the largest imaginary part
    diffusive: float  # the part of `right` that is due to diffusion
    spread: float  # the range of real parts that the lowest few eigenvalues cover

    @property
    def norm(self) -> float:
        return self.right + self.height


@lru_cache(maxsize=4)
def _flow_scales(flow: Flow) -> tuple[float, float, float]:
    """The largest speed, rate of strain and divergence."""
    step = 2 * np.pi / _SAMPLES
    grid = np.ix_(*[step * np.arange(_SAMPLES)] * 3)
    F = np.array([np.broadcast_to(flow.component(i, *grid), (_SAMPLES,) * 3) for i in AXES])
    gradient = np.array([np.roll(F, -1, 1 + j) - np.roll(F, 1, 1 + j) for j in AXES]) / (2 * step)
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    return (
        float(np.sqrt((F**2).sum(axis=0).max())),
        float(np.sqrt((strain**2).sum(axis=(0, 1)).max() * 2 / 3)),
        float(np.abs(np.trace(gradient)).max()),
    )


def lattice_bounds(flow: Flow, theta: float, N: int, degree: int) -> Bounds:
    a = 2 * np.pi / N
    speed, strain, divergence = _flow_scales(flow)
    stretching = divergence / 2 + (strain if degree in (1, 2) else 0)
    diffusive = 12 * theta / a**2
    return Bounds(
        right=diffusive + stretching,
        diffusive=diffusive,
        # With a constant F, this is the height of the ellipse that just holds the spectrum.
        height=float(np.sqrt(3)) * speed / a,
        spread=2 * theta + stretching / 10,
    )
