"""Notices requests to stop a run early, from signals and the time limit, and passes them on."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING

from stsabc_mpi.parallel.collective import poll

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

# Batch systems warn by SIGUSR1, SIGUSR2 or SIGXCPU. SIGHUP comes when a connection drops.
_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)
# This is the MPI tag of a stop request.
_TAG = 75


class StopRequests:
    """Records whether this rank has had a signal to stop, or has run for more than `seconds`.

    Creating it installs the signal handlers.
    """

    def __init__(self, seconds: float | None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self.signal: str | None = None
        for number in _SIGNALS:
            signal.signal(number, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, self._on_signal)

    def reason(self) -> str | None:
        """Return the signal's name or "the time limit" if this rank should stop, and else None."""
        late = self._deadline is not None and time.monotonic() >= self._deadline
        return self.signal or ("the time limit" if late else None)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self.signal = signal.Signals(number).name


class Alarm:
    """Passes a stop request among ranks that work apart. All messages go through rank 0.

    Only `close` is collective, and it must be called.
    """

    def __init__(self, comm: Intracomm) -> None:
        self._comm = comm
        self._partners = [0] if comm.rank else range(1, comm.size)
        self._sent: list[Request] = []

    def ring(self) -> None:
        """Ask all ranks to stop."""
        if not self._sent:
            self._sent = [self._comm.isend(None, rank, _TAG) for rank in self._partners]

    def is_ringing(self) -> bool:
        """Pass on any request that has come, and return True if there has been one."""
        # Open MPI's first probe only fetches what has arrived, and reports nothing.
        if not self._sent and (self._comm.Iprobe(tag=_TAG) or self._comm.Iprobe(tag=_TAG)):
            self.ring()
        return bool(self._sent)

    def close(self, meanwhile: Callable[[], object]) -> bool:
        """Wait for all ranks, and return True if any has rung. Collective.

        `meanwhile` is called again and again during the wait, and may ring.
        """
        barrier = self._comm.Ibarrier()

        def have_all_come() -> bool:
            meanwhile()
            self.is_ringing()
            return bool(barrier.Test())

        poll(have_all_come)
        has_sent = self._comm.allgather(bool(self._sent))
        for rank in self._partners:
            if has_sent[rank]:
                self._comm.recv(source=rank, tag=_TAG)
        for request in self._sent:
            request.wait()
        return any(has_sent)
