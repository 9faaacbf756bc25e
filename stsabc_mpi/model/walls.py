"""The words that each field has for the two kinds of wall, and what they mean."""

from collections.abc import Collection
from typing import NamedTuple

from stsabc_mpi.model.axis import ABSORBING, REFLECTING, WALLS
from stsabc_mpi.model.domain import Box

DENSITY, DYE, MAGNETIC = "a density", "a dye", "a magnetic field"
_NO_FLUX, _ZERO = "no flux", "the value 0"


class WallWord(NamedTuple):
    field: str
    kind: str
    meaning: str


WALL_WORDS = {
    "reflecting": WallWord(DENSITY, REFLECTING, _NO_FLUX),
    "absorbing": WallWord(DENSITY, ABSORBING, _ZERO),
    "dirichlet": WallWord(DYE, REFLECTING, _ZERO),
    "neumann": WallWord(DYE, ABSORBING, _NO_FLUX),
    "conducting": WallWord(MAGNETIC, REFLECTING, "no normal field"),
    "pseudo-vacuum": WallWord(MAGNETIC, ABSORBING, "no tangential field"),
}
_OF_FORMS = {REFLECTING: "no tangential part", ABSORBING: "no normal part"}


def field_of(degree: int, dimension: int) -> str | None:
    """Return the field that the forms of this degree are, or None for a 1-form in a plane.

    With three axes, a 1-form is the vector potential of a magnetic field.
    """
    return {0: DYE, dimension: DENSITY}.get(degree, MAGNETIC if dimension == 3 else None)


def word_for(field: str, typed: str) -> str:
    """Return the field's word with the meaning of the `typed` one, or else both of its words."""
    own = {word: wall.meaning for word, wall in WALL_WORDS.items() if wall.field == field}
    alike = [word for word, meaning in own.items() if meaning == WALL_WORDS[typed].meaning]
    return " or ".join(f"{word} for {own[word]}" for word in alike or own)


def describe_walls(box: Box, degrees: Collection[int]) -> list[str]:
    """Return lines that say what each kind of the box's walls means for these degrees."""
    lines = []
    for kind in WALLS:
        places = [
            f"{axis.name} = {place:.6g}"
            for axis in box.axes
            for end, place in zip(axis.ends, (axis.start, axis.end), strict=False)
            if end == kind
        ]
        lines += [f"at {', '.join(places)}"] * bool(places)
        for degree in sorted(degrees) if places else ():
            field = field_of(degree, box.dimension)
            if field is None or (field == MAGNETIC and degree == 1):
                lines.append(f"  degree {degree} has {_OF_FORMS[kind]}")
            for word, wall in WALL_WORDS.items() if degree != 1 or field == DENSITY else ():
                if (wall.field, wall.kind) == (field, kind):
                    lines.append(f"  degree {degree}, {field}, has {wall.meaning} ({word})")
    return lines
