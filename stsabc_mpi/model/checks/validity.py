"""Whether a point defines an SDE: with finite fields, and continuous noise."""

from collections.abc import Set
from functools import partial

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import ABSORBING, REFLECTING, WALLS
from stsabc_mpi.model.checks.jumps import edge_fault, interior_jump
from stsabc_mpi.model.domain import Box, samples_per_axis
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.formulas.syntax import FormulaError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import Formulas, ItoCorrection, Parameters, ScalarFormula, value_of
from stsabc_mpi.model.time.drive import Drive
from stsabc_mpi.model.time.periodicity import period_fault
from stsabc_mpi.model.time.timeline import timeline_of
from stsabc_mpi.model.vector_fields import DEGENERATE, VectorField, metric, sample

# Numbers must lie in this range, which is wide enough for SI units from molecules to galaxies.
SMALLEST, LARGEST = 1e-30, 1e30
# Near a pole, a field is this many times larger than on a coarse grid.
POLE = 1e8
# Fields are checked on a regular grid of this many samples along each axis, by dimension.
_SAMPLES = 24, 24, 24, 16
# A difference below this fraction of a field's largest value is rounding.
_ROUNDING = 1e-10


def _grid(box: Box) -> tuple[Array, ...]:
    return box.regular_grid(samples_per_axis(_SAMPLES, box.dimension))


def _value(formula: str, parameters: Parameters, box: Box, *x: Array) -> Array:
    """Return the formula's value at the coordinates `x`, which has one array for each axis."""
    return value_of(formula, parameters, box.named(x))


def _formula_fault(field: VectorField, axis: int, is_noise: bool) -> str | None:
    """Return a text if a component's formula has a pole, or jumps where it is differentiated.

    The text follows the component's name in a sentence. Return None if there is no fault.
    """
    x = field.box.named(_grid(field.box))
    for term in field.terms:
        if isinstance(term, Formulas | ScalarFormula):
            try:
                formula = term.formulas[axis] if isinstance(term, Formulas) else term.formula
                parse_formula(formula)({**dict(term.parameters), **x}, whole_torus=True)
            except FormulaError as error:
                return str(error)
            # The derivative of a jump would be lost, and with it an infinite force.
            if parse_formula(formula).may_jump and (is_noise or not isinstance(term, Formulas)):
                function = partial(_value, formula, term.parameters, field.box)
                if place := interior_jump(function, VectorField((term,), field.box)):
                    return (
                        f"has a formula that jumps at {place}, and is differentiated. Only a flow "
                        "may jump. Make it continuous, with a steep tanh if need be"
                    )
    return None


@kept
def largest_value(field: VectorField, axis: int) -> float:
    """Return the largest absolute value of one component, on a coarse grid and at random places."""
    places = _grid(field.box), field.box.generic_positions()
    samples = (field.component(axis, *positions) for positions in places)
    return float(np.max([np.abs(values).max() for values in samples]))


@kept
def _rounding(field: VectorField) -> float:
    """Return the difference below which two values of the field count as equal."""
    return _ROUNDING * float(np.nanmax([0, *(largest_value(field, i) for i in field.indices)]))


@kept
def repeats(field: VectorField, axis: int, along: int, cells: int = 1) -> bool:
    """Return True if the typed component `axis` repeats after `cells` box sides along an axis."""
    here = field.box.generic_positions()
    there = here + field.box.step(along, cells)
    change = field.unwrapped(axis, *there) - field.unwrapped(axis, *here)
    return bool(np.abs(change).max() <= _rounding(field))


def edge_jump(field: VectorField, axis: int, along: int) -> float:
    """Return the largest jump of one component between the two ends of the axis `along`."""
    ends = np.array([field.box.generic_positions()] * 2)
    ends[:, along] = field.box.axes[along].at(np.array([[0], [1]]))
    return float(np.abs(field.unwrapped(axis, *ends[1]) - field.unwrapped(axis, *ends[0])).max())


def jumps_at_edge(field: VectorField, axis: int, along: int) -> bool:
    """Return True if component `axis` jumps where the two ends of the axis `along` are joined."""
    if not field.box.axes[along].is_periodic:
        return False
    return not (repeats(field, axis, along) or edge_jump(field, axis, along) <= _rounding(field))


def edge_jumps(sde: Sde) -> set[int]:
    """Return the axes at whose ends the drift jumps."""
    fields, axes = [frozen.field for frozen in sde.frozen], sde.domain.indices
    return {j for j in axes if any(jumps_at_edge(F, i, j) for F in fields for i in axes)}


def has_kink_at_edge(field: VectorField, along: int) -> bool:
    """Return True if a potential or a stream function has equal values at both ends of `along`.

    A jump of the drift there is then only a kink of that scalar. Values that agree only because
    they are all below the rounding do not count.
    """
    box = field.box
    ends = np.array([box.generic_positions()] * 3)
    ends[:2, along] = box.axes[along].at(np.array([[0], [1]]))
    for term in field.terms:
        if isinstance(term, ScalarFormula):
            first, last, usual = (_value(term.formula, term.parameters, box, *x) for x in ends)
            slopes = [np.abs(term.component(i, box.named(ends[0]))).max() for i in field.indices]
            jump, rounding = np.abs(last - first).max(), _ROUNDING * np.ptp(usual)
            if jump <= rounding < 1e-7 * max(slopes) * box.sides[along]:
                return True
    return False


def finite_fault(field: VectorField, axis: int, *, is_noise: bool = False) -> str | None:
    """Return a text if a component is not finite, or has a jump that is differentiated, or None.

    The text follows the component's name. Unlike `component_fault`, it ignores the box's edges.
    """
    if fault := _formula_fault(field, axis, is_noise):
        return fault
    generic = np.abs(field.component(axis, *field.box.generic_positions())).max()
    if not largest_value(field, axis) <= min(LARGEST, POLE * max(generic, 1)):
        return "is not finite everywhere, or is far too large"
    return None


@kept
def component_fault(field: VectorField, axis: int, *, is_noise: bool = False) -> str | None:
    """Return what is wrong with one component, as text that follows its name, or None."""
    if fault := finite_fault(field, axis, is_noise=is_noise):
        return fault
    for along, side in enumerate(field.box.sides):
        if not jumps_at_edge(field, axis, along):
            continue
        if not has_kink_at_edge(field, along) and (fault := edge_fault(field, axis, along)):
            return fault
        if is_noise:
            return (
                f"is not periodic in {field.box.names[along]}: it jumps where the side of "
                f"{side:.6g} ends. Mend it, or give its period as model.box"
            )
    return None


def domain_fault(sde: Sde) -> str | None:
    """Return a sentence on a fault of a definition, the box or the wavenumber, or None."""
    for name, formula in sde.equation.definitions:
        least = SMALLEST if name in ("Rm", "theta") else -LARGEST
        if not least <= sde.value(name) <= LARGEST:
            wanted = "positive and finite" if least > 0 else "finite"
            return f"{name} = {formula} must be {wanted}"
    for axis in sde.typed_box.axes if sde.equation.axes else ():
        if not (SMALLEST <= axis.length <= LARGEST and axis.length > 1e-9 * abs(axis.start)):
            return f"the axis {axis.name} must have finite ends, with `to` clearly above `from`"
    for axis, k in zip(sde.typed_box.axes, sde.bloch_vector or (), strict=False):
        if k and not axis.is_periodic:
            return f"model.wavenumber must be 0 along {axis.name}, which is not periodic"
    if fault := sde.location.fault:
        return fault
    for name in dict(sde.equation.section):
        low, high = sde.box.axes[sde.box.names.index(name)].limits
        if not max(low, -LARGEST) <= sde.section[name] <= min(high, LARGEST):
            return f"output.section has {name} = {sde.section[name]:.6g}, outside the domain"
    if not all(SMALLEST <= side <= LARGEST for side in sde.box.sides):
        return f"model.box must have positive sides, from {SMALLEST:g} to {LARGEST:g}"
    if not all(abs(k) <= LARGEST for k in sde.bloch_vector or ()):
        return "model.wavenumber must be finite"
    return None


@kept
def time_fault(drive: Drive, *, has_stages: bool) -> str | None:
    """Return a sentence on what is wrong with the dependence on t, or None."""
    if not (SMALLEST <= drive.period <= LARGEST and min(drive.durations) >= 0):
        if has_stages:
            return "model.stages must have durations that are not negative, with a positive sum"
        return f"model.period must be positive, from {SMALLEST:g} to {LARGEST:g}"
    try:
        timeline_of(drive)
    except UsageError as error:
        return str(error)
    return None if has_stages else period_fault(drive)


def _singular_wall(sde: Sde) -> str | None:
    """Return a sentence on a wall towards which the drift grows without bound, or None."""
    for i, axis in enumerate(sde.box.axes):
        for side, kind, place in zip((1, -1), axis.ends, axis.limits, strict=False):
            if kind not in WALLS:
                continue
            x = [row[:8, None] for row in sde.box.generic_positions()]
            x[i] = place + side * axis.length * np.array([[1e-3, 1e-6, 1e-9]])
            sizes = np.abs(sample(sde.field, x)).max(axis=1)
            if (sizes[:, 1:] > 10 * sizes[:, :-1]).all(axis=1).any():
                return (
                    f"the drift is infinite at the wall {axis.name} = {place:.6g}. Move the wall "
                    "a little inwards, and check that the results do not depend on how far"
                )
    return None


def _wall_fault(sde: Sde) -> str | None:
    """Return a sentence on a wall that the flow crosses though no noise reaches it, or None.

    A reflecting wall is harmless without noise if the flow only leads away from it.
    """
    box = sde.box
    for i, axis in enumerate(box.axes if sde.equation.noise else ()):
        inside = box.generic_positions()
        usual = (
            (sample(sde.field, inside)[i] ** 2).max(),
            metric(sde.noise_fields, inside)[:, i, i].max(),
        )
        for side, kind, place in zip((1, -1), axis.ends, axis.limits, strict=False):
            if kind not in WALLS:
                continue
            on_wall = inside.copy()
            on_wall[i] = place + side * 1e-9 * axis.length
            is_still = metric(sde.noise_fields, on_wall)[:, i, i] <= DEGENERATE * usual[1]
            inwards = side * sample(sde.field, on_wall)[i]
            if kind == REFLECTING:  # the noise's own drift may hold the paths back
                inwards -= side * ItoCorrection(sde.noise_terms, sde.theta).component(
                    i, box.named(on_wall)
                )
            crossing = -inwards if kind == REFLECTING else np.abs(inwards)
            if (crossing[is_still] > 1e-6 * np.sqrt(usual[0])).any():
                return (
                    f"the flow crosses the wall at {axis.name} = {place:.6g}, but no noise acts "
                    f"along {axis.name} there, so the wall's condition cannot hold. Add noise "
                    f"along {axis.name}, or make it a line with a steep potential"
                )
    return None


@kept
def _frozen_fault(sde: Sde) -> str | None:
    """Return a sentence on what is wrong with the fields of a steady or frozen SDE, or None."""
    typed_noise = sde.noise_fields if sde.equation.noise else ()
    fields = {f"model.noise, field {a}": e for a, e in enumerate(typed_noise, start=1)}
    name = "the drift" if len(sde.field.terms) > 1 else "model.flow"
    if sde.instant and sde.equation.stages:
        name = f"the drift of stage {sde.instant.stage + 1}"
    for subject, field in (fields | {name: sde.field}).items():
        for axis in field.indices:
            if fault := component_fault(field, axis, is_noise=subject in fields):
                return f"the {field.box.names[axis]} component of {subject} {fault}"
    return None if sde.is_time_reversed else _singular_wall(sde) or _wall_fault(sde)


def _is_oblique(sde: Sde, axis: int, place: float) -> bool:
    """Return True if the noise across the wall at this place is correlated with that along it."""
    on_wall = sde.box.generic_positions().copy()
    on_wall[axis] = np.clip(place, *sde.box.axes[axis].at(np.array([1e-12, 1 - 1e-12])))
    g = metric(sde.noise_fields, on_wall)
    sizes = np.sqrt(np.diagonal(g, axis1=1, axis2=2).max(axis=0))
    return bool(np.delete(np.abs(g[:, axis]) > 1e-9 * sizes[axis] * sizes, axis, axis=1).any())


def check_degrees(sde: Sde, degrees: Set[int]) -> None:
    """Raise UsageError if a wall's condition on one of these degrees is not the one that is meant.

    At an absorbing wall the forms' part along the axis vanishes. That is their normal part only if
    the axis is perpendicular to the wall in the noise's metric.
    """
    if not (sde.equation.noise and min(degrees, default=sde.dimension) < sde.dimension):
        return
    for i, axis in enumerate(sde.box.axes):
        for kind, place in zip(axis.ends, axis.limits, strict=False):
            if kind == ABSORBING and any(_is_oblique(each, i, place) for each in sde.frozen):
                raise UsageError(
                    f"at the wall {axis.name} = {place:.6g}, the noise across the wall is "
                    "correlated with the noise along it. At a wall of this kind that is solved "
                    f"only for densities, so set solver.degrees: {sde.dimension}"
                )


def check_fields(point: Point) -> None:
    """Raise UsageError unless the point defines an SDE."""
    fault = domain_fault(point.sde)
    if not (fault or point.sde.is_steady):
        fault = time_fault(point.sde.drive, has_stages=bool(point.sde.equation.stages))
    if fault := fault or next(filter(None, map(_frozen_fault, point.sde.frozen)), None):
        raise UsageError(f"{fault} ({point})")
    if point.sde.equation.noise and not any(metric(s.noise_fields).any() for s in point.sde.frozen):
        raise UsageError("model.noise vanishes, which leaves no lowest eigenvalue. Add a field")
