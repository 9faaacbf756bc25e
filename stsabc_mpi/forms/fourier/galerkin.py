"""A rank's rows of an operator between two spaces. The full operator is never built."""

import numpy as np
import scipy.sparse

from stsabc_mpi.forms.fourier.space import Space
from stsabc_mpi.forms.fourier.symbols import Symbol

_ENTRIES_AT_ONCE = 2_000_000
# Entries that vanish by symmetry come out as rounding, and would only slow every product.
_ROUNDING = 4e-16


def galerkin_rows(
    symbol: Symbol, source: Space, target: Space, owned: range
) -> scipy.sparse.csr_matrix:
    """The rows of the orbits in `owned`."""
    step = max(_ENTRIES_AT_ONCE // (len(symbol.shifts) * source.width * target.width), 1)
    parts = [_rows(symbol, source, target, owned[i : i + step]) for i in range(0, len(owned), step)]
    return scipy.sparse.vstack(
        [scipy.sparse.csr_matrix((0, source.starts[-1])), *parts], format="csr"
    )


def _rows(symbol: Symbol, source: Space, target: Space, owned: range) -> scipy.sparse.csr_matrix:
    orbits = source.orbits
    origins = orbits.waves[owned.start : owned.stop, None] - symbol.shifts
    local, shift = np.nonzero((origins**2).sum(axis=2) <= orbits.K**2)
    row, origins = owned.start + local, origins[local, shift]
    column, element = orbits.locate(origins)

    coupling = symbol.constant[shift] + np.einsum("ni,nirc->nrc", origins, symbol.slope[shift])
    frames = target.frames(np.arange(owned.start, owned.stop)).conj().swapaxes(1, 2)
    coupling = frames[local] @ coupling @ source.carried(column, element)
    # Unknowns are scaled so that their norm is that of the whole form.
    coupling *= np.sqrt(orbits.sizes[row] / orbits.sizes[column])[:, None, None]
    blocks = source.real_blocks(coupling, element)
    source.restrict(blocks, column)
    target.restrict(blocks.swapaxes(1, 2), row)

    sizes = np.abs(blocks)
    n, i, j = np.nonzero(sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True))
    exists = (i < target.counts[row[n]]) & (j < source.counts[column[n]])
    n, i, j = n[exists], i[exists], j[exists]
    first, last = target.starts[[owned.start, owned.stop]]
    places = target.starts[row[n]] + i - first, source.starts[column[n]] + j
    return scipy.sparse.csr_matrix(
        (blocks[n, i, j], places), shape=(last - first, source.starts[-1])
    )
