"""The eigenproblem H ψ = E ψ of a steady flow, and the ellipse around its spectrum."""

from dataclasses import replace

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.solve.eigenproblem import Preferences, Transformation
from stsabc_mpi.solve.filter.chebyshev import Polynomial
from stsabc_mpi.solve.filter.exponential import Exponential
from stsabc_mpi.solve.linalg.columns import identity, project, project_out
from stsabc_mpi.solve.operator import Operator

# The polynomial grows by exp(_GAIN) over the spread of the wanted eigenvalues.
_GAIN = 0.8
# An ellipse that has proved too small gets this many times its height.
_WIDENING = 1.5
# A problem that needs a polynomial of a higher degree than this is refused.
_MAX_DEGREE = 1_000_000


class SteadyEigenproblem:
    """The `Eigenproblem` of a steady H, transformed by a Chebyshev polynomial or by exp(-tH).

    `extent` is the right end and the height of the ellipse around the unwanted eigenvalues.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.extent = [operator.bounds.right, operator.bounds.height]
        self.dense_products, self.sound_products = operator.sizes[1] ** 2 / 3, 1e6

    def project(self, basis: Columns, known: Columns | None = None) -> tuple[Array, Array]:
        comm, image = self.operator.comm, self.operator.apply(basis)
        return project(comm, basis, image if known is None else project_out(comm, known, image))

    def conjugates(self, values: Array) -> Array:
        return values.conj()

    def level_for_run(self, level: float, known: Array, basis: Columns, start: Array) -> float:
        return level

    def smoothed(self, start: Array) -> Array:
        return start

    def solve_densely(self, known: int, wanted: int, level: float) -> tuple[Columns, float]:
        """Return the identity and inf, which leaves all work to the algebra on the projection."""
        return identity(self.operator.comm, self.operator.sizes), np.inf

    def transformation(
        self, level: float, known: Array, basis: Columns, preferred: Preferences
    ) -> Transformation:
        polynomial = self.polynomial(level, known, longest=preferred.longest)
        if polynomial.degree < preferred.shortest:
            degree = 2 * int(min(polynomial.degree, preferred.shortest / 2))
            polynomial = replace(polynomial, degree=degree)
        if preferred.approximate and self.operator.product.has_leapfrog:
            return Exponential.of(self.operator.bounds, polynomial.time, level, leapfrog=True)
        return polynomial

    def approximation_error(self, distance: float) -> float:
        bounds = self.operator.bounds
        return bounds.rate * (distance / bounds.height) ** 2 if bounds.height else np.inf

    def polynomial(self, level: float, known: Array, *, longest: float = np.inf) -> Polynomial:
        """Return the polynomial that amplifies Re E <= `level`, given the `known` eigenvalues.

        A degree above `longest` is cut towards it, by at most a half. Raise SolveError if the
        lowest eigenvalues are too crowded for any affordable degree.
        """
        # The known eigenvalues must not be amplified so much that their errors swamp the rest.
        spread = max(self.operator.bounds.spread, level - known.real.min(initial=level))
        left = level + spread / 2
        # The polynomial is symmetric, and would also amplify eigenvalues near the right end.
        right = max(1.05 * self.extent[0], left) + 3 * spread
        # A wider ellipse must be taller too, or its tip would bend more than the spectrum's.
        height_squared = self.extent[1] ** 2 * (right - left) / self.operator.bounds.diffusive
        c_squared = ((right - left) / 2) ** 2 - height_squared
        shape = Polynomial((left + right) / 2, c_squared, level, left, degree=1)
        growth = np.log(shape.radius(level - spread / 2) / shape.radius(left))
        if not _MAX_DEGREE * growth > _GAIN:
            raise SolveError(
                "the lowest eigenvalues are too crowded to be told apart, since the grid is far "
                "too coarse for this Rm. Lower Rm, or use solver.method: dense on a small grid"
            )
        # An odd degree has a zero at the centre of a tall ellipse, close to the level.
        degree = np.clip(longest, _GAIN / growth / 2, _GAIN / growth)
        return replace(shape, degree=2 * int(np.ceil(degree / 2)))

    def adapt(self, transformation: Transformation, found: Array) -> None:
        """Enlarge the ellipse that the polynomial damps, if high values in `found` lie outside."""
        if not isinstance(polynomial := transformation, Polynomial):
            return
        promotion = found.real - polynomial.apparent_real_part(found)
        is_promoted = promotion > self.operator.bounds.spread / 4
        if len(outliers := found[is_promoted & (found.real > polynomial.level)]):
            right, height = self.extent
            if outliers.real.max() > polynomial.centre:
                right = 1.1 * max(right, outliers.real.max())
            height = _WIDENING * max(height, np.abs(outliers.imag).max())
            self.extent = [float(right), float(height)]
            log.note(f"fallback: a larger ellipse, since {outliers[0]:.4g} lies outside it")

    def widen(self) -> None:
        self.extent = [1.2 * self.extent[0], _WIDENING * self.extent[1]]

    def free(self) -> None:
        """Do nothing, since this eigenproblem keeps no vectors."""
