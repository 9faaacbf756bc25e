"""The invariant subspaces of H and of Hᵀ for known eigenvalues. Everything here is collective.

The search for the spectrum has left some of their vectors, and supersymmetry gives more: d takes
kets one degree up, and dᵀ takes bras one down. Only the rest are searched for, with no new check
of completeness.
"""

from collections.abc import Iterator

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.point.block_search import BlockSearch, search_key
from stsabc_mpi.point.degree import RESOLUTION
from stsabc_mpi.point.spectra import Problem
from stsabc_mpi.solve.columns import orthonormalise
from stsabc_mpi.solve.subspace import applied_tolerance

# Vectors that cost no search may have residuals this much larger, since d magnifies them.
_SLACK = 10


class Span(BlockSearch):
    """On all forms of a degree, since bras and kets leave the sector of their eigenvalue."""

    purpose = ("eigenforms",)
    tightening = 3

    def __init__(self, problem: Problem, charges: Supercharges, degree: int, *, left: bool) -> None:
        super().__init__(
            Seo(charges, degree, transposed=left),
            problem.cache,
            problem.checkpoint,
            method=problem.method,
            tolerance=problem.solver.tolerance,
            heartbeat=problem.heartbeat,
            is_rough=False,
        )
        self.tolerance = applied_tolerance(self.seo, problem.solver.tolerance)

    def cover(self, values: Array, neighbour: "Span | None") -> None:
        """`neighbour` is the span whose superpartners lie in this one."""
        self.report("finding bras" if self.seo.transposed else "finding kets")
        self.resume()
        for columns in self._known_vectors(neighbour):
            if not self.is_dense:
                self.subspace.extend(columns, slack=_SLACK)
        if len(values):
            self.find_again(values, RESOLUTION * self.tolerance)

    def _known_vectors(self, neighbour: "Span | None") -> Iterator[Columns]:
        seo, point = self.seo, self.seo.charges.point
        # They are zero modes at one end of the degrees, and at both if the flow is incompressible.
        yield seo.forms.harmonic_forms(seo.degree)
        exact = seo.forms.exact_forms(seo.degree) if seo.degree else seo.forms
        keys = (search_key(f, seo.degree, transposed=seo.transposed) for f in (seo.forms, exact))
        for key in dict.fromkeys(keys):
            if (left := self._cache.left_on_grid(key, point)) and left.point == point:
                is_whole = left.forms is seo.forms
                yield left.columns if is_whole else seo.forms.from_exact(seo.degree, left.columns)
        if neighbour and not neighbour.is_dense:
            partners = neighbour.seo.to_partner(neighbour.subspace.basis)
            noise = np.sqrt(self.tolerance / seo.bounds.spread)
            yield orthonormalise(seo.comm, partners, drop_below=noise)
