"""Which searches each degree takes its eigenvalues from. This is where supersymmetry saves work."""

import sys
from dataclasses import dataclass
from typing import NamedTuple

from stsabc_mpi.forms.basis import Basis
from stsabc_mpi.model.settings import Point, Solver
from stsabc_mpi.study.sources import ExactStates, OwnStates, PartnerStates, UnsortedStates

# Right eigenvectors of H, left ones, and right ones among the exact forms.
RIGHT, LEFT, EXACT = "right", "left", "exact"


class Need(NamedTuple):
    kind: str
    degree: int


@dataclass(frozen=True)
class Recipe:
    degree: int
    needs: dict[Need, type[OwnStates]]
    cohomology: bool = False  # whether the zero modes come from the constant forms


def _needs_only_dynamo(point: Point, solver: Solver, symmetric: Basis) -> bool:
    """The lowest three states of degree 2 are zero modes, unless dynamo states lie below.

    That holds if sector 2-3 decays, as it does when H keeps the uniform density.
    """
    if solver.degrees != (2,) or (solver.count or 4) > 3 or solver.classes is not None:
        return False
    return (
        symmetric.divergence(point)
        <= 200 * sys.float_info.epsilon * symmetric.bounds(point, 3).norm
    )


def recipes(
    point: Point, solver: Solver, symmetric: Basis, *, independent: bool, unsorted: bool
) -> list[Recipe]:
    """In the order of solving. `symmetric` is the block of the uniform density. Collective."""
    own = {
        k: Recipe(k, {Need(RIGHT, k): UnsortedStates if unsorted else OwnStates}) for k in range(4)
    }
    if independent or not solver.supersymmetry:
        return [own[k] for k in solver.degrees]
    if _needs_only_dynamo(point, solver, symmetric):
        return [Recipe(2, {Need(EXACT, 2): ExactStates}, cohomology=True)]
    if point.basis == "fourier":
        # d is diagonal, so each sector has a matrix of its own, which serves both its degrees.
        return [
            Recipe(k, {Need(EXACT, n): ExactStates for n in (k, k + 1) if 1 <= n <= 3}, True)
            for k in solver.degrees
        ]
    if {1, 2} <= set(solver.degrees):
        # Only left eigenvectors have their partners one degree down.
        own[3] = Recipe(3, {Need(LEFT, 3): OwnStates})
        own[2] = Recipe(2, {Need(RIGHT, 1): PartnerStates, Need(LEFT, 3): PartnerStates}, True)
    return [own[k] for k in (0, 1, 3, 2) if k in solver.degrees]
