"""A rank's rows of an operator between two spaces. The full operator is never built."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.space import Space
from stsabc_mpi.forms.fourier.symbols import Symbol

_ENTRIES_AT_ONCE = 2_000_000
# Entries that vanish by symmetry come out as rounding, and would only slow every product.
_ROUNDING = 4e-16


class Links(NamedTuple):
    """Orbit `row` takes `coupling` times the amplitudes of orbit `column`, turned by `element`."""

    row: Array
    column: Array
    element: Array
    coupling: Array


def chunks(owned: range, entries_each: int) -> list[range]:
    """Splits the orbits into one or more ranges, to bound the memory of assembly."""
    step = max(_ENTRIES_AT_ONCE // entries_each, 1)
    return [owned[first : first + step] for first in range(0, len(owned) or 1, step)]


def links_of(symbol: Symbol, source: Space, target: Space, owned: range) -> Links:
    orbits = source.orbits
    origins = orbits.waves[owned.start : owned.stop, None] - symbol.shifts
    local, shift = np.nonzero(orbits.ball.holds(origins))
    row, origins = owned.start + local, origins[local, shift]
    column, element = orbits.locate(origins)

    q = orbits.ball.vectors(origins)
    coupling = symbol.constant[shift] + np.einsum("ni,nirc->nrc", q, symbol.slope[shift])
    if symbol.curvature is not None:
        coupling += np.einsum("ni,nj,nijrc->nrc", q, q, symbol.curvature[shift])
    frames = target.frames(np.arange(owned.start, owned.stop)).conj().swapaxes(1, 2)
    coupling = frames[local] @ coupling @ source.moved_frames(column, element)
    # Unknowns are scaled so that their norm is that of the whole form.
    coupling *= np.sqrt(orbits.sizes[row] / orbits.sizes[column])[:, None, None]
    return Links(row, column, element, coupling)


def _rows(symbol: Symbol, source: Space, target: Space, owned: range) -> csr_matrix:
    row, column, element, coupling = links_of(symbol, source, target, owned)
    blocks = source.real_blocks(coupling, element)
    source.restrict(blocks, column)
    target.restrict(blocks.swapaxes(1, 2), row)

    sizes = np.abs(blocks)
    n, i, j = np.nonzero(sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True))
    exists = (i < target.counts[row[n]]) & (j < source.counts[column[n]])
    n, i, j = n[exists], i[exists], j[exists]
    first, last = target.starts[[owned.start, owned.stop]]
    places = target.starts[row[n]] + i - first, source.starts[column[n]] + j
    return csr_matrix((blocks[n, i, j], places), shape=(last - first, source.starts[-1]))


def galerkin_rows(symbol: Symbol, source: Space, target: Space, owned: range) -> csr_matrix:
    """The rows of the orbits in `owned`."""
    parts = chunks(owned, len(symbol.shifts) * source.width * target.width)
    return vstack([_rows(symbol, source, target, part) for part in parts], format="csr")
