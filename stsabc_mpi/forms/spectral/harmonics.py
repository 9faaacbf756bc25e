"""The harmonics along the circles on which the SDE does not depend. Needs no MPI.

Each is a problem of its own, and diffusion damps the one of wave vector k at the rate k·G k.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from stsabc_mpi.forms.bounds import PATIENCE, Floor
from stsabc_mpi.forms.spectral.accuracy.demands import highest_harmonic
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.domain import samples_per_axis
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import DEGENERATE, metric

# The least strength of the noise is known only from samples, and a state may lie on its bound.
_MARGIN = 0.8


def split_axes(sde: Sde) -> list[int]:
    """Return the axes along which each wave number is a block. A Bloch vector leaves none."""
    return sde.domain.uniform if sde.bloch_vector is None else []


def _wave_number(sde: Sde, harmonic: Harmonic) -> float:
    return math.hypot(*(number * sde.domain.fundamentals[axis] for axis, number in harmonic))


def harmonics_within(point: Point) -> Iterator[Harmonic]:
    """Yield the grid's wave numbers along the split axes by rising |k|, or else only ().

    Each stands for both signs of every one of its numbers.
    """
    axes = split_axes(point.sde)
    numbers = product(range(highest_harmonic(point.size) + 1), repeat=len(axes))
    harmonics = (tuple(zip(axes, each, strict=True)) for each in numbers)
    yield from sorted(harmonics, key=lambda harmonic: _wave_number(point.sde, harmonic))


@kept
def _diffusivities(sde: Sde) -> tuple[float, float]:
    """Return a proven and a likely D such that a harmonic k decays at D k² or faster.

    The likely one is larger only if the noise is degenerate, and leaves the damping to the shear.
    """
    axes, D = sde.domain.uniform, sde.dimension
    grid = sde.box.regular_grid(samples_per_axis((512, 48, 12), D))
    g = np.reshape([metric(s.noise_fields, grid) for s in sde.frozen_for_noise()], (-1, D, D))
    sizes = np.sqrt(np.diagonal(g, axis1=1, axis2=2).max(axis=0))
    least = 0.0
    if sizes[axes].all():  # the Schur complement lets the wave vector be any along the other axes
        units = np.outer(*[np.where(sizes, sizes, 1)] * 2)
        inverse = np.linalg.inv(g / units + 1e-14 * np.eye(D)) / units
        least = sde.theta * _MARGIN / np.linalg.eigvalsh(inverse[:, axes][:, :, axes]).max()
    usual = sde.axis_rates.diffusion.max() / sde.domain.fundamentals[axes].max() ** 2
    return least, least if least > DEGENERATE * usual else usual / PATIENCE**2


def harmonic_floor(sde: Sde, harmonic: Harmonic, *, dynamo: bool) -> Floor:
    """Return lower bounds on Re E in this harmonic. With `dynamo` they allow for stretching."""
    if not (k := _wave_number(sde, harmonic)):
        return Floor(k, -np.inf, -np.inf)
    growth = sde.scales.stretching(1) if dynamo and len(sde.domain.varying) > 1 else 0
    return Floor(k, *(diffusivity * k**2 - growth for diffusivity in _diffusivities(sde)))


def lowest_omitted(point: Point) -> float:
    """Return the rate at which diffusion damps the harmonics beyond the grid, or else inf."""
    if not (axes := split_axes(point.sde)):
        return np.inf
    k = (highest_harmonic(point.size) + 1) * point.domain.fundamentals[axes].min()
    return float(_diffusivities(point.sde)[1] * k**2)
