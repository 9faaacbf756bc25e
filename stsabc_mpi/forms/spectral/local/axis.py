"""One axis's spaces on Gauss and Lobatto's nodes, with sparse tables."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.accuracy.demands import WAVES, axis_plans
from stsabc_mpi.forms.spectral.axes.complex import Factor
from stsabc_mpi.forms.spectral.terms import Coefficients
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.model.sde import Sde

# The elements have these orders, by the number of axes.
_ORDERS = 17, 13
# On a single axis, the density changes by at most the exponential of this within an element. The
# flow is sampled at so many places to find the edges.
_STEP, _SAMPLES = 5, 2**14
# A line ends at this depth.
_DEPTH = 45


@cache
def _lobatto(order: int) -> tuple[Array, Array, Array, Array]:
    """Return the nodes, the weights, and the maps from values to coefficients and to slopes."""
    nodes = np.concatenate([[-1], roots_jacobi(order - 1, 1, 1)[0], [1]])
    values = legendre.legvander(nodes, order)
    coefficients = np.linalg.inv(values)
    slopes = values[:, :-1] @ legendre.legder(coefficients)
    slopes -= np.diag(slopes.sum(axis=1))  # a constant must have no slope, to rounding
    return nodes, 2 / (order * (order + 1) * values[:, -1] ** 2), coefficients, slopes


@dataclass(frozen=True)
class LocalAxis:
    """Continuous polynomials on elements with edges at these `fractions` of the axis.

    There is a function for each node, and they are orthonormal under the nodes' quadrature. Space 1
    vanishes at an absorbing wall, and space 0 at any other end. Without fractions, the only
    function is the constant.
    """

    axis: Axis
    fractions: tuple[float, ...]
    order: int
    wavenumber: float

    @cached_property
    def nodes(self) -> Array:
        """Each element's own nodes. The outer ones lie just inside, as the SDE may jump there."""
        if not self.fractions:
            return self.axis.samples(1, 0.3)
        edges = self.axis.at(np.array(self.fractions))[:, None]
        inside = np.minimum(1e-13 * np.abs(edges).max(), 1e-6 * self._halves)
        x = edges[:-1] + self._halves * (1 + _lobatto(self.order)[0])
        return np.asarray(np.clip(x, edges[:-1] + inside, edges[1:] - inside).ravel())

    @cached_property
    def weights(self) -> Array:
        if not self.fractions:
            return np.ones(1)
        return np.asarray((self._halves * _lobatto(self.order)[1]).ravel() / self.axis.measure)

    def table(self, factor: Factor) -> sp.csr_matrix:
        """Return the factor's functions at the `nodes`, as [node, unknown]."""
        ends = self.axis.closed_ends
        first, last = (int(is_closed != factor.space) for is_closed in ends) if ends else (0, 0)
        values = self._free[:, first : self._free.shape[1] - last]
        if not factor.is_slope:
            return values
        shift = 1j * self.wavenumber if self.wavenumber else 0
        return sp.csr_matrix(self._derivative @ values + shift * values)

    def to_sites(self, x: Array) -> sp.csr_matrix:
        """Return the matrix from values at the `nodes` to those at the coordinates `x`."""
        if not self.fractions:
            return sp.csr_matrix(np.ones((len(x), 1)))
        edges, width = self.axis.at(np.array(self.fractions)), self.order + 1
        element = np.searchsorted(edges[1:-1], x, side="right")
        u = (x - edges[element]) / self._halves[element, 0] - 1
        entries = legendre.legvander(u, self.order) @ _lobatto(self.order)[2]
        columns, starts = width * element[:, None] + np.arange(width), width * np.arange(len(x) + 1)
        return sp.csr_matrix((entries.ravel(), columns.ravel(), starts), (len(x), len(self.nodes)))

    @cached_property
    def _halves(self) -> Array:
        return np.asarray(self.axis.length / 2 * np.diff(self.fractions)[:, None])

    @cached_property
    def _derivative(self) -> sp.csr_matrix:
        if not self.fractions:
            return sp.csr_matrix((1, 1))
        slopes = sp.csr_matrix(_lobatto(self.order)[3])
        return sp.kron(sp.diags(1 / self._halves[:, 0]), slopes, "csr")

    @cached_property
    def _free(self) -> sp.csr_matrix:
        """The continuous functions, of which none need vanish at a wall."""
        if not self.fractions:
            return sp.eye(1, format="csr")
        count = self.order * len(self._halves) + (not self.axis.is_periodic)
        columns = self.order * np.arange(len(self._halves))[:, None] + np.arange(self.order + 1)
        columns = columns.ravel() % count
        entries = np.bincount(columns, self.weights)[columns] ** -0.5
        return sp.csr_matrix((entries, (np.arange(len(columns)), columns)))


def local_fractions(sde: Sde, i: int, functions: float) -> tuple[float, ...]:
    """Return the edges of about so many functions along the axis i, as fractions of it.

    They include the edges of the spectral basis, and on a single axis they follow the wells.
    """
    axis, plan, order = sde.box.axes[i], axis_plans(sde)[i], order_for(sde)
    reach, edges = axis.up_to(_DEPTH), []
    marks = [reach.start, *(e for e in plan.edges[1:-1] if reach.start < e < reach.end), reach.end]
    for n, (start, end) in enumerate(itertools.pairwise(marks)):
        x, fit = np.linspace(start, end, _SAMPLES + 1), plan.fits[min(n, len(plan.fits) - 1)]
        needed = functions / order * (end - start) / axis.length
        if sde.dimension == 1:
            needed += fit.exact * (0.5 if plan.kind == WAVES else 0.15)
        counts = np.linspace(0, max(needed, fit.matters / order), len(x))
        if sde.dimension == 1:
            F, G, *_ = Coefficients.of(sde, [(x[1:] + x[:-1]) / 2])
            steps = np.abs(F.get(0, 0)) / G[0, 0] * np.diff(x) / _STEP
            counts[1:] += np.cumsum(steps)
        even = np.linspace(0, counts[-1], math.ceil(counts[-1]), endpoint=False)
        edges += np.interp(even, counts, x).tolist()
    return tuple((edge - axis.start) / axis.length for edge in (*edges, reach.end))


def order_for(sde: Sde) -> int:
    return _ORDERS[sde.dimension - 1]
