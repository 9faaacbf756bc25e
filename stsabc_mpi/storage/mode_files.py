"""Mode files: each eigenform with its eigenvalue, for xarray and for ParaView."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.modes import Mode
from stsabc_mpi.storage.field_files import (
    FieldWriter,
    open_fields,
    write_image,
    write_series,
    writing_fields,
)
from stsabc_mpi.storage.files import atomic_path

_ATTRIBUTES = "re", "im", "residual", "sector", "symmetry", "truncation_error", "harmonic"
# Before the name of a mode at several phases of the period.
_SERIES = "series_"


class ModeWriter:
    """A `ModeSink`."""

    def __init__(self, fields: FieldWriter, phases: Sequence[float]) -> None:
        self._fields, self._phases = fields, list(phases)

    def put(self, mode: Mode, z: int, plane: Array) -> None:
        time = None if mode.phase is None else self._phases.index(mode.phase)
        stem = f"degree{mode.degree}_{'bra' if mode.is_bra else 'mode'}{mode.index}"
        known = {key: value for key in _ATTRIBUTES if (value := getattr(mode.row, key)) is not None}
        self._fields.put(
            _SERIES * (time is not None) + stem,
            mode.degree,
            mode.shape,
            {"_re": plane.real, "_im": plane.imag},
            z,
            time,
            {**known, "grid_scale_weight": mode.grid_scale_weight},
        )


@contextmanager
def writing_modes(path: Path, point: Point, phases: Sequence[float] = ()) -> Iterator[ModeWriter]:
    """Writes the HDF5 file, and beside it a .vti file for ParaView, or a series of them."""
    with atomic_path(path) as unfinished:
        with writing_fields(unfinished, path, point) as fields:
            if phases:
                fields.set_times([point.drive.period * phase for phase in phases])
            yield ModeWriter(fields, phases)
        with open_fields(unfinished) as file:
            words = (name.split("_") for name in file if name.startswith("degree"))
            pairs = sorted({(f"{word[0]}_{word[1]}", f"_{word[-1]}") for word in words})
            names = {stem + part: (stem, part) for stem, part in pairs}
            write_image(path.with_suffix(".vti"), file, names, point.sides)
            if phases:
                names = {stem + part: (_SERIES + stem, part) for stem, part in pairs}
                write_series(path, file, names, point.sides)
