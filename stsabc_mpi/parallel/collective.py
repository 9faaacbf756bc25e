"""Small collective operations on top of mpi4py."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from stsabc_mpi.errors import SolveError, UsageError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


def on_root(comm: Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its refusal. Collective."""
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


def share(total: int, part: int, parts: int) -> range:
    """One of `parts` nearly equal, consecutive shares of `total` items."""
    return range(total * part // parts, total * (part + 1) // parts)
