"""Ends long serial work, such as reading and planning, when a run is asked to stop.

Such work has no heartbeat. So a timer looks for stop requests, and raises an exception within it.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, TypeVar, cast

from stsabc_mpi.errors import SolveError, StopRequested, UsageError
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.stop import Alarm
from stsabc_mpi.parallel.time_limits import TIME_LIMITS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
# The timer looks for stop requests at this interval.
_TICK_SECONDS = 0.2


class _Interrupt(BaseException):
    """Raised by the timer within the interrupted work.

    It is no Exception, so that the interrupted code does not catch it as one of its errors.
    """


class Interrupts:
    """Runs serial tasks so that a stop request ends them after a short grace period.

    `wants_to_stop` answers for this rank. Without it, as in the API, nothing is interrupted.
    `patience` multiplies the grace period, for work that is worth finishing.
    """

    def __init__(
        self, wants_to_stop: Callable[[], object] | None = None, *, patience: float = 1
    ) -> None:
        self._grace = patience * TIME_LIMITS.after_stop_request
        self._wants_to_stop = wants_to_stop
        self._asked_at: float | None = None
        self._is_due: Callable[[], bool] | None = None  # while a task runs
        self._has_interrupted = False

    def on_root(self, comm: Intracomm, task: Callable[[], T]) -> T:
        """Run `task` on rank 0, and return its result on every rank. Collective.

        All ranks raise its UsageError or SolveError, or StopRequested if a stop request ends it.
        """
        if not self._wants_to_stop:
            return on_root(comm, task)
        result = self.on_each(comm, lambda: None if comm.rank else task())
        return on_root(comm, lambda: cast(T, result))

    def on_each(self, comm: Intracomm, task: Callable[[], T]) -> T:
        """Run a task that does not communicate on every rank, and return its result. Collective.

        All ranks raise the first UsageError or SolveError, or StopRequested if a stop request on
        any rank outlasts the grace period. Without `wants_to_stop` it only calls the task, so an
        error stays on its rank.
        """
        if not self._wants_to_stop:
            return task()
        if comm.size == 1:
            return self._run(task, self._is_overdue)
        alarm = Alarm(comm)

        def is_due() -> bool:
            """Return True once any rank's stop request is overdue."""
            if self._is_overdue():
                alarm.ring()
            return alarm.is_ringing()

        result, refusal = None, None
        try:
            result = self._run(task, is_due)
        except (UsageError, SolveError, StopRequested) as error:
            refusal = error
        if alarm.close(is_due):
            raise StopRequested
        if first := next(filter(None, comm.allgather(refusal)), None):
            raise first
        return cast(T, result)

    def _is_overdue(self) -> bool:
        """Return True if this rank was asked to stop more than the grace period ago."""
        if self._asked_at is None and self._wants_to_stop and self._wants_to_stop():
            self._asked_at = time.monotonic()
        return self._asked_at is not None and time.monotonic() - self._asked_at > self._grace

    def _run(self, task: Callable[[], T], is_due: Callable[[], bool]) -> T:
        """Return the task's result, or raise StopRequested once a timer finds `is_due()` true."""
        self._has_interrupted = False
        signal.signal(signal.SIGALRM, self._on_tick)  # it stays, since a last tick may be pending
        try:
            try:
                self._is_due = is_due
                signal.setitimer(signal.ITIMER_REAL, _TICK_SECONDS, _TICK_SECONDS)
                return task()
            finally:
                self._is_due = None
        except BaseException:
            if self._has_interrupted:  # a library may have turned it into another exception
                raise StopRequested from None
            raise
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _on_tick(self, _number: int, _frame: FrameType | None) -> None:
        """Handle the timer's signal: interrupt the running task if it is due to stop."""
        is_due, self._is_due = self._is_due, None  # so that a slow tick is not entered again
        try:
            if is_due and is_due():
                self._has_interrupted = True
                raise _Interrupt
        finally:
            self._is_due = is_due
