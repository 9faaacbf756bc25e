"""Stores the top degree's zero mode as a probability density of mass 1, with its current."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.exterior import chi
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.model.wells import has_deep_wells
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.realspace.line import lines_of
from stsabc_mpi.realspace.line_transport import line_density
from stsabc_mpi.results.fields import Plane
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.tasks.eigenforms.result import CURRENT, DENSITY, Mode, Stationary

Put = Callable[[Mode | Stationary, Plane, Array], None]
# In deep wells, the slowest decay must be this many solver tolerances to fix each well's mass.
_LEAST_GAP = 1000


class DensityStore:
    """Stores the stationary density of a record's point, if its zero mode is among the modes."""

    def __init__(self, comm: MPI.Intracomm, record: Record, put: Put) -> None:
        self._comm, self._record, self._put = comm, record, put
        self._sde = record.point.sde
        self._volume = math.prod(axis.measure for axis in self._sde.box.axes)
        rows = record.spectra.get(self._sde.dimension, [])
        # This is the zero mode's index in the list of the top degree, if it is listed.
        self.index = next((n for n, row in enumerate(rows) if row.sector == SUSY), None)
        self._is_eigenvector = False  # whether a density has been stored from the solver's ket

    def is_zero_mode(self, degree: int, index: int | None) -> bool:
        return degree == self._sde.dimension and index is not None and index == self.index

    def store(self, mode: Mode, forms: BlockForms, ket: Array) -> None:
        """Store the density and its current, if the mode with this ket is the zero mode.

        Collective.
        """
        if mode.is_bra or not self.is_zero_mode(mode.degree, mode.index):
            return
        D, sde = mode.degree, self._sde
        mean = inner(self._comm, forms.representatives(D), ket[:, None]).sum()
        density = (ket / (mean * (forms.uniform_mass() or self._volume))).real[:, None]
        frozen = sde if sde.is_steady else sde.at(sde.drive.instant(mode.fraction or 0))
        with CollectiveCleanup() as stack:
            flux = multiply(stack.owning(forms.dbar(frozen, D)), density)
        # H = d dbar on densities, so dbar of the density is the flux whose divergence d takes.
        to_vector = sde.domain.length * chi(D, D - 1)[:, 0]
        parts = (DENSITY, D, density, np.eye(1)), (CURRENT, D - 1, flux, to_vector)
        for name, degree, form, matrix in parts:
            norm = math.sqrt(squared_norm(self._comm, form)) or 1
            field = Stationary(name, forms.shape, mode.fraction)
            for z, plane in forms.stored_planes(degree, form[:, 0] / norm + 0j):
                on_root(self._comm, partial(self._put_plane, field, z, norm * matrix, plane))
        self._is_eigenvector = True

    def store_samples(self, ket: Array, current: Array) -> None:
        """Store the samples of a zero mode whose mean is 1, and of its current. Only on rank 0.

        Both have the shape (component, x, y). On one axis, quadrature replaces them.
        """
        if lines := lines_of(self._sde):
            density, drift = line_density(lines[0], self._sde.box.axes[0], ket.shape[1])
            ket, current = density[None], np.full(ket.shape, drift)
        self._is_eigenvector = not lines
        for name, samples in (DENSITY, ket), (CURRENT, current):
            plane = samples.real.transpose(0, *range(samples.ndim - 1, 0, -1)) / self._volume
            self._put(Stationary(name, ket.shape[1:]), 0, plane)

    def warnings(self) -> list[str]:
        """Return a warning if rounding may decide how much mass each well holds. Collective."""
        record, sde = self._record, self._sde
        if not self._comm.bcast(self._is_eigenvector and has_deep_wells(sde)):
            return []
        rates = [row.re for row in record.spectra[sde.dimension] if row.sector != SUSY]
        if rates and min(rates) > _LEAST_GAP * record.solver_tolerance:
            return []
        remedy = "A larger theta would help" if rates else "Raise solver.count to find out"
        return [
            "the stationary density may give the wrong mass to each of several deep wells, since "
            f"hopping between them can be slower than the solver resolves. {remedy}"
        ]

    def _put_plane(self, field: Stationary, z: Plane, matrix: Array, plane: Array) -> None:
        self._put(field, z, np.tensordot(matrix, plane.real, 1))
