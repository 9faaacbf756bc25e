"""The stochastic evolution operator, H = d dbar + dbar d, with dbar = F^i ι_i + Θ dᵀ."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.bounds import lattice_bounds
from stsabc_mpi.forms.kernel.stencil import Stencil
from stsabc_mpi.forms.lattice import Lattice
from stsabc_mpi.forms.matrices import multiply, recur
from stsabc_mpi.model.settings import Point


class Supercharges:
    """d and dbar of one model, by the degree they act on. Each is built on first use.

    All methods are collective, and `destroy` must be called.
    """

    def __init__(self, lattice: Lattice, point: Point) -> None:
        self.lattice = lattice
        self.flow = point.field
        self.theta = point.theta
        self.d = lattice.d
        self._dbar: dict[int, PETSc.Mat] = {}

    def dbar(self, degree: int) -> PETSc.Mat:
        if degree not in self._dbar:
            dbar = self.lattice.contraction(self.flow, degree)
            codifferential = self.d(degree - 1).transpose(PETSc.Mat())
            dbar.axpy(self.theta, codifferential, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            codifferential.destroy()
            self._dbar[degree] = dbar
        return self._dbar[degree]

    def anticommutator(self, degree: int) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """The products whose sum is H on forms of this degree."""
        terms = []
        if degree > 0:
            terms.append((self.d(degree - 1), self.dbar(degree)))
        if degree < 3:
            terms.append((self.dbar(degree + 1), self.d(degree)))
        return terms

    def destroy(self) -> None:
        while self._dbar:
            self._dbar.popitem()[1].destroy()


class Seo:
    """H on one degree, or its transpose. All methods are collective; `destroy` must be called."""

    def __init__(self, charges: Supercharges, degree: int, *, transposed: bool = False) -> None:
        lattice = charges.lattice
        self.charges = charges
        self.degree = degree
        self.transposed = transposed
        self.comm = lattice.comm
        self.sizes = lattice.sizes(degree)
        self.bounds = lattice_bounds(charges.flow, charges.theta, lattice.N, degree)
        self._matrix: PETSc.Mat | None = None

    def matrix(self) -> PETSc.Mat:
        if self._matrix is None:
            terms = self.charges.anticommutator(self.degree)
            total, *others = [left.matMult(right) for left, right in terms]
            for product in others:
                total.axpy(1.0, product, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
                product.destroy()
            # The copy sheds the work space and the factors that a product holds on to.
            self._matrix = total.transpose(PETSc.Mat()) if self.transposed else total.copy()
            total.destroy()
        return self._matrix

    def apply(self, columns: Columns) -> Columns:
        result = np.zeros(columns.shape, order="F")
        for term in self.charges.anticommutator(self.degree):
            image = columns
            for factor in term if self.transposed else reversed(term):
                image = multiply(factor, image, transposed=self.transposed)
            result += image
        return result

    def recur(self, start: Array, steps: Array) -> Array:
        if self._stencil is None:
            return recur(self.matrix(), start, steps)
        return self._stencil.recur(start, steps)

    @cached_property
    def _stencil(self) -> Stencil | None:
        charges = self.charges
        return charges.lattice.stencil(
            charges.flow, charges.theta, self.degree, transposed=self.transposed
        )

    def partner(self) -> "Seo":
        """The operator whose eigenvectors `to_partner` yields."""
        step = -1 if self.transposed else 1
        return Seo(self.charges, self.degree + step, transposed=self.transposed)

    def to_partner(self, columns: Columns) -> Columns:
        """d takes right eigenvectors one degree up, and dᵀ takes left ones one down."""
        source = self.degree - 1 if self.transposed else self.degree
        if not 0 <= source < 3:
            return np.zeros((0, columns.shape[1]))
        return multiply(self.charges.d(source), columns, transposed=self.transposed)

    def destroy(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
            self._matrix = None
