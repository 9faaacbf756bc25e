"""A rank's rows of an operator between two spaces. The full operator is never built."""

import numpy as np
from scipy.sparse import csr_matrix, vstack

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.symbols import Symbol
from stsabc_mpi.forms.fourier.unknowns.numbering import OwnSpace
from stsabc_mpi.forms.fourier.unknowns.space import Space

_ENTRIES_AT_ONCE = 2_000_000
# Entries that vanish by symmetry come out as rounding, and would only slow every product.
_ROUNDING = 4e-16


def chunks(count: int, entries_each: int) -> list[Array]:
    """Splits so many orbits into one or more runs, to bound the memory of assembly."""
    step = max(_ENTRIES_AT_ONCE // entries_each, 1)
    return [np.arange(first, min(first + step, count)) for first in range(0, count or 1, step)]


def _links(symbol: Symbol, target: Space, part: Array) -> tuple[Array, Array, Array]:
    """For each wave that a shift takes into the part: the place in it, the shift and the wave."""
    origins = target.orbits.waves[part, None] - symbol.shifts
    place, shift = np.nonzero(target.orbits.ball.holds(origins))
    return place, shift, origins[place, shift]


def _rows(symbol: Symbol, source: Space, target: Space, part: Array, width: int) -> csr_matrix:
    place, shift, origins = _links(symbol, target, part)
    row, (column, element) = part[place], source.orbits.locate(origins)
    q = source.orbits.ball.vectors(origins)
    coupling = symbol.constant[shift] + np.einsum("ni,nirc->nrc", q, symbol.slope[shift])
    if symbol.curvature is not None:
        coupling += np.einsum("ni,nj,nijrc->nrc", q, q, symbol.curvature[shift])
    frames = target.frames(part).conj().swapaxes(1, 2)
    coupling = frames[place] @ coupling @ source.moved_frames(column, element)
    # Unknowns are scaled so that their norm is that of the whole form.
    coupling *= np.sqrt(target.orbits.sizes[row] / source.orbits.sizes[column])[:, None, None]

    blocks = source.real_blocks(coupling, element)
    source.restrict(blocks, column)
    target.restrict(blocks.swapaxes(1, 2), row)
    sizes = np.abs(blocks)
    n, i, j = np.nonzero(sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True))
    exists = (i < target.counts[row[n]]) & (j < source.counts[column[n]])
    n, i, j = n[exists], i[exists], j[exists]
    starts = np.concatenate([[0], np.cumsum(target.counts[part])])
    places = starts[place[n]] + i, source.starts[column[n]] + j
    return csr_matrix((blocks[n, i, j], places), shape=(starts[-1], width))


def galerkin_rows(symbol: Symbol, source: OwnSpace, target: Space) -> csr_matrix:
    """Collective."""
    parts = chunks(len(target.orbits), len(symbol.shifts) * source.width * target.width)
    columns: Space = source
    # Ranks may round a symbol differently, and must yet agree on this.
    if source.comm.allreduce(int(symbol.shifts.any())):
        columns = source.covering(_links(symbol, target, part)[2] for part in parts)
    rows = [_rows(symbol, columns, target, part, source.sizes[1]) for part in parts]
    return vstack(rows, format="csr") if rows[1:] else rows[0]
