"""Runs the recurrence x[k+1] = a H x[k] + b x[k] + c x[k-1] in C, with the sweep of a basis."""

import math
import time
from collections.abc import Callable
from ctypes import Structure, byref
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel import library
from stsabc_mpi.forms.kernel.alignment import aligned_zeros
from stsabc_mpi.forms.kernel.gather import Gather
from stsabc_mpi.forms.kernel.halo import Exchange
from stsabc_mpi.forms.kernel.timings import Timings
from stsabc_mpi.tuning import BasisTuning

# A timing trial takes this many passes. The number is even, so that the buffers and the halos are
# back in their first roles afterwards.
_TRIAL_PASSES = 4


class Renewal(NamedTuple):
    """A request to replace each buffer by `of(buffer)`, about every `steps` steps."""

    steps: int
    of: Callable[[Array], Array]


@dataclass(frozen=True)
class Sweeps:
    """Runs the recurrence on one rank's buffers, tile by tile, and exchanges the halos.

    The first `early` tiles compute all that other ranks need. One pass over the tiles takes `depth`
    steps, and the `halos` are filled in turn, one after each pass. `destroy` must be called.
    """

    kernel: library.Kernel
    basis: str
    halos: tuple[Gather, ...]
    tiles: Array
    early: int
    tuning: BasisTuning
    depth: int = 1
    timings: dict[bool, Timings] = field(default_factory=dict)  # the key is `single`
    _exchanges: dict[bool, list[Exchange]] = field(default_factory=dict)

    def run(
        self,
        operator: Structure,
        start: Array,
        steps: Array,
        *,
        in_place: bool = False,
        renewal: Renewal | None = None,
    ) -> Array:
        """Run the recurrence from the buffer `start`, and return the buffer with the last vector.

        `operator` is the basis's C description of H, and `steps` has a row (a, b, c) for each step.
        `start` is overwritten. With `in_place`, no second buffer is used, which makes the Fourier
        sweep take leapfrog steps. Collective.
        """
        single = start.dtype == np.float32
        buffers = start, start if in_place else aligned_zeros(len(start), single=single)
        steps = np.ascontiguousarray(steps, dtype=float)
        self._fill_halos(start)
        if renewal:
            granule = _TRIAL_PASSES * self.depth
            at_once = granule * math.ceil(renewal.steps / granule)
            while len(steps) > at_once:
                self._advance(operator, buffers, steps[:at_once])
                steps = steps[at_once:]
                for buffer in buffers[in_place:]:
                    buffer[:] = renewal.of(buffer)
                    self._fill_halos(buffer)
        self._advance(operator, buffers, steps)
        # Deep halos take as much memory as a vector, and their buffers cost little to make again.
        if self.depth > 1:
            self.destroy()
        return buffers[len(steps) % 2]

    def destroy(self) -> None:
        while self._exchanges:
            for exchange in self._exchanges.popitem()[1]:
                exchange.destroy()

    def _fill_halos(self, buffer: Array) -> None:
        for halo in self.halos:
            halo.run(self.kernel, buffer, buffer)

    def _advance(self, operator: Structure, buffers: tuple[Array, Array], steps: Array) -> None:
        """Take these steps of the recurrence in the buffers.

        Until the fastest instruction set is known, the first steps serve to time the candidates.
        """
        start, trial = buffers[0], _TRIAL_PASSES * self.depth
        timings = self.timings.setdefault(start.dtype == np.float32, Timings(self.kernel.variants))
        # A trial exchanges what any other steps would, so the ranks need not agree on it.
        is_long = len(start) * len(steps) > self.tuning.timed_from
        while is_long and not timings.chosen and len(steps) > trial:
            variant, started = timings.next_variant, time.perf_counter()
            self._recur(operator, buffers, steps[:trial], variant)
            timings.add(variant, time.perf_counter() - started)
            steps = steps[trial:]
        self._recur(operator, buffers, steps, timings.chosen)

    def _recur(
        self, operator: Structure, buffers: tuple[Array, Array], steps: Array, variant: str | None
    ) -> None:
        """Take these steps in one call to C, with the instruction set `variant` or the widest."""
        single = buffers[0].dtype == np.float32
        if single not in self._exchanges:
            self._exchanges[single] = [
                Exchange(halo, single=single, shares_memory=self.tuning.shares_halos)
                for halo in self.halos
            ]
        plans = [exchange.plan for exchange in self._exchanges[single]]
        self.kernel.function("recur", single=single)(
            self.kernel.sweep(self.basis, single=single, variant=variant),
            byref(operator),
            library.Schedule(self.tiles.ctypes.data, self.early, len(self.tiles), self.depth),
            (library.HaloPlan * len(plans))(*plans),
            len(plans),
            steps.ctypes.data,
            len(steps),
            *(buffer.ctypes.data for buffer in buffers),
        )
        # An exchange that has failed goes first, since the messages of another may never arrive.
        for exchange in sorted(self._exchanges[single], key=lambda each: not each.failure):
            exchange.finish()
