"""Collects the warnings of a study or a result directory, and condenses them to a few lines."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from stsabc_mpi.additions.task import asked
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.checks.warnings import model_warnings
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.reports.extrapolation import extrapolations
from stsabc_mpi.reports.maxima import fastest_at_ends, stored_peaks
from stsabc_mpi.reports.text import first_lines
from stsabc_mpi.reports.thresholds import JUMP, brackets, load_crossing
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.directory import DAMAGED_FILE, Directory

# At most this many kinds of warning are printed for a scan.
_MAX_KINDS = 8
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e[+-]?\d+)?")
_UNCHECKED = (
    "it was stored in format 1, whose errors and phases may be unreliable. Solve it again with "
    "--overwrite to have them checked"
)
_WITHIN_ERROR = (
    "the growth rate changes sign only within its error, which establishes no threshold. "
    "Refine the grid, or widen the scan"
)
_NO_PEAK = (
    "the growth rate peaks only within its error, which establishes no maximum. Refine the grid"
)
_JUMPS_PAST_ZERO = "the growth rate jumps past zero, and has no root. This is no threshold"
_JUMPS_AT_TOP = "the growth rate jumps here, which establishes no maximum"
_ROOT_AT_END = (
    "this threshold lies at an end of the scan over {0}. It holds for that {0}, and is not shown "
    "to be the critical value over all {0}. Extend the scan"
)
_AT_END = "the growth rate is largest at this end of the scan, so its maximum may lie beyond"


def _warnings_of(record: Record) -> list[str]:
    """Return a record's warnings, with one more if it was stored in format 1, without a rate."""
    return record.warnings + [_UNCHECKED] * (record.reason is None and record.rate is None)


def known_at_start(study: Study, smallest: Point) -> list[str]:
    """Return the warnings on the first point's SDE and tasks, and on the smallest grid."""
    warnings = model_warnings(study.base.sde, study.outputs.formula_names)
    for task, request in asked(study.outputs):
        warnings += task.early_warnings(request, study.base)
    return warnings + basis_of(smallest).error_model(smallest).warnings(0, 0)


def describe_damaged_files(paths: Sequence[Path]) -> list[str]:
    """Return a line for each of the first few damaged files, and one that counts the others."""
    lines = [f"{path} {DAMAGED_FILE}" for path in paths]
    return first_lines(lines, "each of {} more files " + DAMAGED_FILE)


def describe_warnings(
    directory: Directory, records: Iterable[Record], printed: Collection[str] = ()
) -> list[str]:
    """Return the warnings of the directory and its `records`, but not those `printed` before.

    Warnings that differ only in their numbers get one line, which quotes the last.
    """
    found = [
        ("point", record.point, text)
        for record in records
        for text in _warnings_of(record)
        if text not in printed
    ]
    if len(directory.study) == 1:
        return [text for *_, text in found]
    for limit in extrapolations(directory):
        found += [("extrapolation", limit.point, text) for text in limit.warnings]
    for bracket in brackets(directory):
        found += [("interval", bracket.ends[1], _WITHIN_ERROR)] * (bracket.established is False)
        if (crossing := load_crossing(directory, bracket)) and crossing.direction == JUMP:
            found.append(("interval", bracket.ends[1], _JUMPS_PAST_ZERO))
        elif crossing and (maximised := directory.study.maximised):
            name = maximised.parameter
            scanned = [point.value(name) for point in directory.study.line(bracket.ends[0], name)]
            if crossing.point.value(name) in (min(scanned), max(scanned)):
                found.append(("threshold", crossing.point, _ROOT_AT_END.format(name)))
    for peak in stored_peaks(directory):
        if peak.established is False:
            found.append(("peak", peak.point, _JUMPS_AT_TOP if peak.is_jump else _NO_PEAK))
    found += [("point", point, _AT_END) for point in fastest_at_ends(directory)]

    kinds: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for subject, point, text in found:
        kinds[subject, _NUMBER.sub("", text)][str(point)] = text
    lines = []
    for (subject, _), texts in kinds.items():
        count, (place, text) = len(texts), texts.popitem()
        where = f"{count} {subject}s, the last at" if count > 1 else f"the {subject} at"
        lines.append(f"{where} ({place}): {text}")
    return first_lines(lines, "{} more kinds are in the `warnings` column", _MAX_KINDS)
