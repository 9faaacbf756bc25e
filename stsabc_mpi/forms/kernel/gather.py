"""Copies sites between buffers, on any ranks, while it permutes and negates their channels.

A *site* is a lattice cell or a wave, and its *channels* are the real numbers that it holds. Such
copies fill a kernel's buffers from the solver's vectors, and its ghost sites from another rank or
through a symmetry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel import library

# From this many neighbouring sites on, copying them as one run is faster than one by one. It must
# not be less than WIDE in recurrence.c.
_LEAST_RUN = 4
# A message holds this many sites of each channel in turn, so that they too are copied in runs.
_BLOCK = 64


class Turns(NamedTuple):
    """A table of signed permutations of a site's channels, with a row for each code.

    Under a code, target[c] = signs[code, c] × source[channels[code, c]].
    """

    channels: Array
    signs: Array

    def inverse(self) -> "Turns":
        """Return the table whose rows undo the signed permutations of this one."""
        channels = np.argsort(self.channels, axis=1)
        return Turns(channels, np.take_along_axis(self.signs, channels, axis=1))


def _runs(to: Array, source: Array, codes: Array, turns: Turns) -> tuple[Array, ...]:
    """Split a copy from the offsets `source` to the offsets `to` into single sites and runs.

    A run is a stretch of sites that are adjacent in both buffers. Return the indices of the single
    sites, the index of each run's first site, and the runs' `lengths` and `flips` as `Copy` in
    recurrence.c defines them.
    """
    # Two codes can be in one run if they differ at most by a sign for all channels.
    patterns = (1 + turns.channels) * turns.signs * turns.signs[:, :1]
    kinds = (patterns[:, None] == patterns).all(axis=2).argmax(axis=1).astype(np.uint8)[codes]
    signs = turns.signs[:, 0].astype(np.int8)[codes]
    steps, flips = np.diff(source).clip(-2, 2).astype(np.int8), signs[1:] * signs[:-1]
    joins = (np.diff(to) == 1) & (np.abs(steps) == 1) & (kinds[1:] == kinds[:-1])
    joins[1:] &= ~joins[:-1] | ((steps[1:] == steps[:-1]) & (flips[1:] == flips[:-1]))
    firsts = np.flatnonzero(np.append(True, ~joins))
    lengths = np.diff(firsts, append=len(to))
    is_long = lengths >= _LEAST_RUN
    sites, firsts = np.flatnonzero(np.repeat(~is_long, lengths)), firsts[is_long]
    return sites, firsts, lengths[is_long] * steps[firsts], flips[firsts]


def _in_messages(counts: Array, width: int) -> tuple[Array, Array]:
    """Return each site's offset in the message buffer, and the length of each rank's message.

    `counts` holds the number of sites for each rank, and a site has `width` channels. A site is a
    lattice cell or a wave, and a channel is one of its real numbers.
    """
    blocks = -(-counts // _BLOCK)
    unused = _BLOCK * blocks - counts
    places = np.arange(counts.sum()) + np.repeat(np.cumsum(unused) - unused, counts)
    return places + (width - 1) * _BLOCK * (places // _BLOCK), width * _BLOCK * blocks


class Gather:
    """A fixed plan for copying sites from a source buffer on any rank to a local target buffer.

    The site at the offset targets[i] receives the site that sources[:, i] names on the rank
    owners[i], with its channels permuted by row codes[i] of `turns`. On that rank, `offsets`
    converts such names to offsets. `strides` holds the distance between channels in the target and
    in the source. `sent` and `received` hold the length of the message to and from each rank, and
    `packs` the copies that fill those messages. Creation is collective.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        *,
        targets: Array,
        owners: Array,
        sources: Array,
        offsets: Callable[[Array], Array],
        codes: Array,
        turns: Turns,
        strides: tuple[int, int] = (0, 0),
        is_halo: bool = False,
    ) -> None:
        self.comm = comm
        self._held: list[Array] = []  # what the C structures point into
        here = owners == comm.rank
        remote = np.flatnonzero(~here)[np.argsort(owners[~here], kind="stable")]
        asked = np.bincount(owners[remote], minlength=comm.size)
        requested = comm.alltoall(np.split(sources[:, remote], np.cumsum(asked)[:-1], axis=1))
        # A halo keeps the names of the sites that other ranks take, which are to be swept first.
        self.wanted = np.hstack(requested) if is_halo else np.zeros((len(sources), 0), int)

        width = turns.channels.shape[1]
        received, self.received = _in_messages(asked, width)
        self.local = self._copy(
            targets[here], offsets(sources[:, here]), codes[here], turns, strides
        )
        self.unpack = self._copy(
            targets[remote], received, codes[remote], turns, (strides[0], _BLOCK)
        )
        as_it_is = Turns(np.arange(width)[None], np.ones((1, width)))
        self.sent, self.packs = np.zeros(comm.size, int), {}
        for rank, names in enumerate(requested):
            if names.size:
                sent, (self.sent[rank],) = _in_messages(np.array(names.shape[1:]), width)
                self.packs[rank] = self._copy(
                    sent, offsets(names), 0 * sent, as_it_is, (_BLOCK, strides[1])
                )

    def run(self, kernel: library.Kernel, target: Array, source: Array) -> None:
        """Copy the planned lattice cells or waves from `source` into `target`. Collective.

        Both must have the same precision. The messages can be as large as a vector, so their
        buffers are not kept.
        """
        copy = kernel.function("copy", single=target.dtype == np.float32)
        if self.comm.size > 1:
            outgoing, incoming = (
                np.empty(n.sum(), target.dtype) for n in (self.sent, self.received)
            )
            starts = np.cumsum(self.sent) - self.sent
            for rank, pack in self.packs.items():
                copy(pack, outgoing[starts[rank] :].ctypes.data, source.ctypes.data)
            self.comm.Alltoallv([outgoing, self.sent], [incoming, self.received])
            del outgoing
            copy(self.unpack, target.ctypes.data, incoming.ctypes.data)
        copy(self.local, target.ctypes.data, source.ctypes.data)

    def _copy(
        self, to: Array, source: Array, codes: Array, turns: Turns, strides: tuple[int, int]
    ) -> library.Copy:
        """Return the C structure for a local copy from the offsets `source` to the offsets `to`.

        Each site's code selects one of the `turns`, a signed permutation of its components.
        `strides` are the distances between components, in the target and in the source.
        """
        if not len(to):
            return library.Copy()
        codes = codes.astype(np.uint8)
        sites, firsts, *of_runs = _runs(to, source, codes, turns)
        kept = np.concatenate([sites, firsts])
        tables = strides[1] * turns.channels.astype(np.int64), turns.signs
        arrays = to[kept], source[kept], codes[kept], *of_runs, *tables
        types = np.int64, np.int64, np.uint8, np.int32, np.int8, np.int64, np.float32
        addresses = map(self._hold, map(np.ascontiguousarray, arrays, types))
        return library.Copy(len(sites), len(kept), turns.channels.shape[1], strides[0], *addresses)

    def _hold(self, array: Array) -> int:
        """Return the array's address, and keep the array alive as long as this object."""
        self._held.append(array)
        return int(array.ctypes.data)
