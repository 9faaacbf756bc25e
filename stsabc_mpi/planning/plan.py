"""Which method a point's spectrum gets, and what it will need."""

from dataclasses import dataclass, field, replace
from functools import partial

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.planning import schedule
from stsabc_mpi.planning.stages import SearchCosts, Stage
from stsabc_mpi.tuning import KrylovTuning

NO_METHOD = "none"
GB = 1e9
BYTES_PER_RANK = 0.13 * GB
# The method `auto` chooses shift-and-invert only if the LU factors take at most this much memory.
_CHEAP_FACTORS = 1.5 * GB
# Narrow features are solved densely up to these numbers of unknowns: on one axis, and on more.
_CHEAP_DENSE = 1600, 500
# The map over a period is formed as a matrix up to these, likewise. On one axis that costs at most
# 1.5 times a Krylov search that goes well, and it cannot stall in wells.
_CHEAP_DENSE_MAP = 320, 150
# With a period, each state takes this many vectors: its form at the stops of two orbits.
_ORBIT_VECTORS = 40


@dataclass(frozen=True)
class Plan:
    """The method for a point, the reason for choosing it, and its predicted memory and time."""

    method: str
    reason: str
    unknowns: int  # of the largest block
    memory: float  # bytes over all ranks, without the interpreters
    seconds: float  # on one core
    bytes_on_each_rank: float
    on_first_rank: float = 0  # the part of `memory` that the other ranks cannot share
    # Whether a grid finds the states of a coarser one again, in place of a new search.
    follows: bool = False
    # These are the grids on which the filter is likely to work.
    grids: tuple[schedule.PlannedGrid, ...] = ()
    by_fft: bool = False  # whether the products are by FFTs
    is_split: bool = False  # whether further symmetries split the classes
    # This has the part of `seconds` for each step after the spectrum, in the order of running.
    additions: dict[str, float] = field(default_factory=dict)
    searches: SearchCosts = field(default_factory=SearchCosts)  # on the finest grid
    # These are the parts of `seconds` that ranks can share. One rank does the rest.
    stages: tuple[Stage, ...] = ()

    @property
    def later_seconds(self) -> float:
        """The predicted seconds of all steps after the spectrum."""
        return sum(self.additions.values())

    def seconds_from(self, task: str) -> tuple[float, float]:
        """Return the predicted seconds for the named step, and for the steps after it."""
        tasks = {"spectrum": self.seconds - self.later_seconds, **self.additions}
        if task not in tasks:
            return 0.0, 0.0
        seconds, *later = list(tasks.values())[list(tasks).index(task) :]
        return seconds, sum(later)

    def with_addition(self, name: str, added: "Plan") -> "Plan":
        """Return the plan with a further step, which starts once the earlier vectors are freed."""
        return replace(
            self,
            unknowns=max(self.unknowns, added.unknowns),
            memory=max(self.memory, added.memory),
            seconds=self.seconds + added.seconds,
            bytes_on_each_rank=max(self.bytes_on_each_rank, added.bytes_on_each_rank),
            on_first_rank=max(self.on_first_rank, added.on_first_rank),
            additions={**self.additions, name: self.additions.get(name, 0) + added.seconds},
            stages=(*self.stages, *(stage._replace(task=name) for stage in added.stages)),
        )


def _method_for(solver: Solver, cost: Cost, has_lu: bool, in_scan: bool) -> tuple[str, str]:
    """Return the method, and the reason for it."""
    unknowns, factors = max(cost.block_sizes), cost.factor_bytes
    if solver.method != "auto":
        return solver.method, "as asked"
    if solver.count is None:
        return "dense", "the full spectrum is asked for"
    if cost.period_substeps:
        if unknowns <= _CHEAP_DENSE_MAP[cost.coupled_axes > 1]:
            return "dense", "the map over a period is a small matrix"
        return "filter", "the map over a period is iterated"
    if cost.has_narrow_features and unknowns <= _CHEAP_DENSE[cost.coupled_axes > 1]:
        return "dense", "the flow has narrow features, and the blocks are small"
    if cost.reason_against_lu or not has_lu:
        return "filter", cost.reason_against_lu or "this PETSc has no parallel LU package"
    if factors > _CHEAP_FACTORS:
        return "filter", f"LU factors would take {factors / GB:.3g} GB"
    if in_scan and cost.coupled_axes >= 3:
        return "filter", "a scan would pay for new LU factors at every point"
    return "shift-invert", f"its LU factors take only {factors / GB:.2g} GB"


def make_plan(
    point: Point,
    solver: Solver,
    *,
    has_lu: bool = True,
    in_scan: bool = False,
    may_split: bool = True,
) -> Plan:
    """Return the method for the point's spectra, with its memory and time.

    `has_lu` says that PETSc has a parallel LU package, and `may_split` that further symmetries may
    split the classes.
    """
    cost = basis_of(point).cost(point, solver, may_split=may_split)
    method, reason = _method_for(solver, cost, has_lu, in_scan)
    return _with_stages(_on_one_core(point, solver, cost, method, reason, has_lu), solver, cost)


def _with_stages(plan: Plan, solver: Solver, cost: Cost) -> Plan:
    """Return the plan with the costs of its searches, and with what can run side by side."""
    method = "dense" if plan.on_first_rank else plan.method
    grain = schedule.grain_of(cost, plan.unknowns, method)
    sizes = [size / max(plan.unknowns, 1) for size in cost.block_sizes]
    # About every other degree can be solved at one time, and all but one of these are smaller.
    sizes += [size / 2 for size in sizes] * (len(solver.degrees) // 3)
    stages = [] if plan.grids else [Stage.of_total(plan.seconds, grain, plan.memory, sizes)]
    for grid in plan.grids:
        fraction = grid.unknowns / max(plan.unknowns, 1)
        of_block = fraction * grain, fraction * plan.memory
        stages.append(Stage.of_total(grid.seconds - grid.alone, *of_block, sizes))
        stages += [Stage(grid.alone, *of_block)] * bool(grid.alone)
    searches = plan.searches._replace(grain=grain, memory=plan.memory)
    if method != "filter":
        searches = searches._replace(find=stages[0].seconds)
    if method == "dense":
        searches = searches._replace(check=searches.find)
    return replace(plan, searches=searches, stages=tuple(stages))


def _vectors_on(grid: schedule.PlannedGrid) -> float:
    """Return how many vectors of double precision the filter's Krylov spaces amount to on a grid.

    A check needs more than a run that starts from a coarser grid, and large spaces are kept small.
    """
    is_large = grid.unknowns >= KrylovTuning.large_from
    return (40, 30)[is_large] if grid.is_checked else (24, 8)[is_large]


def _on_one_core(
    point: Point, solver: Solver, cost: Cost, method: str, reason: str, has_lu: bool
) -> Plan:
    """Return the plan for the point's spectra by this method, without its stages."""
    sizes, unknowns = cost.block_sizes, max(cost.block_sizes)
    on_each = BYTES_PER_RANK + cost.bytes_on_each_rank
    plan = partial(Plan, method, reason, unknowns, is_split=cost.is_split)
    # Each block holds this many eigenvectors.
    kept = schedule.states_in_a_block(solver, cost) + 4
    if method == "dense" or 3 * kept > unknowns:
        square, seconds = 8.0 * unknowns**2, schedule.dense_seconds(point, solver, cost)
        distributed, on_first = square * (3 + len(sizes)), square * (13 + 3 * len(sizes))
        return plan(distributed + on_first, seconds, on_each, on_first)
    grids = schedule.filter_grids(point, solver, cost)
    plan = partial(plan, searches=schedule.search_costs(cost, grids[-1]))
    if method == "filter":
        vectors = max(grid.unknowns * (_vectors_on(grid) + 6 * (kept - 4)) for grid in grids)
        each = cost.operator_bytes + 8 * (kept - 3)
        memory = 8 * vectors + sum(sizes) * each * schedule.eigenproblems(solver)
        memory += 8 * unknowns * _ORBIT_VECTORS * (kept - 3) * bool(cost.period_substeps)
        seconds = sum(grid.seconds for grid in grids)
        return plan(memory, seconds, on_each, follows=True, grids=tuple(grids), by_fft=cost.by_fft)
    matrices = cost.operator_bytes + cost.matrix_bytes
    memory = 8 * unknowns * (70 + 6 * kept) + sum(sizes) * (matrices + 8 * kept)
    memory += 1.1 * cost.factor_bytes * has_lu
    if cost.is_split and point.resolution.is_automatic:  # the last grids need only leading parts
        memory *= 0.6
    checks = next(grid.seconds for grid in grids if grid.is_checked) / 3
    seconds = cost.seconds_with_lu * schedule.eigenproblems(solver)
    seconds = seconds or schedule.lu_seconds(point, solver, cost) + checks
    return plan(memory, seconds, on_each, follows=has_lu and cost.coupled_axes < 3)
