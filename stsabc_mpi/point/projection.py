"""Operators in the basis of an invariant subspace. All ranks build them; rank 0 holds them."""

from stsabc_mpi.arrays import Columns
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.solve.columns import inner_on_root, project, r_factor


class Projection:
    """T of H, the R factor of its residuals, and for a complex problem the multiplication by i."""

    def __init__(self, seo: Seo, basis: Columns) -> None:
        self.T, self.R = project(seo.comm, basis, seo.apply(basis))
        self.i = inner_on_root(seo.comm, basis, seo.times_i(basis)) if seo.is_complex else None


class SectorProjection(Projection):
    """With what tells closed and exact forms from the others."""

    def __init__(self, seo: Seo, basis: Columns) -> None:
        super().__init__(seo, basis)
        self.derivatives = r_factor(seo.comm, seo.to_partner(basis))
        # A closed form is exact if its fluxes, the overlaps with the constant forms, vanish.
        self.fluxes = inner_on_root(seo.comm, seo.forms.harmonic_forms(seo.degree), basis)
