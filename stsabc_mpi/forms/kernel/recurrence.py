"""Runs the three-term recurrence of recurrence.c around the sweep of a basis."""

import time
from ctypes import Structure, byref
from dataclasses import dataclass, field

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel import library
from stsabc_mpi.forms.kernel.alignment import aligned_zeros
from stsabc_mpi.forms.kernel.gather import Gather
from stsabc_mpi.forms.kernel.timings import Timings

# It is even, so that the buffers and the halos are back in their first roles.
_TRIAL_PASSES = 4
# Less work, in numbers of a buffer times steps, would not repay the calls that the trials add.
_WORTH_TIMING = 5e7


@dataclass(frozen=True)
class Sweeps:
    """How a rank works through its buffers. The `early` tiles hold all that other ranks need.

    The `halos` take turns after the steps.
    """

    kernel: library.Kernel
    basis: str
    halos: tuple[Gather, ...]
    tiles: Array
    early: int
    depth: int = 1  # the steps that the tiles cover
    timings: dict[bool, Timings] = field(default_factory=dict)  # by precision

    def run(
        self, operator: Structure, start: Array, steps: Array, *, in_place: bool = False
    ) -> Array:
        """The buffer with the last vector. It overwrites the buffer `start`. Collective."""
        single = start.dtype == np.float32
        buffers = start, start if in_place else aligned_zeros(len(start), single=single)
        steps, trial = np.ascontiguousarray(steps, dtype=float), _TRIAL_PASSES * self.depth
        timings = self.timings.setdefault(single, Timings(self.kernel.variants))
        for halo in self.halos:
            halo.run(self.kernel, start, start)
        # A trial exchanges what any other steps would, so the ranks need not agree on it.
        is_long = len(start) * len(steps) > _WORTH_TIMING
        while is_long and not timings.chosen and len(steps) > trial:
            variant, started = timings.next_variant, time.perf_counter()
            self._recur(operator, buffers, steps[:trial], variant)
            timings.add(variant, time.perf_counter() - started)
            steps = steps[trial:]
        self._recur(operator, buffers, steps, timings.chosen)
        return buffers[len(steps) % 2]

    def _recur(
        self, operator: Structure, buffers: tuple[Array, Array], steps: Array, variant: str | None
    ) -> None:
        single = buffers[0].dtype == np.float32
        plans = [halo.plan(single=single) for halo in self.halos]
        self.kernel.function("recur", single=single)(
            self.kernel.sweep(self.basis, single=single, variant=variant),
            byref(operator),
            library.Schedule(self.tiles.ctypes.data, self.early, len(self.tiles), self.depth),
            (library.Gather * len(plans))(*plans),
            len(plans),
            steps.ctypes.data,
            len(steps),
            *(buffer.ctypes.data for buffer in buffers),
        )
        for halo in self.halos:
            halo.raise_failure()
