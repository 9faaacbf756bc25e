"""The stored form of modes and of the stationary density, which xarray and ParaView can open."""

from collections.abc import Sequence

import h5py

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.fields import FieldNames, FileKind, Plane, form_components
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.field_files import Fields, FieldWriter
from stsabc_mpi.tasks.eigenforms.result import (
    CURRENT,
    DENSITY,
    Mode,
    ModeLayout,
    Stationary,
    eigenforms_of,
    leaders_degree,
    leaders_index,
)

_ATTRIBUTES = "re", "im", "residual", "sector", "symmetry", "truncation_error", "harmonic"
# This prefix marks the datasets that hold a field at several fractions of the period.
SERIES = "series_"


def mode_stem(degree: int, index: int | None, *, is_bra: bool = False) -> str:
    """Return the start of the names of a mode's datasets. `index` is as in `Mode`."""
    if index is None:
        return f"degree{degree}_{'dynamobra' if is_bra else 'dynamo'}"
    return f"degree{degree}_{'bra' if is_bra else 'mode'}{index}"


def first_dataset(file: Fields, stem: str) -> str | None:
    """Return the name of the real part of a mode's first component, or None if it is not stored."""
    return min((n for n in file if n.startswith(f"{stem}_") and n.endswith("_re")), default=None)


def stored_leader(record: Record) -> tuple[int, int | None] | None:
    """Return the degree and the `Mode.index` of the leading dynamo state, or None without one."""
    if record.summary.growth_rate is None:
        return None
    index = leaders_index(record)
    is_listed = index is not None and index < eigenforms_of(record).modes
    return leaders_degree(record), index if is_listed else None


class ModeWriter:
    """A `Sink` that writes each mode with its eigenvalue, and the density with its current."""

    def __init__(self, fields: FieldWriter, layout: ModeLayout) -> None:
        self._fields, self._fractions = fields, layout.fractions
        self._axes = layout.point.sde.box.names
        if layout.fractions:
            fields.add_along("t", "t", _times(layout.point, layout.fractions))

    def put(self, field: Mode | Stationary, z: Plane, plane: Array) -> None:
        """Write a plane. That of the current has the components of a vector."""
        time = None if field.fraction is None else self._fractions.index(field.fraction)
        prefix, axes = SERIES * (time is not None), self._axes
        if isinstance(field, Stationary):
            components = form_components(axes, len(axes))
            if field.name == CURRENT:
                components = [(f"_{axis}", 1, [axis]) for axis in axes]
            self._fields.put(prefix + field.name, components, field.shape, {"": plane}, z, time)
            return
        stem = prefix + mode_stem(field.degree, field.index, is_bra=field.is_bra)
        known = {k: value for k in _ATTRIBUTES if (value := getattr(field.row, k)) is not None}
        attributes = {**known, "grid_scale_weight": field.grid_scale_weight}
        components = form_components(axes, field.degree)
        parts = {"_re": plane.real, "_im": plane.imag}
        self._fields.put(stem, components, field.shape, parts, z, time, attributes)


def _times(point: Point, fractions: Sequence[float]) -> list[float]:
    return [point.sde.drive.period * fraction for fraction in fractions]


def _names(file: h5py.File, is_series: bool) -> FieldNames:
    """Return the stem and the part of each stored field, for the series or the still image."""
    words = (name.split("_") for name in file if name.startswith("degree"))
    pairs = sorted({(f"{word[0]}_{word[1]}", f"_{word[-1]}") for word in words})
    pairs += [(DENSITY, ""), (CURRENT, "")] * (DENSITY in file)
    return {stem + part: (SERIES * is_series + stem, part) for stem, part in pairs}


def _agrees(file: h5py.File, record: Record) -> bool:
    """Return True if the file has the record's number of times, and a mode for each eigenvalue."""
    stored = {"_".join(name.split("_")[:2]): name for name in file}
    return len(file.get("t", ())) == len(eigenforms_of(record).phases) and all(
        abs(file[stored[f"degree{degree}_mode{index}"]].attrs["re"] - row.re)
        <= 1e-6 * ((record.rate or 1) + abs(row.value))
        for degree, rows in record.spectra.items()
        for index, row in enumerate(rows[: eigenforms_of(record).modes])
    )


MODES = FileKind(
    folder="modes",
    writer=ModeWriter,
    is_named_by=lambda record: eigenforms_of(record).modes > 0,
    has_still=True,
    times=lambda record: _times(record.point, eigenforms_of(record).phases),
    names=_names,
    agrees=_agrees,
)
