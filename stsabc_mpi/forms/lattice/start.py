"""An initial state on the lattice. Needs no MPI."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import vector_components
from stsabc_mpi.forms.lattice.aliasing import aliased_amplitude
from stsabc_mpi.forms.lattice.cells import components
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.vector_fields import VectorField

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def cell_means(field: VectorField, cells: Array, N: int, degree: int) -> Array:
    """Each is over a step along its differentials, so that d of the means is the mean of d."""
    D, means = len(cells), np.zeros(cells.shape[1])
    for parity, row in zip(components(D, degree), vector_components(D, degree), strict=True):
        (given,), along = np.flatnonzero(row), np.flatnonzero(np.equal(parity, 0))
        own = np.flatnonzero(np.equal(cells.T & 1, parity).all(axis=1))
        for nodes in map(list, product(range(len(_NODES)), repeat=degree)):
            positions = cells[:, own].astype(float)
            positions[along] += _NODES[nodes, None]
            weight = row[given] * np.prod(_WEIGHTS[nodes] / 2)
            means[own] += weight * field.component(given, *(np.pi / N * positions))
    return means


class LatticeStart:
    """A `Start`."""

    rms: float | None = None
    aliasing = 0.0
    is_exact = False

    def __init__(self, point: Point, field: VectorField) -> None:
        self._point, self._field = point, field
        self.blocks = [WHOLE_SPACE]

    def lost(self, size: int, times: Array) -> Array:
        """What is too fine is taken for longer waves, so it is not damped."""
        return np.full(len(times), aliased_amplitude(self._field, size))

    def unknowns(self, size: int) -> float:
        return float(size**self._point.dimension)

    def sizes(self, times: Sequence[float], tolerance: float) -> list[int]:
        return [self._point.size]
