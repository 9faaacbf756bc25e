"""The stochastic evolution operator, H = d dbar + dbar d."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import BlockForms, Leapfrog, Product, VariedCharges, WeightedForms
from stsabc_mpi.forms.matrices import MatrixProduct, destroy_all, is_shell, multiply
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.variation import Variation

# With more unknowns, assembling dbar only for the residuals costs too much time and memory.
_WORTH_ASSEMBLING = 5000
# Up to _SMALL unknowns, the first _FEW_STEPS products use the matrix, which is quicker to set up.
_SMALL, _FEW_STEPS = 700, 1000


def _by_parts(real_map: Callable[[Array], Array], vector: Array) -> Array:
    """Return a real linear map of a vector, applied to a complex one's two parts in turn."""
    if np.iscomplexobj(vector):
        return real_map(vector.real) + 1j * real_map(vector.imag)
    return real_map(vector)


class Supercharges:
    """d and dbar of one point, by the degree that they act on. Each is built on first use.

    All methods are collective, and `destroy` must be called.
    """

    def __init__(self, forms: BlockForms, point: Point) -> None:
        self.forms = forms
        self.point = point
        self.d = forms.d
        self._dbar: dict[int, PETSc.Mat] = {}

    def dbar(self, degree: int, *, assembled: bool = False) -> PETSc.Mat:
        """Return dbar out of `degree`, which this object owns.

        Unless `assembled`, it may be a shell.
        """
        if assembled and degree in self._dbar and is_shell(self._dbar[degree]):
            self._dbar.pop(degree).destroy()
        if degree not in self._dbar:
            self._dbar[degree] = self.forms.dbar(self.point.sde, degree, assembled=assembled)
        return self._dbar[degree]

    def anticommutator(
        self, degree: int, *, assembled: bool = False
    ) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """Return the pairs of matrices whose products add up to H on this degree."""
        terms = []
        if degree - 1 in self.forms.degrees:
            terms.append((self.d(degree - 1), self.dbar(degree, assembled=assembled)))
        if degree + 1 in self.forms.degrees:
            terms.append((self.dbar(degree + 1, assembled=assembled), self.d(degree)))
        return terms

    def destroy(self) -> None:
        destroy_all(self._dbar)


class VariedSeo:
    """The derivative of H by one parameter. Collective, and `destroy` must be called."""

    def __init__(self, charges: Supercharges, variation: Variation) -> None:
        self._charges = charges
        self._variation = variation
        self._varied: dict[int, list[VariedCharges]] = {}

    def apply(self, degree: int, columns: Columns, *, closed: bool) -> Columns:
        """Return the complex product with the columns. Pass `closed` if d takes them to zero."""
        result = np.zeros(columns.shape, dtype=complex)
        is_spared = closed and not self._variation.bloch_shift.any()
        for upper in (degree,) if is_spared else (degree, degree + 1):
            for factor, d, dbar in self._products(upper):
                first, second = (dbar, d) if upper == degree else (d, dbar)
                result += factor * multiply(second, multiply(first, columns))
        return result

    def destroy(self) -> None:
        for part in (part for parts in self._varied.values() for part in parts):
            for matrix in filter(None, (part.d, part.dbar)):
                matrix.destroy()

    def _products(self, upper: int) -> Iterator[tuple[complex, PETSc.Mat, PETSc.Mat]]:
        """Yield the terms of the product rule, for d into the degree `upper` and dbar out of it."""
        charges = self._charges
        if upper not in charges.forms.degrees[1:]:
            return
        if upper not in self._varied:
            self._varied[upper] = charges.forms.varied_charges(self._variation, upper)
        for factor, d, dbar in self._varied[upper]:
            if d:
                yield factor, d, charges.dbar(upper)
            if dbar:
                yield factor, charges.d(upper - 1), dbar


class Seo:
    """H on one degree, or its transpose. All methods are collective; `destroy` must be called."""

    def __init__(self, charges: Supercharges, degree: int, *, transposed: bool = False) -> None:
        self.charges = charges
        self.forms = charges.forms
        self.degree = degree
        self.transposed = transposed
        self.comm = self.forms.comm
        self.sizes = self.forms.sizes(degree)
        self.coupled_axes = self.forms.coupled_axes
        self.is_complex = self.forms.is_complex
        self.bounds = self.forms.bounds(charges.point.sde, degree)
        self._matrix: PETSc.Mat | None = None
        self._steps_taken = 0

    def matrix(self) -> PETSc.Mat:
        """Return the assembled matrix, which is built on first use and owned by this object."""
        if self._matrix is None:
            total = self.forms.seo_matrix(self.charges.point.sde, self.degree)
            if total is not None and not self.transposed:
                self._matrix = total
                return total
            total = self._anticommutator() if total is None else total
            # The copy sheds the work space and the factors that a product holds on to.
            self._matrix = total.transpose(PETSc.Mat()) if self.transposed else total.copy()
            total.destroy()
        return self._matrix

    def _anticommutator(self) -> PETSc.Mat:
        terms = self.charges.anticommutator(self.degree, assembled=True)
        total, *others = [left.matMult(right) for left, right in terms]
        for product in others:
            total.axpy(1.0, product, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            product.destroy()
        return total

    def apply(self, columns: Columns) -> Columns:
        """Return H times real columns of shape (local unknowns, n)."""
        if self.bounds.are_states and self._matrix is not None:
            # The LU factors' solutions have residuals at rounding only for this very matrix.
            log.count_products(columns.shape[1])
            return multiply(self._matrix, columns)
        is_large = self.sizes[1] > _WORTH_ASSEMBLING or not self.can_factorise
        if not ((self.bounds.is_full or (is_large and self._matrix is None)) and self.kernel):
            return self.apply_by_factors(columns)
        return self._apply_by_kernel(columns)

    def _apply_by_kernel(self, columns: Columns) -> Columns:
        result = np.zeros(columns.shape, order="F")
        for j, column in enumerate(columns.T):
            result[:, j] = self.apply_recurrence(column, np.array([[1.0, 0.0, 0.0]]))
        return result

    def apply_by_factors(self, columns: Columns) -> Columns:
        """Return H times the columns, by applying d and dbar one after the other."""
        result = np.zeros(columns.shape, order="F")
        log.count_products(columns.shape[1])
        for term in self.charges.anticommutator(self.degree):
            image = columns
            for factor in term if self.transposed else reversed(term):
                image = multiply(factor, image, transposed=self.transposed)
            result += image
        return result

    def error_indicator(self, columns: Columns) -> Columns:
        """Return `BlockForms.error_indicator` of the columns."""
        return self.forms.error_indicator(self.charges.point.sde, self.degree, columns)

    def error_of(self, squares: Array) -> Array:
        """Return `BlockForms.error_of` these squared norms of the error indicator."""
        return self.forms.error_of(self.charges.point.sde, squares)

    def times_i(self, columns: Columns) -> Columns:
        return self.forms.times_i(self.degree, columns)

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool = False) -> Array:
        """Return the last x of x[k+1] = a H x[k] + b x[k] + c x[k-1], for (a, b, c) = steps[k].

        x[0] is `start`, which may be complex. `single` allows single precision.
        """
        log.count_products(len(steps))
        self._steps_taken += len(steps)
        # A kernel takes longer to set up than a small matrix takes for a few steps.
        is_brief = self.sizes[1] <= _SMALL and self._steps_taken <= _FEW_STEPS
        is_brief &= not self.bounds.is_full
        product = MatrixProduct(self.matrix) if is_brief and self.can_factorise else self.product
        return _by_parts(partial(product.apply_recurrence, steps=steps, single=single), start)

    def leapfrog(self, start: Array, leapfrog: Leapfrog, *, single: bool = False) -> Array:
        """Return about exp(-count dt (H - level)) times `start`.

        The product must have leapfrog steps.
        """
        log.count_products(leapfrog.count // 2)  # a step advances half of the waves
        return _by_parts(partial(self.product.leapfrog, leapfrog=leapfrog, single=single), start)

    @property
    def product(self) -> Product:
        """The way to apply H: by the kernel if there is one, and otherwise by the matrix."""
        return self.kernel or MatrixProduct(self.matrix)

    @cached_property
    def kernel(self) -> Product | None:
        return self.forms.kernel(self.charges.point.sde, self.degree, transposed=self.transposed)

    @cached_property
    def can_factorise(self) -> bool:
        """True if H has few enough entries to be assembled for LU."""
        return self.forms.can_factorise(self.charges.point.sde, self.degree)

    @cached_property
    def diffusion(self) -> Array | None:
        """The preconditioner's diagonal Θq², or None unless H is steady and its products costly."""
        point = self.charges.point
        return self.forms.diffusion(point.sde, self.degree) if point.sde.is_steady else None

    @property
    def has_preconditioner(self) -> bool:
        return self.diffusion is not None

    @property
    def partner_degree(self) -> int:
        """The superpartners' degree: one up by d for H, and one down by dᵀ for its transpose."""
        return self.degree + (-1 if self.transposed else 1)

    def partner(self) -> "Seo":
        """Return the SEO on the degree of the superpartners. The caller destroys it."""
        return Seo(self.charges, self.partner_degree, transposed=self.transposed)

    def to_partner(self, columns: Columns) -> Columns:
        """Return d of the columns, or dᵀ of them if H is transposed.

        The result has no rows if the forms lack the partners' degree.
        """
        if self.partner_degree not in self.forms.degrees:
            return np.zeros((0, columns.shape[1]))
        d = self.charges.d(min(self.degree, self.partner_degree))
        image = multiply(d, columns, transposed=self.transposed)
        image *= self.forms.partner_scale
        return image

    def destroy(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
            self._matrix = None


class WeightedSeo(Seo):
    """The operator exp(W) H exp(-W). Its vectors are not the user's forms, and d does not act."""

    def __init__(self, charges: Supercharges, degree: int) -> None:
        super().__init__(charges, degree)
        assert isinstance(self.forms, WeightedForms)
        self._weighted = self.forms
        self.bounds = self._weighted.weighted_bounds(charges.point.sde, degree)
        if not self._weighted.applies_weight:
            self.kernel, self.diffusion, self.can_factorise = None, None, True

    def matrix(self) -> PETSc.Mat:
        if self._matrix is None:
            self._matrix = self._weighted.weighted_matrix(self.charges.point.sde, self.degree)
        return self._matrix

    def apply(self, columns: Columns) -> Columns:
        return self._apply_by_kernel(columns) if self.kernel else multiply(self.matrix(), columns)

    def to_partner(self, columns: Columns) -> Columns:
        return np.zeros((0, columns.shape[1]))

    def error_indicator(self, columns: Columns) -> Columns:
        return self._weighted.weighted_indicator(self.charges.point.sde, self.degree, columns)
