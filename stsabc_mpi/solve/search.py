"""The search of one operator: find eigenvalues, and show that none below a level is missing."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.solve.chebyshev import Enclosure
from stsabc_mpi.solve.completeness import count_missing
from stsabc_mpi.solve.filter import filtered_vectors
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.solve.shift_invert import ShiftInvert, left_bound
from stsabc_mpi.solve.subspace import Subspace

# Krylov methods need room. With fewer unknowns left than this, dense algebra takes over.
_LEAST_ROOM = 48
_MOST_SETBACKS = 10
_TIGHTEST = 1e-15
_GUESS_NOISE = 1e-3
_KRYLOV_VECTORS = 20
_CHECK_ITERATIONS = 50


class Search:
    """All methods are collective, and `destroy` must be called.

    Every eigenvalue with a real part up to `complete_to` is in `subspace`, with multiplicity.
    """

    def __init__(self, operator: Operator, *, method: str, tolerance: float, pulse: Pulse) -> None:
        self.operator = operator
        # The margin is for later steps, which combine vectors and differentiate them.
        self.subspace = Subspace(operator, tolerance / 10)
        self.complete_to = -np.inf
        self.methods_used: set[str] = set()
        self.guess: Array | None = None  # a vector of norm near 1 to start the next run from
        self.shift: float | None = None
        self._method = method
        self._tolerance = tolerance
        self._krylov_tolerance = max(tolerance / 1000, 2 * _TIGHTEST)
        self._pulse = pulse
        self._enclosure = Enclosure(operator.bounds)
        self._generator = np.random.default_rng(operator.comm.rank)
        self._inverse: ShiftInvert | None = None
        self._inverse_helps = method == "shift-invert"
        self._setbacks = 0

    def find(self, wanted: int) -> None:
        """Find about `wanted` more of the lowest eigenvalues."""
        self._find(wanted, np.inf)

    def advance(self, level: float) -> None:
        """Show completeness up to `level`, or else find some of what stands in the way."""
        missing = 1 if self._is_dense(1) else self._count_missing(level)
        if missing:
            self._find(missing, level)
        else:
            self.complete_to = level

    def start_again(self) -> bool:
        """Forget what was found, in order to find it to full precision. This works once.

        The errors of known vectors pass into later ones, and grow where H is far from normal.
        """
        if self._krylov_tolerance == _TIGHTEST or "dense" in self.methods_used:
            return False
        self._krylov_tolerance = _TIGHTEST
        self.subspace = Subspace(self.operator, self._tolerance / 3)
        self.complete_to = -np.inf
        return True

    def destroy(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()
            self._inverse = None

    def _is_dense(self, wanted: int) -> bool:
        room = self.operator.sizes[1] - 3 * (self.subspace.dimension + wanted)
        return self._method == "dense" or room < _LEAST_ROOM

    def _random(self) -> Array:
        """Normal, with a variance of about 1 or more in every direction that is searched."""
        return self._generator.standard_normal(self.operator.sizes[0])

    def _start(self) -> Array:
        guess, self.guess = self.guess, None
        if guess is None:
            return self._random()
        return guess + _GUESS_NOISE / np.sqrt(self.operator.sizes[1]) * self._random()

    def _count_missing(self, level: float) -> int:
        return count_missing(
            self.subspace,
            self._enclosure.polynomial(level, self.subspace.values),
            self._random(),
            iterations=_CHECK_ITERATIONS + 20 * self._setbacks,
            pulse=self._pulse,
        )

    def _find(self, wanted: int, level: float) -> None:
        if self._is_dense(wanted):
            self._pulse.checkpoint("dense solve")
            self.methods_used.add("dense")
            self.subspace.fill()
            self.complete_to = np.inf
            return
        if self._inverse_helps:
            values = self._invert(wanted)
            if (values.real <= level).any():
                return
            # What is in the way lies far from the shift. The filter sees what the check sees.
            self._inverse_helps = False
            if len(values):
                return
        if (self._filter(wanted, level).real <= level).any():
            return
        self._setbacks += 1
        if self._setbacks > _MOST_SETBACKS:
            raise SolveError(
                f"{self._pulse.subject}: the search stalled after {self.subspace.dimension} "
                "eigenvalues, and could not show that no lower one is missing. Try a finer grid, "
                "a larger solver.tolerance, or solver.method: dense"
            )

    def _vectors(self, wanted: int) -> int:
        return 2 * wanted + _KRYLOV_VECTORS + 10 * self._setbacks

    def _choose_shift(self) -> float:
        """A shift left of the spectrum: the proven bound, or a nearer one that passes the check."""
        # Next to no diagonal, the factorisation would have to pivot heavily.
        clearance = max(self.operator.bounds.spread, self.operator.bounds.height / 100)
        safe = min(left_bound(self.operator), 0) - clearance
        shift = -clearance
        while shift > 0.7 * safe:
            if not self._count_missing(shift):
                return shift
            shift *= 2
        return safe

    def _invert(self, wanted: int) -> Array:
        if self._inverse is None:
            if self.shift is None:
                self.shift = self._choose_shift()
            self._pulse.checkpoint(f"factorising at the shift {self.shift:.3g}")
            self._inverse = ShiftInvert(self.operator, self.shift)
        self.methods_used.add("shift-invert")
        candidates = self._inverse.vectors(
            self.subspace,
            self._start(),
            wanted=wanted,
            vectors=self._vectors(wanted) + 10,
            tolerance=self._krylov_tolerance,
            pulse=self._pulse,
        )
        values = self.subspace.extend(candidates)
        if (values.real <= self.shift).any():
            raise SolveError(f"an eigenvalue lies left of the shift {self.shift:.6g}")
        return values

    def _filter(self, wanted: int, level: float) -> Array:
        known = self.subspace.values
        if level == np.inf:
            level = known.real.max(initial=0) + self._setbacks * self.operator.bounds.spread
        polynomial = self._enclosure.polynomial(level, known)
        self.methods_used.add("filter")
        candidates = filtered_vectors(
            self.subspace,
            polynomial,
            self._start(),
            wanted=wanted,
            vectors=self._vectors(wanted),
            tolerance=self._krylov_tolerance,
            # The user's options were meant for the method that they chose.
            prefix="" if self._method == "filter" else "filter_",
            pulse=self._pulse,
        )
        values = self.subspace.extend(candidates)
        if len(values):
            self._enclosure.mend(polynomial, values)
        elif not (candidates.shape[1] and self.start_again()):
            self._enclosure.widen()
        return values
