"""Which searches each degree takes its eigenvalues from. This is where supersymmetry saves work."""

import sys
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.operators import EXACT, LEFT, RIGHT, WEIGHTED, OperatorId
from stsabc_mpi.grid.pool import PlacedSearch, SearchPool
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.grid.sectors import BySector, sector_name
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.results.spectrum import SUSY


class States(Protocol):
    """A source of one degree's eigenvalues. Each is listed once for every class of its `block`."""

    block: Block

    def values(self) -> BySector:
        """Return the eigenvalues known so far, by sector. Collective."""


class FoundStates:
    """All the states that a search of this same degree has found."""

    def __init__(self, pool: SearchPool, search: PlacedSearch) -> None:
        self._pool, self.search, self.block = pool, search, search.block

    def values(self) -> BySector:
        return self.search.status.values

    def residuals(self, values: BySector, search: BlockSearch) -> BySector:
        """Return |H ψ - E ψ| / |ψ| for each of these eigenvalues. Collective over its team."""
        return {sector: search.sectors().residuals(E) for sector, E in values.items()}


class UnsortedStates(FoundStates):
    """A search's states without sectors, as sorting would assume what `verify` tests."""

    def values(self) -> BySector:
        if not self.search.status.dimension:
            return {}
        return {"": self._pool.ask([(self.search, lambda s: s.sectors().unsorted_values)])[0]}


class PartnerStates(FoundStates):
    """The superpartners of what a search of the neighbouring degree has found."""

    def values(self) -> BySector:
        partners = sector_name(self.search.id.operator_id.degree, self.search.status.partner_degree)
        return {sector: values for sector, values in super().values().items() if sector == partners}

    def residuals(self, values: BySector, search: BlockSearch) -> BySector:
        return {sector: search.sectors().partner_residuals(E) for sector, E in values.items()}


class PairedStates(FoundStates):
    """A search's states without its zero modes, for the functions' own degree and the next."""

    def values(self) -> BySector:
        return {sector: values for sector, values in super().values().items() if sector != SUSY}


class CohomologyStates:
    """The zero modes, which need no search.

    H maps closed forms to exact ones, so each class of closed forms modulo exact ones has the
    eigenvalue zero.
    """

    def __init__(self, forms: BlockForms, degree: int) -> None:
        self.block = forms.block
        self._residuals = forms.zero_mode_residuals(degree)

    def values(self) -> BySector:
        return {SUSY: np.zeros(len(self._residuals), dtype=complex)}

    def residuals(self, values: BySector) -> BySector:
        return {name: np.full(len(E), self._residuals.max()) for name, E in values.items()}


@dataclass(frozen=True)
class DegreePlan:
    degree: int
    # The operators to search in each block, and how their states become this degree's.
    sources: dict[OperatorId, type[FoundStates]]
    zero_modes_from_cohomology: bool = False
    is_listed: bool = True  # False if it only seeks the leading state, and then `degree` is a label

    @property
    def has_sectors(self) -> bool:
        return UnsortedStates not in self.sources.values()


def separate_degrees(solver: Solver, states: type[FoundStates] = FoundStates) -> list[DegreePlan]:
    """Return plans that search each degree by itself, so that each has its eigenvectors."""
    return [DegreePlan(k, {OperatorId(RIGHT, k): states}) for k in solver.degrees]


def covers_growth(plan: DegreePlan, domain: Domain) -> bool:
    """Return True if the plan has all sectors that may grow, and so gives the growth rate."""
    own = {sector_name(plan.degree, plan.degree + step) for step in (-1, 1)}
    has_all = not plan.is_listed or own >= set(domain.growing_sectors)
    return plan.has_sectors and domain.may_grow(plan.degree) and has_all


def plan_degrees(problem: Problem, first_block: BlockForms) -> list[DegreePlan]:
    """Return the cheapest plans, in the order of solving. Collective.

    With four axes or more, the wanted degrees may each lack a sector that can grow. A last plan
    then seeks the leading state in all of those.
    """
    plans, domain = _plan_wanted(problem, first_block), problem.point.domain
    is_wanted = problem.solver.includes_growing_sector(domain)
    if not is_wanted or any(covers_growth(plan, domain) for plan in plans):
        return plans
    upper, sources = range(2, domain.dimension), dict[OperatorId, type[FoundStates]]()
    if any(source.kind == EXACT for plan in plans for source in plan.sources):
        sources.update({OperatorId(EXACT, n): PairedStates for n in upper})
    else:  # every other degree gives each sector once
        sources.update({OperatorId(RIGHT, n): FoundStates for n in upper[::2]})
    return [*plans, DegreePlan(2, sources, is_listed=False)]


def _plan_wanted(problem: Problem, first_block: BlockForms) -> list[DegreePlan]:
    """Return the cheapest plan for each wanted degree, in the order of solving. Collective."""
    point, solver = problem.point, problem.solver
    # An SDE that varies along no axis has one wave, which may be in no sector.
    has_one_wave = point.sde.equation.wavenumber and not point.domain.varying
    if has_one_wave or not solver.supersymmetry:
        return separate_degrees(solver)
    if not solver.classes and dynamo_may_suffice(point, solver, first_block):
        return [_from_sectors(2, [OperatorId(EXACT, 2)])]
    if basis_of(point).separates_sectors or problem.is_weighted:
        # The exact forms of degree n are the sector that the degrees n - 1 and n share.
        sectors = {n: OperatorId(EXACT, n) for n in point.domain.degrees[1:]}
        if point.sde.dimension > 1 and first_block.exact_forms(1) is first_block:
            sectors[1] = OperatorId(RIGHT, 0)  # which has fewer unknowns than all 1-forms
        if problem.is_weighted:  # the outer sectors are the functions and the densities
            sectors[1] = OperatorId(WEIGHTED, 0)
            sectors[point.sde.dimension] = OperatorId(WEIGHTED, point.sde.dimension)
        return [
            _from_sectors(k, [sectors[n] for n in (k, k + 1) if n in sectors])
            for k in solver.degrees
        ]
    plans = {plan.degree: plan for plan in separate_degrees(solver)}
    if point.domain.has_dynamo and {1, 2} <= set(solver.degrees):
        # Degree 2 takes partners from both sides. Only left eigenvectors have theirs one down.
        below, above = OperatorId(RIGHT, 1), OperatorId(LEFT, 3)
        plans[3] = DegreePlan(3, {above: FoundStates})
        partners: dict[OperatorId, type[FoundStates]] = {below: PartnerStates, above: PartnerStates}
        plans[2] = DegreePlan(2, partners, zero_modes_from_cohomology=True)
    return [plans[k] for k in sorted(solver.degrees, key=lambda k: (k == 2, k))]


def _from_sectors(degree: int, sectors: list[OperatorId]) -> DegreePlan:
    return DegreePlan(degree, dict.fromkeys(sectors, PairedStates), zero_modes_from_cohomology=True)


def dynamo_may_suffice(point: Point, solver: Solver, first_block: BlockForms) -> bool:
    """Return True if the dynamo's sector and the zero modes give all that is wanted. Collective.

    The lowest three states of degree 2 are zero modes, unless dynamo states lie below. That holds
    if sector 2-3 decays, as it does when H keeps the uniform density. The caller must allow for
    chosen classes, which may lack the zero modes.
    """
    is_short = solver.count and solver.count <= point.domain.betti_number(2)
    if not (point.domain.has_dynamo and solver.degrees == (2,) and is_short):
        return False
    rounding = 200 * sys.float_info.epsilon * first_block.bounds(point.sde, 3).norm
    return first_block.divergence(point.sde) <= rounding
