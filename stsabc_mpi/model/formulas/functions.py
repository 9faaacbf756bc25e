"""The functions that a formula may call, with their derivatives by each argument."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

Map = Callable[..., Any]


class Builtin(NamedTuple):
    """A function that formulas may call, with its derivative by each argument."""

    value: Map
    slopes: tuple[Map, ...]
    jumps: bool = False


def _flat(*_: Any) -> float:
    """Return 0, the derivative of a function that is constant between its jumps."""
    return 0.0


def _step(u: Any, at_zero: Any = 0.5) -> Any:
    """Return Heaviside's step function of u."""
    return np.heaviside(u, at_zero)


# No parameter may have one of these names.
RESERVED = {
    "sin": Builtin(np.sin, (np.cos,)),
    "cos": Builtin(np.cos, (lambda u: -np.sin(u),)),
    "tan": Builtin(np.tan, (lambda u: 1 + np.tan(u) ** 2,)),
    "sinh": Builtin(np.sinh, (np.cosh,)),
    "cosh": Builtin(np.cosh, (np.sinh,)),
    "tanh": Builtin(np.tanh, (lambda u: 1 - np.tanh(u) ** 2,)),
    "exp": Builtin(np.exp, (np.exp,)),
    "log": Builtin(np.log, (lambda u: np.divide(1, u),)),
    "sqrt": Builtin(np.sqrt, (lambda u: 0.5 / np.sqrt(u),)),
    "abs": Builtin(np.abs, (np.sign,)),
}


def _of_arc(u: Any) -> Any:
    """Return the derivative of asin at u. It is 0 at u = ±1, where asin(sin x) has a kink."""
    return np.where(np.abs(u) == 1, 0.0, 1 / np.sqrt((1 - u) * (1 + u)))


def _of_atan2(y: Any, x: Any) -> Any:
    """Return the derivative of atan2(y, x) by y."""
    return x / (np.square(x) + np.square(y))


def _of_erf(u: Any) -> Any:
    """Return the derivative of the error function at u."""
    return 2 / np.sqrt(np.pi) * np.exp(-np.square(u))


FUNCTIONS = RESERVED | {
    "erf": Builtin(scipy.special.erf, (_of_erf,)),
    "erfc": Builtin(scipy.special.erfc, (lambda u: -_of_erf(u),)),
    "asinh": Builtin(np.arcsinh, (lambda u: 1 / np.hypot(u, 1),)),
    "acosh": Builtin(np.arccosh, (lambda u: 1 / np.sqrt((u - 1) * (u + 1)),)),
    "atanh": Builtin(np.arctanh, (lambda u: 1 / ((1 - u) * (1 + u)),)),
    "asin": Builtin(np.arcsin, (_of_arc,)),
    "acos": Builtin(np.arccos, (lambda u: -_of_arc(u),)),
    "atan": Builtin(np.arctan, (lambda u: 1 / (1 + np.square(u)),), jumps=True),  # as of tan x
    "atan2": Builtin(np.arctan2, (_of_atan2, lambda y, x: -_of_atan2(x, y)), jumps=True),
    "sign": Builtin(np.sign, (_flat,), jumps=True),
    "heaviside": Builtin(_step, (_flat, _flat), jumps=True),
    "floor": Builtin(np.floor, (_flat,), jumps=True),
    "mod": Builtin(np.mod, (lambda u, v: 1.0, lambda u, v: -np.floor(np.divide(u, v))), jumps=True),
    "min": Builtin(np.minimum, (lambda u, v: _step(v - u), lambda u, v: _step(u - v))),
    "max": Builtin(np.maximum, (lambda u, v: _step(u - v), lambda u, v: _step(v - u))),
    "where": Builtin(
        lambda c, u, v: np.where(np.isnan(c), np.nan, np.where(c, u, v)),
        (_flat, lambda c, u, v: 1.0 * (c != 0), lambda c, u, v: 1.0 * (c == 0)),
        jumps=True,
    ),
}
# These functions of u are defined by the others, which a formula's tree has in their place.
DEFINED = {
    **{"sech": "1.0 / cosh(u)", "csch": "1.0 / sinh(u)", "coth": "1.0 / tanh(u)"},
    **{"sec": "1.0 / cos(u)", "csc": "1.0 / sin(u)", "cot": "1.0 / tan(u)"},
    **{"log10": "log(u) / log(10.0)", "log2": "log(u) / log(2.0)"},
}
# Formulas may also call the functions by these names.
OTHER_NAMES = {
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")},
    **{f"arc{name[1:]}": name for name in ("asinh", "acosh", "atanh")},
    **{"minimum": "min", "maximum": "max", "sgn": "sign", "ln": "log"},
}


def arguments_of(name: str) -> range:
    """Return the numbers of arguments that this built-in function accepts."""
    count = len(FUNCTIONS[name].slopes)
    return range(count - (name == "heaviside"), count + 1)
