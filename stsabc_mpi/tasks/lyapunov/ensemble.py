"""An ensemble of paths that sums up how their tangent frames are stretched. All is collective.

The paths come in batches with random numbers of their own, so they do not depend on the ranks.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.lines.paths import advanced
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.parallel.collective import even_share

BATCHES, IN_A_BATCH = 64, 32
# The frames are made orthonormal after so many steps, and a block has a multiple of the second.
_BETWEEN_FRAMES, _AT_ONCE = 2, 16
# The run is kept as between this many blocks of equal length and twice as many.
_BLOCKS = 8
# The halves of the paths' averages are correlated if they are so by this many standard errors.
_SIGNIFICANT = 5


class Measured(NamedTuple):
    """The ensemble's estimates for each exponent, of shape (axes,)."""

    values: Array
    scatter: Array  # the standard error
    # What is left of the start: the drift between the halves of the run, and the spread among the
    # paths that lasts through both. Each counts only if it stands out from the scatter.
    memory: Array


def _orthonormalise(tangents: Array) -> Array:
    """Apply Gram-Schmidt to [axis, tangent, path] in place, and return the logs of the norms."""
    norms = np.empty(tangents.shape[1:])
    for n, column in enumerate(tangents.swapaxes(0, 1)):
        for earlier in tangents.swapaxes(0, 1)[:n]:
            column -= earlier * (earlier * column).sum(axis=0)
        norms[n] = np.sqrt((column**2).sum(axis=0))
        column /= norms[n]
    return np.asarray(np.log(norms))


def _schedule(durations: tuple[float, ...], dt: float, refinement: int) -> Array:
    """Return the times between the steps of one period, which end with each stage."""
    starts, times = np.cumsum([0, *durations]), [0.0]
    for start, duration in zip(starts, durations, strict=False):
        steps = refinement * math.ceil(duration / dt)
        times += np.linspace(start, start + duration, steps + 1)[1:].tolist()
    return np.array(times if durations else [0, dt / refinement])


class Ensemble:
    """Paths that start all over the box of large density, and take steps of `dt` / `refinement`."""

    def __init__(
        self, comm: MPI.Intracomm, sde: Sde, dt: float, refinement: int, seed: int
    ) -> None:
        self._comm, self._dynamics, core = comm, sde.dynamics, sde.box.up_to(CORE_DEPTH)
        batches = even_share(BATCHES, comm.rank, comm.size)
        self._generators = [np.random.default_rng([seed, refinement, batch]) for batch in batches]
        self._units, D = np.array(core.sides), sde.dimension
        self._x = core.at(self._drawn(np.random.Generator.random, D))
        if (staying := sde.location.staying) is not None:  # paths from elsewhere may escape
            chosen = self._drawn(np.random.Generator.random) * staying.shape[1]
            self._x = staying[:, chosen.astype(int)]
        self._tangents = self._drawn(np.random.Generator.standard_normal, D, D)
        _orthonormalise(self._tangents)
        self._times = _schedule(self._dynamics.durations, dt, refinement)
        self._steps: Iterator[int] = count()
        # A block covers whole periods, so that it has no more of one phase than of another.
        in_a_period = len(self._times) - 1
        self._in_a_block = in_a_period * math.ceil(2 * _AT_ONCE / in_a_period)
        self._blocks: list[Array] = []  # the mean rates of stretching, as [tangent, path]
        self.dt, self.steps = float(self._times[-1] / in_a_period), 0

    def double(self, report: Callable[[], None]) -> None:
        """Run for as long again as so far. `report` is called every few steps."""
        if len(self._blocks) == 2 * _BLOCKS:
            pairs = zip(self._blocks[::2], self._blocks[1::2], strict=True)
            self._blocks, self._in_a_block = [(a + b) / 2 for a, b in pairs], 2 * self._in_a_block
        while len(self._blocks) < 2 * _BLOCKS:
            logs = np.zeros(self._x.shape)
            for done in range(0, self._in_a_block, _AT_ONCE):
                report()
                with np.errstate(all="ignore"):
                    logs += self._advance(min(_AT_ONCE, self._in_a_block - done))
            self._blocks.append(logs / (self._in_a_block * self.dt))
            self.steps += self._in_a_block
            if self._comm.allreduce(not np.isfinite(logs).all()):
                return

    def measured(self) -> Measured:
        """Return the estimates from all but the first quarter of the run. They may be NaN."""
        if len(self._blocks) < 2 * _BLOCKS:
            return Measured(*np.full((3, len(self._units)), np.nan))
        halves = np.array([half.mean(axis=0) for half in np.split(np.array(self._blocks[4:]), 2)])
        early, late = np.concatenate(self._comm.allgather(halves), axis=2)
        root, means = math.sqrt(early.shape[1]), (early + late) / 2
        drift = np.abs((late - early).mean(axis=1))
        lasting = (early * late).mean(axis=1) - early.mean(axis=1) * late.mean(axis=1)
        is_lasting = lasting * root > _SIGNIFICANT * early.std(axis=1) * late.std(axis=1)
        memory = drift * (drift * root > 4 * (late - early).std(axis=1))
        memory += np.sqrt(np.abs(lasting)) * is_lasting
        return Measured(means.mean(axis=1), means.std(axis=1) / root, memory)

    def _drawn(self, draw: Callable[..., Array], *shape: int) -> Array:
        """Return random numbers of this shape for each of this rank's paths, which come last."""
        parts = [draw(generator, (*shape, IN_A_BATCH)) for generator in self._generators]
        return np.concatenate([np.zeros((*shape, 0)), *parts], axis=-1)

    def _advance(self, steps: int) -> Array:
        """Take these steps, and return the logarithms by which the frames have been stretched."""
        normals = self._drawn(np.random.Generator.standard_normal, steps, len(self._dynamics.noise))
        logs, lengths = np.zeros(self._x.shape), np.diff(self._times)
        for n, (noise, step) in enumerate(zip(normals, self._steps, strict=False), start=1):
            place = step % len(lengths)
            # A kick stands for half of the step before it, and half of that after it.
            noise = noise * math.sqrt(lengths[place] + lengths[(place + 1) % len(lengths)])
            times = self._times[place], self._times[place + 1]
            self._x, self._tangents = advanced(
                self._dynamics, self._x, self._tangents, self._units, times, noise, (-1) ** step
            )
            if n % _BETWEEN_FRAMES == 0 or n == steps:
                logs += _orthonormalise(self._tangents)
        return logs
