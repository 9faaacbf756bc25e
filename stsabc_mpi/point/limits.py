"""Whether a point fits the memory and PETSc's indices. Needs neither MPI nor PETSc."""

from collections.abc import Mapping
from dataclasses import replace

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.point.plan import BYTES_PER_RANK, GB, Plan, plan_in_study
from stsabc_mpi.point.resources import Resources

# Estimates are rough, so only a problem this far over the memory is refused.
_ALLOWED_EXCESS = 1.2


def memory_needed(plan: Plan, resources: Resources) -> float:
    tables = resources.ranks * (plan.bytes_on_each_rank - BYTES_PER_RANK)
    return plan.memory * resources.scalar_bytes / 8 + tables


def _problems(plan: Plan, resources: Resources) -> list[str]:
    problems = []
    entries_per_rank = 15 * plan.unknowns / resources.ranks
    if max(plan.unknowns, entries_per_rank) >= 2 ** (resources.index_bits - 1):
        problems.append(
            f"overflows PETSc's {resources.index_bits}-bit index type with {plan.unknowns:.3g} "
            "unknowns, which calls for a build with 64-bit indices"
        )
    available = resources.ranks * resources.memory_per_rank
    if memory_needed(plan, resources) > _ALLOWED_EXCESS * available:
        problems.append(
            f"needs about {memory_needed(plan, resources) / GB:.3g} GB of memory by method "
            f"{plan.method}, where its ranks have {available / GB:.3g} GB"
        )
    return problems


def _what_would_fit(study: Study, point: Point, resources: Resources) -> str:
    def fits(size: int, method: str = study.solver.method) -> bool:
        changed = replace(study, solver=replace(study.solver, method=method))
        plan = plan_in_study(changed, point.resized(size), has_lu=resources.has_lu)
        return not _problems(plan, replace(resources, memory_per_rank=spare))

    spare = resources.memory_per_rank / _ALLOWED_EXCESS
    low, high = 1, (point.size or 10_000) // 2 + 1  # in halves, since even sizes are the cheaper
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(2 * middle) else (low, middle)
    by_filter = study.solver.count is not None and fits(point.size, "filter")
    return f"{point.size_name} = {2 * low} would fit" + ", or solver.method: filter" * by_filter


def refuse_too_large(study: Study, plans: Mapping[Point, Plan], resources: Resources) -> None:
    for point, plan in plans.items():
        if problems := _problems(plan, resources):
            raise UsageError(
                f"grid.{point.size_name} = {point.size or 'auto'} {', and '.join(problems)}. "
                f"{_what_would_fit(study, point, resources)}"
            )
