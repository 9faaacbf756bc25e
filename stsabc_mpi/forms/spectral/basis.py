"""Offers the tensor products of the axes' complexes as a `Basis`, which documents the methods."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.basis import Basis, find_blocks
from stsabc_mpi.forms.bounds import Bounds, Floor
from stsabc_mpi.forms.cost import FFT_EXCHANGE, MATRIX_EXCHANGE, Cost, factor_bytes
from stsabc_mpi.forms.spectral import harmonics
from stsabc_mpi.forms.spectral.accuracy import automatic
from stsabc_mpi.forms.spectral.accuracy.demands import axis_plans, complexes_of
from stsabc_mpi.forms.spectral.accuracy.error import SpectralError
from stsabc_mpi.forms.spectral.banded.operators import band_entries
from stsabc_mpi.forms.spectral.bounds import extent_of, spectral_bounds, work_of
from stsabc_mpi.forms.spectral.mirrors import describe_mirrors, mirror_blocks
from stsabc_mpi.forms.spectral.start import SpectralStart
from stsabc_mpi.forms.spectral.tensor.cut import count_within
from stsabc_mpi.forms.spectral.weight import is_gradient, slopes_of_weight
from stsabc_mpi.forms.start import Start
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block, Group, Harmonic
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.forms.time_steps import SUBSTEPS, Waves, check_stability, step_counts
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Focus, Sde
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.model.terms import Term
from stsabc_mpi.model.vector_fields import VectorField

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.forms.block_forms import BlockForms

# Assembly takes this many bytes for each entry, and quadrature this many for each unknown.
_ENTRY_BYTES, _QUADRATURE_BYTES = 60, 400
# An axis may have at most this many functions, as its matrices are dense.
_MOST_FUNCTIONS = 5000
# The coarsest grid that prepares a finer one is about the first for this tolerance.
_COARSE = 1e-6
# With up to two axes, shift-and-invert takes about these seconds for each unknown.
_LU_SECONDS = 4e-4
_MOST_EXPECTED = 40  # harmonics


def _lowest_harmonic(sde: Sde) -> Harmonic:
    """Return the first harmonic that is not constant, whose block is as large as any."""
    return tuple((axis, 1) for axis in harmonics.split_axes(sde))


def _expected_harmonics(point: Point, solver: Solver) -> int:
    """Return about how many harmonics are searched before diffusion rules out the others."""
    sde, dynamo = point.sde, solver.includes_growing_sector(point.domain)
    if not (solver.symmetry and harmonics.split_axes(sde)):
        return 1
    first = islice(harmonics.harmonics_within(point), _MOST_EXPECTED)
    return sum(harmonics.harmonic_floor(sde, h, dynamo=dynamo).likely < sde.rate for h in first)


class SpectralBasis(Basis):
    """The `Basis` of waves on circles, polynomials on elements, and Hermite functions on lines."""

    staggered = is_extrapolated = keeps_own_phase = keeps_time_reversal = False
    allows_real_space = skips_decaying_scalars = True
    order: int | None = None
    separates_sectors = True
    oversampling = 2.0
    max_grid_scale_weight = 1e-6
    error_model = staticmethod(SpectralError)
    next_size = staticmethod(automatic.next_size)
    expected_sizes = staticmethod(automatic.expected_sizes)

    def check(self, point: Point) -> None:
        """Raise UsageError if K is too large, or if one period would take too many time steps."""
        if point.size > _MOST_FUNCTIONS:
            raise UsageError(f"grid.K may be at most {_MOST_FUNCTIONS} in the spectral basis")
        if not point.sde.is_steady:
            sized = point.resized(point.size or automatic.first_size(point))
            check_stability(sized, self.waves(sized))

    def check_on_grid(self, point: Point, comm: Intracomm) -> None:
        """Do nothing: a coefficient that is not finite is reported when it is sampled."""

    def grid_key(self, point: Point) -> Hashable:
        return complexes_of(point.sde, point.size), point.sde.unfrozen

    def blocks(self, point: Point, comm: Intracomm | None = None) -> list[Block]:
        blocks = mirror_blocks(point.sde) if band_entries(point.sde) else [WHOLE_SPACE]
        return comm.bcast(blocks) if comm else blocks

    def uses_kernel(self, point: Point) -> bool:
        return band_entries(point.sde) > 0

    def has_poor_guesses(self, point: Point) -> bool:
        return band_entries(point.sde) > 0

    def describe_classes(self, point: Point) -> list[str]:
        return describe_mirrors(point.sde) if band_entries(point.sde) else []

    def tensor_symmetry(self, point: Point, comm: Intracomm | None = None) -> TensorSymmetry:
        return TensorSymmetry()

    def harmonics(self, point: Point, group: Group) -> Iterator[Harmonic]:
        return harmonics.harmonics_within(point)

    def floor(self, point: Point, harmonic: Harmonic, *, dynamo: bool) -> Floor:
        return harmonics.harmonic_floor(point.sde, harmonic, dynamo=dynamo)

    def forms(self, point: Point, block: Block, comm: Intracomm) -> BlockForms:
        from stsabc_mpi.forms.spectral.forms import SpectralForms

        return SpectralForms(comm, point, block)

    def focused(self, point: Point, initial: Term) -> Point:
        return Point(replace(point.sde, focus=Focus(initial)), point.resolution)

    def start(self, point: Point, field: VectorField, degree: int, *, may_split: bool) -> Start:
        return SpectralStart(point)

    def weighs(self, point: Point) -> bool:
        sde = point.sde
        if not sde.is_steady or len(sde.domain.varying) > 2:
            return False
        both = (sde, sde.time_reversed())[: sde.dimension]
        return all(slopes_of_weight(each) for each in both)

    def has_real_spectrum(self, point: Point) -> bool:
        sde = point.sde
        return self.weighs(point) and not sde.equation.noise and is_gradient(sde)

    def has_elements(self, point: Point) -> bool:
        return all(plan.is_fitted for plan in axis_plans(point.sde))

    def cost(self, point: Point, solver: Solver, *, may_split: bool = True) -> Cost:
        sized = point.resized(point.size or automatic.expected_sizes(point)[-1])
        sde, coupled = point.sde, len(point.domain.varying)
        axes = complexes_of(sde, sized.size, _lowest_harmonic(sde) if solver.symmetry else ())
        has_scalars = solver.supersymmetry and sde.dimension < 3
        work = work_of(sde, axes, 0 if has_scalars else solver.largest_degree(sde.dimension))
        against_lu = "factorising does not pay with three axes or more" * (coupled >= 3)
        if work.entries > point.resolution.tuning.spectral_entries:
            against_lu = against_lu or "the matrix would be too full to factorise"
        assembly = _ENTRY_BYTES * work.entries / work.unknowns
        box = math.prod(max(axis.dimensions) for axis in axes) / count_within(axes, [1] * len(axes))
        matrix_free = _QUADRATURE_BYTES * box * work.by_quadrature + assembly / 4 * work.is_banded
        is_assembled = not against_lu or solver.method in ("shift-invert", "dense")
        fill = min(8.0 * work.unknowns**2, 30 * work.entries)
        blocks = _expected_harmonics(sized, solver)
        classes = find_blocks(point, solver)
        return Cost(
            block_sizes=[round(work.unknowns * block.fraction) for block in classes] * blocks,
            seconds_with_lu=(coupled < 3) * blocks * (0.3 + _LU_SECONDS * work.unknowns),
            operator_bytes=matrix_free or assembly,
            matrix_bytes=assembly * (bool(matrix_free) and is_assembled),
            factor_bytes=factor_bytes([work.unknowns], coupled, 1) + fill,
            coupled_axes=coupled,
            step_seconds=work.seconds / work.unknowns / 2,
            reason_against_lu=against_lu or None,
            encloses_from=automatic.first_size(point),
            period_substeps=0 if sde.is_steady else self._period_substeps(sized),
            exchange_cost=FFT_EXCHANGE if work.by_quadrature else MATRIX_EXCHANGE,
        )

    def bounds(self, point: Point, degree: int) -> Bounds:
        axes = complexes_of(point.sde, point.size, _lowest_harmonic(point.sde))
        return spectral_bounds(point.sde, axes, degree)

    def waves(self, point: Point) -> Waves:
        extent = extent_of(point.sde.unfrozen, axes := complexes_of(point.sde, point.size))
        diffusion, flow = extent.explicit
        sponge = sum(axis.damping for axis in axes)
        return Waves(0, (), 0, (1.1 * diffusion + flow / 4 + sponge, flow), any(extent.stiff))

    def coarser_sizes(self, point: Point) -> list[int]:
        """Return sizes that rise as the automatic ones do, and end with that for the comparison."""
        sizes = [point.size]
        first = automatic.first_size(point.with_resolution(tolerance=_COARSE))
        while (size := automatic.coarser_size(point.resized(sizes[0]))) and size >= first:
            sizes.insert(0, size)
        return sizes[:-1]

    def _period_substeps(self, point: Point) -> int:
        return SUBSTEPS * int(step_counts(point, self.waves(point)).sum())


BASIS = SpectralBasis()
