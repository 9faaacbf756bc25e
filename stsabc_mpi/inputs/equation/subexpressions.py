"""Writes out the parameters that hold coordinates, which are named sub-expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from stsabc_mpi.inputs.document import Node
from stsabc_mpi.inputs.equation.domain_section import axis_names
from stsabc_mpi.inputs.equation.drifts import PERIOD, SCALARS
from stsabc_mpi.inputs.equation.parameters import AMPLITUDES, parameter_entries
from stsabc_mpi.inputs.formula_entries import check_names
from stsabc_mpi.inputs.values import Entry, normalised
from stsabc_mpi.model.formulas.formula import TIME, parse_formula
from stsabc_mpi.model.formulas.syntax import MAX_LENGTH, FormulaError, canonical, substituted

# The formulas under these keys, of any section, are functions of the coordinates.
_FIELDS = "flow", *SCALARS, "noise", "stages", "initial", "power_spectrum", "of"
Section = dict[str, Entry]


def _names(node: Node) -> frozenset[str]:
    """Return the names in a node's formula, or none if it holds no formula."""
    try:
        return parse_formula(node.text or "").names
    except FormulaError:
        return frozenset()


def _formulas(entries: Mapping[str, Entry], axes: Sequence[str]) -> dict[str, str]:
    """Return the written-out formula of each parameter that depends on a coordinate or the time."""
    needs = {name: _names(entry.node) for name, entry in entries.items()}
    variables, formulas = {*axes, TIME} - set(entries), dict[str, str]()
    try:
        order = list(TopologicalSorter({n: sorted(of) for n, of in needs.items()}).static_order())
    except CycleError:
        return {}  # `declared_parameters` reports it
    for name in order:
        if needs.get(name, frozenset()) & {*variables, *formulas}:
            if name in AMPLITUDES:
                raise entries[name].refuse(
                    "is an amplitude of the ABC flow, and must be constant. Choose another name"
                )
            check_names(entries[name], [*variables, *entries, *AMPLITUDES, PERIOD], axes)
            formulas[name] = substituted(entries[name].text(), formulas)
            if len(formulas[name]) > MAX_LENGTH:
                raise entries[name].refuse(f"has over {MAX_LENGTH} characters when written out")
    return formulas


def _written_out(node: Node, formulas: Mapping[str, str]) -> Node:
    if node.items is not None:
        return replace(node, items=[_written_out(item, formulas) for item in node.items])
    if node.pairs is not None:  # a stage, or samples, whose file's name must stay as it is
        fields = set(map(normalised, _FIELDS))
        pairs = [
            (key, _written_out(value, formulas) if normalised(key.text or "") in fields else value)
            for key, value in Entry(node, "").pairs()
        ]
        return replace(node, pairs=pairs)
    if node.text and not node.function and _names(node) & set(formulas):
        return replace(node, text=substituted(node.text, formulas))
    return node


def without_subexpressions(keys: Mapping[str, Section]) -> dict[str, Section]:
    """Return each section's entries with the sub-expressions written out, and not as parameters."""
    model = keys["model"]
    formulas = _formulas(parameter_entries(model), axis_names(model))
    if not formulas:
        return dict(keys)
    written = {
        section: {
            key: replace(entry, node=_written_out(entry.node, formulas))
            if key in _FIELDS
            else entry
            for key, entry in entries.items()
        }
        for section, entries in keys.items()
    }
    if given := model.get("parameters"):
        kept = [pair for pair in given.pairs() if canonical(pair[0].text or "") not in formulas]
        written["model"]["parameters"] = replace(given, node=replace(given.node, pairs=kept))
    return written
