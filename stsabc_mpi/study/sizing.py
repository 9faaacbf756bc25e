"""Whether a study fits the job, and how its ranks are best grouped. Needs no MPI or PETSc."""

from collections.abc import Mapping
from dataclasses import replace

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.settings import Input, Point, Study
from stsabc_mpi.model.soundness import refuse_unsound
from stsabc_mpi.study.plan import BYTES_PER_RANK, GB, Plan, Resources, make_plan

# Estimates are rough, so only a problem this far over the memory is refused.
_CLEARLY = 1.2
# Groups are made large enough to leave this factor of memory to spare.
_COMFORTABLY = 1.5


def plan_within(study: Study, point: Point, *, has_lu: bool) -> Plan:
    refuse_unsound(point)
    return make_plan(point, study.solver, has_lu=has_lu, in_scan=len(study) > 1)


def hardest_points(study: Study, resources: Resources) -> dict[Point, Plan]:
    """For each grid of the study, rising, the plan of the corner that needs most memory."""
    axes = dict(study.axes)
    sizes = sorted(axes.pop(study.base.size_name, (study.base.size,)))
    # The largest odd and even sizes decide; the smallest may show another method.
    sizes = sorted({sizes[0], *{size % 2: size for size in sizes}.values()})
    ends = tuple((name, (values[0], values[-1])) for name, values in list(axes.items())[:4])
    hardest = {}
    for size in sizes:
        corners = replace(study, base=replace(study.base, size=int(size)), axes=ends).points()
        plans = {point: plan_within(study, point, has_lu=resources.has_lu) for point in corners}
        point = max(plans, key=lambda point: plans[point].memory)
        hardest[point] = plans[point]
    return hardest


def _memory(plan: Plan, resources: Resources) -> float:
    return plan.memory * resources.scalar_bytes / 8


def _problems(plan: Plan, resources: Resources) -> list[str]:
    problems = []
    entries_per_rank = 15 * plan.unknowns / resources.ranks
    if max(plan.unknowns, entries_per_rank) >= 2 ** (resources.index_bits - 1):
        problems.append(
            f"overflows PETSc's {resources.index_bits}-bit index type with {plan.unknowns:.3g} "
            "unknowns, which calls for a build with 64-bit indices"
        )
    available = resources.ranks * resources.memory_per_rank
    if _memory(plan, resources) > _CLEARLY * available:
        problems.append(
            f"needs about {_memory(plan, resources) / GB:.3g} GB of memory by method "
            f"{plan.method}, where its ranks have {available / GB:.3g} GB"
        )
    return problems


def _what_would_fit(study: Study, point: Point, resources: Resources) -> str:
    def fits(size: int, method: str = study.solver.method) -> bool:
        changed = replace(study, solver=replace(study.solver, method=method))
        plan = plan_within(changed, replace(point, size=size), has_lu=resources.has_lu)
        return not _problems(plan, replace(resources, memory_per_rank=spare))

    spare = resources.memory_per_rank / _CLEARLY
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


def count_groups(
    given: Input, plans: Mapping[Point, Plan], resources: Resources, *, tasks: int
) -> int:
    """As many groups as memory and the tasks allow, since small groups waste least."""
    ranks = given.ranks_per_point
    if ranks is None:
        spare = max(resources.memory_per_rank - BYTES_PER_RANK, resources.memory_per_rank / 2)
        most = max(_memory(plan, resources) for plan in plans.values())
        ranks = max(int(_COMFORTABLY * most / spare) + 1, resources.ranks // max(tasks, 1))
    ranks = min(ranks, resources.ranks)
    refuse_too_large(given.study, plans, replace(resources, ranks=ranks))
    return resources.ranks // ranks
