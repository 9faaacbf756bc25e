"""Builds the tables from which sweep.c applies H = d dbar + dbar d to pencils. Needs no messages.

A buffer has a *section* for each degree, or two for a complex form. The first pass takes the form
to the degrees below and above it, and the second pass takes those back.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel.alignment import MAX_LANES
from stsabc_mpi.forms.spectral.banded.kronecker import Kronecker
from stsabc_mpi.forms.spectral.banded.pencils import Diagonals, Pencils, entries_between
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout


class Factor(NamedTuple):
    """d or dbar between two degrees. It has products for each frozen SDE, or one list for all."""

    target: int
    source: int
    products: Sequence[Sequence[Kronecker]]


class Section(NamedTuple):
    degree: int
    part: int  # 0 for the real part, and 1 for the imaginary part
    pencils: Pencils
    first: int  # the number of its first pencil among those of all sections


def _padded(lengths: Array | int) -> Array:
    return np.asarray(-(-lengths // MAX_LANES) * MAX_LANES)


def _real_blocks(factor: Factor, parts: int) -> Iterator[tuple[int, int, int, list[Kronecker]]]:
    """Yield the target's part, the source's part, the frozen SDE and the real products of each."""
    for frozen, products in enumerate(factor.products):
        real = [pair for product in products for pair in product.by_powers_of_i()]
        for to, source in ((a, b) for a in range(parts) for b in range(parts)):
            block = [
                product._replace(factor=product.factor * (-1) ** ((power + source) // 2))
                for power, product in real
                if (power + source) % 2 == to
            ]
            yield to, source, frozen, block


def _reach(factors: Sequence[Factor], lead: int) -> int:
    """Return by how many functions along the lead axis an entry may lie off the diagonal."""
    matrices = (p.matrices[lead] for f in factors for products in f.products for p in products)
    return max((np.abs(np.subtract(*np.nonzero(m))).max(initial=0) for m in matrices), default=0)


class Tables:
    """The pencils of all sections, with their places in a buffer and their entries.

    The entries of pencil n are those from `ends[n - 1]` to `ends[n]`. Each has the place of its
    source in the buffer, and of its weights in the `pool`. Its factor is the last row of `factors`,
    plus the other rows times the coefficients of the frozen SDEs.
    """

    def __init__(self, layouts: dict[int, CutLayout], factors: Sequence[Factor]) -> None:
        some = next(iter(layouts.values()))
        inner, reach = some.cut.longest_besides(some.lead), _reach(factors, some.lead)
        self.sections: list[Section] = []
        count, parts = 0, 1 + some.is_complex
        for degree, layout in layouts.items():
            pencils = Pencils(layout, inner, reach)
            for part in range(parts):
                self.sections.append(Section(degree, part, pencils, count))
                count += len(pencils.keys)
        self.lengths = np.concatenate([section.pencils.lengths for section in self.sections])
        width = int(_padded(max(some.axes[inner].dimensions)))
        diagonals = Diagonals(width)
        targets, sources, numbers = self._merged_entries(factors, parts, diagonals)
        self.ends = np.cumsum(np.bincount(targets, minlength=count))

        # A source has zeros as far as any of its targets reads.
        shifts = np.array([diagonal.shift for diagonal in diagonals.found], int)[numbers]
        room = self.lengths.copy()
        np.maximum.at(room, sources, self.lengths[targets] + shifts)
        room = _padded(room)
        self.starts = width + np.cumsum(room) - room
        self.size = int(room.sum() + 2 * width)
        self.sources = self.starts[sources] + shifts
        self.pool = np.concatenate([*(d.weights for d in diagonals.found), np.zeros(MAX_LANES)])
        self.weights = width * numbers
        is_sponge = np.array([diagonal.is_sponge for diagonal in diagonals.found], bool)[numbers]
        if is_sponge.any():
            self._weigh_sponge(np.flatnonzero(is_sponge), targets[is_sponge])

    def places(self, section: Section) -> Array:
        """Return where each of a section's unknowns lies in a buffer, with the ghosts."""
        pencils = section.pencils
        return np.asarray(
            self.starts[section.first + pencils.of_unknown] + pencils.place_of_unknown
        )

    def _merged_entries(
        self, factors: Sequence[Factor], parts: int, diagonals: Diagonals
    ) -> tuple[Array, Array, Array]:
        """Set `factors`, and return the target, the source and the diagonal of each entry."""
        named = {section[:2]: section for section in self.sections}
        terms = max(len(factor.products) for factor in factors)
        terms *= terms > 1
        found, rows = [], []
        for factor in factors:
            for to, part, frozen, products in _real_blocks(factor, parts):
                target, source = named[factor.target, to], named[factor.source, part]
                a, b, *rest = entries_between(products, target.pencils, source.pencils, diagonals)
                found.append((a + target.first, b + source.first, *rest))
                rows.append(np.full(len(a), frozen if len(factor.products) > 1 else terms))
        *names, values = map(np.concatenate, zip(*found, strict=True))
        shape = len(self.lengths) + 1, len(self.lengths) + 1, len(diagonals.found) + 1
        keys, merged = np.unique(np.ravel_multi_index(names, shape), return_inverse=True)
        sums = np.bincount(
            np.concatenate(rows) * len(keys) + merged, values, (terms + 1) * len(keys)
        )
        self.factors = sums.reshape(terms + 1, len(keys))
        targets, sources, numbers = np.unravel_index(keys, shape)
        return targets, sources, numbers

    def _weigh_sponge(self, entries: Array, targets: Array) -> None:
        """Give each of the sponge's entries weights of its own, which rise towards the cut-off."""
        strengths, lengths = np.zeros(self.size), self.lengths[targets]
        for section in self.sections:
            own = self.places(section)[section.pencils.own_unknowns]
            strengths[own] = section.pencils.layout.sponge_weights
        firsts = np.cumsum(lengths) - lengths
        steps = np.arange(lengths.sum()) - np.repeat(firsts, lengths)
        weights = self.pool[np.repeat(self.weights[entries], lengths) + steps]
        weights *= strengths[np.repeat(self.starts[targets], lengths) + steps]
        self.weights[entries] = len(self.pool) + firsts
        self.pool = np.concatenate([self.pool, weights, np.zeros(MAX_LANES)])
