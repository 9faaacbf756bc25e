"""Exchanges ghost sites between the passes of a recurrence, while the sweep goes on.

A rank sends the sites that others need as soon as it has computed them, and sweeps the rest of its
share while they travel. It then waits only for the sites that it receives. Two buffers take turns,
so a rank may be one exchange ahead of its neighbours.

To a neighbour on the same node, C copies the sites straight into that rank's *inbox*, which is
shared memory, and then raises a counter there. Any other neighbour gets MPI messages.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from ctypes import addressof
from itertools import repeat
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel import library, shared_memory
from stsabc_mpi.forms.kernel.alignment import real_type
from stsabc_mpi.forms.kernel.gather import Gather

# The messages of a halo carry this MPI tag.
_TAG = 7
# MPI sends up to about this many bytes at once. A longer message waits until its receiver asks for
# it, and so does not travel during the sweep. It is cut if that takes at most so many pieces.
_EAGER_BYTES, _MOST_PIECES = 4000, 16
# The counters of an inbox lie this many bytes apart, so that no two share a cache line.
_COUNTER_BYTES = 128
# MPI may still write to the buffers of an exchange that has failed, so they are never freed.
_IN_FLIGHT: list["Exchange"] = []


class _Slot(NamedTuple):
    """The part of an inbox that one neighbour fills."""

    counter: Array  # of shape (1,). It counts the exchanges whose sites have been written.
    sites: Array  # of shape (2 turns, numbers)


class _Address(NamedTuple):
    """Tells where a neighbour's `_Slot` lies within the bytes of an inbox."""

    counter: int  # This and `first_site` count bytes.
    first_site: int
    numbers: slice  # of those of one turn

    def slot(self, inbox: Array, real: type) -> _Slot:
        sites: Array = inbox[self.first_site :].view(real).reshape(2, -1)
        return _Slot(inbox[self.counter : self.counter + 8].view(np.int64), sites[:, self.numbers])


def _pointers(turns: Array) -> tuple[int, int]:
    """Return the addresses of the first and the last row, which are used in turn."""
    return turns[0].ctypes.data, turns[-1].ctypes.data


def _requests(create: Callable[..., MPI.Prequest], message: Array, rank: int) -> list[MPI.Prequest]:
    """Return the persistent requests for one message to or from this rank."""
    count = math.ceil(message.nbytes / _EAGER_BYTES)
    pieces = np.array_split(message, count if count <= _MOST_PIECES else 1) if count else []
    return [create(piece, rank, _TAG) for piece in pieces]


class Exchange:
    """The buffers, counters and MPI requests by which C repeats a `Gather`, in one precision.

    C is given `plan`. Creation is collective, and `destroy` must be called.
    """

    def __init__(self, gather: Gather, *, single: bool, shares_memory: bool) -> None:
        self.failure: BaseException | None = None
        self._comm, real = gather.comm, real_type(single)
        self._count = np.zeros(1, np.int64)  # C counts the exchanges that it has begun.
        self._receives: tuple[list[MPI.Prequest], ...] = [], []  # for each turn
        self._sends: tuple[list[MPI.Prequest], ...] = [], []
        self._arrived: list[Array] = []  # the counters that the neighbours on this node raise
        self._packed: list[Array] = []  # what the links point into

        # A rank also waits for those that it only sends to, which shows that their inbox is free.
        ranks = np.flatnonzero(gather.sent + gather.received).tolist()
        ends, first_site = np.cumsum([0, *gather.received]).tolist(), _COUNTER_BYTES * len(ranks)
        addresses = {
            rank: _Address(_COUNTER_BYTES * n, first_site, slice(*ends[rank : rank + 2]))
            for n, rank in enumerate(ranks)
        }
        size = first_site + 2 * ends[-1] * np.dtype(real).itemsize
        self._inbox, self._slots = self._connect(size, addresses, real, shares_memory)
        links = [self._link(gather, r, a.slot(self._inbox, real)) for r, a in addresses.items()]
        self._links = (library.Link * len(links))(*links)

        incoming = _pointers(self._inbox[first_site:].reshape(2, -1))
        self.plan = library.HaloPlan(gather.local, gather.unpack, addressof(self._links))
        self.plan.link_count, self.plan.incoming = len(links), incoming
        self.plan.count, self.plan.idle = self._count.ctypes.data, self._callback(self._idle)
        if self._receives[0] or self._sends[0]:
            self.plan.start, self.plan.wait = map(self._callback, (self._start, self._wait))

    def finish(self) -> None:
        """Wait for the last messages, or raise the exception that a callback has met.

        Call this after C has used the plan.
        """
        if self.failure:
            _IN_FLIGHT.append(self)
            raise self.failure
        if self._sends[0]:
            MPI.Request.Waitall(self._sends[self._count[0] % 2])

    def destroy(self) -> None:
        for requests in (*self._receives, *self._sends):
            while requests:
                requests.pop().Free()
        # The callbacks refer back to this object, which would keep the shared memory mapped.
        self.plan = library.HaloPlan()

    def _connect(
        self, size: int, addresses: dict[int, _Address], real: type, shares_memory: bool
    ) -> tuple[Array, dict[int, _Slot]]:
        """Return this rank's inbox, and its slots in those of the neighbours on the same node.

        `addresses` tells where each neighbour is to write. Collective.
        """
        comm, slots = self._comm, {}
        if comm.size == 1 or not shares_memory:
            return np.zeros(size, np.uint8), {}
        with shared_memory.offered(size, comm.size) if size else nullcontext() as offer:
            name, inbox = offer or ("", np.zeros(size, np.uint8))
            offers = comm.alltoall([(name, addresses.get(rank)) for rank in range(comm.size)])
            for rank in addresses:
                its_name, address = offers[rank]
                if its_name and (its_inbox := shared_memory.opened(its_name)) is not None:
                    slots[rank] = address.slot(its_inbox, real)
            is_mutual = comm.alltoall([rank in slots for rank in range(comm.size)])
        return inbox, {rank: slot for rank, slot in slots.items() if is_mutual[rank]}

    def _link(self, gather: Gather, rank: int, own: _Slot) -> library.Link:
        """Return what C needs to know of this neighbour, which fills the slot `own`."""
        theirs = self._slots.get(rank)
        # A message may still be under way while the next one is packed.
        packed = np.zeros((1 if theirs else 2, gather.sent[rank]), own.sites.dtype)
        self._packed.append(packed)
        pack = gather.packs.get(rank, library.Copy())
        link = library.Link(pack, packed[0].nbytes, _pointers(packed))
        if theirs:
            link.inbox = _pointers(theirs.sites)
            link.posted, link.arrived = theirs.counter.ctypes.data, own.counter.ctypes.data
            self._arrived.append(own.counter)
            return link
        for turn in range(2):
            self._receives[turn].extend(_requests(self._comm.Recv_init, own.sites[turn], rank))
            self._sends[turn].extend(_requests(self._comm.Send_init, packed[turn], rank))
        return link

    def _start(self) -> None:
        turn = self._count[0] % 2
        MPI.Prequest.Startall(self._receives[turn] + self._sends[turn])

    def _wait(self) -> None:
        """Wait for the incoming messages, and until the other buffers are free to be filled."""
        turn = self._count[0] % 2
        MPI.Request.Waitall(self._receives[turn] + self._sends[1 - turn])

    def _idle(self) -> None:
        """Wait for the neighbours on this node, which may need this core or an earlier message."""
        count = int(self._count[0])
        for counter in self._arrived:
            while counter[0] < count:
                self._comm.Iprobe(tag=_TAG)
                os.sched_yield()

    def _callback(self, exchange: Callable[[], object]) -> object:
        """Return a C callback that runs `exchange`, and returns 0, or 1 after an exception.

        The exception is kept for `finish`, since ctypes itself would only print it.
        """

        # Unlike a function, a generator is already inside its `try` when Python resumes it and
        # raises the KeyboardInterrupt that has come meanwhile.
        def statuses() -> Iterator[int]:
            """Run `exchange` on each resumption and yield 0, or yield 1 for ever after an error."""
            try:
                while True:
                    yield 0
                    exchange()
            except GeneratorExit:
                return
            except BaseException as error:
                self.failure = error
            yield from repeat(1)

        next(generator := statuses())
        return library.Callback(generator.__next__)
