"""The keys of `model` that hold formulas: the flow, the noise, and their parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from stsabc_mpi.model.fields import Field, shown, suggestion
from stsabc_mpi.model.flows import NAMED_FLOWS, FormulaFlow
from stsabc_mpi.model.formula import CONSTANTS, FUNCTIONS, FormulaError, parse_formula
from stsabc_mpi.model.soundness import component_fault

_AMPLITUDES = ("A", "B", "C")
_MOST_NOISE_FIELDS = 64
# A parameter becomes a column of the tables, and a key of `scan`.
_TAKEN = {
    *("x", "y", "z", "Rm", "theta", "N", "K", "ranks_per_point", *CONSTANTS, *FUNCTIONS),
    *("degree", "index", "re", "im", "residual", "sector", "symmetry", "multiplicity"),
    *("status", "phase", "ground_re", "ground_im", "growth_rate", "frequency", "method", "seconds"),
    *("truncation_error", "modes", "parameter", "tolerance", "direction", "error", "sizes"),
}


def _declared(model: Mapping[str, Field]) -> dict[str, float]:
    values = {name: model[name].number() for name in _AMPLITUDES if name in model}
    for key, value in model["parameters"].pairs() if "parameters" in model else ():
        place = Field(key, "model.parameters")
        name = place.text("a name")
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII) or name in _TAKEN:
            raise place.refuse(f"cannot use the name {shown(name)}. Choose another plain word")
        if name in values:
            raise place.refuse(f"repeats {name}. Give it once")
        values[name] = Field(value, f"model.parameters.{name}").number()
    return values


def _components(field: Field) -> list[Field]:
    items = field.items()
    if len(items) != 3:
        raise field.refuse(f"has {len(items)} components. Give three, with no comma within one")
    return [
        Field(item.node, f"the {axis} component of {field.name}")
        for axis, item in zip("xyz", items, strict=True)
    ]


@dataclass(frozen=True)
class Sde:
    flow: str | tuple[str, ...]
    noise: tuple[tuple[str, ...], ...]
    parameters: dict[str, float]
    typed: list[list[Field]]  # the components of each vector field that was given as formulas

    def refuse_faults(self, parameters: tuple[tuple[str, float], ...]) -> None:
        for components in self.typed:
            field = FormulaFlow(_texts(components), parameters)
            for axis, component in enumerate(components):
                if fault := component_fault(field, axis):
                    raise component.refuse(fault)


def _texts(components: list[Field]) -> tuple[str, ...]:
    return tuple(component.text("a formula").strip() for component in components)


def _variables(component: Field, known: list[str]) -> frozenset[str]:
    try:
        names = parse_formula(component.text("a formula")).names
    except FormulaError as error:
        raise component.refuse(str(error)) from error
    for name in sorted(names - set(known)):
        raise component.refuse(
            f"has the unknown name {shown(name)}, which model.parameters could define. "
            f"{suggestion(name, known)}"
        )
    return names


def read_sde(model: Mapping[str, Field]) -> Sde:
    flow: str | tuple[str, ...] = "abc"
    typed = []
    if "flow" in model and model["flow"].node.items is None:
        flow = model["flow"].choice(list(NAMED_FLOWS))
    elif "flow" in model:
        typed.append(_components(model["flow"]))
        flow = _texts(typed[0])
    fields = model["noise"].items() if "noise" in model else []
    if len(fields) > _MOST_NOISE_FIELDS:
        raise model["noise"].refuse(f"has more than {_MOST_NOISE_FIELDS} fields. Use fewer")
    noise = [_components(Field(e.node, f"model.noise, field {a}")) for a, e in enumerate(fields, 1)]
    typed += noise

    declared = _declared(model)
    known = list(dict.fromkeys(["x", "y", "z", *_AMPLITUDES, *declared]))
    used = set(_AMPLITUDES if flow == "abc" else ())
    used.update(name for field in typed for part in field for name in _variables(part, known))
    for name in _AMPLITUDES:
        if name in model and name not in used and isinstance(flow, str):
            raise model[name].refuse(f"means nothing to the {flow} flow. Remove it")
    parameters = {name: 1.0 for name in _AMPLITUDES if name in used} | dict(
        sorted(declared.items())
    )
    return Sde(flow, tuple(map(_texts, noise)), parameters, typed)
