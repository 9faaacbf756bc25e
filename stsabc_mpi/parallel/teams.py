"""The communicators of teams, which are ranges of a point's ranks, and what passes between them."""

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Columns
from stsabc_mpi.parallel.collective import even_share


class Teams:
    """Creates and keeps the communicators of the teams within `comm`. `destroy` must be called."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm, self.whole = comm, range(comm.size)
        self._comms: dict[range, MPI.Intracomm] = {}

    def __len__(self) -> int:
        return len(self._comms)

    def join(self, team: range) -> MPI.Intracomm | None:
        """Return the team's communicator on its ranks, and None on the others. Collective."""
        is_member = self.comm.rank in team
        if team == self.whole or len(team) == 1:
            return (self.comm if team == self.whole else MPI.COMM_SELF) if is_member else None
        if team not in self._comms:
            self._comms[team] = MPI.Intracomm(self.comm.Split(0 if is_member else MPI.UNDEFINED))
        return self._comms[team] if is_member else None

    def destroy(self) -> None:
        for team, comm in self._comms.items():
            if self.comm.rank in team:
                comm.Free()
        self._comms.clear()


def resplit(comm: MPI.Intracomm, columns: Columns, rows: int) -> Columns:
    """Return the same distributed columns, with so many rows now on this rank. Collective."""
    before, after = np.cumsum([(0, 0), *comm.allgather((len(columns), rows))], axis=0).T
    assert before[-1] == after[-1], "the columns belong to other forms"
    if np.array_equal(before, after):
        return columns
    mine = slice(comm.rank, comm.rank + 2)
    sent, received = np.diff(after.clip(*before[mine])), np.diff(before.clip(*after[mine]))
    moved = np.empty((rows, columns.shape[1]), order="F")
    for old, new in zip(columns.T, moved.T, strict=True):
        comm.Alltoallv([np.ascontiguousarray(old, dtype=float), sent], [new, received])
    return moved


def send_columns(comm: MPI.Intracomm, columns: Columns | None, target: range) -> Columns:
    """Return columns that some ranks hold, now in even shares on the ranks of `target`.

    Ranks without a share pass None. Those outside `target` get no rows. Collective.
    """
    shapes = comm.allgather((0, 0) if columns is None else columns.shape)
    total, width = sum(rows for rows, _ in shapes), max(count for _, count in shapes)
    share = even_share(total, comm.rank - target.start, len(target)) if comm.rank in target else ()
    return resplit(comm, np.zeros((0, width)) if columns is None else columns, len(share))
