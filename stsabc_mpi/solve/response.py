"""The responses gᵀ (H + iω)⁻¹ b at many frequencies ω, from one Krylov space for many of them.

Let M be a function of H. Then (H - s)⁻¹ = D(H) (M(H) - M(s))⁻¹, where D is the divided difference
(M(H) - M(s)) / (H - s). The Krylov space of M and b serves the second factor for every s, and it is
real although s = -iω is not. Everything here is collective.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.linalg.arnoldi import Arnoldi
from stsabc_mpi.solve.linalg.columns import project_out, squared_norm
from stsabc_mpi.solve.linear import LinearSolver, polynomial_at_zero
from stsabc_mpi.solve.operator import Operator

# A Krylov space has at most this many vectors, and its residuals are tested after every few.
_MOST_VECTORS, _BETWEEN_TESTS = 600, 5
# One shift serves the frequencies up to this many times itself.
_RANGE = 4
# The polynomial has this many times the degree of the filter's, which keeps the space small. Its
# ellipse is widened up to so many times.
_LONGER, _WIDENINGS = 3, 4
# A random source reveals the slowest state once its residual is this small.
_SEED, _ROUGH = 1604, 1e-5
_PRODUCT = np.array([[1.0, 0.0, 0.0]])


class Responses(NamedTuple):
    values: Array  # complex, one for each frequency
    errors: Array  # that the Krylov spaces have left
    slowest: float  # about the least |E| that b excites


class _Function(Protocol):
    """A function M of H."""

    most_gain: float  # a larger one would cost too many digits

    def apply(self, vector: Array) -> Array: ...

    def inverses(self, s: Array) -> Array:
        """Return 1 / M(s)."""

    def observed(self, g: Array, arnoldi: Arnoldi, s: Array) -> Array:
        """Return gᵀ D(H) v / M(s) for each vector v of the Krylov space, as [s, vector]."""

    def slowest(self, ritz: Array) -> float:
        """Return about the least |E| of the states that have these values of M."""


class _Inverse:
    """The function M = (H + σ)⁻¹, whose divided difference is -M(H) M(s)."""

    most_gain = np.inf

    def __init__(self, solver: LinearSolver, shift: float) -> None:
        self._solver, self._shift = solver, shift

    def apply(self, vector: Array) -> Array:
        return self._solver.solve(vector[:, None])[:, 0]

    def inverses(self, s: Array) -> Array:
        return s + self._shift

    def observed(self, g: Array, arnoldi: Arnoldi, s: Array) -> Array:
        return np.tile(-arnoldi.overlaps(g) @ arnoldi.relation, (len(s), 1))

    def slowest(self, ritz: Array) -> float:
        return float(np.abs(1 / ritz[ritz != 0] - self._shift).min(initial=np.inf))


class _Polynomial:
    """The Chebyshev polynomial that is 1 at E = 0, and small on most of the spectrum."""

    most_gain = 1e3

    def __init__(self, operator: Operator, transposed: Operator, widenings: int) -> None:
        polynomial = polynomial_at_zero(operator, widenings)
        self._polynomial = replace(polynomial, degree=_LONGER * polynomial.degree)
        self._operator, self._transposed = operator, transposed

    def apply(self, vector: Array) -> Array:
        return self._polynomial.apply(self._operator, vector, single=False)

    def _ratios(self, s: Array) -> Iterator[tuple[float, float, float, Array, Array]]:
        """Yield each step (a, b, c), with p[k-1](s) / p[k](s) and p[k](s) / p[k+1](s)."""
        ratio = np.zeros(len(s), complex)
        for a, b, c in self._polynomial.steps.tolist():
            before, ratio = ratio, 1 / (a * s + b + c * ratio)
            yield a, b, c, before, ratio

    def inverses(self, s: Array) -> Array:
        product = np.ones(len(s), complex)
        for *_, ratio in self._ratios(s):
            product *= ratio
        return product

    def observed(self, g: Array, arnoldi: Arnoldi, s: Array) -> Array:
        """D obeys the polynomial's recurrence at s, with the source a p[k](H) in step k."""
        previous, inverse = np.zeros(len(g)), np.ones((len(s), 1), complex)
        D = earlier = np.zeros((len(s), arnoldi.steps), complex)
        for a, b, c, before, ratio in self._ratios(s):
            source = a * inverse * arnoldi.overlaps(g)[:-1]
            following = (a * s + b)[:, None] * D + c * before[:, None] * earlier + source
            D, earlier, inverse = ratio[:, None] * following, D, ratio[:, None] * inverse
            image = self._transposed.apply_recurrence(g, _PRODUCT)
            g, previous = a * image + b * g + c * previous, g
        return D

    def slowest(self, ritz: Array) -> float:
        return float(
            np.abs(np.log(ritz[ritz != 0] + 0j)).min(initial=np.inf) / self._polynomial.time
        )


def _solutions(relation: Array, inverses: Array) -> tuple[Array, Array, Array]:
    """Return the z with (M / M(s) - 1) z = e₁ in the Krylov space, their residuals and Ritz values.

    `relation` is Arnoldi's, and `inverses` holds each 1 / M(s). z has the shape (s, vectors).
    """
    T, Q = scipy.linalg.schur(relation[:-1], output="complex")
    z, first = np.zeros((len(T), len(inverses)), complex), Q[0].conj()
    for n in reversed(range(len(T))):
        z[n] = (first[n] - inverses * (T[n, n + 1 :] @ z[n + 1 :])) / (inverses * T[n, n] - 1)
    z = (Q @ z).T
    return z, np.abs(relation[-1, -1] * inverses * z[:, -1]), T.diagonal()


def _by_function(
    operator: Operator,
    M: _Function,
    left_null: Columns,
    vectors: tuple[Array, Array],
    s: Array,
    goal: float,
    heartbeat: Heartbeat,
) -> Responses:
    comm, (g, b), inverses = operator.comm, vectors, M.inverses(s)
    most = min(_MOST_VECTORS, operator.sizes[1] - 1)
    arnoldi, residuals = Arnoldi(comm, b, most, single=False), np.ones(1)
    while residuals.max() > goal and arnoldi.steps < most:
        heartbeat.raise_if_stopped(f"solving, residual {residuals.max():.1e}")
        image = project_out(comm, left_null, M.apply(arnoldi.last)[:, None])[:, 0]
        arnoldi.extend(image)
        if not np.abs(arnoldi.relation).max() < M.most_gain:
            raise SolveError("the solves with H + iω have overflowed")
        is_invariant = arnoldi.relation[-1, -1] < 1e-8 * np.abs(arnoldi.relation).max()
        between = max(_BETWEEN_TESTS, 2 ** (arnoldi.steps.bit_length() - 3))
        if is_invariant or arnoldi.steps % between == 0 or arnoldi.steps == most:
            z, residuals, ritz = on_root(comm, lambda: _solutions(arnoldi.relation, inverses))
    terms = M.observed(g, arnoldi, s) * z * np.sqrt(squared_norm(comm, b))
    values = terms.sum(axis=1)
    return Responses(values, np.abs(terms).sum(axis=1) * residuals, M.slowest(ritz))


def slowest_rate(H: Operator, left_null: Columns, heartbeat: Heartbeat) -> float:
    """Return about the least non-zero |E|, or inf if solves with H are not cheap. Collective."""
    stream, shift = np.random.PCG64(_SEED), H.bounds.spread
    stream.advance(H.comm.exscan(H.sizes[0]) or 0)  # the same numbers on any number of ranks
    b = project_out(H.comm, left_null, np.random.Generator(stream).uniform(-1, 1, (H.sizes[0], 1)))
    with LinearSolver(H, left_null, heartbeat) as probe:
        if probe.is_polynomial:
            return np.inf
    with LinearSolver(H, left_null, heartbeat, shift=shift) as solver:
        inverse, vectors = _Inverse(solver, shift), (b[:, 0], b[:, 0])
        return _by_function(H, inverse, left_null, vectors, np.zeros(1), _ROUGH, heartbeat).slowest


def responses(
    operators: tuple[Operator, Operator],
    left_null: Columns,
    vectors: tuple[Array, Array],
    frequencies: Array,
    goal: float,
    heartbeat: Heartbeat,
) -> Responses:
    """Return gᵀ (H + iω)⁻¹ b for frequencies ω ≥ 0, to relative residuals of `goal`. Collective.

    `operators` are H and its transpose, and `vectors` are g and b. `left_null` is an orthonormal
    basis of the null space of Hᵀ, to which b must be orthogonal.
    """
    H, omegas = operators[0], np.append(0, frequencies)  # 0 reveals the slowest state
    with LinearSolver(H, left_null, heartbeat) as probe:
        has_cheap_solves = not probe.is_polynomial
    if not has_cheap_solves:
        for widenings in range(_WIDENINGS + 1):
            with log.tolerating(SolveError, "a larger ellipse"):
                M = _Polynomial(*operators, widenings)
                found = _by_function(H, M, left_null, vectors, -1j * omegas, goal, heartbeat)
                return Responses(found.values[1:], found.errors[1:], found.slowest)
        raise SolveError("the solves with H + iω have overflowed")
    unit, order = H.bounds.spread, np.argsort(omegas)
    values, errors, slowest = np.zeros(len(omegas), complex), np.zeros(len(omegas)), np.inf
    powers = np.floor(np.log(np.clip(omegas, unit, unit + H.bounds.norm) / unit) / np.log(_RANGE))
    for power, members in groupby(order.tolist(), powers.__getitem__):
        chosen, shift = list(members), unit * _RANGE**power
        with LinearSolver(H, left_null, heartbeat, shift=shift) as solver:
            inverse, s = _Inverse(solver, shift), -1j * omegas[chosen]
            found = _by_function(H, inverse, left_null, vectors, s, goal, heartbeat)
        values[chosen], errors[chosen] = found[:2]
        slowest = slowest if power else found.slowest
    return Responses(values[1:], errors[1:], slowest)
