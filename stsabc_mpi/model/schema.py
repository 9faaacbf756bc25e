"""The keys of the input file, and their defaults and limits."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stsabc_mpi.model import overrides
from stsabc_mpi.model.axes import MOST_POINTS, read_axis
from stsabc_mpi.model.document import Node, parse
from stsabc_mpi.model.fields import Field
from stsabc_mpi.model.sde import read_sde
from stsabc_mpi.model.settings import AUTOMATIC, METHODS, Input, Point, Solver, Study, Threshold
from stsabc_mpi.model.text import read_text

_KEYS = {
    "model": ("flow", "A", "B", "C", "Rm", "theta", "parameters", "noise"),
    "grid": ("basis", "N", "K", "tolerance"),
    "solver": ("degrees", "count", "method", "tolerance", "supersymmetry", "symmetry", "classes"),
    "scan": ("ranks_per_point",),
    "threshold": ("parameter", "tolerance"),
    "output": ("directory", "modes"),
}
_CLASSES = ("A", "B", "Bx", "By", "Bz", "A1", "A2", "B1", "B2", "E", "T1", "T2")
Section = dict[str, Field]


def _reader(name: str) -> Callable[[Field], float]:
    if name in ("Rm", "theta"):
        return lambda field: field.number(1e-6, 1e6)
    if name == "N":
        return lambda field: field.whole(2, 100_000)
    if name == "K":
        return lambda field: field.whole(2, 10_000)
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
        "classes": lambda field: tuple(sorted({item.choice(_CLASSES) for item in field.items()})),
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


def _basis(grid: Section, scan: Section) -> str:
    sizes = {name: field for name, field in {**grid, **scan}.items() if name in ("N", "K")}
    default = "fourier" if list(sizes) == ["K"] else "lattice"
    basis = grid["basis"].choice(("lattice", "fourier")) if "basis" in grid else default
    foreign = {"N": sizes} if basis == "fourier" else {"K": sizes, "tolerance": grid}
    for name, section in foreign.items():
        if name in section:
            raise section[name].refuse(
                f"does not belong to the {basis} basis. The lattice takes N, and fourier takes K"
            )
    return basis


def _axes(section: Field, fields: Section) -> dict[str, tuple[float, ...]]:
    axes = {}
    for name, field in fields.items():
        values = read_axis(field, _reader(name))
        if name == "theta":
            name, values = "Rm", tuple(1 / theta for theta in values)
        axes[name] = values
        if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise section.refuse(
                f"has at least {count:,} points, and the limit is {MOST_POINTS:,}. Split it up"
            )
    return axes


def interpret(root: Node, default_directory: str) -> Input:
    given = Field(root, "").section(list(_KEYS), elsewhere=_KEYS)
    sections = {name: given.get(name, Field(Node(root.where), name)) for name in _KEYS}
    model, grid, solver_keys, output = (
        sections[name].section(_KEYS[name], elsewhere=_KEYS)
        for name in ("model", "grid", "solver", "output")
    )
    sde = read_sde(model)
    variable = [*sde.parameters, "Rm", "theta", "N", "K"]
    scan = sections["scan"].section([*variable, *_KEYS["scan"]])
    basis = _basis(grid, scan)
    if "K" in grid and grid["K"].is_word("auto"):
        del grid["K"]

    fixed = {n: _reader(n)(f) for n, f in _quantities({**model, **grid}, variable).items()}
    if "theta" in fixed:
        fixed["Rm"] = 1 / fixed["theta"]
    axes = _axes(sections["scan"], _quantities(scan, variable))
    fixed |= {name: values[0] for name, values in axes.items()}
    if "Rm" not in fixed:
        raise sections["model"].refuse("has no Rm. Add `model: {Rm: 15}`")
    if basis == "lattice" and "N" not in fixed:
        raise sections["grid"].refuse("has no N. Add `grid: {N: 30}`")

    base = Point(
        tuple((name, fixed.get(name, value)) for name, value in sde.parameters.items()),
        fixed["Rm"],
        int(fixed.get("N") or fixed.get("K") or AUTOMATIC),
        basis,
        sde.flow,
        sde.noise,
        grid["tolerance"].number(1e-12, 1) if "tolerance" in grid else None,
    )
    sde.refuse_faults(base.parameters)
    solver = _solver(solver_keys)
    if solver.count is None and base.size == AUTOMATIC:
        raise solver_keys["count"].refuse("is all, which never settles as K grows. Give grid.K")
    continuous = [name for name in axes if name != base.size_name and len(axes[name]) > 1]
    threshold = _threshold(sections["threshold"], continuous, solver)
    ranks = scan.get("ranks_per_point")
    return Input(
        Study(base, solver, tuple(axes.items()), threshold),
        _directory(output, default_directory),
        None if ranks is None or ranks.is_word("auto") else ranks.whole(1, 1_000_000),
        output["modes"].whole(0, 1000) if "modes" in output else 0,
    )


def read_input(path: str, assignments: Sequence[str] = ()) -> Input:
    root = overrides.apply(parse(read_text(path), path), assignments)
    return interpret(root, str(Path("results") / Path(path).stem))
