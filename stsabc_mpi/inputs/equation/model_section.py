"""Reads the keys of `model` that hold formulas: the drift, the period, the noise and the box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stsabc_mpi.errors import UsageError
from stsabc_mpi.inputs.equation.domain_section import GivenAxis, axis_names, read_axes
from stsabc_mpi.inputs.equation.drifts import (
    PERIOD,
    SCALARS,
    Drift,
    dimension_of,
    read_drifts,
    stage_keys,
)
from stsabc_mpi.inputs.equation.parameters import (
    AMPLITUDES,
    DIFFUSIVITY,
    declared_parameters,
    named_parameters,
)
from stsabc_mpi.inputs.formula_entries import (
    check_names,
    components_of,
    names_of,
    text_of,
    texts_of,
)
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.checks.jumps import in_words
from stsabc_mpi.model.checks.validity import component_fault, domain_fault, time_fault
from stsabc_mpi.model.domain import COORDINATES
from stsabc_mpi.model.equation import Equation, Stage
from stsabc_mpi.model.formulas.formula import DEFAULTS, parse_formula
from stsabc_mpi.model.formulas.named_flows import PERIODS
from stsabc_mpi.model.samples import POTENTIAL
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import TIME, Formulas, Potential, StreamFunction, Term, names_in
from stsabc_mpi.model.vector_fields import VectorField

# model.noise may have at most this many fields.
_MAX_NOISE_FIELDS = 64


@dataclass(frozen=True)
class ModelSection:
    """The SDE that `model` describes, with the entries by which its faults are reported."""

    sde: Sde  # with Rm = 1, since the diffusivity may come from the scan
    keys: Mapping[str, Entry]
    drifts: list[Drift]
    noise: list[list[Entry]]
    axes: list[GivenAxis]

    def check(self, sde: Sde) -> None:
        """Raise UsageError, with the line number, for a faulty formula in the first point's SDE."""
        if fault := domain_fault(sde):
            keys = [k for k in ("box", "wavenumber") if f"model.{k}" in fault]
            raise self._error(fault, [*keys, "axes"])
        vectors = [*(drift.typed_flow for drift in self.drifts), *self.noise]
        terms: list[tuple[Term, list[Entry]]]
        terms = [(Formulas(texts_of(vector), sde.parameters), vector) for vector in vectors]
        for key, scalar in (pair for drift in self.drifts for pair in drift.typed_scalars.items()):
            kind = Potential if key == POTENTIAL else StreamFunction
            entries = [Entry(scalar.node, f"the drift from {scalar.name}")] * sde.dimension
            terms.append((kind(text_of(scalar), sde.parameters), entries))
        if not sde.is_steady:
            if fault := time_fault(sde.drive, has_stages=bool(sde.equation.stages)):
                raise self._error(fault, ["stages", PERIOD])
            # `check_fields` tests the terms that depend on time, at several times.
            terms = [(term, v) for term, v in terms if all(TIME not in names_of(e) for e in v)]
        for term, entries in terms:
            field = VectorField((term,), sde.box)
            is_noise = any(entries is vector for vector in self.noise)
            for axis, entry in enumerate(entries):
                if fault := component_fault(field, axis, is_noise=is_noise):
                    raise entry.refuse(fault)

    def _error(self, fault: str, suspects: list[str]) -> UsageError:
        """Return an error for the fault, with the line of the first suspect key that is given."""
        places = [self.keys[key].node.where for key in suspects if key in self.keys]
        return UsageError(f"{places[0]}: {fault}" if places else fault)


def _noise(model: Mapping[str, Entry], dimension: int) -> list[list[Entry]]:
    """Return the entries of model.noise, as a list of components for each field."""
    fields = model["noise"].items() if "noise" in model else []
    if len(fields) > _MAX_NOISE_FIELDS:
        raise model["noise"].refuse(f"has more than {_MAX_NOISE_FIELDS} fields. Use fewer")
    return [
        components_of(Entry(field.node, f"model.noise, field {a}"), dimension, axis_names(model))
        for a, field in enumerate(fields, start=1)
    ]


def _sides(model: Mapping[str, Entry], dimension: int) -> list[Entry]:
    """Return the entry of model.box for each axis, or [] without it. One value serves all axes."""
    if "box" not in model:
        return []
    box = model["box"]
    return box.items() * dimension if len(box.items()) == 1 else components_of(box, dimension)


def _typed_box(model: Mapping[str, Entry], declared: Mapping[str, float]) -> list[float]:
    """Return the sides of model.box as numbers, or [] if it is absent or a side is not positive.

    The number of axes is not yet known, so a single side is repeated three times.
    """
    sides = model["box"].items() if "box" in model else []
    for side in sides:
        check_names(side, [*AMPLITUDES, *declared, PERIOD])
    values = {**dict.fromkeys([*AMPLITUDES, PERIOD], 1.0), **declared}
    lengths = [float(parse_formula(text_of(side))(values)) for side in sides]
    return lengths * (3 if len(lengths) == 1 else 1) if all(side > 0 for side in lengths) else []


def _least_axes(model: Mapping[str, Entry]) -> int:
    """Return the number of axes that the box, the wavenumber and the noise fields imply."""
    vectors = [model[key].node for key in ("box", "wavenumber") if key in model]
    vectors += (model["noise"].node.items or []) if "noise" in model else []
    return min(max((len(vector.items or ()) for vector in vectors), default=0), 3)


def _box_of_samples(drifts: Sequence[Drift], dimension: int) -> tuple[str, ...]:
    """Return the sides that the samples' files give, as formulas, or () if all are 2π.

    An axis without coordinates in any file has the side 2π. Raise UsageError if the files disagree.
    """
    sides: list[str | None] = [None] * dimension
    for drift in drifts:
        for key, samples in drift.samples.items():
            for axis, side in enumerate(samples.sides[:dimension]):
                if side and sides[axis] not in (None, in_words(side)):
                    raise drift.keys[key].refuse(
                        "has another box than the other samples. Give model.box"
                    )
                sides[axis] = in_words(side) if side else sides[axis]
    return tuple(side or "2*pi" for side in sides) if set(sides) - {None, "2*pi"} else ()


def _dimension(model: Mapping[str, Entry], drifts: Sequence[Drift]) -> int:
    """Return the number of axes. Raise UsageError if the drifts do not suit model.axes."""
    dimension, names = dimension_of(drifts), axis_names(model)
    if "axes" not in model:
        return dimension
    for drift in drifts:
        for key in drift.samples:
            raise drift.keys[key].refuse(
                "is sampled, and samples fill a periodic box. Give model.box in place of model.axes"
            )
        if isinstance(drift.flow, str) and names != tuple(COORDINATES):
            raise drift.keys["flow"].refuse("is a named flow, which needs the axes x, y and z")
    if dimension > len(names) or (dimension < len(names) and any(d.flow for d in drifts)):
        raise model["axes"].refuse(
            f"has {len(names)} {'axes' if names[1:] else 'axis'}, but the drift has {dimension} "
            f"component{'s' * (dimension > 1)}. Make the two agree"
        )
    return len(names)


def _diffusivity_names(name: str, model: Mapping[str, Entry]) -> bool:
    """Return True if the formula for the diffusivity names this parameter."""
    return any(named_parameters(model[key], [name]) for key in ("Rm", *DIFFUSIVITY) if key in model)


def _period_as_parameter(period: str | None, model: Mapping[str, Entry]) -> float:
    """Return the period's value, for formulas, scans or derivatives that call it `period`.

    Raise UsageError if the period is itself a formula in parameters.
    """
    if period and parse_formula(period).names - set(DEFAULTS):
        raise model[PERIOD].refuse("is a formula in parameters. Vary or name those in its place")
    return float(parse_formula(period or "1")({}))


def read_model_section(
    model: Mapping[str, Entry], folder: Path, *, scans_period: bool, varies_period: bool
) -> ModelSection:
    """Return the SDE that the keys of `model` describe, or raise UsageError.

    Paths of samples are relative to `folder`. The flags say whether `scan` and `output.derivatives`
    name the period, which then becomes a parameter.
    """
    declared, definitions = declared_parameters(model)
    constants = list(dict.fromkeys([*AMPLITUDES, *declared]))
    stages = stage_keys(model) if "stages" in model else []
    scans_period &= not stages
    has_period = bool(stages) or PERIOD in model or scans_period
    sides = _typed_box(model, declared)
    axes, names, least = read_axes(model), axis_names(model), _least_axes(model)
    for name in set(names) & set(AMPLITUDES):
        raise model["axes"].refuse(f"cannot use the name {name}, an amplitude of the ABC flow")
    drifts = read_drifts(
        stages or [model], constants, folder, sides, least, has_period=has_period, axes=names
    )
    if not (drifts[0].flow or drifts[0].scalars):
        if axes:
            raise model["axes"].refuse("needs a flow or a potential. A flow may be all zeros")
        drifts = [replace(drifts[0], flow="abc")]
    dimension, flows = _dimension(model, drifts), [drift.flow for drift in drifts]
    noise, box = _noise(model, dimension), _sides(model, dimension)
    wavenumber = (
        components_of(model["wavenumber"], dimension, names) if "wavenumber" in model else []
    )
    ends = [formula for axis in axes for formula in axis.formulas]

    times = [d.keys[key] for d in drifts for key in ("duration", PERIOD) if key in d.keys]
    fields = [part for d in drifts for part in (*d.typed_flow, *d.typed_scalars.values())]
    fields += [part for vector in noise for part in vector]
    scales = [scale for drift in drifts for scale in drift.scales]
    formulas = *fields, *scales, *times, *box, *wavenumber, *ends
    used = {name for formula in formulas for name in names_of(formula)}
    used |= names_in(*(text for _, text in definitions))
    period = text_of(model[PERIOD]) if PERIOD in model else None
    if not (period or stages) and isinstance(flows[0], str):
        period = PERIODS.get(flows[0])
    if has_period := has_period or bool(period):
        if TIME in declared:
            raise model["parameters"].refuse("has t, which is the time once there is a period")
        is_named = scans_period or (period and (varies_period or PERIOD in used))
        if is_named and PERIOD not in declared:
            declared[PERIOD], period = _period_as_parameter(period, model), PERIOD
            constants.append(PERIOD)
    for formula in fields:
        check_names(formula, [*names[:dimension], *[TIME] * has_period, *constants], names)
    for formula in scales:
        check_names(formula, [*[TIME] * has_period, *constants])
    for formula in (*times, *box, *wavenumber, *ends):
        check_names(formula, constants, names)
    used.update(AMPLITUDES if "abc" in flows else ())
    if not stages and isinstance(flows[0], str):
        for name in AMPLITUDES:
            if name in model and name not in used and not _diffusivity_names(name, model):
                raise model[name].refuse(f"means nothing to the {flows[0]} flow. Remove it")
    parameters = {name: 1.0 for name in AMPLITUDES if name in used} | dict(sorted(declared.items()))

    at_rest = ("0",) * dimension
    parts = []
    for drift in drifts:
        duration = text_of(drift.keys["duration"]) if stages else ""
        parts.append(Stage(duration, drift.flow or at_rest, *map(drift.scalars.get, SCALARS)))
    whole = Stage("", at_rest) if stages else parts[0]
    equation = Equation(
        flow=whole.flow,
        noise=tuple(map(texts_of, noise)),
        potential=whole.potential,
        stream_function=whole.stream_function,
        box=texts_of(box) or _box_of_samples(drifts, dimension),
        wavenumber=texts_of(wavenumber),
        period=period,
        stages=tuple(parts) if stages else (),
        definitions=tuple(definitions),
        axes=tuple(axis.typed for axis in axes),
    )
    if "interpretation" in model:
        sense = model["interpretation"]
        chosen = "ito" if sense.is_word("itô") else sense.choice(("stratonovich", "ito"))
        equation = replace(equation, interpretation=chosen)
    return ModelSection(Sde(equation, tuple(parameters.items()), Rm=1), model, drifts, noise, axes)
