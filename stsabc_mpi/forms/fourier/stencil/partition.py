"""Divides the kernel's rows of waves among the ranks, in boxes of equal work. Needs no MPI."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from stsabc_mpi.arrays import Array

# Starting a row costs as much as advancing this many waves.
_ROW_COST = 24
# The lengths of about this many rows are computed at a time, to bound the memory.
_ROWS_AT_ONCE = 30_000
# A box is a range of row indices along x, and one along y.
Box = tuple[range, range]


def _cuts(work: Array, fractions: Array) -> Array:
    """Return, for each fraction, the index before which about that fraction of `work` lies.

    Leading and trailing entries without work lie outside all cuts.
    """
    used = np.flatnonzero(work)
    if not len(used):
        return np.zeros(len(fractions), dtype=np.int64)
    cuts = np.searchsorted(np.cumsum(work) - work / 2, fractions * work.sum(), side="right")
    return np.asarray(np.clip(cuts, used[0], used[-1] + 1))


def _first_ranks(work: Array, rows: Array, ranks: int) -> Array:
    """Return the first rank of each slab along x, followed by the number of ranks.

    `work` and `rows` hold the work and the number of rows of each plane. A slab is as thick as a
    square box with one rank's work, since that shape has the least halo.
    """
    fractions = work / max(work.sum(), 1)
    slabs_so_far = np.cumsum(np.sqrt(ranks * fractions / np.maximum(rows, 1)))
    even = np.linspace(0, slabs_so_far[-1], max(round(slabs_so_far[-1]), 1) + 1)[1:-1]
    firsts = ranks * np.interp(even, slabs_so_far, np.cumsum(fractions))
    return np.unique([0, *firsts.round(), ranks]).astype(np.int64)


class RowPartition:
    """Gives each rank a box of rows with about equal work: slabs along x, each cut along y.

    `shape` counts the rows along x and y. `lengths` returns the number of waves in each row of a
    box, as [x, y], and is never asked for all rows at once.
    """

    def __init__(self, shape: tuple[int, int], lengths: Callable[[Box], Array], ranks: int) -> None:
        self._shape, self._lengths = shape, lengths
        self._along_x, self._along_y, rows = self._work(range(shape[0]))
        self.work = int(self._along_x.sum())
        self._first_ranks = _first_ranks(self._along_x, rows, ranks)
        counts = np.diff(self._first_ranks)
        self._slabs = np.repeat(np.arange(len(counts)), counts)
        self._cut(np.ones(ranks))

    def balance(self, extra: Array) -> None:
        """Cut the boxes again, given the `extra` work that each rank has beside its own rows."""
        even = self.work / len(extra)
        if even:
            self._cut(np.maximum(even + extra.mean() - extra, even / 2))

    def box(self, rank: int) -> Box:
        """Return the ranges of row indices along x and y that this rank owns."""
        slab, along_y = self._slabs[rank], range(self._y_starts[rank], self._y_ends[rank])
        return range(*self._x_cuts[slab : slab + 2]), along_y

    def owners(self, x: Array, y: Array) -> Array:
        """Return the rank that owns the row at each pair of indices."""
        slab, width = np.searchsorted(self._x_cuts, x, side="right") - 1, self._shape[1] + 1
        firsts = width * self._slabs + self._y_starts
        return np.searchsorted(firsts, width * slab + y, side="right").astype(np.int32) - 1

    def _cut(self, shares: Array) -> None:
        """Give each rank a box whose work is proportional to its entry in `shares`."""
        ends, firsts = np.cumsum([0, *shares]), self._first_ranks
        self._x_cuts = _cuts(self._along_x, ends[firsts] / ends[-1])
        y_cuts = []
        for planes, (first, last) in zip(pairwise(self._x_cuts), pairwise(firsts), strict=True):
            work = self._work(range(*planes))[1] if len(firsts) > 2 else self._along_y
            in_slab = ends[first : last + 1] - ends[first]
            y_cuts.append(_cuts(work, in_slab / in_slab[-1]))
        self._y_starts = np.concatenate([cuts[:-1] for cuts in y_cuts])
        self._y_ends = np.concatenate([cuts[1:] for cuts in y_cuts])

    def _work(self, planes: range) -> tuple[Array, Array, Array]:
        """Return the work in these planes summed for each x and for each y, and the rows per x."""
        columns, step = range(self._shape[1]), _ROWS_AT_ONCE // self._shape[1] + 1
        along_x, along_y, rows = [np.zeros(0)], np.zeros(len(columns)), [np.zeros(0)]
        for first in range(0, len(planes), step):
            lengths = self._lengths((planes[first : first + step], columns))
            work = lengths + _ROW_COST * (lengths > 0)
            along_x.append(work.sum(axis=1))
            along_y += work.sum(axis=0)
            rows.append(np.count_nonzero(lengths, axis=1))
        return np.concatenate(along_x), along_y, np.concatenate(rows)
