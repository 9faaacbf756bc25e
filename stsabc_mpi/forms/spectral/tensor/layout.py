"""The order of a form's unknowns, and their shares among the ranks.

Each rank owns a slab: a range of the functions along the *lead* axis, with all components. The
order does not depend on the number of ranks. A complex unknown is two real ones in a row.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex


def even_cuts(total: int, ranks: int) -> Array:
    """Return the index at which each rank's share begins, and then `total`."""
    return np.asarray(total * np.arange(ranks + 1) // ranks)


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Return the matrix applied along one axis of a local array."""
    shape = values.shape
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    if after == 1:
        result = values.reshape(before, shape[axis]) @ matrix.T
    else:
        result = matrix @ values.reshape(before, shape[axis], after)
    return np.asarray(result.reshape(*shape[:axis], len(matrix), *shape[axis + 1 :]))


def across(
    comm: MPI.Intracomm, matrix: Array, slab: Array, axis: int, cuts: tuple[Array, Array]
) -> Array:
    """Return the matrix applied along the axis by which an array is cut into slabs. Collective.

    `cuts` has those of the result, and then those of `slab`. In between, each rank holds whole
    lines along the axis.
    """
    if comm.size == 1:
        return along(matrix, slab, axis)
    slab = np.moveaxis(slab, axis, 0).astype(np.result_type(matrix, slab), copy=False)
    rest = slab.shape[1:]
    lines = even_cuts(math.prod(rest), comm.size)
    widths, (new, old) = np.diff(lines), map(np.diff, cuts)
    width, rows = widths[comm.rank], new[comm.rank]
    pieces = np.split(slab.reshape(len(slab), lines[-1]), lines[1:-1], axis=1)
    whole = np.empty((old.sum(), width), slab.dtype)
    sent = np.concatenate([piece.ravel() for piece in pieces])
    comm.Alltoallv((sent, len(slab) * widths), (whole, old * width))
    received = np.empty(rows * lines[-1], slab.dtype)
    comm.Alltoallv((np.ascontiguousarray(matrix @ whole), new * width), (received, rows * widths))
    pieces = np.split(received, rows * lines[1:-1])
    result = np.hstack([piece.reshape(rows, n) for piece, n in zip(pieces, widths, strict=True)])
    return np.moveaxis(result.reshape(rows, *rest), 0, axis)


class Layout:
    """The unknowns of a form whose components have these `spaces` along each axis."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        axes: Sequence[AxisComplex],
        lead: int,
        spaces: Sequence[tuple[int, ...]],
    ) -> None:
        self.comm, self.axes, self.lead, self.spaces = comm, axes, lead, spaces
        self.is_complex = any(axis.is_complex for axis in axes)
        self.shapes = [
            tuple(a.dimensions[s] for a, s in zip(axes, own, strict=True)) for own in spaces
        ]
        self._cuts, lengths = self._slab_cuts(), self._lengths()
        self._starts = (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)
        ends = np.append(self._starts[:, 0], lengths.sum())[self._cuts]
        self.first, self.count, self.total = ends[comm.rank], np.diff(ends)[comm.rank], ends[-1]

    @property
    def sizes(self) -> tuple[int, int]:
        """The local and the global number of real unknowns."""
        return int(self.count) << self.is_complex, int(self.total) << self.is_complex

    def cuts(self, component: int) -> Array:
        """Return where each rank's functions of a component begin along the lead axis, and end."""
        return np.minimum(self._cuts, self.shapes[component][self.lead])

    def own(self, component: int) -> slice:
        """Return this rank's functions of a component along the lead axis."""
        return slice(*self.cuts(component)[self.comm.rank : self.comm.rank + 2])

    def offsets(self, component: int, *, own: bool = False) -> list[Array]:
        """Return an array for each axis. An unknown's global index is the sum of its entries."""
        shape, offsets = self.shapes[component], []
        for axis, count in enumerate(shape):
            stride = math.prod(n for i, n in enumerate(shape) if i > axis and i != self.lead)
            offsets.append(stride * np.arange(count))
        starts = self._starts[: shape[self.lead], component]
        offsets[self.lead] = starts[self.own(component)] if own else starts
        return offsets

    def packed(self, vector: Array) -> Array:
        """Return a real local vector with one entry, complex if need be, for each unknown."""
        return np.ascontiguousarray(vector).view(complex) if self.is_complex else vector

    def index_of(self, keys: Array) -> Array:
        """Return the global index for each sum of `offsets`, or -1 if that is no unknown."""
        return keys

    @property
    def sponge_weights(self) -> Array:
        """The factor for the sponge's part of dbar, at each local unknown."""
        return np.ones(self.count)

    def parts(self, vector: Array) -> Iterator[Array]:
        """Yield the local coefficients of each component, from a real local vector."""
        packed = self.packed(vector)
        return (packed[index] for index in self._local)

    def joined(self, parts: Iterable[Array | float]) -> Array:
        """Return the real local vector whose components have these local coefficients."""
        vector = np.empty(self.count, complex if self.is_complex else float)
        for index, part in zip(self._local, parts, strict=True):
            vector[index] = part
        return vector.view(float)

    def combined(self, operation: np.ufunc, factors: Sequence[Sequence[Array]]) -> Array:
        """Return for each local unknown the sum or the product of its functions' numbers.

        `factors` has those numbers as [component][axis][function].
        """
        values = np.empty(self.count, np.result_type(*(f for own in factors for f in own)))
        for c, (index, own) in enumerate(zip(self._local, factors, strict=True)):
            local = (f[self.own(c)] if i == self.lead else f for i, f in enumerate(own))
            values[index] = reduce(operation.outer, local)
        return values

    def summed(self, vector: Array, weights: Mapping[int, Sequence[Array]]) -> list[Array]:
        """Return each component's local coefficients, summed along some axes.

        `weights` has for each such axis the functions' weights in both spaces. Along the lead axis
        the sum is over this rank's slab alone.
        """
        parts = list(self.parts(vector))
        for i in sorted(weights, reverse=True):
            for c, spaces in enumerate(self.spaces):
                row = weights[i][spaces[i]][self.own(c) if i == self.lead else slice(None)]
                parts[c] = np.tensordot(parts[c], row, (i, 0))
        return parts

    def transformed(
        self, component: int, part: Array, matrices: Sequence[Array | None], cuts: Array
    ) -> Array:
        """Return a component's local coefficients with a matrix, or None, applied along each axis.

        `cuts` are those of the result along the lead axis. Collective.
        """
        for axis, matrix in enumerate(matrices):
            if matrix is not None and axis != self.lead:
                part = along(matrix, part, axis)
        if (matrix := matrices[self.lead]) is None:
            return part
        return across(self.comm, matrix, part, self.lead, (cuts, self.cuts(component)))

    @cached_property
    def _local(self) -> list[Array]:
        """For each component, the place of each local coefficient in the local vector."""
        components = range(len(self.spaces))
        return [sum(np.ix_(*self.offsets(c, own=True))) - self.first for c in components]

    def _slab_cuts(self) -> Array:
        """Return the function of the lead axis with which each rank begins, and then the end."""
        return even_cuts(max(self.axes[self.lead].dimensions), self.comm.size)

    def _lengths(self) -> Array:
        """Return the number of unknowns, as [function of the lead axis, component]."""
        lead, slabs = self.lead, range(max(self.axes[self.lead].dimensions))
        return np.array(
            [[math.prod(s) // s[lead] * (n < s[lead]) for s in self.shapes] for n in slabs]
        )
