"""Builds the tables from the records, and writes them as CSV files. New columns go last."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from stsabc_mpi.additions.task import AnyTask, Cells, all_tasks, asked
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Request, Study
from stsabc_mpi.reports.extrapolation import extrapolations
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.maxima import Peak, stored_peaks
from stsabc_mpi.reports.thresholds import Crossing, stored_crossings
from stsabc_mpi.results.fields import FileKind
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import multiplicities
from stsabc_mpi.storage.directory import CROSSINGS, PEAKS, POINTS, Directory
from stsabc_mpi.storage.files import atomic_text, reading, reporting_write_errors

# A row has the cells that name its point, and the cells of what was found there.
Row = tuple[Cells, Cells]
Asked = Sequence[tuple[AnyTask, Request]]

_EIGENVALUES = (
    *("degree", "index", "re", "im", "residual", "sector", "symmetry", "multiplicity"),
    *("truncation_error", "harmonic"),
)
_POINTS = (
    *("status", "phase", "ground_re", "ground_im", "growth_rate", "frequency", "method", "seconds"),
    *("truncation_error", "modes", "growth_rate_error", "dynamo_class", "phase_established"),
    *("warnings", "dynamo_harmonic", "theta"),
)
_EXTRAPOLATION = ("growth_rate", "error", "sizes", "dynamo_class", "warnings")
_THRESHOLDS = ("parameter", "tolerance", "direction", "frequency", "error", "established", "theta")
_MAXIMA = (
    *("parameter", "tolerance", "growth_rate", "frequency", "growth_rate_error", "error"),
    *("established", "theta"),
)


def _eigenvalue_rows(record: Record, tasks: Asked) -> Iterator[Row]:
    point = record.columns()
    for degree, spectrum in record.spectra.items():
        copies = multiplicities(spectrum, record.rate or 1)
        for index, (row, number) in enumerate(zip(spectrum, copies, strict=True)):
            cells = {"degree": degree, "index": index, "multiplicity": number, **vars(row)}
            for task, request in tasks:
                cells |= task.eigenvalue_cells(request, row)
            yield point, cells


@dataclass
class Table:
    """The columns `names` that give a row's point, the further `columns`, and any rows."""

    names: Sequence[str]
    columns: Sequence[str]
    rows: list[Row] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        """The headings of all columns. A parameter keeps its name, and a column gives way."""
        header = list(self.names)
        for column in self.columns:
            while column in header:
                column += "_"
            header.append(column)
        return header

    def cells(self, row: Row) -> list[object]:
        """Return the row's cells in the order of `header`, with None for an absent one."""
        point, found = row
        values = (found.get(column) for column in self.columns)
        joined = (" | ".join(value) if isinstance(value, list) else value for value in values)
        return [*map(point.get, self.names), *joined]


def _record_rows(record: Record, tasks: Asked, files: Cells) -> dict[str, list[Row]]:
    """Return the record's rows for each table that has some.

    `files` has the path of each of its undamaged data files, by the name of its folder.
    """
    cells = {**vars(record), **vars(record.summary), "status": record.status}
    rows = {"eigenvalues": [*_eigenvalue_rows(record, tasks)]}
    for task, request in tasks:
        if result := record.result(task.result_type):
            cells |= task.point_cells(request, result)
            if task.table:
                of_task = task.rows(request, result, record.point)
                rows[task.table] = [(_point_cells(record.point, n), row) for n, row in of_task]
    rows["points"] = [(record.columns(), cells)]
    common = {"theta": record.point.sde.theta, **files}
    return {name: [(point, {**row, **common}) for point, row in of] for name, of in rows.items()}


def _point_cells(point: Point, size: int | None) -> Cells:
    """Return the cells that name a point with this grid size. An automatic size stays empty."""
    return {**point.columns(), point.size_name: size or None}


def _row(found: Crossing | Peak) -> Row:
    """Return the row of a threshold or a maximum."""
    point = found.point
    return _point_cells(point, point.size), {**vars(found), "theta": point.sde.theta}


def _tables_of_records(study: Study) -> dict[str, Table]:
    """Return the study's tables that have rows for each record, by name and still empty."""
    columns = {"eigenvalues": [*_EIGENVALUES], "points": [*_POINTS]}
    for task, request in asked(study.outputs):
        for table, added in task.columns(request, study).items():
            columns.setdefault(table, []).extend(added)
    columns["eigenvalues"].append("theta")
    return {name: Table(list(study.base.columns()), of) for name, of in columns.items()}


def _derived_tables(findings: Findings) -> dict[str, Table]:
    """Return the tables of the extrapolations, the thresholds and the maxima that a study has."""
    study, tables = findings.study, {}
    names = list(study.base.columns())
    if findings.limits:
        rows: list[Row] = [(limit.point.columns(), vars(limit)) for limit in findings.limits]
        tables["extrapolation"] = Table(names[:-1], _EXTRAPOLATION, rows)
    if study.threshold:
        tables["thresholds"] = Table(names, _THRESHOLDS, list(map(_row, findings.crossings)))
    if study.maximum:
        tables["maxima"] = Table(names, _MAXIMA, list(map(_row, findings.peaks)))
    return tables


def _file_cells(record: Record, source: Callable[[Record, FileKind], object]) -> Cells:
    """Return the paths within the result directory of the record's undamaged data files."""
    paths = ((task.files.folder, source(record, task.files)) for task in all_tasks() if task.files)
    return {folder: f"{folder}/{path.name}" for folder, path in paths if isinstance(path, Path)}


def tables_of(findings: Findings) -> dict[str, Table]:
    """Return all the tables that a result directory with these findings would have, by name."""
    tables, tasks = _tables_of_records(findings.study), asked(findings.study.outputs)
    for record in findings.records:
        for name, rows in _record_rows(record, tasks, _file_cells(record, findings.source)).items():
            tables[name].rows += rows
    return tables | _derived_tables(findings)


@contextmanager
def _writing(
    directory: Directory, name: str, table: Table
) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Yield a function that adds rows to a new CSV file, which at the end replaces the old one."""
    with atomic_text(directory.path / f"{name}.csv", directory.lease_check) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table.header)

        def add(rows: Iterable[Row]) -> None:
            with reporting_write_errors(directory.path / f"{name}.csv", directory.lease_check):
                for cells in map(table.cells, rows):
                    writer.writerow(str(c).lower() if isinstance(c, bool) else c for c in cells)

        yield add


def _write_all(directory: Directory) -> None:
    """Write every table. It holds one record at a time, since a scan may be long."""
    study, tasks = directory.study, asked(directory.study.outputs)
    with ExitStack() as stack:
        tables = _tables_of_records(study).items()
        add_to = {name: stack.enter_context(_writing(directory, name, of)) for name, of in tables}
        for record in directory.records():
            files = _file_cells(record, directory.data_file)
            for name, rows in _record_rows(record, tasks, files).items():
                add_to[name](rows)
    derived = stored_crossings(directory), stored_peaks(directory), extrapolations(directory)
    for name, table in _derived_tables(Findings(study, (), {}, *derived)).items():
        with _writing(directory, name, table) as add:
            add(table.rows)


def write_tables(directory: Directory, should_stop: Callable[[], object] = lambda: False) -> None:
    """Write all the tables of a directory from its records.

    Several runs may do this at once, and one could replace newer tables by older ones. So it starts
    over if anything was stored meanwhile. While points are missing it does so only once, since the
    run that stores the last of them writes the tables again.
    """

    def state() -> tuple[Directory, dict[Path, tuple[int, int] | None]]:
        """Return the directory with its current study, and the identity of each stored file."""
        now = directory.current()
        paths = (path for name in (POINTS, CROSSINGS, PEAKS) for path in now.stored_files(name))
        return now, {path: reading(path, _identity) for path in paths}

    before = state()
    for attempt in count():
        _write_all(before[0])
        now = state()
        if now == before or should_stop():
            return
        if attempt and now[0] == before[0] and now[0].inventory().missing:
            return
        before = now


def _identity(path: Path) -> tuple[int, int]:
    """Return a value that changes when a record is replaced by one with more outputs."""
    status = path.stat()
    return status.st_ino, status.st_size
