"""The spectra of one point on one grid: its searches, and the order in which they run."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from stsabc_mpi.forms.basis import basis_of, find_harmonics
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid import superpartners
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.degree import DegreeSolver, Extent
from stsabc_mpi.grid.factory import search_type
from stsabc_mpi.grid.harmonics import Searches
from stsabc_mpi.grid.operators import EXACT, OperatorId, SearchId
from stsabc_mpi.grid.pool import PlacedSearch, SearchPool
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.grid.requests import PlanChecks, carry_out
from stsabc_mpi.grid.superpartners import DegreePlan
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Branch, Eigenvalue, summarise

T = TypeVar("T")


class Finished(NamedTuple):
    """A search that no further degree needs. Only the ranks of its team have it."""

    operator_id: OperatorId
    search: BlockSearch
    extent: Extent  # This is the largest over the degrees that it has served.


class GridSolver(CollectiveCleanup):
    """The solver of a problem's degrees. Use it in a `with` block. All calls are collective.

    It raises SolveError rather than give a spectrum that failed a safeguard.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem
        self.spectra: dict[int, list[Eigenvalue]] = {}
        self.tolerance = 0.0  # This is the applied one, in the units of H and above rounding.
        self._blocks = problem.parts()
        self.pool = self.enter_context(SearchPool(problem, self._blocks))
        self._searches: dict[OperatorId, Searches] = {}
        self._ahead: dict[SearchId, PlacedSearch] = {}  # started before a degree has asked for them
        self._described: list[dict[str, object]] = []
        self._leaders: list[Branch] = []
        self.callback(self._searches.clear)

    @property
    def searches(self) -> list[PlacedSearch]:
        return [search for family in self._searches.values() for search in family.started]

    def solve(
        self,
        visit: Callable[[Finished], T],
        plans: Sequence[DegreePlan] = (),
        plan_checks: PlanChecks | None = None,
    ) -> list[T]:
        """Fill `spectra`, and return what `visit` gives for each search. Collective.

        A search is visited on its team once no further degree needs it, and is then destroyed. The
        cheapest plans are the default, and `plan_checks` may give each completeness check a margin
        or skip it. Raise SolveError if a spectrum fails a safeguard.
        """
        plans, extents = plans or self._cheapest_plans(), defaultdict[OperatorId, Extent](Extent)
        leading = [plan for plan in plans if self._gives_growth_rate(plan)][-1:]
        visited: list[T] = []
        for together, later in self._turns(plans):
            self._start_enclosed([source for plan in together for source in plan.sources])
            degrees = [self._degree_solver(plan) for plan in together]
            self._solve_together(degrees, plan_checks)
            for plan, degree in zip(together, degrees, strict=True):
                if plan.is_listed:
                    self.spectra[plan.degree] = degree.eigenvalues
                self.tolerance = max(self.tolerance, degree.tolerance)
                if plan in leading:
                    self._leaders = degree.leading_dynamo_states()
                for source in plan.sources:
                    extents[source] = Extent(*map(max, extents[source], degree.extent))
            needed = {source for plan in later for source in plan.sources}
            done = [self._searches.pop(each) for each in list(self._searches) if each not in needed]
            searches = [search for family in done for search in family.started]
            visited += self.finish([(s, extents[s.id.operator_id]) for s in searches], visit)
        return visited

    def finish(
        self, searches: Sequence[tuple[PlacedSearch, Extent]], visit: Callable[[Finished], T]
    ) -> list[T]:
        """Return what `visit` gives for each search on its team, and destroy the searches."""

        def last_visit(
            name: OperatorId, extent: Extent, search: BlockSearch
        ) -> tuple[T, dict[str, object]]:
            found = visit(Finished(name, search, extent)), search.describe()
            search.destroy()
            return found

        asked = [(s, partial(last_visit, s.id.operator_id, extent)) for s, extent in searches]
        answers = self.pool.ask(asked)
        self._described += [described for _, described in answers]
        return [found for found, _ in answers]

    def start_all(self) -> list[PlacedSearch]:
        """Start and return a search for each operator and each block, in its first harmonic."""
        for source in dict.fromkeys(s for plan in self._cheapest_plans() for s in plan.sources):
            self._searches_for(source).start_next_harmonic()
        return self.searches

    def record(self) -> Record:
        """Return the solved spectra with their summary, but without errors."""
        point, solver, method = self.problem.point, self.problem.solver, self.problem.plan.method
        leader = next(iter(self._leaders), None)
        spectra = dict(sorted(self.spectra.items()))
        summary = summarise(spectra, leader, point.domain, zero=self.tolerance)
        if solver.classes is not None:  # the ground state may lie in another class
            summary = replace(summary, phase=None, ground_re=None, ground_im=None)
        record = Record(point, solver, method, spectra=spectra, summary=summary)
        solves, is_weighted = {"solves": self._described}, self.problem.is_weighted
        return replace(record, provenance=solves, leaders=self._leaders, is_weighted=is_weighted)

    def _turns(
        self, plans: Sequence[DegreePlan]
    ) -> Iterator[tuple[list[DegreePlan], list[DegreePlan]]]:
        """Yield the degrees to solve side by side, and those that are left for later turns.

        They have no search in common, and there are only as many as the ranks have memory for.
        """
        context, later = self.problem.context, list(plans)
        room = self.pool.ranks * context.resources.rank_memory / max(self.pool.costs.memory, 1)
        while later:
            together, waiting, later = later[:1], later[1:], []
            for plan in waiting:
                is_free = all(plan.sources.keys().isdisjoint(p.sources) for p in together)
                has_room = self.pool.ranks > 1 and len(together) + 1 <= room
                (together if is_free and has_room else later).append(plan)
            yield together, later

    def _solve_together(self, degrees: list[DegreeSolver], plan_checks: PlanChecks | None) -> None:
        while requests := {degree: asked for degree in degrees if (asked := degree.requests())}:
            everything = [request for asked in requests.values() for request in asked]
            skipped = carry_out(self.pool, everything, plan_checks)
            for degree in (degrees := list(requests)):
                degree.skipped.update(skipped)

    def _start_enclosed(self, sources: Sequence[OperatorId]) -> None:
        """Start together all the searches of these operators that a coarser grid has enclosed.

        One rank gains nothing by that, and starts each only once it is needed.
        """
        new = [source for source in sources if source not in self._searches]
        ids = [search_id for search_id in self.problem.enclosures if search_id.operator_id in new]
        if self.pool.ranks > 1:
            self._ahead.update(zip(ids, self.pool.start(ids), strict=True))

    def _start(self, operator_id: OperatorId, blocks: Sequence[Block]) -> list[PlacedSearch]:
        ids = [SearchId(operator_id, block) for block in blocks]
        new = [search_id for search_id in ids if search_id not in self._ahead]
        self._ahead.update(zip(new, self.pool.start(new), strict=True))
        return [self._ahead.pop(search_id) for search_id in ids]

    def _cheapest_plans(self) -> list[DegreePlan]:
        return superpartners.plan_degrees(self.problem, self._first_forms()[0])

    def _first_forms(self) -> list[BlockForms]:
        """Return each block's forms of the first harmonic, which has the constant forms."""
        first = next(find_harmonics(self.problem.point, self.problem.solver, self._blocks[0].group))
        return [self.problem.forms(replace(block, harmonic=first)) for block in self._blocks]

    def _gives_growth_rate(self, plan: DegreePlan) -> bool:
        return superpartners.covers_growth(plan, self.problem.point.domain)

    def _searches_for(self, operator_id: OperatorId) -> Searches:
        if operator_id not in self._searches:
            point, solver = self.problem.point, self.problem.solver
            may_grow = search_type(operator_id).may_grow(point.domain, operator_id.degree)
            start = partial(self._start, operator_id)
            # Densities are slow to search, and are not needed while the listed states grow.
            decays = operator_id == (EXACT, 3) and superpartners.dynamo_may_suffice(
                point, solver, self._first_forms()[0]
            )
            if point.domain.growing_sectors and basis_of(point).skips_decaying_scalars:
                decays |= not may_grow
            self._searches[operator_id] = Searches(
                point, solver, self._blocks, start, may_grow, 0 if decays else -math.inf
            )
        return self._searches[operator_id]

    def _degree_solver(self, plan: DegreePlan) -> DegreeSolver:
        k, problem = plan.degree, self.problem
        with_zero_modes = self._first_forms() if plan.zero_modes_from_cohomology else []
        counts_zero_modes = plan.has_sectors and plan.is_listed and problem.solver.classes is None
        return DegreeSolver(
            k,
            {self._searches_for(found): states for found, states in plan.sources.items()},
            [superpartners.CohomologyStates(forms, k) for forms in with_zero_modes],
            self.pool,
            zero_modes=problem.point.domain.betti_number(k) if counts_zero_modes else None,
            dynamo=self._gives_growth_rate(plan),
            is_listed=plan.is_listed,
        )
