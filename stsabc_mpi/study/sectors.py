"""Sorts an invariant subspace into supersymmetry sectors. Everything here is collective.

Exact forms lie within closed forms, and H preserves both. In a basis that follows this chain, H is
block triangular, and each diagonal block belongs to one sector. Single eigenvectors could not be
sorted so, since sectors may share an eigenvalue.
"""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve import projected
from stsabc_mpi.solve.columns import inner, orthonormalise, project, r_factor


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
        self._fluxes = inner(seo.comm, seo.charges.lattice.harmonic_forms(seo.degree), basis)
        step = -1 if seo.transposed else 1
        self.partner_sector = sector_name(seo.degree, seo.degree + step)
        self._names = (sector_name(seo.degree, seo.degree - step), SUSY, self.partner_sector)
        self.values, self._unclosed = on_root(seo.comm, lambda: self._sort_all(complete_to))

    def _sort_all(self, complete_to: float) -> tuple[dict[str, Array], Array]:
        """Past `complete_to`, part of a shared eigenspace may be missing, and what is there may
        be nearly closed. The complete part is sorted alone, so that this cannot blur it."""
        low = projected.low_part(self._T, complete_to)
        values, unclosed = self._sort(low)
        if low.shape[1] < len(self._T):
            for sector, rough in self._sort(np.eye(len(self._T)))[0].items():
                values[sector] = np.concatenate([values[sector], rough[rough.real > complete_to]])
        return values, unclosed

    def _sort(self, directions: Array) -> tuple[dict[str, Array], Array]:
        bounds = self._seo.bounds
        rounding = 4 * np.finfo(float).eps * bounds.norm
        noise = float(np.linalg.norm(self._R @ directions, axis=0).max(initial=rounding))
        # A derivative or a flux is either as small as the noise, or of order one.
        threshold = np.sqrt(noise / bounds.spread)
        closed, unclosed = _split(self._derivatives, directions, threshold)
        exact, cohomology = _split(self._fluxes, closed, threshold)
        values = {
            sector: projected.eigenvalues(part.T @ self._T @ part, noise)
            for sector, part in zip(self._names, (exact, cohomology, unclosed), strict=True)
        }
        return values, unclosed

    def residuals(self, values: Array) -> Array:
        return on_root(self._seo.comm, lambda: projected.residuals(self._T, self._R, values))

    def partner_residuals(self, values: Array) -> Array:
        """The residuals of the superpartners, on the operator of their own degree."""
        comm = self._seo.comm
        if not len(values):
            return np.zeros(0)
        partners = orthonormalise(comm, self._seo.to_partner(self._basis @ self._unclosed))
        T, R = project(comm, partners, self._seo.partner().apply(partners))
        return on_root(comm, lambda: projected.residuals(T, R, values))


def cohomology_residuals(seo: Seo) -> Array:
    """For each constant form h, how far it is from a zero mode of H modulo exact forms."""
    harmonic = seo.charges.lattice.harmonic_forms(seo.degree)
    # H h = d (dbar h) + dbar (d h). The first term is exact, so it is left to show that the
    # second vanishes, and that no exact form overlaps h.
    below = multiply(seo.charges.d(seo.degree - 1), harmonic, transposed=True)
    defects = r_factor(seo.comm, np.vstack([seo.to_partner(harmonic), below]))
    return np.linalg.norm(defects, axis=0)
