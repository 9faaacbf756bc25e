"""The completeness check: is an eigenvalue with Re E <= level missing from a subspace?

Let M be a spectral transformation with the subspace projected out. A missing eigenvalue gives M an
eigenvalue μ whose modulus is at least the gain at the level. For its unit left eigenvector y, any
vector v and any polynomial χ,

    |yᴴ v| <= |χ(M) v| / |χ(μ)|.

If v is random, |yᴴ v| is below ε with a probability of about ε. So a χ that makes the right side
smaller than ε for every such μ shows that nothing is missing, or that v was that unlucky. The best
χ is the one whose roots are the Ritz values of M. Arnoldi's process yields both those and |χ(M) v|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.solve.eigenproblem import Transformation, least_gain
from stsabc_mpi.solve.filter.precision import FilterProducts
from stsabc_mpi.solve.linalg.arnoldi import Arnoldi
from stsabc_mpi.solve.linalg.columns import project_out
from stsabc_mpi.solve.subspace import Subspace

# A check passes once the chance that it has missed an eigenvalue is about this.
RISK = 1e-6
# The same iteration reaches further at this larger risk, which is enough for an error estimate.
_LIKELY_RISK = 1e-2
# A check gives up after about this many cycles of Arnoldi's process.
_CYCLES = 4
_HALF_CIRCLE = np.exp(1j * np.linspace(0, np.pi, 256))


class Completeness(NamedTuple):
    """The result of a check."""

    missing: int  # This is 0 if the check has passed, or else about how many are missing.
    likely_to: float = -np.inf  # After a pass, none is likely to be missing up to this Re E.
    level: float = np.inf  # A failed check went up to this Re E, with margin and allowances.
    lowest: float = -np.inf  # After a failure, this estimates the lowest missing Re E.


class CheckProgress(NamedTuple):
    """The state of a check that is under way: χ(M) v is exp(log_norm) times the unit `vector`."""

    signature: Array  # These numbers tell the check's M from any other.
    roots: Array
    log_norm: float
    vector: Array


def log_risk(roots: Array, log_norm: float, gain: float) -> float:
    """Return the logarithm of the chance that a completeness check has missed an eigenvalue.

    The check applies a polynomial χ with these `roots` to a transformation M of H, and `log_norm`
    is log |χ(M) v| for a random v. The result bounds |yᴴ v| for any unit left eigenvector y of M
    whose eigenvalue has a modulus of at least `gain`.
    """
    if not np.abs(roots).max() < gain:
        return np.inf
    # With all its roots inside the circle, |χ| outside is least on the circle, near a root.
    circle = gain * np.concatenate([_HALF_CIRCLE, np.exp(1j * np.angle(roots))])
    squares = (circle.real - roots.real[:, None]) ** 2 + (circle.imag - roots.imag[:, None]) ** 2
    return float(log_norm - np.log(squares).sum(axis=0).min() / 2)


def _is_within(risk: float, roots: Array, log_norm: float, gain: float) -> bool:
    # The mean of log |χ| over the circle is known, and its least value is no larger.
    could_be = log_norm - len(roots) * np.log(gain) < np.log(risk)
    return bool(could_be and log_risk(roots, log_norm, gain) < np.log(risk))


class _StoppingTest:
    """The test that ends a check once completeness is shown, or a Ritz value settles too high."""

    def __init__(
        self, transformation: Transformation, level: float, roots: Array, log_norm: float
    ) -> None:
        """Start from the `roots` and the `log_norm` that earlier cycles have left."""
        self._transformation = transformation
        self._least_gain = least_gain(transformation)
        self._risks = (self._least_gain, _LIKELY_RISK), (transformation.gain_up_to(level), RISK)
        self._earlier = self.roots, self.log_norm = roots, log_norm
        self._largest = [np.inf, np.inf]

    def missing(self, arnoldi: Arnoldi, *, last: bool) -> int | None:
        """Return about how many eigenvalues are missing, or None if it is too early to tell."""
        if not np.isfinite(arnoldi.log_norm):
            return 1
        ritz = np.linalg.eigvals(arnoldi.hessenberg)
        self.roots = np.concatenate([self._earlier[0], ritz])
        self.log_norm = self._earlier[1] + arnoldi.log_norm
        if all(_is_within(risk, self.roots, self.log_norm, gain) for gain, risk in self._risks):
            return 0
        largest = np.abs(ritz).max()
        drift = np.abs(largest - np.array(self._largest[-2:])).max()
        self._largest.append(largest)
        if last or largest - self._least_gain > 5 * drift:
            return max(1, int((np.abs(ritz) > 0.9 * self._least_gain).sum()))
        return None

    def lowest_missing(self) -> float:
        """Return an estimate of the lowest missing Re E, after the check has failed."""
        gain = self._largest[-1]
        return self._transformation.real_part_with_gain(gain) if 0 < gain < np.inf else -np.inf

    def likely_complete_to(self) -> float:
        """Return the Re E up to which a passed completeness check makes a miss unlikely."""
        transformation = self._transformation
        low, high = transformation.level, transformation.left
        for _ in range(12):
            middle = (low + high) / 2
            gain = transformation.gain_up_to(middle)
            holds = _is_within(_LIKELY_RISK, self.roots, self.log_norm, gain)
            low, high = (middle, high) if holds else (low, middle)
        return low


@dataclass(frozen=True)
class Check:
    """One check that the subspace holds every eigenvalue with Re E <= `level`.

    Up to the transformation's level, which may be higher, it accepts a larger risk.
    """

    subspace: Subspace
    products: FilterProducts
    transformation: Transformation
    level: float
    iterations: int  # One cycle has this many.
    on_progress: Callable[[CheckProgress], None] = lambda _: None

    def run(self, start: Array, earlier: CheckProgress | None = None) -> Completeness:
        """Check that the subspace lacks no eigenvalue up to the level. Collective.

        `start` must be a random vector that had no part in finding the subspace. If the `earlier`
        progress was that of this very check, go on from there.
        """
        M = self.transformation
        signature = np.r_[M.level, M.left, M.work, M.gain_up_to(M.left), self.subspace.dimension]
        if not (earlier and np.allclose(earlier.signature, signature, rtol=1e-9, atol=0)):
            earlier = CheckProgress(signature, np.zeros(0), 0.0, start)
        while isinstance(outcome := self._cycle(earlier), CheckProgress):
            earlier = outcome
        return outcome

    def _deflate(self, vector: Array) -> Array:
        return project_out(self.subspace.operator.comm, self.subspace.basis, vector[:, None])[:, 0]

    def _cycle(self, earlier: CheckProgress) -> Completeness | CheckProgress:
        """Run one cycle. Return the result, or the progress if another cycle is needed."""
        comm, M, products = self.subspace.operator.comm, self.transformation, self.products
        activity = f"checking that nothing below {M.level:.4g} is missing"
        test = _StoppingTest(M, self.level, earlier.roots, earlier.log_norm)
        # The basis need be no more precise than the products.
        single = products.has_single
        arnoldi = Arnoldi(comm, self._deflate(earlier.vector), self.iterations, single=single)

        def verdict(last: bool) -> tuple[int | None, Array, float]:
            return test.missing(arnoldi, last=last), test.roots, test.log_norm

        while True:
            products.heartbeat.raise_if_stopped(activity)
            has_grown = arnoldi.extend(self._deflate(products.apply(M, arnoldi.last, single=True)))
            if single and not products.has_single:
                return earlier
            is_last = arnoldi.steps >= self.iterations or not has_grown
            missing, roots, log_norm = on_root(comm, partial(verdict, is_last))
            if missing == 0:
                return Completeness(0, on_root(comm, test.likely_complete_to))
            if missing:
                return Completeness(
                    missing, level=M.level, lowest=on_root(comm, test.lowest_missing)
                )
            if np.abs(roots).max() < least_gain(M):
                self.on_progress(
                    progress := CheckProgress(earlier.signature, roots, log_norm, arnoldi.last)
                )
                # A slow check starts another cycle, for as long as nothing seems to be missing.
                if arnoldi.steps >= self.iterations - 1 and len(roots) < _CYCLES * arnoldi.steps:
                    return progress
