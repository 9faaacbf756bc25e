"""The heartbeat of a long solve: it carries progress out and stop requests in."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from stsabc_mpi.errors import StopRequested

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Pulse:
    """`listen` hears what the solve is doing, and answers whether this rank wants to stop."""

    def __init__(self, comm: Intracomm, listen: Callable[[str], bool] = lambda _: False) -> None:
        self._comm = comm
        self._listen = listen
        self._stopping = False
        self.subject = ""

    def beat(self, activity: str) -> bool:
        """Whether any rank wants to stop. Never raises, so PETSc may call it. Collective."""
        if not self._stopping:
            wish = self._listen(f"{self.subject}: {activity}")
            self._stopping = bool(self._comm.allreduce(int(wish)))
        return self._stopping

    def checkpoint(self, activity: str) -> None:
        """Beat, and leave the solve if a rank wants to stop. Collective."""
        if self.beat(activity):
            raise StopRequested
