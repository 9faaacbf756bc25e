"""The plan for all that a study asks of one point, and the refusal of one that is too large."""

from collections.abc import Mapping
from dataclasses import replace

from stsabc_mpi.additions.task import asked
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.basis import basis_of, handed_over
from stsabc_mpi.model.checks.validity import check_degrees, check_fields
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Study
from stsabc_mpi.planning.plan import BYTES_PER_RANK, NO_METHOD, Plan, make_plan
from stsabc_mpi.planning.resources import Resources, reason_against


def plan_in_study(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """Return the plan for the point's spectra and for every task that the study asks for.

    Raise UsageError if the point's SDE is invalid, or does not suit its basis.
    """
    plan = spectrum_plan(study, point, has_lu=has_lu)
    for task, request in asked(study.outputs):
        if not request.needs_eigenforms:
            plan = task.plan(request, plan, study, point, has_lu=has_lu)
    return plan


def spectrum_plan(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """Return the plan for the spectra, and for the tasks that need their eigenforms on their grid.

    Raise UsageError as `plan_in_study` does.
    """
    check_fields(point)
    check_degrees(point.sde, study.degrees)
    tasks = asked(study.outputs)
    is_open = point.resolution.is_automatic and not study.solver.degrees
    is_open = is_open and all(task.checks_own_grids for task, _ in tasks)
    basis_of(point).check(point.resized(2) if is_open else point)
    if not study.solver.degrees:
        return Plan(NO_METHOD, "no spectrum is asked for", 0, 0, 0, BYTES_PER_RANK)
    point = handed_over(point, study.solver)
    plan = make_plan(point, study.solver, has_lu=has_lu, in_scan=len(study) > 1)
    for task, request in tasks:
        if request.needs_eigenforms:
            plan = task.plan(request, plan, study, point, has_lu=has_lu)
    return plan


def refuse_too_large(study: Study, plans: Mapping[Point, Plan], resources: Resources) -> None:
    """Raise UsageError, with advice, if a plan exceeds the memory or PETSc's indices."""
    for point, plan in plans.items():
        if reason := reason_against(plan, resources):
            advice = _what_would_fit(study, point, resources)
            raise UsageError(f"grid.{point.size_label} {reason}. {advice}")


def _what_would_fit(study: Study, point: Point, resources: Resources) -> str:
    def fits(size: int, method: str = study.solver.method) -> bool:
        changed = replace(study, solver=replace(study.solver, method=method))
        plan = plan_in_study(changed, point.resized(size), has_lu=resources.has_lu)
        return not reason_against(plan, resources, allowed=1)

    # The search is over halves of sizes, since even sizes are the cheaper.
    low, high = 1, (point.size or 10_000) // 2 + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(2 * middle) else (low, middle)
    by_filter = study.solver.count is not None and fits(point.size, "filter")
    advice = f"{point.size_name} = {2 * low} would fit"
    advice += ", or solver.method: filter" * by_filter
    lighter = (task.lighter(request) for task, request in asked(study.outputs))
    for request, cause in filter(None, lighter):
        changed = replace(study, outputs=Outputs.of([*study.outputs.requests, request]))
        if not reason_against(plan_in_study(changed, point, has_lu=resources.has_lu), resources):
            return f"The cause is {cause}. Ask for fewer, or {advice}"
    return advice
