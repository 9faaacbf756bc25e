"""Runs tasks on groups of ranks. No group waits for another until its tasks have run out.

A group's first rank is its leader. Leaders send rank 0 their results, and each other a request
to stop, without waiting for them to be read.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from mpi4py import MPI

from stsabc_mpi.errors import StopRequested, UsageError
from stsabc_mpi.parallel.collective import group_of, poll
from stsabc_mpi.parallel.heartbeat import Heartbeat

Task = TypeVar("Task")
Result = TypeVar("Result")
# These are the MPI tags of a task's result and of a request to stop.
_RESULT, _HALT = 1, 2


class Groups:
    """The world, split into `count` groups of neighbouring ranks. Creation is collective.

    `comm` joins the ranks of this rank's group, and `leaders` joins the first ranks of all groups.
    """

    def __init__(self, world: MPI.Intracomm, count: int) -> None:
        self.world = world
        self.count = count
        group = int(group_of(np.array(world.rank), world.size, count))
        self.comm = MPI.Intracomm(world.Split(group))
        self.is_leader = self.comm.rank == 0
        self.leaders = MPI.Intracomm(world.Split(0 if self.is_leader else MPI.UNDEFINED))

    def destroy(self) -> None:
        self.comm.Free()
        if self.is_leader:
            self.leaders.Free()


@dataclass
class Dispatch(Generic[Task, Result]):
    """One round of tasks, which the groups of ranks work through independently.

    Each leader draws from its `tasks`, and only rank 0 calls `on_result`. `listen` is given a
    description of this group's activity, and returns True if this rank wants to stop.
    """

    groups: Groups
    tasks: Iterator[Task]
    listen: Callable[[str], bool]
    on_result: Callable[[Result], None]
    _unread: deque[MPI.Request] = field(default_factory=deque)  # sent, and not yet received
    _halted: bool = False
    _error: StopRequested | UsageError | None = None

    def run(self, work: Callable[[Task, Heartbeat], Result]) -> None:
        """Call `work` on each task of this group, and then wait for the other groups. Collective.

        If one group meets StopRequested or UsageError, all groups stop and all ranks raise it.
        """
        comm, world = self.groups.comm, self.groups.world
        while (task := comm.bcast(self._next_task())) is not None:
            heartbeat = Heartbeat(comm, self._on_heartbeat)
            try:
                heartbeat.raise_if_stopped("starting")
                self._report(work(task, heartbeat))
            except (StopRequested, UsageError) as error:
                self._fail(error)
        self._idle_until(world.Ibarrier().Test, may_halt=True)
        # Nothing is sent from here on, so after the second barrier no message is left.
        self._idle_until(lambda: not self._unread)
        self._idle_until(world.Ibarrier().Test)
        if errors := [error for error in world.allgather(self._error) if error]:
            raise next((error for error in errors if isinstance(error, UsageError)), errors[0])

    def _next_task(self) -> Task | None:
        """Return the next task on a group's first rank.

        Return None elsewhere, at the end, or after an error.
        """
        if self.groups.is_leader and not self._error:
            try:
                return next(self.tasks, None)
            except UsageError as error:
                self._fail(error)
        return None

    def _on_heartbeat(self, activity: str) -> bool:
        """Handle other groups' messages, report the activity, and return whether to stop."""
        self._exchange()
        return self.listen(activity) or self._halted

    def _idle_until(self, is_done: Callable[[], object], *, may_halt: bool = False) -> None:
        """Handle other groups' messages until `is_done()` is true.

        With `may_halt`, a stop request on this rank is passed on to the other groups meanwhile.
        """

        def look() -> bool:
            """Handle messages and stop requests once, and return whether the wait is over."""
            self._exchange()
            if may_halt and self.listen("waiting for the other groups"):
                self._halt()
            return bool(is_done())

        poll(look)

    def _report(self, result: Result) -> None:
        """Hand a result to `on_result` on rank 0. Other groups send it there without waiting."""
        if self.groups.world.rank == 0:
            self.on_result(result)
        elif self.groups.is_leader:
            self._unread.append(self.groups.leaders.issend(result, dest=0, tag=_RESULT))

    def _fail(self, error: StopRequested | UsageError) -> None:
        """Keep the error for `run` to raise, and ask the other groups to stop."""
        self._error = error
        self._halt()

    def _halt(self) -> None:
        """Ask all other groups to stop, unless some group has already asked."""
        self._exchange()
        if self.groups.is_leader and not self._halted:
            self._halted, leaders = True, self.groups.leaders
            for other in set(range(leaders.size)) - {leaders.rank}:
                self._unread.append(leaders.issend(None, other, _HALT))

    def _exchange(self) -> None:
        """On a group's first rank, receive the results and stop requests that have arrived."""
        if not self.groups.is_leader or self.groups.count == 1:
            return
        while self._unread and self._unread[0].Test():
            self._unread.popleft()
        leaders, status = self.groups.leaders, MPI.Status()
        # Open MPI's first probe only fetches what has arrived, and reports nothing.
        while leaders.Iprobe(status=status) or leaders.Iprobe(status=status):
            message = leaders.recv(source=status.source, tag=status.tag)
            if status.tag == _HALT:
                self._halted = True
            else:
                self.on_result(message)
