"""Builds d, dbar and the other operators of the paper's lattice, within one symmetry block."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import BlockForms, Product, VariedCharges
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.kernel.library import shared_kernel
from stsabc_mpi.forms.lattice.blocks import averaged_flow, cycled, face_signs, fold
from stsabc_mpi.forms.lattice.bounds import lattice_bounds
from stsabc_mpi.forms.lattice.boxes import Boxes
from stsabc_mpi.forms.lattice.cells import Numbering, components, parity_number, reordering_sign
from stsabc_mpi.forms.lattice.interpolation import interpolation
from stsabc_mpi.forms.lattice.start import cell_means
from stsabc_mpi.forms.lattice.stencil import LatticeStencil
from stsabc_mpi.forms.matrices import assemble, destroy_all, fetch, multiply, multiply_once
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block
from stsabc_mpi.forms.weight import find_weight
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.variation import Variation
from stsabc_mpi.model.vector_fields import VectorField
from stsabc_mpi.parallel.collective import even_share
from stsabc_mpi.tuning import DEFAULT_BASIS_TUNING, BasisTuning

# Such a function takes cells of shape (axes, n) and an axis. It returns the weights of their
# neighbours half a step behind and half a step ahead along that axis.
Weights = Callable[[Array, int], tuple[Array | float, Array | float]]


class LatticeForms(BlockForms):
    """The lattice's `BlockForms` and `WeightedForms`. Each rank builds an equal range of rows."""

    is_complex = False

    applies_weight = False

    def __init__(
        self,
        comm: MPI.Intracomm,
        domain: Domain,
        N: int,
        block: Block = WHOLE_SPACE,
        tuning: BasisTuning = DEFAULT_BASIS_TUNING,
    ) -> None:
        self.comm = comm
        self.N = N
        self.shape: tuple[int, ...] = (N,) * domain.dimension
        self.degrees = domain.degrees
        self.block = block
        self.coupled_axes = domain.dimension
        self._domain = domain
        self._tuning = tuning
        self._spacings = np.array(domain.sides) / N / domain.length  # a, in the unit of d
        quarter = not block.is_whole_space
        self.numbering = [Numbering(N, domain.dimension, k, quarter=quarter) for k in self.degrees]
        self._d: dict[int, PETSc.Mat] = {}
        self._interpolations: dict[tuple[int, int], PETSc.Mat] = {}
        self._parities: dict[int, Array] = {}
        self._zero_mode_residuals: dict[int, Array] = {}
        self._boxes: dict[int, Boxes] = {}

    def rows(self, degree: int) -> range:
        """Return the global indices of this rank's unknowns of this degree."""
        return even_share(self.numbering[degree].size, self.comm.rank, self.comm.size)

    def sizes(self, degree: int) -> tuple[int, int]:
        """Return the local and the global number of unknowns."""
        return len(self.rows(degree)), self.numbering[degree].size

    def cells(self, degree: int) -> Array:
        """Return the cell of each of this rank's unknowns, in half steps, with shape (axes, n)."""
        return self.numbering[degree].cells(self.rows(degree))

    def d(self, degree: int) -> PETSc.Mat:
        """Return d = Σ χ (1 - S)/a from `degree` to the next, times `Domain.length`. Collective.

        The sum runs over the axes, and S shifts by one site. The forms own the matrix.
        """
        if degree not in self._d:
            a = self._spacings
            self._d[degree] = self._from_neighbours(
                degree, degree + 1, lambda _, axis: (-1 / a[axis], 1 / a[axis])
            )
        return self._d[degree]

    def contraction(self, flow: VectorField, degree: int) -> PETSc.Mat:
        """Return a new matrix of F^i ι_i from `degree` to the one below, over `Domain.length`.

        F is sampled on the cells of the lower degree. Collective.
        """

        def weights(cells: Array, axis: int) -> tuple[Array, Array]:
            half = flow.at_angles(axis, *(np.pi / self.N * cells)) / (2 * self._domain.length)
            return half, half

        return self._from_neighbours(degree, degree - 1, weights)

    def dbar(self, sde: Sde, degree: int, *, assembled: bool = False) -> PETSc.Mat:
        """Return a new matrix of dbar = F^i ι_i + Θ dᵀ from `degree` to the one below.

        It is divided by `Domain.length`, and always assembled. Collective.
        """
        dbar = self.contraction(sde.field, degree)
        codifferential = self.d(degree - 1).transpose(PETSc.Mat())
        theta = sde.theta / self._domain.length**2
        dbar.axpy(theta, codifferential, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        codifferential.destroy()
        return dbar

    def bloch_derivatives(
        self, sde: Sde, degree: int, axis: int, into: BlockForms
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Return the derivatives of d into `degree`, and of dbar out of it, by i k ℓ along `axis`.

        k is the Bloch vector, which gives the neighbours at ∓a/2 the factors exp(∓i k a/2), and ℓ
        is `Domain.length`. `into` is not needed, as all blocks have the same cells.
        """
        length, a = self._domain.length, self._spacings[axis]

        def of_dbar(cells: Array, along: int) -> tuple[Array | float, Array | float]:
            if along != axis:
                return 0, 0
            flow = sde.field.at_angles(axis, *(np.pi / self.N * cells)) * a / (4 * length)
            diffusion = sde.theta / (2 * length**2)
            return -flow - diffusion, flow - diffusion

        of_d = self._from_neighbours(degree - 1, degree, lambda _, i: ((i == axis) / 2,) * 2)
        return of_d, self._from_neighbours(degree, degree - 1, of_dbar)

    def varied_charges(self, variation: Variation, degree: int) -> list[VariedCharges]:
        """Return the derivative of dbar out of `degree` by a parameter, as a single term.

        d has no derivative. If the box varies, the components are scaled with it, which leaves d as
        it is and changes no eigenvalue.
        """
        length = self._domain.length
        thetas = variation.of(lambda other: other.sde.theta * variation.shrinking(other) ** 2)
        keeps_flow = variation.ahead.sde.field == variation.point.sde.field

        def weights(cells: Array, axis: int) -> tuple[Array, Array]:
            def flow(other: Point) -> Array:
                mean = averaged_flow(self.block, other.sde.field, axis, np.pi / self.N * cells)
                return np.asarray(variation.shrinking(other)[axis] * mean)

            half = 0 if keeps_flow else variation.of(flow) / (2 * length)
            diffusion = thetas[axis] / (self._spacings[axis] * length**2)
            return half + diffusion, half - diffusion

        return [VariedCharges(1, None, self._from_neighbours(degree, degree - 1, weights))]

    def star(self, degree: int, columns: Columns) -> Columns:
        """Return the Hodge star of the columns, which has the complementary degree.

        A component's complement sits half a step off along each axis, so it takes the mean of the
        neighbouring cells.
        """
        D = self._domain.dimension
        cells, sources, weights = self.cells(D - degree), [], []
        # The sign of the shuffle that puts the source's differentials before the others.
        sign = (-1.0) ** (np.arange(D) @ (cells & 1) - sum(range(degree)))
        for corner in product((-1, 1), repeat=D):
            folded, signs = fold(self.block, cells + np.array(corner)[:, None], self.N)
            sources.append(self.numbering[degree].index(folded))
            weights.append(sign * signs / 2**D)
        sizes = self.sizes(D - degree), self.sizes(degree)
        matrix = assemble(self.comm, sizes, np.transpose(sources), np.transpose(weights))
        return multiply_once(matrix, columns)

    def bounds(self, sde: Sde, degree: int) -> Bounds:
        return lattice_bounds(sde, self.N, degree)

    def kernel(self, sde: Sde, degree: int, *, transposed: bool) -> Product | None:
        """Return the C stencil for H or its transpose, or None without a 3D cube or a kernel."""
        is_cube = self._domain.sides == self._domain.sides[:1] * 3
        if not is_cube or (kernel := shared_kernel(self.comm)) is None:
            return None
        if degree not in self._boxes:
            self._boxes[degree] = Boxes(self.comm, self.N, self.block, degree, kernel, self._tuning)
        return LatticeStencil(self._boxes[degree], sde, self.N, degree, transposed)

    def refined(self, degree: int, coarse: BlockForms, columns: Columns) -> Columns:
        assert isinstance(coarse, LatticeForms)
        if (key := (degree, coarse.N)) not in self._interpolations:
            cells, numbering = self.cells(degree), coarse.numbering[degree]
            entries = interpolation(cells, self.N, coarse.N, numbering, self.block)
            sizes = self.sizes(degree), coarse.sizes(degree)
            self._interpolations[key] = assemble(self.comm, sizes, *entries)
        return multiply(self._interpolations[key], columns)

    def form_of(self, degree: int, field: VectorField) -> Array:
        means = cell_means(field, self.cells(degree), self.N, degree)
        return np.asarray(means / self.N ** (self._domain.dimension / 2))

    def representatives(self, degree: int) -> Columns:
        kept = parity_number(self._components(degree).T)
        cells_each = self.numbering[degree].size / len(kept)
        if not self.block.is_whole_space:
            kept = kept[(face_signs(self.block.names[0])[:, kept] == 1).all(axis=0)]
        if degree not in self._parities:
            self._parities[degree] = parity_number(self.cells(degree)).astype(np.int8)
        return np.asarray((kept[:, None] == self._parities[degree]).T / np.sqrt(cells_each))

    def zero_mode_residuals(self, degree: int) -> Array:
        """Return, for each constant form h in the block, the norm of (d dᵀ + dᵀ d) h.

        If that vanishes, h stands for a zero mode: H h = d dbar h + dbar d h is exact as d h = 0,
        and h is not exact as dᵀ h = 0.
        """
        if degree not in self._zero_mode_residuals:
            forms, weights = self.representatives(degree), np.ones(self._domain.dimension)
            squares = self._squares(self._laplacian(degree, forms, weights))
            self._zero_mode_residuals[degree] = np.sqrt(squares)
        return self._zero_mode_residuals[degree]

    def divergence(self, sde: Sde) -> float:
        """Return the rms of div F, from differences across the cells of the top degree."""
        step, axes = 2 * np.pi / self.N, self._domain.indices
        planes = np.array(even_share(self.N, self.comm.rank, self.comm.size), dtype=int)
        sites = np.ix_(planes, *[np.arange(self.N)] * (len(axes) - 1))
        divergence = np.zeros((len(planes), *self.shape[1:]))
        for axis, side in product(axes, (-1, 1)):
            # Half a step behind the first site is ahead of the last, as the matrix has it.
            face = (step * ((n + side / 2 * (i == axis)) % self.N) for i, n in enumerate(sites))
            divergence += side * sde.field.at_angles(axis, *face) / self._spacings[axis]
        squares = self.comm.allreduce((divergence**2).sum())
        return float(np.sqrt(squares / self.N ** len(axes)) / self._domain.length)

    def sample_slices(self, degree: int, form: Array, copy: int) -> Iterator[Array]:
        N, D, parities = self.N, self._domain.dimension, self._components(degree)
        form = form * np.sqrt(N**D / len(self.block.group.motions))
        plane = self.shape[:2] if self.comm.rank == 0 else (0, N)[:D]
        sites = np.indices((1,) * (D - len(plane)) + plane).reshape(D, -1)[::-1]
        for z in range(N if D == 3 else 1):
            sites[2:] = z
            cells, turned = cycled(np.hstack([2 * sites + p[:, None] for p in parities]), copy)
            cells, signs = fold(self.block, cells, N)
            rows = self.numbering[degree].index(cells)
            values = fetch(self.comm, form.real, rows) + 1j * fetch(self.comm, form.imag, rows)
            yield (turned * signs * values).reshape(len(parities), *plane)

    def grid_scale_weight(self, degree: int, columns: Columns) -> float:
        """Return the mean of (Σ sin²(q a/2))² over the waves q in the columns.

        The sum runs over the axes. The result is 0 for a constant, and 1 for a wave of two sites
        along one axis.
        """
        curvature = self._laplacian(degree, columns, self._spacings**2 / 4)
        return float(self._squares(curvature).sum() / self._squares(columns).sum())

    def error_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        """Return a multiple of the columns' Laplacian, whose squared norm is about the error of E.

        On a wave q along an axis, the lattice's diffusion is too weak by Θ a² q⁴ / 12.
        """
        weights = self._spacings * np.sqrt(sde.theta / 12) / self._domain.length
        return self._laplacian(degree, columns, weights)

    def weighted_matrix(self, sde: Sde, degree: int) -> PETSc.Mat:
        """Return a new matrix of exp(W) H exp(-W), on functions or on densities.

        The weight is diagonal, so the eigenvalues stay exactly those of the lattice.
        """
        weight, angles = self.comm.bcast(find_weight(sde, "N")), np.pi / self.N * self.cells(degree)
        assert weight
        harmonics = zip(*weight, strict=True)
        W = sum((amplitude * np.exp(1j * wave @ angles)).real for wave, amplitude in harmonics)
        d, dbar = self.d(max(degree - 1, 0)), self.dbar(sde, max(degree, 1))
        product = d.matMult(dbar) if degree else dbar.matMult(d)
        starts, columns, entries = product.getValuesCSR()
        # Only differences of W are taken, as exp(W) itself may overflow.
        entries *= np.exp(np.repeat(W, np.diff(starts)) - fetch(self.comm, np.asarray(W), columns))
        for matrix in (product, dbar):
            matrix.destroy()
        sizes = (self.sizes(degree),) * 2
        return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, entries), comm=self.comm)

    def weighted_bounds(self, sde: Sde, degree: int) -> Bounds:
        plain, speed = self.bounds(sde, degree), scales_of(sde.field).speed
        return replace(plain, right=plain.right + speed**2 / (2 * sde.theta))

    def weighted_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        return self.error_indicator(sde, degree, columns)

    def free_tables(self) -> None:
        destroy_all(self._boxes)

    def destroy(self) -> None:
        self.free_tables()
        destroy_all(self._d, self._interpolations)

    def _squares(self, columns: Columns) -> Array:
        """Return the squared norm of each column, summed over all ranks."""
        return np.asarray(self.comm.allreduce((columns**2).sum(axis=0)))

    def _components(self, degree: int) -> Array:
        """Return the parities of each component's cells, with shape (components, axes)."""
        return np.array(components(self._domain.dimension, degree))

    def _laplacian(self, degree: int, columns: Columns, weights: Array) -> Columns:
        """Return -Σ weights[i] ∂_i² of the columns, with second differences along each axis i.

        It is d dᵀ + dᵀ d, once each differential is scaled by the root of its axis's weight.
        """

        def scale(degree: int) -> Array | float:
            if (weights == weights[0]).all():
                return float(weights[0] ** (degree / 2))
            factors = np.where(self.cells(degree) & 1, 1, np.sqrt(weights)[:, None])
            return factors.prod(axis=0)[:, None]

        result, scaling = np.zeros_like(columns), scale(degree)
        if degree + 1 in self.degrees:
            d = self.d(degree)
            above = scale(degree + 1) ** 2 * multiply(d, columns / scaling)
            result += multiply(d, above, transposed=True) / scaling
        if degree > 0:
            d = self.d(degree - 1)
            below = multiply(d, scaling * columns, transposed=True) / scale(degree - 1) ** 2
            result += scaling * multiply(d, below)
        return result

    def _from_neighbours(self, source: int, target: int, weights: Weights) -> PETSc.Mat:
        """Return a new matrix from the degree `source` to the adjacent degree `target`.

        Each target cell sums its two neighbours along each axis, with `weights` and the signs of
        the exterior algebra. Both d and the contraction have this form.
        """
        cells = self.cells(target)
        # d acts along the differentials of its result, and ι along the other axes.
        parity, width = (0, 2 * target) if target > source else (1, 2 * (len(cells) - target))
        columns = np.empty((cells.shape[1], width), dtype=PETSc.IntType)
        values = np.empty(columns.shape)
        filled = np.zeros(cells.shape[1], dtype=np.int64)
        for axis in self._domain.indices:
            rows = np.flatnonzero(cells[axis] & 1 == parity)
            here = cells[:, rows]
            sign = reordering_sign(here, axis)
            for step, weight in zip((-1, 1), weights(here, axis), strict=True):
                neighbours = here.copy()
                neighbours[axis] += step
                folded, fold_sign = fold(self.block, neighbours, self.N)
                slot = filled[rows]
                columns[rows, slot] = self.numbering[source].index(folded)
                values[rows, slot] = sign * fold_sign * weight
                filled[rows] += 1
        return assemble(self.comm, (self.sizes(target), self.sizes(source)), columns, values)
