"""Bounds on a formula over discs of complex coordinates, by midpoint-radius interval arithmetic.

A feature of width w has a pole, or grows without bound, within about w of the real axis. So a
formula that stays moderate on discs of radius h has no feature much narrower than h, however weak.
"""

import ast
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stsabc_mpi.model.formulas.formula import COMPARISONS, CONSTANTS, DEFAULTS, Values
from stsabc_mpi.model.formulas.functions import FUNCTIONS, RESERVED

# exp, sinh and cosh count as overflowing past this argument.
_OVERFLOW = 300


class Disc(NamedTuple):
    """A disc in the complex plane that holds all values of an expression, or an array of discs."""

    centre: Any  # real
    radius: Any  # infinite where there is no bound


def _times(a: Any, b: Any) -> Any:
    """Return a × b, where zero times an infinite radius is zero."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _product(u: Disc, v: Disc) -> Disc:
    """Return a disc that holds every product of a number in u and a number in v."""
    radius = _times(np.abs(u.centre) + u.radius, v.radius) + _times(u.radius, np.abs(v.centre))
    return Disc(u.centre * v.centre, radius)


def _difference(u: Disc, v: Disc) -> Disc:
    """Return the disc that holds every number in u minus a number in v."""
    return Disc(u.centre - v.centre, u.radius + v.radius)


def _distance(u: Disc, zero_spacing: float, first_zero: float) -> Any:
    """Return the distance from u's centre to the nearest point first_zero + n × zero_spacing."""
    return np.abs((u.centre - first_zero + zero_spacing / 2) % zero_spacing - zero_spacing / 2)


@dataclass(frozen=True)
class DiscEvaluation:
    """Maps a formula's node to a disc that holds its values, given a disc for each name.

    With `kinks`, the radius is infinite wherever a kink or a jump may lie within the discs.
    """

    centres: Values
    radii: Values
    kinks: Any  # True or False, or one of them for each disc

    def __call__(self, node: ast.expr) -> Disc:
        if isinstance(node, ast.Constant):
            return Disc(np.float64(node.value), 0.0)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            centre = np.asarray({**DEFAULTS, **self.centres, **CONSTANTS}[node.id], dtype=float)
            return Disc(centre, self.radii.get(node.id, 0.0))
        if isinstance(node, ast.UnaryOp):
            u = self(node.operand)
            return Disc(-u.centre if isinstance(node.op, ast.USub) else u.centre, u.radius)
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            call = self._function if name in RESERVED else self._piecewise
            return call(name, *map(self, node.args))
        if isinstance(node, ast.Compare):
            sides = pairwise(map(self, (node.left, *node.comparators)))
            holds = (
                self._stepped(1.0 * COMPARISONS[type(op)](u.centre, v.centre), _difference(u, v))
                for op, (u, v) in zip(node.ops, sides, strict=True)
            )
            return reduce(_product, holds)
        assert isinstance(node, ast.BinOp)
        u, v = self(node.left), self(node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            sign = 1 if isinstance(node.op, ast.Add) else -1
            return Disc(u.centre + sign * v.centre, u.radius + v.radius)
        if isinstance(node.op, ast.BitOr):
            return Disc(np.maximum(u.centre, v.centre), u.radius + v.radius)
        if isinstance(node.op, ast.Mult | ast.BitAnd):
            return _product(u, v)
        if isinstance(node.op, ast.Div):
            return _product(u, self._power(v, -1.0))
        if np.any(v.radius):
            return self._function("exp", _product(v, self._function("log", u)))
        return self._power(u, float(np.max(v.centre)))

    def _stepped(self, value: Any, switch: Disc, smooth: Any = 0.0) -> Disc:
        """Return the disc around `value` for a function with a jump or a kink where `switch` is 0.

        Its radius is infinite if `kinks` is set and the switch may vanish. Otherwise it is
        `smooth`, the radius of the branch through the centre.
        """
        may_vanish = (switch.radius >= np.abs(switch.centre)) & (switch.radius > 0)
        return Disc(value, np.where(self.kinks & may_vanish, np.inf, smooth))

    def _piecewise(self, name: str, u: Disc, *others: Disc) -> Disc:
        """Return the disc of a call to a function with branches, such as sign, min or asin."""
        value, v = FUNCTIONS[name].value(u.centre, *(w.centre for w in others)), (u, *others)[-1]
        both = u.radius + v.radius
        if name in ("erf", "erfc"):  # its slope is at most 1.13 exp(y² - x²) at x + iy
            exponent = np.square(u.radius) - np.maximum(np.abs(u.centre) - u.radius, 0) ** 2
            return Disc(value, _times(u.radius, 1.13 * np.exp(exponent)))
        if name in ("sign", "heaviside"):
            return self._stepped(value, u)
        if name == "floor":
            return self._stepped(value, Disc(_distance(u, 1, 0), u.radius))
        if name == "mod":
            return self._stepped(value, Disc(_distance(u, np.abs(v.centre), 0), u.radius), both)
        if name in ("min", "max"):
            chosen = np.where(value == u.centre, u.radius, v.radius)
            return self._stepped(value, _difference(u, v), chosen)
        if name == "where":
            return self._stepped(value, u, np.where(u.centre, others[0].radius, v.radius))
        if name == "atan2":  # it has a cut along the negative axis
            length = np.hypot(u.centre, v.centre)
            turn = np.nan_to_num(np.minimum(2 * both / length, np.pi))
            return self._stepped(value, Disc(np.where(v.centre < 0, u.centre, length), both), turn)
        # The other inverse functions have branch points, at ±i or at ±1.
        gap = np.hypot(u.centre, 1) if name in ("atan", "asinh") else 1 - np.abs(u.centre)
        return self._stepped(value, Disc(gap, u.radius), np.minimum(2 * np.sqrt(u.radius), np.pi))

    def _power(self, u: Disc, p: float) -> Disc:
        """Return a disc that holds the numbers in u raised to the constant power p."""
        size = np.abs(u.centre)
        radius = np.abs((size + u.radius) ** p - size**p)
        if p < 0 or not p.is_integer():
            inward = np.abs(np.maximum(size - u.radius, 0) ** p - size**p)
            radius = np.where(self.kinks & (u.radius > size), np.inf, np.maximum(inward, radius))
        return Disc(u.centre**p, np.where(u.radius == 0, 0.0, radius))

    def _function(self, name: str, u: Disc) -> Disc:
        """Return a disc that holds the values on u of an elementary function, such as exp."""
        if name == "sqrt":
            return self._power(u, 0.5)
        c, r = u
        value = getattr(np, name)(c)
        if name == "abs":
            radius = np.where(self.kinks & (r > value), np.inf, r)
        elif name == "exp":
            radius = np.exp(c + r) - value
        elif name == "log":
            radius = -np.log(np.maximum(1 - r / np.abs(c), 0))
        elif name == "tan":
            radius = 2.5 * r / np.maximum(_distance(u, np.pi, np.pi / 2) - r, 0) ** 2
        elif name == "tanh":  # its poles lie on the imaginary axis, from ±iπ/2 on
            near = np.where(r < 1, np.tan(r), np.inf)
            radius = np.where(np.abs(c) - r > 1, 3 * np.exp(2 * (r - np.abs(c))), near)
        else:  # by the addition theorems
            slope = FUNCTIONS[name].slopes[0](c)
            radius = _times(np.abs(value), np.cosh(r) - 1) + _times(np.abs(slope), np.sinh(r))
        # What overflows on all of the disc can only stand in a divisor, which it makes vanish.
        overflows = (c if name == "exp" else np.abs(c)) - r > _OVERFLOW
        is_constant = (r == 0) | (overflows & (name in ("exp", "sinh", "cosh")))
        return Disc(value, np.where(is_constant, 0.0, radius))
