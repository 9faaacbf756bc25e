"""A point's mean times of first passage, and the stored form of the time as a field."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.fields import FileKind, Labelled, Plane, form_components
from stsabc_mpi.results.records import Record, TaskResult
from stsabc_mpi.storage.field_files import Fields, FieldWriter, whole_components, with_coordinates

TIME = "first_passage_time"


@dataclass(frozen=True)
class Passage(TaskResult):
    """The mean time from each start, with its error. An unknown number is None."""

    size: int | None  # of its finest grid. Quadrature has none
    starts: list[list[str]] = field(default_factory=list)
    times: list[float | None] = field(default_factory=list)
    errors: list[float | None] = field(default_factory=list)
    has_field: bool = False


class TimeField(NamedTuple):
    """The field that a sink is to get."""

    point: Point
    shape: tuple[int, ...]


class _Writer:
    """A `Sink` for the mean time as a function of the start."""

    def __init__(self, fields: FieldWriter, layout: TimeField) -> None:
        self._fields, self._layout = fields, layout

    def put(self, _: None, z: Plane, plane: Array) -> None:
        point, shape = self._layout
        self._fields.put(TIME, form_components(point.sde.box.names, 0), shape, {"": plane.real}, z)


def first_passage(file: Fields, record: Record, _: int | None) -> Labelled:
    """Return the mean time as a function of the start."""
    return with_coordinates(
        file, {TIME: whole_components(file, record.point.sde.box, TIME)[""]}, {}
    )


def _has_field(record: Record) -> bool:
    found = record.result(Passage)
    return bool(found and found.has_field)


FIELDS = FileKind(
    folder="first_passage",
    writer=_Writer,
    is_named_by=_has_field,
    has_still=True,
    times=lambda _: [],
    names=lambda *_: {TIME: (TIME, "")},
    agrees=lambda file, _: TIME in file,
)
