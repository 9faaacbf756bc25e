"""All that the rest of the package may ask of a basis. Needs neither MPI nor PETSc."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Protocol

from stsabc_mpi.forms.bounds import Bounds, Floor
from stsabc_mpi.forms.cost import Cost
from stsabc_mpi.forms.error_model import ErrorModel, Trial
from stsabc_mpi.forms.start import Start
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block, Group, Harmonic, select_classes
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.forms.time_steps import Waves
from stsabc_mpi.model.axis import WINDOW_DEPTH
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.model.terms import Term
from stsabc_mpi.model.vector_fields import VectorField
from stsabc_mpi.model.wells import DEEP, depth_of, has_deep_wells, landscape_of

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from stsabc_mpi.forms.block_forms import BlockForms
    from stsabc_mpi.forms.spectral.local.seo import LocalSeo


class Basis(Protocol):
    """A discretisation of the forms. It has no state: the point gives the domain and the size."""

    # Whether a component sits half a step off the sites, along the axes without its differentials.
    staggered: bool
    # Errors fall as this power of 1/size. It is None if they fall faster than any power.
    order: int | None
    # Whether the results of several sizes are extrapolated to the continuum, by that power.
    is_extrapolated: bool
    # Whether the continuum's results from realspace/ may take the place of the grid's own.
    allows_real_space: bool
    oversampling: float = 1  # how many times more sites its stored fields have than they need
    # Whether functions and densities are left unsolved while the listed states grow. Otherwise they
    # are searched, since their growth would show that the grid is too coarse.
    skips_decaying_scalars: bool = False
    # Whether reversing time gives the transposed H exactly, and not only to the grid's error.
    keeps_time_reversal: bool
    # Whether the grid's own phase and thresholds are reported where the continuum's may differ.
    keeps_own_phase: bool
    # Whether each sector has a matrix of its own.
    separates_sectors: bool
    # A stored mode is under-resolved if its `grid_scale_weight` exceeds this.
    max_grid_scale_weight: float

    def check(self, point: Point) -> None:
        """Raise UsageError if this basis cannot represent the SDE. This is cheap at any size."""

    def check_on_grid(self, point: Point, comm: Intracomm) -> None:
        """Raise UsageError for faults that show only on the full grid. Collective."""

    def uses_kernel(self, point: Point) -> bool:
        """Return True if the point's products can run in the compiled kernel."""
        return True

    def has_poor_guesses(self, point: Point) -> bool:
        """Return True if a state's residual on the next grid far exceeds its error in E."""
        return False

    def describe_classes(self, point: Point) -> list[str]:
        """Return lines that say what the names of the classes mean, unless those are standard."""
        return []

    def grid_key(self, point: Point) -> Hashable:
        """Return what, besides the domain and the size, two points must share to share forms."""
        return None

    def blocks(self, point: Point, comm: Intracomm | None = None) -> list[Block]:
        """Return the symmetry blocks, of which the first holds the uniform density. Collective."""

    def split(self, point: Point, blocks: Sequence[Block]) -> list[Block]:
        """Return the smaller blocks that are even or odd under each further symmetry of the SDE.

        Each part keeps the names of its classes.
        """
        return list(blocks)

    def tensor_symmetry(self, point: Point, comm: Intracomm | None = None) -> TensorSymmetry:
        """Return as much of the SDE's symmetry as speeds up its transport. Collective.

        The point must have no Bloch vector.
        """

    def harmonics(self, point: Point, group: Group) -> Iterator[Harmonic]:
        """Yield the wave numbers along the uniform axes that split each block, by rising |k|.

        The uniform axes are those on which the SDE does not depend. If the blocks do not split,
        yield only the empty harmonic ().
        """
        return iter([()])

    def floor(self, point: Point, harmonic: Harmonic, *, dynamo: bool) -> Floor:
        """Return lower bounds on Re E at these wave numbers along the axes where nothing varies.

        With `dynamo`, the bounds also cover magnetic fields, which the flow may stretch.
        """
        return Floor(0, -math.inf, -math.inf)

    def forms(self, point: Point, block: Block, comm: Intracomm) -> BlockForms:
        """Return the block's distributed forms, which serve every SDE of the same `grid_key`."""

    def weighs(self, point: Point) -> bool:
        """Return True if H gets a weight exp(W) for deep wells.

        Its forms are then `WeightedForms`.
        """

    def has_real_spectrum(self, point: Point) -> bool:
        """Return True if the spectrum in this basis is known to be real, with no growth."""
        return False

    def needs_elements(self, point: Point) -> bool:
        """Return True if the SDE has jumps or narrow features on which this basis is slow."""
        return False

    def has_false_states(self, point: Point) -> bool:
        """Return True if some axis has no noise, and this basis then has false slow states."""
        return False

    def has_elements(self, point: Point) -> bool:
        """Return True if this basis has elements that end on all of the SDE's features."""
        return False

    def cost(self, point: Point, solver: Solver, *, may_split: bool = True) -> Cost:
        """Return the predicted unknowns, memory and time per step of solving the point.

        With `may_split`, large blocks count as the parts that `split` gives.
        """

    def bounds(self, point: Point, degree: int) -> Bounds:
        """Return the rough extent of the spectrum of H on this degree, at the point's size."""

    def waves(self, point: Point) -> Waves:
        """Return the grid's largest wave numbers, which limit the time step.

        They are infinite if the basis supports only steady SDEs.
        """
        return Waves(math.inf, tuple(point.domain.indices), 0)

    def harmonic_counts(self, point: Point) -> list[int]:
        """Return, for each frozen SDE, how many of its Fourier modes couple waves of the grid."""
        return [1] * len(point.sde.frozen)

    def error_model(self, point: Point) -> ErrorModel:
        """Return the rules by which the errors of the point's eigenvalues are estimated."""

    def focused(self, point: Point, initial: Term) -> Point:
        """Return the point on whose grids this initial state is evolved."""
        return point

    def start(self, point: Point, field: VectorField, degree: int, *, may_split: bool) -> Start:
        """Return the initial state's symmetry blocks, and estimates of the sizes that it needs.

        `field` comes from `initial_field`. Without `may_split`, no symmetry is used.
        """

    def next_size(self, point: Point, tolerance: float, tried: Sequence[Trial]) -> int:
        """Return the next N or K to try for an absolute error within `tolerance`.

        If there is none, raise a SolveError that says why.
        """

    def expected_sizes(self, point: Point) -> list[int]:
        """Return the sizes that `next_size` is likely to give. `cost` assumes the last."""
        return []

    def coarser_sizes(self, point: Point) -> list[int]:
        """Return the rising sizes to solve first, to give the polynomial filter a good start."""


def basis_of(point: Point) -> Basis:
    """Return the `BASIS` of forms/NAME/basis.py. model/resolution.py lists the names."""
    basis: Basis = import_module(f"stsabc_mpi.forms.{point.resolution.basis}.basis").BASIS
    return basis


def handed_over(point: Point, solver: Solver) -> Point:
    """Return the point in the basis that is to solve it. Ranks may disagree on a marginal case.

    The spectral basis takes over jumps, narrow features and axes without noise, if the size and the
    method are open.
    """
    is_open = point.resolution.is_automatic and solver.method == "auto" and not solver.classes
    basis = basis_of(point)
    if not (is_open and (basis.needs_elements(point) or basis.has_false_states(point))):
        return point
    other = point.with_resolution(basis="spectral")
    return other if basis_of(other).has_elements(other) else point


def needs_plain_matrix(point: Point) -> bool:
    """Return True if the eigenforms must come from H itself, and not from exp(W) H exp(-W).

    Otherwise they come from `local_seo`. In a plane that pays only for wells that are deeper than
    the tails of the lines.
    """
    sde = point.sde
    if not basis_of(point).allows_real_space:
        return True
    if sde.dimension != 2 or not has_deep_wells(sde):
        return sde.dimension > 1
    tails = WINDOW_DEPTH * sum(not axis.is_bounded for axis in sde.box.axes)
    landscape = landscape_of(sde)
    return not landscape or depth_of(landscape.potential) < DEEP + tails


def local_seo(point: Point, degree: int, shape: Sequence[int], highest: float) -> LocalSeo:
    """Return H in a local basis, for the states up to |E| = `highest` and fields of this shape."""
    seo: type[LocalSeo] = import_module("stsabc_mpi.forms.spectral.local.seo").LocalSeo
    sites = [count / basis_of(point).oversampling for count in shape]
    return seo.of(point.sde, degree, sites, highest)


def find_blocks(point: Point, solver: Solver, comm: Intracomm | None = None) -> list[Block]:
    """Return the symmetry blocks that the solver's settings ask for. Collective."""
    blocks = basis_of(point).blocks(point, comm) if solver.symmetry else [WHOLE_SPACE]
    named = (replace(block, axis_names=point.sde.box.names) for block in blocks)
    return select_classes(list(named) if point.sde.equation.axes else blocks, solver.classes)


def find_harmonics(point: Point, solver: Solver, group: Group) -> Iterator[Harmonic]:
    """Return the wave numbers to search along the axes where nothing varies, by rising |k|.

    If symmetry is off, there is only the empty harmonic ().
    """
    return basis_of(point).harmonics(point, group) if solver.symmetry else iter([()])
