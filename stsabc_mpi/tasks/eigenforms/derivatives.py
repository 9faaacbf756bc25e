"""The derivatives of eigenvalues by a parameter, dE = ⟨bra| dH |ket⟩. Everything is collective."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.forms.seo import Supercharges, VariedSeo
from stsabc_mpi.model.variation import Variation, vary
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import RESOLUTION, SUSY
from stsabc_mpi.tasks.eigenforms.biorthogonal import MULTIPLET, Eigensystem, State, values_of
from stsabc_mpi.tasks.eigenforms.blocks import BlockEigenforms
from stsabc_mpi.tasks.eigenforms.periodic_derivatives import PeriodicVariation
from stsabc_mpi.tasks.hopping import hopping_slopes

# Derivatives that differ by less than this fraction of their typical size count as equal.
_SAME = 1e-6
# The hopping rates are differentiated by Θ or Rm with this relative step.
_STEP = 1e-5


class Undefined(Exception):
    """There is no derivative, for the reason that the message gives."""


class _Slope(NamedTuple):
    """The derivative of one copy of a state. In a multiplet it is that of any one branch."""

    value: complex
    centre: complex  # the mean of its multiplet
    sector: str
    slope: complex  # NaN if the state is defective
    noise: float


def _common(slopes: Array, states: Sequence[_Slope], reason: str) -> complex:
    """Return the mean of the slopes. Raise Undefined with `reason` if they differ beyond noise."""
    if np.abs(slopes - slopes.mean()).max() > max(state.noise for state in states):
        raise Undefined(reason)
    return complex(slopes.mean())


def _matrix_elements(
    stack: CollectiveCleanup, charges: Supercharges, variation: Variation
) -> Callable[[int, Eigensystem], list[Array]]:
    """Return a function that gives ⟨bra|dH|ket⟩ within each multiplet of a degree's system."""
    if not variation.point.sde.is_steady:
        return stack.enter_context(PeriodicVariation(charges.forms, variation)).matrix_elements
    varied = stack.owning(VariedSeo(charges, variation))
    return lambda degree, system: system.matrix_elements(
        varied.apply(degree, system.right_basis, closed=system.is_closed)
    )


class Derivatives:
    """Collects the derivatives of a record's eigenvalues by one parameter, block by block."""

    def __init__(self, comm: MPI.Intracomm, record: Record, name: str) -> None:
        self.name = name
        self._comm = comm
        self._record = record
        self._found: dict[int, list[_Slope]] = {}
        self._tolerance = record.solver_tolerance
        self.variation: Variation | None = None
        self._fault = ""
        try:
            self.variation = vary(record.sized_point, name)
        except UsageError as error:
            self._fault = str(error)
        self._moves_k = bool(self.variation and self.variation.bloch_shift.any())

    def add(self, found: BlockEigenforms) -> None:
        if not self.variation:
            return
        copies = len(found.charges.forms.block.names)
        with CollectiveCleanup() as stack:
            matrix_elements = _matrix_elements(stack, found.charges, self.variation)
            for degree, system in found.systems.items():
                self._tolerance = max(self._tolerance, system.right.tolerance)
                matrices = matrix_elements(degree, system)
                for multiplet, matrix in zip(system.multiplets, matrices, strict=True):
                    states = [system.states[n] for n in multiplet.members]
                    error = RESOLUTION * multiplet.condition * system.right.search_tolerance
                    error /= system.right.seo.bounds.rate
                    for _ in range(copies):
                        self.add_multiplet(degree, states, multiplet.coupling, matrix, error)

    def add_multiplet(
        self, degree: int, states: Sequence[State], coupling: Array, matrix: Array, error: float = 0
    ) -> None:
        """Add the derivatives of one multiplet, from `matrix`, which is dH within it.

        `error` is the relative error of that matrix, and `coupling` marks the entries of H - E that
        exceed rounding. Unless the parameter moves the Bloch vector, d stays as it is, and H and dH
        are triangular in the sectors.
        """
        sectors, values = np.array([state.sector for state in states]), values_of(states)
        unit = self.variation.unit if self.variation else 0
        noise = max(_SAME, error) * max(np.abs(matrix).max(), unit)
        for sector in dict.fromkeys(sectors):
            members = np.flatnonzero(sectors == sector)
            slopes, within = np.full(len(members), np.nan + 0j), np.ix_(members, members)
            if not (coupling if self._moves_k else coupling[within]).any():
                slopes = np.linalg.eigvals(matrix[within])
            self._found.setdefault(degree, []).extend(
                _Slope(complex(value), complex(values.mean()), str(sector), complex(slope), noise)
                for value, slope in zip(values[members], slopes, strict=True)
            )

    def of_rows(self, degree: int) -> list[complex | Undefined]:
        """Return dE for each listed eigenvalue of the degree, or the reason why it has none.

        Collective.
        """
        rows, states = self._record.spectra[degree], self._found.get(degree, [])
        values, centres = np.array([s.value for s in states]), np.array([s.centre for s in states])
        radius = MULTIPLET * self._tolerance
        results: list[complex | Undefined] = []
        for n, row in enumerate(rows):
            if n and (row.value, row.sector) == (rows[n - 1].value, rows[n - 1].sector):
                results.append(results[-1])
                continue
            centre = centres[np.abs(values - row.value).argmin()] if states else 0
            near = (states[m] for m in np.flatnonzero(np.abs(centres - centre) <= radius))
            alike = [state for state in near if state.sector == row.sector]
            try:
                if row.sector == SUSY and self.variation and not self._moves_k:
                    results.append(0j)  # a zero mode stays at E = 0
                else:
                    results.append(_common(self._slopes(alike), alike, "a multiplet splits"))
            except Undefined as reason:
                results.append(reason)
        for n, slope in self._of_hopping_rates(degree).items():
            results[n] = Undefined("a multiplet splits") if slope is None else slope
        return results

    def _of_hopping_rates(self, degree: int) -> Mapping[int, complex | None]:
        """Return the derivatives of the hopping rates by row, from the chain of wells on one axis.

        They are so small that a matrix element has no digits left for them.
        """
        sde, rows = self._record.point.sde, self._record.spectra[degree]
        if not (self.variation and sde.dimension == 1 and sde.is_steady):
            return {}
        ahead, point, behind = self.variation.ahead, self.variation.point, self.variation.behind
        if self.name in ("theta", "Rm"):  # the variation's step is long, as H is linear in Θ
            value = point.value(self.name)
            ahead, behind = (point.varied(self.name, value * (1 + s * _STEP)) for s in (1, -1))
        step = (ahead.value(self.name) - behind.value(self.name)) / 2
        return on_root(self._comm, lambda: hopping_slopes(rows, ahead, point, behind, step))

    def of_growth_rate(self, degree: int) -> float:
        """Return the growth rate's derivative from this degree's states, or raise Undefined."""
        leaders = self._leaders(degree)
        lifts_zero_modes = self._moves_k and self._record.point.domain.has_zero_bloch_vector
        if lifts_zero_modes and leaders[0].value.real > -self._tolerance:
            raise Undefined(
                "the growth rate jumps, as a wavenumber turns zero modes into dynamo states"
            )
        slope = _common(self._slopes(leaders).real, leaders, self._reason_for_split(leaders))
        return -slope.real + 0.0

    def of_frequency(self, degree: int) -> float:
        """Return the derivative of the frequency |Im E|, or raise Undefined.

        Call it only where the growth rate has a derivative.
        """
        leaders = self._leaders(degree)
        slopes, parts = self._slopes(leaders).imag, np.array([s.value.imag for s in leaders])
        if np.ptp(np.abs(parts)) > RESOLUTION * self._tolerance:
            raise Undefined("leading states of different frequencies share the growth rate")
        if np.abs(parts).max() <= self._tolerance:
            both_signs = np.concatenate([slopes, -slopes])
            _common(both_signs, leaders, "the frequency |Im E| has a corner at 0")
            return 0.0
        return _common(np.sign(parts) * slopes, leaders, self._reason_for_split(leaders)).real

    @cached_property
    def _keeps_symmetry(self) -> bool:
        """False if the variation couples states that the symmetry blocks keep apart."""
        assert self.variation
        point, other = self.variation.point, self.variation.ahead
        if not self._record.solver.symmetry:
            return True
        before, after = (basis_of(p).blocks(p, self._comm) for p in (point, other))
        if self._moves_k and point.domain.has_zero_bloch_vector and not before[0].is_whole_space:
            return False
        return before == after and point.domain.varying == other.domain.varying

    def _leaders(self, degree: int) -> list[_Slope]:
        """Return the states of lowest Re E in the sectors that may grow."""
        growing = self._record.point.domain.growing_sectors
        states = [state for state in self._found.get(degree, []) if state.sector in growing]
        lowest = min((state.centre.real for state in states), default=0)
        return [s for s in states if s.centre.real <= lowest + RESOLUTION * self._tolerance]

    def _slopes(self, states: Sequence[_Slope]) -> Array:
        """Return the states' slopes, or raise Undefined if some branch of theirs lacks one."""
        if not self.variation:
            raise Undefined(self._fault)
        point, other = self.variation.point, self.variation.ahead
        if point.sde.equation.wavenumber and point.domain.varying != other.domain.varying:
            raise Undefined(f"{self.name} makes the SDE depend on another axis, which adds states")
        slopes = np.array([state.slope for state in states])
        if np.isnan(slopes).any():
            raise Undefined("the eigenvalue is defective")
        centres = np.array([state.centre for state in states])
        pairs = np.abs(centres[:, None] - centres) <= MULTIPLET * self._tolerance
        if pairs.sum() > len(states) and not self._keeps_symmetry:
            raise Undefined(f"a multiplet splits, as {self.name} breaks a symmetry")
        return slopes

    def _reason_for_split(self, leaders: Sequence[_Slope]) -> str:
        if np.ptp([abs(state.value.imag) for state in leaders]) > RESOLUTION * self._tolerance:
            return "two branches cross here"
        return "the leading multiplet splits, or two branches cross here"


def rivals_warning(record: Record) -> list[str]:
    """Return a warning if a branch other than the differentiated one may lead in the continuum."""
    if not record.leaders or basis_of(record.point).keeps_own_phase:
        return []
    tied = max(leader.re for leader in record.leaders) + RESOLUTION * record.solver_tolerance
    error = min((b.truncation_error or 0 for b in record.branches if b.re <= tied), default=0)
    rivals = (branch for branch in record.branches if branch.symmetry and branch.re > tied)
    if any(b.re <= tied + SAFETY * (error + (b.truncation_error or 0)) for b in rivals):
        return [
            "within the error of this grid two branches may cross, "
            "and the derivatives are those of the one that leads on it"
        ]
    return []
