"""Krylov-Schur on the inverse of H - σ, and the choice of the shift σ.

Where LU is cheap, a known eigenvalue gets a shift of its own. That takes a few solves, while a
completeness check takes thousands of products.
"""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.solve.enclosure import SpectralEnclosure, not_found
from stsabc_mpi.solve.factorisation import (
    ShiftInvert,
    factorise,
    left_bound,
    with_frequency,
)
from stsabc_mpi.solve.krylov import KrylovGoal
from stsabc_mpi.solve.linalg.multiplets import multiplets_of
from stsabc_mpi.solve.methods.method import Attempt, Method
from stsabc_mpi.solve.operator import has_cheap_lu
from stsabc_mpi.solve.state import Outcome

# A guessed shift lies this far left of the expected eigenvalue, in units of the spread. A round
# number could put it on an eigenvalue of pure diffusion.
_NEAR = 0.237
# Known eigenvalues within the first distance get one shift, which lies the second distance to their
# left. Both are in units of the spread.
_CLUSTER, _CLEARANCE = 0.05, 1e-3
# A cluster is given up after this many Krylov runs.
_RUNS = 4
# One shift is given up once a run would have to find more eigenvalues than this. The second
# number is for a full matrix, whose further factorisations would cost too much.
_MOST_AROUND = 60, 200


class ShiftInvertMethod(Method):
    """The method that factorises H - σ. It keeps the factors until `free` is called."""

    _inverse: ShiftInvert | None = None

    def find(self, wanted: int, level: float) -> Attempt:
        search, is_guessed = self.search, has_cheap_lu(self.search.operator)
        if search.shift is None:
            search.shift = self._guessed_shift() if is_guessed else self._shift_left_of_spectrum()
        values = self._run(wanted, search.shift)
        search.starts.forget_guesses()
        if not is_guessed and (values.real <= search.shift).any():
            raise SolveError(f"an eigenvalue lies left of the shift {search.shift:.6g}")
        # The filter, which comes next, amplifies the very eigenvalues that the check has seen.
        failure = None if any(values.real <= level) else "what is missing lies far from the shift"
        return Attempt(Outcome.FOUND if len(values) else None, failure)

    def follow(self, enclosure: SpectralEnclosure, level: float) -> Attempt:
        search, upper = self.search, enclosure.values.imag >= 0
        if not (has_cheap_lu(search.operator) and search.tuning.lu.follows_by_shifts):
            return Attempt()
        bounds = search.operator.bounds
        if len(upper) and bounds.graded:
            self._follow_by_one_shift(enclosure, _MOST_AROUND[bounds.is_full])
            if bounds.is_full:
                return Attempt(Outcome.FOUND)
        values, radii = enclosure.values[upper], enclosure.radii[upper]
        for members in multiplets_of(values, _CLUSTER * search.operator.bounds.spread):
            if len(not_found(values[members], radii[members], search.subspace.values)):
                self._find_cluster(values[members], radii[members])
        return Attempt(Outcome.FOUND)

    def free(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()
            self._inverse = None

    def _run(self, wanted: int, shift: float) -> Array:
        """Run Krylov-Schur once at the search's own shift, and return the new eigenvalues."""
        search, operator, heartbeat = self.search, self.search.operator, self.search.heartbeat
        if self._inverse is None:
            heartbeat.raise_if_stopped(f"factorising at the shift {shift:.3g}")
            self._inverse = factorise(
                operator, shift, search.tuning, nearest=has_cheap_lu(operator)
            )
        search.methods_used.add("shift-invert")
        dimension, subspace = search.filter.krylov_dimension(wanted) + 10, search.subspace
        goal = KrylovGoal(wanted, dimension, search.filter.tolerance)
        start = self._smoothed(self._inverse, search.starts.for_run(subspace)[0])
        return subspace.extend(self._inverse.vectors(subspace.basis, start, goal, heartbeat))

    def _smoothed(self, inverse: ShiftInvert, start: Array) -> Array:
        """Return the start after two solves if H is graded, so that all Krylov vectors are."""
        if not self.search.operator.bounds.graded:
            return start
        return inverse.solve(inverse.solve(start[:, None]))[:, 0]

    def _follow_by_one_shift(self, enclosure: SpectralEnclosure, most: int) -> None:
        """Seek ever more eigenvalues around one real shift, until all enclosed ones are found."""
        search, values = self.search, enclosure.values
        if search.shift is None:
            distance = max(search.operator.bounds.spread, np.abs(values.imag).max())
            search.shift = float(values.real.min() - _NEAR * distance)
        reach = (np.abs(values - search.shift) + enclosure.radii).max()
        wanted = len(values) + 2
        while search.count_missing(enclosure) and wanted <= most:
            found = self._run(wanted, search.shift)
            if not len(found) or np.abs(found - search.shift).min() > reach:
                break
            wanted = max(wanted, search.subspace.dimension)
        search.starts.forget_guesses()

    def _guessed_shift(self) -> float:
        """Return a shift just left of the expected lowest eigenvalue.

        The completeness check catches a bad guess.
        """
        expected, spread = self.search.expected_lowest, self.search.operator.bounds.spread
        if expected == np.inf or not self.search.tuning.lu.shift_near_last_state:
            return -_NEAR * spread
        # At a high Péclet number, states that decay slowly lie as close to each other as to zero.
        # With a graded H, so near a shift would leave the higher states with too much rounding.
        least = spread / (2 if self.search.operator.bounds.graded else 100)
        distance = np.clip(4 * expected, least, spread) if expected > 0 else spread
        return float(expected - _NEAR * distance)

    def _shift_left_of_spectrum(self) -> float:
        """Return a shift to the left of all eigenvalues.

        It lies below Gershgorin's bound, or nearer if a completeness check finds none left of it.
        """
        search, bounds = self.search, self.search.operator.bounds
        # With too small a shift the diagonal is weak, and the factorisation must pivot heavily.
        clearance = max(bounds.spread, bounds.height / 100)
        safe = min(left_bound(search.operator), 0) - clearance
        shift = -clearance
        while shift > search.tuning.lu.nearer_shift_fraction * safe:
            if not search.filter.check(search.subspace, shift).missing:
                return shift
            shift *= 2
        return safe

    def _find_cluster(self, values: Array, radii: Array) -> None:
        """Add these eigenvalues, which have Im E >= 0, by one shift next to them."""
        search, operator, subspace = self.search, self.search.operator, self.search.subspace
        generator = np.random.default_rng(operator.comm.rank)
        is_real = values.imag.min() <= _CLUSTER * operator.bounds.spread
        shift = values.real.min() - _CLEARANCE * operator.bounds.spread
        search.heartbeat.raise_if_stopped(f"following the eigenvalues near {values.mean():.4g}")
        with CollectiveCleanup() as stack:
            matrix = operator.matrix()
            if not is_real:
                matrix = stack.owning(with_frequency(matrix, values.imag.mean()))
            inverse = factorise(operator, shift, search.tuning, matrix=matrix, nearest=True)
            stack.callback(inverse.destroy)
            known: Columns = subspace.basis if is_real else np.zeros((2 * operator.sizes[0], 0))
            count = len(values) + np.count_nonzero(values.imag)
            for run in range(_RUNS):
                wanted, dimension = count + 2 * run, 2 * count + 4 + 10 * run
                goal = KrylovGoal(wanted, dimension, search.filter.tolerance)
                start = self._smoothed(inverse, generator.standard_normal(len(known)))
                found = inverse.vectors(known, start, goal, search.heartbeat)
                subspace.extend(found if is_real else np.hstack([found[::2], found[1::2]]))
                known = subspace.basis if is_real else np.hstack([known, found])
                if not len(not_found(values, radii, subspace.values)):
                    return
