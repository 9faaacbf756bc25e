"""The stored form of a point, whose keys are frozen.

The name of every stored file is a hash of these keys and their values. So no key may be renamed,
no default may change, and a new key needs a default that means what earlier releases did.
"""

from dataclasses import MISSING, fields
from typing import Any

from stsabc_mpi.model.axis import TypedAxis
from stsabc_mpi.model.equation import Equation, Stage
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import Resolution
from stsabc_mpi.model.samples import Samples
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import Function, named_function

# A key that has its default does not count in a file's name.
POINT_DEFAULTS: dict[str, Any] = {
    "parameters": MISSING,
    "Rm": MISSING,
    "size": MISSING,
    "basis": "lattice",
    "flow": "abc",
    "noise": (),
    "truncation": None,
    "error_estimate": True,
    "potential": None,
    "stream_function": None,
    "interpretation": "stratonovich",
    "box": (),
    "wavenumber": (),
    "is_time_reversed": False,
    "period": None,
    "stages": (),
    "instant": None,
    "steps": 0,
    "definitions": (),
    "axes": (),
    "section": (),
}


def with_tuples(value: Any) -> Any:
    """Return a value from JSON with a tuple in place of each list, at any depth."""
    if isinstance(value, dict):
        return {key: with_tuples(item) for key, item in value.items()}
    return tuple(map(with_tuples, value)) if isinstance(value, list) else value


def as_samples(function: Function) -> Samples:
    """Return the stored form of a Python function: samples whose values nobody has."""
    axes = function.dimension
    return Samples(function.name, "1", tuple(range(axes)), axes, (), "a Python function", ())


def with_samples(stored: Any) -> Any:
    """Return the `Samples` that a stored mapping describes, and any other value as it is.

    If they stand for a Python function that is still being solved with, return that function.
    """
    if not isinstance(stored, dict):
        return stored
    return named_function(stored["digest"]) or Samples(**stored)


def stored_keys(point: Point) -> dict[str, Any]:
    """Return the point's value for each key of `POINT_DEFAULTS`."""
    sde, resolution = point.sde, point.resolution
    values = vars(sde) | vars(sde.equation) | vars(resolution)
    values |= {"size": resolution.size, "truncation": resolution.tolerance}
    return {key: values[key] for key in POINT_DEFAULTS}


def point_from(content: dict[str, Any]) -> Point:
    """Return the point that any release has stored as this JSON object."""
    keys = POINT_DEFAULTS | {key: with_samples(item) for key, item in with_tuples(content).items()}
    keys["stages"] = tuple(Stage(*map(with_samples, stage)) for stage in keys["stages"])
    keys["axes"] = tuple(TypedAxis(*axis) for axis in keys["axes"])
    equation = Equation(**{field.name: keys[field.name] for field in fields(Equation)})
    sde = Sde(equation, keys["parameters"], keys["Rm"], keys["is_time_reversed"], keys["instant"])
    sizes = (keys["size"],) * equation.dimension
    settings = keys["truncation"], keys["error_estimate"], keys["steps"]
    return Point(sde, Resolution(keys["basis"], sizes, *settings))
