"""Exchanges ghost sites between the passes of a recurrence, while the sweep goes on.

A rank sends the sites that others need as soon as it has computed them, and sweeps the rest of its
share while they travel. It then waits only for the sites that it receives. Its own messages may
stay under way until the next exchange, so that no rank has to keep in step with its neighbours.
"""

import math
from collections.abc import Callable, Iterator
from itertools import repeat

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel import library
from stsabc_mpi.forms.kernel.alignment import real_type
from stsabc_mpi.forms.kernel.gather import Gather

# The messages of a halo carry this MPI tag.
_TAG = 7
# MPI sends up to about this many bytes at once. A longer message waits until its receiver asks for
# it, and so does not travel during the sweep. It is cut if that takes at most so many pieces.
_EAGER_BYTES, _MOST_PIECES = 4000, 16
# MPI may still write to the buffers of an exchange that has failed, so they are never freed.
_IN_FLIGHT: list["Exchange"] = []


def _requests(
    create: Callable[..., MPI.Prequest], buffer: Array, counts: Array
) -> list[MPI.Prequest]:
    """Return persistent requests for the buffer, of which each rank has so many entries."""
    requests = []
    for rank, message in enumerate(np.split(buffer, np.cumsum(counts)[:-1])):
        if count := math.ceil(message.nbytes / _EAGER_BYTES):
            pieces = np.array_split(message, count if count <= _MOST_PIECES else 1)
            requests += [create(piece, rank, _TAG) for piece in pieces]
    return requests


class Exchange:
    """The buffers and the MPI requests by which C repeats a `Gather`, in one precision.

    C is given `plan`. Two buffers for outgoing sites take turns. `destroy` must be called.
    """

    def __init__(self, gather: Gather, *, single: bool) -> None:
        comm, real = gather.comm, real_type(single)
        self.failure: BaseException | None = None
        self._incoming = np.zeros(gather.received.sum(), real)
        self._outgoing = np.zeros((2, gather.sent.sum()), real)
        self._addresses = [buffer.ctypes.data for buffer in self._outgoing]
        self._turn = 0
        # C reads here the address of the buffer that it is to fill next.
        self._next_buffer = np.array(self._addresses[:1], dtype=np.uintp)

        receives = _requests(comm.Recv_init, self._incoming, gather.received)
        sends = [_requests(comm.Send_init, buffer, gather.sent) for buffer in self._outgoing]
        self._by_turn = [receives + of_buffer for of_buffer in sends]
        self._requests = receives + sends[0] + sends[1]
        buffers = self._next_buffer.ctypes.data, self._incoming.ctypes.data
        self.plan = library.HaloPlan(gather.local, gather.pack, gather.unpack, *buffers)
        if self._requests:
            self.plan.start, self.plan.wait = map(self._callback, (self._start, self._wait))

    def finish(self) -> None:
        """Wait for the last messages, or raise the exception that a callback has met.

        Call this after C has used the plan.
        """
        if self.failure:
            _IN_FLIGHT.append(self)
            raise self.failure
        if self._requests:
            MPI.Request.Waitall(self._requests)

    def destroy(self) -> None:
        while self._requests:
            self._requests.pop().Free()

    def _start(self) -> None:
        MPI.Prequest.Startall(self._by_turn[self._turn])

    def _wait(self) -> None:
        """Wait for the incoming sites, and until the other buffer is free to be filled again."""
        self._turn = turn = 1 - self._turn
        self._next_buffer[0] = self._addresses[turn]
        MPI.Request.Waitall(self._by_turn[turn])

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
