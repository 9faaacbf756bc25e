"""Reads the parameters of the formulas, and checks their names."""

import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from stsabc_mpi.inputs.equation.domain_section import axis_names
from stsabc_mpi.inputs.values import Entry, quoted, suggestion
from stsabc_mpi.model.formulas.formula import CONSTANTS, DEFAULTS, parse_formula
from stsabc_mpi.model.formulas.functions import RESERVED
from stsabc_mpi.model.formulas.syntax import NAME, FormulaError, canonical
from stsabc_mpi.model.resolution import SIZE_NAMES

# The ABC flow's amplitudes are parameters that may also stand directly under `model`.
AMPLITUDES = "A", "B", "C"
# The input may call Θ by any of these names.
DIFFUSIVITY = "theta", "eta", "kappa", "diffusivity"
# A parameter's name has at most this many characters.
_MAX_NAME = 32
# A parameter becomes a column of the tables, and a key of `scan`. Add no name here, since inputs
# may use it: a new column or key gives way to a parameter.
_RESERVED = {
    "a constant": tuple(CONSTANTS),
    "a function": tuple(RESERVED),
    "a key of its own under model": ("Rm", "theta"),
    "the grid's size": SIZE_NAMES,
    "a key of scan": ("ranks_per_point",),
    "a column of the tables": (
        *("degree", "index", "re", "im", "residual", "sector", "symmetry", "multiplicity"),
        *("status", "phase", "ground_re", "ground_im", "growth_rate", "frequency", "method"),
        *("seconds", "truncation_error", "modes", "parameter", "tolerance", "direction"),
        *("error", "sizes"),
    ),
}


def parameter_entries(model: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return the entry of each parameter by name: A, B and C, and those of model.parameters.

    Raise UsageError for a name that is malformed, reserved or repeated.
    """
    entries = {name: model[name] for name in AMPLITUDES if name in model}
    for key, value in model["parameters"].pairs() if "parameters" in model else ():
        place = Entry(key, "model.parameters")
        name = canonical(place.text("a name"))
        if not re.fullmatch(NAME, name) or len(name) > _MAX_NAME:
            raise place.refuse(f"cannot use the name {quoted(name)}. Choose a plain word")
        for owner, names in {"a coordinate": axis_names(model), **_RESERVED}.items():
            if name in names:
                raise place.refuse(f"cannot use the name {name}, which is {owner}. Choose another")
        if name in entries:
            raise place.refuse(f"repeats {name}. Give it once")
        entries[name] = Entry(value, f"model.parameters.{name}")
    return entries


def named_parameters(entry: Entry, known: Collection[str]) -> frozenset[str]:
    """Return the `known` parameters that an entry's formula names, or none if it is no formula.

    Raise UsageError if it mixes them with unknown names.
    """
    try:
        names = parse_formula(entry.node.text or "").names - (set(DEFAULTS) - set(known))
    except FormulaError:
        return frozenset()
    if names & set(known) and (unknown := sorted(names - set(known))):
        advice = suggestion(unknown[0], list(known))
        raise entry.refuse(f"has the unknown name {quoted(unknown[0])}. {advice}")
    return names & frozenset(known)


def declared_parameters(
    model: Mapping[str, Entry],
) -> tuple[dict[str, float], list[tuple[str, str]]]:
    """Return the parameters' values, and the formulas of those that follow from others.

    Each formula comes after those of the parameters that it names.
    """
    entries = parameter_entries(model)
    needs = {name: sorted(named_parameters(entry, entries)) for name, entry in entries.items()}
    values, definitions = dict[str, float](), []
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise entries[cycle[0]].refuse(
            f"is defined in a cycle: {' → '.join(cycle)}. Give one of them a number"
        ) from error
    for name in order:
        if needs[name]:
            formula = entries[name].text().strip()
            definitions.append((name, formula))
            values[name] = float(parse_formula(formula)(values))
        else:
            values[name] = entries[name].number()
    return values, definitions
