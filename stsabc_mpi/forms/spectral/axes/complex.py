"""What every axis supplies: two spaces with orthonormal bases, and the derivative between them.

Space 1 holds the components of a form that have the axis's differential, and space 0 the others.
The functions of space 1 are continuous, and d is minus the adjoint of their derivative. So the
densities are found by Galerkin's method, and keep their mass exactly.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array


class Factor(NamedTuple):
    """The functions that stand on one side of an integral along one axis.

    They are those of `space`, or their slopes. If `through_d`, they are combined by d or by its
    adjoint, so that the unknowns lie in the other space. With `is_sponge`, space 1 is mapped to
    space 0 by the axis's `sponge`.
    """

    space: int
    is_slope: bool = False
    through_d: bool = False
    is_sponge: bool = False


class Tails(NamedTuple):
    """The finest parts of a space's functions, which show whether a state is resolved."""

    rows: Array  # takes coefficients to the amplitudes of these parts, as [part, function]
    wave_numbers: Array  # the rms slope of each part, over its rms
    places: Array  # a coordinate at which each part lives


class AxisComplex(ABC):
    """The two spaces of one axis. Subclasses are frozen dataclasses, and cheap until sampled.

    Means are over `Axis.measure`. With a Bloch wavenumber k, the functions are a form's periodic
    part, and a slope is ∂ + ik.
    """

    # Whether an integral of smooth factors vanishes between functions of very different order.
    is_banded = True
    # Whether dᴴ d is diagonal, as far as it is large.
    has_diagonal_diffusion = True
    damping: float = 0  # the largest rate of its `sponge`

    @property
    @abstractmethod
    def dimensions(self) -> tuple[int, int]:
        """The number of functions in space 0 and in space 1."""

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def finest_spacing(self) -> float:
        """The length for each function on the narrowest element, or inf without elements."""
        return np.inf

    @property
    def remoteness(self) -> float:
        """The distance from the origin over the functions' scale, which magnifies rounding."""
        return 0

    @property
    def rounding(self) -> float:
        """The fraction of a coefficient that the rounding of the nodes may leave uncertain."""
        return 3e-15 + 5e-16 * self.remoteness

    @property
    @abstractmethod
    def bandwidth(self) -> int:
        """About how many functions the SDE's coefficients couple to each one."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Return nodes, and weights that give the mean of two functions times a coefficient."""

    @abstractmethod
    def values(self, space: int, x: Array) -> Array:
        """Return the space's functions at the coordinates `x`, as [x, function]."""

    @abstractmethod
    def slopes(self, space: int, x: Array) -> Array:
        """Return the slopes of the space's functions, as [x, function]."""

    @abstractmethod
    def tails(self, space: int) -> Tails: ...

    @abstractmethod
    def survey(self) -> tuple[Array, Array]:
        """Return a few coordinates that span the axis, and the largest wave number at each."""

    @property
    def sponge(self) -> Array | None:
        """A further part of dbar, from space 1 to 0, that damps unresolved states, or None."""
        return None

    def fade(self, space: int) -> Array:
        """Return the factors for a bra's coefficients under which their sum converges pointwise."""
        return np.ones(self.dimensions[space])

    def constant(self, space: int) -> Array:
        """Return the coefficients of the function 1, projected on the space."""
        return np.asarray(self.weights @ self.table(Factor(space)).conj())

    @cached_property
    def nodes(self) -> Array:
        return self.quadrature()[0]

    @cached_property
    def weights(self) -> Array:
        return self.quadrature()[1]

    @cached_property
    def d(self) -> Array:
        """The matrix of d, from space 0 to space 1."""
        return self.cleaned(-self.integral(Factor(1, is_slope=True), Factor(0)))

    @cached_property
    def _tables(self) -> dict[Factor, Array]:
        return {}

    def table(self, factor: Factor) -> Array:
        """Return the factor's functions at the `nodes`, as [node, unknown]."""
        if factor not in self._tables:
            if factor.through_d:
                plain = self.table(factor._replace(through_d=False))
                self._tables[factor] = plain @ (self.d if factor.space else self.d.conj().T)
            elif factor.is_sponge:
                self._tables[factor] = self.table(Factor(0)) @ self.sponge
            else:
                sample = self.slopes if factor.is_slope else self.values
                self._tables[factor] = sample(factor.space, self.nodes)
        return self._tables[factor]

    def integral(self, left: Factor, right: Factor, coefficient: Array | None = None) -> Array:
        """Return the mean of each left function's conjugate, times a coefficient and a right one.

        `coefficient` has the values at the `nodes`. Without it, what is known exactly is exact.
        """
        if coefficient is None and (exact := self._exact(left, right)) is not None:
            return exact
        weights = self.weights if coefficient is None else self.weights * coefficient
        return np.asarray(self.table(left).conj().T @ (weights[:, None] * self.table(right)))

    def cleaned(self, matrix: Array) -> Array:
        """Return a matrix of integrals with zeros in place of the entries that are rounding."""
        sizes = np.abs(matrix)
        return np.where(
            sizes > 3 * self.rounding * self.is_banded * sizes.max(initial=0), matrix, 0
        )

    def transfer_from(self, other: "AxisComplex", space: int) -> Array:
        """Return the matrix that projects the other complex's space on this one's."""
        weighted = self.weights[:, None] * other.values(space, self.nodes)
        return np.asarray(self.table(Factor(space)).conj().T @ weighted)

    def _exact(self, left: Factor, right: Factor) -> Array | None:
        """Return the integral with a constant coefficient as a product of d, if it is one."""
        if left.is_slope or left.is_sponge:
            return None
        if right.is_sponge:
            assert self.sponge is not None
            matrix = self.sponge
        elif (left.space, right.space, right.is_slope) == (0, 1, True):
            matrix = -self.d.conj().T
        elif left.space == right.space and not right.is_slope:
            matrix = np.eye(self.dimensions[left.space])
        else:
            return None
        if right.through_d:
            matrix = matrix @ (self.d if right.space else self.d.conj().T)
        return (self.d.conj().T if left.space else self.d) @ matrix if left.through_d else matrix
