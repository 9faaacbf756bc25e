"""The symmetry that transport uses, and the cost of each of its steps."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.forms.symmetry.tensors import Index, TensorSymmetry
from stsabc_mpi.forms.time_steps import FINER
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.model.wells import has_deep_wells
from stsabc_mpi.planning import schedule
from stsabc_mpi.planning.plan import BYTES_PER_RANK, Plan
from stsabc_mpi.planning.stages import Stage

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# A linear solve may take this fraction of grid.tolerance.
_SLACK = 1e-3
# This tolerance, in units of the rate, is enough for the sign of a growth rate.
_DYNAMO_TOLERANCE = 1e-4
# The memory allows for this many vectors in each block.
_VECTORS = 80
# With a period, the last automatic size is this many times the spectrum's.
_GOES_FURTHER = 1.3
# One linear solve applies its polynomial about this often, or with a period passes so many periods.
_LINEAR_SOLVE, _PERIODS = 18, 25


def small_scale_dynamo(point: Point) -> Study:
    """Return the study that finds the growth rate of fields with the flow's own spatial period.

    If they grow, α and β do not describe the leading mode.
    """
    periodic = point.without_wavenumber() if point.sde.equation.wavenumber else point
    solver = Solver(degrees=(2,), count=1, tolerance=_DYNAMO_TOLERANCE / 100)
    return Study(periodic.with_resolution(tolerance=_DYNAMO_TOLERANCE), solver)


def transport_symmetry(
    point: Point, solver: Solver, comm: Intracomm | None = None
) -> TensorSymmetry:
    """Return the symmetry by which the cell problems are split. Collective if `comm` is given.

    It is trivial in deep wells, where the measure of rounding needs the whole space.
    """
    if not solver.symmetry or has_deep_wells(point.sde):
        return TensorSymmetry()
    return basis_of(point).tensor_symmetry(point, comm)


def transport_slack(point: Point) -> float:
    """Return the error that a linear solve may leave, which is the `slack` of `LinearSolver`.

    It is 0, which means a solve to rounding, for a given size and in deep wells, where a small
    residual says little.
    """
    is_loose = point.resolution.is_automatic and not has_deep_wells(point.sde)
    return is_loose * _SLACK * point.sde.rate * (point.resolution.tolerance or 0)


def indices_for(point: Point, names: Collection[str], symmetry: TensorSymmetry) -> list[Index]:
    """Return the indices to solve for α, or β, or the diffusivity. The drift has none."""
    if not {"alpha", "beta", "diffusivity"} & set(names):
        return []
    indices = symmetry.independent(point.sde.dimension, 1 + ("beta" in names))
    return [index for index in indices if set(index) <= set(point.domain.periodic)]


def _solves(point: Point, names: Collection[str], symmetry: TensorSymmetry) -> int:
    """Return the number of linear solves for α, or for β, or for the drift and the diffusivity."""
    of_zero_modes = len(indices_for(point, ["alpha"], symmetry)) if "beta" in names else 1
    return len(indices_for(point, names, symmetry)) + of_zero_modes * ("alpha" not in names)


def _seconds_for_unknown(point: Point, cost: Cost, scale: float) -> float:
    """Return the seconds per unknown of one solve without LU.

    The point's size is `scale` times the size for which `cost` was found.
    """
    bounds = basis_of(point).bounds(point, 0)
    if cost.period_substeps:
        substeps = schedule.substeps_in_product(point, cost, bounds.spread, scale) * (1 + FINER)
        return _PERIODS * substeps * schedule.product_seconds(cost, 1, 1 / cost.block_sizes[0])
    steps = _LINEAR_SOLVE * math.sqrt(bounds.degree * bounds.height / bounds.rate + 100)
    return schedule.product_seconds(cost, steps) * (0.25 if cost.by_fft else 1)


def transport_plan(point: Point, names: Collection[str], solver: Solver, *, has_lu: bool) -> Plan:
    """Return the memory and time for α, or for β, or for the drift and the diffusivity."""
    point, basis = point.without_wavenumber(), basis_of(point)
    if point.resolution.is_automatic:
        further = 1 if point.sde.is_steady else _GOES_FURTHER
        sizes = [round(further * size) for size in basis.expected_sizes(point)]
    else:
        sizes = [*filter(None, [schedule.comparison_size(point)]), point.size]
    point, is_field = point.resized(sizes[-1]), bool({"alpha", "beta"} & set(names))
    degree = 2 if is_field else point.sde.dimension
    cost = basis.cost(point, Solver(degrees=(degree,), symmetry=False))
    symmetry = transport_symmetry(point, solver)
    solves, unknowns = _solves(point, names, symmetry), cost.block_sizes[0] * symmetry.fraction
    blocks = min(solves, len(symmetry.group.motions))
    factorises = has_lu and not cost.reason_against_lu and cost.coupled_axes < 3
    factorises &= not cost.period_substeps

    each = 8 * _VECTORS + cost.operator_bytes + cost.matrix_bytes
    each += 17 * cost.period_substeps  # the forms at all times
    memory = blocks * (unknowns * each + factorises * 1.6 * cost.factor_bytes * symmetry.fraction)
    # With a period, each system is solved with two numbers of time steps.
    systems = max(len(indices_for(point, names, symmetry)), 1) * (2 - point.sde.is_steady)
    # Without symmetry, the systems share their LU factors, and so are one job.
    systems = 1 if factorises and blocks == 1 else systems
    stages = []
    for size in sizes:
        scale = size / sizes[-1]
        on_grid = unknowns * scale**cost.coupled_axes
        if factorises:
            seconds = on_grid * blocks * schedule.LU_SECONDS + schedule.SEARCH_SECONDS
        else:
            seconds = on_grid * solves * _seconds_for_unknown(point.resized(size), cost, scale)
        grain = 0 if factorises else 2 * schedule.grain_of(cost, on_grid)
        stages.append(Stage.of_total(seconds, grain, memory * on_grid / unknowns, [1] * systems))
    seconds, on_each = (
        sum(s.total_seconds for s in stages),
        BYTES_PER_RANK + cost.bytes_on_each_rank,
    )
    return Plan(
        "transport", "", math.ceil(unknowns), memory, seconds, on_each, stages=tuple(stages)
    )
