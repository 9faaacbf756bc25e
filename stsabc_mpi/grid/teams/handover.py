"""Moves what earlier searches have found to the team that needs it next. All is collective."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from stsabc_mpi.grid.history import Recollection
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.parallel.teams import send_columns
from stsabc_mpi.planning.placement import Team

Keys = tuple[Hashable, ...]


def hand_over(context: Context, needs: Sequence[tuple[Keys, Team]]) -> None:
    """Give each team all that any other team knows of the searches whose keys start with `Keys`."""
    comm, history = context.comm, context.history
    if comm.size == 1 or not needs:
        return
    moves = [
        (n, source)
        for source, held in history.of_own_teams().items()
        for n, (keys, target) in enumerate(needs)
        if comm.rank == source[0] and source != target and held.knows(keys)
    ]
    for n, source in (move for of_rank in comm.allgather(moves) for move in of_rank):
        _move(context, needs[n][0], source, needs[n][1])


def _move(context: Context, keys: Keys, source: Team, target: Team) -> None:
    comm, history = context.comm, context.history
    given, message = None, None
    if comm.rank in source:
        given = history.of_own_teams()[source].give_up(keys)
        without_rows = [replace(found, columns=found.columns[:0]) for found in given.findings]
        message = given._replace(findings=without_rows)
    taken: Recollection = comm.bcast(message, root=source[0])
    for n, found in enumerate(taken.findings):
        columns = send_columns(comm, given.findings[n].columns if given else None, target)
        taken.findings[n] = replace(found, columns=columns)
    if (team_comm := history.teams.join(target)) is not None:
        history.of_team(target, team_comm).take_in(taken)
