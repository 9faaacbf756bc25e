"""The SEO on functions or on densities, under the weight that a basis has for deep wells."""

import numpy as np
from petsc4py import PETSc

from stsabc_mpi.arrays import Columns
from stsabc_mpi.forms.block_forms import WeightedForms
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo, Supercharges


class WeightedSeo(Seo):
    """exp(W) H exp(-W). Its vectors are not forms of the user's equation, and d does not act."""

    def __init__(self, charges: Supercharges, degree: int) -> None:
        super().__init__(charges, degree)
        assert isinstance(self.forms, WeightedForms)
        self._weighted = self.forms
        self.bounds = self._weighted.weighted_bounds(charges.point, degree)
        self.kernel = None

    def matrix(self) -> PETSc.Mat:
        if self._matrix is None:
            self._matrix = self._weighted.weighted_matrix(self.charges.point, self.degree)
        return self._matrix

    def apply(self, columns: Columns) -> Columns:
        return multiply(self.matrix(), columns)

    def to_partner(self, columns: Columns) -> Columns:
        return np.zeros((0, columns.shape[1]))

    def error_indicator(self, columns: Columns) -> Columns:
        return self._weighted.weighted_indicator(self.charges.point, self.degree, columns)
