"""Which searches each degree takes its eigenvalues from. This is where supersymmetry saves work."""

import sys
from dataclasses import dataclass
from typing import NamedTuple

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.point.states import OwnStates, PartnerStates, UnsortedStates

# Right eigenvectors of H, left ones, right ones among the exact forms, and those of the weighted H.
RIGHT, LEFT, EXACT, WEIGHTED = "right", "left", "exact", "weighted"


class Eigenproblem(NamedTuple):
    kind: str
    degree: int


@dataclass(frozen=True)
class DegreePlan:
    degree: int
    # The eigenproblems to solve in each block, and how their states become this degree's.
    sources: dict[Eigenproblem, type[OwnStates]]
    zero_modes_from_cohomology: bool = False
    has_sectors: bool = True


def separate_degrees(solver: Solver) -> list[DegreePlan]:
    """Each degree is solved by itself, and so has eigenvectors of its own."""
    return [DegreePlan(k, {Eigenproblem(RIGHT, k): OwnStates}) for k in solver.degrees]


def unsorted_degrees(solver: Solver) -> list[DegreePlan]:
    """As `separate_degrees`, but with no use of supersymmetry at all."""
    return [
        DegreePlan(k, {Eigenproblem(RIGHT, k): UnsortedStates}, has_sectors=False)
        for k in solver.degrees
    ]


def plan_degrees(
    point: Point, solver: Solver, first_block: BlockForms, *, is_weighted: bool
) -> list[DegreePlan]:
    """The cheapest plans, in the order of solving. Collective."""
    has_one_wave = point.wavenumber and not point.cell.varying  # which may be in no sector
    if has_one_wave or not solver.supersymmetry:
        return separate_degrees(solver)
    if _needs_only_dynamo(point, solver, first_block):
        return [_from_sectors(2, [Eigenproblem(EXACT, 2)])]
    if basis_of(point).separates_sectors or is_weighted:
        # The exact forms of degree n are the sector that the degrees n - 1 and n share.
        sectors = {n: Eigenproblem(EXACT, n) for n in point.cell.degrees[1:]}
        if is_weighted:  # the outer sectors are the functions and the densities
            sectors[1] = Eigenproblem(WEIGHTED, 0)
            sectors[point.dimension] = Eigenproblem(WEIGHTED, point.dimension)
        return [
            _from_sectors(k, [sectors[n] for n in (k, k + 1) if n in sectors])
            for k in solver.degrees
        ]
    plans = {plan.degree: plan for plan in separate_degrees(solver)}
    if point.cell.has_dynamo and {1, 2} <= set(solver.degrees):
        # Degree 2 takes partners from both sides. Only left eigenvectors have theirs one down.
        below, above = Eigenproblem(RIGHT, 1), Eigenproblem(LEFT, 3)
        plans[3] = DegreePlan(3, {above: OwnStates})
        plans[2] = DegreePlan(
            2, {below: PartnerStates, above: PartnerStates}, zero_modes_from_cohomology=True
        )
    return [plans[k] for k in (0, 1, 3, 2) if k in solver.degrees]


def _from_sectors(degree: int, sectors: list[Eigenproblem]) -> DegreePlan:
    return DegreePlan(degree, dict.fromkeys(sectors, OwnStates), zero_modes_from_cohomology=True)


def _needs_only_dynamo(point: Point, solver: Solver, first_block: BlockForms) -> bool:
    """The lowest three states of degree 2 are zero modes, unless dynamo states lie below.

    That holds if sector 2-3 decays, as it does when H keeps the uniform density.
    """
    zero_modes = point.cell.betti_number(2)
    if not point.cell.has_dynamo:
        return False
    if solver.degrees != (2,) or solver.classes or not solver.count or solver.count > zero_modes:
        return False
    rounding = 200 * sys.float_info.epsilon * first_block.bounds(point, 3).norm
    return first_block.divergence(point) <= rounding
