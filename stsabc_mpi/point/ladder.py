"""From coarse grids to fine: each one starts the next, and may vouch for its completeness."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.point.block_search import BlockSearch
from stsabc_mpi.point.guides import guide_from, widest_margin
from stsabc_mpi.point.spectra import GridSolver, Guides, Problem, ProblemAt
from stsabc_mpi.point.superpartners import Eigenproblem
from stsabc_mpi.solve.following import Guide


def _scout(problem: Problem) -> bool:
    """Learns which class leads. Says whether the grid may be fine enough to guide."""
    with GridSolver(problem) as grid:
        searches = [s for s in grid.started_searches(grid.cheapest_plans()) if not s.is_dense]
        scouted = [(*search.leave_scouted(), search) for search in searches]
    if not scouted:
        return False
    lowest, indicator, search = min(scouted, key=lambda found: found[0])
    return 2 * indicator < widest_margin(search, lowest)


def _guides_from(problem: Problem) -> dict[tuple[Eigenproblem, Block], Guide | None]:
    model = basis_of(problem.point).error_model(problem.point)
    guides: dict[tuple[Eigenproblem, Block], Guide | None] = {}

    def collect(eigenproblem: Eigenproblem, search: BlockSearch) -> None:
        guides[eigenproblem, search.block] = guide_from(search, model)

    # A grid that is too coarse to be solved only fails to help.
    with suppress(SolveError), GridSolver(problem) as grid:
        grid.solve(grid.cheapest_plans(), after_search=collect)
    return guides


def climb(problem: Problem, problem_at: ProblemAt, later: float = 0) -> Problem:
    """Solves the coarser grids roughly, and gives the problem with their guides. Collective.

    `later` is the work that is expected after the problem itself.
    """
    if not problem.stages:
        return problem
    point, later = problem.point, later + sum(problem.stages.values())
    # The estimate of the error needs this one in any case.
    compared = basis_of(point).error_model(point).comparison_size(np.zeros(1)) or 0
    guides: Guides = {}
    guides_all = False
    for rung, size in enumerate([*basis_of(point).coarser_sizes(point), point.size]):
        work = problem.stages.get(size, 0)
        later -= work
        problem.heartbeat.expect(work, later)
        if size == point.size or (guides_all and size != compared):
            continue
        rough = replace(
            problem_at(size), method=problem.method, guides=guides, makes_guides=True, is_rough=True
        )
        # A grid that is solved anyway needs scouts only if it is unknown which block leads.
        scouts = rung == 0 and (
            size != compared or (not problem.cache.previous_lowest and len(rough.blocks()) > 1)
        )
        if scouts and not _scout(rough) and size != compared:
            continue
        found = _guides_from(rough)
        guides = {**guides, **{key: guide for key, guide in found.items() if guide}}
        guides_all = bool(found) and all(found.values())
    return replace(problem, guides=guides)
