"""The spectra of one parameter point."""

from collections.abc import Sequence

from petsc4py import PETSc

from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.model.settings import Point, Solver
from stsabc_mpi.parallel.collective import Cleanup
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Eigenvalue, summarise
from stsabc_mpi.solve.columns import inner
from stsabc_mpi.solve.subspace import rounding_floor
from stsabc_mpi.study.degree import Degree
from stsabc_mpi.study.sources import (
    BlockSearch,
    CohomologyStates,
    DynamoSearch,
    DynamoStates,
    OwnStates,
    PartnerStates,
    Source,
)
from stsabc_mpi.study.workspace import Workspace

Searches = dict[int, list[BlockSearch]]


def solve_point(
    workspace: Workspace, point: Point, solver: Solver, *, method: str, pulse: Pulse | None = None
) -> Record:
    """Raises SolveError rather than return a spectrum that failed a safeguard. Collective."""
    pulse = pulse or Pulse(workspace.comm)
    bases = workspace.bases(point, solver)
    spectra: dict[int, list[Eigenvalue]] = {}
    solves = []
    dynamo, zero = None, 0.0
    for reported, searched in _stages(solver):
        with Cleanup() as stack:
            stack.callback(PETSc.garbage_cleanup, workspace.comm)
            charges = [Supercharges(basis, point) for basis in bases]
            for block in charges:
                stack.callback(block.destroy)
            kind = DynamoSearch if _needs_only_dynamo(solver, charges) else BlockSearch
            searches: Searches = {k: [] for k in searched}
            for block in charges:
                for k in searched:
                    # Only left eigenvectors have their partners one degree down.
                    seo = Seo(block, k, transposed=k == 3 and len(searched) > 1)
                    search = kind(seo, workspace, method, solver.tolerance, pulse)
                    stack.callback(search.destroy)
                    searches[k].append(search)
            for k in reported:
                degree = _degree(k, searches, charges, solver)
                spectra[k] = degree.solve(pulse)
                if k in (1, 2):
                    dynamo, zero = degree.leading_dynamo_state(), degree.resolution / 10
            solves += [search.describe() for row in searches.values() for search in row]
    return Record(
        point,
        solver,
        method,
        spectra=dict(sorted(spectra.items())),
        summary=summarise(spectra, dynamo, zero=zero),
        provenance={"solves": solves},
    )


def _stages(solver: Solver) -> list[tuple[list[int], list[int]]]:
    """The degrees to report and those to search, in stages that free their memory in turn."""
    if not (solver.supersymmetry and {1, 2} <= set(solver.degrees)):
        return [([k], [k]) for k in solver.degrees]
    shared = [k for k in (1, 3, 2) if k in solver.degrees], [1, 3]
    return [([0], [0]), shared] if 0 in solver.degrees else [shared]


def _needs_only_dynamo(solver: Solver, charges: Sequence[Supercharges]) -> bool:
    """The lowest three states of degree 2 are zero modes, unless dynamo states lie below.

    That holds if sector 2-3 decays, as it does when the lattice divergence of F vanishes.
    """
    if not (solver.supersymmetry and solver.degrees == (2,) and (solver.count or 4) <= 3):
        return False
    top = Seo(charges[0], 3)  # the first block holds the constant density
    divergence = top.apply(charges[0].lattice.harmonic_forms(3))
    return bool(inner(top.comm, divergence, divergence)[0, 0] <= rounding_floor(top) ** 2)


def _degree(k: int, searches: Searches, charges: Sequence[Supercharges], solver: Solver) -> Degree:
    needed = searches.get(k) or searches[k - 1] + searches[k + 1]
    sources: list[Source]
    if k not in searches:
        sources = [PartnerStates(search) for search in needed]
    elif isinstance(needed[0], DynamoSearch):
        sources = [DynamoStates(search) for search in needed]
    else:
        own = [OwnStates(search) for search in needed]
        return Degree(k, needed, own, count=solver.count, tolerance=solver.tolerance)
    sources += [CohomologyStates(Seo(block, k)) for block in charges]
    return Degree(k, needed, sources, count=solver.count, tolerance=solver.tolerance)
