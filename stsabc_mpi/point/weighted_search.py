"""The search of functions or of densities in deep wells, on the weighted SEO."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.point.block_search import BlockSearch
from stsabc_mpi.point.sectors import BySector, Sectors, sector_name
from stsabc_mpi.solve import projected


class _OneSector(Sectors):
    """A scalar degree has a single sector, which here holds its zero mode too."""

    def _sort(self, directions: Array) -> tuple[BySector, BySector]:
        degree = self._seo.degree
        name = sector_name(degree, abs(degree - 1))
        self._names = (name,)
        uncertainty = projected.entry_uncertainty(self.R @ directions, self._seo.bounds.norm)
        half = projected.wanted_half(directions, self.i)
        # A well and a barrier often give two values that are close, ill-conditioned and yet apart.
        values = projected.eigenvalues(
            half.conj().T @ self.T @ half, uncertainty, may_be_defective=False
        )
        return {name: values}, {name: directions}


class WeightedSearch(BlockSearch):
    """Where the block has a zero mode, it leaves out the eigenvalue nearest to zero."""

    purpose = ("weighted",)
    _sorting = _OneSector

    @property
    def tightening(self) -> float:  # type: ignore[override]
        """With LU factors the last digits are cheap, and close pairs of eigenvalues need them."""
        return 300 if self.operator.coupled_axes < 3 and self._method != "filter" else 3

    def own_values(self) -> dict[str, Array]:
        found = super().own_values()
        if not self.zero_modes():
            return found
        # A real one, if there is any, so that no conjugate pair is parted.
        return {
            name: np.delete(E, np.lexsort((np.abs(E), E.imag != 0))[0]) for name, E in found.items()
        }

    def zero_modes(self) -> int:
        return len(self.seo.forms.zero_mode_residuals(self.seo.degree))

    def rounding(self, values: Array, *, thoroughly: bool) -> Array:
        """Where the weighted H is symmetric, its kets are its bras."""
        point = self.seo.charges.point
        is_symmetric = basis_of(point).has_real_spectrum(point)
        return super().rounding(values, thoroughly=thoroughly and not is_symmetric)

    @staticmethod
    def holds_dynamo(degree: int) -> bool:
        return False
