"""Whether an SDE's operators are banded, and so applied in the kernel. Needs no MPI."""

from collections.abc import Sequence
from dataclasses import replace

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.accuracy.demands import axis_plans, complexes_of, largest_demand
from stsabc_mpi.forms.spectral.banded.kronecker import kronecker_products
from stsabc_mpi.forms.spectral.terms import Coefficients, Terms, dbar_terms
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.sde import Sde

# With more entries in a column of dbar, quadrature is about as fast, and needs less memory.
_MOST_ENTRIES = 2000
# The entries are counted on a grid of at most this size.
_COUNTED_AT = 40


@kept
def band_entries(sde: Sde) -> int:
    """Return the entries in a column of dbar on densities if the SDE is banded, and otherwise 0.

    It is banded if it has a cut-off, and is a low polynomial along the lines and a short Fourier
    series along the circles.
    """
    if sde.instant or sde.is_time_reversed:
        return band_entries(replace(sde.unfrozen, is_time_reversed=False))
    plans = axis_plans(sde)
    if not (any(plan.is_cut for plan in plans) and all(plan.is_fitted for plan in plans)):
        return 0
    axes, most = complexes_of(sde, min(round(largest_demand(sde)), _COUNTED_AT)), 0
    for frozen in sde.frozen:

        def terms_at(x: Sequence[Array], frozen: Sde = frozen) -> Terms:
            return dbar_terms(Coefficients.of(frozen, x), sde.dimension, sde.dimension)

        if (products := kronecker_products(terms_at, axes)) is None:
            return 0
        most = max(most, sum(product.entries for product in products))
    return most * (most <= _MOST_ENTRIES)
