"""Reads the keys with which an input asks for samples, such as `file`, `dataset` and `axes`."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from stsabc_mpi.inputs.keys import SAMPLES
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.domain import COORDINATES
from stsabc_mpi.model.formulas.formula import DEFAULTS, parse_formula
from stsabc_mpi.model.formulas.syntax import FormulaError
from stsabc_mpi.model.terms import TIME

INITIAL = "initial"
# This matches a text that ends like a file's name, and is no attempt at a formula like 2*np.e.
_EXTENSION = re.compile(r"(?!.*\b(j?np|numpy|math)\.)[^*^]*\.[A-Za-z][\w-]*")
_DECIMAL_MARKS = {"point": ".", "comma": ","}
# On a staggered grid, a component lies this many steps from its cell's centre, along its axis.
FACES = {"lower": -0.5, "upper": 0.5}


@dataclass(frozen=True)
class SampleRequest:
    """What the input says about the samples to read. docs/samples.md describes the keys."""

    role: str  # the key that holds the samples: flow, potential, stream_function or initial
    is_vector: bool
    dimension: int | None  # of the torus, if the rest of the input settles it
    dataset: str | None
    components: tuple[str, ...]
    axes: str | None
    index: int | None
    faces: str | None
    decimal_mark: str | None


def path_of(entry: Entry, folder: Path) -> Path:
    """Return the path that the entry gives, relative to `folder` and with ~ expanded."""
    return folder / os.path.expanduser(entry.text("a path").strip())


def is_sampled(entry: Entry, folder: Path, parameters: Collection[str]) -> bool:
    """Return True if the entry gives samples, as a mapping, an array or a path, and no formula.

    A text is a path only if it cannot be a formula in the coordinates and these `parameters`.
    """
    node = entry.node
    if node.pairs is not None or node.array is not None:
        return True
    if node.text is None or node.function:
        return False
    text, exists = node.text.strip(), os.path.isfile(path_of(entry, folder))
    try:
        names = parse_formula(text).names
    except FormulaError:
        return exists or bool(_EXTENSION.fullmatch(text))
    return exists and not names <= {*COORDINATES, TIME, *DEFAULTS, *parameters}


def keys_of(entry: Entry) -> dict[str, Entry]:
    """Return the entries of a request for samples by key. A bare value is its `file` or `data`.

    Raise UsageError for keys that are unknown or conflict.
    """
    if entry.node.pairs is None:
        return {"file" if entry.node.array is None else "data": entry}
    keys = entry.section(SAMPLES)
    if ("file" in keys) == ("data" in keys) or ("data" in keys and keys["data"].node.array is None):
        raise entry.refuse("needs a `file`, or in the Python API an array as `data`")
    if "dataset" in keys and "components" in keys:
        raise keys["components"].refuse("cannot stand beside dataset. Give one of the two")
    return keys


def scale_of(entry: Entry) -> list[Entry]:
    """Return a list with the entry of the samples' `scale`, or an empty list if there is none."""
    return [formula for key, formula in keys_of(entry).items() if key == "scale"]


def _axes(entry: Entry) -> str:
    """Return the value of `axes` as lower-case letters, such as "tzyx", or raise UsageError."""
    axes = re.sub(r"[\s,]", "", "".join(item.text("letters") for item in entry.items()).lower())
    if not re.fullmatch("[xyztc]+", axes) or len(set(axes)) < len(axes):
        raise entry.refuse(
            "must name each axis once, slowest first, as in zyx. A time is t, and the components c"
        )
    return axes


def request_of(
    keys: Mapping[str, Entry], role: str, is_vector: bool, dimension: int | None
) -> SampleRequest:
    """Return the checked request that the entries from `keys_of` make, or raise UsageError."""
    names = keys["components"].items() if "components" in keys else []
    if len(names) > (3 if is_vector else 1):
        raise keys["components"].refuse("has too many names")
    if "faces" in keys and not is_vector:
        raise keys["faces"].refuse("places the components of a vector, but these are a scalar's")
    decimal = keys["decimal"].choice(list(_DECIMAL_MARKS)) if "decimal" in keys else ""
    return SampleRequest(
        role,
        is_vector,
        dimension,
        dataset=keys["dataset"].text("a name") if "dataset" in keys else None,
        components=tuple(name.text("a name") for name in names),
        axes=_axes(keys["axes"]) if "axes" in keys else None,
        index=keys["index"].integer(-(10**9), 10**9) if "index" in keys else None,
        faces=keys["faces"].choice(list(FACES)) if "faces" in keys else None,
        decimal_mark=_DECIMAL_MARKS.get(decimal),
    )
