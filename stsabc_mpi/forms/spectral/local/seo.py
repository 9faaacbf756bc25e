"""H = d dbar + dbar d of one degree on one or two local axes, as SciPy's sparse matrices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import chi, star
from stsabc_mpi.forms.spectral.axes.complex import Factor
from stsabc_mpi.forms.spectral.local.axis import LocalAxis, local_fractions, order_for
from stsabc_mpi.forms.spectral.terms import Coefficients, components, dbar_terms, factors
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.variation import unreduced_bloch_shift

# Two axes have this many functions for each site of a grid that resolves the forms.
_OVERSAMPLING = 1.5
# An entry of H has cancelled if it is below this fraction of its two parts.
_CANCELLED = 1e-11


def _kron(matrices: Sequence[sp.spmatrix]) -> sp.csr_matrix:
    return reduce(lambda left, right: sp.kron(left, right, "csr"), matrices).tocsr()


class LocalSeo:
    """H on the periodic parts of forms, whose unknowns are ordered by component. It is serial."""

    def __init__(self, sde: Sde, axes: Sequence[LocalAxis], degree: int) -> None:
        self._sde, self._axes, self.degree = sde, axes, degree
        self.is_scalar = sde.domain.is_scalar(degree)
        self._weights = reduce(np.kron, (axis.weights for axis in axes))

    @classmethod
    def of(cls, sde: Sde, degree: int, sites: Sequence[float], highest: float) -> "LocalSeo":
        """Return H for the states up to |E| = `highest`, which so many even `sites` resolve."""
        domain, axes = sde.domain, []
        waves = np.sqrt(highest / np.maximum(sde.axis_rates.diffusion, 1e-300))
        for i, axis in enumerate(sde.box.axes):
            if domain.dimension == 1:
                functions = order_for(sde) * (16 + 2 * min(waves[0], sites[0] / 2))
            else:
                most = np.inf if i in domain.varying else 4 * waves[i] + 4
                functions = _OVERSAMPLING * min(sites[i], most)
            is_one_wave = domain.bloch_vector and i in domain.uniform and domain.dimension > 1
            fractions = () if is_one_wave else local_fractions(sde, i, functions)
            k = float(domain.bloch_shift[i] * domain.fundamentals[i])
            axes.append(LocalAxis(axis, fractions, order_for(sde), k))
        return cls(sde, axes, degree)

    def varied(self, other: Sde) -> "LocalSeo":
        """Return H for a nearby SDE, on functions that move along with the axes' ends."""
        moved = unreduced_bloch_shift(other) - unreduced_bloch_shift(self._sde)
        numbers = (self._sde.domain.bloch_shift + moved) * other.domain.fundamentals
        triples = zip(self._axes, other.box.axes, numbers.tolist(), strict=True)
        axes = [replace(own, axis=axis, wavenumber=k) for own, axis, k in triples]
        return LocalSeo(other, axes, self.degree)

    def matrix(self) -> sp.csc_matrix:
        """Return H, without the mixed derivatives that cancel between its two halves."""
        halves = [left @ right for left, right in self._products]
        total = sum(halves)
        return sp.csc_matrix(total.multiply(abs(total) > _CANCELLED * sum(map(abs, halves))))

    def matrix_elements(self, bras: Array, kets: Array) -> Array:
        """Return the mean of each bra times H times each ket, as [bra, ket].

        Each factor of H acts on its own side. That keeps the digits where a bra is flat and a ket
        has no flux.
        """
        return np.sum([(left.T @ bras).T @ (right @ kets) for left, right in self._products], 0)

    def d(self, forms: Array) -> Array:
        """Return d of the columns. It has no rows in the top degree."""
        if self.degree == self._sde.dimension:
            return forms[:0]
        slopes = self._products[-1][1] @ forms
        weights = np.resize(self._weights, len(slopes))
        return np.asarray(slopes / np.sqrt(weights)[:, None])

    def means(self, forms: Array) -> Array:
        """Return the columns' means in the components that zero modes have, as [mode, column]."""
        D, closed = self._sde.dimension, self._sde.domain.representatives(self.degree)
        pairs = zip(components(D, self.degree), self._at_nodes(forms), strict=True)
        rows = [self._weights @ part for own, part in pairs if tuple(np.flatnonzero(own)) in closed]
        return np.reshape(rows, (len(rows), forms.shape[1]))

    def samples(self, form: Array, shape: Sequence[int], *, is_bra: bool) -> Array:
        """Return a form at the axes' sites, as [component, x, y], with the factor exp(±ik·x)."""
        at_nodes = np.concatenate(self._at_nodes(form))
        return self._at_sites(at_nodes, shape, -1 if is_bra else 1)

    def current(self, density: Array, shape: Sequence[int]) -> Array:
        """Return the probability current of a density at the axes' sites, as [axis, x, y]."""
        D, flux = self._sde.dimension, self._products[0][1] @ density
        return np.tensordot(chi(D, D - 1)[:, 0], self._at_sites(flux, shape, 1), 1)

    @cached_property
    def _products(self) -> list[tuple[sp.csr_matrix, sp.csr_matrix]]:
        """The factors of d dbar and of dbar d, between which a form is given at the nodes.

        The second is the transpose of the first for the reversed flow, in the opposite degree.
        """
        k, D = self.degree, self._sde.dimension
        products = [(self._weak_d(), self._dbar())] if k else []
        if k < D:
            axes = [
                replace(a, axis=a.axis.time_reversed(), wavenumber=-a.wavenumber)
                for a in self._axes
            ]
            dual = LocalSeo(self._sde.time_reversed(), axes, D - k)
            units = [sp.eye(self._table(factors(own)).shape[1]) for own in components(D, k)]
            turn = sp.bmat(
                [
                    [s * u if s else None for s, u in zip(row, units, strict=True)]
                    for row in star(D, k)
                ]
            )
            products.append(((dual._dbar() @ turn).T, dual._weak_d().T @ turn))
        return products

    def _table(self, sides: Sequence[Factor]) -> sp.csr_matrix:
        return _kron([axis.table(side) for axis, side in zip(self._axes, sides, strict=True)])

    def _weak_d(self) -> sp.csr_matrix:
        """Return d, from the values at the nodes of a form that is one degree lower."""
        D, weights = self._sde.dimension, sp.diags(self._weights)
        rows, signs = components(D, self.degree), chi(D, self.degree - 1)
        blocks = [[None] * signs.shape[2] for _ in rows]
        for i, row, column in zip(*np.nonzero(signs), strict=True):
            slopes = self._table(factors(rows[row], i)).conj().T
            blocks[row][column] = -signs[i, row, column] * slopes @ weights
        return sp.bmat(blocks, "csr")

    def _dbar(self) -> sp.csr_matrix:
        """Return dbar, to the values at the nodes."""
        D, k, x = self._sde.dimension, self.degree, np.ix_(*(axis.nodes for axis in self._axes))
        empty = [0 * self._table(factors(own)) for own in components(D, k)]
        blocks = [list(empty) for _ in components(D, k - 1)]
        for (row, column, _, right), values in dbar_terms(
            Coefficients.of(self._sde, x), D, k
        ).items():
            term = sp.diags(np.broadcast_arrays(values, *x)[0].ravel()) @ self._table(right)
            blocks[row][column] = blocks[row][column] + term
        return sp.bmat(blocks, "csr")

    def _at_nodes(self, forms: Array) -> list[Array]:
        spaces = components(self._sde.dimension, self.degree)
        tables = [self._table(factors(own)) for own in spaces]
        parts = np.split(forms, np.cumsum([table.shape[1] for table in tables])[:-1])
        return [table @ part for table, part in zip(tables, parts, strict=True)]

    def _at_sites(self, at_nodes: Array, shape: Sequence[int], sign: int) -> Array:
        values = at_nodes.reshape(-1, *(len(axis.nodes) for axis in self._axes))
        for own, count in zip(self._axes, shape, strict=True):
            x, rest = own.axis.sites(count), np.moveaxis(values, 1, 0)
            moved = (own.to_sites(x) @ rest.reshape(len(rest), -1)).reshape(count, *rest.shape[1:])
            phases = np.exp(sign * 1j * own.wavenumber * (x - own.axis.start))
            values = np.moveaxis(moved, 0, -1) * phases
        return np.asarray(values)
