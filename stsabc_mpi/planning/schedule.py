"""The grids that a point will be solved on, and the work and time that each is likely to take.

The constants are fits to benchmarks/predictions.py. Work is in unknowns times steps of the
recurrence, and a step in double precision counts twice.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.planning.stages import SearchCosts

# A completeness check, a Ritz estimate and a run on a coarse grid apply the polynomial this many
# times, in single precision.
_CHECK, _RITZ_ESTIMATE, _COARSE_RUN = 26, 14, 12
# Newton's method takes this fraction of the products of the Krylov run that it replaces.
_NEWTON_FRACTION = 0.25
# These are seconds per unknown: the overhead of applying the polynomial, and building an operator.
_PRODUCT_SECONDS, SET_UP_SECONDS = 4e-8, 1e-6
# These are the fixed seconds of one search, and of one substep of a time step.
SEARCH_SECONDS = 0.01
_CALL_SECONDS = 5e-7
# Below three axes it takes these seconds per unknown to assemble, factorise and solve a few times.
LU_SECONDS = 2e-5
# In three axes, MUMPS gains from further ranks as if its grain were these seconds per unknown.
_LU_GRAIN = 8e-10


@dataclass(frozen=True)
class PlannedGrid:
    """The predicted work and seconds on one grid, and whether its completeness will be checked."""

    size: int
    unknowns: float  # of the largest block
    work: float
    seconds: float
    is_checked: bool
    alone: float  # the part of `seconds` in which only the leading block has work
    application_seconds: float  # to apply the polynomial once in the largest block


def product_seconds(cost: Cost, unknowns: float, calls: float = 0) -> float:
    """Return the seconds for `calls` products with H in double precision.

    `unknowns` is the sum of their lengths.
    """
    return 2 * unknowns * cost.step_seconds + calls * _CALL_SECONDS


def substeps_in_product(point: Point, cost: Cost, spread: float, scale: float) -> float:
    """Return the substeps in as many periods as it takes to separate real parts `spread` apart.

    The point's size is `scale` times the size for which `cost` was found.
    """
    return cost.period_substeps * scale * max(0.8 / spread / point.sde.drive.period, 1)


def grain_of(cost: Cost, unknowns: float, method: str = "filter") -> float:
    """Return the `Work.grain` of a block with so many unknowns, under this method.

    Further ranks speed up neither a dense solve, nor LU below three axes.
    """
    if method == "filter":
        return unknowns * cost.step_seconds / cost.exchange_cost
    return unknowns * _LU_GRAIN * (method == "shift-invert" and cost.coupled_axes >= 3)


def search_costs(cost: Cost, grid: PlannedGrid) -> SearchCosts:
    """Return the seconds of a search's steps on this grid, where the filter finds its states."""
    once, set_up = grid.application_seconds, SET_UP_SECONDS * grid.unknowns + SEARCH_SECONDS / 2
    find = _CHECK * once * (_NEWTON_FRACTION if cost.by_fft else 1)
    return SearchCosts(set_up, _RITZ_ESTIMATE * once, find, _CHECK * once)


def eigenproblems(solver: Solver) -> float:
    """Return the cost of all the eigenproblems that the degrees need, over that of the largest."""
    return max(0.45 * len(solver.degrees), 1.0 if (solver.count or 4) <= 3 else 1.4)


def states_in_a_block(solver: Solver, cost: Cost) -> float:
    """Return about how many of the wanted states lie in one symmetry block."""
    return (solver.count or 0) / (1 if len(cost.block_sizes) == 1 else 4)


def _planned_grid(
    point: Point, solver: Solver, cost: Cost, fraction: float, step: str, is_coarse: bool
) -> PlannedGrid:
    """Return the prediction for the point's grid, which has this `fraction` of `cost`'s unknowns.

    `step` is "estimate" for a Ritz estimate, "follow" for finding known states again, or "check"
    for a search with its completeness check.
    """
    bounds = basis_of(point).bounds(point, min(max(solver.degrees) + 1, 2, point.sde.dimension))
    each = states_in_a_block(solver, cost)
    spread = bounds.spread * max(each / 4, 1) ** 0.5
    steps = 0.8 * replace(bounds, spread=spread).degree
    if cost.period_substeps:  # a product is then a whole number of periods
        scale = fraction ** (1 / max(cost.coupled_axes, 1))
        steps = substeps_in_product(point, cost, spread, scale) / 2
    largest, total = fraction * max(cost.block_sizes), fraction * sum(cost.block_sizes)

    run = _COARSE_RUN if is_coarse else 3.4 * -math.log(solver.tolerance) - 26
    if cost.by_fft and not cost.period_substeps:
        run *= _NEWTON_FRACTION
    # One class has the leader. A longer list needs several runs in all of them.
    products = run * (largest if solver.count == 1 else total * (2 + each / 5))
    if step == "estimate":
        products = _RITZ_ESTIMATE * total
    if step == "check":
        # The more decades of scales a flow stirs, the denser are its slow states.
        crowding = max(bounds.height / bounds.spread / 700, 1) ** 0.5
        products += _CHECK * crowding * total * (1 if solver.count == 1 else 2)
    products *= eigenproblems(solver)
    for_unknown = steps * cost.step_seconds + _PRODUCT_SECONDS * (1 + each / 15)
    seconds = products * for_unknown
    set_up = SET_UP_SECONDS * total + SEARCH_SECONDS * len(cost.block_sizes)
    seconds += eigenproblems(solver) * set_up
    work = products * steps * cost.step_work
    alone = run * largest * for_unknown * (solver.count == 1 and step != "estimate")
    is_checked = step == "check"
    return PlannedGrid(point.size, largest, work, seconds, is_checked, alone, largest * for_unknown)


def comparison_size(point: Point) -> int | None:
    """Return the size of the grid that the point's error will be estimated from, or None."""
    return basis_of(point).error_model(point).comparison_size(np.zeros(1))


def filter_grids(point: Point, solver: Solver, cost: Cost) -> list[PlannedGrid]:
    """Return the grids on which the polynomial filter will work, by rising size.

    `cost` is that of the finest one.
    """
    full = basis_of(point).expected_sizes(point) if point.resolution.is_automatic else [point.size]
    first = point.resized(full[0])
    grids: list[PlannedGrid] = []
    for size in [*basis_of(first).coarser_sizes(first), *full]:
        encloses_all = bool(grids) and grids[-1].size >= cost.encloses_from
        # Of the coarser grids, only the one that the error is estimated from is then still needed.
        if encloses_all and size not in full and size != comparison_size(first):
            continue
        is_checked = not encloses_all and (size >= cost.encloses_from or size in full)
        step = "check" if is_checked else "follow" if grids else "estimate"
        fraction = (size / full[-1]) ** cost.coupled_axes
        is_coarse = size not in full
        grids.append(_planned_grid(point.resized(size), solver, cost, fraction, step, is_coarse))
    return grids


def lu_seconds(point: Point, solver: Solver, cost: Cost) -> float:
    """Return the seconds on one core for shift-and-invert, without its completeness checks."""
    sizes, each = cost.block_sizes, states_in_a_block(solver, cost)
    if cost.coupled_axes < 3:
        # The first grid searches all blocks, and the finer ones only those with listed states.
        unknowns = sum(sizes) / 2 + max(sizes) * min(solver.count or 1, len(sizes))
        searches = SEARCH_SECONDS * len(sizes)
        return eigenproblems(solver) * (LU_SECONDS * unknowns * (1 + each / 8) + searches)
    solves = (100 + 8 * each) * (cost.factor_bytes * 6e-11 + sum(sizes) * (30 + 2 * each) * 4e-9)
    factorising = 3e-9 * sum(n**2 for n in sizes)
    return eigenproblems(solver) * (solves + factorising + 0.3 * len(sizes))


def dense_seconds(point: Point, solver: Solver, cost: Cost) -> float:
    """Return the seconds of the dense solves, and of forming the map over a period on each grid."""
    maps = (3 if point.resolution.is_automatic else 2) * cost.period_substeps
    n = np.array(cost.block_sizes, dtype=float)
    forming = maps * product_seconds(cost, (n * n).sum(), n.sum())
    return eigenproblems(solver) * float((2e-9 * n**3 + 3e-6 * n**2).sum() + forming)
