"""Which method a point gets, and what it will need."""

from dataclasses import dataclass, field, replace

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.model.grids import AUTOMATIC
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.model.validity import check_fields
from stsabc_mpi.planning import schedule
from stsabc_mpi.realspace.elements import Mesh
from stsabc_mpi.realspace.line_spectrum import spectral_mesh

ELEMENTS = "elements"
GB = 1e9
BYTES_PER_RANK = 0.13 * GB
_CHEAP_FACTORS = 1.5 * GB
_CHEAP_DENSE, _CHEAP_DENSE_MAP = 1600, 150
_TRANSPORT_VECTORS = 80
# With a period: its last automatic size, over the spectrum's.
_TRANSPORT_GOES_FURTHER = 1.3
# For each state of a flow with a period: its form at the stops of two orbits, twice if complex.
_ORBIT_VECTORS = 40
# Of the time for the spectra: for the kets, and again for the bras.
_TIME_FOR_EACH_SIDE = 0.4
# Enough for the sign of a growth rate, in units of the rate.
_DYNAMO_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Plan:
    method: str
    reason: str
    unknowns: int  # of the largest block
    memory: float  # bytes over all ranks, without the interpreters
    seconds: float  # on one core
    bytes_on_each_rank: float
    on_first_rank: float = 0  # the part of `memory` that the other ranks cannot share
    # Whether to find the states of a coarser grid again, in place of a new search.
    follows: bool = False
    # The sizes on which the filter is likely to work.
    stages: dict[int, schedule.Stage] = field(default_factory=dict)
    mesh: Mesh | None = None  # for the method `ELEMENTS`
    by_fft: bool = False  # whether the products are by FFTs
    is_split: bool = False  # whether further symmetries split the classes
    additions: dict[str, float] = field(default_factory=dict)  # their parts of `seconds`, in order

    @property
    def later_seconds(self) -> float:
        return sum(self.additions.values())

    def seconds_from(self, task: str) -> tuple[float, float]:
        """Of the spectrum or an addition, and of the additions after it."""
        tasks = {"spectrum": self.seconds - self.later_seconds, **self.additions}
        own, *later = list(tasks.values())[list(tasks).index(task) :] if task in tasks else [0.0]
        return own, sum(later)

    def with_addition(self, name: str, seconds: float) -> "Plan":
        additions = {**self.additions, name: seconds}
        return replace(self, seconds=self.seconds + seconds, additions=additions)


def _mesh_for_spectrum(point: Point, solver: Solver) -> Mesh | None:
    """Where the size and the method are open, and the flow's harmonics would fill the matrix."""
    is_open = point.size == AUTOMATIC and solver.method == "auto"
    is_open &= solver.supersymmetry and not solver.classes
    if not (is_open and point.dimension == 1 and basis_of(point).size_for_features(point)):
        return None
    return spectral_mesh(point, solver.count or 0)


def plan_in_study(study: Study, point: Point, *, has_lu: bool) -> Plan:
    """Raises UsageError if the point's SDE is invalid, or does not suit its basis."""
    check_fields(point)
    basis_of(point).check(point)
    if mesh := _mesh_for_spectrum(point, study.solver):
        reason, n = "the flow's features are narrow against its box", mesh.size
        memory = 60.0 * n**2
        return Plan(ELEMENTS, reason, n, memory, 2e-9 * n**3, BYTES_PER_RANK, memory, mesh=mesh)
    plan = make_plan(point, study.solver, has_lu=has_lu, in_scan=len(study) > 1)
    # Each output starts once the vectors of the last are freed.
    if study.outputs.needs_eigenforms:
        # They start from the vectors of whole classes, which only LU finds again cheaply.
        if plan.is_split and plan.method == "filter":
            solver = replace(study.solver, method=plan.method)
            plan = replace(
                make_plan(point, solver, has_lu=has_lu, may_split=False), reason=plan.reason
            )
        plan = _with_eigenforms(plan, point, study, has_lu)
    if study.outputs.transport:
        plan = _with_transport(plan, point, study.solver, has_lu)
    return plan


def _with_transport(plan: Plan, point: Point, solver: Solver, has_lu: bool) -> Plan:
    parts = [transport_plan(point, has_lu=has_lu)]
    has_growth_rate = {1, 2} & set(solver.degrees) and not solver.classes and point.cell.is_periodic
    if point.cell.has_dynamo and not has_growth_rate:
        study = small_scale_dynamo(point)
        parts.append(make_plan(study.base, study.solver, has_lu=has_lu))
    memory = max(part.memory for part in (plan, *parts))
    return replace(plan, memory=memory).with_addition("transport", sum(p.seconds for p in parts))


def small_scale_dynamo(point: Point) -> Study:
    """The search that tells whether α describes the leading mode."""
    periodic = point.without_wavenumber() if point.wavenumber else point
    solver = Solver(degrees=(2,), count=1, tolerance=_DYNAMO_TOLERANCE / 100)
    return Study(replace(periodic, truncation=_DYNAMO_TOLERANCE), solver)


def _with_eigenforms(plan: Plan, point: Point, study: Study, has_lu: bool) -> Plan:
    """They are forms of the whole degree, and not of one sector."""
    solver = replace(study.solver, supersymmetry=False, method=plan.method)
    whole, sides = (
        make_plan(point, solver, has_lu=has_lu, may_split=False),
        1 + study.outputs.needs_bras,
    )
    copies = sides if whole.on_first_rank else 1  # a dense solve holds both sides whole
    return replace(
        plan,
        memory=max(plan.memory, copies * whole.memory),
        on_first_rank=max(plan.on_first_rank, copies * whole.on_first_rank),
    ).with_addition("eigenforms", plan.seconds * _TIME_FOR_EACH_SIDE * sides)


def transport_plan(point: Point, *, has_lu: bool) -> Plan:
    """Its linear solves use no symmetry."""
    point = point.without_wavenumber()
    if point.size == AUTOMATIC:
        further = 1 if point.is_steady else _TRANSPORT_GOES_FURTHER
        point = point.resized(round(further * basis_of(point).expected_sizes(point)[-1]))
    solver = Solver(degrees=(2 if point.cell.has_dynamo else point.dimension,), symmetry=False)
    cost = basis_of(point).cost(point, solver)
    (unknowns,), factorises = cost.block_sizes, has_lu and not cost.reason_against_lu
    factorises &= cost.coupled_axes < 3
    each = 8 * _TRANSPORT_VECTORS + cost.operator_bytes + cost.matrix_bytes
    each += 17 * cost.period_stages  # the forms at all times
    memory = unknowns * each + factorises * 1.6 * cost.factor_bytes
    seconds = schedule.transport_seconds(point, cost, factorises)
    return Plan(
        "transport", "", unknowns, memory, seconds, BYTES_PER_RANK + cost.bytes_on_each_rank
    )


def make_plan(
    point: Point,
    solver: Solver,
    *,
    has_lu: bool = True,
    in_scan: bool = False,
    may_split: bool = True,
) -> Plan:
    cost = basis_of(point).cost(point, solver, may_split=may_split)
    return replace(_plan_for(point, solver, cost, has_lu, in_scan), is_split=cost.is_split)


def _plan_for(point: Point, solver: Solver, cost: Cost, has_lu: bool, in_scan: bool) -> Plan:
    sizes, factors = cost.block_sizes, cost.factor_bytes
    unknowns, on_each = max(sizes), BYTES_PER_RANK + cost.bytes_on_each_rank

    if solver.method != "auto":
        method, reason = solver.method, "as asked"
    elif solver.count is None:
        method, reason = "dense", "the full spectrum is asked for"
    elif cost.period_stages:
        is_small = unknowns <= _CHEAP_DENSE_MAP
        method = "dense" if is_small else "filter"
        reason = "the map over a period is " + ("a small matrix" if is_small else "iterated")
    elif cost.has_narrow_features and unknowns <= _CHEAP_DENSE:
        method, reason = "dense", "the flow has narrow features, and the blocks are small"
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
    kept = schedule.states_in_a_block(solver, cost) + 4
    if method == "dense" or 3 * kept > unknowns:
        square, seconds = 8.0 * unknowns**2, schedule.dense_seconds(solver, cost)
        seconds += schedule.dense_map_seconds(point, solver, cost)
        shared, on_first = square * (3 + len(sizes)), square * (13 + 3 * len(sizes))
        return Plan(method, reason, unknowns, shared + on_first, seconds, on_each, on_first)
    stages = schedule.filter_stages(point, solver, cost)
    if method == "filter":
        # A check needs more vectors than a run that starts from a coarser grid.
        vectors = max(s.unknowns * ((64 if s.is_checked else 28) + 6 * (kept - 4)) for s in stages)
        memory = 8 * vectors + sum(sizes) * (
            cost.operator_bytes + 8 * (kept - 3)
        ) * schedule.eigenproblems(solver)
        memory += 8 * unknowns * _ORBIT_VECTORS * (kept - 3) * bool(cost.period_stages)
        seconds, by_size = sum(s.seconds for s in stages), {s.size: s for s in stages}
        plan = Plan(method, reason, unknowns, memory, seconds, on_each)
        return replace(plan, follows=True, stages=by_size, by_fft=cost.by_fft)
    matrices = cost.operator_bytes + cost.matrix_bytes
    memory = 8 * unknowns * (70 + 6 * kept) + sum(sizes) * (matrices + 8 * kept)
    memory += 1.1 * factors * has_lu
    if cost.is_split and point.size == AUTOMATIC:  # the last grids need only the leading parts
        memory *= 0.6
    checks = next(stage.seconds for stage in stages if stage.is_checked) / 3
    seconds, follows = schedule.lu_seconds(point, solver, cost) + checks, cost.coupled_axes < 3
    return Plan(method, reason, unknowns, memory, seconds, on_each, follows=has_lu and follows)
