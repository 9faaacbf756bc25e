"""The real unknowns of the forms of one degree and class.

At each orbit's representative wave, the unknowns are indexed by (real or imaginary part, form of
the frame, row of the representation). Where elements of the group leave the wave in place, only
the invariant combinations remain.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import rotated
from stsabc_mpi.forms.fourier.unknowns.frames import realified
from stsabc_mpi.forms.fourier.unknowns.orbits import Orbits

# A frame function takes wave vectors and a degree, and returns a basis as [wave, component, form].
Frame = Callable[[Array, int], Array]
# Gram-Schmidt keeps a column if more than this is left of it. Until the range is spanned, some
# column of an 18-row projector keeps a length of 1/√18. No exact length equals this odd value.
_INDEPENDENT = 0.1237
# The projectors of this many orbits are built at a time, to bound the memory.
_AT_ONCE = 2000
_ALL = slice(None)


def _orthonormal_ranges(projectors: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of each projector's range, and the dimension of that range.

    `projectors` has shape (n, width, width). So have the bases, which are padded with columns of
    zeros. Unlike an eigensolver, Gram-Schmidt gives the same columns on every MPI rank, and keeps
    them sparse.
    """
    bases, counts = np.zeros_like(projectors), np.zeros(len(projectors), dtype=int)
    for j in range(projectors.shape[2]):
        column = projectors[:, :, j, None]
        for _ in range(2):
            column = column - bases @ (bases.swapaxes(1, 2) @ column)
        length = np.linalg.norm(column, axis=1)
        new = np.flatnonzero(length > _INDEPENDENT)
        bases[new, :, counts[new]] = column[new, :, 0] / length[new]
        counts[new] += 1
    return bases, counts


class Space:
    """The real unknowns of the forms of one degree and class, on some orbits.

    `representation` has a matrix ρ for each motion. A `frame` restricts the forms at each wave
    vector, for example to the exact ones, and drops q = 0. Orbit n has counts[n] ≤ `width`
    unknowns, from the index starts[n] on.
    """

    def __init__(
        self, orbits: Orbits, representation: Array, degree: int, frame: Frame | None = None
    ) -> None:
        self.orbits = orbits
        self.representation = representation
        self.degree = degree
        self._frame = frame
        self.is_framed = frame is not None
        self._turned = rotated(orbits.elements.rotations, degree)
        self.width = 2 * self.frames(np.arange(0)).shape[2] * representation.shape[1]

        self.counts = np.full(len(orbits), self.width, dtype=np.int8)
        self._place = np.full(len(orbits), -1, dtype=np.int32)
        self._place[orbits.stabilised] = np.arange(len(orbits.stabilised))
        self._invariant = np.empty((len(orbits.stabilised), self.width, self.width))
        for first in range(0, len(orbits.stabilised), _AT_ONCE):
            orbit = orbits.stabilised[part := slice(first, first + _AT_ONCE)]
            self._invariant[part], self.counts[orbit] = _orthonormal_ranges(self._projectors(orbit))
        if frame is not None and orbits.has_origin:
            self.counts[0] = 0
        self.starts = np.concatenate([[0], np.cumsum(self.counts, dtype=np.int64)])

    def frames(self, orbit: Array) -> Array:
        """Return the basis forms at each orbit's representative, as [orbit, component, form]."""
        if self._frame is None:
            size = self._turned.shape[1]
            return np.broadcast_to(np.eye(size), (len(orbit), size, size))
        if len(orbit) and np.ptp(orbit) < len(orbit) // 2:  # each is asked for several times
            first = orbit.min()
            return np.asarray(self.frames(np.arange(first, orbit.max() + 1))[orbit - first])
        return self._frame(self.orbits.vectors(orbit), self.degree)

    def moved_frames(self, orbit: Array, element: Array) -> Array:
        """Return each orbit's basis forms, carried by its group element to the image of its wave.

        The result is complex, as [n, component, form].
        """
        elements = self.orbits.elements
        frames, moved = self.frames(orbit).astype(complex), np.flatnonzero(element)
        if len(moved):  # most links of a matrix stay among the representatives
            orbit, element = orbit[moved], element[moved]
            turned = self._turned[elements.motion[element]] @ frames[moved]
            turned *= self.orbits.phases(orbit, element)[:, None, None]
            conjugates = elements.conjugates[element, None, None]
            frames[moved] = np.where(conjugates, turned.conj(), turned)
        return frames

    def real_blocks(self, matrices: Array, element: Array) -> Array:
        """Return the real matrices that act on an orbit's `width` unknowns, from complex ones.

        `matrices` is [n, row, form], and acts on the `moved_frames` of these elements. Each is made
        real, and its Kronecker product is taken with the element's matrix ρ.
        """
        rho = self.representation[self.orbits.elements.motion[element]]
        real = realified(matrices, self.orbits.elements.conjugates[element])
        if rho.shape[1] == 1:
            return np.asarray(real * rho)
        blocks = real[:, :, None, :, None] * rho[:, None, :, None, :]
        return blocks.reshape(len(rho), real.shape[1] * rho.shape[1], real.shape[2] * rho.shape[1])

    def restrict(self, blocks: Array, orbit: Array) -> None:
        """Change each matrix's columns, in place, to its orbit's symmetric combinations."""
        stabilised = np.flatnonzero(self._place[orbit] >= 0)
        blocks[stabilised] = blocks[stabilised] @ self._invariant[self._place[orbit[stabilised]]]

    def padded(self, unknowns: Array, real: DTypeLike = float, part: slice = _ALL) -> Array:
        """Return a vector's unknowns on a `part` of the orbits, with shape (orbits, width).

        The invariant combinations of an orbit with fewer unknowns are expanded to the full width.
        """
        places = self.unknowns_in(part)
        longer = np.zeros(places.stop - places.start + self.width, real)
        longer[: -self.width] = unknowns[places]
        # An orbit with fewer unknowns gets some of the next one's too, which count for nothing.
        starts = self.starts[:-1][part]
        padded = sliding_window_view(longer, self.width)[starts - starts[:1]]
        stabilised, invariant = self._stabilised_in(part)
        padded[stabilised] = (invariant @ padded[stabilised, :, None])[:, :, 0]
        padded[: int(self.is_framed and self.orbits.has_origin and not part.start)] = 0
        return np.asarray(padded)

    def packed(self, padded: Array, part: slice = _ALL) -> Array:
        """Return the unknowns of a `part` of the orbits, from an array of shape (orbits, width).

        This reverses the method `padded`, and overwrites its argument.
        """
        stabilised, invariant = self._stabilised_in(part)
        padded[stabilised] = (padded[stabilised, None] @ invariant)[:, 0]
        return np.asarray(padded.ravel()[self._is_unknown[part].ravel()], dtype=float)

    def unknowns_in(self, part: slice) -> slice:
        """Return where the unknowns of a `part` of the orbits lie in this rank's vector."""
        first, last, _ = part.indices(len(self.counts))
        return slice(self.starts[first] - self.starts[0], self.starts[last] - self.starts[0])

    def _stabilised_in(self, part: slice) -> tuple[Array, Array]:
        """Return the stabilised orbits by their index in `part`, and their combinations."""
        ends, stabilised = part.indices(len(self.counts))[:2], self.orbits.stabilised
        within = slice(*stabilised.searchsorted(ends))
        return stabilised[within] - ends[0], self._invariant[within]

    @cached_property
    def _is_unknown(self) -> Array:
        """A mask of the entries of a `padded` array that `packed` keeps."""
        return np.asarray(np.arange(self.width, dtype=np.int8) < self.counts[:, None])

    def expand(self, unknowns: Array) -> Array:
        """Return the complex Fourier amplitudes of a vector, as [orbit, form, row of ρ]."""
        rows = self.representation.shape[1]
        parts = self.padded(unknowns).reshape(len(self.counts), 2, self.width // (2 * rows), rows)
        return (parts[:, 0] + 1j * parts[:, 1]) / np.sqrt(self.orbits.sizes)[:, None, None]

    def _projectors(self, orbit: Array) -> Array:
        """Return each orbit's projector on the combinations of unknowns that symmetry allows.

        It is the mean action of the elements that fix the orbit's wave. The result has shape
        (n, width, width).
        """
        elements = self.orbits.elements
        place, element = np.nonzero(elements.stabilisers(self.orbits.waves[orbit]))
        orbit, element, counts = orbit[place], elements.in_use[element], np.bincount(place)
        overlap = self.frames(orbit).conj().swapaxes(1, 2) @ self.moved_frames(orbit, element)
        sums = np.add.reduceat(self.real_blocks(overlap, element), np.cumsum(counts) - counts)
        return np.asarray(sums / counts[:, None, None])
