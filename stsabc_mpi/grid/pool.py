"""The searches of one grid, each held by a team of ranks. All is collective over the point's ranks.

Every rank knows each search's `Status`, and so can decide what is to be done next. Only the team
holds the vectors. Before each step, the searches may move to teams that balance the work better.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.factory import SearchFactory
from stsabc_mpi.grid.operators import SearchId, search_name
from stsabc_mpi.grid.problem import Context, Problem
from stsabc_mpi.grid.sectors import BySector
from stsabc_mpi.grid.teams.jobs import Job, placed, run_rounds
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.teams import send_columns
from stsabc_mpi.planning.placement import Team, Work, rounds_on
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.solve.subspace import applied_tolerance

T = TypeVar("T")
# A search that has made no product yet has built only this fraction of its operator.
_UNUSED = 0.2
# Each further state adds this fraction to the time of finding one.
_FURTHER_STATE = 0.2


class Status(NamedTuple):
    """What all ranks know of a search, as its last step has left it."""

    unknowns: int
    bounds: Bounds
    tolerance: float  # in the units of H, and above rounding
    partner_degree: int
    expected_lowest: float
    dimension: int  # of the subspace that it has found
    values: BySector
    complete_to: float
    is_dense: bool  # whether any further eigenvalue would be found by dense algebra
    has_rough_dense_solve: bool  # that is, over a period or of a stiff H
    has_worked: bool
    can_move: bool

    @classmethod
    def of(cls, search: BlockSearch, tolerance: float) -> "Status":
        seo = search.seo
        return cls(
            seo.sizes[1],
            seo.bounds,
            applied_tolerance(seo, tolerance),
            seo.partner_degree,
            search.expected_lowest,
            search.subspace.dimension,
            search.values_by_sector(),
            search.complete_to,
            search.is_dense,
            (bool(search.floquet) or search.seo.bounds.are_states) and search.is_solved_densely,
            bool(search.products.work or search.subspace.dimension),
            search.can_move,
        )


@dataclass(eq=False)
class PlacedSearch:
    """A search as all ranks see it. `local` is the search itself, on the ranks of its `team`."""

    id: SearchId
    name: str
    status: Status = None  # type: ignore[assignment]  # It has one from its start on.
    team: Team | None = None
    local: BlockSearch | None = None
    moving: SavedState | None = None  # its state, on its new team, until it is built there

    @property
    def block(self) -> Block:
        return self.id.block


class Step(NamedTuple, Generic[T]):
    """Something that a search is to do, and its seconds in the grid's largest block."""

    search: PlacedSearch
    run: Callable[[BlockSearch], T]
    seconds: float = 0


class SearchPool(CollectiveCleanup):
    """The searches of one `Problem`, whose largest block is among `blocks`. Use it in `with`."""

    def __init__(self, problem: Problem, blocks: Sequence[Block]) -> None:
        super().__init__()
        self.problem, self.costs = problem, problem.plan.searches
        self.ranks, self._blocks = problem.context.comm.size, blocks
        self._factories: dict[Team, SearchFactory] = {}

    def seconds_to_find(self, count: int) -> float:
        return self.costs.find * (1 + _FURTHER_STATE * (count - 1)) if count else 0

    def start(self, ids: Sequence[SearchId]) -> list[PlacedSearch]:
        """Start these searches. Each resumes, and seeks what a coarser grid has enclosed."""
        label, steps = self.problem.point.size_label, []
        for search_id in ids:
            name = search_name(label, search_id.operator_id.degree, search_id.block)
            enclosure = self.problem.enclosures.get(search_id)
            seconds = self.seconds_to_find(len(enclosure.values) if enclosure else 0)
            seconds += self.costs.set_up * (1 if seconds else _UNUSED)
            steps.append(Step(PlacedSearch(search_id, name), lambda _: None, seconds))
        self.advance(steps)
        return [step.search for step in steps]

    def advance(self, steps: Sequence[Step[T]]) -> list[T]:
        """Take these steps of different searches side by side, and return their results."""
        context = self.problem.context
        if self.ranks == 1 or not steps:
            return [self._advanced(step, context) for step in steps]
        placement = placed(context, [self._work(step) for step in steps])
        jobs, teams = [], placement.teams
        is_new = any(step.search.team != teams[n] for n, step in enumerate(steps))
        for n, step in enumerate(steps):
            search, team = step.search, teams[n]
            needs = search.id.history_keys if search.team != team else None
            if search.team not in (None, team):
                self._move(search, team)
            search.team = team
            jobs.append(Job(search.name, partial(self._with_status, step), needs))
        outcomes = run_rounds(context, jobs, placement.rounds, is_logged=is_new)
        for step, (_, status) in zip(steps, outcomes, strict=True):
            step.search.status = status
        return [result for result, _ in outcomes]

    def ask(self, questions: Sequence[tuple[PlacedSearch, Callable[[BlockSearch], T]]]) -> list[T]:
        """Call each function on its search, where that is, and return the results.

        The searches' statuses are not renewed.
        """

        def answer(search: PlacedSearch, question: Callable[[BlockSearch], T], _: Context) -> T:
            assert search.local
            return question(search.local)

        context = self.problem.context
        if self.ranks == 1:
            return [answer(*pair, context) for pair in questions]
        jobs = [Job(search.name, partial(answer, search, ask)) for search, ask in questions]
        return run_rounds(context, jobs, rounds_on([s.team for s, _ in questions if s.team]))

    def _work(self, step: Step[T]) -> Work:
        search, (operator_id, block) = step.search, step.search.id
        size = self.problem.relative_size(operator_id.degree, block, self._blocks)
        work = partial(
            self.costs.work, size=size, rank_memory=self.problem.context.resources.rank_memory
        )
        if search.team is None:
            return work(step.seconds)
        built = work(self.costs.set_up * (1 if search.status.has_worked else _UNUSED)).seconds
        if not search.status.can_move:
            return work(step.seconds)._replace(least_ranks=1, team=search.team, moving=math.inf)
        return work(step.seconds)._replace(team=search.team, moving=built)

    def _with_status(self, step: Step[T], context: Context) -> tuple[T, Status]:
        return self._advanced(step, context), step.search.status

    def _advanced(self, step: Step[T], context: Context) -> T:
        """Take the step on the search's team, where the search is first built if need be."""
        search = step.search
        if not search.local:
            team = search.team or range(1)
            if team not in self._factories:
                factory = SearchFactory(replace(self.problem, context=context))
                self._factories[team] = self.enter_context(factory)
            if search.moving:
                search.local = self._factories[team].build(search.id)
                search.local.take_over(search.moving)
            else:
                search.local = self._factories[team].start(search.id)
            search.moving = None
        search.local.heartbeat.subject = search.name
        result = step.run(search.local)
        search.status = Status.of(search.local, self.problem.solver.tolerance)
        return result

    def _move(self, search: PlacedSearch, target: Team) -> None:
        """Destroy the search on its team, and leave its state on the ranks of `target`."""
        comm, state = self.problem.context.comm, None
        assert search.team
        assert search.status.can_move
        if search.local:
            state, search.local = search.local.leave(), None
        numbers, names = comm.bcast(state and (state.numbers, list(state.columns)), search.team[0])
        columns = {
            n: send_columns(comm, state.columns[n] if state else None, target) for n in names
        }
        search.moving = SavedState(numbers, columns) if comm.rank in target else None
