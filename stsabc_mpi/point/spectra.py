"""The spectra of one point on one grid: its searches, and the order in which they run."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from petsc4py import PETSc

from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of, find_blocks, find_harmonics
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.forms.weighted_seo import WeightedSeo
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.point.block_search import BlockSearch, ExactSearch
from stsabc_mpi.point.cache import GridCache
from stsabc_mpi.point.checkpoint import Checkpoint
from stsabc_mpi.point.degree import DegreeSolver
from stsabc_mpi.point.guides import guiding_margin
from stsabc_mpi.point.searches import Searches
from stsabc_mpi.point.states import CohomologyStates
from stsabc_mpi.point.superpartners import (
    EXACT,
    LEFT,
    WEIGHTED,
    DegreePlan,
    Eigenproblem,
    plan_degrees,
)
from stsabc_mpi.point.weighted_search import WeightedSearch
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Branch, Eigenvalue, summarise
from stsabc_mpi.solve.following import Guide

# For a grid that only serves another one.
ROUGH_TOLERANCE = 1e-4
Guides = Mapping[tuple[Eigenproblem, Block], Guide]


@dataclass(frozen=True)
class Problem:
    """A point of definite size, and all that it takes to solve it."""

    point: Point
    solver: Solver
    method: str
    cache: GridCache
    heartbeat: Heartbeat
    can_follow: bool = False
    stages: Mapping[int, float] = field(default_factory=dict)  # as in `Plan`
    checkpoint: Checkpoint | None = None
    guides: Guides = field(default_factory=dict)  # what a coarser grid has shown
    makes_guides: bool = False
    # Whether it only prepares a finer grid. It then gives no spectra, and may skip checks.
    is_rough: bool = False
    is_weighted: bool = False  # whether functions and densities are solved under a weight
    final_below: float = math.inf  # the indicator above which a finer grid will replace this one

    def blocks(self) -> list[Block]:
        """Collective."""
        return find_blocks(self.point, self.solver, self.cache.comm)


# The problem of one point, by its size.
ProblemAt = Callable[[int], Problem]


class GridSolver(CollectiveCleanup):
    """Solves the degrees of a problem. Use it in a `with` block. All methods are collective.

    It raises SolveError rather than give a spectrum that failed a safeguard.
    """

    def __init__(self, problem: Problem, blocks: Sequence[Block] | None = None) -> None:
        super().__init__()
        self.problem = problem
        self.spectra: dict[int, list[Eigenvalue]] = {}
        self.tolerance = 0.0  # as it was applied: in the problem's units, and above rounding
        self._blocks = blocks or problem.blocks()
        self._charges: dict[BlockForms, Supercharges] = {}
        self._searches: dict[Eigenproblem, Searches] = {}
        self._finished_searches: list[dict[str, object]] = []
        self._leaders: list[Branch] = []
        self.callback(PETSc.garbage_cleanup, problem.cache.comm)

    def cheapest_plans(self) -> list[DegreePlan]:
        problem, first = self.problem, self._first_forms()[0]
        return plan_degrees(problem.point, problem.solver, first, is_weighted=problem.is_weighted)

    def solve(
        self,
        plans: Sequence[DegreePlan],
        *,
        after_search: Callable[[Eigenproblem, BlockSearch], None] = lambda *_: None,
    ) -> None:
        """`after_search` is called before the eigenvectors are freed."""
        for done, plan in enumerate(plans, start=1):
            degree = self._degree_solver(plan)
            if self.problem.is_rough:
                degree.complete(self.problem.heartbeat)
            else:
                self.spectra[plan.degree] = degree.solve(self.problem.heartbeat)
            self.tolerance = max(self.tolerance, degree.tolerance)
            if self._has_dynamo(plan):
                self._leaders = degree.leading_dynamo_states()
            needed = {eigenproblem for later in plans[done:] for eigenproblem in later.sources}
            for eigenproblem in [found for found in self._searches if found not in needed]:
                for search in self._searches.pop(eigenproblem).started:
                    after_search(eigenproblem, search)
                    self._finished_searches.append(search.describe())
                    search.destroy()

    def started_searches(self, plans: Sequence[DegreePlan]) -> list[BlockSearch]:
        """One for each eigenproblem of the plans and each block, in its first harmonic."""
        families = dict.fromkeys(self._searches_for(e) for plan in plans for e in plan.sources)
        for family in families:
            family.start_next_harmonic()
        return [search for family in families for search in family.started]

    def record(self) -> Record:
        point, solver, method = self.problem.point, self.problem.solver, self.problem.method
        leader = next(iter(self._leaders), None)
        summary = summarise(self.spectra, leader, point.cell, zero=self.tolerance)
        if solver.classes is not None:  # the ground state may lie in another class
            summary = replace(summary, phase=None, ground_re=None, ground_im=None)
        spectra = dict(sorted(self.spectra.items()))
        solves = {"solves": self._finished_searches, "weighted": self.problem.is_weighted}
        return Record(
            point,
            solver,
            method,
            spectra=spectra,
            summary=summary,
            provenance=solves,
            leaders=self._leaders,
        )

    def start_search(self, eigenproblem: Eigenproblem, block: Block) -> BlockSearch:
        problem, forms = self.problem, self._forms(block)
        if eigenproblem.kind == EXACT:
            forms = forms.exact_forms(eigenproblem.degree)
        if forms not in self._charges:
            self._charges[forms] = Supercharges(forms, problem.point)
            self.callback(self._charges[forms].destroy)
        charges, (kind, degree) = self._charges[forms], eigenproblem
        if kind == WEIGHTED:
            seo: Seo = WeightedSeo(charges, degree)
        else:
            seo = Seo(charges, degree, transposed=kind == LEFT)
        search = _search_type(eigenproblem)(
            seo,
            problem.cache,
            problem.checkpoint,
            method=problem.method,
            tolerance=max(problem.solver.tolerance, ROUGH_TOLERANCE * problem.is_rough),
            heartbeat=problem.heartbeat,
            is_rough=problem.is_rough,
        )
        self.callback(search.destroy)
        if not seo.sizes[1]:
            return search
        search.resume()
        if guide := problem.guides.get((eigenproblem, block)):
            search.report("following a coarser grid")
            search.follow(guide)
        return search

    def _forms(self, block: Block) -> BlockForms:
        return self.problem.cache.forms(self.problem.point, block)

    def _first_forms(self) -> list[BlockForms]:
        """Of each block, those of the first harmonic, which has the constant forms."""
        first = next(find_harmonics(self.problem.point, self.problem.solver, self._blocks[0].group))
        return [self._forms(replace(block, harmonic=first)) for block in self._blocks]

    def _has_dynamo(self, plan: DegreePlan) -> bool:
        return self.problem.point.cell.has_dynamo and plan.has_sectors and plan.degree in (1, 2)

    def _searches_for(self, eigenproblem: Eigenproblem) -> Searches:
        if eigenproblem not in self._searches:
            point = self.problem.point
            self._searches[eigenproblem] = Searches(
                point,
                self.problem.solver,
                self._blocks,
                partial(self.start_search, eigenproblem),
                dynamo=point.cell.has_dynamo
                and _search_type(eigenproblem).holds_dynamo(eigenproblem.degree),
            )
        return self._searches[eigenproblem]

    def _degree_solver(self, plan: DegreePlan) -> DegreeSolver:
        k, problem = plan.degree, self.problem
        with_zero_modes = self._first_forms() if plan.zero_modes_from_cohomology else []
        counts_zero_modes = plan.has_sectors and problem.solver.classes is None
        return DegreeSolver(
            k,
            {self._searches_for(found): states for found, states in plan.sources.items()},
            [CohomologyStates(forms, k) for forms in with_zero_modes],
            problem.solver,
            zero_modes=problem.point.cell.betti_number(k) if counts_zero_modes else None,
            dynamo=self._has_dynamo(plan),
            further=self._further,
        )

    def _further(self, search: BlockSearch, level: float) -> float | None:
        point = self.problem.point
        if not self.problem.makes_guides or search.is_dense:
            return 0
        searches = [s for family in self._searches.values() for s in family.started]
        margin = guiding_margin(search, searches, basis_of(point).error_model(point), level)
        return margin if self.problem.is_rough else margin or 0


def _search_type(eigenproblem: Eigenproblem) -> type[BlockSearch]:
    return {EXACT: ExactSearch, WEIGHTED: WeightedSearch}.get(eigenproblem.kind, BlockSearch)


def solve_on_grid(problem: Problem) -> Record:
    """The spectra of the matrix, with no estimate of their error. Collective."""
    with GridSolver(problem) as grid:
        grid.solve(grid.cheapest_plans())
        return grid.record()


def run_pilot(problem: Problem) -> None:
    """The class that leads should be searched first, so that the others need only a check."""
    size = basis_of(problem.point).pilot_size(problem.point)
    is_unknown = not (problem.cache.previous_lowest or problem.is_weighted)
    if size and len(problem.stages) <= 1 and is_unknown:
        rough = replace(problem.solver, count=1, tolerance=1e-5)
        with suppress(SolveError):
            solve_on_grid(replace(problem, point=problem.point.resized(size), solver=rough))
