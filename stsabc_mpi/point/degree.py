"""The lowest eigenvalues of one degree, gathered from all blocks and shown to be complete."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.point.block_search import BlockSearch
from stsabc_mpi.point.searches import Searches
from stsabc_mpi.point.states import OwnStates, States
from stsabc_mpi.results.spectrum import DYNAMO, RESOLUTION, SUSY, Branch, Eigenvalue
from stsabc_mpi.solve.subspace import applied_tolerance

# Completeness must reach this far past the last eigenvalue, in units of the spread, because the
# second half of a defective eigenvalue can appear that far from the first.
_MARGIN = 1e-4
# Checks go further than they must, so that another degree can often use them as they are.
_OVERSHOOT = 20


class DegreeSolver:
    """All methods are collective."""

    def __init__(
        self,
        degree: int,
        sources: Mapping[Searches, type[OwnStates]],
        cohomology: Sequence[States],
        solver: Solver,
        *,
        zero_modes: int | None,
        dynamo: bool,
        further: Callable[[BlockSearch, float], float | None] = lambda *_: 0,
    ) -> None:
        """`zero_modes` is how many there must be, if known. With `dynamo`, the search goes on
        to the leading dynamo state even if the list ends before it. `further` says how far past
        a level a search should show completeness, or None if it need not show it at all.
        """
        self._zero_modes = zero_modes
        self._dynamo = dynamo
        self.degree = degree
        self._families = sources
        self._cohomology = cohomology
        self._count = solver.count
        for family in sources:
            if family.floor == -np.inf and not family.started:
                family.start_next_harmonic()
        while not self.searches and self._start_below(np.inf):
            pass
        if not self.searches:
            raise SolveError(f"degree {degree} has no forms of these classes on so small a grid")
        operator = self.searches[0].operator
        self.tolerance = applied_tolerance(operator, solver.tolerance)
        self._rate = operator.bounds.rate
        self.resolution = RESOLUTION * self.tolerance
        self._margin = _MARGIN * operator.bounds.spread + self.resolution
        self._overshoot = _OVERSHOOT * _MARGIN * operator.bounds.spread
        self._further = further

    @property
    def searches(self) -> list[BlockSearch]:
        return [search for family in self._families for search in family.started]

    @property
    def _sources(self) -> list[States]:
        own = (states(s) for family, states in self._families.items() for s in family.started)
        return [*own, *self._cohomology]

    def solve(self, heartbeat: Heartbeat) -> list[Eigenvalue]:
        """The wanted eigenvalues by rising real part."""
        while True:
            self.complete(heartbeat)
            try:
                return self._eigenvalues()
            except SolveError:
                restarted = [search.restart_at_full_precision() for search in self.searches]
                if not any(restarted):
                    raise

    def complete(self, heartbeat: Heartbeat) -> None:
        """Search until the wanted eigenvalues, and the leading dynamo state, are certain."""
        excused: list[BlockSearch] = []
        while True:
            last = self._last_real_part()
            level = max(last, self._dynamo_level()) + self._margin
            unfinished = [s for s in self.searches if s.complete_to < level and s not in excused]
            # Each harmonic gets a first search before any is finished, to bring the level down.
            if all(s.subspace.dimension for s in unfinished) and self._start_below(level):
                continue
            if not unfinished:
                for search in self.searches:
                    search.listed_to = max(search.listed_to, last)
                    search.needed_to = max(search.needed_to, level)
                return
            # Searching the class that led last time first leaves the others only a check.
            search = min(unfinished, key=lambda s: (s.subspace.dimension, s.previous_lowest))
            heartbeat.subject = str(search)
            untouched = search.complete_to == -np.inf and not search.subspace.dimension
            per_block = self._share_of_each_block()
            if level == np.inf or (untouched and per_block > 1):
                search.find(per_block + (per_block > 1))
            elif (further := self._further(search, level)) is None:
                excused.append(search)
            else:
                search.complete_up_to(level + self._overshoot, further)
            if search.block.harmonic:  # there may be too many to keep the factors of all
                search.free_factors()

    def _start_below(self, level: float) -> bool:
        """Starts the next harmonic, if it could have a state up to this real part."""
        family = min(self._families, key=lambda family: family.floor)
        if is_needed := family.floor <= level and family.floor < np.inf:
            family.start_next_harmonic()
        return is_needed

    def _share_of_each_block(self) -> int:
        blocks = max(sum(len(s.block.names) for s in family.started) for family in self._families)
        return math.ceil((self._count or 1) / blocks)

    def leading_dynamo_states(self) -> list[Branch]:
        """With multiplicity. The first is of the first class that leads, so that rounding does
        not choose. The others have its real part, within the resolution.
        """
        lowest, leaders = self._dynamo_level(), []
        for source in self._sources:
            values, harmonic = source.values().get(DYNAMO, np.zeros(0)), source.block.harmonic_label
            leaders += [
                Branch(float(E.real), float(E.imag), name, harmonic=harmonic)
                for E in values[np.argsort(values.real, kind="stable")]
                if E.real < lowest + self.resolution
                for name in source.block.names
            ]
        return sorted(leaders, key=lambda state: state.re >= lowest + self.tolerance)

    def _eigenvalues(self) -> list[Eigenvalue]:
        last = self._last_real_part() + self.resolution
        checked = max(last, self._dynamo_level())
        rows = []
        for source in self._sources:
            for sector, values in source.values().items():
                values = values[values.real <= checked]
                if len(values):
                    rows += [
                        Eigenvalue(
                            float(E.real),
                            float(E.imag),
                            float(residual),
                            sector,
                            name,
                            harmonic=source.block.harmonic_label,
                        )
                        for E, residual in zip(values, source.residuals(values), strict=True)
                        for name in source.block.names
                    ]
        self._check_safeguards(rows, checked)
        return sorted((row for row in rows if row.re <= last), key=lambda row: (row.re, row.im))

    def _check_safeguards(self, rows: list[Eigenvalue], reach: float) -> None:
        for row in rows:
            if not row.residual <= self.tolerance * max(1, abs(row.value) / self._rate):
                raise SolveError(
                    f"degree {self.degree}: the residual of {row.value:.6g} is "
                    f"{row.residual:.1e}, above the tolerance {self.tolerance:.1e}"
                )
        found = sum(row.sector == SUSY for row in rows)
        if reach > self.resolution / 2 and self._zero_modes not in (None, found):
            raise SolveError(
                f"degree {self.degree}: {found} zero modes in place of {self._zero_modes}"
            )

    def _known(self, only_sector: str | None = None) -> Array:
        found = [
            np.repeat(values, len(source.block.names))
            for source in self._sources
            for sector, values in source.values().items()
            if only_sector in (None, sector)
        ]
        return np.concatenate([np.zeros(0, dtype=complex), *found])

    def _last_real_part(self) -> float:
        known = np.sort(self._known().real)
        if self._count is None or len(known) < self._count:
            return np.inf
        return float(known[self._count - 1])

    def _dynamo_level(self) -> float:
        if not self._dynamo:
            return -np.inf
        return float(self._known(DYNAMO).real.min(initial=np.inf))
