"""The weighted H on densities and on functions, by Galerkin's method on the continuous spaces.

With a = ∇W, its weak form on densities is ⟨(∇ + a) φ, G (∇ - a) ψ - f ψ⟩. That on functions is the
adjoint of the same for the reversed flow.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.spectral.accuracy.demands import complexes_of
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex
from stsabc_mpi.forms.spectral.bounds import weighted_bounds
from stsabc_mpi.forms.spectral.forms import SpectralForms
from stsabc_mpi.forms.spectral.tensor.assembly import assembled
from stsabc_mpi.forms.spectral.tensor.quadrature import QuadratureOperator
from stsabc_mpi.forms.spectral.terms import Coupling, Terms, add, factors
from stsabc_mpi.forms.spectral.weight import flux_coefficients, is_gradient, slopes_of_weight
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde


class WeightedSpectralForms(SpectralForms):
    """The `WeightedForms` of one scalar degree. Their unknowns are those of a density."""

    applies_weight = True

    def __init__(self, comm: MPI.Intracomm, point: Point, block: Block, degree: int) -> None:
        self._is_reversed = degree == 0
        super().__init__(comm, point, block)

    def weighted_matrix(self, sde: Sde, degree: int) -> PETSc.Mat:
        return assembled(self._terms, self.layout(degree), self.layout(degree))

    def weighted_bounds(self, sde: Sde, degree: int) -> Bounds:
        return self.comm.bcast(weighted_bounds(sde, self.axes, is_real=is_gradient(sde)))

    def weighted_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        return self.error_indicator(sde, degree, columns)

    def representatives(self, degree: int) -> Columns:
        return np.zeros((self.sizes(degree)[0], 0))

    def _chains(self, sde: Sde, degree: int) -> list[list[tuple[QuadratureOperator, bool]]]:
        return [[(QuadratureOperator([self._terms], self.layout(0), self.layout(0)), False)]]

    def _complexes(self) -> tuple[AxisComplex, ...]:
        point, harmonic = self.point, self.block.harmonic
        return self._agreed(
            complexes_of(point.sde, point.size, harmonic, reverse=self._is_reversed)
        )

    def _spaces(self, degree: int) -> list[tuple[int, ...]]:
        return [(1,) * self._dimension]

    def _terms(self, x: Sequence[Array]) -> Terms:
        sde, axes = self.point.sde, self._domain.indices
        sde = sde.time_reversed() if self._is_reversed else sde
        slopes = slopes_of_weight(sde)
        if not self.comm.bcast(
            is_gradient(sde)
        ):  # other processors may round a minimiser otherwise
            slopes = self.comm.bcast(slopes)
        assert slopes
        a, (drift, G) = slopes(x), flux_coefficients(sde, x)
        spread = np.einsum("ij...,j...->i...", G, a)
        parts: list[tuple[int | None, int | None, Array]]
        parts = [(None, None, -(a * (spread + drift)).sum(axis=0))]
        parts += [(i, None, -spread[i] - drift[i]) for i in axes]
        parts += [(None, j, spread[j]) for j in axes]
        parts += [(i, j, G[i, j]) for i in axes for j in axes]
        terms: Terms = {}
        for left, right, coefficient in parts:
            sides = factors(self._spaces(0)[0], left), factors(self._spaces(0)[0], right)
            if coefficient.any():
                add(terms, Coupling(0, 0, *sides[:: -1 if self._is_reversed else 1]), coefficient)
        return terms
