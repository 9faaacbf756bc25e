"""Rough extents of the spectrum. They set a solver's speed, and never its answer."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stsabc_mpi.model.flows import GENERIC, Flow, metric, regular_grid, sample
from stsabc_mpi.model.settings import Point

_SAMPLES = 16
_STEP = 1e-5


@dataclass(frozen=True)
class Bounds:
    right: float  # the largest real part
    height: float  # the largest imaginary part
    diffusive: float  # the part of `right` that is due to diffusion
    spread: float  # the range of real parts that the lowest few eigenvalues cover

    @property
    def norm(self) -> float:
        return self.right + self.height


@dataclass(frozen=True)
class Scales:
    """The largest values over the torus."""

    speed: float
    strain: float
    divergence: float

    def stretching(self, degree: int) -> float:
        return self.divergence / 2 + (self.strain if degree in (1, 2) else 0)


@lru_cache(maxsize=80)
def scales_of(flow: Flow) -> Scales:
    # A regular grid meets the usual extremes, and generic points see what it aliases.
    grid = np.array(np.broadcast_arrays(*regular_grid(_SAMPLES))).reshape(3, -1)
    positions = np.hstack([grid, GENERIC])
    F = sample(flow, positions)
    gradient = (
        np.array([sample(flow, positions + _STEP * e[:, None]) - F for e in np.eye(3)]) / _STEP
    )
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    return Scales(
        float(np.sqrt((F**2).sum(axis=0).max())),
        float(np.sqrt((strain**2).sum(axis=(0, 1)).max() * 2 / 3)),
        float(np.abs(np.trace(gradient)).max()),
    )


def lattice_bounds(flow: Flow, theta: float, N: int, degree: int) -> Bounds:
    a, scales = 2 * np.pi / N, scales_of(flow)
    diffusive = 12 * theta / a**2
    # No difference across a cell can be steeper than this, whatever the flow does within.
    stretching = min(scales.stretching(degree), 4 * scales.speed / a)
    return Bounds(
        right=diffusive + stretching,
        # With a constant F, this is the height of the ellipse that just holds the spectrum.
        height=float(np.sqrt(3)) * scales.speed / a,
        diffusive=diffusive,
        spread=2 * theta + stretching / 10,
    )


def fourier_bounds(point: Point, K: int, degree: int) -> Bounds:
    scales, theta = scales_of(point.field), point.theta
    strengths = np.linalg.eigvalsh(metric(point.noise_fields, GENERIC))
    strong, usual = float(strengths.max()), float(strengths.mean())
    drift = theta * sum(s.speed * s.strain for s in map(scales_of, point.noise_fields))
    # The spectrum fills a parabola and is tallest at its right end, which is the ellipse's middle.
    return Bounds(
        right=2 * theta * strong * K**2 + scales.stretching(degree),
        height=(scales.speed + drift) * K,
        diffusive=2 * theta * usual * K**2,
        spread=2 * theta * usual + scales.stretching(degree) / 10,
    )
