"""Checkpoints of the searches of a long point, so that another run can go on from within it.

That run does everything again, but each search starts as it was left. Vectors are stored in their
global order, which does not depend on the number of ranks.
"""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from copy import copy
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.storage import checkpoints, files
from stsabc_mpi.storage.checkpoints import Header
from stsabc_mpi.storage.files import LeaseCheck
from stsabc_mpi.tuning import CheckpointTuning


class Checkpoint:
    """The saved states of one point, in files named `stem`.HASH.zip. All calls are collective.

    If a periodic write fails, the solve goes on, and `failure` says why.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        stem: Path,
        study_name: str,
        require_lease: LeaseCheck | None = None,
        tuning: CheckpointTuning | None = None,
    ) -> None:
        self._tuning = tuning or CheckpointTuning()
        self._require_lease = require_lease
        self._study_name = study_name
        self._failure: str | None = None
        self._comm = comm
        self._stem = stem
        self._unwritten: dict[str, SavedState] = {}
        self._started = time.monotonic()
        self._due = self._started + self._tuning.interval_seconds
        self._earlier = on_root(comm, self._headers)
        self._of_teams: dict[range, Checkpoint] = {}

    def of_team(self, team: range, comm: MPI.Intracomm) -> "Checkpoint":
        """Return the checkpoint of a team that has this rank. It does not communicate."""
        if team not in self._of_teams:
            self._of_teams[team] = other = copy(self)
            other._comm, other._unwritten, other._of_teams = comm, {}, {}
        return self._of_teams[team]

    def forget(self, name: str) -> None:
        """Drop a state that has not been written, since another team has taken it over."""
        self._unwritten.pop(name, None)

    @property
    def seconds(self) -> float:
        """The time spent on the point: in this run, and in earlier ones up to their checkpoint."""
        before = max((header["seconds"] for header in self._earlier.values()), default=0)
        return float(before + time.monotonic() - self._started)

    def note(self, name: str, saved: SavedState) -> None:
        """Keep the state under `name`, and write all kept states if that is due.

        A failed write raises nothing, so PETSc's callbacks may call this. Collective.
        """
        self.note_all({name: saved})

    def note_all(self, states: dict[str, SavedState]) -> None:
        """Do as `note` does, for several states that must be written together."""
        self._unwritten |= states
        others = (held for key, held in self._unwritten.items() if key not in states)
        held_bytes = sum(columns.nbytes for held in others for columns in held.columns.values())
        started, tuning = time.monotonic(), self._tuning
        is_due = started >= self._due or held_bytes > tuning.max_held_bytes
        if not self._comm.allreduce(int(is_due)):
            return
        try:
            self._write_own()
        except UsageError as error:
            self._failure = str(error)
            log.note(f"fallback: a checkpoint is missed, after: {error}")
        now = time.monotonic()
        self._due = now + max(tuning.interval_seconds, (now - started) / tuning.writing_fraction)

    def write(self) -> None:
        """Write all kept states, and the teams'. Raise UsageError if that fails. Collective."""
        errors = []
        for write in (self._write_own, *(other.write for other in self._of_teams.values())):
            try:
                write()
            except UsageError as error:
                errors.append(error)
        if first := next(filter(None, self._comm.allgather(errors)), None):
            raise first[0]

    def load(self, name: str, sizes: tuple[int, int]) -> SavedState | None:
        """Return the state that an earlier run has stored under `name`, or None if none is valid.

        `sizes` are the local and the global length of its vectors. Collective.
        """
        path = self._path(name)
        header = self._earlier.get(path)
        if header is None or header["search"] != name:
            return None
        comm, columns = self._comm, {}
        read: list[Array | None] = []  # one piece, on rank 0

        def has_read(member: str, length: int) -> bool:
            read[:] = [piece := checkpoints.read_piece(path, header, member)]
            return piece is not None and piece.shape == (length,)

        for part, width in header["widths"].items():
            columns[part] = np.empty((sizes[0], width), order="F")
            for member, share, counts in self._pieces(part, columns[part]):
                if not on_root(comm, partial(has_read, member, sum(counts))):
                    return None
                comm.Scatterv(None if comm.rank else (read[0], counts), share)
        return SavedState(header["numbers"], columns) if header["size"] == sizes[1] else None

    def discard(self) -> None:
        """Remove all of the point's checkpoint files. Collective."""

        def remove_all() -> None:
            for path in self._files():
                files.remove(path, self._require_lease)

        on_root(self._comm, remove_all)

    def failure(self) -> str | None:
        """Return why a periodic write has failed on any team, or None. Collective."""
        own = [self._failure, *(other.failure() for other in self._of_teams.values())]
        return next(filter(None, self._comm.allgather(next(filter(None, own), None))), None)

    def _write_own(self) -> None:
        unwritten, self._unwritten = self._unwritten, {}
        for name, saved in unwritten.items():
            self._write(name, saved)

    def _files(self) -> list[Path]:
        return files.listing(self._stem.parent, f"{self._stem.name}.*{checkpoints.SUFFIX}")

    def _headers(self) -> dict[Path, Header]:
        return {path: h for path in self._files() if (h := checkpoints.read_header(path))}

    def _path(self, name: str) -> Path:
        digest = hashlib.sha256(name.encode()).hexdigest()[:12]
        return self._stem.with_suffix(f".{digest}{checkpoints.SUFFIX}")

    def _pieces(self, part: str, columns: Array) -> Iterator[tuple[str, Array, list[int]]]:
        """Yield each piece's name, a view of this rank's share of it, and all shares' lengths."""
        ends, rank = np.cumsum([0, *self._comm.allgather(len(columns))]), self._comm.rank
        for j, column in enumerate(columns.T):
            for first in range(0, ends[-1], self._tuning.piece_entries):
                cuts = np.clip(ends, first, first + self._tuning.piece_entries)
                start, stop = np.maximum(cuts[rank : rank + 2] - ends[rank], 0)
                yield f"{part}-{j}-{first}", column[start:stop], np.diff(cuts).tolist()

    def _write(self, name: str, saved: SavedState) -> None:
        comm, parts = self._comm, saved.columns
        header = {
            "study": self._study_name,
            "search": name,
            "numbers": {key: list(map(float, row)) for key, row in saved.numbers.items()},
            "widths": {part: columns.shape[1] for part, columns in parts.items()},
            "size": comm.allreduce(len(next(iter(parts.values())))),
            "seconds": self.seconds,
        }
        writing = checkpoints.writing(self._path(name), header, self._require_lease)
        writers: list[Callable[[str, Array], None]] = []  # on rank 0

        def add(member: str, piece: Array) -> None:
            writers[0](member, piece)

        with ExitStack() as stack:
            on_root(comm, lambda: writers.append(stack.enter_context(writing)))
            for part, columns in parts.items():
                for member, share, counts in self._pieces(part, columns):
                    piece = np.empty(0 if comm.rank else sum(counts))
                    destination = None if comm.rank else (piece, counts)
                    comm.Gatherv(np.ascontiguousarray(share), destination)
                    on_root(comm, partial(add, member, piece))
            on_root(comm, stack.close)
