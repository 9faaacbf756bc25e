"""The lowest eigenvalues of one degree, gathered from all blocks and shown to be complete."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.grid.block_search import BlockSearch
from stsabc_mpi.grid.harmonics import Searches
from stsabc_mpi.grid.pool import PlacedSearch, SearchPool, Step
from stsabc_mpi.grid.requests import Request
from stsabc_mpi.grid.sectors import BySector
from stsabc_mpi.grid.superpartners import CohomologyStates, FoundStates, States
from stsabc_mpi.results.spectrum import RESOLUTION, SUSY, Branch, Eigenvalue, SectorBranch

# Completeness must reach this far past the last eigenvalue, in units of the spread, because the
# second half of a defective eigenvalue can appear that far from the first.
_MARGIN = 1e-4


class Extent(NamedTuple):
    """The real part at which a degree's list ends, and that up to which it had to be complete.

    The second is higher if the leading dynamo state lies past the list.
    """

    listed_to: float = -np.inf
    needed_to: float = -np.inf


def _up_to(level: float, source: States) -> BySector:
    """Return the source's eigenvalues with Re E <= `level`, for the sectors that have any."""
    low = {sector: values[values.real <= level] for sector, values in source.values().items()}
    return {sector: values for sector, values in low.items() if len(values)}


@dataclass(eq=False)
class DegreeSolver:
    """The driver of the searches that give one degree its eigenvalues. All calls are collective.

    `families` maps each operator's searches to the way in which their states become this degree's.
    With `dynamo`, it goes on to the leading dynamo state even if the list ends before that.
    """

    degree: int
    families: Mapping[Searches, type[FoundStates]]
    cohomology: Sequence[CohomologyStates]
    pool: SearchPool
    zero_modes: int | None  # There must be this many. None means that the number is unknown.
    dynamo: bool
    is_listed: bool = True  # If not, only the leading dynamo state is wanted.
    # The checks of these searches are left to a finer grid.
    skipped: set[PlacedSearch] = field(default_factory=set)

    def __post_init__(self) -> None:
        """Start the first searches. Raise SolveError if the grid has none."""
        self.problem, self.extent = self.pool.problem, Extent()
        self.eigenvalues: list[Eigenvalue] = []  # A coarse grid leaves this empty.
        for family in self.families:
            if family.floor == -np.inf and not family.started:
                family.start_next_harmonic()
        while not self.searches and self._start_below(np.inf):
            pass
        if not self.searches:
            raise SolveError(
                f"degree {self.degree} has no forms of these classes on so small a grid"
            )

    @cached_property
    def tolerance(self) -> float:
        """The tolerance in the units of H, above rounding."""
        return self.searches[0].status.tolerance

    @property
    def resolution(self) -> float:
        return RESOLUTION * self.tolerance

    @property
    def searches(self) -> list[PlacedSearch]:
        return [search for family in self.families for search in family.started]

    @property
    def _count(self) -> int | None:
        return self.problem.solver.count if self.is_listed else 1

    @property
    def _found(self) -> list[FoundStates]:
        pairs = self.families.items()
        return [states(self.pool, s) for family, states in pairs for s in family.started]

    @property
    def _sources(self) -> list[States]:
        return [*self._found, *self.cohomology]

    def requests(self) -> list[Request]:
        """Return what the searches are to do next, or nothing once the degree is solved.

        Then `eigenvalues` has the wanted ones by rising Re E, and `extent` says how far they are
        listed and complete. Raise SolveError if a safeguard fails. Collective.
        """
        while not (requests := self._towards_completeness()) and not self.problem.is_coarse:
            try:
                self.eigenvalues = self._eigenvalues()
                break
            except SolveError as error:
                if not self._restart(str(error)):
                    raise
        return requests

    def _restart(self, reason: str) -> bool:
        """Start again at full precision, or else densely. Return False if neither is left."""

        def with_each(restart: Callable[[BlockSearch], bool]) -> bool:
            return any(self.pool.advance([Step(search, restart) for search in self.searches]))

        self.skipped.clear()
        return with_each(lambda search: search.restart_at_full_precision(reason)) or with_each(
            lambda search: search.chooser.turn_dense(reason)
        )

    def _towards_completeness(self) -> list[Request]:
        """Return requests until the wanted eigenvalues and the leading dynamo state are certain."""
        tuning = self.problem.context.tuning.grids
        margin = _MARGIN * self.searches[0].status.bounds.spread + self.resolution
        while True:
            last = self._last_real_part()
            level = max(last, self._dynamo_level()) + margin
            below = (s for s in self.searches if s.status.complete_to < level)
            unfinished = [search for search in below if search not in self.skipped]
            # Each harmonic gets a first search before any is finished, to bring the level down. As
            # many may wait for it as there are ranks.
            waiting = sum(not search.status.dimension for search in unfinished)
            has_room = waiting < (self.pool.ranks if level < np.inf else 1)
            may_start = has_room if tuning.harmonics_first else not unfinished
            if not (may_start and self._start_below(level, is_ahead=waiting > 0)):
                break
        self.extent = Extent(last, level)
        # Searching the class that led last time first leaves the others only a check.
        if tuning.leader_first:
            unfinished.sort(key=lambda search: search.status.expected_lowest)
        unfinished.sort(key=lambda search: search.status.dimension)
        per_block = self._count_per_block()

        def request(search: PlacedSearch) -> Request:
            is_new = search.status.complete_to == -np.inf and not search.status.dimension
            finds = level == np.inf or (is_new and per_block > 1)
            return Request(search, level, level + margin, finds * (per_block + (per_block > 1)))

        if self.pool.ranks == 1:
            return list(map(request, unfinished[:1]))
        return self._side_by_side(list(map(request, unfinished)))

    def _side_by_side(self, requests: list[Request]) -> list[Request]:
        """Return the requests that are likely to be needed whatever the others find.

        Checks wait for the searches that will lower their level.
        """
        finds, count = [request for request in requests if request.wanted], self._count
        if not (finds and count):
            return requests
        if finds[0].wanted > 1:
            return [find for find in finds if not find.search.status.dimension] or finds[:1]
        return finds[: max(count - len(self._known()), 1)]

    def _start_below(self, level: float, *, is_ahead: bool = False) -> bool:
        """Start the next harmonic and return True, if it may have a state with Re E <= `level`.

        If it `is_ahead` of searches that may lower the level, no operator gets its first one.
        """
        family = min(self.families, key=lambda family: family.floor)
        if is_ahead and not family.started:
            return False
        if is_needed := family.floor <= level and family.floor < np.inf:
            family.start_next_harmonic()
        return is_needed

    def _count_per_block(self) -> int:
        blocks = max(sum(len(s.block.names) for s in family.started) for family in self.families)
        return math.ceil((self._count or 1) / blocks)

    def leading_dynamo_states(self) -> list[Branch]:
        """Return the dynamo states of lowest Re E, within the resolution and with multiplicity.

        The first belongs to the first of the classes that lead, so that rounding does not choose.
        """
        lowest, leaders = self._dynamo_level(), []
        sectors = self.problem.point.domain.growing_sectors
        for sector, source in product(sectors, self._sources):
            values, harmonic = source.values().get(sector, np.zeros(0)), source.block.harmonic_label
            kind = partial(SectorBranch, sector=sector) if sectors[1:] else Branch
            leaders += [
                kind(float(E.real), float(E.imag), name, harmonic=harmonic)
                for E in values[np.argsort(values.real, kind="stable")]
                if E.real < lowest + self.resolution
                for name in source.block.names
            ]
        return sorted(leaders, key=lambda state: state.re >= lowest + self.tolerance)

    def _eigenvalues(self) -> list[Eigenvalue]:
        last = self._last_real_part() + self.resolution
        checked = max(last, self._dynamo_level())
        found = self._found
        wanted = [_up_to(checked, source) for source in self._sources]
        pairs = zip(found, wanted, strict=False)
        residuals = self.pool.ask([(s.search, partial(s.residuals, values)) for s, values in pairs])
        residuals += map(CohomologyStates.residuals, self.cohomology, wanted[len(found) :])
        rows = []
        for source, of_source, sizes in zip(self._sources, wanted, residuals, strict=True):
            harmonic = source.block.harmonic_label
            rows += [
                Eigenvalue(float(E.real), float(E.imag), float(r), sector, name, None, harmonic)
                for sector, values in of_source.items()
                for E, r in zip(values, sizes[sector], strict=True)
                for name in source.block.names
            ]
        self._check_safeguards(rows, checked)
        return sorted((row for row in rows if row.re <= last), key=lambda row: (row.re, row.im))

    def _check_safeguards(self, rows: list[Eigenvalue], reach: float) -> None:
        """Raise SolveError for a large residual or a wrong number of zero modes.

        The `rows` are complete up to Re E = `reach`.
        """
        rate = self.searches[0].status.bounds.rate
        # Over a period, or where H is stiff, rounding alone can leave a large residual. No method
        # can lessen that of a dense solve, so it is left to the errors, which include it.
        is_dense = all(search.status.has_rough_dense_solve for search in self.searches)
        is_left_to_errors = is_dense and self.problem.point.resolution.error_estimate
        tolerance = np.inf if is_left_to_errors else self.tolerance
        for row in rows:
            if not row.residual <= tolerance * max(1, abs(row.value) / rate):
                raise SolveError(
                    f"degree {self.degree}: the residual of {row.value:.6g} is "
                    f"{row.residual:.1e}, above the tolerance {self.tolerance:.1e}"
                )
        found = sum(row.sector == SUSY for row in rows)
        if reach > self.resolution / 2 and self.zero_modes not in (None, found):
            raise SolveError(
                f"degree {self.degree}: {found} zero modes in place of {self.zero_modes}"
            )

    def _known(self) -> Array:
        found = [
            np.repeat(values, len(source.block.names))
            for source in self._sources
            for values in source.values().values()
        ]
        return np.concatenate([np.zeros(0, dtype=complex), *found])

    def _last_real_part(self) -> float:
        """Return Re E of the last wanted eigenvalue, or inf while too few are known."""
        if not self.is_listed:
            return -np.inf
        known, count = np.sort(self._known().real), self._count
        return float(known[count - 1]) if count and len(known) >= count else np.inf

    def _dynamo_level(self) -> float:
        """Return the lowest Re E of a known dynamo state, or inf. If none is wanted, it is -inf."""
        if not self.dynamo:
            return -np.inf
        lowest = (self._growing(source).real.min(initial=np.inf) for source in self._sources)
        return float(min(lowest, default=np.inf))

    def _growing(self, source: States) -> Array:
        """Return the source's known eigenvalues in the sectors that may grow."""
        values, sectors = source.values(), self.problem.point.domain.growing_sectors
        return np.concatenate([np.zeros(0), *(values.get(sector, ()) for sector in sectors)])
