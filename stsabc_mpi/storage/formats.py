"""The stored form of records and studies: JSON with a version and a checksum."""

import hashlib
import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from stsabc_mpi import log
from stsabc_mpi.additions.task import Json, all_tasks
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.samples import Samples
from stsabc_mpi.model.settings import Maximum, Outputs, Solver, Study, Threshold
from stsabc_mpi.model.terms import Function
from stsabc_mpi.results.records import Fingerprint, Record
from stsabc_mpi.results.spectrum import Branch, Eigenvalue, SectorBranch, Summary
from stsabc_mpi.storage.files import LeaseCheck, atomic_text, reading
from stsabc_mpi.storage.point_encoding import (
    POINT_DEFAULTS,
    as_samples,
    point_from,
    stored_keys,
    with_tuples,
)

FORMAT_VERSION = 3
# Format 1 stored an unknown error as a number of at least this size.
_UNKNOWN_IN_FORMAT_1 = 1e300


class DamagedFile(Exception):
    """A stored file is not as it was written."""

    def __str__(self) -> str:
        return f"{self.args[0]} is damaged"


def _identity(field: Samples | Function) -> list[str]:
    """Return what identifies the samples, wherever their file lies and whatever it is called."""
    samples = as_samples(field) if isinstance(field, Function) else field
    return [samples.digest, samples.scale]


def _digest(content: object) -> str:
    """Return the SHA-256 of the content as JSON with sorted keys."""
    text = json.dumps(content, sort_keys=True, default=_identity)
    return hashlib.sha256(text.encode()).hexdigest()


def _chosen(settings: Any) -> Json:
    """Return those fields of a point or a dataclass that differ from their defaults."""
    if isinstance(settings, Point):
        values, defaults = stored_keys(settings), POINT_DEFAULTS
    else:
        defaults = {entry.name: entry.default for entry in fields(settings)}
        values = {name: getattr(settings, name) for name in defaults}
    return {name: value for name, value in values.items() if value != defaults[name]}


def file_name(*settings: Any) -> str:
    """Return the name of the file for results with these settings, which are points or dataclasses.

    Defaults do not count, so that a new setting leaves the names of stored files as they are.
    """
    return f"{_digest([_chosen(part) for part in settings])[:20]}.json"


def as_json(value: Any) -> Any:
    """Return a value with a dictionary in place of each point and dataclass, at any depth.

    All keys become texts, as a reader of the JSON will see them.
    """
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, Function):
        value = as_samples(value)
    if isinstance(value, Point):
        value = stored_keys(value)
    elif isinstance(value, Study):
        value = _study_keys(value)
    elif is_dataclass(value):
        value = {entry.name: getattr(value, entry.name) for entry in fields(value)}
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    return list(map(as_json, value)) if isinstance(value, list | tuple) else value


def _study_keys(study: Study) -> Json:
    """Return the study's fields by name, with each task's request in its stored form."""
    content = {**{entry.name: getattr(study, entry.name) for entry in fields(study)}, "outputs": {}}
    for task in all_tasks():
        task.store_request(study.outputs.get(task.request_type), content)
    return content


def _json_text(content: Json) -> str:
    """Return a result of `as_json` as text, with the format's version and a checksum."""
    content = {"format_version": FORMAT_VERSION, **content}
    content["checksum"] = _digest(content)
    # Each key gets one line. The argument `indent` would make json.dumps several times slower.
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_json(path: Path, content: Any, require_lease: LeaseCheck | None = None) -> None:
    """Replace the file, in one step, by a mapping or a dataclass as JSON with a checksum."""
    with atomic_text(path, require_lease) as file:
        file.write(_json_text(as_json(content)))


def read_json(path: Path) -> Json | None:
    """Return the file's content without its version and checksum, or None if it is missing.

    Raise DamagedFile if the checksum is wrong, and UsageError if the format is a later one.
    """
    if (text := reading(path, Path.read_bytes)) is None:
        return None
    try:
        content = json.loads(text)
        version, checksum = int(content["format_version"]), content.pop("checksum", None)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise DamagedFile(path) from error
    if version > FORMAT_VERSION:
        raise UsageError(f"{path}: has format version {version}. Upgrade stsabc_mpi to open it")
    if checksum != _digest(content):
        raise DamagedFile(path)
    del content["format_version"]
    return dict(content)


def read_finding(path: Path) -> Json | None:
    """Return the stored fields of a threshold or a peak, or None if they are missing or damaged."""
    with log.tolerating(DamagedFile, "a root or a peak counts as missing"):
        if content := read_json(path):
            return {**content, "point": point_from(content["point"])}
    return None


def record_text(record: Record) -> str:
    """Return the text of the record's file."""
    return _json_text(record_json(record))


def record_json(record: Record) -> Json:
    """Return the stored form of the record, without the version and the checksum."""
    content = as_json(replace(record, results={}))
    del content["results"]
    # Every reader of format 3 accepts any key in the provenance, but no new one beside it.
    if basis := content.pop("chosen_basis"):
        content["provenance"]["basis"] = basis
    is_weighted = content.pop("is_weighted")
    if record.spectra:
        content["provenance"]["weighted"] = is_weighted
    if fingerprints := content.pop("files"):
        content["provenance"]["files"] = fingerprints
    of_tasks = {"provenance": content["provenance"]}
    for task in all_tasks():
        task.store_result(record.result(task.result_type), of_tasks)
    return dict(content | as_json(of_tasks))


def read_record(path: Path) -> Record | None:
    """Return the record that any release has stored, or None. Raise as `read_json` does."""
    return None if (content := read_json(path)) is None else record_from(content)


def record_from(content: Json) -> Record:
    """Return the record that any release has stored as this JSON object, which is used up."""
    content["point"] = point_from(content["point"])
    content["solver"] = Solver(**with_tuples(content["solver"]))
    content["summary"] = Summary(**content["summary"])
    content["spectra"] = {
        int(degree): [Eigenvalue(**row) for row in rows]
        for degree, rows in content["spectra"].items()
    }
    for name in ("branches", "leaders"):
        content[name] = [
            (SectorBranch if "sector" in b else Branch)(**b) for b in content.get(name, ())
        ]
    fingerprints = content["provenance"].pop("files", {})
    content["files"] = {name: Fingerprint(**stored) for name, stored in fingerprints.items()}
    content["chosen_basis"] = content["provenance"].pop("basis", None)
    content["is_weighted"] = content["provenance"].pop("weighted", False)
    results = [task.take_result(content) for task in all_tasks()]
    content["results"] = {type(result): result for result in results if result}
    if (content["truncation_error"] or 0) >= _UNKNOWN_IN_FORMAT_1:
        content["truncation_error"] = None
    return Record(**content)


def read_study(path: Path) -> Study | None:
    """Return the study in this file, or None if it is missing. Raise as `read_json` does."""
    return study_from(content) if (content := read_json(path)) else None


def study_from(content: Json) -> Study:
    """Return the study that any release has stored as this JSON object."""
    content = with_tuples(content)
    threshold = content["threshold"] and Threshold(**content["threshold"])
    maximum = Maximum(**content["maximum"]) if content.get("maximum") else None
    base, solver = point_from(content["base"]), Solver(**content["solver"])
    content.setdefault("outputs", {})  # which the earliest formats lack
    outputs = Outputs.of(task.load_request(content, base) for task in all_tasks())
    spelling = content.get("diffusivity_name", "Rm")
    return Study(base, solver, content["axes"], threshold, maximum, outputs, spelling)
