"""A result directory: which points it holds, and whether a study may add to it."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Study
from stsabc_mpi.results import checkpoints, records
from stsabc_mpi.results.files import PARTIAL, check_writable, reporting_write_errors
from stsabc_mpi.results.records import DamagedFile, Record

_STUDY = "study.json"
_TABLES = tuple(
    f"{name}.csv"
    for name in ("eigenvalues", "points", "extrapolation", "thresholds", "maxima", "transport")
)
# Points of the study, points that thresholds and maxima added, the roots, and the maxima.
POINTS, REFINEMENT, CROSSINGS, PEAKS = "points", "refinement", "crossings", "peaks"
_MODES, _CHECKPOINTS = "modes", "checkpoints"
_FOLDERS = POINTS, REFINEMENT, CROSSINGS, PEAKS, _MODES, _CHECKPOINTS
# Other shards may be writing, so a partial file is left alone until it is this old.
_ABANDONED_SECONDS = 3600
# A killed run leaves its queue behind. One in use can be as still as its longest point.
_QUEUE, _ABANDONED_QUEUE_SECONDS = ".queue-", 30 * 86400


def _refresh(path: Path) -> None:
    """NFS remembers for up to a minute that a name was missing, unless its folder is opened."""
    for folder in (*reversed(path.absolute().parents), path, *(path / name for name in _FOLDERS)):
        with suppress(OSError):
            os.scandir(folder).close()


@dataclass
class Inventory:
    """Which of a study's points are stored."""

    finished: int = 0
    failed: list[Record] = field(default_factory=list)
    missing: list[Point] = field(default_factory=list)
    damaged: list[Path] = field(default_factory=list)  # their points count as missing


class Directory:
    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.study = study

    @classmethod
    def open(cls, path: Path) -> "Directory":
        _refresh(path)
        if not (path / _STUDY).is_file():
            raise UsageError(f"{path}: holds no {_STUDY}. Give the output directory of a run")
        try:
            return cls(path, records.read_study(path / _STUDY))
        except DamagedFile as error:
            raise UsageError(
                f"{path / _STUDY}: is damaged. Run the input again, which restores it and keeps "
                "the finished points"
            ) from error

    def record_path(self, point: Point, folder: str = POINTS) -> Path:
        return self.path / folder / records.file_name(point, self.study.solver)

    def mode_path(self, point: Point) -> Path:
        return self.record_path(point, _MODES).with_suffix(".h5")

    def checkpoint_stem(self, point: Point) -> Path:
        return self.record_path(point, _CHECKPOINTS).with_suffix("")

    def checkpoints(self) -> list[Path]:
        return sorted(p for p in self.stored_files(_CHECKPOINTS) if p.suffix == checkpoints.SUFFIX)

    def new_queue(self) -> Path:
        folder = self.path / f"{_QUEUE}{uuid.uuid4().hex}"
        with reporting_write_errors(self.path):
            folder.mkdir()
        return folder

    def refresh(self) -> None:
        """Makes this node see what others have stored."""
        _refresh(self.path)

    def store(self, record: Record, folder: str = POINTS) -> None:
        records.write_record(self.record_path(record.point, folder), record)

    def load(self, point: Point, folder: str = POINTS) -> Record | None:
        """None if the record is missing or damaged."""
        path = self.record_path(point, folder)
        with suppress(DamagedFile):
            if path.exists() and (record := records.read_record(path)).point == point:
                return record
        return None

    def finished(self, point: Point) -> Record | None:
        """The record of a point that did not fail, whether the scan or a refinement solved it."""
        stored = (self.load(point, folder) for folder in (POINTS, REFINEMENT))
        return next((record for record in stored if record and record.reason is None), None)

    def records(self) -> Iterator[Record]:
        return filter(None, map(self.load, self.study.points()))

    def stored_files(self, folder: str = POINTS) -> set[Path]:
        return set((self.path / folder).glob("[0-9a-f]" * 20 + ".*"))

    def lacking(self, record: Record) -> Outputs:
        """What the study asks for, and the finished record has not."""
        has_file = bool(record.modes) and self.mode_path(record.point).exists()
        return record.lacking(self.study.outputs, has_mode_file=has_file)

    def inventory(self) -> Inventory:
        """A point that lacks one of its outputs counts as missing."""
        inventory = Inventory()
        for point in self.study.points():
            record = self.load(point)
            if record is None:
                inventory.missing.append(point)
                if self.record_path(point).exists():
                    inventory.damaged.append(self.record_path(point))
            elif reason := record.failure(lacking := self.lacking(record)):
                inventory.failed.append(replace(record, reason=reason))
            elif lacking:
                inventory.missing.append(point)
            else:
                inventory.finished += 1
        return inventory

    def prepare(self, *, overwrite: bool) -> None:
        """Make sure that the study can be written here, and that it destroys nothing."""
        self.refresh()
        with reporting_write_errors(self.path):
            if overwrite:
                self._clear()
            else:
                self._refuse_other_results()
            records.write_study(self.path / _STUDY, self.study)
            check_writable(self.path / POINTS)
            self._remove_abandoned()

    def _remove_abandoned(self) -> None:
        for partial in (*self.path.glob(f".*{PARTIAL}"), *self.path.glob(f"[!.]*/.*{PARTIAL}")):
            with suppress(FileNotFoundError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()
        for queue in self.path.glob(f"{_QUEUE}*"):
            with suppress(FileNotFoundError):
                if time.time() - queue.stat().st_mtime > _ABANDONED_QUEUE_SECONDS:
                    shutil.rmtree(queue, ignore_errors=True)

    def _clear(self) -> None:
        for folder in _FOLDERS:
            for path in self.stored_files(folder):
                path.unlink()
        for name in _TABLES:
            (self.path / name).unlink(missing_ok=True)

    def _refuse_other_results(self) -> None:
        advice = "Choose another directory with --output, or replace them with --overwrite"
        stored = {path for path in self.stored_files() if path.suffix == ".json"}
        if (self.path / _STUDY).exists():
            with suppress(DamagedFile):
                records.read_json(self.path / _STUDY)  # refuses a later format
        elif not stored and any((self.path / name).exists() for name in _TABLES):
            raise UsageError(f"{self.path}: holds tables of unknown origin. {advice}")
        for path in sorted(stored - set(map(self.record_path, self.study.points()))):
            with suppress(DamagedFile):
                other = records.read_record(path)
                if other.reason is None:
                    what = (
                        "other solver settings" if other.solver != self.study.solver else "a point"
                    )
                    raise UsageError(
                        f"{self.path}: holds the results of a different input ({what} at "
                        f"{other.point}). {advice}"
                    )
