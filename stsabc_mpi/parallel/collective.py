"""Small collective operations on top of mpi4py, which carry an error on one rank to all."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from types import TracebackType
from typing import TYPE_CHECKING, Protocol, TypeVar

from stsabc_mpi.errors import SolveError, StopRequested, UsageError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.arrays import Array

T = TypeVar("T")
# Polling sleeps for this fraction of the time that it has waited, and at most for these seconds.
_PAUSE, _LONGEST_PAUSE = 0.005, 0.01


def poll(is_done: Callable[[], object], seconds: float = math.inf) -> bool:
    """Wait until `is_done()` is true and return True, or return False after `seconds`.

    It sleeps between calls, so unlike a wait in MPI it leaves the core to other processes.
    """
    started = time.monotonic()
    while not is_done():
        waited = time.monotonic() - started
        if waited > seconds:
            return False
        time.sleep(min(_PAUSE * waited, _LONGEST_PAUSE))
    return True


def on_root(comm: Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and return its result on every rank. Collective.

    If it raises UsageError or SolveError, every rank raises that error.
    """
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
    """Run `task` on every rank. If any raises UsageError, all raise the first one. Collective."""
    refusal = None
    try:
        task()
    except UsageError as error:
        refusal = error
    if first := next(filter(None, comm.allgather(refusal)), None):
        raise first


class _Destroyable(Protocol):
    def destroy(self) -> object: ...


Owned = TypeVar("Owned", bound=_Destroyable)


class CollectiveCleanup(ExitStack):
    """An `ExitStack` for collective callbacks, such as those that destroy PETSc objects.

    It skips them after an exception that only some ranks may have met, since they would hang.
    """

    def owning(self, created: Owned) -> Owned:
        """Return the object, and call its `destroy` when the stack is closed."""
        self.callback(created.destroy)
        return created

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None or isinstance(error, SolveError | StopRequested | UsageError):
            super().__exit__(kind, error, traceback)


def even_share(total: int, part: int, parts: int) -> range:
    """Return the indices of share number `part`, if `total` items are split evenly into `parts`."""
    return range(total * part // parts, total * (part + 1) // parts)


def group_of(ranks: Array, size: int, groups: int) -> Array:
    """Return each rank's group, if `size` ranks are split evenly into groups of neighbours."""
    return ranks * groups // size
