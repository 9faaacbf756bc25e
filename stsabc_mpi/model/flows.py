"""Vector fields on the torus of side 2π: the flow F, and the noise fields e_a."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.formula import parse_formula

NAMED_FLOWS = {
    "abc": ("A*sin(z) + C*cos(y)", "B*sin(x) + A*cos(z)", "C*sin(y) + B*cos(x)"),
    "roberts": ("sin(x)*cos(y)", "-cos(x)*sin(y)", "sqrt(2)*sin(x)*sin(y)"),
    "sines": ("sin(z)", "sin(x)", "sin(y)"),
    "willis": ("2/sqrt(3)*sin(y)*cos(z)", "2/sqrt(3)*sin(z)*cos(x)", "2/sqrt(3)*sin(x)*cos(y)"),
}
EUCLIDEAN = (("1", "0", "0"), ("0", "1", "0"), ("0", "0", "1"))
# Positions in no relation to any lattice, harmonic or symmetry, as rows x, y and z.
GENERIC = np.random.default_rng(1604).uniform(0, 2 * np.pi, (3, 48))
FlowFunction = Callable[[Array, Array, Array], Sequence[Any]]


class Flow(Hashable, Protocol):
    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        """F along `axis`. The result broadcasts against x, y and z, and may be smaller."""


@dataclass(frozen=True)
class FormulaFlow:
    formulas: tuple[str, ...]
    parameters: tuple[tuple[str, float], ...] = ()

    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        return parse_formula(self.formulas[axis])({**dict(self.parameters), "x": x, "y": y, "z": z})


@dataclass(frozen=True, eq=False)  # a function may change its answers, so no cache may know it
class FunctionFlow:
    function: FlowFunction

    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        return np.asarray(self.function(*np.broadcast_arrays(x, y, z))[axis], dtype=float)


@dataclass(frozen=True)
class ReversedFlow:
    forward: Flow

    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        return -self.forward.component(axis, x, y, z)


def sample(flow: Flow, positions: Sequence[Array] | Array) -> Array:
    """All three components, in full."""
    shape = np.broadcast(*positions).shape
    return np.array([np.broadcast_to(flow.component(i, *positions), shape) for i in range(3)])


def regular_grid(count: int, offset: float = 0) -> tuple[Array, ...]:
    """x, y and z, shaped to broadcast."""
    return np.ix_(*[2 * np.pi / count * (np.arange(count) + offset)] * 3)


def metric(noise: Sequence[Flow], positions: Sequence[Array] | Array) -> Array:
    """g = Σ e_a e_aᵀ, with its two indices last."""
    fields = np.array([sample(field, positions) for field in noise])
    return np.einsum("ai...,aj...->...ij", fields, fields)
