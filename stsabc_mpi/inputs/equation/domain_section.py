"""Reads model.axes: the name, the ends and the walls of each axis."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from stsabc_mpi.inputs.formula_entries import check_names, text_of
from stsabc_mpi.inputs.keys import AXIS
from stsabc_mpi.inputs.values import Entry, quoted
from stsabc_mpi.model.axis import OPEN, TypedAxis
from stsabc_mpi.model.domain import COORDINATES, MOST_AXES, STORED_AXES
from stsabc_mpi.model.formulas.formula import CONSTANTS, TIME
from stsabc_mpi.model.formulas.functions import RESERVED
from stsabc_mpi.model.formulas.syntax import NAME, canonical
from stsabc_mpi.model.walls import WALL_WORDS, field_of, word_for

# The stored fields and their xarray datasets use these names.
_TAKEN = TIME, "time", "density", "current", "mode", "component", "re", "im"
_INFINITY = re.compile(r"[-+−]?\.?(inf|infinity|∞|oo)", re.IGNORECASE)
_EXAMPLES = (
    "Write periodic, line, {from: -pi, to: pi} for another circle, or "
    "{from: 0, to: 1, walls: reflecting}"
)


class GivenAxis(NamedTuple):
    """An axis of the input, with the entries of its ends' formulas and of its walls' words."""

    typed: TypedAxis
    formulas: list[Entry]
    walls: list[Entry]


def axis_names(model: Mapping[str, Entry]) -> tuple[str, ...]:
    """Return the names under model.axes, or x, y and z without it. Raise UsageError if bad."""
    if "axes" not in model:
        return tuple(COORDINATES)
    names: list[str] = []
    if model["axes"].node.pairs is None:
        raise model["axes"].refuse("must name each axis, as in {x: periodic, v: line}")
    for key, _ in model["axes"].pairs():
        place = Entry(key, "model.axes")
        name = canonical(place.text("a name"))
        if not re.fullmatch(NAME, name) or len(name) > 32 or name.endswith("_half"):
            raise place.refuse(f"cannot use the name {quoted(name)}. Choose a plain word")
        if name in (*_TAKEN, *CONSTANTS, *RESERVED):
            raise place.refuse(f"cannot use the name {name}, which has a meaning. Choose another")
        if name in names:
            raise place.refuse(f"repeats {name}. Give it once")
        names.append(name)
    if not 1 <= len(names) <= MOST_AXES:
        raise model["axes"].refuse(f"has {len(names)} axes. Give between one and six")
    return tuple(names)


def _read_axis(name: str, entry: Entry) -> GivenAxis:
    if entry.node.pairs is None:
        if entry.is_word("periodic"):
            return GivenAxis(TypedAxis(name, "0", "2*pi"), [], [])
        if entry.is_word("line"):
            return GivenAxis(TypedAxis(name, None, None, (OPEN, OPEN)), [], [])
        raise entry.refuse(f"is not an axis. {_EXAMPLES}")
    keys = entry.section(AXIS)
    ends = [keys.get(key) for key in ("from", "to")]
    for side, end in enumerate(ends):
        if end and _INFINITY.fullmatch(text := text_of(end)):
            if (text[0] in "-−") == bool(side):
                raise end.refuse(f"is {text}, but an axis runs upwards")
            ends[side] = None
    finite = [end for end in ends if end]
    start, end_text = (text_of(end) if end else None for end in ends)
    if "walls" not in keys:
        if len(finite) == 1:
            raise entry.refuse("has one end, which needs a wall. Add `walls: reflecting`, say")
        if not keys:
            raise entry.refuse(f"is empty. {_EXAMPLES}")
        return GivenAxis(
            TypedAxis(name, start, end_text, () if finite else (OPEN, OPEN)), finite, []
        )
    walls = keys["walls"].items()
    if not finite:
        raise keys["walls"].refuse("needs the place of a wall. Give `from`, `to` or both")
    if len(walls) > len(finite):
        raise keys["walls"].refuse(f"has {len(walls)} words, but the axis has {len(finite)} walls")
    kinds = [WALL_WORDS[wall.choice(list(WALL_WORDS))].kind for wall in walls]
    low, high = kinds[0] if ends[0] else OPEN, kinds[-1] if ends[1] else OPEN
    return GivenAxis(TypedAxis(name, start, end_text, (low, high)), finite, walls)


def read_axes(model: Mapping[str, Entry]) -> list[GivenAxis]:
    """Return the axes under model.axes, or none without it. Raise UsageError if they are bad."""
    if "axes" not in model:
        return []
    if "box" in model:
        raise model["box"].refuse("cannot stand beside model.axes, which has each axis's ends")
    pairs = zip(axis_names(model), model["axes"].pairs(), strict=True)
    return [_read_axis(name, Entry(node, f"model.axes.{name}")) for name, (_, node) in pairs]


def read_section(
    entry: Entry, axes: Sequence[str], parameters: list[str]
) -> tuple[tuple[str, str], ...]:
    """Return the axes that output.section names, each with its formula. Raise UsageError if bad."""
    further, places = axes[STORED_AXES:], {}
    if not further:
        raise entry.refuse("needs four axes or more. With fewer, whole fields are stored")
    if entry.node.pairs is None:
        raise entry.refuse(f"must give coordinates by name, as in {{{further[0]}: 0}}")
    for key, value in entry.pairs():
        if (name := canonical(Entry(key, entry.name).text("a name"))) not in further:
            raise entry.refuse(
                f"has {quoted(name)}, but can fix only {', '.join(further)}. Fields are stored "
                "along the first three of model.axes"
            )
        check_names(place := Entry(value, f"{entry.name}.{name}"), parameters, axes)
        places[name] = text_of(place)
    return tuple(sorted(places.items()))


def check_wall_words(axes: Sequence[GivenAxis], degrees: Collection[int]) -> None:
    """Raise UsageError for a wall's word that belongs to a field which none of `degrees` is.

    The same wall means no flux to a density and c = 0 to a dye, so such a word is likely a mistake.
    """
    fields = list(filter(None, (field_of(degree, len(axes)) for degree in sorted(degrees))))
    for entry in (wall for axis in axes for wall in axis.walls):
        word = entry.choice(list(WALL_WORDS))
        if fields and WALL_WORDS[word].field not in fields:
            raise entry.refuse(
                f"is {word}, a word for {WALL_WORDS[word].field}, but only {fields[-1]} is asked "
                f"for. Write {word_for(fields[-1], word)}"
            )
