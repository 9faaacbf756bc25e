"""Describes results in words and short tables, with as many digits as their errors warrant."""

import math
from collections.abc import Iterable
from itertools import groupby, islice
from typing import NamedTuple

from stsabc_mpi.additions.task import asked, stored
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Study
from stsabc_mpi.reports.extrapolation import extrapolations
from stsabc_mpi.reports.maxima import Peak, Triple, load_peak, triples
from stsabc_mpi.reports.text import (
    MAX_ROWS,
    error_text,
    first_lines,
    table,
    value_text,
    with_error,
)
from stsabc_mpi.reports.thresholds import (
    JUMP,
    Bracket,
    Crossing,
    brackets,
    grows_throughout,
    load_crossing,
)
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY, Eigenvalue
from stsabc_mpi.storage.directory import Directory


class Report(NamedTuple):
    """A table, which may have no rows, and the lines that follow it."""

    header: list[str]
    rows: list[list[str]]
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join([table(self.header, self.rows)] * bool(self.header) + self.lines)


def _number(value: float, error: float | None, record: Record) -> str:
    """Return an eigenvalue's part or a growth rate, to its error but at most 1e-9 of the rate."""
    return value_text(value, error, 1e-9 * 10.0 ** round(math.log10(record.rate or 1)))


def _sign(im: float, record: Record) -> str:
    """Return the sign to print before |Im E|. It is "+-" for a pair of complex conjugates."""
    rows = (row for rows in record.spectra.values() for row in rows)
    # A negative Floquet multiplier has Im E = π/T, and no partner.
    has_partner = any(math.isclose(row.im, -abs(im), rel_tol=1e-6) for row in rows)
    if has_partner and record.point.domain.has_zero_bloch_vector:
        return "+-"
    return "-" if im < 0 else "+"


def _energy(re: float, im: float, error: float | None, record: Record) -> str:
    """Return the complex number re + i im as text, without the imaginary part if that is 0."""
    imaginary = f" {_sign(im, record)} {_number(abs(im), error, record)}i"
    return _number(re, error, record) + imaginary * bool(im)


def _eigenvalue(row: Eigenvalue, error: float | None, record: Record) -> str:
    """Return the eigenvalue as text. A tiny one keeps five digits if its error allows them."""
    if row.is_sharp and 0 < abs(row.value) < 1e-5 * (record.rate or 1):
        return f"{row.re:.4e}" + (f" {_sign(row.im, record)} {abs(row.im):.4e}i" if row.im else "")
    return _energy(row.re, row.im, error, record)


def _spectrum_rows(degree: int, record: Record, most: int) -> list[list[str]]:
    """Return up to `most` printed rows of one degree's eigenvalues, one for all equal copies."""

    def label(eigenvalue: Eigenvalue) -> tuple[str, str]:
        return _eigenvalue(eigenvalue, None, record), eigenvalue.sector

    rows = []
    has_conjugate_pairs = record.point.domain.has_zero_bloch_vector
    upper = (e for e in record.spectra[degree] if e.im >= 0 or not has_conjugate_pairs)
    for (_, sector), group in islice(groupby(upper, label), most):
        copies = list(group)
        blocks = " ".join(sorted({copy.symmetry for copy in copies}))
        if harmonics := sorted({copy.harmonic for copy in copies if copy.harmonic}):
            blocks += f" ({'; '.join(harmonics)})"
        residual = f"{max(copy.residual for copy in copies):.0e}"
        errors = [copy.truncation_error for copy in copies]
        error = None if None in errors else max(filter(None, errors), default=0)
        value = _eigenvalue(copies[0], error, record), error_text(error)
        rows.append([str(degree), *value, str(len(copies)), sector, blocks, residual])
    return rows


def _phase(record: Record) -> str:
    """Return the phase in words, with any doubt about it, or "" if it was not determined."""
    summary = record.summary
    if summary.phase_established is False:
        return f"{summary.phase} on this grid" if summary.phase else "not established"
    return summary.phase or ""


def point_report(record: Record, outputs: Outputs, most: int = MAX_ROWS) -> Report:
    """Return the report of a finished point: up to `most` rows of each degree, and its tasks."""
    lines: list[str] = []
    paragraphs = []
    for task, result in stored(record):
        of_task = task.report(outputs.get(task.request_type), result, record.point)
        if task.reports_apart:
            paragraphs += ["", *of_task] * bool(of_task)
        else:
            lines += of_task
    if not record.spectra:
        return Report([], [], lines + paragraphs[not lines :])
    header = ["degree", "E", "error", "copies", "sector", "symmetry", "residual"]
    rows = [row for degree in record.spectra for row in _spectrum_rows(degree, record, most)]
    size = record.sized_point.size_label
    is_known = record.truncation_error is not None and record.error_is_reliable is not False
    distance = f"estimated at {error_text(record.truncation_error)}" if is_known else "unknown"
    lines.append(f"Error:   at {size}, the distance from the continuum is {distance}")
    return Report(header, rows, ["", *_phase_lines(record), *lines, *paragraphs])


def _ground_error(record: Record) -> float | None:
    """Return the error of the ground state's eigenvalue, which is 0 for a zero mode."""
    summary = record.summary
    if record.point.domain.has_zero_modes and summary.phase == "unbroken":
        return 0
    if summary.growth_rate is not None and summary.ground_re == -summary.growth_rate:
        return record.growth_rate_error
    rows = (row for rows in record.spectra.values() for row in rows)
    return next((row.truncation_error for row in rows if row.re == summary.ground_re), None)


def _phase_lines(record: Record) -> list[str]:
    """Return the lines for the phase with its ground state, and for the leading dynamo state."""
    summary = record.summary
    if summary.phase:
        error = _ground_error(record)
        ground = _energy(summary.ground_re or 0, summary.ground_im or 0, error, record)
        ground += f" (error {error_text(error)})" * (error != 0)
        lines = [f"Phase:   {_phase(record)}, with the ground state E = {ground}"]
    elif _phase(record):
        lines = [f"Phase:   {_phase(record)}"]
    else:
        inner = " or ".join(map(str, range(1, max(record.point.sde.dimension, 3))))
        lines = [f"The phase needs degree {inner}, and all classes."]
    if summary.growth_rate is not None:
        rate, of_both, frequency = _dynamo_cells(record)
        domain = record.point.domain
        lines.append(
            ("Dynamo:  " if domain.has_dynamo and domain.is_bounded else "Leader:  ")
            + f"growth rate {rate} (error {of_both}), frequency {frequency}"
            + f" (error {of_both})" * bool(summary.frequency)
            + (f", class {summary.dynamo_class}" if summary.dynamo_class else "")
            + (f", harmonic {summary.dynamo_harmonic}" if summary.dynamo_harmonic else "")
        )
    return lines


def _dynamo_cells(record: Record) -> list[str]:
    """Return the texts of the growth rate, its error and the frequency, or three empty ones.

    The error is that of the complex eigenvalue, and so holds for the frequency too.
    """
    summary, error = record.summary, record.growth_rate_error
    if summary.growth_rate is None:
        return ["", "", ""]
    values = summary.growth_rate, summary.frequency or 0
    rate, frequency = (_number(value, error, record) for value in values)
    return [rate, error_text(error), frequency]


def _lowest_cells(record: Record) -> list[str]:
    """Return the texts of the lowest eigenvalue that is no zero mode, and of its error."""
    rows = [row for rows in record.spectra.values() for row in rows if row.sector != SUSY]
    if not rows:
        return ["", ""]
    lowest = min(rows, key=lambda row: row.re)
    error = lowest.truncation_error
    return [_eigenvalue(lowest, error, record), error_text(error)]


def _task_cells(outputs: Outputs, point: Point, record: Record | None) -> list[tuple[str, str]]:
    """Return the heading and the text of each task's cells in a row of a scan's table."""
    return [
        cell
        for task, request in asked(outputs)
        for cell in task.overview(request, record and record.result(task.result_type), point)
    ]


def scan_report(study: Study, records: Iterable[Record], remarks: list[str], rest: str) -> Report:
    """Return a table of the scan's first few records, with `remarks` after it.

    `rest` names the place where any further records are.
    """
    scanned = [name for name, _ in study.axes]
    names = [study.diffusivity_name if name == "Rm" else name for name in scanned]
    keys = ["theta" if own != name else name for own, name in zip(names, scanned, strict=True)]
    header, cells = ["lowest non-zero E", "error"], _lowest_cells
    if study.solver.includes_growing_sector(study.base.domain):
        header, cells = ["growth rate", "error", "frequency"], _dynamo_cells
    has_spectra = bool(study.solver.degrees)
    header = ["phase", *header] if has_spectra else ["status"]
    header += [heading for heading, _ in _task_cells(study.outputs, study.base, None)]
    rows = [
        [
            *(f"{r.point.value(key):g}" for key in keys),
            _phase(r) or r.status,
            *(cells(r) if has_spectra else ()),
            *(text for _, text in _task_cells(study.outputs, r.point, r)),
        ]
        for r in islice(records, MAX_ROWS + 1)
    ]
    more = [f"... and more in {rest}"] * (len(rows) > MAX_ROWS)
    return Report([*names, *header], rows[:MAX_ROWS], more + remarks)


def _place(found: Crossing | Peak, located: str | None = None) -> str:
    """Return the parameter's value at a threshold or a maximum with its error, and the others.

    `located` names a further parameter whose value was searched for.
    """
    name, point = found.parameter, found.point
    value = with_error(point.value(name), found.error)
    others = (
        f"{other} = {number:.{4 if other == located else 10}g}"
        for other, number in (*point.sde.parameters, ("Rm", point.sde.Rm))
        if other != ("Rm" if name == "theta" else name)
    )
    return f"{name} = {value}, with {', '.join([*others, point.size_label])}"


def _describe_threshold(directory: Directory, bracket: Bracket) -> str:
    between = f"between ({bracket.ends[0]}) and ({bracket.ends[1]})"
    if root := load_crossing(directory, bracket):
        if root.direction == JUMP:
            return f"Threshold: none, as the growth rate jumps past zero near {_place(root)}"
        doubt = "on this grid, and not established: " * (root.established is False)
        maximised = directory.study.maximised
        place = _place(root, maximised.parameter if maximised else None)
        return f"Threshold: {doubt}{root.direction} at {place}"
    if bracket.is_reported:
        return f"Threshold: not yet found {between}"
    return f"Threshold: none is established {between}"


def _describe_maximum(directory: Directory, triple: Triple) -> str:
    if not (peak := load_peak(directory, triple)):
        return f"Maximum: not yet found near ({triple[1]})"
    doubt = "on this grid, and not established: " * (peak.established is False)
    if peak.is_jump:
        doubt = "none is established, as the growth rate jumps next to its largest value: "
    rate = with_error(peak.growth_rate, peak.growth_rate_error)
    return f"Maximum: {doubt}growth rate {rate} at {_place(peak)}"


def describe_results(directory: Directory) -> str:
    """Return the printed summary of one point, or of a scan with its thresholds and maxima."""
    study, records = directory.study, directory.records()
    if len(study) == 1:
        return "".join(str(point_report(r, study.outputs)) for r in records if not r.reason)
    return str(scan_report(study, records, scan_remarks(directory), "points.csv"))


def scan_remarks(directory: Directory) -> list[str]:
    """Return the lines for a scan's extrapolations, maxima and thresholds."""
    limits = [
        f"Extrapolated from N = {limit.sizes}: growth rate "
        f"{with_error(limit.growth_rate, limit.error)}, with {limit.point.sde}"
        for limit in extrapolations(directory)
    ]
    peaks = [_describe_maximum(directory, triple) for triple in triples(directory)]
    if directory.study.maximum and not peaks:
        peaks.append("Maximum: the growth rate does not peak between finished points")
    roots = [_describe_threshold(directory, bracket) for bracket in brackets(directory)]
    if directory.study.threshold and not roots:
        roots.append("Threshold: the growth rate does not change sign between finished points")
        if grows_throughout(directory):
            name = directory.study.threshold.parameter
            roots[0] += f". It is positive at every {name}, so any threshold lies beyond the scan"
    return first_lines(limits) + first_lines(peaks) + first_lines(roots)
