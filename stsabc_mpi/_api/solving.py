"""The public functions that solve one point in memory: `spectrum`, `evolve` and `seo_matrix`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stsabc_mpi._api import keys
from stsabc_mpi._api.collective import from_root, issue, solving, started
from stsabc_mpi._api.evolution import Evolution
from stsabc_mpi._api.result import Result, result_of
from stsabc_mpi.additions.progress import failure_of
from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.inputs.document import from_python
from stsabc_mpi.inputs.schema import interpret
from stsabc_mpi.model.checks.validity import check_fields
from stsabc_mpi.model.settings import Study
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.failures import aborting_if_alone, on_all_or_none
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.results.fields import FieldsInMemory, FileKind
from stsabc_mpi.storage import formats
from stsabc_mpi.storage.field_files import FieldWriter

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm
    from petsc4py import PETSc

_Section = Mapping[str, Any] | None


def study_of(model: _Section, grid: _Section, solver: _Section, **others: _Section) -> Study:
    """Return the study of these sections. Raise UsageError if they are invalid."""
    sections = {"model": model, "grid": grid, "solver": solver, **others}
    given = interpret(from_python(sections, "the arguments"), "")
    if given.directory:
        raise UsageError("output.directory needs files, which only `run` writes")
    check_fields(given.study.base)
    return given.study


def spectrum(
    model: keys.Model,
    grid: keys.Grid | None = None,
    solver: keys.Solver | None = None,
    output: keys.Output | None = None,
    *,
    comm: Intracomm | None = None,
) -> Result:
    """Find the lowest eigenvalues of one model, and whatever else `output` asks for.

    The arguments are the sections of an input file, as mappings. No file is written. For a scan,
    use `run`. Any doubt about the result is issued as a `ResultWarning`.

    Parameters
    ----------
    model : mapping
        The equation. It needs the diffusivity as `theta`, or its inverse `Rm`.

        `flow` is a name such as "abc", which is the default, or a formula for each axis, or an
        array of samples, or a function that takes an array for each axis and returns the
        components. `potential` and `stream_function` add to the flow, and `parameters` gives values
        to names in the formulas. `box` has the sides, by default 2π, and `wavenumber` a Bloch
        vector. With a `period`, the flow may depend on the time t, which is then a function's last
        argument. The further keys are `A`, `B`, `C`, `noise`, `interpretation` and `stages`.
    grid : mapping, optional
        By default, Fourier modes are added until the error is below ``tolerance=1e-8``. `K` fixes
        their cut-off, and `N` chooses a lattice of that many sites along each axis.
    solver : mapping, optional
        `degrees` lists the form degrees, by default all. Degree 0 is a dye, the highest degree is a
        probability density, and degree 2 in three dimensions is a magnetic field. `count` is the
        number of eigenvalues in each, by default 8. The further keys are `method`, `tolerance`,
        `classes`, `symmetry` and `supersymmetry`.
    output : mapping, optional
        `modes` is the number of eigenforms to return of each degree. `transport` asks for the
        drift, the diffusivity, α or β, and `derivatives` lists parameters by which to differentiate
        the eigenvalues. The further keys are `bras` and `phases`.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that solve together, by default all. Each must make the same call, and each gets
        the result.

    Returns
    -------
    Result

    Raises
    ------
    UsageError
        If an argument is invalid, or the problem is too large for the memory.
    SolveError
        If the spectrum fails one of the solver's checks.

    Examples
    --------
    The ABC flow is a dynamo at Rm = 12:

    >>> import stsabc_mpi
    >>> result = stsabc_mpi.spectrum({"flow": "abc", "Rm": 12}, solver={"degrees": 2, "count": 1})
    >>> print(f"{result.growth_rate:.7f}, {result.frequency:.7f}")
    0.0080703, 0.6177298
    """
    comm = started(comm)
    result = _solved(comm, lambda: study_of(model, grid, solver, output=output))
    issue(result.warnings * (comm.rank == 0))
    return result


def evolve(
    model: keys.Model,
    grid: keys.Grid | None = None,
    evolve: keys.Evolve | None = None,
    *,
    comm: Intracomm | None = None,
) -> Evolution:
    """Evolve one initial state in time: a dye, a probability density or a magnetic field.

    Parameters
    ----------
    model, grid, comm
        As for `spectrum`.
    evolve : mapping
        `degree` is the state's form degree, and `times` lists the times at which it is wanted.
        `initial` is a formula for each component, or an array of samples, or a function like that
        of a flow. With ``snapshots=True``, the states themselves are returned beside their rms.

    Returns
    -------
    Evolution

    Raises
    ------
    UsageError, SolveError
        As for `spectrum`.

    Examples
    --------
    A dye is stirred by a cellular flow:

    >>> import stsabc_mpi
    >>> model = {"stream_function": "sin(x)*sin(y)", "theta": 0.02}
    >>> dye = stsabc_mpi.evolve(model, evolve={"degree": 0, "initial": "sin(x)", "times": [1, 5]})
    >>> print(f"{dye.rms[-1]:.7f}")
    0.5617657
    """

    def read() -> Study:
        if not evolve:
            raise UsageError("evolve is empty. Give evolve= its degree, initial and times")
        return study_of(model, grid, {"degrees": []}, evolve=evolve)

    comm = started(comm)
    result = _solved(comm, read)
    assert result.evolution
    issue(result.warnings * (comm.rank == 0))
    return replace(result.evolution, warnings=result.warnings)._made_from(result._findings)


def _solved(comm: Intracomm, read: Callable[[], Study]) -> Result:
    """Return the result of the study that `read` gives, with all its tasks. Collective."""
    study = on_all_or_none(comm, read)
    from stsabc_mpi.additions.study_plan import refuse_too_large
    from stsabc_mpi.grid.history import History
    from stsabc_mpi.grid.problem import Context
    from stsabc_mpi.parallel.heartbeat import Heartbeat
    from stsabc_mpi.planning.resources import resources_of
    from stsabc_mpi.scan.sizing import largest_points
    from stsabc_mpi.tasks.steps import run_spectrum, task_steps

    resources = resources_of(comm)
    plans = on_all_or_none(comm, lambda: largest_points(study, resources))
    refuse_too_large(study, plans, resources)
    filled: dict[str, FieldsInMemory] = {}  # on rank 0

    def open_fields(kind: FileKind, layout: Any) -> AbstractContextManager[Any]:
        filled[kind.folder] = FieldsInMemory()
        writer = FieldWriter(filled[kind.folder], layout.point, nullcontext)
        return nullcontext(kind.writer(writer, layout))

    with solving(comm, study) as private, CollectiveCleanup() as stack:
        history, heartbeat = stack.owning(History(private)), Heartbeat(private)
        context = Context(study, resources, history, heartbeat, open_fields=open_fields)
        context.adopt(plans)
        record = run_spectrum(context, study.base)
        for step in task_steps(study.outputs):
            record = step.run(context, record)
        if failure := failure_of(record, study.outputs):
            raise SolveError(failure)
        stored = formats.as_json(study), formats.record_json(record)
    # Read from their stored forms, these hold no Python function, so the result can be pickled.
    study, record = formats.study_from(stored[0]), formats.record_from(stored[1])
    kinds = [kind for task in all_tasks() if (kind := task.files) and kind.is_named_by(record)]
    fields = {(record.point, k.folder): filled.get(k.folder, FieldsInMemory()) for k in kinds}
    return result_of(from_root(comm, None if comm.rank else Findings(study, [record], fields)))


def seo_matrix(
    model: keys.Model, grid: keys.Grid, degree: int, *, comm: Intracomm | None = None
) -> PETSc.Mat:
    """Return the stochastic evolution operator H on all forms of one degree, as a sparse matrix.

    Parameters
    ----------
    model, comm
        As for `spectrum`. The flow must be steady.
    grid : mapping
        It must give `N` or `K`.
    degree : int
        The form degree.

    Returns
    -------
    petsc4py.PETSc.Mat
        The matrix is real and distributed over `comm`, and the caller must destroy it. The order of
        its unknowns is private. With a wavenumber k, it has the spectra of both k and -k.

    Examples
    --------
    >>> import stsabc_mpi
    >>> H = stsabc_mpi.seo_matrix({"flow": "abc", "Rm": 15}, {"N": 10}, degree=2)
    >>> H.getSize()
    (3000, 3000)
    >>> _ = H.destroy()
    """
    comm = started(comm)
    study = on_all_or_none(comm, lambda: study_of(model, grid, {"degrees": degree}))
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
