"""Following a real eigenvalue by leapfrog steps with inertia, which are several times longer.

Such steps keep an eigenvector only if its eigenvalue is the level. So each of a few short runs
moves the level to what the last has found. The subspace still tests the residual on H.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Columns
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.solve.filter.exponential import Exponential
from stsabc_mpi.solve.filter.krylov_run import KrylovOptions, KrylovRun
from stsabc_mpi.solve.filter.precision import FilterProducts
from stsabc_mpi.solve.starts import Starts
from stsabc_mpi.solve.subspace import Subspace
from stsabc_mpi.tuning import PrecisionTuning, Tuning

# The runs' transformation evolves for this time, in units of 1/spread, and their Krylov space has
# this many vectors.
_TIME, _VECTORS = 1.8, 4
# The runs aim at these errors in turn, or at these multiples of the tolerance if those are larger.
# The residual on H is tested after each run, and often passes before the tolerance is reached.
_ERRORS, _MULTIPLES = (3e-4, 3e-6, 3e-8, 3e-10, 3e-12), (30, 30, 30, 3, 1)
# A run that aims at this error or more loses nothing by a start in single precision.
_ROUGH = 1e-6


def pays(bounds: Bounds, level: float, tuning: PrecisionTuning) -> bool:
    """Return True if leapfrog steps with inertia save work for an eigenvalue near `level`.

    Plain steps must be costly, and the inertia must at least double the mass of the shortest waves
    while it leaves the longest half of theirs.
    """
    inertia = tuning.inertia / bounds.rate
    work = Exponential.of(bounds, _TIME / bounds.spread, level, leapfrog=True).work
    return inertia * bounds.diffusive > 2 > 4 * inertia * level and work >= tuning.inertia_from


@dataclass(frozen=True)
class Follower:
    """The runs with inertia for one state. `prefix` and `on_restart` are as for a `KrylovRun`."""

    subspace: Subspace
    products: FilterProducts
    starts: Starts
    tuning: Tuning
    prefix: str
    on_restart: Callable[[Columns], None]

    def follow(self, value: float, radius: float, tolerance: float) -> None:
        """Add the real eigenvalue within `radius` of `value` to the subspace. Collective.

        The runs start from `starts.unfinished`, which is the only copy of their best vector. It is
        left there if it has only not converged, so that plain steps can go on from it.
        """
        subspace, bounds = self.subspace, self.subspace.operator.bounds
        known, level, time = subspace.dimension, value, _TIME / bounds.spread
        inertia = self.tuning.precision.inertia / bounds.rate
        for error, multiple in zip(_ERRORS, _MULTIPLES, strict=True):
            options = KrylovOptions(
                wanted=1,
                dimension=_VECTORS,
                tolerance=max(error, multiple * tolerance),
                at_least=1,
                at_most=1,
                from_guess=True,
                in_single=error / time > self.products.noise / 100,
                prefix=self.prefix,
                tuning=self.tuning.krylov,
                tests_at_restarts=False,
            )
            M = Exponential.with_inertia(bounds, time, level, inertia)
            if options.tolerance >= _ROUGH:
                self.starts.shorten()
            level = self._run(M, options)
            if subspace.dimension > known:
                break
            if not abs(level - value) <= radius:
                log.note("fallback: steps without inertia, since it has led to another state")
                break
            log.note(f"inertia: the level moves to {level:.10g}")
        else:
            return
        self.starts.unfinished = None

    def _run(self, M: Exponential, options: KrylovOptions) -> float:
        """Make one run, and return the real eigenvalue that it has shown, or else inf."""
        run = KrylovRun(self.subspace, self.products, M, options, self.on_restart)
        vectors, stalled_at = run.solve(lambda: self.starts.for_run(self.subspace)[0])
        if not (vectors.shape[1] == 1 and run.leading.real > 0 and stalled_at is None):
            return np.inf
        self.starts.unfinished = vectors.real
        return M.real_part_with_gain(run.leading.real)
