"""Adaptive quadrature along one axis, on elements with Gauss-Lobatto nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from stsabc_mpi.arrays import Array

ORDER = 16
# A field that jumps at the end of an element is sampled on the element's own side.
_INSIDE = 1 - 1e-9
# A misfit below this fraction of a steep function's size is rounding, also of its coordinate.
_ROUNDING = 1e-10


class Rule(NamedTuple):
    """The Gauss-Lobatto rule on [-1, 1]. Its matrices act on the values at the nodes."""

    nodes: Array
    weights: Array
    coefficients: Array  # gives the coefficients of Legendre's polynomials
    integral: Array  # gives the integral from -1 to each node


@cache
def rule(order: int) -> Rule:
    """Return the Gauss-Lobatto rule for polynomials of this order, which has order + 1 nodes."""
    last = legendre.Legendre.basis(order)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    nodes[1:-1] -= last.deriv()(nodes[1:-1]) / last.deriv(2)(nodes[1:-1])
    coefficients = np.linalg.inv(legendre.legvander(nodes, order))
    integral = legendre.legvander(nodes, order + 1) @ legendre.legint(coefficients, lbnd=-1)
    weights = 2 / (order * (order + 1) * last(nodes) ** 2)
    return Rule(nodes, weights, coefficients, integral)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements that cover the angles from 0 to 2π. Each has its own nodes at its ends."""

    edges: Array  # from 0 to 2π
    order: int = ORDER

    @classmethod
    def even(cls, elements: int, order: int = ORDER) -> "Mesh":
        """Return a mesh with this many elements of equal width."""
        return cls(np.linspace(0, 2 * np.pi, elements + 1), order)

    @cached_property
    def halves(self) -> Array:
        """Half the width of each element, as a column."""
        return np.asarray(np.diff(self.edges)[:, None] / 2)

    @property
    def angles(self) -> Array:
        """The position of each element's nodes, from 0 to 2π, of shape (elements, order + 1)."""
        inside = np.where(self.halves < 1e-5, _INSIDE, 1 - 1e-14 / self.halves)
        return self.edges[:-1, None] + self.halves * (1 + rule(self.order).nodes * inside)

    @property
    def weights(self) -> Array:
        """The quadrature weights of each element's nodes, of shape (elements, order + 1).

        They sum to 2π.
        """
        return np.asarray(self.halves * rule(self.order).weights)

    def interpolation(self, angles: Array) -> sp.csr_matrix:
        """Return the matrix from values on each element's nodes to these positions in [0, 2π]."""
        element = np.searchsorted(self.edges[1:-1], angles, side="right")
        within = (angles - self.edges[element]) / self.halves[element, 0] - 1
        entries = legendre.legvander(within, self.order) @ rule(self.order).coefficients
        columns = (self.order + 1) * element[:, None] + np.arange(self.order + 1)
        starts = (self.order + 1) * np.arange(len(angles) + 1)
        shape = len(angles), (self.order + 1) * len(self.halves)
        return sp.csr_matrix((entries.ravel(), columns.ravel(), starts), shape)


class Limits(NamedTuple):
    """The limits within which a mesh is adapted to some functions."""

    integral: float  # the largest size of a function, times an element's width
    misfit: float  # its largest distance from its polynomial, times half the width
    width: float  # the half-width below which a jump is left within an element
    elements: int


def adapted(
    mesh: Mesh, functions: Callable[[Array], Array], probes: Array, limits: Limits
) -> Mesh | None:
    """Return the mesh with elements halved until polynomials fit the functions within `limits`.

    `functions` maps positions in [0, 2π] to an array [function, *positions]. The fit is also tested
    at the positions `probes`. Return None if it takes too many elements.
    """
    exact = functions(probes)
    while len(mesh.halves) <= limits.elements:
        values, halves = functions(mesh.angles), mesh.halves[:, 0]
        tails = np.abs(values @ rule(mesh.order).coefficients[-3:].T).max(axis=(0, 2))
        fitted = mesh.interpolation(probes) @ values.reshape(len(values), -1).T
        element = np.searchsorted(mesh.edges[1:-1], probes, side="right")
        np.maximum.at(tails, element, np.abs(fitted - exact.T).max(axis=1))
        largest = np.abs(values).max(axis=(0, 2))
        is_rough = (tails * halves > limits.misfit) & (tails > _ROUNDING * largest)
        split = (is_rough & (halves > limits.width)) | (2 * halves * largest > limits.integral)
        if not split.any():
            return mesh
        probes, exact = probes[split[element]], exact[:, split[element]]
        mesh = Mesh(np.union1d(mesh.edges, (mesh.edges[:-1] + halves)[split]), mesh.order)
    return None
