"""The invariant subspaces of H and of Hᵀ for known eigenvalues. Everything here is collective.

The search for the spectrum has left some of their vectors, and supersymmetry gives more: d takes
kets one degree up, and dᵀ takes bras one down. Only the rest are searched for, with no new check
of completeness.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.periodic_seo import seo_of
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.grid.block_search import BlockSearch, search_key
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.results.spectrum import RESOLUTION
from stsabc_mpi.solve.linalg.columns import orthonormalise
from stsabc_mpi.solve.subspace import applied_tolerance

# Vectors that cost no search may have residuals of this many tolerances, since d magnifies them.
_SLACK = 10
# This tolerance suffices for forms that are not stored. Each further digit would add a tenth to the
# filter's work.
_ENOUGH = 1e-8


class EigenvectorSearch(BlockSearch):
    """A search for the kets, or with `left` the bras, of known eigenvalues in one block.

    It searches all forms of the degree, since bras and kets leave the sector of their eigenvalue.
    `tolerance` is that of the spectrum, and `search_tolerance` that of the vectors.
    """

    purpose = ("eigenforms",)
    tightening = 3

    def __init__(
        self, problem: Problem, charges: Supercharges, degree: int, *, left: bool, is_stored: bool
    ) -> None:
        tolerance = problem.solver.tolerance
        if problem.plan.method == "filter" and not is_stored:
            tolerance = max(tolerance, _ENOUGH)
        super().__init__(seo_of(charges, degree, transposed=left), problem, tolerance)
        self.tolerance = applied_tolerance(self.seo, problem.solver.tolerance)
        self.search_tolerance = applied_tolerance(self.seo, tolerance)

    def cover(
        self, values: Array, others: Mapping[int, "EigenvectorSearch"], kets: Columns | None = None
    ) -> None:
        """Extend the subspace until it holds the eigenvectors of these eigenvalues.

        `others` are the searches for this block's kets, or for its bras if this one is, by degree,
        whose vectors are tried first. Newton's method can find bras from their `kets`. Collective.
        """
        self.report("finding bras" if self.seo.transposed else "finding kets")
        self.resume()
        candidates = self._known_vectors(others)
        while not self.is_dense and (columns := next(candidates, None)) is not None:
            self.adopt(columns, values, slack=_SLACK)
        if kets is not None and self.chooser.can_refine and not self.is_dense:
            self.adopt(kets, values, slack=1)
        if len(values):
            self.find_again(values, RESOLUTION * self.search_tolerance)

    def _for_later_searches(self) -> tuple[Array, Columns]:
        return self.subspace.values, self.subspace.basis

    def _from_spectrum(self, degree: int) -> Iterator[Columns]:
        """Yield the vectors that the spectrum's searches of this degree left in the history."""
        whole, point = self.seo.forms, self.seo.charges.point
        for forms in dict.fromkeys((whole, whole.exact_forms(degree) if degree else whole)):
            key = search_key(forms, degree, transposed=self.seo.transposed)
            if (kept := self._history.on_grid(key, point)) and kept.point == point:
                columns = kept.shared_as(forms, degree)
                yield columns if forms is whole else whole.from_exact(degree, columns)

    def _known_vectors(self, others: Mapping[int, "EigenvectorSearch"]) -> Iterator[Columns]:
        """Yield candidates that cost no search. The subspace drops those that are not invariant."""
        seo = self.seo
        yield seo.forms.representatives(seo.degree)  # some of which are zero modes
        yield from self._from_spectrum(seo.degree)
        has_gradients = seo.degree == 0 and seo.forms.exact_forms(1) is not seo.forms
        if has_gradients and not (seo.transposed or self.floquet):
            # If dφ is an eigenform, then dbar dφ = E φ.
            for gradients in self._from_spectrum(1):
                functions = multiply(seo.charges.dbar(1), gradients)
                yield orthonormalise(seo.comm, functions, drop_below=self.tolerance)
        # In an incompressible flow, functions and densities obey the same equation.
        point = seo.charges.point
        domain = point.domain
        other_end = domain.is_scalar(seo.degree) and others.get(domain.dimension - seo.degree)
        if other_end and not other_end.is_dense and not basis_of(point).staggered:
            yield seo.forms.star(other_end.seo.degree, other_end.subspace.basis)
        neighbour = others.get(seo.degree + (1 if seo.transposed else -1))
        if neighbour and not neighbour.is_dense:
            partners = neighbour.seo.to_partner(neighbour.subspace.basis)
            noise = np.sqrt(self.search_tolerance / seo.bounds.spread)
            yield orthonormalise(seo.comm, partners, drop_below=noise)
