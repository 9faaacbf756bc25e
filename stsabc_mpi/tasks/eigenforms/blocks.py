"""Finds the eigenforms of listed eigenvalues, one symmetry block at a time. It is collective."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from petsc4py import PETSc

from stsabc_mpi import log
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import find_harmonics
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.results.spectrum import RESOLUTION, Branch, Eigenvalue
from stsabc_mpi.solve.search import PAST_KNOWN
from stsabc_mpi.tasks.eigenforms.biorthogonal import Eigensystem, State, values_of
from stsabc_mpi.tasks.eigenforms.search import EigenvectorSearch

# From this condition number on, rounding can split a multiplet by more than the list's resolution.
_ILL_CONDITIONED = 1e4


class Place(NamedTuple):
    """A row of a spectrum, with the indices of its state in the block and of its class's name."""

    row: int
    state: int
    copy: int


@dataclass(frozen=True)
class Wanted:
    """The states of one degree whose eigenforms are wanted.

    `rows` are the first rows of its spectrum, and `unlisted` are the leading dynamo states that lie
    past the spectrum's end.
    """

    rows: Sequence[Eigenvalue]
    unlisted: Sequence[Branch] = ()


@dataclass(frozen=True)
class BlockEigenforms:
    """The eigenforms of one block, and the rows to which they belong, both by degree."""

    charges: Supercharges
    systems: dict[int, Eigensystem]
    places: dict[int, list[Place]]


def is_in(block: Block, state: Eigenvalue | Branch) -> bool:
    """Return True if the state has the block's symmetry class and harmonic."""
    return state.symmetry in block.names and state.harmonic == block.harmonic_label


def _blocks(problem: Problem, states: Sequence[Eigenvalue | Branch]) -> Iterator[Block]:
    """Yield the blocks, each with its harmonic, that contain any of these states."""
    blocks, labels = problem.blocks(), {state.harmonic for state in states}
    for harmonic in find_harmonics(problem.point, problem.solver, blocks[0].group):
        if not labels:
            return
        for block in (replace(block, harmonic=harmonic) for block in blocks):
            labels.discard(block.harmonic_label)
            if any(is_in(block, state) for state in states):
                yield block


def _states_in(block: Block, rows: Sequence[Eigenvalue]) -> tuple[list[State], list[Place]]:
    """Return the block's states among the rows, and the place of each of their rows.

    A spectrum lists each state once for each symmetry class that the block stands for.
    """
    seen: Counter[tuple[State, str]] = Counter()
    numbers: dict[tuple[State, int], int] = {}
    places = []
    for index, row in enumerate(rows):
        if is_in(block, row):
            state = State(row.value, row.sector)
            repeat, copy = divmod(seen[state, row.symmetry], block.names.count(row.symmetry))
            seen[state, row.symmetry] += 1
            number = numbers.setdefault((state, repeat), len(numbers))
            places.append(Place(index, number, block.names.index(row.symmetry) + copy))
    return [state for state, _ in numbers], places


def _past_list(right: EigenvectorSearch, real_part: float, listed: Sequence[State]) -> list[State]:
    """Search the block to a little past this real part, and return its states after `listed`."""
    level = real_part + PAST_KNOWN * right.seo.bounds.spread + RESOLUTION * right.tolerance
    right.complete(level)
    found = [State(complex(E), s) for s, values in right.values_by_sector().items() for E in values]
    low = sorted((s for s in found if s.value.real <= level), key=lambda s: s.value.real)
    return low[len(listed) :]


def _with_whole_multiplets(system: Eigensystem) -> Eigensystem:
    """Return the system, with further states if its last multiplet may be incomplete.

    A list may end within a multiplet that is so ill-conditioned that rounding has split it.
    """
    right, left, end = system.right, system.left, system.values.real.max()
    last = (m for m in system.multiplets if system.values[m.members].real.max() + m.radius >= end)
    if left and any(multiplet.condition > _ILL_CONDITIONED for multiplet in last):
        with log.tolerating(SolveError, "the condition number stays too large, and is warned of"):
            states = [*system.states, *_past_list(right, end, system.states)]
            left.cover(values_of(states), {})
            return Eigensystem(states, right, left)
    return system


def _in_block(
    stack: CollectiveCleanup,
    problem: Problem,
    block: Block,
    wanted: Mapping[int, Wanted],
    *,
    bras: bool,
    is_stored: bool,
) -> BlockEigenforms:
    """Return the wanted eigenforms of one block. They are valid until `stack` is closed."""
    charges = stack.owning(Supercharges(problem.forms(block), problem.point))

    def started_search(k: int, *, left: bool) -> EigenvectorSearch:
        return stack.owning(EigenvectorSearch(problem, charges, k, left=left, is_stored=is_stored))

    states: dict[int, list[State]] = {}
    right: dict[int, EigenvectorSearch] = {}
    left: dict[int, EigenvectorSearch] = {}
    places = {}
    for k in sorted(wanted):
        listed, places[k] = _states_in(block, wanted[k].rows)
        leaders = [leader.re for leader in wanted[k].unlisted if is_in(block, leader)]
        if listed or leaders:
            right[k] = started_search(k, left=False)
            right[k].cover(values_of(listed), right)
            # Other sectors may have states before an unlisted leader, and even share its value.
            states[k] = listed + (_past_list(right[k], max(leaders), listed) if leaders else [])
            right[k].free_factors()
    for k in sorted(states, reverse=True) if bras else ():
        left[k] = started_search(k, left=True)
        left[k].cover(values_of(states[k]), left, right[k].subspace.basis)
        left[k].free_factors()
    systems = {
        k: _with_whole_multiplets(Eigensystem(states[k], right[k], left.get(k))) for k in states
    }
    for search in (*right.values(), *left.values()):
        search.remember()
    return BlockEigenforms(charges, systems, places)


def visit_eigenforms(
    problem: Problem,
    wanted: Mapping[int, Wanted],
    visitors: Sequence[Callable[[BlockEigenforms], None]],
    *,
    bras: bool,
    is_stored: bool = True,
) -> None:
    """Find the wanted eigenforms of each degree, and call each visitor with those of each block.

    A block's vectors are freed after its visits. Unless they are to be stored, they may be found to
    a looser tolerance. Raise SolveError if they are not found. Collective.
    """
    states: list[Eigenvalue | Branch] = [row for part in wanted.values() for row in part.rows]
    states += [leader for part in wanted.values() for leader in part.unlisted]
    blocks = list(_blocks(problem, states))
    if not all(any(is_in(block, state) for block in blocks) for state in states):
        raise SolveError("the stored spectrum has other symmetry classes. Use --overwrite")
    for block in blocks:
        with CollectiveCleanup() as stack:
            stack.callback(PETSc.garbage_cleanup, problem.context.comm)
            found = _in_block(stack, problem, block, wanted, bras=bras, is_stored=is_stored)
            for visit in visitors:
                visit(found)
            del found  # or its vectors would stay in memory beside the next block's
