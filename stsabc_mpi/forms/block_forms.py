"""The protocol for the distributed forms of one symmetry block, which each basis implements."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.variation import Variation
from stsabc_mpi.model.vector_fields import VectorField

# Among Fourier modes, the grid scale starts at this fraction of the cut-off.
OUTER_SHELL = 0.8


@dataclass(frozen=True)
class Leapfrog:
    """The settings for applying exp(-count dt (H - level)) by an even count of leapfrog steps.

    The method is stable if dt is below 1 / max |Im E|. The eigenvector of E is off by about
    dt² (E - level)².

    With `inertia` w, H - level is divided by 1 + w (D - level), for the diffusion D. That slows the
    short waves, and so allows longer steps. It leaves an eigenvector with E = level as it is.
    """

    dt: float
    count: int
    level: float
    inertia: float = 0


class VariedCharges(NamedTuple):
    """One term of the derivatives of d and dbar by a parameter, to be multiplied by `factor`.

    None stands for a zero matrix.
    """

    factor: complex
    d: PETSc.Mat | None
    dbar: PETSc.Mat | None


class Product(Protocol):
    """A way to apply H to real vectors: a kernel, or the assembled matrix. It is collective."""

    has_single_precision: bool = False  # whether it heeds `single`
    has_leapfrog: bool = False

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool) -> Array:
        """Return the last x of x[k+1] = a H x[k] + b x[k] + c x[k-1], from x[0] = `start`.

        `steps` has shape (steps, 3), and its row k is (a, b, c). The vectors are this rank's share.
        """

    def leapfrog(self, start: Array, leapfrog: Leapfrog, *, single: bool) -> Array:
        """Return about exp(-count dt (H - level)) times `start`, by leapfrog steps.

        Raise TypeError unless `has_leapfrog` is set.
        """
        raise TypeError("this product with H has no leapfrog steps")


@runtime_checkable
class TimeProduct(Protocol):
    """A kernel that can also apply the H(t) of an SDE with a period."""

    def apply_in_time(
        self, start: Array, steps: Array, coefficients: Array, *, single: bool
    ) -> Array:
        """Return the last x of x[k+1] = a H[k] x[k] + b x[k] + c x[k-1], from x[0] = `start`.

        Row k of `steps` is (a, b, c). H[k] is Σ_r coefficients[k, r] H_r, where H_r is the H of the
        frozen SDE number r. Collective.
        """


class BlockForms(Protocol):
    """The forms of one symmetry block. All methods are collective; `destroy` must be called.

    The defaults suit real forms with a sparse H, whose exact forms cannot be split off.
    """

    comm: MPI.Intracomm
    block: Block
    degrees: range  # the degrees of which it has forms
    partner_scale: float = 1  # times d, which then is of order one on the longest waves
    shape: tuple[int, ...]  # the samples that `sample_slices` gives along x, y and z
    coupled_axes: int  # the number of axes along which H joins one unknown to the next
    # Whether the unknowns are the real and imaginary parts of a complex problem. The real H then
    # has the conjugates of the wanted eigenvalues too.
    is_complex: bool
    is_exact: bool = False  # whether `exact_forms` has split these forms off from all others

    def __hash__(self) -> int:
        """Return a hash of the object's identity, so that forms can be the keys of caches."""
        return id(self)

    def sizes(self, degree: int) -> tuple[int, int]:
        """Return the local and the global number of unknowns."""

    def d(self, degree: int) -> PETSc.Mat:
        """Return d from `degree` to the next, times `Domain.length`. The forms own the matrix."""

    def dbar(self, sde: Sde, degree: int, *, assembled: bool = False) -> PETSc.Mat:
        """Return dbar from `degree` to the one below, over `Domain.length`.

        The caller destroys it. Unless it is `assembled`, it may be a shell that only multiplies.
        """

    def seo_matrix(self, sde: Sde, degree: int) -> PETSc.Mat | None:
        """Return H as a new matrix, or None if the product of d and dbar gives it as quickly."""
        return None

    def can_factorise(self, sde: Sde, degree: int) -> bool:
        """Return True if H has few enough entries to be assembled for LU."""
        return True

    def diffusion(self, sde: Sde, degree: int) -> Array | None:
        """Return the preconditioner's diagonal Θq², of shape (local unknowns,).

        Return None unless products use FFTs or quadrature.
        """
        return None

    def stiff_diagonal(self, sde: Sde, degree: int) -> Array | None:
        """Return a diagonal that bounds the stiff part of H, for each local unknown.

        It commutes with d. Return None unless the basis's `Waves.is_stiff` is set.
        """
        return None

    def bloch_derivatives(
        self, sde: Sde, degree: int, axis: int, into: "BlockForms"
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Return the derivatives of d into `degree`, and of dbar out of it, by i k ℓ.

        k is the Bloch vector along `axis`, and ℓ is `Domain.length`. The blocks are those of a
        `TensorSymmetry`, and the results lie in the block of `into`. The caller destroys them.
        """

    def varied_charges(self, variation: Variation, degree: int) -> list[VariedCharges]:
        """Return the derivatives of d into `degree`, and of dbar out of it, by a parameter.

        They are averaged over the block's symmetries, as the rest cannot move a simple eigenvalue.
        The caller destroys them.
        """

    def star(self, degree: int, columns: Columns) -> Columns:
        """Return the Hodge star of the columns, which has the complementary degree."""

    def times_i(self, degree: int, columns: Columns) -> Columns:
        """Return the columns times the imaginary unit. Raise TypeError unless `is_complex`."""
        raise TypeError("these forms are real")

    def bounds(self, sde: Sde, degree: int) -> Bounds:
        """Return the rough extent of the spectrum of H on this degree."""

    def kernel(self, sde: Sde, degree: int, *, transposed: bool) -> Product | None:
        """Return a way to apply H or its transpose without the matrix, or None if there is none."""

    def refined(self, degree: int, coarse: "BlockForms", columns: Columns) -> Columns:
        """Return columns of the same block on a coarser grid, carried to this grid.

        Exact forms stay exact.
        """

    def form_of(self, degree: int, field: VectorField) -> Array:
        """Return the local unknowns of this block's part of an initial state.

        `field` comes from `initial_field`. The vector's 2-norm is that part's root mean square.
        """

    def wave_lengths(self, degree: int) -> Array | None:
        """Return the |q| that the cut-off limits for each local unknown, or None on a lattice."""
        return None

    def representatives(self, degree: int) -> Columns:
        """Return the `Domain.representatives` that lie in this block, as orthonormal columns.

        On a torus they are the constant forms. Without symmetry they keep the domain's order.
        """

    def mean_forms(self, degree: int) -> Columns:
        """Return columns whose products with a form are the means of its components."""
        return self.representatives(degree)

    def units(self, degree: int) -> Array:
        """Return the factor by which each component's unknowns exceed its true coefficients."""
        return np.ones(math.comb(len(self.degrees) - 1, degree))

    def as_bra(self, degree: int, form: Array) -> Array:
        """Return a bra's unknowns, changed so that its samples are those of the continuum's bra."""
        return form

    def uniform_mass(self) -> float | None:
        """Return the integral of the top degree's representative, or None if that is the volume."""
        return None

    def zero_mode_residuals(self, degree: int) -> Array:
        """Return how far each cohomology class's representative is from a zero mode of H.

        Exact forms do not count towards that distance.
        """

    def divergence(self, sde: Sde) -> float:
        """Return the norm of H times the uniform density, which vanishes if div F does."""

    def exact_forms(self, degree: int) -> "BlockForms":
        """Return a smaller space with only the exact forms of this degree and their potentials.

        Return self if those cannot be split off.
        """
        return self

    def weighted_forms(self, degree: int) -> "BlockForms":
        """Return the `WeightedForms` for functions or densities, if the basis `weighs` the SDE."""
        return self

    def to_exact(self, degree: int, columns: Columns) -> Columns:
        """Return these exact forms in the unknowns of `exact_forms`."""
        return columns

    def from_exact(self, degree: int, columns: Columns) -> Columns:
        """Return columns of `exact_forms` in the unknowns of these forms."""
        return columns

    def sample_slices(self, degree: int, form: Array, copy: int) -> Iterator[Array]:
        """Yield on rank 0 a complex form of norm 1, as [component, y, x] for each z.

        The samples have a mean square of 1. Below three axes there is one plane, which in 1D is
        [component, x]. Further axes are at the SDE's `section`. `copy` indexes `block.names`.
        Collective, so every rank must run through the iterator.
        """

    def marginals(self, density: Array) -> Iterator[tuple[tuple[int, int], Array]]:
        """Yield pairs of axes, each with the integral of a density of norm 1 over all other axes.

        That is [1, second axis, first axis], on rank 0. Collective, as `sample_slices` is.
        """
        return iter(())

    def stored_planes(
        self, degree: int, form: Array, copy: int = 0
    ) -> Iterator[tuple[int | tuple[int, int], Array]]:
        """Yield a ket's `sample_slices` with their indices, and then a density's `marginals`."""
        yield from enumerate(self.sample_slices(degree, form, copy))
        if degree == self.degrees[-1]:
            yield from self.marginals(form)

    def grid_scale_weight(self, degree: int, columns: Columns) -> float:
        """Return the fraction of the columns' squared norm near the shortest wavelength."""

    def error_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        """Return a linear image of the columns that measures their truncation.

        For an eigenform of norm 1, its squared norm is a rough size for the eigenvalue's error.
        """

    def error_of(self, sde: Sde, squares: Array) -> Array:
        """Return a rough size for the errors whose `error_indicator` has these squared norms.

        They are equal if a bra is resolved as well as its ket.
        """
        return squares

    def free_tables(self) -> None:
        """Free the tables that can be built again, such as those of the products from `kernel`."""

    def destroy(self) -> None:
        """Free all the PETSc matrices and the kernels' tables that the forms own."""


@runtime_checkable
class PointwiseForms(BlockForms, Protocol):
    """The further methods of forms that can have walls."""

    def bra_at(self, degree: int, form: Array, positions: Array) -> Array:
        """Return the values of a real, scalar bra at the positions [axis, position]."""

    def multiplication(self, function: VectorField) -> PETSc.Mat:
        """Return a new matrix that multiplies densities by the field's first component."""


@runtime_checkable
class WeightedForms(Protocol):
    """The further methods of forms whose basis `weighs` the SDE.

    The degree is always the lowest or the highest.
    """

    # Whether the forms' `kernel`, `diffusion` and `can_factorise` are those of the weighted H.
    applies_weight: bool

    def weighted_matrix(self, sde: Sde, degree: int) -> PETSc.Mat:
        """Return the matrix of exp(W) H exp(-W). The caller destroys it."""

    def weighted_bounds(self, sde: Sde, degree: int) -> Bounds:
        """Return the rough extent of the spectrum of `weighted_matrix`."""

    def weighted_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        """Return `BlockForms.error_indicator` for eigenvectors of the weighted matrix."""
