"""Declares the input's keys with their meanings and their kinds of value.

The readers take the keys' names from here. The JSON schema for editors, and the types for Python,
are generated from the same declarations.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from stsabc_mpi import registry
from stsabc_mpi.model.formulas.named_flows import NAMED_FLOWS, NAMED_MODELS, OTHER_NAMES
from stsabc_mpi.model.resolution import BASES
from stsabc_mpi.model.settings import METHODS
from stsabc_mpi.model.walls import WALL_WORDS


class Kind(NamedTuple):
    """The values that a key takes: as a JSON schema, and as an annotation in Python."""

    json: dict[str, Any]
    python: str
    records: tuple["Keys", ...] = ()  # the mappings that the annotation names

    def __or__(self, other: "Kind") -> "Kind":
        choices = [part for kind in (self, other) for part in kind.json.get("anyOf", [kind.json])]
        python = dict.fromkeys([self.python, other.python])
        return Kind({"anyOf": choices}, " | ".join(python), self.records + other.records)


class Key(str):
    """A key's name, which also knows its kind of value and its meaning."""

    kind: Kind
    meaning: str

    def __new__(cls, name: str, kind: Kind, meaning: str) -> "Key":
        key = super().__new__(cls, name)
        key.kind, key.meaning = kind, meaning
        return key

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self[:],)


class Keys(NamedTuple):
    """The keys of one mapping, with the name of its type in Python."""

    name: str
    keys: Sequence[str]  # A key that is a plain text takes any value.


def one_of(*words: str) -> Kind:
    return Kind({"enum": list(words)}, f"Literal[{', '.join(map(repr, words))}]")


def list_of(kind: Kind) -> Kind:
    """Return the kind for a list of such values, or a single one."""
    many = {"type": "array", "items": kind.json}
    return kind | Kind(many, f"Sequence[{kind.python}]")


def mapping(name: str, keys: Sequence[str]) -> Kind:
    """Return the kind for a mapping that has only these keys."""
    declared = [key for key in keys if isinstance(key, Key)]
    properties: dict[str, Any] = {key[:]: {} for key in keys}
    properties |= {key[:]: {"description": key.meaning, **key.kind.json} for key in declared}
    json = {"type": ["object", "null"], "properties": properties, "additionalProperties": False}
    inner = (record for key in declared for record in key.kind.records)
    return Kind(json, name, (*inner, Keys(name, keys)))


def in_python(annotation: str, kind: Kind) -> Kind:
    """Return the kind, with further values that only Python can give."""
    return kind._replace(python=f"{kind.python} | {annotation}")


TEXT = Kind({"type": "string"}, "str")
BOOLEAN = Kind({"type": "boolean"}, "bool")
INTEGER = Kind({"type": "integer"}, "int")
# A number may also be a formula, such as 2*pi.
NUMBER = Kind({"type": ["number", "string"]}, "float | str")
NUMBERS = in_python("NDArray[Any]", list_of(NUMBER))
SAMPLES = (
    Key("file", in_python("PathLike[str]", TEXT), "The file, relative to the input's folder."),
    Key("data", Kind({}, "Any"), "In Python, an array or an xarray object in place of a file."),
    Key("dataset", TEXT, "The name of the array, if the file has several."),
    Key("components", list_of(NUMBER), "The arrays or columns that hold the components."),
    Key("axes", list_of(TEXT), "The order of the array's axes, such as zyx."),
    Key("index", INTEGER, "The snapshot to take from a time series."),
    Key("scale", NUMBER, "A number or a formula in the parameters that multiplies the samples."),
    Key("faces", one_of("lower", "upper"), "The faces of its cell on which a component lies."),
    Key("decimal", one_of("point", "comma"), "The decimal mark of a text table."),
)
# A field is formulas, or samples, or in Python a function.
FIELD = in_python("Field", list_of(NUMBER) | mapping("Samples", SAMPLES))
RANGE = (
    Key("start", NUMBER, "The first value."),
    Key("stop", NUMBER, "The last value, which is included."),
    Key("count", INTEGER, "The number of values."),
    Key("spacing", one_of("linear", "log"), "How the values are spaced. By default linear."),
)
VALUES = NUMBERS | mapping("Range", RANGE)
_DRIFT = (
    Key(
        "flow",
        one_of(*NAMED_FLOWS, *OTHER_NAMES, *NAMED_MODELS) | FIELD,
        "A named flow or model, a formula for each axis, or samples. By default abc.",
    ),
    Key("potential", FIELD, "A potential U, which adds -grad U to the flow."),
    Key("stream_function", FIELD, "A stream function ψ, which adds (∂ψ/∂y, -∂ψ/∂x) to the flow."),
)
STAGE = (Key("duration", NUMBER, "How long the stage lasts."), *_DRIFT)
AXIS = (
    Key("from", NUMBER, "The lower end. Without it the axis is unbounded below."),
    Key("to", NUMBER, "The upper end. Without it the axis is unbounded above."),
    Key("walls", list_of(one_of(*WALL_WORDS)), "The walls at the ends. A circle has none."),
)
_AXES = Kind(
    {
        "type": "object",
        "additionalProperties": (one_of("periodic", "line") | mapping("Axis", AXIS)).json,
    },
    "Mapping[str, Literal['periodic', 'line'] | Mapping[str, Any]]",
)

_MODEL = (
    Key("axes", _AXES, "Each axis by name: a circle, an interval with walls, or a line."),
    *_DRIFT,
    *(Key(name, NUMBER, "An amplitude of the ABC flow. By default 1.") for name in "ABC"),
    Key("Rm", NUMBER, "The magnetic Reynolds number or the Péclet number, 1/Θ."),
    Key("theta", NUMBER, "The noise's strength Θ, which is the diffusivity. It replaces Rm."),
    *(Key(name, NUMBER, "Another name for theta.") for name in ("eta", "kappa", "diffusivity")),
    Key(
        "parameters",
        Kind(
            {"type": ["object", "null"], "additionalProperties": NUMBER.json},
            "Mapping[str, float | str]",
        ),
        "Names and values for use in formulas. A scan can vary them.",
    ),
    Key("noise", list_of(NUMBERS), "The noise's vector fields. By default the unit vectors."),
    Key("interpretation", one_of("stratonovich", "ito"), "The sense of noise that varies."),
    Key("box", NUMBERS, "The sides of the periodic box. By default 2π."),
    Key("wavenumber", NUMBERS, "The Bloch vector k, for states that go as exp(i k·x)."),
    Key("period", NUMBER, "The period in the time t of a flow that depends on t."),
    Key("stages", list_of(mapping("Stage", STAGE)), "Flows that take turns within one period."),
)
_GRID = (
    Key("basis", one_of(*BASES), "The discretisation. By default the axes and N decide it."),
    Key("N", INTEGER, "The lattice's number of sites along each axis."),
    Key("K", INTEGER | one_of("auto"), "The grid's size. By default automatic."),
    Key("tolerance", NUMBER, "The error at which an automatic K stops rising. By default 1e-8."),
    Key("error_estimate", BOOLEAN, "Whether a lattice's error is estimated. By default true."),
)
# solver.classes may name these irreducible representations of the symmetry groups.
CLASSES: tuple[str, ...] = ("A", "B", "Bx", "By", "Bz", "A1", "A2", "B1", "B2", "E", "T1", "T2")
CLASSES += "B3", "B12", "B13", "B23", "B123"
_SOLVER = (
    Key(
        "degrees",
        list_of(INTEGER),
        "The form degrees to solve: 0 is a dye, the highest is a density, and 2 in three "
        "dimensions is a magnetic field. By default all.",
    ),
    Key("count", INTEGER | one_of("all"), "The eigenvalues to find in each degree. By default 8."),
    Key("method", one_of(*METHODS), "The eigensolver. By default auto."),
    Key("tolerance", NUMBER, "The bound on residuals. By default 1e-10."),
    Key("supersymmetry", BOOLEAN, "Whether degrees share their searches. By default true."),
    Key("symmetry", BOOLEAN, "Whether the flow's symmetries are used. By default true."),
    Key("classes", list_of(one_of(*CLASSES)), "Solve only these symmetry classes."),
)
_ALONG_SCAN = (
    Key("parameter", TEXT, "The scanned parameter along which to search."),
    Key("tolerance", NUMBER, "How closely the parameter is located. By default 1e-4."),
)
RANKS_PER_POINT = Key(
    "ranks_per_point", INTEGER | one_of("auto"), "The MPI ranks that solve one point together."
)
_SECTIONS: dict[str, Sequence[str]] = {
    "model": _MODEL,
    "grid": _GRID,
    "solver": _SOLVER,
    "scan": (RANKS_PER_POINT,),
    "threshold": _ALONG_SCAN,
    "maximum": _ALONG_SCAN,
}
_DIRECTORY = Key("directory", in_python("PathLike[str]", TEXT), "The folder for the results.")
_SECTION = Key(
    "section",
    Kind({"type": "object", "additionalProperties": NUMBER.json}, "Mapping[str, float | str]"),
    "With over three axes, the further ones' coordinates at which fields are stored.",
)
_MEANINGS = {
    "model": "The equation: the flow, the noise and the axes.",
    "grid": "The discretisation. By default as fine as the tolerance needs.",
    "solver": "Which eigenvalues to find, and how.",
    "scan": "The values of each parameter to vary. Every combination is solved.",
    "threshold": "Locate where the dynamo's growth rate changes sign along the scan.",
    "maximum": "Locate where the dynamo's growth rate peaks along the scan.",
    "output": "Where the results go, and what to compute besides eigenvalues.",
}


def all_keys() -> dict[str, list[str]]:
    """Return the keys of every section, with those that the tasks declare."""
    known = {section: [*keys] for section, keys in _SECTIONS.items()}
    for task in registry.definitions():
        for section, keys in task.keys.items():
            known.setdefault(section, []).extend(keys)
    known["output"] = [_DIRECTORY, *known.pop("output", ()), _SECTION]
    return known


def whole_input() -> Kind:
    """Return the kind of a whole input."""
    sections = {name: mapping(name.capitalize(), keys) for name, keys in all_keys().items()}
    # Any other key of a scan names a parameter.
    scan = sections["scan"].json | {"additionalProperties": VALUES.json}
    sections["scan"] = Kind(scan, f"Mapping[str, {VALUES.python}]", VALUES.records)
    meanings = {str(name): name.meaning for name in _task_sections()} | _MEANINGS
    return mapping("Input", [Key(n, kind, meanings.get(n, "")) for n, kind in sections.items()])


def _task_sections() -> list[Key]:
    """Return the sections that tasks have declared with a meaning."""
    return [name for task in registry.definitions() for name in task.keys if isinstance(name, Key)]
