"""Checks a flow, a potential or a stream function that the Python API is given as a function."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.domain import COORDINATES, GENERIC_COUNT
from stsabc_mpi.model.terms import TIME, Function, slope_of

_NUMBERS = "one component", "two components", "three components", "a component for each"
# A potential or a stream function is tried out at this many random positions.
_TESTED = 2000


def _test_positions(dimension: int) -> Array:
    """Return a writable copy of random positions in a box of side 2π, of shape (axes, n)."""
    return 2 * np.pi * np.random.default_rng(1604).random((dimension, GENERIC_COUNT))


def _arguments(function: Callable[..., Any], most: int) -> int:
    """Return how many positional arguments a function takes, up to `most` coordinates and t."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # as for NumPy's own functions
        return min(getattr(function, "nin", most), most)
    for count in range(most + 1, 0, -1):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count
    return most


def _time_argument(function: Callable[..., Any], name: str, has_period: bool) -> int | None:
    """Return the index of the argument t, if any. Without a period, t must have a default."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return None
    if TIME not in parameters:
        return None
    if not has_period and parameters[TIME].default is inspect.Parameter.empty:
        raise UsageError(f"{name} takes t, but there is no model.period. Give one")
    return list(parameters).index(TIME)


def _gives_as_many(function: Callable[..., Any], count: int) -> bool:
    """Return True if the function returns `count` components when given `count` coordinates."""
    try:
        return len(function(*_test_positions(count))) == count
    except (TypeError, ValueError, IndexError):
        return False  # `read_function` calls it again, and reports the fault


def _signature(
    function: Callable[..., Any], name: str, has_period: bool, most: int
) -> tuple[int, bool]:
    """Return a function's number of axes, which is at most `most`, and whether the time follows."""
    count, time = _arguments(function, most), _time_argument(function, name, has_period)
    if not has_period:
        return min(count, most), False
    if time is not None:
        if not 1 <= time <= most:
            raise UsageError(f"{name} must take t after its coordinates, as in f(x, y, t)")
        return time, True
    # The last argument is the time, unless the function gives a component for it too.
    is_steady = count == 1 or (count <= most and _gives_as_many(function, count))
    return (count, False) if is_steady else (count - 1, True)


def read_function(
    function: Callable[..., Any], name: str, *, has_period: bool, axes: Sequence[str] = COORDINATES
) -> Function:
    """Return a Python function as a flow, after calling it once to find its axes and check it.

    Raise UsageError, which calls it `name`, unless it returns a real component for each axis.
    """
    names = [*axes, *COORDINATES[len(axes) :]]
    dimension, takes_time = _signature(function, name, has_period, len(names))
    x = _test_positions(dimension)
    try:
        components = function(*x, *[x[0] / 7] * takes_time)
        is_bare = dimension == 1 and np.shape(components) in ((), x[0].shape)
        values = [np.broadcast_to(c, x[0].shape) for c in ([components] if is_bare else components)]
        if len(values) < dimension or dimension < min(len(values), len(names)):
            raise ValueError(f"it returns {len(values)}")
        if any(np.iscomplexobj(value) and value.imag.any() for value in values):
            raise UsageError(f"{name} returns complex numbers, but the flow of an SDE is real")
        np.array(np.real(values), dtype=float)
    except (TypeError, ValueError, IndexError) as error:
        arguments = ", ".join(names[:dimension] + [TIME] * takes_time)
        raise UsageError(
            f"{name} must take arrays {arguments}, and return {_NUMBERS[:dimension][-1]} ({error})"
        ) from error
    return Function((lambda *x: [function(*x)]) if is_bare else function, dimension, takes_time)


def read_scalar(
    function: Callable[..., Any], name: str, *, has_period: bool, axes: Sequence[str] = COORDINATES
) -> Function:
    """Return a Python function as a potential or a stream function, or raise UsageError.

    With a period, an argument named t, or else one more than there can be axes, is the time.
    """
    names = [*axes, *COORDINATES[len(axes) :]]
    count, time = _arguments(function, len(names)), _time_argument(function, name, has_period)
    takes_time = has_period and (time is not None or count > len(names))
    dimension = time if takes_time and time is not None else min(count, len(names))
    scalar = Function(lambda *x: [function(*x)], dimension, takes_time)
    x = list(np.random.default_rng(0).uniform(0, 2 * np.pi, (dimension + takes_time, _TESTED)))
    try:
        if np.iscomplexobj(values := np.broadcast_to(function(*x), _TESTED)):
            raise ValueError("they are complex")
        values.astype(float)
    except (TypeError, ValueError, IndexError) as error:
        arguments = ", ".join(names[:dimension] + [TIME] * takes_time)
        raise UsageError(
            f"{name} must take arrays {arguments}, and return real numbers ({error})"
        ) from error
    return replace(scalar, is_analytic=_is_analytic(scalar, x))


def _is_analytic(scalar: Function, x: list[Array]) -> bool:
    """Return True if complex-step derivatives agree with finite differences at the positions x.

    They do not for a function that uses abs, or looks its values up in a table.
    """
    with (
        log.tolerating(Exception, "a function is differentiated by differences"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        for axis in range(scalar.dimension):
            exact, rough = (slope_of(scalar, axis, 1e-2, x, analytic) for analytic in (True, False))
            if not np.abs(exact - rough).max() <= 1e-6 * np.abs(rough).max():
                return False
        return True
    return False
