"""Whether a point defines an SDE on a torus: with finite fields, and continuous noise."""

from functools import lru_cache, partial

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.checks.jumps import interior_jump, wall_fault
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.formulas.syntax import FormulaError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.terms import (
    COORDINATES,
    Formulas,
    Parameters,
    Potential,
    StreamFunction,
    values_at,
)
from stsabc_mpi.model.time.drive import Drive
from stsabc_mpi.model.time.periodicity import period_fault
from stsabc_mpi.model.time.timeline import timeline_of
from stsabc_mpi.model.vector_fields import VectorField, generic_positions, metric, regular_grid

# Wide enough for SI units, from molecules to galaxies.
SMALLEST, LARGEST = 1e-30, 1e30
# Near a pole, a field is this many times larger than on a coarse grid.
POLE = 1e8
_SAMPLES = 24
_ROUNDING = 1e-10


def _value(formula: str, parameters: Parameters, *x: Array) -> Array:
    return parse_formula(formula)(values_at(parameters, x))


def _formula_fault(field: VectorField, axis: int, is_noise: bool) -> str | None:
    grid = regular_grid(len(field.sides), _SAMPLES)
    x = [side / (2 * np.pi) * angle for side, angle in zip(field.sides, grid, strict=True)]
    for term in field.terms:
        if isinstance(term, Formulas | Potential | StreamFunction):
            try:
                formula = term.formulas[axis] if isinstance(term, Formulas) else term.formula
                parse_formula(formula)(values_at(term.parameters, x), whole_torus=True)
            except FormulaError as error:
                return str(error)
            # The derivative of a jump would be lost, and with it an infinite force.
            if parse_formula(formula).may_jump and (is_noise or not isinstance(term, Formulas)):
                function = partial(_value, formula, term.parameters)
                if place := interior_jump(function, VectorField((term,), field.sides)):
                    return (
                        f"has a formula that jumps at {place}, and is differentiated. Only a flow "
                        "may jump. Make it continuous, with a steep tanh if need be"
                    )
    return None


def largest_value(field: VectorField, axis: int) -> float:
    D = len(field.sides)
    samples = (
        field.component(axis, *at) for at in (regular_grid(D, _SAMPLES), generic_positions(D))
    )
    return float(np.max([np.abs(values).max() for values in samples]))


@lru_cache(maxsize=1024)
def _rounding(field: VectorField) -> float:
    return _ROUNDING * float(np.nanmax([0, *(largest_value(field, i) for i in field.axes)]))


def repeats(field: VectorField, axis: int, along: int, cells: int = 1) -> bool:
    """Whether a component, as it is written, is the same so many cells further on."""
    here = generic_positions(len(field.sides))
    there = here + 2 * np.pi * cells * np.eye(len(here))[along, :, None]
    change = field.unwrapped(axis, *there) - field.unwrapped(axis, *here)
    return bool(np.abs(change).max() <= _rounding(field))


def wall_jump(field: VectorField, axis: int, along: int) -> float:
    """The largest, of one component."""
    ends = np.array([generic_positions(len(field.sides))] * 2)
    ends[:, along] = [[0], [2 * np.pi]]
    return float(np.abs(field.unwrapped(axis, *ends[1]) - field.unwrapped(axis, *ends[0])).max())


def jumps_on_wall(field: VectorField, axis: int, along: int) -> bool:
    return not (repeats(field, axis, along) or wall_jump(field, axis, along) <= _rounding(field))


def wall_jumps(point: Point) -> set[int]:
    """The axes at whose ends the drift jumps."""
    fields, axes = [snapshot.field for snapshot in point.snapshots], point.cell.axes
    return {j for j in axes if any(jumps_on_wall(F, i, j) for F in fields for i in axes)}


def has_kink_on_wall(field: VectorField, along: int) -> bool:
    """Whether a potential or a stream function joins up there, though not by rounding alone."""
    sides = np.array(field.sides)[:, None]
    ends = np.array([generic_positions(len(sides)) * sides / (2 * np.pi)] * 3)
    ends[:2, along] = [[0], sides[along]]
    for term in field.terms:
        if isinstance(term, Potential | StreamFunction):
            first, last, usual = (_value(term.formula, term.parameters, *x) for x in ends)
            slopes = [np.abs(term.component(i, *ends[0])).max() for i in field.axes]
            size = np.ptp(usual)
            if (
                np.abs(last - first).max()
                <= _ROUNDING * size
                < 1e-7 * max(slopes) * sides[along, 0]
            ):
                return True
    return False


def finite_fault(field: VectorField, axis: int, *, is_noise: bool = False) -> str | None:
    """As `component_fault`, apart from the walls."""
    if fault := _formula_fault(field, axis, is_noise):
        return fault
    generic = np.abs(field.component(axis, *generic_positions(len(field.sides)))).max()
    if not largest_value(field, axis) <= min(LARGEST, POLE * max(generic, 1)):
        return "is not finite everywhere, or is far too large"
    return None


@lru_cache(maxsize=2048)
def component_fault(field: VectorField, axis: int, *, is_noise: bool = False) -> str | None:
    """What is wrong with one component, to follow its name in a sentence."""
    if fault := finite_fault(field, axis, is_noise=is_noise):
        return fault
    for along, side in enumerate(field.sides):
        if not jumps_on_wall(field, axis, along):
            continue
        if not has_kink_on_wall(field, along) and (fault := wall_fault(field, axis, along)):
            return fault
        if is_noise:
            return (
                f"is not periodic in {COORDINATES[along]}: it jumps where the side of "
                f"{side:.6g} ends. Mend it, or give its period as model.box"
            )
    return None


def cell_fault(point: Point) -> str | None:
    """What is wrong with a defined parameter, the box or the wavenumber, as a sentence."""
    for name, formula in point.definitions:
        least = SMALLEST if name in ("Rm", "theta") else -LARGEST
        if not least <= point.value(name) <= LARGEST:
            return f"{name} = {formula} must be " + (
                "positive and finite" if least > 0 else "finite"
            )
    if not all(SMALLEST <= side <= LARGEST for side in point.sides):
        return f"model.box must have positive sides, from {SMALLEST:g} to {LARGEST:g}"
    if not all(abs(k) <= LARGEST for k in point.bloch_vector or ()):
        return "model.wavenumber must be finite"
    return None


@lru_cache(maxsize=16)
def time_fault(drive: Drive, *, has_stages: bool) -> str | None:
    """What is wrong with how the SDE depends on t, as a sentence."""
    if not (SMALLEST <= drive.period <= LARGEST and min(drive.durations) >= 0):
        if has_stages:
            return "model.stages must have durations that are not negative, with a positive sum"
        return f"model.period must be positive, from {SMALLEST:g} to {LARGEST:g}"
    try:
        timeline_of(drive)
    except UsageError as error:
        return str(error)
    return None if has_stages else period_fault(drive)


def _check_snapshot(point: Point) -> None:
    fields = {f"model.noise, field {a}": e for a, e in enumerate(point.noise_fields, start=1)}
    fields = fields if point.noise else {}
    name = "the drift" if len(point.field.terms) > 1 else "model.flow"
    if point.instant and point.stages:
        name = f"the drift of stage {point.instant.stage + 1}"
    for subject, field in (fields | {name: point.field}).items():
        for axis in field.axes:
            if fault := component_fault(field, axis, is_noise=subject in fields):
                raise UsageError(
                    f"the {COORDINATES[axis]} component of {subject} {fault} ({point})"
                )


def check_fields(point: Point) -> None:
    """Raises UsageError unless the point defines an SDE on a torus."""
    fault = cell_fault(point)
    if not (fault or point.is_steady):
        fault = time_fault(point.drive, has_stages=bool(point.stages))
    if fault:
        raise UsageError(f"{fault} ({point})")
    for snapshot in point.snapshots:
        _check_snapshot(snapshot)
    if point.noise and not any(metric(s.noise_fields).any() for s in point.snapshots):
        raise UsageError("model.noise vanishes, which leaves no lowest eigenvalue. Add a field")
