"""The queue from which groups take their items of work, kept in the output directory.

A group takes an item by creating an empty file with its number, which succeeds for one group only.
A queue in MPI would have to be served by a rank, and that rank is silent while it factorises.
"""

import os
import shutil
import socket
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from stsabc_mpi.errors import UsageError
from stsabc_mpi.parallel.collective import on_all, on_root, poll
from stsabc_mpi.parallel.dispatch import Groups
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.files import reporting_write_errors

Item = TypeVar("Item")
# Another node must see the queue's folder within this time, or it lacks the file system.
_SECONDS_TO_APPEAR = 5


@contextmanager
def shared_queue(
    groups: Groups, directory: Directory, items: Sequence[Item]
) -> Iterator[Iterator[Item]]:
    """Yield an iterator that gives each item to one group of ranks: the first to ask.

    Only each group's leading rank may iterate. Collective.
    """
    world = groups.world
    if groups.count == 1 or not items:
        yield iter(items)
        return
    folder = on_root(world, directory.new_queue)
    try:
        on_all(world, lambda: _require_shared(groups, directory, folder))
        yield _take(folder, items)
    finally:
        if world.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def is_seen_by_all(world: MPI.Intracomm, directory: Directory, path: Path) -> bool:
    """Return True if every rank soon sees this new file of rank 0 in the directory. Collective."""
    return all(world.allgather(_appears(directory, path, _SECONDS_TO_APPEAR / 5)))


def _appears(directory: Directory, path: Path, seconds: float) -> bool:
    def has_appeared() -> bool:
        directory.refresh()
        return os.path.exists(path)

    return poll(has_appeared, seconds)


def _require_shared(groups: Groups, directory: Directory, folder: Path) -> None:
    """Raise UsageError on a group's leader that cannot see the folder which rank 0 has made."""
    if groups.is_leader and not _appears(directory, folder, _SECONDS_TO_APPEAR):
        raise UsageError(
            f"rank {groups.world.rank} on {socket.gethostname()} does not see what rank 0 writes "
            f"to {directory.path}. Give --output a directory that all nodes share"
        )


def _take(folder: Path, items: Sequence[Item]) -> Iterator[Item]:
    """Yield each item that this rank claims, by being first to create its file in `folder`."""

    def is_free(number: int) -> bool:
        return not os.path.exists(folder / str(number))

    # Items are taken in order. A stale cache can show a taken one as free, but never the reverse.
    number = 0
    while (number := bisect_left(range(len(items)), True, lo=number, key=is_free)) < len(items):
        is_mine = False
        with reporting_write_errors(folder), suppress(FileExistsError):
            (folder / str(number)).touch(exist_ok=False)
            is_mine = True
        if is_mine:
            yield items[number]
        number += 1
