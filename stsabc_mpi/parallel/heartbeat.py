"""The heartbeat of a long solve: regular calls that report progress and look for stop requests."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from stsabc_mpi import log
from stsabc_mpi.errors import SolveError, StopRequested
from stsabc_mpi.parallel.forecast import Forecast
from stsabc_mpi.parallel.stop import Alarm

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Heartbeat:
    """Reports a solve's progress, and lets its ranks agree on when to stop.

    `listen` is given each progress line, and returns True if this rank wants to stop.
    """

    def __init__(self, comm: Intracomm, listen: Callable[[str], bool] = lambda _: False) -> None:
        self._comm = comm
        self._listen = listen
        self._stopping = False
        self._last_product: int | None = None  # of the work that is `limited`
        self.subject = ""
        self.work = 0.0  # that has been done in this run
        self._forecast = Forecast()
        self._of_teams: dict[range, Heartbeat] = {}
        self._parent: Heartbeat | None = None  # if this is the heartbeat of a team
        # While teams work side by side, these are their number, and what tells them to stop.
        self._teams, self._alarm = 1, Alarm(comm)

    def of_team(self, team: range, comm: Intracomm) -> Heartbeat:
        """Return the heartbeat of a team that has this rank, for use within `side_by_side`."""
        if team not in self._of_teams:
            self._of_teams[team] = other = Heartbeat(comm, self._listen_for_team)
            other._forecast, other._parent = self._forecast, self
        return self._of_teams[team]

    @contextmanager
    def side_by_side(self, teams: int, others: Sequence[str]) -> Iterator[Alarm]:
        """Let this many teams work within the block, and wait for all at its end. Collective.

        `others` names the jobs of the teams that lack this rank. The alarm stops all teams.
        """
        self._teams, self._alarm = teams, Alarm(self._comm)
        yield self._alarm
        self._teams, more = 1, f" and {len(others) - 1} more" * (len(others) > 1)
        line = f"waiting for {others[0] if others else 'other ranks'}{more}"
        self._stopping |= self._alarm.close(
            lambda: self._listen_for_team(line + self._forecast.in_words())
        )

    def _listen_for_team(self, line: str) -> bool:
        beside = f"1 of {self._teams} teams: " * (self._teams > 1)
        if self._listen(beside + line):
            self._alarm.ring()
        return self._alarm.is_ringing()

    def plan(self, core_seconds: float, later: float) -> None:
        """Begin a task of about `core_seconds`, with `later` core-seconds of tasks after it."""
        self._forecast.plan(core_seconds / self._comm.size, later / self._comm.size)

    def expect(self, work: float, later: float, weight: float = 1) -> None:
        """Begin a grid with this much expected work, for the estimate of the time left.

        `later` is the cost of the task's later grids, and `weight` converts `work` to that unit.
        """
        self._forecast.begin(work, later, weight)

    def add_work(self, work: float, *, in_this_run: bool = True) -> None:
        """Tell the forecast that this work is done, in this run or in one that it resumes."""
        self.work += work * in_this_run
        if self._parent:  # the other teams are taken to do as much, until their reports say more
            self._parent.add_work(self._parent._teams * work, in_this_run=in_this_run)
        else:
            self._forecast.add(work, in_this_run=in_this_run)

    def should_stop(self, activity: str) -> bool:
        """Report the activity, and return whether any rank wants to stop. Collective.

        It never raises, so PETSc's callbacks may use it. Within `limited`, it also returns True
        once the products with H are used up.
        """
        if not self._stopping:
            stop_here = self._listen(f"{self.subject}: {activity}{self._forecast.in_words()}")
            is_alone = self._comm.size == 1
            self._stopping = bool(stop_here if is_alone else self._comm.allreduce(int(stop_here)))
        if self._stopping or self._last_product is None:
            return self._stopping
        return bool(self._comm.bcast(log.products_so_far() > self._last_product))

    @contextmanager
    def limited(self, products: int) -> Iterator[None]:
        """End optional work by a SolveError once it has taken this many products with H."""
        self._last_product = log.products_so_far() + products
        try:
            yield
        except StopRequested:
            if self._stopping:
                raise
            raise SolveError(f"it has taken {products:,} products") from None
        finally:
            self._last_product = None

    def raise_if_stopped(self, activity: str) -> None:
        """Report the activity, and raise StopRequested if any rank wants to stop. Collective."""
        if self.should_stop(activity):
            raise StopRequested
