"""Where the eigenvalues of a degree come from: its own search, or a neighbour's."""

from typing import Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import Basis
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve.search import Search
from stsabc_mpi.study.sectors import Sectors, sector_name
from stsabc_mpi.study.workspace import Workspace


class BlockSearch(Search):
    """The search of one degree in one symmetry block."""

    def __init__(
        self, seo: Seo, workspace: Workspace, method: str, tolerance: float, pulse: Pulse
    ) -> None:
        super().__init__(seo, method=method, tolerance=tolerance, pulse=pulse)
        self._workspace = workspace
        self._key = seo.basis.block, seo.basis.degrees, seo.degree, seo.transposed
        self.promise = workspace.promises.pop(self._key, np.inf)
        self.guess = workspace.guesses.pop(self._key, None)
        self.seo = seo
        self.names = seo.basis.block.names
        self._sectors: tuple[tuple[int, float], Sectors] | None = None

    def __str__(self) -> str:
        block = "" if self.seo.basis.block.is_whole else f", class {self.names[0]}"
        return f"degree {self.seo.degree}{block}"

    def sectors(self) -> Sectors:
        """Collective."""
        state = self.subspace.dimension, self.complete_to
        if self._sectors is None or self._sectors[0] != state:
            self._sectors = state, Sectors(self.seo, self.subspace.basis, self.complete_to)
        return self._sectors[1]

    def start_again(self) -> bool:
        self._sectors = None
        return super().start_again()

    def describe(self) -> dict[str, object]:
        return {
            "degree": self.seo.degree,
            "blocks": list(self.names),
            "methods": sorted(self.methods_used),
            "shift": self.shift,
            "found": self.subspace.dimension,
            "complete_to": None if self.complete_to == np.inf else float(self.complete_to),
        }

    def destroy(self) -> None:
        if self.subspace.dimension and "dense" not in self.methods_used:
            values, guess = self._worth_keeping()
            self._workspace.promises[self._key] = float(values.real.min(initial=np.inf))
            self._workspace.guesses[self._key] = guess
        self.subspace.basis, self._sectors = self.subspace.basis[:, :0].copy(), None
        super().destroy()
        self.seo.destroy()

    def _worth_keeping(self) -> tuple[Array, Array]:
        """The eigenvalues that the next point will want again, and a vector that holds them."""
        return self.subspace.values, self.subspace.basis.sum(axis=1)


class ExactSearch(BlockSearch):
    """Searches only the exact forms, which H keeps exact."""

    def _random(self) -> Array:
        basis, degree = self.seo.basis, self.seo.degree
        if len(basis.degrees) == 2:
            return super()._random()  # the basis has no other forms
        potential = self._generator.standard_normal((basis.sizes(degree - 1)[0], 1))
        return multiply(basis.d(degree - 1), potential)[:, 0]

    def _worth_keeping(self) -> tuple[Array, Array]:
        # A zero mode that rounding has let in would else be found again at every later point.
        if self._sectors is None:
            return super()._worth_keeping()
        sectors, exact = self._sectors[1], sector_name(self.seo.degree - 1, self.seo.degree)
        return sectors.values[exact], sectors.span(exact).sum(axis=1)


class Source(Protocol):
    """Some eigenvalues of one degree. Each stands once in every block of `names`."""

    names: tuple[str, ...]

    def values(self) -> dict[str, Array]:
        """The eigenvalues known so far, by sector. Collective."""

    def residuals(self, values: Array) -> Array:
        """Collective."""


class OwnStates:
    def __init__(self, search: BlockSearch) -> None:
        self.search = search
        self.names = search.names

    def values(self) -> dict[str, Array]:
        return self.search.sectors().values if self.search.subspace.dimension else {}

    def residuals(self, values: Array) -> Array:
        return self.search.sectors().residuals(values)


class ExactStates(OwnStates):
    """Rounding may let other sectors into an ExactSearch, but never completely."""

    def values(self) -> dict[str, Array]:
        exact = sector_name(self.search.seo.degree - 1, self.search.seo.degree)
        return {sector: values for sector, values in super().values().items() if sector == exact}


class UnsortedStates(OwnStates):
    """With no sectors, and so with no appeal to supersymmetry."""

    def values(self) -> dict[str, Array]:
        return {"": self.search.sectors().unsorted} if self.search.subspace.dimension else {}


class PartnerStates(OwnStates):
    """The superpartners of what a search of the neighbouring degree has found."""

    def values(self) -> dict[str, Array]:
        partners = sector_name(self.search.seo.degree, self.search.seo.partner_degree)
        return {sector: values for sector, values in super().values().items() if sector == partners}

    def residuals(self, values: Array) -> Array:
        return self.search.sectors().partner_residuals(values)


class CohomologyStates:
    """The supersymmetric states. H maps closed forms to exact ones, so each class of closed forms
    modulo exact ones has the eigenvalue zero."""

    def __init__(self, basis: Basis, degree: int) -> None:
        self.names = basis.block.names
        self._residuals = basis.zero_mode_residuals(degree)

    def values(self) -> dict[str, Array]:
        return {SUSY: np.zeros(len(self._residuals), dtype=complex)}

    def residuals(self, values: Array) -> Array:
        return np.full(len(values), self._residuals.max(initial=0))
