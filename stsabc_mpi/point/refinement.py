"""An automatic size: it rises until the states stay put, and their errors are small."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import CONVERGED, OnGrid, Trial
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.model.settings import Study
from stsabc_mpi.point.conclusions import Solution, conclude, estimated
from stsabc_mpi.point.counterparts import matched, solve_counterparts, unmatched
from stsabc_mpi.point.ladder import climb
from stsabc_mpi.point.spectra import ProblemAt, run_pilot
from stsabc_mpi.point.survey import Survey
from stsabc_mpi.point.surveyor import solve_and_survey
from stsabc_mpi.point.truncation import State, largest_indicator, point_error, states_with_errors
from stsabc_mpi.results.records import Record

# A size whose error indicators are this many times the tolerance is not worth an extra solve.
_PROMISING = 10
# An indicator below this share of its eigenvalue needs no second fine grid to confirm it.
_SHARP = 1e-6


def refine(
    point: Point, study: Study, problem_at: ProblemAt, expected: Mapping[int, float]
) -> Record:
    """`expected` has the likely sizes with their work, if the filter is used. Collective."""
    tolerance = rate_of(point) * (point.truncation or max(CONVERGED, 100 * study.solver.tolerance))
    previous: Solution | None = None
    tried: list[Trial] = []
    obstacle = None
    while size := basis_of(point).next_size(point, tolerance, tried):
        try:
            problem = problem_at(size)
        except SolveError as error:
            if previous is None:
                raise
            obstacle = error
            break
        if problem.can_follow:
            later = sum(work for other, work in expected.items() if other > 1.1 * size)
            if previous:
                problem.heartbeat.expect(_work_on(size, expected), later)
                problem = replace(problem, guides=previous.guides)
            else:
                problem = climb(problem, problem_at, later)
            run_pilot(problem)
            problem = replace(problem, makes_guides=True)
        solution = solve_and_survey(problem, study)
        if previous and (states := _converged(solution, previous, tolerance, problem_at)):
            record = conclude(solution, states)
            # A sign may be in doubt even within the tolerance. With one axis, going on is cheap.
            can_improve = (record.truncation_error or 0) > max(
                solution.zero / 100, 3 * solution.model.least_error
            )
            if not (record.warnings and can_improve and len(point.cell.varying) <= 1):
                return record
        previous, guides_all = solution, len(solution.guides) == len(solution.surveys)
        tried.append(Trial(size, largest_indicator(solution.surveys), guides_all))
    assert previous
    record = estimated(previous, problem_at)
    return replace(record, warnings=[*record.warnings, stopped_early(record.point, obstacle)])


def stopped_early(last: Point, obstacle: SolveError | None) -> str:
    """The warning for an automatic size that has not converged."""
    reason = obstacle or "it has been raised as often as it will be"
    return f"{last.size_name} stopped at {last.size} before it had converged: {reason}"


def _work_on(size: int, expected: Mapping[int, float]) -> float:
    nearest = min(expected, key=lambda other: abs(other - size), default=size)
    return expected.get(nearest, 0) * (size / nearest) ** 4


def _before(found: Survey, previous: Solution) -> OnGrid:
    """The survey's states on the previous grid, which may not have needed their harmonic."""
    for old in previous.surveys:
        if (old.eigenproblem, old.block) == (found.eigenproblem, found.block):
            return matched(found, old.sectors, old.states)
    return unmatched(found, previous.record.point.size)


def _converged(
    solution: Solution, previous: Solution, tolerance: float, problem_at: ProblemAt
) -> list[State] | None:
    """The states with their errors, if they are within the tolerance of those before."""
    model, growth_rate = solution.model, solution.record.summary.growth_rate
    tolerance = max(tolerance, solution.zero, 2 * model.least_error)
    states, moved = [], []
    for found in solution.surveys:
        lower, indicators = _before(found, previous), found.states.indicators
        promising = indicators.max(initial=0) < _PROMISING * tolerance
        if promising and not np.isfinite(lower.values).all():  # the two lists end differently
            lower = solve_counterparts(problem_at(lower.size), found)
        changes = np.abs(found.states.values - lower.values)
        if solution.guides:  # the steps are long, so the change says little of this grid's error
            sharp = indicators < _SHARP * np.abs(found.states.values)
            changes[sharp] = np.minimum(changes, indicators)[sharp]
        own = states_with_errors(found, [found.states, lower], model)
        states += own
        moved += [replace(s, error=change) for s, change in zip(own, changes, strict=False)]
    return states if point_error(states + moved, growth_rate) <= tolerance else None
