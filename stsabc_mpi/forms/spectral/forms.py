"""The distributed forms of the spectral basis, in one harmonic."""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import getitem

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import BlockForms, Product, VariedCharges
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.exterior import chi, iota, star
from stsabc_mpi.forms.kernel.library import shared_kernel
from stsabc_mpi.forms.matrices import destroy_all
from stsabc_mpi.forms.spectral import sampling, terms
from stsabc_mpi.forms.spectral.accuracy.demands import complexes_of
from stsabc_mpi.forms.spectral.axes.complex import SPONGE, AxisComplex
from stsabc_mpi.forms.spectral.axes.hermite import Hermite, faded
from stsabc_mpi.forms.spectral.banded.kronecker import Kronecker, kronecker_products
from stsabc_mpi.forms.spectral.banded.matrix import banded_rows
from stsabc_mpi.forms.spectral.banded.product import BandedProduct
from stsabc_mpi.forms.spectral.banded.tables import Factor
from stsabc_mpi.forms.spectral.bounds import Work, extent_of, spectral_bounds, work_of
from stsabc_mpi.forms.spectral.indicator import tail_images
from stsabc_mpi.forms.spectral.mirrors import MirrorBlock
from stsabc_mpi.forms.spectral.product import QuadratureProduct
from stsabc_mpi.forms.spectral.tensor.assembly import assembled as assemble
from stsabc_mpi.forms.spectral.tensor.assembly import matrix_of
from stsabc_mpi.forms.spectral.tensor.cut import Cut, is_cut
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout
from stsabc_mpi.forms.spectral.tensor.layout import Layout
from stsabc_mpi.forms.spectral.tensor.quadrature import QuadratureOperator
from stsabc_mpi.forms.spectral.terms import Coefficients, Terms, TermsAt
from stsabc_mpi.forms.spectral.units import axis_units, balanced, component_units
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.domain import STORED_AXES
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.variation import Variation
from stsabc_mpi.model.vector_fields import VectorField

# With degenerate noise, the square of a bra's tail counts as this fraction of the SDE's rate.
_OF_BRA = 0.1


class SpectralForms(BlockForms):
    """The `BlockForms` on a tensor product of complexes, which are fitted to the point's SDE."""

    def __init__(self, comm: MPI.Intracomm, point: Point, block: Block) -> None:
        self.comm, self.block, self.point = comm, block, point
        self._domain = domain = point.domain
        self._dimension, self.degrees = domain.dimension, domain.degrees
        self.axes = self._complexes()
        self.shape = sampling.site_counts(domain, self.axes, point.size)
        self.coupled_axes = len(domain.varying)
        self.is_complex = any(axis.is_complex for axis in self.axes)
        self._units, longest = comm.bcast(axis_units(point.sde.unfrozen))
        self.partner_scale = longest / domain.length
        self._layouts: dict[int, Layout] = {}
        self._d: dict[int, PETSc.Mat] = {}
        self._weighted: dict[int, BlockForms] = {}
        self._products: dict[tuple[Sde, int, bool], BandedProduct] = {}
        of_class = (block.mirrors, block.signature) if isinstance(block, MirrorBlock) else ()
        self._cut = Cut(self.axes, *of_class)

    def layout(self, degree: int) -> Layout:
        """Return the unknowns of this degree."""
        if degree not in self._layouts:
            lead = (*self._domain.varying, 0)[0]
            spaces = self._spaces(degree)
            self._layouts[degree] = (
                CutLayout(self.comm, self._cut, lead, spaces)
                if is_cut(self.axes)
                else Layout(self.comm, self.axes, lead, spaces)
            )
        return self._layouts[degree]

    def sizes(self, degree: int) -> tuple[int, int]:
        return self.layout(degree).sizes

    def d(self, degree: int) -> PETSc.Mat:
        if degree not in self._d:
            self._d[degree] = self._matrix(self._d_at(degree), degree + 1, degree, assembled=True)
        return self._d[degree]

    def dbar(self, sde: Sde, degree: int, *, assembled: bool = False) -> PETSc.Mat:
        return self._matrix(self._dbar_at(sde, degree), degree - 1, degree, assembled=assembled)

    def seo_matrix(self, sde: Sde, degree: int) -> PETSc.Mat | None:
        if is_cut(self.axes):  # the cut-off also acts between d and dbar
            return None

        def terms_at(x: Sequence[Array]) -> Terms:
            found = terms.seo_terms(self._coefficients(sde, x), self._dimension, degree)
            return balanced(found, self._units, degree, degree)

        return assemble(terms_at, self.layout(degree), self.layout(degree))

    def can_factorise(self, sde: Sde, degree: int) -> bool:
        return self._work(degree).entries <= self.point.resolution.tuning.spectral_entries

    def diffusion(self, sde: Sde, degree: int) -> Array | None:
        """Return the diagonal of the mean diffusion, if that acts along all axes that vary."""
        core = sde.box.up_to(CORE_DEPTH)
        diffusivities = sde.axis_rates.diffusion * (np.array(core.sides) / (2 * np.pi)) ** 2
        is_elliptic = self.comm.bcast(diffusivities[list(self._domain.varying)].all())
        if not (self._work(degree).by_quadrature and is_elliptic):
            return None
        return self._diffusion_diagonal(degree, diffusivities.tolist())

    def stiff_diagonal(self, sde: Sde, degree: int) -> Array | None:
        diffusivities = self.comm.bcast(extent_of(sde.unfrozen, self.axes).stiff)
        return self._diffusion_diagonal(degree, diffusivities) if any(diffusivities) else None

    def _diffusion_diagonal(self, degree: int, diffusivities: Sequence[float]) -> Array:
        """Return the diagonal of H for a constant diffusivity along each axis, and no flow."""

        def rates(i: int, space: int) -> Array:
            return np.asarray(diffusivities[i] * (np.abs(self.axes[i].d) ** 2).sum(axis=space))

        return self._combined(degree, np.add, rates).repeat(1 + self.is_complex)

    def _combined(self, degree: int, operation: np.ufunc, of: Callable[[int, int], Array]) -> Array:
        """Return `Layout.combined` for the numbers that `of(axis, space)` gives each function."""
        factors = [list(map(of, self._domain.indices, own)) for own in self._spaces(degree)]
        return self.layout(degree).combined(operation, factors)

    def kernel(self, sde: Sde, degree: int, *, transposed: bool) -> Product | None:
        work = self._work(degree)
        if work.is_banded:
            return self._banded_product(sde, degree, transposed)
        if not work._replace(entries=work.entries * len(sde.frozen)).by_quadrature:
            return None
        return QuadratureProduct(self._chains(sde, degree), transposed=transposed)

    def _banded_product(self, sde: Sde, degree: int, transposed: bool) -> BandedProduct | None:
        """Return the kernel's product, which the forms own, or None without a kernel."""
        if (key := (sde, degree, transposed)) in self._products:
            return self._products[key]
        factors, degrees = [], [k for k in self.degrees if abs(k - degree) <= 1]
        for upper in degrees[1:]:
            of_d, of_dbar = [self._d_at(upper - 1)], [self._dbar_at(s, upper) for s in sde.frozen]
            for ends, operators in ((upper, upper - 1), of_d), ((upper - 1, upper), of_dbar):
                found = [
                    products for at in operators if (products := self._kronecker(at)) is not None
                ]
                if len(found) < len(operators):
                    return None
                found = [[p.transposed() if transposed else p for p in each] for each in found]
                factors.append(Factor(ends[transposed], ends[not transposed], found))
        if not (kernel := shared_kernel(self.comm)):
            return None
        layouts = {k: cut for k in degrees if isinstance(cut := self.layout(k), CutLayout)}
        tuning = self.point.resolution.tuning
        return self._products.setdefault(
            key, BandedProduct(kernel, degree, layouts, factors, tuning)
        )

    def _kronecker(self, terms_at: TermsAt) -> list[Kronecker] | None:
        """Return an operator's Kronecker products, unless some rank finds that it is not banded."""
        products = kronecker_products(terms_at, self.axes)
        return None if self.comm.allreduce(products is None) else products

    def _chains(self, sde: Sde, degree: int) -> list[list[tuple[QuadratureOperator, bool]]]:
        """Return the operators whose products add up to H, as `QuadratureProduct` takes them."""
        chains = []
        for upper in (upper for upper in (degree, degree + 1) if upper in self.degrees[1:]):
            high, low = self.layout(upper), self.layout(upper - 1)
            d = QuadratureOperator([self._d_at(upper - 1)], high, low), False
            of_frozen = [self._dbar_at(frozen, upper) for frozen in sde.frozen]
            dbar = QuadratureOperator(of_frozen, low, high), True
            chains.append([dbar, d] if upper == degree else [d, dbar])
        return chains

    def bloch_derivatives(
        self, sde: Sde, degree: int, axis: int, into: BlockForms
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        D, degrees = self._dimension, (degree - 1, degree)

        def of_dbar(x: Sequence[Array]) -> Terms:
            found: Terms = {}
            for (i, j), diffusion in Coefficients.of(sde, x).diffusion.items():
                matrix = -iota(D, degree)[i] * (j == axis) / self._domain.length**2
                terms.pointwise(found, D, degrees, matrix, diffusion)
            return balanced(found, self._units, *degrees)

        of_d = terms.pointwise({}, D, degrees[::-1], chi(D, degree - 1)[axis], 1)
        of_d = balanced(of_d, self._units, degree, degree - 1)
        d = self._matrix(lambda _: of_d, degree, degree - 1, assembled=True)
        return d, self._matrix(of_dbar, *degrees)

    def varied_charges(self, variation: Variation, degree: int) -> list[VariedCharges]:
        """Return the derivatives, for which each axis's functions move along with its ends."""
        domain, weight = self._domain, variation.weight / self._domain.length

        def of_other(other: Point, x: Sequence[Array]) -> Terms:
            pairs = zip(other.sde.box.axes, domain.axes, x, strict=True)
            moved = [new.at((own - old.start) / old.length) for new, old, own in pairs]
            coefficients = Coefficients.of(other.sde, moved).stretched(variation.shrinking(other))
            return terms.dbar_terms(coefficients, self._dimension, degree)

        def terms_at(x: Sequence[Array]) -> Terms:
            ahead, behind = (of_other(other, x) for other in (variation.ahead, variation.behind))
            change = terms.combined((weight, ahead), (-weight, behind))
            return balanced(change, self._units, degree - 1, degree)

        varied = [VariedCharges(1, None, self._matrix(terms_at, degree - 1, degree))]
        for axis in np.flatnonzero(slopes := variation.bloch_shift * domain.fundamentals):
            d, dbar = self.bloch_derivatives(variation.point.sde, degree, axis, self)
            varied.append(VariedCharges(1j * slopes[axis] * domain.length, d, dbar))
        return varied

    def star(self, degree: int, columns: Columns) -> Columns:
        """Return the Hodge star of the columns, projected on the complementary degree's spaces."""
        D, degrees = self._dimension, (self._dimension - degree, degree)
        of_star = terms.pointwise({}, D, degrees, star(D, degree), 1)
        operator = QuadratureOperator([lambda _: of_star], *map(self.layout, degrees))
        return _by_column(operator.apply, columns, self.sizes(D - degree)[0])

    def times_i(self, degree: int, columns: Columns) -> Columns:
        turned = np.empty_like(columns)
        turned[::2], turned[1::2] = -columns[1::2], columns[::2]
        return turned

    def bounds(self, sde: Sde, degree: int) -> Bounds:
        return self.comm.bcast(spectral_bounds(sde, self.axes, degree))

    def refined(self, degree: int, coarse: BlockForms, columns: Columns) -> Columns:
        """Return the projection of the `coarse` forms' columns on this grid."""
        assert isinstance(coarse, SpectralForms)
        old, new = coarse.layout(degree), self.layout(degree)
        pairs = list(zip(self.axes, coarse.axes, strict=True))
        transfers = [[own.transfer_from(other, space) for space in (0, 1)] for own, other in pairs]

        def carried(column: Array) -> Array:
            return new.joined(
                old.transformed(c, part, list(map(getitem, transfers, new.spaces[c])), new.cuts(c))
                for c, part in enumerate(old.parts(column))
            )

        return _by_column(carried, columns, new.sizes[0])

    def constant_form(self, degree: int, component: int) -> Array:
        """Return the local unknowns of the form whose one component is the projection of 1."""
        factors = [
            [(c == component) * a.constant(s) for a, s in zip(self.axes, spaces, strict=True)]
            for c, spaces in enumerate(self._spaces(degree))
        ]
        values = self.layout(degree).combined(np.multiply, factors)
        return values.astype(complex if self.is_complex else float).view(float)

    def representatives(self, degree: int) -> Columns:
        components = self._zero_mode_components(degree)
        columns = np.zeros((self.sizes(degree)[0], len(components)))
        for column, component in zip(columns.T, components, strict=True):
            column[:] = self.constant_form(degree, component)
            column /= math.sqrt(self.comm.allreduce(column @ column))
        return columns

    def mean_forms(self, degree: int) -> Columns:
        if not self._domain.has_zero_bloch_vector:
            return np.zeros((self.sizes(degree)[0], 0))
        return np.column_stack(
            [self.constant_form(degree, c) for c in range(len(self._spaces(degree)))]
        )

    def form_of(self, degree: int, field: VectorField) -> Array:
        layout = self.layout(degree)
        parts = sampling.projected(self._domain, layout, field, degree)
        return layout.joined(u * part for u, part in zip(self.units(degree), parts, strict=True))

    def units(self, degree: int) -> Array:
        return component_units(self._units, degree)

    def as_bra(self, degree: int, form: Array) -> Array:
        """Return the bra with each axis's functions faded out, where their sum would ring."""
        lines, axes = self._cut_lines, self.axes
        fades = self._combined(
            degree, np.multiply, lambda i, s: axes[i].fade(s) ** (i not in lines)
        )
        if lines:
            fades *= faded(
                self._combined(degree, np.add, lambda i, s: axes[i].levels(s) * (i in lines))
            )
        # A bra's components have the inverse units of the ket's, which sampling takes off.
        units = self._units**2 if degree < self._dimension else np.ones(self._dimension)
        fades *= self._combined(
            degree, np.multiply, lambda i, s: np.full(axes[i].dimensions[s], units[i] ** s)
        )
        return np.asarray(form * fades.repeat(1 + self.is_complex))

    def bra_at(self, degree: int, form: Array, positions: Array) -> Array:
        return sampling.values_at(self.layout(degree), self.as_bra(degree, form), positions)

    def uniform_mass(self) -> float:
        form = self.constant_form(self._dimension, 0)
        return math.sqrt(self.comm.allreduce(form @ form)) * math.prod(
            a.measure for a in self._domain.axes
        )

    def zero_mode_residuals(self, degree: int) -> Array:
        """Return a zero for each zero mode in the block, since d fixes their number exactly."""
        return np.zeros(len(self._zero_mode_components(degree)))

    def divergence(self, sde: Sde) -> float:
        """Return inf. The densities are always searched, as a flow may cross the walls."""
        return math.inf

    def weighted_forms(self, degree: int) -> BlockForms:
        from stsabc_mpi.forms.spectral.weighted import WeightedSpectralForms

        if degree not in self._weighted:
            self._weighted[degree] = WeightedSpectralForms(
                self.comm, self.point, self.block, degree
            )
        return self._weighted[degree]

    def sample_slices(self, degree: int, form: Array, copy: int) -> Iterator[Array]:
        units = self.units(degree).reshape(-1, *[1] * min(self._dimension, 2))
        layout, section = self.layout(degree), self.comm.bcast([*self.point.sde.section.values()])
        for plane in sampling.sample_slices(self._domain, layout, form, self.shape, section):
            yield plane / units

    def marginals(self, density: Array) -> Iterator[tuple[tuple[int, int], Array]]:
        if self._dimension >= STORED_AXES and self._domain.has_zero_bloch_vector:
            layout = self.layout(self._dimension)
            yield from sampling.marginals(self._domain, layout, density, self.shape)

    def multiplication(self, function: VectorField) -> PETSc.Mat:
        D = self._dimension

        def terms_at(x: Sequence[Array]) -> Terms:
            return terms.pointwise({}, D, (D, D), np.eye(1), function.component(0, *x))

        if is_cut(self.axes) and self._kronecker(terms_at) is not None:
            return self._matrix(terms_at, D, D)
        return QuadratureOperator([terms_at], self.layout(D), self.layout(D)).as_matrix()

    def grid_scale_weight(self, degree: int, columns: Columns) -> float:
        outer = (tail_images(self.layout(degree), columns) ** 2).sum()
        return float(self.comm.allreduce(outer) / self.comm.allreduce((columns**2).sum()))

    def error_indicator(self, sde: Sde, degree: int, columns: Columns) -> Columns:
        return tail_images(self.layout(degree), columns, sde)

    def error_of(self, sde: Sde, squares: Array) -> Array:
        """Return the errors. Without noise along a line, a bra has no small tail."""
        lacks_noise = any(isinstance(a, Hermite) and a.sponge_width == SPONGE for a in self.axes)
        return np.asarray(squares + lacks_noise * np.sqrt(_OF_BRA * sde.rate * squares))

    def free_tables(self) -> None:
        self._layouts.clear()
        destroy_all(self._products)

    def destroy(self) -> None:
        destroy_all(self._d, self._weighted, self._products)

    def _complexes(self) -> tuple[AxisComplex, ...]:
        """Return the axes' complexes, which rank 0 chooses, as another may round otherwise."""
        return self._agreed(complexes_of(self.point.sde, self.point.size, self.block.harmonic))

    def _agreed(self, axes: tuple[AxisComplex, ...]) -> tuple[AxisComplex, ...]:
        if self.comm.size == 1:
            return axes
        for axis in axes if self.comm.rank == 0 else ():
            axis.d  # noqa: B018 (the singular vectors are sent too, since their signs are arbitrary)
        return self.comm.bcast(axes if self.comm.rank == 0 else None)

    def _spaces(self, degree: int) -> list[tuple[int, ...]]:
        return terms.components(self._dimension, degree)

    @property
    def _cut_lines(self) -> list[int]:
        return [i for i, a in enumerate(self.axes) if a.is_cut and i not in self._domain.periodic]

    def _zero_mode_components(self, degree: int) -> list[int]:
        """Return the components whose constant forms represent the zero modes in this block."""
        if any(number for _, number in self.block.harmonic):
            return []
        indices, found = self._domain.indices, []
        for differentials in self._domain.representatives(degree):
            spaces = tuple(int(i in differentials) for i in indices)
            signatures = [self._cut.signatures(i, spaces[i])[0] for i in indices]
            if np.bitwise_xor.reduce(signatures) == self._cut.signature:
                found.append(self._spaces(degree).index(spaces))
        return found

    def _work(self, degree: int) -> Work:
        return self.comm.bcast(work_of(self.point.sde, self.axes, degree))

    def _d_at(self, degree: int) -> TermsAt:
        scaled = terms.combined((self._domain.length, terms.d_terms(self._dimension, degree)))
        return lambda _: balanced(scaled, self._units, degree + 1, degree)

    def _dbar_at(self, sde: Sde, degree: int) -> TermsAt:
        def terms_at(x: Sequence[Array]) -> Terms:
            found = terms.dbar_terms(self._coefficients(sde, x), self._dimension, degree)
            found = terms.combined((1 / self._domain.length, found))
            return balanced(found, self._units, degree - 1, degree)

        return terms_at

    def _coefficients(self, sde: Sde, x: Sequence[Array]) -> Coefficients:
        sponges = tuple(i for i, axis in enumerate(self.axes) if axis.sponge is not None)
        return Coefficients.of(sde, x)._replace(sponges=sponges)

    def _matrix(
        self, terms_at: TermsAt, target: int, source: int, *, assembled: bool = False
    ) -> PETSc.Mat:
        """Return the operator between two degrees, as a shell if its matrix would be filled."""
        layouts = self.layout(target), self.layout(source)
        work = self._work(source)
        if work.is_banded and (products := self._kronecker(terms_at)) is not None:
            assert isinstance(layouts[0], CutLayout)
            assert isinstance(layouts[1], CutLayout)
            return matrix_of(banded_rows(products, layouts[0], layouts[1]), *layouts)
        if assembled or not (work.by_quadrature or work.is_banded):
            return assemble(terms_at, *layouts)
        return QuadratureOperator([terms_at], *layouts).as_matrix()


def _by_column(function: Callable[[Array], Array], columns: Columns, rows: int) -> Columns:
    result = np.empty((rows, columns.shape[1]), order="F")
    for j, column in enumerate(columns.T):
        result[:, j] = function(column)
    return result
