"""Chooses the team of ranks for each of some independent jobs, by their predicted work.

A *team* is a range of neighbouring ranks. In a *round*, teams without a common rank work side by
side, each on its jobs in turn. This module needs no MPI.
"""

import math
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.parallel.collective import even_share

# An exchange between two ranks takes _LATENCY seconds, and its halo takes the root of _HALO times
# the seconds of the share's sweep. These and _IN_STEP are fits to benchmarks/two_ranks.py.
_LATENCY, _HALO = 2.3e-6, 1e-6
# On n ranks it takes log2(n) to this power times as long, as there are more neighbours to serve.
# That is a fit to benchmarks/many_ranks.py, and holds up to the ranks of one node.
_CROWDING, _ON_A_NODE = 1.5, 64
# The halos between nodes are assumed to take this many times as long. That is not measured.
_BETWEEN_NODES = 2
# Ranks that keep in step lose this factor by waiting for the slowest.
_IN_STEP = 1.04
# It takes these seconds to begin a round and to gather its results.
_ROUND_SECONDS = 1e-3
# A team gets no further ranks for a gain below this factor.
_WORTHWHILE = 1.03
# Up to this many of the largest jobs, or of the smallest, may get a round of their own.
_SET_APART = 3
_VARIABLE = "STSABC_RANKS_PER_SEARCH"

Team = range
# A round maps each of its teams to the indices of that team's jobs.
Round = dict[Team, list[int]]


class Work(NamedTuple):
    """The prediction for one job."""

    seconds: float  # on one core
    # One core would take these seconds from one exchange between ranks to the next. With 0, the job
    # gains nothing from further ranks but their memory.
    grain: float = 0
    least_ranks: int = 1  # which its memory needs
    # The job's data may already be on a team, and take `moving` seconds on one core to leave it.
    team: Team | None = None
    moving: float = 0

    def seconds_on(self, ranks: Array) -> Array:
        """Return the job's seconds on teams of these sizes, or inf where it does not fit."""
        grain, on_node = max(self.grain, 1e-9), np.minimum(ranks, _ON_A_NODE)
        exchange = np.log2(on_node) ** _CROWDING * (_LATENCY + np.sqrt(_HALO * grain / ranks))
        exchange *= _BETWEEN_NODES - (_BETWEEN_NODES - 1) * on_node / ranks
        shared = _IN_STEP / ranks + exchange / grain if self.grain else _IN_STEP
        fraction = np.where(ranks > 1, shared, 1)
        return np.where(ranks < self.least_ranks, np.inf, max(self.seconds, 1e-6) * fraction)

    def seconds_to_reach(self, team: Team) -> float:
        return 0 if self.team in (None, team) else self.moving / math.sqrt(len(team))


class Placement(NamedTuple):
    """The rounds in which some jobs run, and their predicted seconds in all."""

    rounds: list[Round]
    seconds: float

    @property
    def teams(self) -> dict[int, Team]:
        """The team of each job, by the job's index."""
        return {n: team for each in self.rounds for team, jobs in each.items() for n in jobs}


def fixed_team_size() -> float | None:
    """Return the team size that the environment asks for, which is inf for "all", or else None.

    Raise UsageError if the variable's value is neither a positive integer nor "all".
    """
    if not (text := os.environ.get(_VARIABLE)):
        return None
    if text == "all":
        return math.inf
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
        raise UsageError(f"{_VARIABLE}={text} is neither a positive number of ranks nor `all`")
    return int(text)


def rounds_on(teams: Sequence[Team]) -> list[Round]:
    """Return few rounds in which each job runs on its entry in `teams`."""
    rounds: list[Round] = []
    for n, team in enumerate(teams):

        def has_room(each: Round, team: Team = team) -> bool:
            return team in each or all(t.stop <= team.start or team.stop <= t.start for t in each)

        if (chosen := next(filter(has_room, rounds), None)) is None:
            rounds.append(chosen := {})
        chosen.setdefault(team, []).append(n)
    return rounds


def place(works: Sequence[Work], ranks: int, *, side_by_side: bool = True) -> Placement:
    """Return the placement of these jobs on so many ranks that is predicted to end first.

    Ranks that would gain nothing stay idle. Without `side_by_side`, each round has one team, which
    starts at rank 0.
    """
    most_teams = ranks if side_by_side else 1
    return _placed(tuple(works), ranks, most_teams, fixed_team_size())


@lru_cache(maxsize=64)
def _placed(works: tuple[Work, ...], ranks: int, most_teams: int, size: float | None) -> Placement:
    table = _Table(works, ranks)
    jobs = sorted(range(len(works)), key=lambda n: -works[n].seconds)
    if size or ranks == 1:
        count = min(max(int(ranks // (size or 1)), 1), most_teams)
        width = min(size or 1, ranks) if count == 1 else ranks
        teams = [even_share(int(width), n, count) for n in range(count)]
        return table.timed([table.filled(jobs, teams)])
    ends = {*range(1, _SET_APART + 1), *range(len(jobs) - _SET_APART, len(jobs))}
    splits = [[jobs], *([jobs[:n], jobs[n:]] for n in sorted(ends) if 0 < n < len(jobs))]
    candidates = [[table.best_round(part, most_teams) for part in parts] for parts in splits]
    if all(work.team for work in works):
        candidates.insert(0, rounds_on([work.team for work in works if work.team]))
    return min(map(table.timed, candidates), key=lambda placement: placement.seconds)


class _Table:
    """The predicted seconds of each job on each number of ranks, and the rounds that they give."""

    def __init__(self, works: Sequence[Work], ranks: int) -> None:
        self._works, self._ranks, sizes = works, ranks, np.arange(1.0, ranks + 1)
        fitting = (work._replace(least_ranks=min(work.least_ranks, ranks)) for work in works)
        self._seconds = np.array([work.seconds_on(sizes) for work in fitting])  # [job, size - 1]

    def timed(self, rounds: list[Round]) -> Placement:
        return Placement(rounds, sum(map(self._of_round, rounds)))

    def best_round(self, jobs: Sequence[int], most_teams: int) -> Round:
        """Return the fastest single round for these jobs, which are sorted by falling work."""
        return min(self._rounds(jobs, min(len(jobs), most_teams)), key=self._of_round)

    def filled(self, jobs: Sequence[int], teams: Sequence[Team]) -> Round:
        """Give each job in turn to the team that would finish it first."""
        ends = dict.fromkeys(teams, 0.0)
        filled: Round = {}
        for n in jobs:
            after = {team: end + self._of_job(n, team) for team, end in ends.items()}
            team = min(teams, key=lambda team: (after[team], len(filled.get(team, ()))))
            # A job that fits no team still counts, so that the others go elsewhere.
            ends[team] = min(
                after[team], ends[team] + self._works[n].seconds + self._works[n].moving
            )
            filled.setdefault(team, []).append(n)
        return {team: filled[team] for team in teams if team in filled}

    def _rounds(self, jobs: Sequence[int], most: int) -> Iterator[Round]:
        """Yield rounds with up to `most` teams: of even sizes, and of sizes that suit the jobs."""
        for count in sorted({math.ceil(most / parts) for parts in (1, 2, 3, 4, 8, 16, most)}):
            even = self.filled(jobs, [even_share(self._ranks, n, count) for n in range(count)])
            if resized := self._resized(list(even.values())):
                yield resized
            yield even

    def _resized(self, lists: list[list[int]]) -> Round | None:
        """Give each list of jobs the fewest ranks with which the slowest ends about soonest.

        Return None if the lists do not fit side by side.
        """
        seconds = np.array([self._seconds[jobs].sum(axis=0) for jobs in lists])
        least = np.minimum.accumulate(seconds, axis=1)
        # Each list has one rank, and a further one for each of its entries above the goal.
        goal = max(np.sort(least, axis=None)[len(lists) - self._ranks - 1], least[:, -1].max())
        if goal == np.inf:
            return None
        ends = np.cumsum([0, *(1 + (least > _WORTHWHILE * goal).sum(axis=1))]).tolist()
        return {range(*pair): jobs for pair, jobs in zip(pairwise(ends), lists, strict=True)}

    def _of_job(self, n: int, team: Team) -> float:
        return float(self._seconds[n, len(team) - 1]) + self._works[n].seconds_to_reach(team)

    def _of_round(self, each: Round) -> float:
        """Return a round's seconds. Each rank counts for a little, so that a tie goes to fewer."""
        slowest = max(sum(self._of_job(n, team) for n in jobs) for team, jobs in each.items())
        used = sum(map(len, each)) / self._ranks
        return slowest * (1 + (_WORTHWHILE - 1) * used) / _WORTHWHILE + _ROUND_SECONDS * (
            self._ranks > 1
        )
