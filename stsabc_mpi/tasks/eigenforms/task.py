"""Adds modes, condition numbers and derivatives to the record of a solved point."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from stsabc_mpi import log
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import needs_plain_matrix
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Branch, Eigenvalue
from stsabc_mpi.tasks.eigenforms.blocks import Wanted, visit_eigenforms
from stsabc_mpi.tasks.eigenforms.conditions import Conditions
from stsabc_mpi.tasks.eigenforms.derivatives import Derivatives, Undefined, rivals_warning
from stsabc_mpi.tasks.eigenforms.modes.files import MODES
from stsabc_mpi.tasks.eigenforms.modes.store import ModeStore
from stsabc_mpi.tasks.eigenforms.request import EigenformRequest
from stsabc_mpi.tasks.eigenforms.result import (
    EigenformResult,
    ModeLayout,
    eigenforms_of,
    leaders_degree,
    leaders_index,
)
from stsabc_mpi.tasks.eigenforms.well_visit import Visitors, visit_wells
from stsabc_mpi.tasks.spectrum import solve_spectrum

# A list is cut only at a gap of more than this many tolerances, so that multiplets stay whole.
_GAP = 1000


def _first(rows: Sequence[Eigenvalue], count: int, tolerance: float) -> Sequence[Eigenvalue]:
    """Return the first `count` rows, and those that follow them without a gap in Re E."""
    while 0 < count < len(rows) and rows[count].re - rows[count - 1].re <= _GAP * tolerance:
        count += 1
    return rows[:count]


def _differentiates_all(record: Record, request: EigenformRequest) -> bool:
    """Return True if every listed eigenvalue gets derivatives, and not only the leading state."""
    return bool(request.derivatives) and (request.bras or not record.leaders)


def _leader_past_modes(record: Record, request: EigenformRequest) -> Branch | None:
    """Return the leading dynamo state, if modes are asked for and it is not among them."""
    if not (request.modes and record.leaders):
        return None
    index = leaders_index(record)
    return record.leaders[0] if index is None or index >= request.modes else None


def _wanted(record: Record, request: EigenformRequest, leader: Branch | None) -> dict[int, Wanted]:
    """Return the states whose eigenforms the request and the stored `leader` need, by degree."""
    wanted, is_all = {}, request.bras or _differentiates_all(record, request)
    of_leaders: dict[int, list[Eigenvalue]] = {leaders_degree(record): []} if record.leaders else {}
    for degree, rows in sorted((of_leaders | record.spectra).items()):
        count, leaders = len(rows) if is_all else request.modes, []
        if (request.derivatives or leader) and record.leaders and degree == leaders_degree(record):
            growing = record.point.domain.growing_sectors
            listed = [n for n, r in enumerate(rows) if r.sector in growing][: len(record.leaders)]
            count = max(count, 1 + max(listed, default=-1))
            leaders = record.leaders if len(listed) < len(record.leaders) else []
            leaders = leaders if request.derivatives else leaders[:1]
        wanted[degree] = Wanted(_first(rows, count, record.solver_tolerance), leaders)
    return wanted


def _add_leader_derivatives(found: EigenformResult, by: Derivatives, degree: int) -> None:
    """Put the derivatives of the growth rate and the frequency into `found`, or else a warning."""
    found.growth_rate[by.name] = found.frequency[by.name] = None
    try:
        found.growth_rate[by.name] = by.of_growth_rate(degree)
        found.frequency[by.name] = by.of_frequency(degree)
    except Undefined as reason:
        quantity = "growth_rate" if found.growth_rate[by.name] is None else "frequency"
        found.warnings.append(f"d_{quantity}_d_{by.name} is left empty: {reason}")


def _add_row_derivatives(spectra: dict[int, list[Eigenvalue]], by: Derivatives) -> list[str]:
    """Put each row's derivative into `spectra`, and return the reasons why some rows have none."""
    reasons = []
    for degree, rows in spectra.items():
        for n, slope in enumerate(by.of_rows(degree)):
            if isinstance(slope, Undefined):
                reasons.append(str(slope))
            else:
                derivatives = {**(rows[n].derivatives or {}), by.name: [slope.real, slope.imag]}
                rows[n] = replace(rows[n], derivatives=derivatives)
    return list(dict.fromkeys(reasons))


def _locates_states(record: Record) -> bool:
    """Return True if the eigenforms can be found from the record's eigenvalues.

    Format 1 does not name their blocks, and those of a weighted H do not locate the plain one's.
    """
    if record.method == "elements":  # a method of format 2 and 3, whose K is not that of a grid
        return False
    if record.is_weighted and needs_plain_matrix(record.sized_point):
        return False
    return record.rate is not None and (record.summary.growth_rate is None or bool(record.leaders))


def add(context: Context, record: Record, request: EigenformRequest) -> Record:
    """Return the record with the modes, conditions and derivatives, or a failure. Collective."""
    try:
        located = record
        if not _locates_states(record):
            log.note("fallback: the spectra again, since the stored ones do not name their blocks")
            located = replace(solve_spectrum(context, record.point), seconds=record.seconds)
            for kind, result in record.results.items():
                located = located if kind is EigenformResult else located.with_result(result)
        if not (leader := _leader_past_modes(located, request)):
            return _with_eigenforms(context, located, request, None)
        with log.tolerating(SolveError, "the modes are sought without the leading dynamo state"):
            return _with_eigenforms(context, located, request, leader)
        found = eigenforms_of(done := _with_eigenforms(context, located, request, None))
        warning = "the leading dynamo mode was not found, and is not stored. Raise output.modes"
        return done.with_result(replace(found, warnings=[*found.warnings, warning]))
    except SolveError as error:
        known, failure = eigenforms_of(record), f"the eigenforms were not found: {error}"
        warnings = [warning for warning in known.warnings if warning != known.failure]
        return record.with_result(replace(known, warnings=[*warnings, failure], failure=failure))


def _with_eigenforms(
    context: Context, record: Record, request: EigenformRequest, leader: Branch | None
) -> Record:
    """Find the eigenforms, store their modes, and return the record with what they give."""
    comm, conditions, modes = context.comm, Conditions(record), None
    derivatives = [Derivatives(comm, record, name) for name in request.derivatives]
    found = EigenformResult(request.bras, list(request.derivatives))
    layout = ModeLayout(record.sized_point, request.phases)
    with ExitStack() as stack:
        visitors = [by.add for by in derivatives] + [conditions.add] * request.bras
        if request.modes and context.open_fields:
            put = stack.enter_context(context.storing_fields(MODES, layout))
            modes = ModeStore(comm, record, request, put, leader)
            visitors.append(modes.store)
        wanted, is_stored = _wanted(record, request, leader), request.modes > 0
        if record.is_weighted:
            counts = {degree: len(part.rows) for degree, part in wanted.items()}
            visit_wells(context, record, counts, Visitors(modes, conditions, derivatives))
        else:
            problem, bras = context.problem(record.sized_point), request.needs_bras
            visit_eigenforms(problem, wanted, visitors, bras=bras, is_stored=is_stored)
    found.warnings.extend(modes.warnings() if modes else ())

    spectra = {degree: list(rows) for degree, rows in record.spectra.items()}
    if request.bras:
        spectra = conditions.spectra()
        found.warnings.extend(conditions.warnings(spectra))
    for by in derivatives:
        reasons = _add_row_derivatives(spectra, by) if _differentiates_all(record, request) else []
        if record.leaders:
            _add_leader_derivatives(found, by, leaders_degree(record))
        else:
            columns = f"d_re_d_{by.name} and d_im_d_{by.name}"
            found.warnings.extend(f"{columns} are left empty where {reason}" for reason in reasons)
    found.warnings.extend(rivals_warning(record) if derivatives else ())
    stored = request if request.modes else eigenforms_of(record)
    found = replace(found, modes=stored.modes, phases=list(stored.phases))
    return replace(record, spectra=spectra).with_result(found)
