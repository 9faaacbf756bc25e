"""The Fourier basis of one symmetry class, in real arithmetic."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import OUTER_SHELL, BlockForms, Product, VariedCharges
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.exterior import rotated
from stsabc_mpi.forms.fourier import sampling, symbols
from stsabc_mpi.forms.fourier.accuracy.cutoff import Couplings, couplings_of, lost_coupling
from stsabc_mpi.forms.fourier.accuracy.initial import initial_series
from stsabc_mpi.forms.fourier.accuracy.start import part_in
from stsabc_mpi.forms.fourier.ball import Ball
from stsabc_mpi.forms.fourier.bounds import fourier_bounds, leapfrog_pays
from stsabc_mpi.forms.fourier.fft.operator import FftOperator, as_matrix
from stsabc_mpi.forms.fourier.fft.product import FftProduct
from stsabc_mpi.forms.fourier.galerkin import galerkin_rows
from stsabc_mpi.forms.fourier.products import FFT, ProductChoice, products_for
from stsabc_mpi.forms.fourier.series import joined, noise_series, series_of
from stsabc_mpi.forms.fourier.stencil.field import SCALAR, SOLENOIDAL, VECTOR, Field
from stsabc_mpi.forms.fourier.stencil.product import StencilKernel
from stsabc_mpi.forms.fourier.symbols import Symbol
from stsabc_mpi.forms.fourier.unknowns.elements import elements_of
from stsabc_mpi.forms.fourier.unknowns.frames import coexact_frame, exact_frame
from stsabc_mpi.forms.fourier.unknowns.numbering import DistributedSpace
from stsabc_mpi.forms.fourier.unknowns.orbits import Orbits, share_of_orbits
from stsabc_mpi.forms.fourier.unknowns.space import Frame
from stsabc_mpi.forms.fourier.variation import varied_symbols
from stsabc_mpi.forms.fourier.wells import weighted
from stsabc_mpi.forms.kernel.library import shared_kernel
from stsabc_mpi.forms.matrices import destroy_all, fetch, from_rows, multiply, multiply_once
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.variation import Variation
from stsabc_mpi.model.vector_fields import VectorField
from stsabc_mpi.tuning import DEFAULT_BASIS_TUNING, BasisTuning

# These functions give the two symbols whose sum is dbar.
_DBAR = symbols.flow_symbol, symbols.noise_symbol
# On one rank, a block of up to this many orbits keeps its spaces and its d for later points.
_FEW_ORBITS = 1000
# The weights of the error indicator are kept if a rank has at most this many orbits.
_KEPT_ORBITS = 500_000


def _new_space(
    comm: MPI.Intracomm, orbits: Orbits, block: Block, degree: int, frame: Frame | None
) -> DistributedSpace:
    """Return the distributed unknowns of one degree on these orbits. Collective."""
    return DistributedSpace(comm, orbits, block.representation, degree, frame)


def _rows_of_d(source: DistributedSpace, target: DistributedSpace) -> csr_matrix:
    """Return this rank's rows of d, from `source` to the space of the next degree."""
    symbol = symbols.d_symbol(source.orbits.ball.domain.dimension, source.degree)
    return galerkin_rows(symbol, source, target)


# These caches hold no PETSc object, so they can outlive a call of the API and serve the next.
_remembered_space = lru_cache(maxsize=32)(partial(_new_space, MPI.COMM_SELF))
_remembered_d = lru_cache(maxsize=16)(_rows_of_d)


class FourierForms(BlockForms):
    """The Fourier basis's `BlockForms` and `WeightedForms`. Each rank owns a range of orbits.

    With `sector` k it has only the exact k-forms and their potentials. For k = 2 in 3D these are
    the solenoidal fields, with two unknowns for each wave vector.
    """

    applies_weight = False

    def __init__(
        self,
        comm: MPI.Intracomm,
        ball: Ball,
        block: Block = WHOLE_SPACE,
        *,
        sector: int | None = None,
        tuning: BasisTuning = DEFAULT_BASIS_TUNING,
    ) -> None:
        self.comm = comm
        self.block = block
        self.degrees = ball.domain.degrees if sector is None else range(sector - 1, sector + 1)
        self.is_exact = sector is not None
        self.shape = sampling.sample_counts(ball)
        self.coupled_axes = len(ball.domain.varying)
        self._ball = ball
        self._tuning = tuning
        self._frames = {} if sector is None else {sector - 1: coexact_frame, sector: exact_frame}
        elements = elements_of(block.group, ball)
        self._orbits = share_of_orbits(
            elements, block.harmonic, block.parities, comm.rank, comm.size
        )
        self.is_complex = not elements.conjugates[elements.in_use].any()
        self._is_small = comm.size == 1 and len(self._orbits) <= _FEW_ORBITS
        self._spaces: dict[int, DistributedSpace] = {}
        self._d: dict[int, PETSc.Mat] = {}
        self._i: dict[int, PETSc.Mat] = {}
        self._restrictions: dict[int, PETSc.Mat] = {}
        self._fields: dict[tuple[int, bool], Field] = {}
        self._ffts: dict[tuple[Sde, int], FftOperator] = {}
        self._dimension = D = ball.domain.dimension
        # This is the largest number of complex unknowns that one wave has in any of the degrees.
        self._components = math.comb(D, D // 2) if sector is None else math.comb(D - 1, sector - 1)
        self._sectors: dict[int, FourierForms] = {}
        self._lost: tuple[Couplings | None, Array | None] = None, None  # of the last SDE

    def sizes(self, degree: int) -> tuple[int, int]:
        return self._space(degree).sizes

    def d(self, degree: int) -> PETSc.Mat:
        if degree not in self._d:
            build = _remembered_d if self._is_small else _rows_of_d
            rows = build(self._space(degree), self._space(degree + 1))
            self._d[degree] = from_rows(self.comm, rows, self.sizes(degree))
        return self._d[degree]

    def dbar(self, sde: Sde, degree: int, *, assembled: bool = False) -> PETSc.Mat:
        if not assembled and self._uses_fft(sde):
            parts = [part(sde, degree, self._ball) for part in _DBAR]
            return as_matrix(self.comm, self._by_fft([parts], degree))
        return self._matrix(symbols.dbar_symbol(sde, degree, self._ball), degree, degree - 1)

    def bloch_derivatives(
        self, sde: Sde, degree: int, axis: int, into: BlockForms
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        assert isinstance(into, FourierForms)
        of_d = symbols.d_symbol(sde.dimension, degree - 1).derivative(axis)
        of_dbar = symbols.noise_symbol(sde, degree, self._ball).derivative(axis)
        d = self._matrix(of_d, degree - 1, degree, into)
        return d, self._lowering(sde, of_dbar, degree, into)

    def varied_charges(self, variation: Variation, degree: int) -> list[VariedCharges]:
        uniform = [*dict(self.block.harmonic), *np.flatnonzero(~self._ball.free).tolist()]
        parts = varied_symbols(variation, degree, self._ball, self._orbits.elements, uniform)
        return [
            VariedCharges(
                factor,
                self._matrix(d, degree - 1, degree) if d else None,
                self._lowering(variation.point.sde, dbar, degree, self) if dbar else None,
            )
            for factor, d, dbar in parts
        ]

    def star(self, degree: int, columns: Columns) -> Columns:
        symbol = symbols.star_symbol(self._dimension, degree)
        return multiply_once(self._matrix(symbol, degree, self._dimension - degree), columns)

    def times_i(self, degree: int, columns: Columns) -> Columns:
        if degree not in self._i:
            symbol = symbols.number_symbol(self._dimension, degree, 1j)
            self._i[degree] = self._matrix(symbol, degree, degree)
        return multiply(self._i[degree], columns)

    def bounds(self, sde: Sde, degree: int) -> Bounds:
        return fourier_bounds(sde, self._ball, degree)

    def kernel(self, sde: Sde, degree: int, *, transposed: bool) -> Product | None:
        """Return a product with H by FFTs or by the stencil, or None if the matrix must serve.

        The result is valid until the kernel of a flow with other harmonics has been used.
        """
        if self._uses_fft(sde):
            return FftProduct(partial(self._fft_terms, sde, degree), transposed=transposed)
        kind, flows = self._kind(degree, transposed), symbols.stencil_series(sde, self._ball)
        if kind is None or not (flows and (library := shared_kernel(self.comm))):
            return None

        def field(for_leapfrog: bool) -> Field:
            key, shifts = (degree, for_leapfrog), flows[0].waves
            if key in self._fields and not np.array_equal(self._fields[key].shifts, shifts):
                self._fields.pop(key).destroy()
            if key not in self._fields:
                space = self._space(degree)
                self._fields[key] = Field(
                    library, space, kind, self.block, shifts, self._tuning, for_leapfrog
                )
            return self._fields[key]

        has_leapfrog = leapfrog_pays(sde, self._ball, flows[0], self._tuning)
        return StencilKernel(field, flows, sde, self._ball, transposed, has_leapfrog)

    def can_factorise(self, sde: Sde, degree: int) -> bool:
        unknowns = self.sizes(degree)[1]
        return self._products(sde).can_factorise(unknowns, self._components, self._tuning)

    def diffusion(self, sde: Sde, degree: int) -> Array | None:
        if not self._uses_fft(sde):
            return None
        q = self._ball.vectors(self._orbits.waves) / sde.domain.length
        counts = self._space(degree).counts
        return np.repeat(sde.diffusivity * (q**2).sum(axis=1), counts)

    def refined(self, degree: int, coarse: BlockForms, columns: Columns) -> Columns:
        """Return columns of the `coarse` forms on this grid, with zeros for the further waves.

        A wave's unknowns do not depend on the cut-off, so they are only moved.
        """
        assert isinstance(coarse, FourierForms)
        waves, counts = self._orbits.waves, self._space(degree).counts
        shared = coarse._ball.holds(waves)
        is_shared, counts = np.repeat(shared, counts), counts[shared]
        firsts = coarse._space(degree).starts_of(coarse._orbits.elements.keys(waves[shared]))
        rows = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        result = np.zeros((len(is_shared), columns.shape[1]), order="F")
        for j, column in enumerate(columns.T):
            result[is_shared, j] = fetch(self.comm, column, rows)
        return result

    def form_of(self, degree: int, field: VectorField) -> Array:
        series = part_in(self.block, initial_series(field, self._ball, degree), degree)
        return sampling.unknowns_of(self._space(degree), series)

    def wave_lengths(self, degree: int) -> Array:
        lengths = np.sqrt(self._ball.squares(self._orbits.waves))
        return np.repeat(lengths, self._space(degree).counts)

    def representatives(self, degree: int) -> Columns:
        count = 0 if self._frames else self._constant_count(degree)
        return np.eye(self.sizes(degree)[0], count) * self._orbits.has_origin

    def zero_mode_residuals(self, degree: int) -> Array:
        """Return a zero for each constant form in the block, since d is proportional to q."""
        return np.zeros(self._constant_count(degree))

    def divergence(self, sde: Sde) -> float:
        """Return the norm of H 1 = ∂_m (F^m - Θ Σ e^m div e) for the uniform density 1.

        All harmonics count, also those beyond the cut-off. With a period, it is the largest over
        the frozen SDEs.
        """
        if not sde.is_steady:
            return max(map(self.divergence, sde.frozen))
        waves, (flow, drift) = joined([series_of(sde), noise_series(sde)[1]])
        flux = flow - sde.theta * np.trace(drift, axis1=2, axis2=3)
        return float(np.linalg.norm((waves * sde.domain.fundamentals * flux).sum(axis=1)))

    def exact_forms(self, degree: int) -> "FourierForms":
        if degree not in self._sectors:
            self._sectors[degree] = FourierForms(
                self.comm, self._ball, self.block, sector=degree, tuning=self._tuning
            )
        return self._sectors[degree]

    def to_exact(self, degree: int, columns: Columns) -> Columns:
        return multiply(self._restriction(degree), columns)

    def from_exact(self, degree: int, columns: Columns) -> Columns:
        return multiply(self._restriction(degree), columns, transposed=True)

    def sample_slices(self, degree: int, form: Array, copy: int) -> Iterator[Array]:
        space = self._space(degree)
        rows = np.eye(space.representation.shape[1])
        # Where a class has each state twice, either row may be the one that holds it.
        weights = rows[copy] if len(rows) == len(self.block.names) else rows.sum(axis=0)
        return sampling.sample_slices(self.comm, space, form, weights)

    def grid_scale_weight(self, degree: int, columns: Columns) -> float:
        outer = self._ball.squares(self._orbits.waves) > (OUTER_SHELL * self._ball.radius) ** 2
        weights = (columns**2).sum(axis=1)
        part = weights[np.repeat(outer, self._space(degree).counts)].sum()
        return float(self.comm.allreduce(part) / self.comm.allreduce(weights.sum()))

    def error_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        return self._indicator(sde, degree, columns, couplings_of(sde))

    def weighted_matrix(self, sde: Sde, degree: int) -> PETSc.Mat:
        # The weight is a minimiser's result, which other processors may round otherwise.
        symbol = self.comm.bcast(weighted.weighted_symbol(sde, degree, self._ball))
        return self._matrix(symbol, degree, degree)

    def weighted_bounds(self, sde: Sde, degree: int) -> Bounds:
        return self.comm.bcast(weighted.weighted_bounds(sde, self._ball, degree))

    def weighted_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        return self._indicator(sde, degree, columns, weighted.weighted_couplings(sde, degree))

    def free_tables(self) -> None:
        destroy_all(self._fields, self._ffts)
        self._spaces.clear()

    def destroy(self) -> None:
        self.free_tables()
        destroy_all(self._d, self._i, self._restrictions, self._sectors)

    def _indicator(self, sde: Sde, degree: int, columns: Columns, couplings: Couplings) -> Columns:
        """Return the columns with each wave scaled by the root of its truncation error in E."""
        shifts = self._lost[1] if self._lost[0] is couplings else None
        if shifts is None:
            shifts = lost_coupling(sde, self._orbits.waves, self._ball, couplings)
            self._lost = (couplings, shifts) if len(shifts) <= _KEPT_ORBITS else self._lost
        weights = np.repeat(np.sqrt(shifts), self._space(degree).counts)
        return np.asarray(weights[:, None] * columns)

    def _products(self, sde: Sde) -> ProductChoice:
        """Return how to multiply by the flow: by stencil, matrix or FFTs. Collective.

        Rank 0 decides. A frozen SDE gets the choice of its whole period.
        """
        whole, ball, fraction = sde.unfrozen, self._ball, self.block.fraction
        has_stencil = bool(self._frames) or self._components != 2
        chosen = products_for(whole, ball, self._components, fraction, has_stencil=has_stencil)
        return self.comm.bcast(chosen) if self.comm.size > 1 else chosen

    def _uses_fft(self, sde: Sde) -> bool:
        return self._products(sde).kind == FFT

    def _by_fft(
        self, of_frozen: list[list[Symbol]], degree: int, into: "FourierForms | None" = None
    ) -> FftOperator:
        """Return the operator from `degree` to the one below, given symbols for each frozen SDE."""
        source, target = self._space(degree), (into or self)._space(degree - 1)
        assemble = partial(self._matrix, source=degree, target=degree - 1, into=into)
        return FftOperator(self.comm, of_frozen, source, target, self.block.harmonic, assemble)

    def _lowering(self, sde: Sde, symbol: Symbol, degree: int, into: "FourierForms") -> PETSc.Mat:
        """Return the symbol's matrix from `degree` to the one below in `into`. It may use FFTs."""
        if len(symbol.shifts) > self._tuning.assembled_harmonics and self._uses_fft(sde):
            return as_matrix(self.comm, self._by_fft([[symbol]], degree, into))
        return self._matrix(symbol, degree, degree - 1, into)

    def _fft_terms(self, sde: Sde, degree: int) -> list[tuple[PETSc.Mat, FftOperator, bool]]:
        """Return (d, dbar, whether dbar acts first) for each term of H, with dbar applied by FFTs.

        Only the last SDE's operators are kept.
        """
        uppers = [upper for upper in (degree, degree + 1) if upper in self.degrees[1:]]
        for upper in uppers:
            if (sde, upper) not in self._ffts:
                for stale in [key for key in self._ffts if key[0] != sde]:
                    self._ffts.pop(stale).destroy()
                parts = [[part(s, upper, self._ball) for part in _DBAR] for s in sde.frozen]
                self._ffts[sde, upper] = self._by_fft(parts, upper)
        return [(self.d(upper - 1), self._ffts[sde, upper], upper == degree) for upper in uppers]

    def _kind(self, degree: int, transposed: bool) -> int | None:
        """Return the stencil's field type for these forms, or None if the kernel lacks one."""
        if not self._frames:
            return {1: SCALAR, 3: VECTOR}.get(math.comb(self._dimension, degree))
        if transposed or degree != self.degrees[-1]:
            return None
        return SCALAR if degree in (1, self._dimension) else SOLENOIDAL

    def _constant_count(self, degree: int) -> int:
        """Return the number of constant forms in the block, from the group's characters."""
        numbers = (number for _, number in (*self.block.harmonic, *self.block.parities))
        if not self._ball.domain.has_zero_bloch_vector or any(numbers):
            return 0
        if len(self.block.group.motions) == 1:
            return self._ball.domain.betti_number(degree)
        both = self.block.representation, rotated(self._orbits.elements.rotations, degree)
        return round(np.prod([np.trace(part, axis1=1, axis2=2) for part in both], axis=0).mean())

    def _space(self, degree: int) -> DistributedSpace:
        """Return the distributed unknowns of this degree, which are built on first use."""
        if degree not in self._spaces:
            build = _remembered_space if self._is_small else partial(_new_space, self.comm)
            self._spaces[degree] = build(self._orbits, self.block, degree, self._frames.get(degree))
        return self._spaces[degree]

    def _restriction(self, degree: int) -> PETSc.Mat:
        """Return the matrix that projects this degree onto the unknowns of `exact_forms`."""
        if degree not in self._restrictions:
            one = symbols.number_symbol(self._dimension, degree, 1)
            self._restrictions[degree] = self._matrix(one, degree, degree, self.exact_forms(degree))
        return self._restrictions[degree]

    def _matrix(
        self, symbol: Symbol, source: int, target: int, into: "FourierForms | None" = None
    ) -> PETSc.Mat:
        """Return a new Galerkin matrix of the symbol, from the degree `source` to `target`.

        The result lies in the forms `into`, by default these.
        """
        rows = galerkin_rows(symbol, self._space(source), (into or self)._space(target))
        return from_rows(self.comm, rows, self.sizes(source))
