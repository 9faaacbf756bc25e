"""What an input asks of the first passage, and the key `output.first_passage` that does so."""

from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.inputs.formula_entries import check_names, texts_of
from stsabc_mpi.inputs.keys import NUMBERS, Key, list_of, mapping
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.axis import ABSORBING
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.settings import Request
from stsabc_mpi.model.terms import names_in

_KEYS = (Key("start", list_of(NUMBERS), "The position at which the paths start, or several."),)
KEY = Key("first_passage", mapping("FirstPassage", _KEYS), "The mean time to an absorbing wall.")
_MOST_STARTS = 1000


@dataclass(frozen=True)
class PassageRequest(Request):
    """A request for the mean times from these starts, whose coordinates are formulas."""

    starts: tuple[tuple[str, ...], ...]
    has_field: bool = False  # whether the time is also stored as a function of the start

    @property
    def formula_names(self) -> set[str]:
        return names_in(*(text for start in self.starts for text in start))

    def degrees(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def merged(self, other: "PassageRequest") -> "PassageRequest":
        starts = tuple(dict.fromkeys([*self.starts, *other.starts]))
        return PassageRequest(starts, self.has_field or other.has_field)

    def positions(self, sde: Sde) -> Array:
        """Return the starts at the SDE's parameters, as [axis, start]."""
        values = dict(sde.parameters)
        return np.array(
            [[parse_formula(text)(values) for text in start] for start in self.starts]
        ).T


def passage_fault(sde: Sde, request: PassageRequest) -> str | None:
    """Return why the mean times cannot be found, as words to follow the key's name, or None."""
    if not any(ABSORBING in axis.ends for axis in sde.box.axes):
        return (
            "needs an absorbing wall. Give one under model.axes, as in "
            "`x: {to: 1, walls: absorbing}`"
        )
    if not sde.is_steady:
        return "needs a steady flow. With a period, evolve a density: its mean is the survival"
    for axis, row in zip(sde.box.axes, request.positions(sde), strict=True):
        low, high = axis.limits
        for x in row[~((low <= row) & (row <= high) & np.isfinite(row))]:
            return (
                f"has a start at {axis.name} = {x:.10g}, outside the domain, in which {axis.name} "
                f"runs from {low:.10g} to {high:.10g}"
            )
    return None


def read_request(given: TaskInput) -> PassageRequest | None:
    output, sde = given.keys["output"], given.study.base.sde
    if "first_passage" not in output:
        return None
    entry, D = output["first_passage"], sde.dimension
    if entry.node.pairs is None or "start" not in (keys := entry.section(_KEYS)):
        raise entry.refuse(f"needs a start, as in {{start: [{', '.join('0' * D)}]}}")
    items = keys["start"].items()
    is_single = D > 1 and all(item.node.items is None for item in items)
    starts = [items] if is_single else [item.items() for item in items]
    if len(starts) > _MOST_STARTS:
        raise keys["start"].refuse(f"has over {_MOST_STARTS} starts. Use output.modes for a field")
    for start in starts:
        if len(start) != D:
            raise keys["start"].refuse(f"needs a value for each of {', '.join(sde.box.names)}")
        for coordinate in start:
            check_names(coordinate, list(dict(sde.parameters)), sde.box.names)
    has_field = "modes" in output and output["modes"].integer(0, 1000) > 0
    request = PassageRequest(tuple(dict.fromkeys(map(texts_of, starts))), has_field)
    if fault := passage_fault(sde, request):
        raise entry.refuse(fault)
    return request
