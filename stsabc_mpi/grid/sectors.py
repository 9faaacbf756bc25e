"""Sorting an invariant subspace into supersymmetry sectors. Everything here is collective.

Exact forms lie within closed forms, and H preserves both. In a basis that follows this chain, H is
block triangular, and each diagonal block belongs to one sector. Single eigenvectors could not be
sorted so, since sectors may share an eigenvalue. Rank 0 holds the projected matrices.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import scipy.linalg

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve.eigenproblem import Eigenproblem, Projection
from stsabc_mpi.solve.linalg import projected
from stsabc_mpi.solve.linalg.columns import (
    combine,
    inner_on_root,
    orthonormalise,
    project,
    r_factor,
)


class SectorProjection(Projection):
    """A `Projection` with the `derivatives` and `fluxes` that tell closed and exact forms apart."""

    def __init__(self, seo: Seo, problem: Eigenproblem, basis: Columns) -> None:
        super().__init__(problem, basis)
        self.derivatives = r_factor(seo.comm, seo.to_partner(basis))
        # A closed form is exact if its fluxes, the overlaps with the constant forms, vanish.
        self.fluxes = inner_on_root(seo.comm, seo.forms.representatives(seo.degree), basis)


BySector = dict[str, Array]
# A form of norm 1 is nearly closed if d leaves less than this of it.
_NEARLY_CLOSED = 0.03


def sector_name(degree: int, other: int) -> str:
    return f"{min(degree, other)}-{max(degree, other)}"


def _split(matrix: Array, directions: Array, threshold: float) -> tuple[Array, Array]:
    """Return the directions that `matrix` takes below `threshold`, and then the others."""
    image = matrix @ directions
    if not image.any():
        return directions, directions[:, :0]
    _, sizes, rotation = scipy.linalg.svd(image)
    rank = int((sizes > threshold).sum())
    rotated = directions @ rotation.T
    return rotated[:, rank:], rotated[:, :rank]


class Sectors(SectorProjection):
    """A subspace sorted into sectors. `values` holds the eigenvalues of each sector."""

    def __init__(self, seo: Seo, problem: Eigenproblem, basis: Columns, complete_to: float) -> None:
        super().__init__(seo, problem, basis)
        self._seo = seo
        self._partner_sector = sector_name(seo.degree, seo.partner_degree)
        exact_sector = sector_name(seo.degree, 2 * seo.degree - seo.partner_degree)
        self._names: tuple[str, ...] = (exact_sector, SUSY, self._partner_sector)
        self._complete_to = complete_to
        self._parts: BySector = {}
        self._all_parts: BySector = {}
        self._indicators: dict[Hashable, Array] = {}
        self.values = on_root(seo.comm, self._sort_all)

    def _sort_all(self) -> BySector:
        """Return the eigenvalues by sector. The part up to `complete_to` is sorted by itself.

        Beyond that level an eigenspace that two sectors share may be found only in part. Its
        vectors then mix the sectors, and would spoil the sorting of the rest.
        """
        low = projected.low_part(self.T, self._complete_to)
        values, self._parts = self._sort(low)
        if low.shape[1] == len(self.T):
            self._all_parts = self._parts
            return values
        all_values, self._all_parts = self._sort(np.eye(len(self.T)))
        for sector, found in all_values.items():
            values[sector] = np.concatenate([values[sector], found[found.real > self._complete_to]])
        return values

    def _sort(self, directions: Array) -> tuple[BySector, BySector]:
        """Return each sector's eigenvalues within these directions, and its directions."""
        uncertainty = projected.entry_uncertainty(self.R @ directions, self._seo.bounds.norm)
        # A derivative or a flux is either as small as the uncertainty, or of order one.
        threshold = np.sqrt(uncertainty / self._seo.bounds.spread)
        closed, unclosed = _split(self.derivatives, directions, threshold)
        exact, cohomology = _split(self.fluxes, closed, threshold)
        parts = dict(zip(self._names, (exact, cohomology, unclosed), strict=True))
        return {name: self._values(part, uncertainty) for name, part in parts.items()}, parts

    def has_nearly_closed(self) -> bool:
        """Return True if d takes a state that is not closed nearly to zero. Collective."""

        def is_small() -> bool:
            image = self.derivatives @ self._all_parts[self._partner_sector]
            return bool(image.size and scipy.linalg.svdvals(image).min() < _NEARLY_CLOSED)

        return on_root(self._seo.comm, is_small)

    def _values(self, part: Array, uncertainty: float) -> Array:
        half = projected.wanted_half(part, self.i)
        return projected.eigenvalues(half.conj().T @ self.T @ half, uncertainty)

    @cached_property
    def unsorted_values(self) -> Array:
        def values() -> Array:
            uncertainty = projected.entry_uncertainty(self.R, self._seo.bounds.norm)
            return self._values(np.eye(len(self.T)), uncertainty)

        return on_root(self._seo.comm, values)

    def _span(self, sector: str) -> Columns:
        """Return orthonormal columns for the sector's diagonal block, up to `complete_to`."""
        return combine(self._seo.comm, self.basis, lambda: self._parts[sector])

    def ordered_span(self, sector: str | None = None) -> Columns:
        """Return orthonormal columns that span one sector's states, lowest first. Collective.

        With None, they span the states of all sectors.
        """

        def ordered() -> Array:
            part = np.eye(len(self.T)) if sector is None else self._all_parts[sector]
            return np.asarray(part @ projected.by_rising_real_part(part.T @ self.T @ part))

        return combine(self._seo.comm, self.basis, ordered)

    def residuals(self, values: Array) -> Array:
        """Return |H ψ - E ψ| / |ψ| for each of these eigenvalues. Collective."""
        return on_root(self._seo.comm, lambda: projected.residuals(self.T, self.R, values))

    def partner_residuals(self, values: Array) -> Array:
        """Return the residuals of these eigenvalues' superpartners, on H of their degree.

        Collective.
        """
        comm = self._seo.comm
        if not len(values):
            return np.zeros(0)
        partners = orthonormalise(comm, self._seo.to_partner(self._span(self._partner_sector)))
        T, R = project(comm, partners, self._seo.partner().apply(partners))
        return on_root(comm, lambda: projected.residuals(T, R, values))

    @cached_property
    def _indicator_gram(self) -> Array:
        images = self._seo.error_indicator(self.basis)
        return inner_on_root(self._seo.comm, images, images)

    def indicators(self, chosen: BySector) -> Array:
        """Return the error indicator of each chosen eigenvalue, sector after sector. Collective."""
        gram, key = self._indicator_gram, tuple((s, E.tobytes()) for s, E in chosen.items())

        def norms() -> Array:
            vectors = self.eigenvectors(chosen)
            return np.asarray(np.abs((vectors.conj() * (gram @ vectors)).sum(axis=0)))

        if key not in self._indicators:
            self._indicators[key] = on_root(self._seo.comm, norms)
        return self._indicators[key].copy()

    def eigenvectors(self, chosen: BySector) -> Array:
        """Return, on rank 0, the chosen eigenvectors as coefficients of the subspace's vectors.

        The shape is (subspace's vectors, chosen). The result on other ranks means nothing. This is
        not collective.
        """
        if self._seo.comm.rank:
            return self.T
        return np.hstack([self._coefficients(*of_sector) for of_sector in chosen.items()])

    def _coefficients(self, sector: str, values: Array) -> Array:
        lower = self._names[: self._names.index(sector)]
        parts = self._all_parts if (values.real > self._complete_to).any() else self._parts
        below = np.hstack([self.R[:, :0], *(parts[name] for name in lower)])
        half = projected.wanted_half(parts[sector], self.i)
        return projected.eigenvectors(self.T, half, below, values, self._seo.bounds.rate)
