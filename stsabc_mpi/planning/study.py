"""The plan for all that a study asks of one point."""

from dataclasses import replace

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.checks.validity import check_fields
from stsabc_mpi.model.grids import AUTOMATIC
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.planning.evolution import EvolutionPlanner
from stsabc_mpi.planning.plan import BYTES_PER_RANK, ELEMENTS, NO_METHOD, Plan, make_plan
from stsabc_mpi.planning.transport import TRANSPORT_TASKS, small_scale_dynamo, transport_plan
from stsabc_mpi.realspace.elements import Mesh
from stsabc_mpi.realspace.line_spectrum import spectral_mesh

# Of the time for the spectra: for the kets, and again for the bras.
_TIME_FOR_EACH_SIDE = 0.4


def plan_in_study(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """Raises UsageError if the point's SDE is invalid, or does not suit its basis."""
    # Each output starts once the vectors of the last are freed.
    plan = spectrum_plan(study, point, has_lu=has_lu)
    if plan.method != ELEMENTS:  # else they come from quadrature
        plan = _with_transport(plan, point, study, has_lu)
    if request := study.outputs.evolve:
        plan = plan.with_addition(
            "evolution", EvolutionPlanner(point, request, study.solver).whole_plan()
        )
    return plan


def spectrum_plan(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """With the eigenforms, which need the same grid. Raises as `plan_in_study`."""
    check_fields(point)
    # An evolution alone may need a far smaller grid than the eigenforms, and counts its own steps.
    is_open = not (point.size or study.solver.degrees or study.outputs.transport)
    basis_of(point).check(point.resized(2) if is_open else point)
    if not study.solver.degrees:
        return Plan(NO_METHOD, "no spectrum is asked for", 0, 0, 0, BYTES_PER_RANK)
    if mesh := _mesh_for_spectrum(point, study.solver):
        reason, n = "the flow's features are narrow against its box", mesh.size
        memory = 60.0 * n**2
        return Plan(ELEMENTS, reason, n, memory, 2e-9 * n**3, BYTES_PER_RANK, memory, mesh=mesh)
    plan = make_plan(point, study.solver, has_lu=has_lu, in_scan=len(study) > 1)
    if not study.outputs.needs_eigenforms:
        return plan
    # They start from the vectors of whole classes, which only LU finds again cheaply.
    solver = replace(study.solver, method=plan.method)
    if plan.is_split and plan.method == "filter":
        plan = replace(make_plan(point, solver, has_lu=has_lu, may_split=False), reason=plan.reason)
    # They are forms of the whole degree, and not of one sector.
    whole = make_plan(point, replace(solver, supersymmetry=False), has_lu=has_lu, may_split=False)
    sides = 1 + study.outputs.needs_bras
    copies = sides if whole.on_first_rank else 1  # a dense solve holds both sides whole
    own = replace(
        plan,
        memory=copies * whole.memory,
        on_first_rank=copies * whole.on_first_rank,
        seconds=plan.seconds * _TIME_FOR_EACH_SIDE * sides,
    )
    return plan.with_addition("eigenforms", own)


def _mesh_for_spectrum(point: Point, solver: Solver) -> Mesh | None:
    """Where the size and the method are open, and the flow's harmonics would fill the matrix."""
    is_open = point.size == AUTOMATIC and solver.method == "auto"
    is_open &= solver.supersymmetry and not solver.classes
    if not (is_open and point.dimension == 1 and basis_of(point).size_for_features(point)):
        return None
    return spectral_mesh(point, solver.count or 0)


def _with_transport(plan: Plan, point: Point, study: Study, has_lu: bool) -> Plan:
    solver = study.solver
    knows_dynamo = {1, 2} & set(solver.degrees) and not solver.classes and point.cell.is_periodic
    for task, own in TRANSPORT_TASKS.items():
        if names := [name for name in study.outputs.transport if name in own]:
            if task != "transport" and not knows_dynamo:
                search, knows_dynamo = small_scale_dynamo(point), True
                plan = plan.with_addition(
                    task, make_plan(search.base, search.solver, has_lu=has_lu)
                )
            plan = plan.with_addition(task, transport_plan(point, names, solver, has_lu=has_lu))
    return plan
