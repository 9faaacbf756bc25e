"""Groups the unknowns into pencils, and lists the entries of an operator between those.

A *pencil* has the unknowns of one component that differ only in their function along the *inner*
axis. It has one kind of these functions, such as the even ones or the sines. An *entry* adds a
source pencil, shifted and multiplied by a diagonal, to a target pencil.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.banded.kronecker import Kronecker
from stsabc_mpi.forms.spectral.banded.matrix import Band, entries_of
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout

# The lowest digits of an entry's key, to this base, are the number of its diagonal.
_MOST_DIAGONALS = 2**16


class Pencils:
    """The pencils of this rank's slab, and of the ghosts within `reach` of it on the lead axis.

    A pencil's key is that of its first unknown, whose function is the *head* of its kind.
    """

    def __init__(self, layout: CutLayout, inner: int, reach: int) -> None:
        self.layout, self.inner = layout, inner
        # For each space, the head of each of the inner axis's functions, and its place in its kind.
        self.heads = np.zeros((2, max(layout.axes[inner].dimensions)), int)
        places = self.heads.copy()
        for space in (0, 1):
            kinds = layout.cut.kinds(inner, space)
            for members in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
                self.heads[space, members], places[space, members] = members[0], range(len(members))
        self.first_unknown, keys = layout.keys_within(reach)
        components, indices = layout.unravelled(keys)
        where = np.array(layout.spaces)[components, inner], indices[inner]
        of_heads = keys + (self.heads[where] - indices[inner]) * layout.strides[inner]
        self.keys, self.of_unknown, self.lengths = np.unique(
            of_heads, return_inverse=True, return_counts=True
        )
        self.place_of_unknown = places[where]
        start = layout.first - self.first_unknown
        self.own_unknowns = slice(start, start + layout.count)
        self.own = np.unique(self.of_unknown[self.own_unknowns])
        components, indices = layout.unravelled(self.keys[self.own])
        masks = (components == c for c in range(len(layout.spaces)))
        self.by_component = [(self.own[mask], indices[:, mask]) for mask in masks]

    def find(self, keys: Array) -> Array:
        """Return the number of the pencil with each key, or -1 if there is none."""
        found = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[found] == keys, found, -1)


class Diagonal(NamedTuple):
    """Adds weights[n] times the source's element n + `shift` to the target's element n."""

    shift: int
    weights: Array
    is_sponge: bool


class Diagonals:
    """The distinct diagonals of the inner axis's matrices, each with the largest weight 1."""

    def __init__(self, length: int) -> None:
        self.found: list[Diagonal] = []
        self._length = length
        self._numbers: dict[tuple[int, bytes, bool], int] = {}
        self._bands: dict[tuple[object, ...], Band] = {}

    def band(self, product: Kronecker, target: Pencils, source: Pencils) -> Band:
        """Return the inner axis's band from head to head, whose keys name the diagonals too."""
        matrix, inner = product.matrices[target.inner], target.inner
        spaces = (
            target.layout.spaces[product.row][inner],
            source.layout.spaces[product.column][inner],
        )
        key = matrix.tobytes(), spaces, product.is_sponge
        if key in self._bands:
            return self._bands[key]
        rows = target.heads[spaces[0], : matrix.shape[0]]
        columns = source.heads[spaces[1], : matrix.shape[1]]
        slots: dict[int, list[tuple[int, float]]] = {head: [] for head in np.unique(rows)}
        for head, other in ((a, b) for a in slots for b in np.unique(columns)):
            block = matrix[np.ix_(rows == head, columns == other)]
            for shift in np.unique(-np.subtract(*np.nonzero(block))).tolist():
                number, factor = self._number(block.diagonal(shift), shift, product.is_sponge)
                column = other * source.layout.strides[inner]
                slots[head].append((column * _MOST_DIAGONALS + number, factor))
        shape = len(matrix), max(map(len, slots.values()))
        band = self._bands[key] = Band(np.zeros(shape, np.int64), np.zeros(shape))
        for head, used in slots.items():
            for slot, (added, factor) in enumerate(used):
                band.keys[head, slot], band.values[head, slot] = added, factor
        return band

    def _number(self, values: Array, shift: int, is_sponge: bool) -> tuple[int, float]:
        """Return the number of a diagonal with these values, and the factor that they have."""
        factor = values[np.argmax(np.abs(values) > 0.999 * np.abs(values).max())]
        weights = np.zeros(self._length)
        weights[max(-shift, 0) :][: len(values)] = values / factor
        key = shift, (weights.round(12) + 0.0).tobytes(), is_sponge
        if key not in self._numbers:
            self._numbers[key] = len(self.found)
            self.found.append(Diagonal(shift, weights, is_sponge))
        return self._numbers[key], float(factor)


class Entries(NamedTuple):
    """Entries by the numbers of their pencils and of their diagonals."""

    targets: Array
    sources: Array
    diagonals: Array
    factors: Array


def entries_between(
    products: Sequence[Kronecker], target: Pencils, source: Pencils, diagonals: Diagonals
) -> Entries:
    """Return the entries of real Kronecker products in this rank's target pencils, with repeats."""
    strides, parts = source.layout.strides, [(*[np.zeros(0, int)] * 3, np.zeros(0))]
    for product in products:
        bands = [
            diagonals.band(product, target, source)
            if i == target.inner
            else Band.of(matrix, strides[i] * _MOST_DIAGONALS)
            for i, matrix in enumerate(product.matrices)
        ]
        pencils, indices = target.by_component[product.row]
        rows, keys, values = entries_of(indices, bands)
        keys, numbers = np.divmod(keys, _MOST_DIAGONALS)
        sources = source.find(keys + product.column * source.layout.component_stride)
        kept = np.flatnonzero(sources >= 0)
        parts.append(
            (pencils[rows[kept]], sources[kept], numbers[kept], product.factor * values[kept])
        )
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))
