"""Reads the axes of a scan: lists, linear ranges and logarithmic ranges."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from stsabc_mpi.inputs.keys import RANGE
from stsabc_mpi.inputs.values import Entry

# A range, and a whole scan, has at most this many points, so that a typo cannot use up the memory.
MAX_POINTS = 100_000


def _round_off(value: float) -> float:
    """Return the value rounded to 13 significant digits.

    A point then keeps its value when its range is extended, and its stored result is found.
    """
    return float(f"{value:.13g}")


def _range(axis: Entry, read: Callable[[Entry], float]) -> list[float]:
    """Return the values of {start, stop, count, spacing}, of which `read` reads the two ends."""
    keys = axis.section(RANGE)
    for needed in ("start", "stop", "count"):
        if needed not in keys:
            raise axis.refuse(f"has no {needed}. Write {{start: 1, stop: 2, count: 11}}")
    start, stop = read(keys["start"]), read(keys["stop"])
    steps = keys["count"].integer(1, MAX_POINTS) - 1
    if not steps:
        if start != stop:
            raise keys["count"].refuse("is 1, but start and stop differ. Give at least 2")
        return [start]
    if "spacing" in keys and keys["spacing"].choice(("linear", "log")) == "log":
        if not (start > 0 and stop > 0):
            raise axis.refuse("has log spacing, which needs a positive start and stop")
        between = [start * (stop / start) ** (i / steps) for i in range(1, steps)]
        if isinstance(start, int):
            between = [round(value) for value in between]
    else:
        first, last = Fraction(repr(start)), Fraction(repr(stop))
        between = [float(first + (last - first) * i / steps) for i in range(1, steps)]
    return [start, *map(_round_off, between), stop]


def read_range(axis: Entry, read: Callable[[Entry], float]) -> list[float]:
    """Return the values of a linear or logarithmic range. `read` checks each of them."""
    texts = (replace(axis.node, pairs=None, text=repr(v)) for v in _range(axis, read))
    return [read(Entry(text, f"a value of {axis.name}")) for text in texts]


def read_axis(axis: Entry, read: Callable[[Entry], float]) -> tuple[float, ...]:
    """Return the values of a scan's list or range, each of which `read` checks.

    Raise UsageError if a value is repeated.
    """
    values = list(map(read, axis.items())) if axis.node.pairs is None else read_range(axis, read)
    value, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise axis.refuse(f"has the value {value:g} more than once. Give each value once")
    return tuple(values)
