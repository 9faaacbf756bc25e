"""Forms on a regular grid, in HDF5 with netCDF's dimension scales, so that xarray opens them too.

A dataset's name is a stem, the component and a part, as in degree2_mode0 _x _re.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.model.domain import STORED_AXES, Box
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.fields import (
    Components,
    Dataset,
    FieldNames,
    FieldsInMemory,
    FieldSource,
    FileKind,
    Labelled,
    Plane,
    Sink,
    component_suffixes,
    marginal_suffixes,
)
from stsabc_mpi.storage.batch import Batch
from stsabc_mpi.storage.files import ShieldedFile, reporting_write_errors
from stsabc_mpi.storage.formats import FORMAT_VERSION
from stsabc_mpi.storage.vti import write_vti

Fields: TypeAlias = h5py.File | FieldsInMemory
# h5py raises these on a file that is not as it was written.
HDF5_ERRORS = (OSError, KeyError, IndexError, RuntimeError, ValueError)
# No parameter may take these names, which the file itself, xarray or netCDF uses as attributes.
_RESERVED_ATTRIBUTES = (
    *("format_version", "basis", "box", "wavenumber", "degree"),
    *("coordinates", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"),
)


def open_fields(path: Path) -> h5py.File:
    """Open an HDF5 file to read, without locking it."""
    return h5py.File(path, "r", locking=False)  # locks fail on NFS and Lustre


@contextmanager
def reading_fields(source: FieldSource) -> Iterator[Fields]:
    """Open a task's fields to read, and turn what h5py raises in the block into a UsageError."""
    if isinstance(source, FieldsInMemory):
        yield source
        return
    try:
        with open_fields(source) as file:
            yield file
    except HDF5_ERRORS as error:
        raise UsageError(
            f"{source}: cannot be read ({error}). Delete it, and the next run makes it again"
        ) from error


def dimensions_of(dataset: h5py.Dataset | Dataset) -> tuple[str, ...]:
    """Return the names of a dataset's dimensions. A coordinate is its own dimension."""
    if isinstance(dataset, Dataset):
        return dataset.dimensions
    return tuple((scales[0] if len(scales) else dataset).name[1:] for scales in dataset.dims)


def read_into_memory(path: Path) -> FieldsInMemory:
    """Return all that an HDF5 file of fields holds."""
    fields = FieldsInMemory()
    with reading_fields(path) as file:
        fields.attrs.update(file.attrs)
        for name, dataset in file.items():
            fields[name] = Dataset(dataset[...], dimensions_of(dataset), attributes_of(dataset))
    return fields


def attributes_of(dataset: h5py.Dataset | Dataset) -> dict[str, Any]:
    """Return a dataset's attributes, without those by which HDF5 links it to its coordinates."""
    return {name: dataset.attrs[name] for name in dataset.attrs if not name.isupper()}


def _parameter_attributes(point: Point) -> dict[str, float]:
    """Return the point's parameters, with `_` after a name that another attribute has."""
    columns, attributes = point.columns(), {}
    for name, value in columns.items():
        if name in _RESERVED_ATTRIBUTES:
            while name in columns:
                name += "_"
        attributes[name] = value
    return attributes


def _section_attribute(point: Point) -> str:
    """Return the name of the attribute that has the section's coordinates."""
    return "section " + " ".join(point.sde.box.names[STORED_AXES:])


def stored_section(file: Fields) -> dict[str, float]:
    """Return the coordinates past the first three axes at which the file's fields were taken."""
    for name in (name for name in file.attrs if name.startswith("section ")):
        return dict(zip(name.split()[1:], map(float, file.attrs[name]), strict=True))
    return {}


class FieldWriter:
    """Writes the forms of one point into an open HDF5 file, or into memory.

    Each plane is written within `guard()`, which may report the errors of writing.
    """

    def __init__(
        self, file: Fields, point: Point, guard: Callable[[], AbstractContextManager[object]]
    ) -> None:
        self.file, self._guard = file, guard
        self._staggered = basis_of(point).staggered
        self._box = (sde := point.sde).box
        file.attrs.update(format_version=FORMAT_VERSION, basis=point.resolution.basis)
        file.attrs["box"] = sde.box.sides
        if sde.bloch_vector:
            file.attrs["wavenumber"] = sde.bloch_vector
        file.attrs.update(_parameter_attributes(point))
        if section := sde.section:
            file.attrs[_section_attribute(point)] = [*section.values()]

    def add_along(self, dimension: str, name: str, values: Sequence[float] | Array) -> None:
        """Write a list of numbers. Under the name of its `dimension` it becomes that coordinate.

        The coordinate `t` must be written before a time series.
        """
        self._create(name, {dimension: len(values)})[...] = values

    def put(
        self,
        stem: str,
        components: Components,
        shape: Sequence[int],
        parts: Mapping[str, Array],
        z: Plane,
        time: int | None = None,
        attributes: Mapping[str, object] | None = None,
    ) -> None:
        """Write the plane `z` of a field that has `shape` samples along the axes.

        `parts` maps a suffix such as "_re" to real values [component, y, x]. `time` is the field's
        index in a time series.
        """
        times, shown = [] if time is None else [time], self._box.indices[:STORED_AXES]
        if isinstance(z, tuple):
            components = [(marginal_suffixes(self._box.names)[z], 1, [])]
        axes = {self._box.axes[i]: shape[i] for i in (z if isinstance(z, tuple) else shown)}
        with self._guard():
            for n, (suffix, sign, half) in enumerate(components):
                for part, plane in parts.items():
                    if (name := f"{stem}{suffix}{part}") not in self.file:
                        sizes = self._sizes(axes, bool(times), half * self._staggered)
                        self._create(name, sizes).attrs.update(attributes or {})
                    self.file[name][(*times, z if len(axes) == 3 else ...)] = sign * plane[n]

    def _sizes(self, axes: Mapping[Axis, int], has_time: bool, half: list[str]) -> dict[str, int]:
        """Return the length of each dimension of [time, z, y, x], and write any new coordinate.

        Along the axes that are named in `half`, the samples lie half a step off the sites.
        """
        sizes = {"t": self.file["t"].shape[0]} if has_time else {}
        for axis, count in reversed([*axes.items()]):
            sizes[name := axis.name + "_half" * (axis.name in half)] = count
            if name not in self.file:
                self.add_along(name, name, axis.sites(count, (axis.name in half) / 2))
        return sizes

    def _create(self, name: str, sizes: Mapping[str, int]) -> h5py.Dataset | Dataset:
        """Create and return a dataset whose dimensions have these names and lengths."""
        if isinstance(self.file, FieldsInMemory):
            return self.file.setdefault(name, Dataset(np.zeros([*sizes.values()]), tuple(sizes)))
        dataset = self.file.create_dataset(name, tuple(sizes.values()), dtype=float)
        if name in sizes:
            dataset.make_scale(name)
        else:
            for place, dimension in enumerate(sizes):
                dataset.dims[place].attach_scale(self.file[dimension])
        return dataset


@contextmanager
def writing_fields(batch: Batch, path: Path, kind: FileKind, layout: Any) -> Iterator[Sink]:
    """Yield the sink for a task's file, which becomes `path` when the batch is committed."""

    @contextmanager
    def guard() -> Iterator[None]:
        with reporting_write_errors(path):
            yield
            raw.check()

    with (
        batch.writing(path) as unfinished,
        ShieldedFile(unfinished, "w+") as raw,
        # In HDF5's oldest format, a coordinate can serve only some 4000 datasets.
        h5py.File(raw, "w", libver=("v108", "v108")) as file,
    ):
        yield kind.writer(FieldWriter(file, layout.point, guard), layout)


def stored_box(file: Fields, box: Box) -> Box:
    """Return the box with the windows that the file has along the unbounded axes."""
    axes = [
        a
        if a.is_bounded or a.name not in file
        else replace(a, start=float(file[a.name][0]), end=float(file[a.name][-1]))
        for a in box.axes
    ]
    return Box(tuple(axes))


def write_image(
    path: Path, file: h5py.File, names: FieldNames, box: Box, time: int | None = None
) -> None:
    """Write the named fields of an HDF5 file as a .vti file. `time` indexes a time series."""
    fields = {name: components_of(file, box, *dataset, time) for name, dataset in names.items()}
    planes = {name: partial(_vectors, components) for name, components in fields.items()}
    write_vti(path, planes, stored_box(file, box), next(iter(fields.values()))[0].shape)


def _vectors(components: list["Component"], z: int) -> Array:
    """Return one plane of a field, of shape [y, x, component]."""
    planes = [component.on_sites(z) for component in components]
    # ParaView takes only three components for a vector.
    return np.stack(planes + [0 * planes[0]] * (len(planes) == 2), axis=-1)


def components_of(
    file: Fields, box: Box, stem: str, part: str, time: int | None = None
) -> list["Component"]:
    """Return the stored components of one part of a form. `time` indexes a time series."""
    names = (stem + suffix + part for suffix in component_suffixes(box.names))
    return [Component(file[name], time) for name in names if name in file]


def whole_components(
    file: Fields, box: Box, stem: str, *, marginals: bool = False
) -> dict[str, Dataset]:
    """Return a stored field's components by their suffixes, each as [time, x, y, z] or [x, y, z].

    The values are complex if the field has an imaginary part. There are none if it is not stored.
    With `marginals`, return a density's marginals in their place.
    """
    found = {}
    for suffix in (
        marginal_suffixes(box.names).values() if marginals else component_suffixes(box.names)
    ):
        name = stem + suffix
        if parts := [file[name + part] for part in ("", "_re", "_im") if name + part in file]:
            values = parts[0][...] + 1j * parts[1][...] if parts[1:] else parts[0][...]
            names = dimensions_of(parts[0])
            order = [*range(times := names.count("t")), *reversed(range(times, len(names)))]
            dimensions = tuple(names[n] for n in order)
            found[suffix] = Dataset(values.transpose(order), dimensions, attributes_of(parts[0]))
    return found


def with_marginals(file: Fields, box: Box, stem: str) -> dict[str, Dataset]:
    """Return `whole_components`, and after them any marginals."""
    return whole_components(file, box, stem) | whole_components(file, box, stem, marginals=True)


def stacked(file: Fields, box: Box, stem: str) -> Array:
    """Return a stored field as one array [component, x, y, z], after the index of any time."""
    components = [each.values for each in whole_components(file, box, stem).values()]
    return np.stack(components, axis=-1 - min(box.dimension, STORED_AXES))


def with_coordinates(
    file: Fields, variables: Mapping[str, Dataset], labels: Mapping[str, Dataset]
) -> Labelled:
    """Return the variables with the file's coordinates for their dimensions, and further `labels`.

    The file's dimension `t` is called `time`, as in the tables.
    """

    def renamed(values: Array, dimensions: Sequence[str]) -> Dataset:
        return Dataset(values, tuple("time" if name == "t" else name for name in dimensions))

    used = {name: None for each in variables.values() for name in each.dimensions if name in file}
    labels = {
        **labels,
        **{f"section_{name}": Dataset(np.array(x), ()) for name, x in stored_section(file).items()},
    }
    coordinates = (renamed(file[name][...], [name]) for name in used)
    return Labelled(
        {name: renamed(each.values, each.dimensions) for name, each in variables.items()},
        {**labels, **{each.dimensions[0]: each for each in coordinates}},
    )


class Component:
    """One stored component of a form. `time` is its index in a time series."""

    def __init__(self, dataset: h5py.Dataset | Dataset, time: int | None = None) -> None:
        self._dataset, self._time = dataset, [] if time is None else [time]
        self.shape: tuple[int, ...] = dataset.shape[len(self._time) :][::-1]  # along x, y and z
        is_staggered = [name.endswith("_half") for name in dimensions_of(dataset)]
        self._staggered = is_staggered[len(self._time) :]  # along z, y and x

    def as_stored(self, z: int) -> Array:
        """Return the plane `z` as [y, x], or in 1D as [x]."""
        return np.asarray(self._dataset[(*self._time, z if len(self.shape) == 3 else ...)])

    def on_sites(self, z: int) -> Array:
        """Return the plane `z` as [y, x], or in 1D as [x], averaged onto the grid's sites."""
        plane = self.as_stored(z)
        if len(self.shape) == 3 and self._staggered[0]:
            plane = (plane + self._dataset[(*self._time, z - 1)]) / 2
        for axis in np.flatnonzero(self._staggered[-2:]):
            plane = (plane + np.roll(plane, 1, axis)) / 2
        return np.asarray(plane)
