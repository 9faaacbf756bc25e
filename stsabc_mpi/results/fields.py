"""Forms that are sampled on a regular grid: their components, and where a task may put them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.domain import STORED_AXES, Box
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.records import Record

# The stem and the part ("", "_re" or "_im") of each field's datasets, by its name in ParaView.
FieldNames = Mapping[str, tuple[str, str]]
# A plane is named by its index along z, or for a marginal density by the indices of its two axes.
Plane = int | tuple[int, int]
# A component has a suffix, a sign, and the axes along which a lattice puts it between the sites.
Components = Iterable[tuple[str, int, list[str]]]


@dataclass
class Dataset:
    """An array in memory with named dimensions, which can stand in for a dataset of h5py."""

    values: Array
    dimensions: tuple[str, ...]
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __setitem__(self, index: Any, values: Any) -> None:
        self.values[index] = values


class FieldsInMemory(dict[str, Dataset]):
    """The datasets and the attributes that a task's HDF5 file would have, where none is written."""

    def __init__(self) -> None:
        super().__init__()
        self.attrs: dict[str, Any] = {}


FieldSource = Path | FieldsInMemory


class Labelled(NamedTuple):
    """Arrays with the coordinates of their dimensions, of which the API makes an xarray dataset."""

    variables: Mapping[str, Dataset]
    coordinates: Mapping[str, Dataset]


class Sink(Protocol):
    """A file or an array that takes a task's fields, one plane at a time."""

    def put(self, which: Any, z: Plane, plane: Array, /) -> None:
        """Take one plane, as `BlockForms.sample_slices` gives it. A field's planes come in order.

        `which` is the task's own name for the field, such as a mode or the index of a snapshot.
        """


class FileKind(NamedTuple):
    """A task's HDF5 files of fields, one for each point, from which ParaView's files are made.

    The task stores them through `context.storing_fields(kind, layout)`, where `layout` is its own
    description of the fields, and has their `point`. They go to the sink that `writer` returns.
    """

    folder: str
    writer: Callable[[Any, Any], Sink]  # takes the file's `FieldWriter`, and the layout
    is_named_by: Callable[[Record], bool]  # whether a record should have such a file
    has_still: bool  # whether there is a .vti file beside any time series
    times: Callable[[Record], list[float]]  # gives the times of the series, which may be empty
    # This lists an open file's fields: those of the time series if given True, else the others.
    names: Callable[[Any, bool], FieldNames]
    agrees: Callable[[Any, Record], bool]  # whether an open file holds what the record says


def form_components(axes: Sequence[str], degree: int) -> Components:
    """Yield each component's suffix, its sign, and the axes whose differentials it lacks.

    `axes` are their names. The components come in the order of `BlockForms.sample_slices`.
    """
    for differentials in combinations(axes, degree):
        others = [axis for axis in axes if axis not in differentials]
        if not (differentials and others):
            yield "", 1, others
        elif degree == 1 or others[1:]:
            yield f"_{''.join(differentials)}", 1, others
        else:  # the vector (ψ_yz, ψ_zx, ψ_xy), which is the magnetic field
            (across,) = others
            yield f"_{across}", (-1) ** axes.index(across), others


def component_suffixes(axes: Sequence[str]) -> list[str]:
    """Return the suffixes of the components of all degrees. A vector's are in the axes' order."""
    each = (form_components(axes, degree) for degree in range(len(axes)))
    return list(dict.fromkeys([*(f"_{a}" for a in axes), *(s for of in each for s, *_ in of)]))


def marginal_suffixes(axes: Sequence[str]) -> dict[tuple[int, ...], str]:
    """Return the suffix of each marginal density, by the indices of its two axes."""
    return {(i, j): f"_marginal_{axes[i]}_{axes[j]}" for i, j in combinations(range(len(axes)), 2)}


def component_grids(
    point: Point, box: Box, degree: int, shape: Sequence[int]
) -> list[tuple[Array, ...]]:
    """Return the coordinates of each vector component as open meshes, in the order of the axes."""
    offset = basis_of(point).staggered / 2
    counts = list(zip(box.axes[:STORED_AXES], shape, strict=True))
    grids = [
        np.ix_(*(axis.sites(n, offset * (axis.name in others)) for axis, n in counts))
        for *_, others in form_components(box.names, degree)
    ]
    return grids if degree == 1 else grids[::-1]
