"""Reads a whole input into a `Study`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from stsabc_mpi import registry
from stsabc_mpi.inputs import overrides
from stsabc_mpi.inputs.axes import MAX_POINTS, read_axis
from stsabc_mpi.inputs.document import Node, parse
from stsabc_mpi.inputs.equation.domain_section import check_wall_words, read_section
from stsabc_mpi.inputs.equation.drifts import PERIOD
from stsabc_mpi.inputs.equation.model_section import read_model_section
from stsabc_mpi.inputs.equation.named_models import with_named_model
from stsabc_mpi.inputs.equation.parameters import (
    DIFFUSIVITY,
    named_parameters,
    parameter_entries,
)
from stsabc_mpi.inputs.equation.subexpressions import without_subexpressions
from stsabc_mpi.inputs.keys import all_keys
from stsabc_mpi.inputs.solver_section import read_solver_section
from stsabc_mpi.inputs.task_keys import RequestReader, TaskInput
from stsabc_mpi.inputs.text import read_text
from stsabc_mpi.inputs.values import Entry, normalised
from stsabc_mpi.model.checks.validity import LARGEST, SMALLEST
from stsabc_mpi.model.domain import COORDINATES
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import AUTOMATIC, BASES, SIZE_NAMES, Resolution
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.settings import Input, Maximum, Outputs, Study, Threshold

Section = dict[str, Entry]
Feature = TypeVar("Feature", Threshold, Maximum)


def _reader(name: str) -> Callable[[Entry], float]:
    """Return the function that reads and checks one value of the named parameter."""
    if name in ("Rm", "theta"):
        return lambda entry: entry.number(SMALLEST, LARGEST)
    for keys in BASES.values():
        if name == keys.size_name:
            return partial(Entry.integer, least=2, most=keys.largest_size)
    return Entry.number


def _with_theta(entries: Section, spellings: Sequence[str]) -> Section:
    """Return the entries with the diffusivity under the name theta, however it was spelt.

    Raise UsageError if it is given twice, or beside Rm.
    """
    given = [name for name in ("Rm", *spellings) if name in entries]
    if len(given) > 1:
        reason = f"and {given[0]} are both given. Keep one: {given[1]} is 1/Rm"
        raise entries[given[1]].refuse(reason)
    return {"theta" if name in spellings else name: entry for name, entry in entries.items()}


def _feature(
    kind: type[Feature], section: Entry, study: Study, spellings: Sequence[str]
) -> Feature | None:
    """Return what the section `threshold` or `maximum` asks for, or None if it is empty."""
    keys = section.section(all_keys()[section.name])
    if not keys:
        return None
    least = 3 if kind is Maximum else 2
    size_name = study.base.size_name
    axes: list[str] = [n for n, values in study.axes if n != size_name and len(values) >= least]
    if "parameter" not in keys or not axes:
        raise section.refuse(
            f"needs a parameter, and a scan over it as the grid, with {least} values or more: for "
            "example parameter: Rm, with Rm: {start: 5, stop: 30, count: 26} under scan"
        )
    if not study.base.domain.growing_sectors:
        raise section.refuse("needs the dynamo's growth rate, which takes three axes")
    if not study.solver.includes_growing_sector(study.base.domain):
        raise section.refuse("needs the growth rate. Add 2 to solver.degrees")
    name = keys["parameter"].choice([*axes, *(spellings if "Rm" in axes else ())])
    name = "theta" if name in spellings else name
    if "tolerance" in keys:
        return kind(name, keys["tolerance"].number(SMALLEST, LARGEST))
    # In small units the default would span the whole scan.
    largest = max(abs(point.value(name)) for point in study.line(study.base, name))
    return kind(name, kind.tolerance * (largest if largest < 1e-2 else 1))


def _directory(keys: Section, default: str) -> str:
    """Return the path in output.directory, or `default` if that key is absent."""
    if "directory" not in keys:
        return default
    directory = keys["directory"].text("a path")
    if not directory.strip() or not directory.isprintable():
        raise keys["directory"].refuse("is not a usable path. Write it plainly, or in '...'")
    return directory


def _basis(grid: Section, scan: Section, sde: Sde) -> str:
    """Return the basis's name, or raise UsageError if the SDE or a key does not suit it.

    It is grid.basis, or else the basis whose keys are given, or else one that chooses its own size.
    """
    given = {**grid, **{name: entry for name, entry in scan.items() if name in SIZE_NAMES}}
    is_usual = sde.equation.is_on_torus and sde.dimension <= len(COORDINATES)
    fitting = {name: keys for name, keys in BASES.items() if keys.any_axes or is_usual}
    implied = [name for name, keys in fitting.items() if keys.size_name in given]
    implied += [name for name, keys in fitting.items() if set(keys.options) & set(given)]
    suited = [name for name, keys in fitting.items() if keys.periods or sde.is_steady]
    implied += [name for name in suited if BASES[name].can_choose_size]
    basis = grid["basis"].choice(list(BASES)) if "basis" in grid else implied[0]
    if basis not in fitting:
        raise grid["basis"].refuse(
            f"is {basis}, which takes only periodic axes, and at most three. Leave it out, or "
            f"write {suited[0]}"
        )
    if basis not in suited:
        raise next(iter(given.values())).refuse(
            f"asks for the {basis}, which takes only steady flows. For a flow with a period, "
            f"write `grid: {{basis: {suited[0]}}}`"
        )
    for name, entry in given.items():
        if name not in ("basis", BASES[basis].size_name, *BASES[basis].options):
            sizes = "The lattice takes N on a torus, and the other bases take K"
            raise entry.refuse(f"does not belong to the {basis} basis. {sizes}")
    return basis


def _axes(section: Entry, entries: Section) -> dict[str, tuple[float, ...]]:
    """Return the values of each axis of the scan by name. A scan over theta becomes one over Rm."""
    axes = {}
    for name, entry in entries.items():
        values = read_axis(entry, _reader(name))
        if name == "theta":
            name, values = "Rm", tuple(1 / theta for theta in values)
        axes[name] = values
        if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
            raise section.refuse(
                f"has at least {count:,} points, and the limit is {MAX_POINTS:,}. Split it up"
            )
    return axes


def _first_point(
    point: Point, sections: Section, given: Section, axes: dict[str, tuple[float, ...]]
) -> Point:
    """Return the point with its diffusivity, its grid and the first value of each axis.

    `given` holds the keys of `model` and `grid`. Raise UsageError if the diffusivity or a necessary
    size is missing.
    """
    size_name = point.size_name
    can_choose_size = BASES[point.resolution.basis].can_choose_size
    if can_choose_size and size_name in given and given[size_name].is_word("auto"):
        del given[size_name]
    fixed = {}
    for name in (name for name in ("Rm", "theta", size_name) if name in given):
        if name != size_name and named_parameters(given[name], dict(point.sde.parameters)):
            definitions = *point.sde.equation.definitions, (name, given[name].text().strip())
            point = replace(point, sde=point.sde.with_equation(definitions=definitions))
        else:
            fixed[name] = _reader(name)(given[name])
    fixed |= {name: values[0] for name, values in axes.items()}
    if not {"Rm", "theta"} & {*fixed, *given}:
        raise sections["model"].refuse("has no Rm. Add `model: {Rm: 15}`, or theta or eta for 1/Rm")
    if size_name not in fixed and not can_choose_size:
        raise sections["grid"].refuse(
            f"has no {size_name}. Add `{size_name}: 30`, or leave `grid` out for the Fourier basis"
        )
    for name, value in fixed.items():
        point = point.varied(name, value)
    return point.with_resolution(
        tolerance=given["tolerance"].number(1e-12, 1) if "tolerance" in given else None,
        error_estimate="error_estimate" not in given or given["error_estimate"].boolean(),
    )


def interpret(root: Node, default_directory: str, folder: Path = Path()) -> Input:
    """Return the input that a parsed document describes. Raise UsageError if it is invalid.

    The paths of samples are relative to `folder`.
    """
    tasks: list[RequestReader[Any]] = registry.definitions()
    known = all_keys()
    given = Entry(root, "").section(list(known), other_sections=known)
    sections = {name: given.get(name, Entry(Node(root.where), name)) for name in known}
    keys = {
        name: sections[name].section(known[name], other_sections=known)
        for name in known
        if name not in ("scan", "threshold", "maximum")
    }
    keys["model"] = with_named_model(keys["model"], sections["scan"])
    keys = without_subexpressions(keys)
    model, grid, solver_keys = keys["model"], keys["grid"], keys["solver"]
    varied = (entry for task in tasks for entry in task.varied_parameters(keys))
    scans_period = any(Entry(key, "").is_word(PERIOD) for key, _ in sections["scan"].pairs())
    model_section = read_model_section(
        model,
        folder,
        scans_period=scans_period and PERIOD not in map(normalised, parameter_entries(model)),
        varies_period=any(entry.is_word(PERIOD) for entry in varied),
    )
    sde = model_section.sde
    parameters = [name for name, _ in sde.parameters]
    if section := keys["output"].get("section"):
        sde = sde.with_equation(section=read_section(section, sde.typed_box.names, parameters))
    # A parameter keeps its name, even where that could mean the diffusivity.
    spellings = [n for n in DIFFUSIVITY if n == "theta" or n not in map(normalised, parameters)]
    scan = sections["scan"].section([*parameters, "Rm", *spellings, *SIZE_NAMES, *known["scan"]])
    ranks = scan.pop("ranks_per_point", None)
    axes = _axes(sections["scan"], _with_theta(scan, spellings))
    base = Point(sde, Resolution(_basis(grid, scan, sde), (AUTOMATIC,) * sde.dimension))
    base = _first_point(base, sections, {**_with_theta(model, DIFFUSIVITY), **grid}, axes)
    model_section.check(base.sde)

    solver = read_solver_section(solver_keys, base.sde.dimension)
    if solver.count is None and base.resolution.is_automatic:
        raise solver_keys["count"].refuse("is all, which never settles as K grows. Give grid.K")
    if solver.method == "shift-invert" and not base.sde.is_steady:
        raise solver_keys["method"].refuse(
            "cannot be shift-invert for a flow with a period. Leave it out"
        )
    scanned_as = next((name for name in spellings if name in scan), "Rm")
    study = Study(base, solver, tuple(axes.items()), diffusivity_name=scanned_as)
    threshold = _feature(Threshold, sections["threshold"], study, spellings)
    maximum = _feature(Maximum, sections["maximum"], study, spellings)
    study = replace(study, threshold=threshold, maximum=maximum)
    if threshold and maximum and not study.maximised:
        raise sections["maximum"].refuse("has the parameter of threshold. Give each its own")
    task_input = TaskInput(sections, keys, study, spellings, folder)
    outputs = Outputs.of(task.read(task_input) for task in tasks)
    if not (solver.degrees or outputs):
        *others, last = "a degree", *filter(None, (task.standalone_key for task in tasks))
        raise solver_keys["degrees"].refuse(
            f"is an empty list, and nothing else is asked. Give {', '.join(others)} or {last}"
        )
    study = replace(study, outputs=outputs)
    check_wall_words(model_section.axes, study.degrees)
    return Input(
        study,
        _directory(keys["output"], default_directory),
        None if ranks is None or ranks.is_word("auto") else ranks.integer(1, 1_000_000),
    )


def read_input(path: str, assignments: Sequence[str] = ()) -> Input:
    """Return the input in a YAML file, changed by assignments such as "model.Rm=20".

    Raise UsageError if the file cannot be read or the input is invalid.
    """
    root = overrides.apply(parse(read_text(path), path), assignments)
    return interpret(root, str(Path("results") / Path(path).stem), Path(path).parent)
