"""Sorts an invariant subspace into supersymmetry sectors. Everything here is collective.

Exact forms lie within closed forms, and H preserves both. In a basis that follows this chain, H is
block triangular, and each diagonal block belongs to one sector. Single eigenvectors could not be
sorted so, since sectors may share an eigenvalue.
"""

from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve import projected
from stsabc_mpi.solve.columns import inner, orthonormalise, project, r_factor

BySector = dict[str, Array]


def sector_name(degree: int, other: int) -> str:
    return f"{min(degree, other)}-{max(degree, other)}"


def _split(matrix: Array, directions: Array, threshold: float) -> tuple[Array, Array]:
    """Within the directions: those that the matrix sends to zero, and the others."""
    image = matrix @ directions
    if not image.any():
        return directions, directions[:, :0]
    _, sizes, rotation = np.linalg.svd(image)
    rank = int((sizes > threshold).sum())
    rotated = directions @ rotation.T
    return rotated[:, rank:], rotated[:, :rank]


class Sectors:
    """`values` holds the eigenvalues of the subspace, by sector."""

    def __init__(self, seo: Seo, basis: Columns, complete_to: float) -> None:
        self._seo = seo
        self._basis = basis
        self._T, self._R = project(seo.comm, basis, seo.apply(basis))
        self._derivatives = r_factor(seo.comm, seo.to_partner(basis))
        # A closed form is exact if its fluxes, the overlaps with the constant forms, vanish.
        self._fluxes = inner(seo.comm, seo.forms.harmonic_forms(seo.degree), basis)
        self.partner_sector = sector_name(seo.degree, seo.partner_degree)
        exact_sector = sector_name(seo.degree, 2 * seo.degree - seo.partner_degree)
        self._names = (exact_sector, SUSY, self.partner_sector)
        self._complete_to = complete_to
        self._i = inner(seo.comm, basis, seo.times_i(basis)) if seo.is_complex else None
        self.values, self._parts, self._rough_parts = on_root(seo.comm, self._sort_all)

    def _sort_all(self) -> tuple[BySector, BySector, BySector]:
        """Sorts the part up to `complete_to` by itself, and then the whole subspace roughly.

        Beyond that level an eigenspace that two sectors share may be found only in part. Its
        vectors then mix the sectors, and would spoil the sorting of the rest.
        """
        low = projected.low_part(self._T, self._complete_to)
        values, parts = self._sort(low)
        if low.shape[1] == len(self._T):
            return values, parts, parts
        rough_values, rough_parts = self._sort(np.eye(len(self._T)))
        for sector, rough in rough_values.items():
            values[sector] = np.concatenate([values[sector], rough[rough.real > self._complete_to]])
        return values, parts, rough_parts

    def _sort(self, directions: Array) -> tuple[BySector, BySector]:
        uncertainty = projected.entry_uncertainty(self._R @ directions, self._seo.bounds.norm)
        # A derivative or a flux is either as small as the uncertainty, or of order one.
        threshold = np.sqrt(uncertainty / self._seo.bounds.spread)
        closed, unclosed = _split(self._derivatives, directions, threshold)
        exact, cohomology = _split(self._fluxes, closed, threshold)
        parts = dict(zip(self._names, (exact, cohomology, unclosed), strict=True))
        return {name: self._values(part, uncertainty) for name, part in parts.items()}, parts

    def _wanted_half(self, part: Array) -> Array:
        """Of a complex problem's real form, the directions that belong to +k and not to -k."""
        if self._i is None or not part.size:
            return part
        signs, directions = np.linalg.eigh(-1j * part.T @ self._i @ part)
        return np.asarray(part @ directions[:, signs > 0.5])

    def _values(self, part: Array, uncertainty: float) -> Array:
        half = self._wanted_half(part)
        return projected.eigenvalues(half.conj().T @ self._T @ half, uncertainty)

    @cached_property
    def unsorted_values(self) -> Array:
        uncertainty = projected.entry_uncertainty(self._R, self._seo.bounds.norm)
        return on_root(self._seo.comm, lambda: self._values(np.eye(len(self._T)), uncertainty))

    def span(self, sector: str) -> Columns:
        return np.asarray(self._basis @ self._parts[sector])

    def ordered_span(self, sector: str | None = None) -> Columns:
        """Of one sector or of all, with the lowest states first."""
        part = np.eye(len(self._T)) if sector is None else self._rough_parts[sector]
        order = on_root(
            self._seo.comm, lambda: projected.by_rising_real_part(part.T @ self._T @ part)
        )
        return np.asarray(self._basis @ (part @ order))

    def residuals(self, values: Array) -> Array:
        return on_root(self._seo.comm, lambda: projected.residuals(self._T, self._R, values))

    def partner_residuals(self, values: Array) -> Array:
        """The residuals of the superpartners, on the operator of their own degree."""
        comm = self._seo.comm
        if not len(values):
            return np.zeros(0)
        partners = orthonormalise(comm, self._seo.to_partner(self.span(self.partner_sector)))
        T, R = project(comm, partners, self._seo.partner().apply(partners))
        return on_root(comm, lambda: projected.residuals(T, R, values))

    def eigenvectors(self, sector: str, values: Array) -> Columns:
        """Independent eigenvectors of one sector, as complex columns."""
        return np.asarray(self._basis @ self.coefficients(sector, values))

    def coefficients(self, sector: str, values: Array) -> Array:
        """The eigenvectors in the subspace's basis."""
        lower = self._names[: self._names.index(sector)]
        parts = self._rough_parts if (values.real > self._complete_to).any() else self._parts
        below = np.hstack([self._T[:, :0], *(parts[name] for name in lower)])
        part, rate = parts[sector], self._seo.bounds.rate
        return on_root(
            self._seo.comm,
            lambda: projected.eigenvectors(self._T, self._wanted_half(part), below, values, rate),
        )
