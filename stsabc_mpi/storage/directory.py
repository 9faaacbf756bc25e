"""A result directory: where it keeps what, and which points it holds."""

import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from stsabc_mpi import log
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Study
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage import checkpoints, files, formats
from stsabc_mpi.storage.formats import DamagedFile

STUDY, QUEUE = "study.json", ".queue-"
TABLES = tuple(
    f"{name}.csv"
    for name in (
        *("eigenvalues", "points", "extrapolation", "thresholds", "maxima", "transport"),
        "evolution",
    )
)
# Points of the study, points that thresholds and maxima added, the roots, and the maxima.
POINTS, REFINEMENT, CROSSINGS, PEAKS = "points", "refinement", "crossings", "peaks"
_MODES, _SNAPSHOTS, _CHECKPOINTS = "modes", "snapshots", "checkpoints"
FOLDERS = POINTS, REFINEMENT, CROSSINGS, PEAKS, _MODES, _SNAPSHOTS, _CHECKPOINTS


def _refresh(path: Path) -> None:
    for folder in (*reversed(path.absolute().parents), path, *(path / name for name in FOLDERS)):
        files.refresh(folder)


@dataclass
class Inventory:
    """Which of a study's points are stored."""

    finished: int = 0
    failed: list[Record] = field(default_factory=list)
    missing: list[Point] = field(default_factory=list)
    damaged: list[Path] = field(default_factory=list)  # their points count as missing


@dataclass(frozen=True)
class Directory:
    path: Path
    study: Study
    lease: Path | None = None  # of the run that writes through this object

    @classmethod
    def open(cls, path: Path) -> "Directory":
        _refresh(path)
        try:
            study = formats.read_study(path / STUDY)
        except DamagedFile as error:
            raise UsageError(
                f"{path / STUDY}: is damaged. Run the input again, which restores it and keeps "
                "the finished points"
            ) from error
        if study is None:
            raise UsageError(f"{path}: holds no {STUDY}. Give the output directory of a run")
        return cls(path, study)

    def stored_study(self) -> Study | None:
        """None if it is missing or damaged."""
        with log.tolerating(DamagedFile, "the stored study counts as missing"):
            return formats.read_study(self.path / STUDY)
        return None

    def store_study(self) -> None:
        """Each new file makes the old one stale for readers on other nodes."""
        if self.stored_study() != self.study:
            formats.write_study(self.path / STUDY, self.study)

    def current(self) -> "Directory":
        """With the study whose tables belong here now, which a later run may have extended.

        Raises UsageError if this run was taken for dead, and a different input has moved in.
        """
        self.refresh()
        stored = self.stored_study()
        if stored is not None and (self.lease is None or stored.covers(self.study)):
            return replace(self, study=stored)
        if stored is not None and not self._holds_lease():
            raise UsageError(
                f"{self.path}: a different input has taken it over. Run this one again with "
                "another --output"
            )
        if self.lease:
            self.store_study()
        return self

    def _holds_lease(self) -> bool:
        try:
            os.utime(str(self.lease))  # unlike a look at the file, this bypasses the cache of NFS
        except OSError:
            return False
        return True

    @property
    def study_name(self) -> str:
        return formats.file_name(self.study.base, self.study.solver)

    def record_path(self, point: Point, folder: str = POINTS) -> Path:
        return self.path / folder / formats.file_name(point, self.study.solver)

    def mode_path(self, point: Point) -> Path:
        return self.record_path(point, _MODES).with_suffix(".h5")

    def snapshot_path(self, point: Point) -> Path:
        return self.record_path(point, _SNAPSHOTS).with_suffix(".h5")

    def checkpoint_stem(self, point: Point) -> Path:
        return self.record_path(point, _CHECKPOINTS).with_suffix("")

    def checkpoints(self) -> list[Path]:
        return sorted(p for p in self.stored_files(_CHECKPOINTS) if p.suffix == checkpoints.SUFFIX)

    def new_queue(self) -> Path:
        folder = self.path / f"{QUEUE}{uuid.uuid4().hex}"
        with files.reporting_write_errors(self.path):
            folder.mkdir()
        return folder

    def refresh(self) -> None:
        """Makes this node see what others have stored."""
        _refresh(self.path)

    def store(self, record: Record, folder: str = POINTS) -> None:
        """It keeps a stored record that has more, as another run of the same point may leave."""
        if self.lease and not self._holds_lease():
            self.current()
        stored = self.load(record.point, folder)
        if not (stored and stored.has_more_than(record, **self._files_of(stored))):
            formats.write_record(self.record_path(record.point, folder), record)

    def load(self, point: Point, folder: str = POINTS) -> Record | None:
        """None if the record is missing or damaged."""
        with log.tolerating(DamagedFile, "a record counts as missing"):
            record = formats.read_record(self.record_path(point, folder))
            return record if record and record.point == point else None
        return None

    def finished(self, point: Point) -> Record | None:
        """The record of a point that did not fail, whether the scan or a refinement solved it."""
        stored = (self.load(point, folder) for folder in (POINTS, REFINEMENT))
        return next((record for record in stored if record and record.reason is None), None)

    def records(self) -> Iterator[Record]:
        return filter(None, map(self.load, self.study.points()))

    def stored_files(self, folder: str = POINTS) -> set[Path]:
        return set(files.listing(self.path / folder, "[0-9a-f]" * 20 + "[.-]*"))

    def lacking(self, record: Record) -> Outputs:
        """What the study asks for, and the finished record has not."""
        return record.lacking(self.study.outputs, **self._files_of(record))

    def _files_of(self, record: Record) -> dict[str, bool]:
        point, evolved = record.point, record.evolution
        return {
            "has_mode_file": bool(record.modes) and files.exists(self.mode_path(point)),
            "has_snapshots": bool(evolved) and files.exists(self.snapshot_path(point)),
        }

    def inventory(self) -> Inventory:
        """A point that lacks one of its outputs counts as missing."""
        inventory = Inventory()
        for point in self.study.points():
            record = self.load(point)
            if record is None:
                inventory.missing.append(point)
                # Another run may have stored it just now.
                if files.exists(self.record_path(point)) and not self.load(point):
                    inventory.damaged.append(self.record_path(point))
            elif reason := record.failure(lacking := self.lacking(record)):
                inventory.failed.append(replace(record, reason=reason))
            elif lacking:
                inventory.missing.append(point)
            else:
                inventory.finished += 1
        return inventory
