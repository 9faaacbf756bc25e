"""Builds the searches of one grid on one team of ranks, and frees what they have needed."""

import gc

from petsc4py import PETSc

from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.periodic_seo import seo_of
from stsabc_mpi.forms.seo import Seo, Supercharges, WeightedSeo
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.operators import EXACT, LEFT, WEIGHTED, OperatorId, SearchId
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.grid.sector_searches import ExactSearch, WeightedSearch
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.machine import return_freed_memory


def search_type(operator_id: OperatorId) -> type[BlockSearch]:
    return {EXACT: ExactSearch, WEIGHTED: WeightedSearch}.get(operator_id.kind, BlockSearch)


class SearchFactory(CollectiveCleanup):
    """Builds searches on the ranks of `problem`. Use it in a `with` block. All is collective."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem
        self._charges: dict[BlockForms, Supercharges] = {}
        self._large: list[Seo] = []
        self.callback(PETSc.garbage_cleanup, problem.context.comm)
        self.callback(self._free_large)

    def build(self, search_id: SearchId) -> BlockSearch:
        """Return a new search of this operator in this block, which has found nothing yet."""
        (operator_id, block), problem = search_id, self.problem
        (kind, degree), forms = operator_id, problem.forms(block)
        if kind == EXACT:
            forms = forms.exact_forms(degree)
        elif kind == WEIGHTED:
            forms = forms.weighted_forms(degree)
        if forms not in self._charges:
            self._charges[forms] = self.owning(Supercharges(forms, problem.point))
        if kind == WEIGHTED:
            seo: Seo = WeightedSeo(self._charges[forms], degree)
        else:
            seo = seo_of(self._charges[forms], degree, transposed=kind == LEFT)
        loosest = problem.context.tuning.grids.coarse_tolerance * problem.is_coarse
        search = search_type(operator_id)(seo, problem, max(problem.solver.tolerance, loosest))
        self.callback(search.destroy)
        if search.is_large:
            self._large.append(seo)
            return_freed_memory()
        return search

    def start(self, search_id: SearchId) -> BlockSearch:
        """Return a new search that has resumed from any checkpoint.

        It has also sought the states that a coarser grid has enclosed.
        """
        search = self.build(search_id)
        if search.seo.sizes[1]:
            search.resume()
            if enclosure := self.problem.enclosures.get(search_id):
                search.report("following a coarser grid")
                search.follow(enclosure)
        return search

    def _free_large(self) -> None:
        """Free large blocks' tables, which take a few vectors' memory and are soon rebuilt."""
        if self._large:
            while self._large:
                self._large.pop().forms.free_tables()
            gc.collect()  # a search refers to itself
            return_freed_memory()
