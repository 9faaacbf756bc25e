"""The spectra of one model on one grid."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from petsc4py import PETSc

from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import Basis
from stsabc_mpi.forms.blocks import find_blocks
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.model.settings import Point, Solver
from stsabc_mpi.parallel.collective import Cleanup
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Eigenvalue, Summary, summarise
from stsabc_mpi.study.degree import Degree
from stsabc_mpi.study.sharing import EXACT, LEFT, Need, recipes
from stsabc_mpi.study.sources import BlockSearch, CohomologyStates, ExactSearch, Source
from stsabc_mpi.study.workspace import Workspace

# Is shown each finished degree while its searches still hold the vectors.
Inspector = Callable[[int, list[Eigenvalue], Sequence[BlockSearch]], None]


def solve_point(
    workspace: Workspace,
    point: Point,
    solver: Solver,
    *,
    method: str,
    pulse: Pulse | None = None,
    only: Collection[str] | None = None,
    inspect: Inspector | None = None,
    unsorted: bool = False,
) -> Record:
    """Raises SolveError rather than return a spectrum that failed a safeguard. Collective.

    `only` names the classes to search. With `unsorted` there are no sectors, and no summary.
    """
    pulse = pulse or Pulse(workspace.comm)
    blocks = find_blocks(point, solver, workspace.comm)
    if inspect and point.basis == "lattice":
        # Blocks that share their eigenvalues do not share their vectors.
        blocks = [replace(block, names=(name,)) for block in blocks for name in block.names]
    bases = [workspace.basis(point, block) for block in blocks]
    searched = [basis for basis in bases if only is None or set(only) & set(basis.block.names)]
    plan = recipes(
        point, solver, bases[0], independent=unsorted or bool(inspect), unsorted=unsorted
    )

    spectra: dict[int, list[Eigenvalue]] = {}
    solves: list[dict[str, object]] = []
    dynamo, zero = None, 0.0
    with Cleanup() as stack:
        stack.callback(PETSc.garbage_cleanup, workspace.comm)
        charges: dict[Basis, Supercharges] = {}
        searches: dict[Need, list[BlockSearch]] = {}

        def start(need: Need, basis: Basis) -> BlockSearch:
            basis = basis.exact_forms(need.degree) if need.kind == EXACT else basis
            if basis not in charges:
                charges[basis] = Supercharges(basis, point)
                stack.callback(charges[basis].destroy)
            seo = Seo(charges[basis], need.degree, transposed=need.kind == LEFT)
            kind = ExactSearch if need.kind == EXACT else BlockSearch
            search = kind(seo, workspace, method, solver.tolerance, pulse)
            stack.callback(search.destroy)
            return search

        while plan:
            recipe = plan.pop(0)
            k = recipe.degree
            for need in recipe.needs:
                if need not in searches:
                    started = (start(need, basis) for basis in searched)
                    searches[need] = [search for search in started if search.seo.sizes[1]]
            needed = [search for need in recipe.needs for search in searches[need]]
            if not needed:
                raise SolveError(f"degree {k} has no forms of these classes on so small a grid")
            sources: list[Source] = [
                source(search) for need, source in recipe.needs.items() for search in searches[need]
            ]
            if recipe.cohomology:
                sources += [CohomologyStates(basis, k) for basis in bases]
            betti = math.comb(3, k) if solver.classes is None and only is None else None
            degree = Degree(
                k,
                needed,
                sources,
                solver,
                zero_modes=None if unsorted else betti,
                dynamo=k in (1, 2) and not unsorted,
            )
            spectra[k] = degree.solve(pulse)
            if k in (1, 2):
                dynamo, zero = degree.leading_dynamo_state(), degree.tolerance
            if inspect:
                inspect(k, spectra[k], needed)
            # Factors and vectors go as soon as no later degree needs them.
            for need in [n for n in searches if not any(n in later.needs for later in plan)]:
                for search in searches.pop(need):
                    solves.append(search.describe())
                    search.destroy()

    summary = summarise(spectra, dynamo, zero=zero)
    if solver.classes is not None:  # the ground state may lie in another class
        summary = Summary(growth_rate=summary.growth_rate, frequency=summary.frequency)
    spectra = dict(sorted(spectra.items()))
    return Record(
        point, solver, method, spectra=spectra, summary=summary, provenance={"solves": solves}
    )
