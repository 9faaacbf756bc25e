"""An automatic size: it rises until the states stay put, and their errors are small."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import CONVERGED, OnGrid, Trial
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.point.conclusions import Solution, conclude, estimated
from stsabc_mpi.point.counterparts import matched, solve_counterparts, unmatched
from stsabc_mpi.point.ladder import climb
from stsabc_mpi.point.spectra import Problem, ProblemAt, run_pilot
from stsabc_mpi.point.survey import Survey
from stsabc_mpi.point.surveyor import solve_and_survey
from stsabc_mpi.point.truncation import (
    State,
    grid_error,
    largest_indicator,
    point_error,
    states_with_errors,
)
from stsabc_mpi.results.records import Record

_LOG = logging.getLogger("stsabc_mpi")
# A size whose error indicators are this many times the tolerance is not worth an extra solve.
_PROMISING = 10
# An indicator below this share of its eigenvalue needs no second fine grid to confirm it.
_SHARP = 1e-6
# The forecast holds up to this multiple of the last expected size.
_FORESEEN = 1.4
_NEAR_MISS = 100


def goal_of(point: Point, solver: Solver) -> float:
    return rate_of(point) * (point.truncation or max(CONVERGED, 100 * solver.tolerance))


def refine(
    point: Point, study: Study, problem_at: ProblemAt, expected: Mapping[int, float]
) -> Record:
    """`expected` has the likely sizes with their work, if the filter is used. Collective."""
    tolerance = goal_of(point, study.solver)
    previous: Solution | None = None
    best: tuple[float, Solution, list[State]] | None = None
    tried: list[Trial] = []
    while True:
        try:
            size = basis_of(point).next_size(point, tolerance, tried)
            problem = replace(problem_at(size), final_below=_PROMISING * tolerance)
            solution = solve_and_survey(_prepared(problem, previous, problem_at, expected), study)
            states, error = _compared(solution, previous, tolerance, problem_at)
        except SolveError as obstacle:
            if previous is None:
                raise
            record = conclude(*best[1:], tolerance) if best else estimated(previous, problem_at)
            # The obstacle has the advice, which is not to raise the size.
            warnings = [
                text.removesuffix(f". {previous.model.advice(0)}") for text in record.warnings
            ]
            return replace(record, warnings=[*warnings, stopped_early(record.point, obstacle)])
        least, growth_rate = solution.model.least_error, solution.record.summary.growth_rate
        if error <= (reachable := max(tolerance, solution.zero, 2 * least)):
            record = conclude(solution, states, reachable)
            # A sign may be in doubt even within the tolerance. With one axis, going on is cheap.
            can_improve = grid_error(states, growth_rate) > max(solution.zero / 100, 3 * least)
            # A near miss that looks like rounding may be the last grid's truncation, magnified.
            excess = point_error(states, growth_rate) / reachable
            can_improve |= tried[-1].error > reachable and 1 < excess < _NEAR_MISS
            if not (record.warnings and can_improve and len(point.cell.varying) <= 1):
                return record
        if states and (total := point_error(states, growth_rate)) <= (best[0] if best else np.inf):
            best = total, solution, states
        _LOG.info("%s: the error is %.1e, against %.1e", problem.point, error, reachable)
        previous, guides_all = solution, len(solution.guides) == len(solution.surveys)
        tried.append(Trial(size, largest_indicator(solution.surveys), guides_all, error))


def _prepared(
    problem: Problem,
    previous: Solution | None,
    problem_at: ProblemAt,
    expected: Mapping[int, float],
) -> Problem:
    """With what the coarser grids have shown."""
    if not problem.can_follow:
        return problem
    size = problem.point.size
    later = sum(work for other, work in expected.items() if other > 1.1 * size)
    if previous:
        problem.heartbeat.expect(_work_on(size, expected), later)
        problem = replace(problem, guides=previous.guides)
    else:
        problem = climb(problem, problem_at, later)
    run_pilot(problem)
    return replace(problem, makes_guides=True)


def stopped_early(last: Point, obstacle: SolveError) -> str:
    """The warning for an automatic size that has not converged."""
    return f"{last.size_name} stopped at {last.size} before it had converged: {obstacle}"


def _work_on(size: int, expected: Mapping[int, float]) -> float:
    """0 far past the expected sizes, where it is unknown how many more will follow."""
    nearest = min(expected, key=lambda other: abs(other - size), default=0)
    return expected[nearest] * (size / nearest) ** 4 if size < _FORESEEN * nearest else 0


def _before(found: Survey, previous: Solution) -> OnGrid:
    """The survey's states on the previous grid, which may not have needed their harmonic."""
    for old in previous.surveys:
        if (old.eigenproblem, old.block) == (found.eigenproblem, found.block):
            return matched(found, old.sectors, old.states)
    return unmatched(found, previous.record.point.size)


def _compared(
    solution: Solution, previous: Solution | None, tolerance: float, problem_at: ProblemAt
) -> tuple[list[State], float]:
    """The states with their errors, and the larger of the grid's error and their last move."""
    if previous is None:
        return [], np.inf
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
    return states, grid_error(states + moved, growth_rate)
