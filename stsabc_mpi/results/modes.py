"""Sampled modes, and the arrays in which the Python API returns them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.exterior import vector_components
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.terms import COORDINATES
from stsabc_mpi.results.spectrum import Eigenvalue


@dataclass(frozen=True)
class Mode:
    degree: int
    index: int
    row: Eigenvalue
    grid_scale_weight: float
    shape: tuple[int, ...]  # the samples along x, y and z
    is_bra: bool = False
    phase: float | None = None  # the share of the period, if it is one of a series


class ModeSink(Protocol):
    def put(self, mode: Mode, z: int, plane: Array) -> None:
        """`plane` is as `BlockForms.sample_slices` gives it. The planes of a mode come in order."""


# Given the point with its size, and the phases of a series.
OpenSink = Callable[[Point, Sequence[float]], AbstractContextManager[ModeSink]]


def positions(side: float, samples: int, *, half: bool) -> Array:
    return np.asarray(side / samples * (np.arange(samples) + half / 2))


def form_components(axes: str, degree: int) -> Iterator[tuple[str, int, str]]:
    """For each component: its suffix, its sign, and the axes without its differentials."""
    for differentials in combinations(axes, degree):
        others = "".join(axis for axis in axes if axis not in differentials)
        if not (differentials and others):
            yield "", 1, others
        elif degree == 1:
            yield f"_{differentials[0]}", 1, others
        else:  # the vector (ψ_yz, ψ_zx, ψ_xy), which is the magnetic field
            yield f"_{others}", -1 if others == "y" else 1, others


def component_grids(point: Point, degree: int, shape: Sequence[int]) -> list[tuple[Array, ...]]:
    """The coordinates of each component, in the users' order."""
    axes, is_staggered = COORDINATES[: point.dimension], basis_of(point).staggered
    return [
        np.ix_(
            *(
                positions(side, n, half=is_staggered and axis in half)
                for axis, side, n in zip(axes, point.sides, shape, strict=True)
            )
        )
        for *_, half in sorted(form_components(axes, degree))
    ]


def in_users_order(plane: Array, dimension: int, degree: int) -> Array:
    """From a plane of `BlockForms.sample_slices` to [component, x, y]."""
    components = np.tensordot(vector_components(dimension, degree).T, plane, 1)
    return components.transpose(0, *range(plane.ndim - 1, 0, -1))


class ModeArrays:
    """A `ModeSink`. Its arrays are indexed by [mode, component, x, y, z], for each degree.

    Those of a series have the phase as their first index.
    """

    def __init__(self, counts: dict[int, int]) -> None:
        self.kets: dict[int, Array] = {}
        self.bras: dict[int, Array] = {}
        self.kets_in_time: dict[int, Array] = {}
        self.bras_in_time: dict[int, Array] = {}
        self.coordinates: dict[int, list[tuple[Array, ...]]] = {}
        self._counts = counts

    def opened(self, point: Point, phases: Sequence[float]) -> AbstractContextManager["ModeArrays"]:
        self._point, self._phases = point, list(phases)
        return nullcontext(self)

    def put(self, mode: Mode, z: int, plane: Array) -> None:
        arrays, k = self.bras if mode.is_bra else self.kets, mode.degree
        shape, index = (self._counts[k], len(plane), *mode.shape), [mode.index]
        if mode.phase is not None:
            arrays = self.bras_in_time if mode.is_bra else self.kets_in_time
            shape, index = (len(self._phases), *shape), [self._phases.index(mode.phase), mode.index]
        if k not in arrays:
            arrays[k] = np.zeros(shape, dtype=complex)
            self.coordinates[k] = component_grids(self._point, k, mode.shape)
        values = in_users_order(plane, len(mode.shape), k)
        arrays[k][tuple(index)][(..., z) if len(mode.shape) == 3 else ...] = values
