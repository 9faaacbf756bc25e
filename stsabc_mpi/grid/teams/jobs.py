"""Runs independent jobs side by side, each on a team of a point's ranks. All is collective.

A job is a function of a `Context`, which is that of its team. Every rank gets every job's result,
so a result must be small, and must hold no distributed object.
"""

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from mpi4py import MPI

from stsabc_mpi import log
from stsabc_mpi.errors import SolveError, StopRequested, UsageError
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.grid.teams.handover import hand_over
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.planning.placement import Placement, Round, Team, Work, place

T = TypeVar("T")
# All ranks of a team meet these errors together. If several teams fail, the first kind is raised.
_COLLECTIVE = UsageError, StopRequested, SolveError


class Job(NamedTuple, Generic[T]):
    """A piece of work that needs no other's result. The progress line and the log show its name."""

    name: str
    run: Callable[[Context], T]
    # The job's team gets the findings whose keys start with these entries, wherever they are.
    needs: tuple[Hashable, ...] | None = None


class _Report(NamedTuple):
    """What a team's first rank tells all ranks at the end of a round."""

    results: list[Any]
    error: Exception | None
    account: log.Account
    work: float


def placed(context: Context, works: Sequence[Work]) -> Placement:
    """Return the best placement of such jobs on the context's ranks. Rank 0 decides."""
    ranks, side_by_side = context.comm.size, context.resources.shares_files
    return on_root(context.comm, lambda: place(works, ranks, side_by_side=side_by_side))


def run_jobs(
    context: Context, jobs: Sequence[Job[T]], works: Callable[[], Sequence[Work]]
) -> list[T]:
    """Run the jobs on the teams that suit their predicted `works`, and return their results."""
    if context.comm.size == 1 or not jobs:
        return [job.run(context) for job in jobs]
    return run_rounds(context, jobs, placed(context, works()).rounds, is_logged=True)


def run_rounds(
    context: Context, jobs: Sequence[Job[T]], rounds: Sequence[Round], *, is_logged: bool = False
) -> list[T]:
    """Run the jobs in these rounds, and return their results in the order of `jobs`.

    If a job raises, its round is finished first, and then all ranks raise the error.
    """
    results: dict[int, T] = {}
    for each in rounds:
        needs = [(jobs[n].needs, team) for team, numbers in each.items() for n in numbers]
        hand_over(context, [(keys, team) for keys, team in needs if keys is not None])
        of_teams = {team: [jobs[n] for n in numbers] for team, numbers in each.items()}
        if is_logged and context.comm.size > 1 and context.comm.rank == 0:
            for team, own in of_teams.items():
                log.note(f"team: {_in_words(team)} {'; then '.join(job.name for job in own)}")
        if list(each) == [context.history.teams.whole]:
            found = [job.run(context) for own in of_teams.values() for job in own]
        else:
            found = _run_round(context, of_teams)
        results.update(zip((n for numbers in each.values() for n in numbers), found, strict=True))
    return [results[n] for n in range(len(jobs))]


def _in_words(team: Team) -> str:
    return f"ranks {team[0]} to {team[-1]} take" if team[1:] else f"rank {team[0]} takes"


def _of_team(context: Context, team: Team, comm: MPI.Intracomm) -> Context:
    checkpoint = context.checkpoint and context.checkpoint.of_team(team, comm)
    history, heartbeat = context.history.of_team(team, comm), context.heartbeat.of_team(team, comm)
    # A plan that only some ranks have would leave the others waiting in a later one.
    plans = dict(context.plans)
    return replace(
        context, history=history, heartbeat=heartbeat, checkpoint=checkpoint, plans=plans
    )


def _run_round(context: Context, of_teams: dict[Team, list[Job[T]]]) -> list[T]:
    """Let each team run its jobs, and return all results, team after team."""
    started = time.perf_counter()
    comms = {team: context.history.teams.join(team) for team in of_teams}
    own, message = None, None
    names = [jobs[-1].name for team, jobs in of_teams.items() if context.comm.rank not in team]
    with context.heartbeat.side_by_side(len(of_teams), names) as alarm:
        for team, comm in comms.items():
            if comm is not None:
                own = _run_on_team(_of_team(context, team, comm), of_teams[team])
                if own.error and not isinstance(own.error, SolveError):
                    alarm.ring()
                message = None if comm.rank else _for_others(own)
    received = context.comm.allgather(message)
    reports: list[_Report] = [
        own if own and context.comm.rank == team[0] else received[team[0]] for team in of_teams
    ]
    shares = [len(team) / context.comm.size for team in of_teams]
    log.add_accounts([r.account for r in reports], shares, time.perf_counter() - started)
    others = sum(r.work for r in reports) - len(reports) * (own.work if own else 0)
    context.heartbeat.add_work(others)
    if errors := [report.error for report in reports if report.error]:
        kinds = [[isinstance(error, kind) for kind in _COLLECTIVE[::-1]] for error in errors]
        raise errors[kinds.index(min(kinds))]
    return [result for report in reports for result in report.results]


def _run_on_team(context: Context, jobs: Sequence[Job[T]]) -> _Report:
    """Run the jobs until one fails. An error that only some ranks may have met is raised."""
    caught = _COLLECTIVE if context.comm.size > 1 else (Exception,)
    results, error, work = [], None, context.heartbeat.work
    with log.accounting(is_written=context.comm.rank == 0) as account:
        try:
            for job in jobs:
                results.append(job.run(context))
        except caught as raised:
            error = raised
    return _Report(results, error, account, context.heartbeat.work - work)


def _for_others(report: _Report) -> _Report:
    """Return the report with an error that is sure to survive pickling."""
    error = report.error
    if error is None or isinstance(error, _COLLECTIVE) or type(error).__module__ == "builtins":
        return report
    return report._replace(error=RuntimeError(f"another rank raised {error!r}"))
