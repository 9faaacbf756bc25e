"""Small collective operations on top of mpi4py."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar

from stsabc_mpi.errors import SolveError, StopRequested, UsageError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.arrays import Array

T = TypeVar("T")
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02


def poll(is_done: Callable[[], object], seconds: float = math.inf) -> bool:
    """Whether it came true in time. Unlike a wait in MPI, this leaves the core to others."""
    started = time.monotonic()
    while not is_done():
        waited = time.monotonic() - started
        if waited > seconds:
            return False
        time.sleep(min(max(waited / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE))
    return True


def on_root(comm: Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its refusal. Collective."""
    if comm.size == 1:
        return task()
    outcome: T | UsageError | SolveError | None = None
    if comm.rank == 0:
        try:
            outcome = task()
        except (UsageError, SolveError) as error:
            outcome = error
    shared: T | UsageError | SolveError = comm.bcast(outcome)
    if isinstance(shared, UsageError | SolveError):
        raise shared
    return shared


def on_all(comm: Intracomm, task: Callable[[], object]) -> None:
    """Run `task` on every rank. If any refuses, all raise the first refusal. Collective."""
    refusal = None
    try:
        task()
    except UsageError as error:
        refusal = error
    if first := next(filter(None, comm.allgather(refusal)), None):
        raise first


class CollectiveCleanup(ExitStack):
    """Skips its callbacks after an error that only one rank may have met, as they would hang."""

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None or isinstance(error, SolveError | StopRequested | UsageError):
            super().__exit__(kind, error, traceback)


def even_share(total: int, part: int, parts: int) -> range:
    """One of `parts` nearly equal, consecutive shares of `total` items."""
    return range(total * part // parts, total * (part + 1) // parts)


def group_of(ranks: Array, size: int, groups: int) -> Array:
    """Where `size` ranks are split into nearly equal groups of neighbours."""
    return ranks * groups // size
