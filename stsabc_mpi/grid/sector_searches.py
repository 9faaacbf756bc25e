"""Searches within one sector: of the exact forms, or of the weighted SEO in deep wells."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.sectors import BySector, Sectors, sector_name
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.solve.enclosure import SpectralEnclosure, not_found
from stsabc_mpi.solve.linalg import projected
from stsabc_mpi.solve.linalg.columns import project_out
from stsabc_mpi.solve.linear import NullSpaceProjection
from stsabc_mpi.solve.operator import has_cheap_lu
from stsabc_mpi.solve.state import Outcome
from stsabc_mpi.solve.subspace import Subspace

# A guess from another grid is projected on the closed forms so many more times.
_PROJECTIONS = 3


class ExactSearch(BlockSearch):
    """A search among the exact forms alone, which H keeps exact."""

    tightening = 3  # No superpartners are derived from these states.

    def random_form(self, draw: Callable[[int], Array]) -> Array:
        forms, degree = self.seo.forms, self.seo.degree
        if len(forms.degrees) == 2:
            return super().random_form(draw)  # these forms are all exact
        potential = draw(forms.sizes(degree - 1)[0])[:, None]
        return multiply(forms.d(degree - 1), potential)[:, 0]

    @staticmethod
    def has_scalars(domain: Domain, degree: int) -> bool:
        return degree in (1, domain.dimension)

    @staticmethod
    def may_grow(domain: Domain, degree: int) -> bool:
        return sector_name(degree - 1, degree) in domain.growing_sectors

    def values_by_sector(self) -> dict[str, Array]:
        """Return the exact sector's eigenvalues, without any others that rounding has let in."""
        exact = sector_name(self.seo.degree - 1, self.seo.degree)
        found = super().values_by_sector()
        return {exact: found[exact]} if found else {}

    def follow(self, enclosure: SpectralEnclosure) -> None:
        super().follow(enclosure)
        if self._may_mix and self.subspace.dimension:
            found = np.concatenate(list(self.values_by_sector().values()))
            if len(not_found(enclosure.values, enclosure.radii, found)):
                self._keep_only_exact()

    def check(self, level: float, margin: float = 0, sought_to: float = np.inf) -> Outcome:
        if self._may_mix and self.subspace.dimension and self.sectors().has_nearly_closed():
            self._keep_only_exact()
        return super().check(level, margin, sought_to)

    @property
    def _may_mix(self) -> bool:
        """True if a found vector may be partly a state of the next sector with the same E.

        That happens if its guess from another grid was not quite exact. The vector is then sorted
        out, and yet would hide its exact part from a check.
        """
        is_between = 0 < self.seo.degree < len(self.seo.forms.degrees) - 1
        return is_between and self.seo.bounds.graded > 0 and not self.is_solved_densely

    def _keep_only_exact(self) -> None:
        exact = self._for_later_searches()[1]
        if exact.shape[1] < self.subspace.dimension:
            log.note(f"fallback: {self}: states that mix two sectors are sought again")
            if not (exact.shape[1] and self.subspace.adopt(exact)):
                self.subspace = Subspace(self.eigenproblem, self.subspace.limit)
            self.starts.forget_guesses()
            self.set_complete_to(-np.inf)
            self._enclosed_to, self._sectors = -np.inf, None
            self.note_change()

    @cached_property
    def _representatives(self) -> Columns:
        return self.seo.forms.representatives(self.seo.degree)

    @cached_property
    def _to_closed(self) -> NullSpaceProjection | None:
        """The projection that keeps the next sector out, whose states the filter would amplify."""
        has_filter_alone = not (has_cheap_lu(self.seo) or self.seo.has_preconditioner)
        if not (self._may_mix and has_filter_alone and self.tuning.krylov.projects_exact):
            return None
        return NullSpaceProjection(self.seo.forms.d(self.seo.degree))

    def _guesses(self) -> Columns | None:
        guesses = super()._guesses()
        if guesses is None or not self._to_closed:
            return guesses
        for _ in range(_PROJECTIONS):
            guesses = np.column_stack([self.confined(column) for column in guesses.T])
        return guesses

    def destroy(self) -> None:
        if projection := vars(self).pop("_to_closed", None):
            projection.close()
        super().destroy()

    def confined(self, vector: Array) -> Array:
        vector = self._to_closed.apply(vector) if self._to_closed else vector
        # Rounding may also let in a state of the next sector that shares a wanted eigenvalue. Cut
        # off from its constant part it is no eigenvector, so a search that fails lets it be found.
        if len(self.seo.forms.degrees) == 2 or self.filter.failed_runs > 1:
            return vector
        return project_out(self.seo.comm, self._representatives, vector[:, None])[:, 0]

    def _for_later_searches(self) -> tuple[Array, Columns]:
        # A zero mode that rounding has let in would else be found again at every later point.
        sectors, exact = self.sectors(), sector_name(self.seo.degree - 1, self.seo.degree)
        return sectors.values[exact], sectors.ordered_span(exact)


class _OneSector(Sectors):
    """The sorting for a scalar degree, whose single sector here holds its zero mode too."""

    def _sort(self, directions: Array) -> tuple[BySector, BySector]:
        degree = self._seo.degree
        name = sector_name(degree, abs(degree - 1))
        self._names = (name,)
        uncertainty = projected.entry_uncertainty(self.R @ directions, self._seo.bounds.norm)
        half = projected.wanted_half(directions, self.i)
        # A well and a barrier often give two values that are close, ill-conditioned and yet apart.
        block = half.conj().T @ self.T @ half
        values = projected.eigenvalues(block, uncertainty, may_be_defective=False)
        return {name: values}, {name: directions}


class WeightedSearch(BlockSearch):
    """A search of the weighted SEO. If the block has a zero mode, its least |E| is left out."""

    purpose = ("weighted",)
    _sorting = _OneSector

    @property
    def tightening(self) -> float:  # type: ignore[override]
        """A large factor if LU makes the last digits cheap, as close eigenvalues need them."""
        return 300 if has_cheap_lu(self.operator) and self.requested_method != "filter" else 3

    def values_by_sector(self) -> dict[str, Array]:
        found = super().values_by_sector()
        if not self.zero_modes():
            return found
        # A real one, if there is any, so that no conjugate pair is parted.
        return {
            name: np.delete(E, np.lexsort((np.abs(E), E.imag != 0))[0]) for name, E in found.items()
        }

    def zero_modes(self) -> int:
        return len(self.seo.forms.zero_mode_residuals(self.seo.degree))

    def rounding(self, values: Array, *, thoroughly: bool) -> Array:
        """Return the rounding errors, for which a symmetric H needs no left eigenvectors."""
        point = self.seo.charges.point
        is_symmetric = basis_of(point).has_real_spectrum(point)
        return super().rounding(values, thoroughly=thoroughly and not is_symmetric)

    @staticmethod
    def may_grow(domain: Domain, degree: int) -> bool:
        return False
