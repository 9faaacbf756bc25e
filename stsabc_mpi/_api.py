"""The Python API. The sections of an input file are mappings here, with the same keys."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stsabc_mpi.additions.progress import failure_of
from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.inputs.document import from_python
from stsabc_mpi.inputs.schema import interpret
from stsabc_mpi.model.checks.validity import check_fields
from stsabc_mpi.model.settings import Study
from stsabc_mpi.parallel.failures import aborting_if_alone, on_all_or_none
from stsabc_mpi.parallel.startup import start
from stsabc_mpi.planning.placement import fixed_team_size
from stsabc_mpi.results.fields import FieldArrays, FileKind
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import as_array
from stsabc_mpi.storage.directory import DAMAGED_FILE, Directory
from stsabc_mpi.tasks.evolution.result import Evolution as Evolution

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm
    from petsc4py import PETSc

Section = Mapping[str, Any]
ArraysByKind = Mapping[FileKind | None, FieldArrays]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The results at one point of the parameters. None stands for what was not determined.

    `eigenvalues`, `residuals`, `sectors`, `classes`, `harmonics` and `truncation_errors` map each
    degree to arrays of equal length, by rising real part and with multiplicity. An unknown
    truncation error is NaN. A failed point has a `failure`, and no degrees.
    """

    parameters: dict[str, float | None]
    eigenvalues: dict[int, Array]
    residuals: dict[int, Array]
    sectors: dict[int, Array]
    classes: dict[int, Array]
    phase: str | None
    ground_state: complex | None
    growth_rate: float | None
    frequency: float | None
    truncation_error: float | None
    warnings: list[str]
    failure: str | None
    mode_file: Path | None
    truncation_errors: dict[int, Array] = field(default_factory=dict)
    growth_rate_error: float | None = None
    dynamo_class: str | None = None
    phase_established: bool | None = None
    harmonics: dict[int, Array] = field(default_factory=dict)
    dynamo_harmonic: str | None = None
    transport: dict[str, Array] = field(default_factory=dict)
    transport_errors: dict[str, Array] = field(default_factory=dict)
    conditions: dict[int, Array] = field(default_factory=dict)
    growth_rate_derivatives: dict[str, float | None] = field(default_factory=dict)
    frequency_derivatives: dict[str, float | None] = field(default_factory=dict)
    eigenvalue_derivatives: dict[str, dict[int, Array]] = field(default_factory=dict)
    kets: dict[int, Array] = field(default_factory=dict)
    bras: dict[int, Array] = field(default_factory=dict)
    coordinates: dict[int, list[tuple[Array, ...]]] = field(default_factory=dict)
    kets_in_time: dict[int, Array] = field(default_factory=dict)
    bras_in_time: dict[int, Array] = field(default_factory=dict)
    evolution: Evolution | None = None
    additions: dict[str, Any] = field(default_factory=dict)  # the results that have no field above


def _result(record: Record, directory: Directory | None, arrays: ArraysByKind) -> Result:
    """Return the record as a `Result`.

    Its eigenforms and snapshots come from the files in `directory`, or else from `arrays`.
    """
    of_tasks: dict[str, Any] = {}
    for task in all_tasks():
        file = directory.data_file(record, task.files) if directory else None
        of_tasks |= task.python_fields(record, file, arrays.get(task.files))
    declared = {entry.name for entry in fields(Result)}
    summary, column = record.summary, record.by_degree
    ground_re, ground_im = summary.ground_re, summary.ground_im
    return Result(
        parameters=record.columns(),
        eigenvalues={k: as_array(rows) for k, rows in record.spectra.items()},
        residuals=column("residual"),
        sectors=column("sector"),
        classes=column("symmetry"),
        harmonics=column("harmonic"),
        ground_state=None if ground_re is None else complex(ground_re or 0, ground_im or 0),
        truncation_error=record.truncation_error,
        truncation_errors={k: e.astype(float) for k, e in column("truncation_error").items()},
        warnings=record.warnings,
        failure=record.reason,
        additions={name: value for name, value in of_tasks.items() if name not in declared},
        # The other fields have the same names in the summary, or in the tasks' results.
        **{name: value for name, value in (vars(summary) | of_tasks).items() if name in declared},
    )


def _study(
    model: Section, grid: Section, solver: Section | None, **others: Section | None
) -> Study:
    """Return the study of these sections. Raise UsageError if they are invalid."""
    sections = {"model": model, "grid": grid, "solver": solver, **others}
    given = interpret(from_python(sections, "the arguments"), "")
    if given.directory:
        raise UsageError("output.directory needs files, which only `run` writes")
    check_fields(given.study.base)
    return given.study


def _from_root(comm: Intracomm, found: FieldArrays) -> FieldArrays:
    """Return rank 0's arrays and coordinates on every rank. Collective."""
    layouts = comm.bcast({key: (a.shape, a.dtype) for key, a in sorted(found.arrays.items())})
    arrays = {
        key: np.empty(*layout) if comm.rank else found.arrays[key]
        for key, layout in layouts.items()
    }
    # The arrays go in pieces, to keep within MPI's 32-bit counts.
    for piece in (piece for array in arrays.values() for row in array for piece in row):
        comm.Bcast(piece)
    return FieldArrays(arrays, comm.bcast(found.coordinates))


def _started(comm: Intracomm | None) -> Intracomm:
    """Start MPI and PETSc, and return `comm`, or the world if it is None. Collective."""
    # The caller may use the API from any one thread at a time.
    world = start(thread_level="serialized", comm=comm)
    from stsabc_mpi.parallel.blas import reserve_work_space

    comm = world if comm is None else comm
    on_all_or_none(comm, reserve_work_space)
    on_all_or_none(comm, fixed_team_size)
    return comm


def spectrum(
    model: Section,
    grid: Section,
    solver: Section | None = None,
    output: Section | None = None,
    *,
    comm: Intracomm | None = None,
) -> Result:
    """Solve one model. Collective over `comm`, by default the world; all ranks get the result.

    The arguments are the sections of an input file, as mappings. What `output` asks for is returned
    too, and no file is written.
    `model["flow"]` may also be a function that takes an array for each axis, and returns the
    components. With a period, the time is its last argument.
    Raises UsageError for bad arguments, and SolveError if the spectrum fails a safeguard.
    """
    return _solved(comm, lambda: _study(model, grid, solver, output=output))


def evolve(
    model: Section, grid: Section, evolve: Section, *, comm: Intracomm | None = None
) -> Evolution:
    """Evolve one initial state in time, and return its `Evolution` on all ranks. Collective.

    `evolve["initial"]` may also be an array of samples, or a function like that of a flow. `comm`
    and the errors that are raised are as for `spectrum`.
    """

    def read() -> Study:
        if not evolve:
            raise UsageError("evolve is empty. Give its degree, initial and times")
        return _study(model, grid, {"degrees": []}, evolve=evolve)

    result = _solved(comm, read)
    assert result.evolution
    return replace(result.evolution, warnings=result.warnings)


def _solved(comm: Intracomm | None, read: Callable[[], Study]) -> Result:
    """Return the result of the study that `read` gives, with all its tasks. Collective."""
    comm = _started(comm)
    study = on_all_or_none(comm, read)
    from stsabc_mpi.additions.study_plan import refuse_too_large
    from stsabc_mpi.grid.history import History
    from stsabc_mpi.grid.problem import Context
    from stsabc_mpi.parallel.collective import CollectiveCleanup
    from stsabc_mpi.parallel.heartbeat import Heartbeat
    from stsabc_mpi.planning.resources import resources_of
    from stsabc_mpi.scan.sizing import largest_points
    from stsabc_mpi.tasks.steps import run_spectrum, task_steps

    resources = resources_of(comm)
    plans = on_all_or_none(comm, lambda: largest_points(study, resources))
    refuse_too_large(study, plans, resources)
    filled: dict[FileKind, FieldArrays] = {}  # on rank 0

    def open_fields(kind: FileKind, layout: Any) -> AbstractContextManager[Any]:
        return nullcontext(kind.in_memory(filled.setdefault(kind, FieldArrays()), layout))

    with aborting_if_alone(comm), CollectiveCleanup() as stack:
        # The kernel's messages must not meet the caller's.
        private = cast("Intracomm", comm.Dup())
        stack.callback(private.Free)
        history, heartbeat = stack.owning(History(private)), Heartbeat(private)
        context = Context(study, resources, history, heartbeat, open_fields=open_fields)
        context.adopt(plans)
        record = run_spectrum(context, study.base)
        for step in task_steps(study.outputs):
            record = step.run(context, record)
        if failure := failure_of(record, study.outputs):
            raise SolveError(failure)
        kinds = [kind for task in all_tasks() if (kind := task.files) and kind.is_named_by(record)]
        arrays: ArraysByKind = {k: _from_root(private, filled.get(k, FieldArrays())) for k in kinds}
        return _result(record, None, arrays)


def seo_matrix(
    model: Section, grid: Section, degree: int, *, comm: Intracomm | None = None
) -> PETSc.Mat:
    """Return the stochastic evolution operator H on all forms of one degree. Collective.

    The caller must destroy the matrix.
    """
    comm = _started(comm)
    study = on_all_or_none(comm, lambda: _study(model, grid, {"degrees": degree}))
    if not study.base.sde.is_steady:
        raise UsageError(
            "a flow with a period has no one matrix. Give t as a parameter, and no period"
        )
    if study.base.resolution.is_automatic:
        raise UsageError("a matrix needs grid.K, since only a solve can choose it")
    from stsabc_mpi.forms.seo import Seo, Supercharges
    from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
    from stsabc_mpi.grid.history import History

    on_all_or_none(comm, lambda: basis_of(study.base).check(study.base))
    with aborting_if_alone(comm):
        history = History(comm)
        charges = Supercharges(history.forms(study.base, WHOLE_SPACE), study.base)
        matrix = Seo(charges, study.solver.degrees[0]).matrix()
        charges.destroy()
        history.destroy()
    return matrix


def load(directory: str | PathLike[str]) -> list[Result]:
    """Return the stored points of a result directory, in the order of its scan.

    This needs neither PETSc nor MPI. A damaged record raises UsageError. A damaged mode or snapshot
    file is left out, and its point's warnings name it.
    """
    stored = Directory.open(Path(directory))
    if damaged := stored.inventory().damaged:
        raise UsageError(f"{damaged[0]}: is damaged. Run the input again, which computes it anew")
    return [_stored_result(stored, record) for record in stored.records()]


def _stored_result(directory: Directory, record: Record) -> Result:
    """Return a stored record as a `Result`, with warnings for damaged files and failed tasks."""
    warnings = [
        f"{path} {DAMAGED_FILE}. The next run makes it again"
        for path in directory.damaged_files(record)
    ]
    failure = directory.failure(record)
    if failure and not record.reason and failure not in record.warnings:
        warnings.append(failure)
    return _result(replace(record, warnings=record.warnings + warnings), directory, {})
