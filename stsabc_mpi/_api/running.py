"""The public functions `run` and `load`, which give the results of a whole scan."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stsabc_mpi import log
from stsabc_mpi._api import keys
from stsabc_mpi._api.collective import from_root, issue, solving, started
from stsabc_mpi._api.progress import Progress
from stsabc_mpi._api.results import Results
from stsabc_mpi.errors import StopRequested, UsageError
from stsabc_mpi.inputs import overrides
from stsabc_mpi.inputs.document import from_python, parse
from stsabc_mpi.inputs.schema import interpret
from stsabc_mpi.inputs.text import read_text
from stsabc_mpi.model.settings import Input
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.failures import on_all_or_none
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.parallel.launcher import launch
from stsabc_mpi.planning.resources import Resources, resources_of
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.summaries import scan_remarks
from stsabc_mpi.reports.tables import write_tables
from stsabc_mpi.reports.text import first_lines
from stsabc_mpi.reports.warnings import describe_warnings
from stsabc_mpi.results.records import Record
from stsabc_mpi.scan.resuming import Voice
from stsabc_mpi.scan.sizing import count_groups, largest_points
from stsabc_mpi.storage.directory import DAMAGED_FILE, Directory
from stsabc_mpi.storage.field_files import read_into_memory
from stsabc_mpi.storage.files import reporting_write_errors

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Stored(NamedTuple):
    """What a result directory holds, with the last lines of its summary and its warnings."""

    findings: Findings
    remarks: list[str]
    warnings: list[str]


def _with_faults(directory: Directory, record: Record) -> Record:
    """Return a stored record with further warnings for damaged files and failed tasks."""
    warnings = [
        f"{path} {DAMAGED_FILE}. The next run makes it again"
        for path in directory.damaged_files(record)
    ]
    failure = directory.failure(record)
    if failure and not record.reason and failure not in record.warnings:
        warnings.append(failure)
    return replace(record, warnings=record.warnings + warnings)


def _read(directory: Directory, *, into_memory: bool = False) -> _Stored:
    """Read a result directory. Its fields on a grid stay in their files, unless `into_memory`."""
    found = Findings.of(directory)
    records, fields = [_with_faults(directory, record) for record in found.records], found.fields
    if into_memory:
        fields = {key: read_into_memory(p) for key, p in fields.items() if isinstance(p, Path)}
    failures = [f"{record.point} failed: {record.reason}" for record in records if record.reason]
    warnings = first_lines(failures, "{} more points failed") + describe_warnings(
        directory, records
    )
    return _Stored(
        replace(found, records=records, fields=fields), scan_remarks(directory), warnings
    )


def load(directory: str | PathLike[str]) -> Results:
    """Return the stored points of a result directory, in the order of its scan.

    This needs neither PETSc nor MPI, and opens the results of every earlier release. The points'
    warnings are issued as `ResultWarning`. Modes and snapshots stay in their files until
    `Result.to_xarray` or a plot reads them.

    Parameters
    ----------
    directory : str or path
        The output directory of ``stsabc run``, or of `run`.

    Returns
    -------
    Results
        A list with a `Result` for each stored point. If a file of modes or snapshots is damaged, it
        is left out, and its point's warnings name it.

    Raises
    ------
    UsageError
        If the directory holds no results, or a damaged record.

    Examples
    --------
    >>> import stsabc_mpi
    >>> given = {"model": {"flow": ["sin(x)"]}, "scan": {"theta": [0.5, 1]}}
    >>> _ = stsabc_mpi.run(given, "results/example")
    >>> stsabc_mpi.load("results/example").to_xarray()["theta"].values.tolist()
    [0.5, 1.0]
    """
    stored = Directory.open(Path(directory).expanduser())
    if damaged := stored.inventory().damaged:
        raise UsageError(f"{damaged[0]}: is damaged. Run the input again, which computes it anew")
    found = _read(stored)
    issue(found.warnings * (launch().rank == 0))
    return Results._of(*found)


def _interpreted(given: object, changes: Sequence[str]) -> Input:
    """Return the input that a path or a mapping gives. Its directory is "" unless it names one."""
    changes = [changes] if isinstance(changes, str) else list(changes)
    if not all(isinstance(change, str) and "=" in change for change in changes):
        raise UsageError('changes must be a list of texts, such as ["model.Rm=20"]')
    if isinstance(given, Mapping):
        root, folder = from_python(given, "the input"), Path()
    elif isinstance(given, str | PathLike):
        path = os.path.expanduser(given)
        root, folder = parse(read_text(path), path), Path(path).parent
    else:
        raise UsageError(f"the input is a {type(given).__name__}. Give a path or a mapping")
    return interpret(overrides.apply(root, changes), "", folder)


def _temporary_directory(resources: Resources, stack: ExitStack) -> str:
    """Create a directory that the stack removes. Ranks on several nodes need a shared one."""
    parent = Path.cwd() if len(resources.node_memory) > 1 else Path(tempfile.gettempdir())
    with reporting_write_errors(parent):
        path = tempfile.mkdtemp(prefix=".stsabc-", dir=parent)
    stack.callback(shutil.rmtree, path, ignore_errors=True)
    return path


def _solve(
    comm: Intracomm,
    given: Input,
    resources: Resources,
    deadline: float,
    *,
    overwrite: bool,
    shows_progress: bool,
    has_tables: bool,
) -> list[str]:
    """Solve what is missing in the input's directory, and return rank 0's warnings. Collective."""
    from stsabc_mpi.scan.launch import Launch

    plans = on_all_or_none(comm, lambda: largest_points(given.study, resources))
    count_groups(given, plans, resources, items=1)  # it may refuse
    warnings, has_ended = list[str](), False
    with solving(comm, given.study) as private, ExitStack() as stack:
        launched = Launch(private, given, Interrupts(), stack, overwrite=overwrite)
        launched.prepare(plans, resources, Voice(log.note, warnings.append))
        shows = shows_progress and comm.rank == 0
        progress = Progress(launched.tenancy.renew, deadline, shows=shows)
        with suppress(StopRequested), closing(progress):
            launched.solve(progress, [])
            has_ended = True
        if has_tables:
            on_root(private, lambda: write_tables(launched.directory))
    stopped = "the time limit has stopped the run, so points, thresholds or maxima are missing"
    return warnings + progress.failures + [stopped] * (not has_ended)


def run(
    input: keys.Input | str | PathLike[str],
    directory: str | PathLike[str] | None = None,
    *,
    comm: Intracomm | None = None,
    changes: Sequence[str] = (),
    overwrite: bool = False,
    time_limit: float | None = None,
    progress: bool = True,
) -> Results:
    """Solve an input as the command ``stsabc run`` does, with its scan, thresholds and maxima.

    A point that fails does not end the run. Its `Result` has a `failure`, which is issued as a
    `ResultWarning` like any other doubt about the results.

    Parameters
    ----------
    input : mapping, str or path
        A YAML file, or a mapping with the same sections: `model`, `grid`, `solver`, `scan`,
        `threshold`, `maximum`, `evolve` and `output`. Only `model` is required. In a mapping, a
        flow, a potential, a stream function or an initial state may be a NumPy array or a function.
    directory : str or path, optional
        Where to store the results, in place of the input's output.directory. A later call with the
        same directory solves only what is missing. If neither is given, no file is left behind.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that solve together, by default all. Each must call `run` with the same arguments,
        and each gets all results.
    changes : list of str, optional
        Replacements for values of the input, as in ``["model.Rm=20", "solver.count=1"]``.
    overwrite : bool, optional
        Whether to discard the results that the directory holds.
    time_limit : float, optional
        Stop after so many seconds, and return the finished points with a warning.
    progress : bool, optional
        Whether to show a progress bar in a notebook or on a terminal.

    Returns
    -------
    Results
        A list with a `Result` for each point. It has `to_dataframe`, `to_xarray` and `plot`.

    Raises
    ------
    UsageError
        If the input is invalid or too large for the memory, or if the directory holds the results
        of another input.

    Examples
    --------
    The drift of a particle on a tilted washboard, at two forces and two temperatures:

    >>> import stsabc_mpi
    >>> results = stsabc_mpi.run({
    ...     "model": {"flow": ["f + sin(x)"], "parameters": {"f": 1}},
    ...     "scan": {"f": [0.8, 1.2], "theta": [0.1, 0.2]},
    ...     "output": {"transport": True},
    ... })
    >>> print(f"{results.to_xarray()['drift_x'].sel(f=0.8, theta=0.1):.6f}")
    0.089824
    """
    comm = started(comm)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise UsageError(f"time_limit is {time_limit!r}. Give a number of seconds")
    if not isinstance(directory, str | PathLike | None):
        raise UsageError(f"directory is {directory!r}. Give a path")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    given = on_all_or_none(comm, lambda: _interpreted(input, changes))
    kept, resources = os.path.expanduser(directory or given.directory), resources_of(comm)
    with ExitStack() as stack:
        path = kept or on_root(comm, lambda: _temporary_directory(resources, stack))
        of_run = _solve(
            comm,
            replace(given, directory=path),
            resources,
            deadline,
            overwrite=overwrite,
            shows_progress=progress,
            has_tables=bool(kept),
        )
        stored: list[_Stored] = []  # on rank 0
        on_root(
            comm, lambda: stored.append(_read(Directory.open(Path(path)), into_memory=not kept))
        )
    findings = from_root(comm, stored[0].findings if stored else None)
    remarks, warnings = comm.bcast(stored[0][1:] if stored else None)
    issue([*warnings, *first_lines([w for w in of_run if w not in warnings])] * (comm.rank == 0))
    return Results._of(findings, remarks, warnings)
