"""Holds the exit statuses, and prints on rank 0 alone."""

from __future__ import annotations

import logging
import os
import sys
from typing import TYPE_CHECKING, TextIO

from stsabc_mpi.log import LOGGER
from stsabc_mpi.parallel.launcher import launch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

DONE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def parallel_world() -> Intracomm | None:
    """Return MPI's world if MPI runs on more than one rank, or else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return None
    world: Intracomm = mpi.COMM_WORLD
    return world


def is_root() -> bool:
    """Return True on rank 0. Before MPI has started, the launcher's variables give the rank."""
    world = parallel_world()
    return (world.rank if world else launch().rank) == 0


def _print(text: str, stream: TextIO) -> None:
    """Print a line on rank 0, and escape the characters that the stream cannot encode."""
    if is_root():
        encoding = stream.encoding or "utf-8"
        printable = text.encode(encoding, "backslashreplace").decode(encoding)
        try:
            print(printable, file=stream, flush=True)
        except OSError:  # a closed pipe or a full log must not cost the results
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_out(text: str = "") -> None:
    """Print a line to standard output, on rank 0 only."""
    _print(text, sys.stdout)


def print_error(text: str) -> None:
    """Print a line to standard error, on rank 0 only."""
    _print(text, sys.stderr)


def print_warning(text: str) -> None:
    print_error(f"warning: {text}")


def print_log(rank: int) -> None:
    """Send this rank's log to standard error from here on."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"[%(asctime)s, rank {rank}] %(message)s", "%X"))
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
