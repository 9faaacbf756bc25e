"""Finds where a formula jumps.

A drift may jump, unless the jump looks like a mistake. A formula that is differentiated must not.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import GENERIC_COUNT
from stsabc_mpi.model.vector_fields import VectorField, probes_of

# A jump is sought along _LINES random lines of _SAMPLES samples, and narrowed down in _ROUNDS
# rounds.
_LINES, _SAMPLES, _ROUNDS = 12, 2**12, 11
# Values that differ by less than this fraction of their size count as equal.
_ROUNDING = 1e-9
# A side within this relative distance of a period is taken for that period, typed with few digits.
_ROUNDED = 2e-3


def interior_jump(function: Callable[..., Array], field: VectorField) -> str | None:
    """Return a place such as "x = 1" where a function of the coordinates jumps, or None.

    The search runs along lines through random positions and the field's narrow features, and leaves
    out the box's edges.
    """
    probes = probes_of(field)
    starts = np.hstack([probes[:, :_LINES], probes[:, GENERIC_COUNT::6]])
    for axis, line in enumerate(field.box.axes):

        def along(x: Array, axis: int = axis) -> Array:
            """Return the function's values, indexed [line, place]."""
            places = [x if n == axis else row[:, None] for n, row in enumerate(starts)]
            return np.broadcast_to(function(*places), (starts.shape[1], x.shape[1]))

        x = np.tile(line.at(np.linspace(1e-9, 1 - 1e-9, _SAMPLES)), (starts.shape[1], 1))
        values = along(x)
        # A jump stands out from the steps beside it, and stays as its interval shrinks.
        lines = np.arange(len(x))[:, None]
        worst = np.abs(np.diff(values, 3)).argmax(axis=1)[:, None]
        ends = x[lines, worst + np.array([0, 3])]
        for _ in range(_ROUNDS):
            places = np.linspace(ends[:, 0], ends[:, 1], 8).T
            steps = np.diff(along(places))
            odd = np.abs(steps - np.median(steps, axis=1, keepdims=True)).argmax(axis=1)
            ends = places[lines, odd[:, None] + np.arange(2)]
        sizes = np.abs(np.diff(along(ends)))[:, 0]
        if sizes.max() > 100 * _ROUNDING * np.abs(values).max():
            return f"{line.name} = {ends[sizes.argmax(), 0]:.6g}"
    return None


def in_words(length: float) -> str:
    """Return a length as a formula, with pi if it is a simple multiple of that."""
    multiple = Fraction(length / math.pi).limit_denominator(12)
    if not math.isclose(multiple * math.pi, length, rel_tol=1e-12):
        return f"{length:.15g}"
    p, q = multiple.as_integer_ratio()
    return f"{p}*" * (p > 1) + "pi" + f"/{q}" * (q > 1)


def _typed_period(field: VectorField, axis: int, along: int) -> float | None:
    """Return the period nearest to the side with which a component's formula repeats, or None.

    `axis` selects the component, and `along` the direction. Only simple multiples of 1, π and the
    side are tried.
    """
    # A step function looks periodic at most places, so many places are needed to reveal it.
    side, here = field.box.sides[along], field.box.random_positions(_SAMPLES, 0)
    values = field.unwrapped(axis, *here)
    multiples = {Fraction(p, q) for p in range(1, 9) for q in (1, 2, 3, 4)}
    periods = {float(m) * unit for m in multiples for unit in (math.pi, 1, side)}
    periods.add(round(side / math.pi) * math.pi)
    for period in sorted(filter(None, periods), key=lambda period: abs(math.log(period / side))):
        there = here + field.box.step(along, period / side)
        if np.abs(field.unwrapped(axis, *there) - values).max() <= _ROUNDING * np.abs(values).max():
            return period
    return None


def _is_well_at_edge(field: VectorField, along: int) -> bool:
    """Return True if the typed field has a well at or just before the start of the axis `along`."""
    positions, pulls = field.box.generic_positions().copy(), []
    for x in field.box.axes[along].at(np.array([-1, 0, 1])):
        positions[along] = x
        pulls.append(float(np.mean(field.unwrapped(along, *positions))))
    return pulls[0] > 0 > pulls[2] and pulls[1] <= _ROUNDING * pulls[0]


def edge_fault(field: VectorField, axis: int, along: int) -> str | None:
    """Return why a component's jump at the box's edge can hardly be meant, or None.

    The text follows the component's name in a sentence. `axis` selects the component, and `along`
    the axis at whose ends it jumps.
    """
    name, side = field.box.names[along], field.box.sides[along]
    with np.errstate(all="ignore"):
        period = _typed_period(field, axis, along)
        is_well = axis == along and _is_well_at_edge(field, along)
    if period and math.isclose(period, side, rel_tol=_ROUNDED):
        return (
            f"is not periodic in {name}, since the side {side:.10g} is rounded. Write "
            f"{in_words(period)} in model.box"
        )
    if period:
        return (
            f"is not periodic in {name}: it has the period {in_words(period)}, and jumps where the "
            f"side of {side:.6g} ends. Give that period as model.box, or if the jump is meant, "
            f"write mod({name}, {in_words(side)}) for {name}"
        )
    if is_well:
        return (
            f"is not periodic in {name}, and has its well on the box's edge. The box starts at "
            f"{name} = {field.box.axes[along].start:g} and has no walls: its ends are joined. For "
            f"an unbounded {name}, write `{name}: line` under model.axes"
        )
    return None
