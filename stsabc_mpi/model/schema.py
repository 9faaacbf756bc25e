"""The keys of the input file, and their defaults and limits."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stsabc_mpi.model import overrides
from stsabc_mpi.model.axes import MOST_POINTS, read_axis
from stsabc_mpi.model.document import Node, parse
from stsabc_mpi.model.fields import Field
from stsabc_mpi.model.settings import METHODS, Input, Point, Solver, Study, Threshold
from stsabc_mpi.model.text import read_text

_KEYS = {
    "model": ("flow", "A", "B", "C", "Rm", "theta"),
    "grid": ("basis", "N"),
    "solver": ("degrees", "count", "method", "tolerance", "supersymmetry", "symmetry"),
    "scan": ("ranks_per_point",),
    "threshold": ("parameter", "tolerance"),
    "output": ("directory",),
}
Section = dict[str, Field]


def _reader(name: str) -> Callable[[Field], float]:
    if name in ("Rm", "theta"):
        return lambda field: field.number(1e-6, 1e6)
    if name == "N":
        return lambda field: field.whole(2, 100_000)
    return Field.number


def _quantities(fields: Section, names: Sequence[str]) -> dict[str, Field]:
    if "Rm" in fields and "theta" in fields:
        raise fields["theta"].refuse("and Rm are both given. Keep one: theta is 1/Rm")
    return {name: field for name, field in fields.items() if name in names}


def _degrees(field: Field) -> tuple[int, ...]:
    degrees = [item.whole(0, 3) for item in field.items()]
    if len(set(degrees)) < len(degrees):
        raise field.refuse("repeats a degree. Give each once")
    return tuple(sorted(degrees))


def _solver(keys: Section) -> Solver:
    readers: dict[str, Callable[[Field], Any]] = {
        "degrees": _degrees,
        "count": lambda field: None if field.is_word("all") else field.whole(1, 100_000),
        "method": lambda field: field.choice(METHODS),
        "tolerance": lambda field: field.number(1e-14, 1e-4),
        "supersymmetry": Field.truth,
        "symmetry": Field.truth,
    }
    solver = Solver(**{name: readers[name](field) for name, field in keys.items()})
    if solver.count is None and solver.method not in ("auto", "dense"):
        raise keys["count"].refuse(f"is all, which {solver.method} cannot give. Use method: dense")
    return solver


def _threshold(section: Field, axes: Sequence[str], solver: Solver) -> Threshold | None:
    keys = section.section(_KEYS["threshold"])
    if not keys:
        return None
    if "parameter" not in keys or not axes:
        raise section.refuse(
            "needs a parameter, and a scan over it as the grid: for example parameter: Rm, "
            "with Rm: {start: 5, stop: 30, count: 26} under scan"
        )
    if not {1, 2} & set(solver.degrees):
        raise section.refuse("needs the growth rate. Add 2 to solver.degrees")
    tolerance = keys["tolerance"].number(1e-9, 1e3) if "tolerance" in keys else Threshold.tolerance
    return Threshold(keys["parameter"].choice(axes), tolerance)


def _directory(keys: Section, default: str) -> str:
    if "directory" not in keys:
        return default
    directory = keys["directory"].text("a path")
    if not directory.strip() or not directory.isprintable():
        raise keys["directory"].refuse("is not a usable path. Write it plainly, or in '...'")
    return directory


def interpret(root: Node, default_directory: str) -> Input:
    top = Field(root, "")
    given = top.section(list(_KEYS), elsewhere=_KEYS)
    sections = {name: given.get(name, Field(Node(root.where), name)) for name in _KEYS}
    model, grid, solver_keys, output = (
        sections[name].section(_KEYS[name], elsewhere=_KEYS)
        for name in ("model", "grid", "solver", "output")
    )
    if "flow" in model:
        model["flow"].choice(("abc",))
    if "basis" in grid:
        grid["basis"].choice(("lattice",))

    parameters = {"A": 1.0, "B": 1.0, "C": 1.0}
    variable = [*parameters, "Rm", "theta", "N"]
    scan = sections["scan"].section([*variable, *_KEYS["scan"]])
    fixed = {n: _reader(n)(f) for n, f in _quantities({**model, **grid}, variable).items()}
    if "theta" in fixed:
        fixed["Rm"] = 1 / fixed["theta"]
    axes = {}
    for name, field in _quantities(scan, variable).items():
        values = read_axis(field, _reader(name))
        if name == "theta":
            name, values = "Rm", tuple(1 / theta for theta in values)
        axes[name], fixed[name] = values, values[0]
        if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise sections["scan"].refuse(
                f"has at least {count:,} points, and the limit is {MOST_POINTS:,}. Split it up"
            )
    for name, home, example in (("Rm", "model", 15), ("N", "grid", 30)):
        if name not in fixed:
            raise sections[home].refuse(f"has no {name}. Add `{home}: {{{name}: {example}}}`")

    values_of_parameters = tuple((name, fixed.get(name, v)) for name, v in parameters.items())
    base = Point(values_of_parameters, fixed["Rm"], int(fixed["N"]))
    solver = _solver(solver_keys)
    continuous = [name for name in axes if name != base.size_name and len(axes[name]) > 1]
    threshold = _threshold(sections["threshold"], continuous, solver)
    ranks = scan.get("ranks_per_point")
    return Input(
        Study(base, solver, tuple(axes.items()), threshold),
        _directory(output, default_directory),
        None if ranks is None or ranks.is_word("auto") else ranks.whole(1, 1_000_000),
    )


def read_input(path: str, assignments: Sequence[str] = ()) -> Input:
    root = overrides.apply(parse(read_text(path), path), assignments)
    return interpret(root, str(Path("results") / Path(path).stem))
