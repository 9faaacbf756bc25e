"""The complex of an axis that is cut into elements, with polynomials on each.

On an element of `order` p, space 0 has the polynomials below the degree p, and may jump at its
ends. Space 1 has those up to the degree p, is continuous, and vanishes at an absorbing wall. The
bases are the singular vectors of d, from the smoothest on. Diffusion is then diagonal, and its huge
entries, which grow as p⁴, meet only the tiny amplitudes of a smooth state.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import legendre

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, Tails
from stsabc_mpi.model.axis import Axis

# The last few polynomials of each element are its tail.
_TAIL = 3
_gauss = lru_cache(maxsize=256)(legendre.leggauss)


@lru_cache(maxsize=256)
def _derivative(order: int) -> Array:
    """Return the matrix of the derivative on the orthonormal polynomials of [-1, 1]."""
    n = np.arange(order + 1)
    is_coupled = (n[:, None] < n) & ((n[:, None] + n) % 2 == 1)
    return np.asarray(is_coupled * np.sqrt(np.outer(2 * n + 1, 2 * n + 1)))


@dataclass(frozen=True)
class Elements(AxisComplex):
    """Elements between these `edges`, for coefficients of these `degrees` on each.

    A *broken* function has orthonormal Legendre coefficients up to each element's order.
    """

    axis: Axis
    edges: tuple[float, ...]
    orders: tuple[int, ...]
    degrees: tuple[int, ...]
    wavenumber: float = 0
    is_banded = False

    @property
    def dimensions(self) -> tuple[int, int]:
        count = sum(self.orders)
        return count, count + (0 if self.axis.is_periodic else sum(self.axis.closed_ends) - 1)

    @property
    def is_complex(self) -> bool:
        return bool(self.wavenumber)

    @property
    def bandwidth(self) -> int:
        return self.dimensions[1]

    @property
    def finest_spacing(self) -> float:
        return float((self._widths / self.orders).min())

    @cached_property
    def d(self) -> Array:
        return self._bases[2]

    def quadrature(self) -> tuple[Array, Array]:
        rules = [
            _gauss(p + 1 + (n + 1) // 2) for p, n in zip(self.orders, self.degrees, strict=True)
        ]
        pairs = list(zip(rules, self.edges, self._widths, strict=False))
        nodes = np.concatenate([start + width * (1 + u) / 2 for (u, _), start, width in pairs])
        weights = np.concatenate([width * weights / 2 for (_, weights), _, width in pairs])
        return nodes, weights / self.axis.measure

    def values(self, space: int, x: Array) -> Array:
        return np.asarray(self._polynomials(x) @ self._bases[space])

    def slopes(self, space: int, x: Array) -> Array:
        """Return the slopes. A function of space 0 is first projected on the continuous ones."""
        if space:
            coefficients = self._bases[0] @ -self.d.conj().T
            if self.wavenumber:  # ik times the highest polynomials lies outside space 0
                coefficients = self._broken_derivative @ self._bases[1]
        else:
            continuous = self._continuous((True, True))
            coefficients = self._broken_derivative @ continuous @ (continuous.T @ self._bases[0])
        return np.asarray(self._polynomials(x) @ coefficients)

    def tails(self, space: int) -> Tails:
        counts = np.minimum(_TAIL, np.array(self.orders) - 1)
        ends: Array = self._starts[1:] - (not space)
        rows = np.concatenate(
            [np.arange(end - n, end) for end, n in zip(ends, counts, strict=True)]
        )
        numbers = 2 * np.array(self.orders) ** 1.5 / self._widths
        middles = self.edges[:-1] + self._widths / 2
        return Tails(self._bases[space][rows], *(np.repeat(a, counts) for a in (numbers, middles)))

    def survey(self) -> tuple[Array, Array]:
        """Return places in each element, with the wave number of its stiffest function."""
        fractions = np.linspace(1e-6, 1 - 1e-6, max(24 // len(self.orders), 3))
        x = np.array(self.edges[:-1])[:, None] + np.outer(self._widths, fractions)
        numbers = 2 / np.pi * (np.array(self.orders) + 1.6) ** 2 / self._widths
        return x.ravel(), np.repeat(numbers + abs(self.wavenumber), len(fractions))

    @cached_property
    def _widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def _starts(self) -> Array:
        """The index of each element's first broken function, and then the number of all."""
        return np.cumsum([0, *(order + 1 for order in self.orders)])

    @cached_property
    def _broken_derivative(self) -> scipy.sparse.csr_matrix:
        pairs = zip(self.orders, self._widths, strict=True)
        blocks = [scipy.sparse.csr_matrix(2 / width * _derivative(p)) for p, width in pairs]
        matrix = scipy.sparse.block_diag(blocks, "csr")
        shift = 1j * self.wavenumber if self.wavenumber else 0
        return matrix + shift * scipy.sparse.eye(self._starts[-1])

    def _polynomials(self, x: Array) -> scipy.sparse.csr_matrix:
        """Return the broken functions at `x`, as [x, function]. They vanish outside the edges."""
        element = np.searchsorted(self.edges[1:-1], x, side="right")
        widths, orders = self._widths[element], np.array(self.orders)[element]
        u = 2 * (x - np.array(self.edges)[element]) / widths - 1
        n = np.arange(max(self.orders) + 1)
        values = legendre.legvander(np.clip(u, -1, 1), n[-1]) * np.sqrt(2 * n + 1)
        values *= (np.sqrt(self.axis.measure / widths) * (np.abs(u) < 1 + 1e-6))[:, None]
        rows, columns = np.nonzero(n <= orders[:, None])
        entries = values[rows, columns], (rows, self._starts[element[rows]] + columns)
        return scipy.sparse.csr_matrix(entries, (len(x), self._starts[-1]))

    def _continuous(self, free_ends: tuple[bool, ...]) -> Array:
        """Return an orthonormal basis of the continuous functions, as columns of broken ones.

        Off a circle they vanish at each end that is not free.
        """
        jumps = np.zeros((len(self.edges), self._starts[-1]))
        for e, (order, width) in enumerate(zip(self.orders, self._widths, strict=True)):
            n = np.arange(order + 1)
            at_end = np.sqrt((2 * n + 1) / width)
            jumps[e : e + 2, self._starts[e] : self._starts[e + 1]] = -((-1) ** n) * at_end, at_end
        if self.axis.is_periodic:
            jumps = np.vstack([jumps[0] + jumps[-1], jumps[1:-1]])
        else:
            jumps = jumps[int(free_ends[0]) : len(jumps) - free_ends[1]]
        if not len(jumps):
            return np.eye(self._starts[-1])
        return np.asarray(scipy.linalg.qr(jumps.T)[0][:, len(jumps) :])

    @cached_property
    def _bases(self) -> tuple[Array, Array, Array]:
        """The bases of space 0 and of space 1 as columns of broken functions, and the matrix d."""
        continuous = self._continuous(self.axis.closed_ends)
        lower = np.delete(np.arange(self._starts[-1]), self._starts[1:] - 1)
        d = -(self._broken_derivative @ continuous)[lower].conj().T
        left, sizes, right = scipy.linalg.svd(d, lapack_driver="gesvd" if len(d) < 100 else "gesdd")
        if self.axis.is_periodic and not self.wavenumber:
            sizes[-1] = 0
        broken = np.zeros((self._starts[-1], len(lower)), right.dtype)
        broken[lower] = right.conj().T
        diagonal = scipy.linalg.diagsvd(sizes, *d.shape)
        return broken[:, ::-1].copy(), continuous @ left[:, ::-1], diagonal[::-1, ::-1].copy()

    def constant(self, space: int) -> Array:
        """Return the constant's coefficients. Where d allows, it is the first function."""
        coefficients = super().constant(space)
        if space in self.axis.cohomology and not self.wavenumber:
            coefficients[1:] = 0
        return coefficients
