"""Evaluates parsed formulas, and their exact derivatives, on arrays."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.formulas.functions import FUNCTIONS
from stsabc_mpi.model.formulas.syntax import FormulaError, parse_tree

TIME = "t"
# A formula that is checked on the whole torus may have exponents up to this size.
MAX_EXPONENT = 64
CONSTANTS = {"pi": np.pi, "π": np.pi}
# This is Mathematica's spelling of pi. A parameter may have this name too, and then keeps it.
DEFAULTS = {"Pi": np.pi}


def _power(base: Any, exponent: Any) -> Any:
    """Return the power. Small whole exponents are multiplied out, which is many times faster."""
    if isinstance(base, np.ndarray) and np.ndim(exponent) == 0 and exponent in (2, 3, 4):
        return base * base if exponent == 2 else _power(base, exponent - 1) * base
    return np.power(base, exponent)


# Each operator has its function, and its derivatives by the left and by the right operand.
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], ...]] = {
    ast.Add: (np.add, lambda u, v: 1, lambda u, v: 1),
    ast.Sub: (np.subtract, lambda u, v: 1, lambda u, v: -1),
    ast.Mult: (np.multiply, lambda u, v: v, lambda u, v: u),
    ast.Div: (np.divide, lambda u, v: np.divide(1, v), lambda u, v: -u / np.square(v)),
    ast.Pow: (
        _power,
        lambda u, v: v * _power(u, v - 1),
        lambda u, v: np.power(u, v) * np.log(u),
    ),
    # These two act on conditions, which are 0 or 1.
    ast.BitAnd: (np.minimum, lambda u, v: 0, lambda u, v: 0),
    ast.BitOr: (np.maximum, lambda u, v: 0, lambda u, v: 0),
}
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Eq: np.equal},
    **{ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.NotEq: np.not_equal},
}
Values = Mapping[str, Array | float]
Parameters = tuple[tuple[str, float], ...]


def _chained(outer: Callable[..., Any], operands: tuple[Any, ...], inner: Any) -> Any:
    """Return one term of the chain rule, which is 0 if a factor is, even if the other overflows."""
    if not (inner.any() if isinstance(inner, np.ndarray) else inner):
        return 0.0
    slope = outer(*operands)
    return np.where((inner == 0) | (slope == 0), 0.0, slope * inner)


@dataclass(frozen=True)
class _Evaluation:
    """A function from a node to its value and its derivative by the name `by`.

    `values` holds every name, also the constants.
    """

    values: Values
    by: str | None = None
    whole_torus: bool = False

    def __call__(self, node: ast.expr) -> tuple[Any, Any]:
        if isinstance(node, ast.Constant):
            return node.value, 0.0
        if isinstance(node, ast.Name):
            return self.values[node.id], float(node.id == self.by)
        if isinstance(node, ast.UnaryOp):
            value, slope = self(node.operand)
            return (-value, -slope) if isinstance(node.op, ast.USub) else (value, slope)
        if isinstance(node, ast.Call):
            assert isinstance(node.func, ast.Name)
            return self._call(node.func.id, node.args)
        if isinstance(node, ast.Compare):
            sides = pairwise(self(side)[0] for side in (node.left, *node.comparators))
            holds = [COMPARISONS[type(op)](*pair) for op, pair in zip(node.ops, sides, strict=True)]
            return 1.0 * reduce(np.logical_and, holds), 0.0
        assert isinstance(node, ast.BinOp)
        (u, du), (v, dv) = self(node.left), self(node.right)
        is_power = isinstance(node.op, ast.Pow)
        if is_power and self.whole_torus and np.abs(v).max() > MAX_EXPONENT:
            raise FormulaError(f"has an exponent larger than {MAX_EXPONENT}")
        if isinstance(node.op, ast.Div) or (is_power and np.min(v, initial=0) < 0):
            self._refuse_pole(u if is_power else v)
        operate, by_left, by_right = _OPERATORS[type(node.op)]
        if not self.by:
            return operate(u, v), 0.0
        return operate(u, v), _chained(by_left, (u, v), du) + _chained(by_right, (u, v), dv)

    def _call(self, name: str, arguments: list[ast.expr]) -> tuple[Any, Any]:
        """Return the value and the derivative of a call to the built-in function `name`."""
        # A pole does no harm in a branch that is not taken there, or within an angle.
        is_harmless = self.whole_torus and name in ("where", "atan", "min", "max")
        inner = replace(self, whole_torus=False) if is_harmless else self
        values, slopes = zip(*map(inner, arguments), strict=True)
        if name == "tan":
            self._refuse_pole(np.cos(values[0]))
        function = FUNCTIONS[name]
        if not self.by:
            return function.value(*values), 0.0
        by_argument = zip(function.slopes, slopes, strict=False)
        parts = (_chained(outer, values, slope) for outer, slope in by_argument)
        return function.value(*values), sum(parts)

    def _refuse_pole(self, divisor: Array) -> None:
        """Raise FormulaError if samples of the whole torus show that the divisor changes sign."""
        if self.whole_torus and np.min(divisor) < 0 < np.max(divisor):
            raise FormulaError("is not finite everywhere, since it divides by zero")


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with the names that it needs values for, and whether it may jump."""

    tree: ast.expr
    names: frozenset[str]
    may_jump: bool

    def __call__(self, values: Values, *, whole_torus: bool = False) -> Array:
        """Return the formula's value, given a number or an array for each name.

        Pass `whole_torus` if the arrays sample all of the torus. A pole then raises FormulaError.
        """
        with np.errstate(all="ignore"):
            evaluation = _Evaluation({**DEFAULTS, **values, **CONSTANTS}, None, whole_torus)
            return np.asarray(evaluation(self.tree)[0], dtype=float)

    def derivative(self, values: Values, by: str) -> Array:
        """Return the formula's exact derivative by the name `by`, at these values of its names."""
        with np.errstate(all="ignore"):
            evaluation = _Evaluation({**DEFAULTS, **values, **CONSTANTS}, by)
            return np.asarray(evaluation(self.tree)[1], dtype=float)


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """Return the parsed formula, or raise FormulaError if the text is not a valid one."""
    nodes = list(ast.walk(tree := parse_tree(text)))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    jumps = any(FUNCTIONS[ast.unparse(name)].jumps for name in called)
    compares = any(isinstance(node, ast.Compare) for node in nodes)
    return Formula(tree, frozenset(names - set(CONSTANTS)), jumps or compares)
