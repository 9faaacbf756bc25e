"""H = L_F - Θ Σ L_e L_e on spectral elements, in its weak form, on the forms of one degree."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi, stretching
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import VectorField, sample
from stsabc_mpi.realspace.elements import Mesh


class _Axis(NamedTuple):
    """One axis's local nodes and weights, its map from global nodes, and its derivative."""

    angles: Array
    weights: Array
    to_local: sp.csr_matrix
    derivative: sp.csr_matrix


def _axis(mesh: Mesh | None) -> _Axis:
    """Return the nodes and the matrices of a mesh, or those of a single node if it is None."""
    if mesh is None:
        return _Axis(np.ones(1), np.ones(1), sp.eye(1), sp.csr_matrix((1, 1)))
    weights = mesh.weights.ravel() / (2 * np.pi)
    return _Axis(mesh.angles.ravel(), weights, mesh.to_local(), mesh.derivative())


def _kron(*factors: sp.spmatrix) -> sp.csr_matrix:
    return reduce(lambda left, right: sp.kron(left, right, "csr"), factors).tocsr()


class ElementSeo:
    """H on the forms of one degree, on a product of spectral-element meshes. It is serial.

    The unknowns are the periodic part of a form, by component and then by global node. An axis
    without a mesh has one node, as forms depend on it only through exp(i k·x).
    """

    def __init__(
        self, sde: Sde, meshes: Sequence[Mesh | None], degree: int, bloch_shift: Array
    ) -> None:
        self._sde, self._meshes, self.degree, self._shift = sde, meshes, degree, bloch_shift
        axes, D = [_axis(mesh) for mesh in meshes], sde.dimension
        self._components = math.comb(D, degree)
        self.is_scalar = self._components == 1
        self._positions = sde.box.from_angles(np.ix_(*(axis.angles for axis in axes)))
        self._local_shape = [len(axis.angles) for axis in axes]
        self._slopes = [
            unit * _kron(*(a.derivative if a is axis else sp.eye(len(a.angles)) for a in axes))
            for axis, unit in zip(axes, sde.domain.fundamentals, strict=True)
        ]
        to_local, each = _kron(*(axis.to_local for axis in axes)), sp.eye(self._components)
        self._weights = np.tile(reduce(np.kron, (a.weights for a in axes)), self._components)
        self._to_local = _kron(each, to_local)
        k = 1j * bloch_shift * sde.domain.fundamentals if bloch_shift.any() else np.zeros(D)
        self._gradient = [
            _kron(each, slope @ to_local + along * to_local)
            for slope, along in zip(self._slopes, k, strict=True)
        ]
        # The weights of a mean over the torus.
        self.mass: Array = self._to_local.T @ self._weights

    def _lie(self, field: VectorField) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """Return the matrices of the Lie derivative along the field, and of its formal adjoint.

        Both go from the mesh's distinct nodes to each element's own nodes.
        """
        D = self._sde.dimension
        v = sample(field, self._positions).reshape(D, -1)
        by_axis = zip(v, self._gradient, strict=True)
        along = sum(sp.diags(np.tile(part, self._components)) @ G for part, G in by_axis)
        gradients = np.array([[slope @ (part - part[0]) for part in v] for slope in self._slopes])
        M = stretching(np.moveaxis(gradients, -1, 0), self.degree)
        divergence = np.trace(gradients)[:, None, None] * np.eye(self._components)

        def pointwise(matrices: Array) -> sp.csr_matrix:
            blocks = [[sp.diags(entry) for entry in row] for row in np.moveaxis(matrices, 0, -1)]
            return sp.bmat(blocks, "csr") @ self._to_local

        return along + pointwise(M), pointwise(M.swapaxes(1, 2) - divergence) - along

    @cached_property
    def _factors(self) -> list[tuple[sp.csr_matrix, sp.csr_matrix]]:
        """The pairs of matrices (left, right) for which `matrix` is the sum of leftᵀ right."""
        sde, weights = self._sde, sp.diags(self._weights)
        fields = sde.field, *sde.noise_fields
        (lie, _), *kicks = map(self._lie, fields)
        lefts = [self._to_local, *(-sde.theta * adjoint for _, adjoint in kicks)]
        rights = [self._to_local, *(-sde.theta * kick for kick, _ in kicks)]
        # A scalar's H is a gradient times a flux. So constants stay exact zero modes.
        if self.degree == 0:
            pairs = list(zip(self._along_axes(fields, lefts), self._gradient, strict=True))
        elif self.is_scalar:
            fluxes = self._along_axes(fields, rights)
            pairs = [(-G, flux) for G, flux in zip(self._gradient, fluxes, strict=True)]
        else:
            pairs = list(zip(lefts, [lie, *(kick for kick, _ in kicks)], strict=True))
        return [(left.conj(), weights @ right) for left, right in pairs]

    def _along_axes(
        self, fields: Sequence[VectorField], matrices: Sequence[sp.csr_matrix]
    ) -> list[sp.csr_matrix]:
        """Return, for each axis, the sum of each matrix times its field's component along it."""
        samples = [sample(field, self._positions) for field in fields]
        return [
            sum(sp.diags(v[axis].ravel()) @ M for v, M in zip(samples, matrices, strict=True))
            for axis in self._sde.domain.indices
        ]

    def matrix(self) -> sp.csc_matrix:
        """Return the matrix of diag(`mass`) H."""
        matrix = sp.csc_matrix(sum(left.T @ right for left, right in self._factors))
        matrix.eliminate_zeros()
        return matrix

    def matrix_elements(self, bras: Array, kets: Array) -> Array:
        """Return the mean over the torus of each bra times H times each ket, as [bra, ket].

        It is summed factor by factor, which keeps the digits where a bra is flat and a ket has no
        flux.
        """
        return np.sum([(left @ bras).T @ (right @ kets) for left, right in self._factors], axis=0)

    def d(self, forms: Array) -> Array:
        """Return d of the columns, scaled so that a column's 2-norm is its root mean square."""
        D = self._sde.dimension
        if self.degree == D:
            return forms[:0]
        slopes = np.sqrt(self._weights)[:, None] * np.array([G @ forms for G in self._gradient])
        slopes = slopes.reshape(D, self._components, -1, forms.shape[1])
        return np.einsum("irc,icnf->rnf", chi(D, self.degree), slopes).reshape(-1, forms.shape[1])

    def means(self, forms: Array) -> Array:
        """Return the mean of each component of the columns, as [component, column]."""
        weighted = self.mass[:, None] * forms
        return np.asarray(weighted.reshape(self._components, -1, forms.shape[1]).sum(axis=1))

    def samples(self, form: Array, shape: Sequence[int], *, is_bra: bool) -> Array:
        """Return a form on a regular grid, as [component, x, y], with the factor exp(±ik·x)."""
        return self._on_grid(self._to_local @ form, shape, is_bra)

    def current(self, density: Array, shape: Sequence[int]) -> Array:
        """Return the probability current of a density on a regular grid, as [axis, x, y]."""
        fluxes = [right @ density / self._weights for _, right in self._factors]
        return self._on_grid(np.concatenate(fluxes), shape, False)

    def _on_grid(self, local: Array, shape: Sequence[int], is_bra: bool) -> Array:
        """Return `samples` of the components that are given on each element's own nodes."""
        values = local.reshape(-1, *self._local_shape)
        for mesh, count, shift in zip(self._meshes, shape, self._shift, strict=True):
            angles = 2 * np.pi / count * np.arange(count)
            to_grid = mesh.interpolation(angles) if mesh else sp.csr_matrix(np.ones((count, 1)))
            rest = np.moveaxis(values, 1, 0)
            moved = (to_grid @ rest.reshape(len(rest), -1)).reshape(count, *rest.shape[1:])
            values = np.moveaxis(moved, 0, -1) * np.exp((-1j if is_bra else 1j) * shift * angles)
        return np.asarray(values)
