"""Offers the paper's staggered lattice as a `Basis`, whose protocol documents the methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.basis import Basis, find_blocks
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.cost import MATRIX_EXCHANGE, Cost, factor_bytes, matrix_step_seconds
from stsabc_mpi.forms.error_model import Trial
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.lattice.blocks import check_samples, lattice_blocks
from stsabc_mpi.forms.lattice.bounds import lattice_bounds
from stsabc_mpi.forms.lattice.error import MAX_GRID_SCALE_WEIGHT, LatticeError, scaled_size
from stsabc_mpi.forms.lattice.start import LatticeStart
from stsabc_mpi.forms.start import Start
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.forms.symmetry.motions import CYCLE
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.forms.weight import find_weight
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.model.vector_fields import VectorField, metric, sample

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.forms.block_forms import BlockForms

# Below this N, transport is too cheap to gain from symmetry blocks.
_TENSOR_SYMMETRY_FROM = 12
# Past this Péclet number of one cell, |F| a / Θ, the lattice lacks the continuum's wells.
_MAX_CELL_PECLET = 2.5


class LatticeBasis(Basis):
    """The `Basis` of second-order differences on N staggered sites along each axis."""

    staggered = True
    order: int | None = 2
    is_extrapolated = True
    allows_real_space = keeps_time_reversal = False
    keeps_own_phase = True  # it is what the paper plots
    separates_sectors = False
    max_grid_scale_weight = MAX_GRID_SCALE_WEIGHT
    check_on_grid = staticmethod(check_samples)
    error_model = staticmethod(LatticeError)

    def check(self, point: Point) -> None:
        """Raise UsageError if the SDE has a wavenumber or non-Euclidean noise."""
        if point.sde.equation.wavenumber:
            raise UsageError(
                "model.wavenumber needs `grid: {basis: fourier}`. It makes the operator complex, "
                "and the lattice's is real. On the lattice, a longer model.box holds longer waves"
            )
        if point.sde.equation.noise and not _is_euclidean(point.sde):
            raise UsageError(
                "model.noise needs `grid: {basis: fourier}`. The lattice has the Hodge Laplacian, "
                "which holds only for constant, orthonormal noise fields, and the square of a "
                "lattice Lie derivative would add false zero modes"
            )

    def blocks(self, point: Point, comm: Intracomm | None = None) -> list[Block]:
        return lattice_blocks(point.sde.field, point.size, comm)

    def tensor_symmetry(self, point: Point, comm: Intracomm | None = None) -> TensorSymmetry:
        if point.size < _TENSOR_SYMMETRY_FROM:
            return TensorSymmetry()
        # Without the ranks it serves only a plan, as in `cost`.
        blocks = self.blocks(point if comm else _like_but_small(point), comm)
        is_cyclic = len(blocks[-1].names) == 3
        return TensorSymmetry(blocks[0].group, turns=(CYCLE, CYCLE @ CYCLE) * is_cyclic)

    def forms(self, point: Point, block: Block, comm: Intracomm) -> BlockForms:
        from stsabc_mpi.forms.lattice.forms import LatticeForms

        return LatticeForms(comm, point.domain, point.size, block, point.resolution.tuning)

    def weighs(self, point: Point) -> bool:
        """Return True if H is to be solved with a weight exp(W) for deep wells.

        That needs fewer than three axes, since in 3D the kernel is worth more than the weight. It
        also needs a lattice that is fine enough to have the continuum's wells.
        """
        sde, N = point.sde, point.size
        peclet = scales_of(sde.field).speed * max(sde.box.sides) / N / sde.theta
        return sde.dimension < 3 and peclet <= _MAX_CELL_PECLET and bool(find_weight(sde, "N"))

    def cost(self, point: Point, solver: Solver, *, may_split: bool = True) -> Cost:
        blocks = find_blocks(_like_but_small(point), solver)
        D, components = point.sde.dimension, solver.components(point.sde.dimension)
        unknowns = components * point.size**D
        sizes = [unknowns // len(block.group.motions) for block in blocks]
        has_kernel = point.sde.box.sides == point.sde.box.sides[:1] * 3 and find_kernel()
        factors = factor_bytes(sizes, D, components, whole=blocks[0].is_whole_space)
        step_seconds = 1.15e-9 if has_kernel else matrix_step_seconds(5 * D)
        return Cost(sizes, 200, 400, factors, D, step_seconds, exchange_cost=MATRIX_EXCHANGE)

    def bounds(self, point: Point, degree: int) -> Bounds:
        return lattice_bounds(point.sde, point.size, degree)

    def start(self, point: Point, field: VectorField, degree: int, *, may_split: bool) -> Start:
        return LatticeStart(point, field)

    def next_size(self, point: Point, tolerance: float, tried: Sequence[Trial]) -> int:
        raise SolveError("the lattice cannot choose N")

    def coarser_sizes(self, point: Point) -> list[int]:
        N, tuning = point.size, point.resolution.tuning
        is_large = point.sde.dimension == 3 and tuning.coarse_from_N <= N
        return [scaled_size(N, 2 / 3)] if is_large else []


def _like_but_small(point: Point) -> Point:
    """Return the point with N at most 15, and of the same parity.

    That lattice has nearly always the same symmetries, and is cheap enough for an estimate.
    """
    return point.resized(min(point.size, 14 + point.size % 2))


def _is_euclidean(sde: Sde) -> bool:
    """Return True if the noise fields are constant and their metric is the identity."""
    noise = sde.noise_fields
    is_constant = all(np.ptp(sample(e), axis=1).max() < 1e-12 for e in noise)
    return is_constant and np.allclose(metric(noise), np.eye(sde.dimension), rtol=0, atol=1e-12)


BASIS = LatticeBasis()
