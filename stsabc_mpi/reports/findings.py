"""All that a study has found, read into memory, so that it needs no result directory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.reports.extrapolation import Extrapolation, extrapolations
from stsabc_mpi.reports.maxima import Peak, stored_peaks
from stsabc_mpi.reports.thresholds import Crossing, stored_crossings
from stsabc_mpi.results.fields import FieldSource, FileKind
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.directory import Directory


@dataclass(frozen=True)
class Findings:
    """The records of a study in the order of its scan, and what was derived from them."""

    study: Study
    records: Sequence[Record]
    # These are the fields on a grid, by their point and by the folder of their `FileKind`.
    fields: Mapping[tuple[Point, str], FieldSource] = field(default_factory=dict)
    crossings: Sequence[Crossing] = ()
    peaks: Sequence[Peak] = ()
    limits: Sequence[Extrapolation] = ()

    @classmethod
    def of(cls, directory: Directory) -> "Findings":
        """Return what the directory holds. Fields on a grid stay in their files."""
        records = list(directory.records())
        fields = {
            (record.point, kind.folder): path
            for record in records
            for kind in filter(None, (task.files for task in all_tasks()))
            if (path := directory.data_file(record, kind))
        }
        derived = stored_crossings(directory), stored_peaks(directory), extrapolations(directory)
        return cls(directory.study, records, fields, *derived)

    def source(self, record: Record, kind: FileKind | None) -> FieldSource | None:
        """Return the record's fields of this kind, or None if it has none that are intact."""
        return self.fields.get((record.point, kind.folder)) if kind else None

    def only(self, record: Record) -> "Findings":
        """Return the findings of a study that has only this record's point."""
        study = replace(self.study, base=record.point, axes=(), threshold=None, maximum=None)
        keys = ((record.point, task.files.folder) for task in all_tasks() if task.files)
        return Findings(
            study, [record], {key: self.fields[key] for key in keys if key in self.fields}
        )
