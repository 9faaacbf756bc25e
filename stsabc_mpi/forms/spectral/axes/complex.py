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

# These bits make up an axis's motion under a symmetry. A line is mirrored about 0, and a circle
# about its start. A circle may then also be shifted by half its length.
MIRROR, HALF_SHIFT = 1, 2
# A sponge acts on this last fraction of the functions, or of the levels. The thin one suffices
# where noise acts along all lines.
SPONGE, THIN_SPONGE = 0.25, 0.1
# The entries of a banded matrix that are below this fraction of their row's largest are rounding.
_OFF_BAND = 1e-11


def sponge_shares(levels: Array, width: float) -> Array:
    """Return the fraction of a sponge's full damping that acts at each of these levels."""
    return np.asarray((np.clip(levels - 1 + width, 0, None) / (width or 1)) ** 2)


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
    sponge_width: float = 0
    is_cut: bool = False  # whether its `levels` count towards a cut-off of all axes together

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

    def survey_within(self, shares: Array, fractions: Array) -> tuple[Array, Array]:
        """Return coordinates, and at each the largest wave number up to the level in `shares`.

        As the `fractions` run from 0 to 1, the coordinates span the reach of those functions.
        """
        x, numbers = self.survey()
        chosen = (fractions * len(x)).astype(int)
        return x[chosen], numbers[chosen]

    def levels(self, space: int) -> Array:
        """Return each function's level, which rises to about 1. All are 0 unless `is_cut`."""
        return np.zeros(self.dimensions[space])

    @property
    def shell(self) -> float:
        """The range of the highest `levels` that shows whether a state is resolved."""
        return 0

    def is_sine(self, space: int) -> Array:
        """Return a mask of the functions that are sines."""
        return np.zeros(self.dimensions[space], bool)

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


class BandedAxis(AxisComplex):
    """An axis on which some *band functions* have banded matrices, and mirrors diagonal ones."""

    @property
    @abstractmethod
    def has_narrow_band(self) -> bool:
        """True if a few band functions may give the SDE's coefficients."""

    @abstractmethod
    def band_nodes(self, times: int) -> Array:
        """Return the places that determine a coefficient of `times` the SDE's own degree."""

    @abstractmethod
    def band_functions(self, x: Array, times: int) -> Array:
        """Return the band functions up to that degree, as [x, function]. The first is 1."""

    @abstractmethod
    def is_odd(self, space: int, motion: int) -> Array:
        """Return a mask of the functions whose sign the motion changes.

        A mirror changes the sign of space 0 once more, so that a symmetric density is even.
        """

    def band_matrix(self, left: Factor, right: Factor, function: int) -> Array:
        """Return the `integral` with one band function, with exact zeros outside its band."""
        if (key := (left, right, function)) not in self._band_matrices:
            values = self.band_functions(self.nodes, 2)[:, function] if function else None
            sizes = np.abs(matrix := self.integral(left, right, values))
            least = _OFF_BAND * np.maximum(sizes.max(axis=1, keepdims=True), 1e-3 * sizes.max())
            parts = [np.where(np.abs(part) > least, part, 0) for part in (matrix.real, matrix.imag)]
            self._band_matrices[key] = parts[0] + 1j * parts[1] if parts[1].any() else parts[0]
        return self._band_matrices[key]

    @cached_property
    def _band_matrices(self) -> dict[tuple[Factor, Factor, int], Array]:
        return {}
