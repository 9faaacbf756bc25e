"""The refinement of a spectrum. Its size rises until the states' changes and errors are small."""

import math
from dataclasses import replace

import numpy as np

from stsabc_mpi.convergence import errors
from stsabc_mpi.convergence.conclusions import conclude
from stsabc_mpi.convergence.driver import Budget, Refinement
from stsabc_mpi.convergence.errors import Estimate, grid_error, point_error
from stsabc_mpi.convergence.low_states import LowStates
from stsabc_mpi.convergence.sequence import GridSequence, Solution
from stsabc_mpi.forms.error_model import OnGrid, Trial
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.results.records import Record

# A size whose error indicators are this many times the tolerance is not worth an extra solve.
_PROMISING = 10
# An indicator below this fraction of its eigenvalue needs no second fine grid to confirm it.
_SHARP = 1e-6
# An error up to this many times the goal is a near miss, which one more grid may mend.
_NEAR_MISS = 100


class SpectrumRefinement(Refinement[Solution]):
    """The spectra of one point, on as many grids as their errors need."""

    def __init__(self, problem: Problem) -> None:
        self._sequence = GridSequence(problem)
        self._steps, self.solutions = self._sequence.steps, self._sequence.solutions
        super().__init__(problem.point, self._steps.tolerance)
        is_automatic = self.point.resolution.is_automatic
        self._final_below = _PROMISING * self.tolerance if is_automatic else math.inf
        # For each of the solutions: its states with their errors, and its error as a `Trial`.
        self._judged: list[tuple[list[Estimate], float]] = []

    def record(self) -> Record:
        """Return the refined record, with its errors, phase and warnings. Collective."""
        self.refine()
        if self.solutions[-1].is_loose:
            self._again_in_full()
        last, (states, _) = self.solutions[-1], self._judged[-1]
        if not self.obstacle:
            goal = self._reachable(last) if self.point.resolution.is_automatic else None
            return conclude(last, states, goal)
        pairs = zip(self.solutions, self._judged, strict=False)
        if compared := [(s, states) for s, (states, _) in pairs if states and not s.is_loose]:
            best = min(compared[::-1], key=lambda p: point_error(p[1], p[0].growth_rate))
            record = conclude(*best, self.tolerance)
        else:
            record = conclude(last, errors.estimate(last, self._sequence))
        # The obstacle has the advice, which is not to raise the size.
        warnings = [text.removesuffix(f". {last.model.advice(0)}") for text in record.warnings]
        return replace(record, warnings=warnings + self.stop_warnings(record.point))

    def solve(self, size: int, reason: str, *, may_be_loose: bool = True) -> Solution:
        is_automatic = self.point.resolution.is_automatic

        def once(reason: str) -> Solution:
            return self._sequence.solve(size, reason, self._final_below, may_be_loose=may_be_loose)

        found = self.with_enough_steps(size, reason, once)
        tolerated = 0 if is_automatic else found.model.tolerance
        warnings = self._steps.warnings(self.point, found.reducible_stepping, tolerated)
        return replace(found, record=replace(found.record, warnings=warnings))

    def budget(self, outcome: Solution) -> Budget:
        error = outcome.reducible_stepping
        return Budget(error, self._steps.allowed, outcome.indicator, max(error, self._final_below))

    def raise_steps(self, outcome: Solution, error: float, *, has_stalled: bool) -> bool:
        return self._steps.rise(outcome.record.point, error, has_stalled=has_stalled)

    def check(self, outcome: Solution) -> None:
        self.solutions.append(outcome)
        self._judged.append((errors.estimate(outcome, self._sequence), math.inf))

    def judge(self, outcome: Solution) -> Trial | None:
        goal, before = self._reachable(outcome), self.solutions[-1:]
        states, error = self._compared(before[0], outcome, goal) if before else ([], math.inf)
        self.solutions.append(outcome)
        self._judged.append((states, error))
        if outcome.is_loose and error <= goal:
            return self._again_in_full()
        if error <= goal and not self._is_worth_another_grid(goal):
            return None
        indicator = errors.largest_indicator(outcome.low_states)
        return Trial(outcome.size, indicator, outcome.enclosures.are_complete, error)

    def _again_in_full(self) -> Trial | None:
        """Solve the last grid again to the user's tolerance, in place of a larger one."""
        self._judged.pop()
        size = self.solutions.pop().size
        return self.judge(self.solve(size, "to the full tolerance", may_be_loose=False))

    def _reachable(self, solution: Solution) -> float:
        """Return the tolerance, or a larger error if no grid could get below that."""
        return max(self.tolerance, solution.zero, 2 * solution.least_error)

    def _is_worth_another_grid(self, goal: float) -> bool:
        """Return True if the last grid meets the goal, but a cheap finer one may end a warning.

        A sign may be in doubt even within the tolerance. Grids are cheap if only one axis varies.
        """
        last, ((_, error_before), (states, _)) = self.solutions[-1], self._judged[-2:]
        floor = max(last.zero / 100, 3 * last.least_error)
        can_improve = grid_error(states, last.growth_rate) > floor
        # A near miss that looks like rounding may be the last grid's truncation, magnified.
        excess = point_error(states, last.growth_rate) / goal
        can_improve |= error_before > goal and 1 < excess < _NEAR_MISS
        is_cheap = len(self.point.domain.varying) <= 1
        return can_improve and is_cheap and bool(conclude(last, states, goal).warnings)

    def _compared(
        self, previous: Solution, solution: Solution, goal: float
    ) -> tuple[list[Estimate], float]:
        """Return the states of `solution` with their errors, and their largest error or move."""

        def search_again(sequence: GridSequence, low: LowStates) -> OnGrid:
            return sequence.compare(previous.size, low, "as its list has ended sooner")

        states, moved = [], []
        for low in solution.low_states:
            lower, indicators = previous.recall(low), low.states.indicators
            promising = indicators.max(initial=0) < _PROMISING * goal
            if promising and not np.isfinite(lower.values).all():
                (lower,) = self._sequence.for_each([low], previous.size, search_again)
            changes = np.abs(low.states.values - lower.values)
            # With enclosures the sizes lie far apart, so the change says little of the error.
            if solution.enclosures.found:
                sharp = indicators < _SHARP * np.abs(low.states.values)
                changes[sharp] = np.minimum(changes, indicators)[sharp]
            found = errors.states_with_errors(low, [low.states, lower], solution.model)
            states += found
            moved += [replace(s, error=change) for s, change in zip(found, changes, strict=False)]
        return states, grid_error(states + moved, solution.growth_rate)
