"""Reads the input's section `evolve`."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from pathlib import Path

from stsabc_mpi.inputs.axes import read_range
from stsabc_mpi.inputs.formula_entries import check_names, names_of, texts_of
from stsabc_mpi.inputs.functions import read_function, read_scalar
from stsabc_mpi.inputs.keys import BOOLEAN, FIELD, INTEGER, VALUES, Key, Kind
from stsabc_mpi.inputs.samples.reading import read_samples
from stsabc_mpi.inputs.samples.request import INITIAL, is_sampled, scale_of
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.samples import Samples
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import TIME, Function
from stsabc_mpi.tasks.evolution.initial import Initial, initial_fault
from stsabc_mpi.tasks.evolution.request import Evolve

SECTION = Key("evolve", Kind({}, "Any"), "Follow one initial state in time.")
KEYS = (
    Key("degree", INTEGER, "The state's form degree. 0 is a dye, and the highest is a density."),
    Key("initial", FIELD, "The state at t = 0: a formula for each component, or samples."),
    Key("times", VALUES, "The times at which the state is wanted, in rising order."),
    Key("snapshots", BOOLEAN, "Whether to keep the states, and not only their rms."),
)
_MAX_TIMES = 10_000


def _time(entry: Entry) -> float:
    if (time := entry.number()) < 0:
        raise entry.refuse(f"has the negative time {time:g}. The state starts at 0, and goes on")
    return time


def _times(entry: Entry) -> tuple[float, ...]:
    is_list = entry.node.pairs is None
    times = list(map(_time, entry.items())) if is_list else read_range(entry, _time)
    for before, after in pairwise(times):
        if after <= before:
            raise entry.refuse(f"has {after:g} after {before:g}. Give each once, in rising order")
    if len(times) > _MAX_TIMES:
        raise entry.refuse(f"has more than {_MAX_TIMES:,} values. Use fewer")
    return tuple(times)


def _samples(entry: Entry, sde: Sde, is_vector: bool, folder: Path) -> Samples:
    if sde.equation.axes:
        raise entry.refuse("is sampled, but with model.axes it must be a formula")
    box = sde.box.sides if sde.equation.box else ()
    samples = read_samples(
        entry, INITIAL, is_vector=is_vector, folder=folder, box=box, dimension=sde.dimension
    )
    for scale in scale_of(entry):
        check_names(scale, list(dict(sde.parameters)))
    if not is_vector and len(samples) > sde.dimension:
        raise entry.refuse(f"has {len(samples)} axes, but the torus has {sde.dimension}")
    for name, span, side in zip(sde.box.names, samples.sides, sde.box.sides, strict=False):
        if span and not box and not math.isclose(span, side, rel_tol=1e-6):
            raise entry.refuse(
                f"spans {span:.7g} along {name}, but the torus spans {side:.7g}. Give model.box"
            )
    return samples


def _function(entry: Entry, axes: Sequence[str], is_vector: bool) -> Function:
    """Return a Python function as a vector field. A scalar becomes its first component."""
    assert entry.node.function
    dimension = len(axes)
    if is_vector:
        return read_function(entry.node.function, entry.name, has_period=False, axes=axes)
    scalar = read_scalar(entry.node.function, entry.name, has_period=False, axes=axes)
    if len(scalar) > dimension:
        raise entry.refuse(f"takes {len(scalar)} coordinates, but the torus has {dimension} axes")
    return Function(
        lambda *x: [scalar.values(*x[: len(scalar)])[0] + 0 * x[0], *[0 * x[0]] * (dimension - 1)],
        dimension,
    )


def _initial(entry: Entry, sde: Sde, degree: int, folder: Path) -> Initial:
    D, count = sde.dimension, math.comb(sde.dimension, degree)
    initial: Initial
    if is_sampled(entry, folder, [*dict(sde.parameters), *sde.box.names]):
        initial = _samples(entry, sde, count > 1, folder)
    elif entry.node.function:
        initial = _function(entry, sde.box.names, count > 1)
    else:
        initial = texts_of(entry.items())
        for formula in entry.items():
            if TIME in names_of(formula) and TIME not in dict(sde.parameters):
                raise formula.refuse("depends on t, but is the state at t = 0")
            check_names(formula, [*sde.box.names, *dict(sde.parameters)], sde.box.names)
    if len(initial) != count and (count > 1 or isinstance(initial, tuple)):
        names = sde.box.names if count == D else map("∧".join, combinations(sde.box.names, degree))
        needed = f"{count}, along {', '.join(names)}" if count > 1 else "one"
        raise entry.refuse(
            f"has {len(initial)} component{'s' * (len(initial) > 1)}, but with {D} "
            f"{'axes' if D > 1 else 'axis'} a form of degree {degree} has {needed}"
        )
    if fault := initial_fault(sde, initial):
        raise entry.refuse(fault)
    return initial


def read_evolve_section(
    section: Entry, keys: Mapping[str, Entry], sde: Sde, folder: Path
) -> Evolve | None:
    """Return the request, or None if the section is empty. Paths are relative to `folder`."""
    if not keys:
        return None
    for needed in KEYS[:3]:
        if needed not in keys:
            raise section.refuse(
                f"has no {needed}. Write {{degree: 0, initial: sin(x), times: [1, 5, 20]}}"
            )
    degree = keys["degree"].integer(0, sde.dimension)
    return Evolve(
        degree,
        _initial(keys["initial"], sde, degree, folder),
        _times(keys["times"]),
        "snapshots" in keys and keys["snapshots"].boolean(),
    )
