"""The CSV tables, rebuilt from the records."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path

from stsabc_mpi.results.crossings import Crossing, stored_crossings
from stsabc_mpi.results.directory import CROSSINGS, Directory
from stsabc_mpi.results.extrapolation import Extrapolation, extrapolations
from stsabc_mpi.results.files import atomic_text
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Eigenvalue, Summary

Row = Mapping[str, object]


def _names(kind: type) -> list[str]:
    return [entry.name for entry in fields(kind) if entry.name != "point"]


EIGENVALUE_COLUMNS = ["degree", "index", *_names(Eigenvalue)]
POINT_COLUMNS = ["status", *_names(Summary), "method", "seconds"]


def eigenvalue_rows(records: Iterable[Record]) -> Iterator[Row]:
    for record in records:
        for degree, spectrum in record.spectra.items():
            for index, eigenvalue in enumerate(spectrum):
                yield {
                    **record.point.columns(),
                    "degree": degree,
                    "index": index,
                    **vars(eigenvalue),
                }


def point_rows(records: Iterable[Record]) -> Iterator[Row]:
    for record in records:
        outcome = {"status": record.status, "method": record.method, "seconds": record.seconds}
        yield {**record.point.columns(), **asdict(record.summary), **outcome}


def _write(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with atomic_text(path) as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _write_all(directory: Directory) -> None:
    study, path = directory.study, directory.path
    names = list(study.base.columns())
    _write(
        path / "eigenvalues.csv", names + EIGENVALUE_COLUMNS, eigenvalue_rows(directory.records())
    )
    _write(path / "points.csv", names + POINT_COLUMNS, point_rows(directory.records()))
    if limits := extrapolations(directory):
        rows = ({**limit.point.columns(), **vars(limit)} for limit in limits)
        _write(path / "extrapolation.csv", names[:-1] + _names(Extrapolation), rows)
    if study.threshold:
        rows = ({**root.point.columns(), **vars(root)} for root in stored_crossings(directory))
        _write(path / "thresholds.csv", names + _names(Crossing), rows)


def write_tables(directory: Directory) -> None:
    """Shards may do this at once. Whichever sees the records change starts over."""
    written = None
    while written != (stored := directory.stored_files() | directory.stored_files(CROSSINGS)):
        _write_all(directory)
        written = stored
