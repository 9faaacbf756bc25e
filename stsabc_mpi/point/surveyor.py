"""Collects what the error estimate and a finer grid need from the searches of one grid."""

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.settings import Study
from stsabc_mpi.point.block_search import BlockSearch
from stsabc_mpi.point.conclusions import Solution
from stsabc_mpi.point.guides import guide_from
from stsabc_mpi.point.spectra import GridSolver, Problem
from stsabc_mpi.point.superpartners import Eigenproblem
from stsabc_mpi.point.survey import Survey, survey
from stsabc_mpi.solve.following import Guide


class Surveyor:
    """It does nothing if the estimate is switched off."""

    def __init__(self, problem: Problem, study: Study) -> None:
        self._model = basis_of(problem.point).error_model(problem.point)
        # To extrapolate over sizes, each branch that might lead must be known on all of them.
        scans_size = len(dict(study.axes).get(problem.point.size_name, ())) > 1
        self._look_ahead = self._model.looks_ahead or scans_size
        self._is_wanted = problem.point.error_estimate or scans_size
        self._surveys: list[Survey] = []
        self._guides: dict[tuple[Eigenproblem, Block], Guide] = {}
        self._makes_guides = problem.makes_guides
        self._final_below = problem.final_below

    def add(self, eigenproblem: Eigenproblem, search: BlockSearch) -> None:
        if self._is_wanted:
            found = survey(
                eigenproblem,
                search,
                self._model,
                look_ahead=self._look_ahead,
                final_below=self._final_below,
            )
            self._surveys.append(found)
            if self._makes_guides and (guide := guide_from(search, self._model)):
                self._guides[eigenproblem, found.block] = guide

    def solution(self, grid: GridSolver) -> Solution:
        return Solution(grid.record(), self._surveys, self._model, self._guides, grid.tolerance)


def solve_and_survey(problem: Problem, study: Study) -> Solution:
    """Collective."""
    surveyor = Surveyor(problem, study)
    with GridSolver(problem) as grid:
        grid.solve(grid.cheapest_plans(), after_search=surveyor.add)
    return surveyor.solution(grid)
