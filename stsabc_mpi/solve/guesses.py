"""Vectors near those that a search wants: from a coarser grid, a like problem or an earlier run."""

from collections.abc import Callable

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.solve.columns import inner, project_out
from stsabc_mpi.solve.subspace import Subspace

# If less than this is left of a unit guess outside the subspace, it has been found.
_FOUND = 0.3


class Guesses:
    """By rising real part. `source` is asked only once they are needed. All is collective."""

    def __init__(self, source: Callable[[], Columns]) -> None:
        self._source = source
        self._columns: Columns | None = None

    def start(self, subspace: Subspace, count: int | None = None) -> Array | None:
        """A unit vector that holds the first `count` of those that are not yet found, or all."""
        comm = subspace.operator.comm
        columns = self._source() if self._columns is None else self._columns
        before = inner(comm, columns, columns).diagonal()
        columns = project_out(comm, subspace.basis, columns)
        left = inner(comm, columns, columns).diagonal()
        kept = left > _FOUND**2 * before
        self._columns = columns[:, kept] / np.sqrt(left[kept])
        chosen = self._columns[:, :count]
        if not chosen.shape[1]:
            return None
        # Other weights each time, or the copies of a multiplet would give the same vector again.
        generator = np.random.default_rng(subspace.dimension)
        start = chosen @ generator.uniform(0.5, 1.5, chosen.shape[1])
        return np.asarray(start / np.sqrt(comm.allreduce(start @ start)))

    def replace(self, columns: Columns) -> None:
        self._columns = columns
