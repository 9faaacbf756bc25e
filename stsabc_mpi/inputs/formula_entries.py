"""Reads the entries of the input that hold formulas, and checks the names in them."""

from collections.abc import Sequence

from stsabc_mpi.inputs.values import Entry, quoted, suggestion
from stsabc_mpi.model.checks.pointers import TIME_NAMES
from stsabc_mpi.model.domain import COORDINATES
from stsabc_mpi.model.formulas.formula import DEFAULTS, parse_formula
from stsabc_mpi.model.formulas.syntax import FormulaError
from stsabc_mpi.model.terms import TIME

# Users may take these names for a coordinate, and are then told to write x.
_ANGLES = "phi", "theta", "φ", "ϕ", "θ", "varphi"


def text_of(entry: Entry) -> str:
    """Return the text of an entry that must hold a formula, without surrounding spaces."""
    return entry.text("a formula").strip()


def texts_of(entries: list[Entry]) -> tuple[str, ...]:
    return tuple(map(text_of, entries))


def names_of(formula: Entry) -> frozenset[str]:
    """Return the variables and parameters that a formula names. A bad one raises UsageError."""
    try:
        return parse_formula(text_of(formula)).names
    except FormulaError as error:
        raise formula.refuse(str(error)) from error


def _against_time(name: str, known: list[str], is_field: bool) -> str:
    """Return the reason why a formula may not depend on `name`, which is a name for the time.

    `known` has the names that the formula may use. The reason completes an error message.
    """
    if not is_field:
        return "it must be constant"
    if TIME in known:
        return "the time is called t"
    call = "" if name == TIME else "call the time t, and "
    return f"there is no model.period. For a flow that is periodic in time, {call}give its period"


def check_names(formula: Entry, known: list[str], axes: Sequence[str] = COORDINATES) -> None:
    """Raise UsageError, with advice, if the formula uses a name that is not `known`.

    `axes` has the names of the coordinates, which are known unless the formula must be constant.
    """
    is_field, has_own_names = axes[0] in known, list(axes) != list(COORDINATES[: len(axes)])
    for name in sorted(names_of(formula) - {*known, *DEFAULTS}):
        if name in TIME_NAMES:
            raise formula.refuse(f"depends on {name}, but {_against_time(name, known, is_field)}")
        if name in (*COORDINATES, *axes):
            reason = f"the axes are {', '.join(axes)}" if has_own_names else "there is no such axis"
            reason = reason if is_field else "it must be constant"
            raise formula.refuse(f"depends on {name}, but {reason}")
        if name.lower() in _ANGLES and is_field and not has_own_names:
            raise formula.refuse(
                f"has the unknown name {quoted(name)}. The coordinates are x, y and z, so write x "
                "if it is the angle, or name it under model.axes. If it is a constant, define it "
                "under model.parameters"
            )
        advice = "Write powers of e as exp(...)" if name in ("e", "E") else suggestion(name, known)
        raise formula.refuse(
            f"has the unknown name {quoted(name)}. If it is a constant, define it under "
            f"model.parameters. {advice}"
        )


def components_of(
    field: Entry, dimension: int | None = None, axes: Sequence[str] = COORDINATES
) -> list[Entry]:
    """Return an entry for each component of a vector, named after its axis for messages.

    Raise UsageError unless there are `dimension` components, or if that is None, at most one for
    each of the `axes` or the usual three.
    """
    items = field.items()
    if dimension is None and len(items) > max(len(axes), len(COORDINATES)):
        raise field.refuse(
            f"has {len(items)} components. Give up to three, with no comma in one, or name each "
            "of up to six axes under model.axes"
        )
    if dimension not in (None, len(items)):
        raise field.refuse(
            f"has {len(items)} components, but there are {dimension} axes, as model.flow has "
            "components. Make the two agree; a flow may be all zeros"
        )
    return [
        Entry(item.node, f"the {axis} component of {field.name}")
        for axis, item in zip([*axes, *COORDINATES[len(axes) :]], items, strict=False)
    ]
