"""d, dbar and H as sums of terms, each of which is one integral between two components.

With the metric g = Σ e eᵀ of the noise fields e,

    dbar = (F^i - Θ g^ij ∂_j) ι_i - Θ Σ e^i (∂_j e^l) ι_i χ^j ι_l.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi, iota
from stsabc_mpi.forms.spectral.axes.complex import Factor
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import PartialDerivative
from stsabc_mpi.model.vector_fields import VectorField

Factors = tuple[Factor, ...]


class Coupling(NamedTuple):
    """The components that a term joins, by their indices, and its factors along each axis."""

    row: int
    column: int
    left: Factors
    right: Factors

    @property
    def is_sponge(self) -> bool:
        return any(factor.is_sponge for factor in self.right)


# Each coupling has a coefficient that broadcasts against the grid of the quadrature.
Terms = dict[Coupling, Array]
# An operator's terms are made for an open mesh of coordinates, as `numpy.ix_` gives it.
TermsAt = Callable[[Sequence[Array]], Terms]


def components(dimension: int, degree: int) -> list[tuple[int, ...]]:
    """Return the space that each component of a form has along each axis."""
    axes = range(dimension)
    return [tuple(int(i in own) for i in axes) for own in combinations(axes, degree)]


def factors(spaces: Sequence[int], slope_along: int | None = None) -> Factors:
    return tuple(Factor(space, i == slope_along) for i, space in enumerate(spaces))


def add(terms: Terms, coupling: Coupling, coefficient: Array) -> None:
    terms[coupling] = terms[coupling] + coefficient if coupling in terms else coefficient


def pointwise(
    terms: Terms,
    dimension: int,
    degrees: tuple[int, int],
    matrix: Array,
    coefficient: Array | float,
    slope_along: int | None = None,
) -> Terms:
    """Add the matrix times the coefficient, and times a derivative if any, and return the terms.

    The matrix acts on the components, from the degree `degrees[1]` to `degrees[0]`.
    """
    rows, columns = (components(dimension, degree) for degree in degrees)
    for row, column in zip(*np.nonzero(matrix), strict=True):
        left, right = factors(rows[row]), factors(columns[column], slope_along)
        add(
            terms, Coupling(row, column, left, right), matrix[row, column] * np.asarray(coefficient)
        )
    return terms


def _through_d(own: Factors, axis: int) -> Factors:
    return (*own[:axis], own[axis]._replace(through_d=True), *own[axis + 1 :])


def d_after(terms: Terms, dimension: int, degree: int) -> Terms:
    """Return the terms of d times an operator whose results have this degree."""
    result: Terms = {}
    for (middle, column, left, right), coefficient in terms.items():
        for axis, row in zip(
            *np.nonzero(signs := chi(dimension, degree)[:, :, middle]), strict=True
        ):
            coupling = Coupling(row, column, _through_d(left, axis), right)
            add(result, coupling, signs[axis, row] * coefficient)
    return result


def d_before(terms: Terms, dimension: int, degree: int) -> Terms:
    """Return the terms of an operator times the d that acts on this degree."""
    result: Terms = {}
    for (row, middle, left, right), coefficient in terms.items():
        for axis, column in zip(
            *np.nonzero(signs := chi(dimension, degree)[:, middle]), strict=True
        ):
            coupling = Coupling(row, column, left, _through_d(right, axis))
            add(result, coupling, signs[axis, column] * coefficient)
    return result


def d_terms(dimension: int, degree: int) -> Terms:
    """Return the terms of d, from this degree to the next."""
    identity = np.eye(len(components(dimension, degree)))
    return d_after(pointwise({}, dimension, (degree, degree), identity, 1), dimension, degree)


class Coefficients(NamedTuple):
    """The SDE on an open mesh. Each dictionary lacks the entries that are zero by their formula."""

    flow: dict[int, Array]  # F^i
    diffusion: dict[tuple[int, int], Array]  # Θ g^ij
    twist: dict[tuple[int, int, int], Array]  # Θ Σ e^i ∂_j e^l, by (i, j, l)
    sponges: tuple[int, ...] = ()  # the axes that have an `AxisComplex.sponge`

    @classmethod
    def of(cls, sde: Sde, x: Sequence[Array]) -> "Coefficients":
        """Sample a steady SDE at the coordinates `x`."""
        found = cls(dict(_nonzero(sde.field, x)), {}, {})
        for term, field in zip(sde.noise_terms, sde.noise_fields, strict=True):
            e = dict(_nonzero(field, x))
            for i, j in product(e, e):
                found.diffusion[i, j] = found.diffusion.get((i, j), 0) + sde.theta * e[i] * e[j]
            for j in sde.box.indices if sde.equation.noise else ():
                slopes = _nonzero(VectorField((PartialDerivative(term, j),), sde.box), x)
                for i, (along, slope) in product(e, slopes):
                    key = i, j, along
                    found.twist[key] = found.twist.get(key, 0) + sde.theta * e[i] * slope
        return found

    def stretched(self, factors: Array) -> "Coefficients":
        """Return the coefficients in coordinates that are these factors times as large."""
        return Coefficients(
            {i: factors[i] * F for i, F in self.flow.items()},
            {(i, j): factors[i] * factors[j] * G for (i, j), G in self.diffusion.items()},
            {
                (i, j, m): factors[i] / factors[j] * factors[m] * T
                for (i, j, m), T in self.twist.items()
            },
        )


def _nonzero(field: VectorField, x: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    for axis in field.indices:
        if (values := field.component(axis, *x)).any():
            yield axis, values


def dbar_terms(coefficients: Coefficients, dimension: int, degree: int) -> Terms:
    """Return the terms of dbar, from this degree to the one below."""
    terms: Terms = {}
    lowering, raising = iota(dimension, degree), chi(dimension, degree - 1)
    degrees = degree - 1, degree
    for i, flow in coefficients.flow.items():
        pointwise(terms, dimension, degrees, lowering[i], flow)
    for (i, j), diffusion in coefficients.diffusion.items():
        pointwise(terms, dimension, degrees, -lowering[i], diffusion, slope_along=j)
    for (i, j, along), twist in coefficients.twist.items():
        pointwise(terms, dimension, degrees, -lowering[i] @ raising[j] @ lowering[along], twist)
    for i in coefficients.sponges:
        for (row, column, left, right), sign in pointwise(
            {}, dimension, degrees, lowering[i], 1
        ).items():
            through = (*right[:i], Factor(1, is_sponge=True), *right[i + 1 :])
            terms[Coupling(row, column, left, through)] = sign
    return terms


def seo_terms(coefficients: Coefficients, dimension: int, degree: int) -> Terms:
    """Return the terms of H = d dbar + dbar d on this degree."""
    terms: Terms = {}
    if degree > 0:
        terms |= d_after(dbar_terms(coefficients, dimension, degree), dimension, degree - 1)
    if degree < dimension:
        terms |= d_before(dbar_terms(coefficients, dimension, degree + 1), dimension, degree)
    return terms


def combined(*parts: tuple[complex, Terms]) -> Terms:
    """Return the sum of each part's terms times its factor."""
    total: Terms = {}
    for factor, terms in parts:
        for coupling, coefficient in terms.items():
            add(total, coupling, factor * coefficient)
    return total
