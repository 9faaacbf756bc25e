"""The order of the unknowns that a `Cut` keeps, and their shares among the ranks.

Each product of functions has a *key*, which is its index in the whole tensor product. The unknowns
are in the order of their keys, and each rank's slab holds about the same number of them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import sponge_shares
from stsabc_mpi.forms.spectral.tensor.cut import TOP, Cut
from stsabc_mpi.forms.spectral.tensor.layout import Layout


class CutLayout(Layout):
    """The `Layout` of the unknowns within a cut. Arrays of coefficients have zeros outside it."""

    def __init__(
        self, comm: MPI.Intracomm, cut: Cut, lead: int, spaces: Sequence[tuple[int, ...]]
    ) -> None:
        self.cut, self._box = cut, [max(axis.dimensions) for axis in cut.axes]
        rest = [count if i != lead else 1 for i, count in enumerate(self._box)]
        self.strides = [math.prod(rest[i + 1 :]) for i in range(len(rest))]
        self.component_stride = math.prod(rest)
        self.strides[lead] = len(spaces) * self.component_stride
        self._products = [cut.products(own, self.strides, lead) for own in spaces]
        self._of_lead = [(cut.levels(lead, s), cut.signatures(lead, s)) for s in (0, 1)]
        super().__init__(comm, cut.axes, lead, spaces)
        self._slabs = tuple(self._cuts[comm.rank : comm.rank + 2].tolist())
        self._known = self._slabs, self._keys(*self._slabs)
        components, indices = self.unravelled(self._known[1])
        places = (np.flatnonzero(components == c) for c in range(len(spaces)))
        self._by_component = [(own, indices[:, own]) for own in places]

    def of_component(self, component: int) -> tuple[Array, Array]:
        """Return the places of a component's local unknowns, and their indices as [axis, place]."""
        return self._by_component[component]

    def unravelled(self, keys: Array) -> tuple[Array, Array]:
        """Return the component of each key, and its function along each axis as [axis, key]."""
        pairs = zip(self.strides, self._box, strict=True)
        indices = np.array([keys // stride % count for stride, count in pairs], np.int16)
        return keys // self.component_stride % len(self.spaces), indices

    def keys_within(self, reach: int) -> tuple[int, Array]:
        """Return the global index of the first of some unknowns, and the keys of all of them.

        They are those up to `reach` functions from this rank's slab, along the lead axis.
        """
        first, last = self._slabs
        reach *= first < last
        first, last = max(first - reach, 0), min(last + reach, self._box[self.lead])
        return self._first_in(first), self._keys(first, last)

    def owner_of(self, unknowns: Array) -> Array:
        """Return the rank that holds each of these global indices."""
        ends = [self._first_in(slab) for slab in self._cuts[1:]]
        return np.searchsorted(ends, unknowns, side="right")

    def offsets(self, component: int, *, own: bool = False) -> list[Array]:
        offsets = [
            s * np.arange(n) for s, n in zip(self.strides, self.shapes[component], strict=True)
        ]
        offsets[self.lead] = offsets[self.lead][self.own(component) if own else slice(None)]
        return [offsets[0] + component * self.component_stride, *offsets[1:]]

    def index_of(self, keys: Array) -> Array:
        if not keys.size:
            return keys
        (first, last), known = self._known
        low, high = (int(key) // self.strides[self.lead] for key in (keys.min(), keys.max()))
        if low < first or high >= last:
            first, last = min(low, first), max(high + 1, last)
            self._known = (first, last), (known := self._keys(first, last))
        found = np.searchsorted(known, keys)
        is_kept = known[np.minimum(found, len(known) - 1)] == keys if len(known) else False
        return np.where(is_kept, found + self._first_in(first), -1)

    def parts(self, vector: Array) -> Iterator[Array]:
        packed = self.packed(vector)
        for component, (places, _) in enumerate(self._by_component):
            shape = list(self.shapes[component])
            shape[self.lead] = len(range(shape[self.lead])[self.own(component)])
            part = np.zeros(shape, packed.dtype)
            part[self._in_slab(component)] = packed[places]
            yield part

    def joined(self, parts: Iterable[Array | float]) -> Array:
        vector = np.empty(self.count, complex if self.is_complex else float)
        for component, part in enumerate(parts):
            own = part[self._in_slab(component)] if isinstance(part, np.ndarray) else part
            vector[self._by_component[component][0]] = own
        return vector.view(float)

    def combined(self, operation: np.ufunc, factors: Sequence[Sequence[Array]]) -> Array:
        values = np.empty(self.count, np.result_type(*(f for own in factors for f in own)))
        for (places, indices), own in zip(self._by_component, factors, strict=True):
            values[places] = operation.reduce([f[n] for f, n in zip(own, indices, strict=True)])
        return values

    def summed(self, vector: Array, weights: Mapping[int, Sequence[Array]]) -> list[Array]:
        packed, parts = self.packed(vector), []
        for c, (places, indices) in enumerate(self._by_component):
            values, kept = packed[places], [i for i in range(len(indices)) if i not in weights]
            for i, by_space in weights.items():
                values = values * by_space[self.spaces[c][i]][indices[i]]
            slab = range(self.shapes[c][self.lead])[self.own(c)]
            shape = [len(slab) if i == self.lead else self.shapes[c][i] for i in kept]
            parts.append(np.zeros(shape, values.dtype))
            np.add.at(parts[-1], tuple(self._in_slab(c)[i] for i in kept), values)
        return parts

    @cached_property
    def levels(self) -> Array:
        """The sum of the levels of each local unknown, which is at most 1."""
        each = [[a.levels(s) for a, s in zip(self.axes, own, strict=True)] for own in self.spaces]
        return self.combined(np.add, each)

    @cached_property
    def sponge_weights(self) -> Array:
        return sponge_shares(self.levels, max(axis.sponge_width for axis in self.axes))

    def _in_slab(self, component: int) -> tuple[Array, ...]:
        """Return the indices of a component's local unknowns within its local coefficients."""
        indices = list(self._by_component[component][1])
        indices[self.lead] = indices[self.lead] - self.own(component).start
        return tuple(indices)

    def _first_in(self, slab: int) -> int:
        return int(self._starts[slab, 0] if slab < len(self._starts) else self.total)

    def _mask(self, slab: int, component: int) -> Array:
        """Return which of a component's products the lead axis's function `slab` completes."""
        _, levels, signatures = self._products[component]
        of_lead = self._of_lead[self.spaces[component][self.lead]]
        if slab >= len(of_lead[0]):
            return np.zeros(len(levels), bool)
        is_in_class = signatures == self.cut.signature ^ of_lead[1][slab]
        return np.asarray(is_in_class & (levels <= TOP - of_lead[0][slab]))

    def _keys(self, first: int, last: int) -> Array:
        """Return the unknowns' keys from the lead axis's function `first` to before `last`."""
        parts = [
            keys[self._mask(n, c)] + (n * self.strides[self.lead] + c * self.component_stride)
            for n in range(first, last)
            for c, (keys, *_) in enumerate(self._products)
        ]
        return np.concatenate([np.zeros(0, np.int64), *parts])

    def _lengths(self) -> Array:
        slabs, components = range(self._box[self.lead]), range(len(self.spaces))
        return np.array([[np.count_nonzero(self._mask(n, c)) for c in components] for n in slabs])

    def _slab_cuts(self) -> Array:
        """Return cuts that balance the densities' unknowns. All degrees must have the same."""
        spaces = [int(np.argmax(axis.dimensions)) for axis in self.axes]
        levels = np.sort(self.cut.products(spaces, self.strides, self.lead)[1])
        sizes = np.searchsorted(levels, TOP - self._of_lead[spaces[self.lead]][0], side="right")
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        return np.searchsorted(middles, np.arange(self.comm.size + 1) / self.comm.size * (1 + 1e-9))
