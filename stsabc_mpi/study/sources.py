"""Where the eigenvalues of a degree come from: its own search, or a neighbour's."""

from typing import Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.spectrum import DYNAMO, SUSY
from stsabc_mpi.solve.search import Search
from stsabc_mpi.study.sectors import Sectors, cohomology_residuals
from stsabc_mpi.study.workspace import Workspace


class BlockSearch(Search):
    """The search of one degree in one symmetry block."""

    def __init__(
        self, seo: Seo, workspace: Workspace, method: str, tolerance: float, pulse: Pulse
    ) -> None:
        super().__init__(seo, method=method, tolerance=tolerance, pulse=pulse)
        self._guesses = workspace.guesses
        self._key = seo.charges.lattice.block, seo.degree, seo.transposed
        # `promise` is the lowest real part that this block had at the last point.
        self.promise, self.guess = self._guesses.pop(self._key, (np.inf, None))
        self.seo = seo
        self.names = seo.charges.lattice.block.names
        self._sectors: tuple[tuple[int, float], Sectors] | None = None

    def __str__(self) -> str:
        block = f", block {self.names[0]}" if self.seo.charges.lattice.block.quarter else ""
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
            self._guesses[self._key] = self.subspace.values.real.min(), self.subspace.basis.sum(1)
        super().destroy()
        self.seo.destroy()


class DynamoSearch(BlockSearch):
    """Searches only the exact forms, which H keeps exact."""

    def _random(self) -> Array:
        charges, degree = self.seo.charges, self.seo.degree
        potential = self._generator.standard_normal((charges.lattice.sizes(degree - 1)[0], 1))
        return multiply(charges.d(degree - 1), potential)[:, 0]


class Source(Protocol):
    """Some eigenvalues of one degree. Each stands once in every block of `names`."""

    names: tuple[str, ...]

    def values(self) -> dict[str, Array]:
        """The eigenvalues known so far, by sector. Collective."""

    def residuals(self, values: Array) -> Array:
        """Collective."""


class OwnStates:
    def __init__(self, search: BlockSearch) -> None:
        self._search = search
        self.names = search.names

    def values(self) -> dict[str, Array]:
        return self._search.sectors().values if self._search.subspace.dimension else {}

    def residuals(self, values: Array) -> Array:
        return self._search.sectors().residuals(values)


class DynamoStates(OwnStates):
    """Rounding may let other sectors into a DynamoSearch, but never completely."""

    def values(self) -> dict[str, Array]:
        return {sector: values for sector, values in super().values().items() if sector == DYNAMO}


class PartnerStates:
    """The superpartners of what a search of the neighbouring degree has found."""

    def __init__(self, search: BlockSearch) -> None:
        self._search = search
        self.names = search.names

    def values(self) -> dict[str, Array]:
        if not self._search.subspace.dimension:
            return {}
        sectors = self._search.sectors()
        return {sectors.partner_sector: sectors.values[sectors.partner_sector]}

    def residuals(self, values: Array) -> Array:
        return self._search.sectors().partner_residuals(values)


class CohomologyStates:
    """The supersymmetric states. H maps closed forms to exact ones, so each class of closed forms
    modulo exact ones has the eigenvalue zero."""

    def __init__(self, seo: Seo) -> None:
        self.names = seo.charges.lattice.block.names
        self._residuals = cohomology_residuals(seo)

    def values(self) -> dict[str, Array]:
        return {SUSY: np.zeros(len(self._residuals), dtype=complex)}

    def residuals(self, values: Array) -> Array:
        return np.full(len(values), self._residuals.max(initial=0))
