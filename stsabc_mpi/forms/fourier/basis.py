"""Offers the Fourier modes with |q| ≤ K as a `Basis`, whose protocol documents the methods."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi.forms.basis import Basis, find_blocks
from stsabc_mpi.forms.bounds import Bounds, Floor
from stsabc_mpi.forms.cost import (
    FFT_EXCHANGE,
    LEAPFROG_WORK,
    MATRIX_EXCHANGE,
    TIME_MATRIX_EXCHANGE,
    Cost,
    factor_bytes,
    matrix_step_seconds,
)
from stsabc_mpi.forms.fourier import splitting, uniform_axes
from stsabc_mpi.forms.fourier.accuracy import automatic, cutoff
from stsabc_mpi.forms.fourier.accuracy.error import FourierError
from stsabc_mpi.forms.fourier.accuracy.start import FourierStart
from stsabc_mpi.forms.fourier.ball import UNIT_BALLS, Ball
from stsabc_mpi.forms.fourier.bounds import fourier_bounds, leapfrog_pays
from stsabc_mpi.forms.fourier.classes import fourier_blocks
from stsabc_mpi.forms.fourier.products import FFT, MATRIX, STENCIL, products_for
from stsabc_mpi.forms.fourier.series import acting, flow_and_noise_series, series_over_time
from stsabc_mpi.forms.fourier.symbols import stencil_series
from stsabc_mpi.forms.fourier.wells.weight import is_gradient, weight_of
from stsabc_mpi.forms.fourier.wells.weighted import weighted_harmonic_count
from stsabc_mpi.forms.start import Start
from stsabc_mpi.forms.symmetry.groups import Block, Harmonic
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.forms.time_steps import SUBSTEPS, Waves, check_stability, step_counts
from stsabc_mpi.model.checks.reach import unreached
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.model.vector_fields import VectorField

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.forms.block_forms import BlockForms

# Each rank holds the flow's series and samples it, which takes this many bytes for each harmonic.
_SERIES_BYTES = 300
# The finest samples take this many bytes on each rank. Only a flow with many harmonics needs them.
_SAMPLING_BYTES = 6e7
# Products by FFTs take this many bytes for each unknown: for the matrices that spread it over the
# grid's waves, and for the transforms.
_SPREAD_BYTES = 500


class FourierBasis(Basis):
    """The `Basis` of Galerkin's method on the waves within a cut-off K."""

    staggered = False
    order: int | None = None
    is_extrapolated = False
    allows_real_space = keeps_time_reversal = True
    keeps_own_phase = False
    separates_sectors = True
    max_grid_scale_weight = 1e-3
    harmonics = staticmethod(uniform_axes.harmonics_within)
    error_model = staticmethod(FourierError)
    next_size = staticmethod(automatic.next_cutoff)
    expected_sizes = staticmethod(automatic.expected_cutoffs)
    coarser_sizes = staticmethod(automatic.coarser_cutoffs)

    def check(self, point: Point) -> None:
        """Raise UsageError if one period would take too many time steps to stay stable."""
        if not point.sde.is_steady:
            sized = point.resized(point.size or automatic.first_cutoff(point.sde))
            check_stability(sized, self.waves(sized))

    def check_on_grid(self, point: Point, comm: Intracomm) -> None:
        """Do nothing: the flow's harmonics do not depend on K, so `check` has seen every fault."""

    def blocks(self, point: Point, comm: Intracomm | None = None) -> list[Block]:
        return fourier_blocks(point.sde)

    def split(self, point: Point, blocks: Sequence[Block]) -> list[Block]:
        return splitting.split(point.sde, blocks)

    def floor(self, point: Point, harmonic: Harmonic, *, dynamo: bool) -> Floor:
        return uniform_axes.harmonic_floor(point.sde, harmonic, dynamo=dynamo)

    def tensor_symmetry(self, point: Point, comm: Intracomm | None = None) -> TensorSymmetry:
        cost = self.cost(point, Solver(degrees=(point.sde.dimension // 2,), symmetry=False))
        if cost.block_sizes[0] < point.resolution.tuning.split_from:
            return TensorSymmetry()
        found = splitting.tensor_symmetry(point.sde)
        return TensorSymmetry(turns=found.turns) if cost.by_fft else found

    def forms(self, point: Point, block: Block, comm: Intracomm) -> BlockForms:
        from stsabc_mpi.forms.fourier.forms import FourierForms

        ball = Ball(point.domain, point.size)
        return FourierForms(comm, ball, block, tuning=point.resolution.tuning)

    def start(self, point: Point, field: VectorField, degree: int, *, may_split: bool) -> Start:
        symmetry = partial(self.tensor_symmetry, point) if may_split else None
        return FourierStart(point, field, degree, symmetry)

    def weighs(self, point: Point) -> bool:
        return weight_of(point.sde) is not None

    def has_real_spectrum(self, point: Point) -> bool:
        return self.weighs(point) and is_gradient(point.sde)

    def needs_elements(self, point: Point) -> bool:
        """Return True for a steady SDE whose harmonics fill H on one axis, or fall slowly on two.

        With three axes that vary, the symmetry classes and the FFTs are worth more than elements.
        """
        sde = point.sde
        if not sde.is_steady or len(sde.domain.varying) > 2 or not cutoff.fills_matrix(sde):
            return False
        return sde.dimension == 1 or (cutoff.has_rough_tail(sde) and not sde.equation.samples)

    def has_false_states(self, point: Point) -> bool:
        """Return True if the tips of the ball are waves that neither noise nor the flow damps."""
        sde, varying = point.sde, list(point.domain.varying)
        if not sde.equation.noise or sde.equation.samples or len(varying) < 2:
            return False
        diffusion = sde.axis_rates.diffusion[varying]
        return bool(diffusion.any() and not diffusion.all() and not unreached(sde))

    def cost(self, point: Point, solver: Solver, *, may_split: bool = True) -> Cost:
        sde, domain, tuning = point.sde, point.domain, point.resolution.tuning
        ball = Ball(domain, point.size or automatic.expected_cutoffs(point)[-1])
        split = uniform_axes.split_axes(sde) if solver.symmetry else []
        coupled = [axis for axis in domain.indices if ball.free[axis] and axis not in split]
        waves = UNIT_BALLS[len(coupled)] * np.prod(ball.radius / ball.steps[coupled])
        components = max(solver.components(domain.dimension) - solver.supersymmetry, 1)
        # A real and an imaginary part. A harmonic also brings its images.
        unknowns = 2 * components * waves * (1, 2, 8, 48)[len(split)]

        real_unknowns = unknowns / (1 + domain.has_zero_bloch_vector)

        def size_of(block: Block) -> int:
            most = 2 * components * waves * len(block.group.motions)
            return math.ceil(block.fraction * min(real_unknowns, most))

        blocks = find_blocks(point, solver)
        sizes = list(map(size_of, blocks))
        # The stencil does not serve the whole of degree 1 in two dimensions.
        has_stencil = solver.supersymmetry or components != 2
        fraction = min(sum(sizes) / unknowns / len(sizes), 1) if blocks[0].group.motions[1:] else 1
        products = products_for(sde, ball, components, fraction, has_stencil=has_stencil)
        kind, step_seconds, harmonics, _ = products
        is_dense = solver.count is None or solver.method == "dense" or len(coupled) == 1
        is_large = max(sizes) >= (tuning.split_dense_from if is_dense else tuning.split_from)
        # A part costs the FFTs as much as the whole.
        if is_split := may_split and solver.symmetry and is_large and kind != FFT:
            sizes = list(map(size_of, self.split(point, blocks)))
        if solver.supersymmetry and self.weighs(point):
            kind, harmonics = MATRIX, max(weighted_harmonic_count(sde, ball), harmonics)
            step_seconds = matrix_step_seconds(2 * components * harmonics)
        flows = stencil_series(sde, ball) if kind == STENCIL else []
        leapfrog = bool(flows) and leapfrog_pays(sde, ball, flows[0], tuning)
        against_lu = "in the Fourier basis, factorising does not pay in 3D" * (len(coupled) == 3)
        # Assembly needs most of the memory, and only for one block at a time.
        assembly = (40 + 140 * max(sizes) / sum(sizes)) * min(harmonics, max(sizes))
        if kind == STENCIL:
            operator_bytes, matrix_bytes = 22.0, 100.0 * harmonics
            step_seconds /= 1.3 + 2.2 * leapfrog
        elif kind == FFT:
            field_bytes = 12 * sde.dimension * len(sde.frozen) * products.positions / components
            operator_bytes = (_SPREAD_BYTES + field_bytes) / fraction
            matrix_bytes = assembly
            if not products.can_factorise(max(sizes), components, tuning):
                against_lu = against_lu or "the flow has many harmonics, so products are by FFTs"
                matrix_bytes *= solver.method == "shift-invert"
        else:
            operator_bytes, matrix_bytes = assembly, 0
            if not sde.is_steady:  # each frozen SDE has its own entries
                operator_bytes += 40 * components * harmonics * len(sde.frozen)
        is_narrow = not against_lu and (cutoff.fills_matrix(sde) or cutoff.has_lost_feature(sde))
        series_bytes = _SERIES_BYTES * len(series_over_time(sde)[0].waves)
        of_matrix = MATRIX_EXCHANGE if sde.is_steady else TIME_MATRIX_EXCHANGE
        fill_bytes = 16 * harmonics * sum(sizes)
        return Cost(
            block_sizes=sizes,
            operator_bytes=operator_bytes,
            matrix_bytes=matrix_bytes,
            factor_bytes=factor_bytes(sizes, len(coupled), components) + fill_bytes,
            coupled_axes=len(coupled),
            step_seconds=step_seconds,
            reason_against_lu=against_lu or None,
            encloses_from=automatic.enclosing_cutoff(sde),
            bytes_on_each_rank=series_bytes + _SAMPLING_BYTES * (kind == FFT),
            step_work=LEAPFROG_WORK if leapfrog else 1,
            has_narrow_features=is_narrow,
            period_substeps=0 if sde.is_steady else self._period_substeps(point.resized(ball.K)),
            by_fft=kind == FFT,
            is_split=is_split,
            exchange_cost={STENCIL: 1, FFT: FFT_EXCHANGE}.get(kind, of_matrix),
        )

    def waves(self, point: Point) -> Waves:
        ball = Ball(point.domain, point.size)
        fixed, length = np.linalg.norm(ball.bloch_vector[~ball.free]), point.domain.length
        axes = tuple(np.flatnonzero(ball.free).tolist())
        return Waves(bool(axes) * ball.radius / length, axes, float(fixed / length))

    def harmonic_counts(self, point: Point) -> list[int]:
        ball = Ball(point.domain, point.size)
        each = map(flow_and_noise_series, point.sde.frozen)
        return [max(len(acting(series, ball).waves) for series in parts) for parts in each]

    def _period_substeps(self, point: Point) -> int:
        """Return the number of Runge-Kutta substeps, and so of products with H, in one period."""
        return SUBSTEPS * int(step_counts(point, self.waves(point)).sum())

    def bounds(self, point: Point, degree: int) -> Bounds:
        return fourier_bounds(point.sde, Ball(point.domain, point.size), degree)


BASIS = FourierBasis()
