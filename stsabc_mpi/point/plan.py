"""Which method a point gets, and what it will need. Needs neither MPI nor PETSc."""

from dataclasses import dataclass, field

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.model.validity import check_fields

GB = 1e9
BYTES_PER_RANK = 0.12 * GB
_CHEAP_FACTORS = 1.5 * GB


@dataclass(frozen=True)
class Plan:
    method: str
    reason: str
    unknowns: int  # of the largest block
    memory: float  # bytes over all ranks, without the interpreters
    # Whether to find the states of a coarser grid again, in place of a new search.
    follows: bool = False
    stages: dict[int, float] = field(default_factory=dict)


def plan_in_study(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """Raises UsageError if the point's SDE is invalid, or does not suit its basis."""
    check_fields(point)
    basis_of(point).check(point)
    return make_plan(point, study.solver, has_lu=has_lu, in_scan=len(study) > 1)


def make_plan(point: Point, solver: Solver, *, has_lu: bool = True, in_scan: bool = False) -> Plan:
    cost = basis_of(point).cost(point, solver)
    sizes, factors = cost.block_sizes, cost.factor_bytes
    unknowns = max(sizes)
    whole = len(sizes) == 1 and solver.classes is None

    if solver.method != "auto":
        method, reason = solver.method, "as asked"
    elif solver.count is None:
        method, reason = "dense", "the full spectrum is asked for"
    elif cost.reason_against_lu:
        method, reason = "filter", cost.reason_against_lu
    elif not has_lu:
        method, reason = "filter", "this PETSc has no parallel LU package"
    elif factors > _CHEAP_FACTORS:
        method, reason = "filter", f"LU factors would take {factors / GB:.3g} GB"
    elif in_scan and cost.coupled_axes == 3:
        method, reason = "filter", "a scan would pay for new LU factors at every point"
    else:
        method, reason = "shift-invert", f"its LU factors take only {factors / GB:.2g} GB"

    # The eigenvectors that each block holds.
    kept = (solver.count or 0) / (1 if whole else 4) + 4
    if method == "dense" or 3 * kept > unknowns:
        return Plan(method, reason, unknowns, 8 * unknowns**2 * (14 + 4 * len(sizes)))
    matrices = cost.operator_bytes + cost.matrix_bytes * (method == "shift-invert")
    memory = 8 * unknowns * (70 + 6 * kept) + sum(sizes) * (matrices + 8 * kept)
    if method == "shift-invert" and has_lu:
        memory += 1.1 * factors
    follows = method == "shift-invert" and has_lu and cost.coupled_axes < 3
    stages = {}
    if method == "filter" and point.size:
        follows = True
        sizes_ = [*basis_of(point).coarser_sizes(point), point.size]
        weights = {4: [14, 50, 10, 5]}.get(len(sizes_), [30] * 4)
        stages = {size: w * sum(sizes) * (size / point.size) ** 4 * basis_of(point).bounds(point, 2).height * 5.6 for size, w in zip(sizes_, weights)}
    return Plan(method, reason, unknowns, memory, follows, stages)
