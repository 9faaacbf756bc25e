"""The kernel's rows of waves: which rank has which, where, and in what order. Needs no MPI.

Several steps are taken in one pass, so that a row is still in the cache when the next step needs
it. For that a rank also advances a zone of ghosts, which shrinks by the stencil's reach each step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.images import Images
from stsabc_mpi.forms.fourier.orbits import Orbits
from stsabc_mpi.forms.symmetry.groups import Harmonic

# Starting a row costs as much as this many waves.
_ROW_COST = 12
# A rank with fewer numbers than this keeps them in its cache anyway.
_CACHED_NUMBERS = 1_200_000
_MAX_DEPTH = 6
# The most that the ghost zone may add to the waves of a rank.
_GHOST_SHARE = 0.35
# The numbers in one strip of a plane. Those of all steps should fit a share of the last cache.
_STRIP_NUMBERS = 60_000
_WAVES_AT_ONCE = 250_000
_FAR = 2**30
# From one channel of a row to the next, as in sweep.c.
CHANNEL = 16 * 1035


class Zone(NamedTuple):
    """For each x and y, the z from `begin` to before `end`."""

    begin: Array
    end: Array

    @property
    def lengths(self) -> Array:
        return np.asarray(np.maximum(self.end - self.begin, 0))

    def where(self, kept: Array) -> "Zone":
        kept = kept & (self.begin < self.end)
        return Zone(np.where(kept, self.begin, _FAR), np.where(kept, self.end, -_FAR))


class Rows:
    """All in the kernel's axes. `shifts` are the harmonics of the flow, with their opposites."""

    def __init__(
        self,
        orbits: Orbits,
        harmonic: Harmonic,
        images: Images,
        shifts: Array,
        *,
        channels: int,
        rank: int,
        ranks: int,
        lanes: int,
    ) -> None:
        self._shifts = shifts
        self._lanes = lanes
        self._images = images
        # With this wall the sweep itself fills in z = -1, and nothing beyond is needed.
        self._mirror = images.mirror() if np.abs(shifts[:, 2]).max() == 1 else None
        self._x, self._y, self._ball = _rows_of_block(orbits, harmonic, images)
        kept = self._kept(images)
        self._owners = _owners(kept.lengths, ranks)
        self._zones = [kept.where(self._owners == rank)]
        self.depth = self._depth(kept, channels, ranks)
        for _ in range(self.depth):
            self._zones.append(self._widened(self._zones[-1]))

        self._held = np.nonzero(self._zones[-1].lengths)
        self._offsets, self._no_row, self.size = self._packed(channels)
        self._strip = max(_STRIP_NUMBERS // (channels * int(self._ball.lengths.max(initial=1))), 4)

    @property
    def starts(self) -> Array:
        """The wave with z = 0 in each row that this rank holds."""
        x, y = self._held
        return np.column_stack([self._x[x], self._y[y], 0 * x])

    def neighbours(self, steps: Array) -> Array:
        """For each row that this rank holds, the offsets of those at these steps in x and y."""
        columns = [_moved(self._offsets, -step, self._no_row)[self._held] for step in steps]
        return np.ascontiguousarray(np.column_stack(columns))

    def offsets(self, waves: Array) -> Array:
        return np.asarray(self._offsets[self._place(waves)] + waves[:, 2], dtype=np.int32)

    def owners(self, waves: Array) -> Array:
        return np.asarray(self._owners[self._place(waves)])

    def owned_waves(self) -> Iterator[Array]:
        return self._waves(self._mirrored(self._zones[0]))

    def ghost_waves(self) -> Iterator[Array]:
        owned = self._mirrored(self._zones[0])
        for waves in self._waves(self._mirrored(self._zones[-1])):
            place, z = self._place(waves), waves[:, 2]
            yield waves[(z < owned.begin[place]) | (z >= owned.end[place])]

    def tiles(self) -> Array:
        """As in sweep.c. Strips along x lean back in x and y from step to step."""
        reach_x, reach_y = np.abs(self._shifts[:, :2]).max(axis=0)
        tiles, keys, mirror = [], [], np.full(len(self._held[0]), -1)
        if self._mirror is not None:
            waves = self._images.from_kernel(self.starts - [0, 0, 1])
            mirror = self._images.codes(waves, np.full(len(waves), self._mirror))
        for step, zone in enumerate(self._zones[-2::-1]):
            row = np.flatnonzero(zone.lengths[self._held])
            x, y = (index[row] for index in self._held)
            lead = np.array([reach_x * (step + 1) + 1, reach_y * (step + 1)])
            upcoming = _moved(self._offsets, -lead, self._no_row)[x, y]
            tiles.append([row, 0 * row + step, zone.begin[x, y], zone.end[x, y], upcoming, mirror[row]])
            keys.append([y, 0 * row + step, x + reach_x * step, (y + reach_y * step) // self._strip])
        return np.ascontiguousarray(np.hstack(tiles).T[np.lexsort(np.hstack(keys))], np.int32)

    def _mirrored(self, zone: Zone) -> Zone:
        """With the waves that the sweep fills in."""
        filled = (zone.begin == 0) & (zone.end > 1) & (self._mirror is not None)
        return Zone(zone.begin - filled, zone.end)

    def _place(self, waves: Array) -> tuple[Array, Array]:
        return np.searchsorted(self._x, waves[:, 0]), np.searchsorted(self._y, waves[:, 1])

    def _waves(self, zone: Zone) -> Iterator[Array]:
        """In pieces, to bound the memory."""
        rows, lengths = np.argwhere(zone.lengths), zone.lengths
        for part in np.array_split(rows, lengths.sum() // _WAVES_AT_ONCE + 1):
            x, y = part.T
            counts = lengths[x, y]
            z = np.arange(counts.sum()) + np.repeat(zone.end[x, y] - np.cumsum(counts), counts)
            yield np.column_stack([np.repeat(self._x[x], counts), np.repeat(self._y[y], counts), z])

    def _kept(self, images: Images) -> Zone:
        """The waves that come last among their images. Each wall cuts a row off at one place."""
        x, y = np.meshgrid(self._x, self._y, indexing="ij")
        (begin, end), is_last = self._ball, np.ones(x.shape, dtype=bool)
        for along_x, along_y, along_z in images.normals():
            lead = along_x * x + along_y * y  # and lead + along_z z must not be negative
            if along_z > 0:
                begin = np.maximum(begin, -(lead // along_z))
            elif along_z < 0:
                end = np.minimum(end, lead // -along_z + 1)
            else:
                is_last &= lead >= 0
        return Zone(begin, end).where(is_last)

    def _packed(self, channels: int) -> tuple[Array, int, int]:
        """Where each row has z = 0; the same for a row of zeros; and the size of a buffer."""
        held = self._zones[-1]
        # Whole vectors are read, also past the cut-off, and must find zeros there.
        read = self._reach(Zone(held.begin // self._lanes * self._lanes, -(-held.end // self._lanes) * self._lanes))
        begin, end = (side[self._held] for side in read)
        begin = np.append(begin.min(initial=0), begin) // self._lanes * self._lanes
        lengths = -((begin - np.append(end.max(initial=0), end)) // self._lanes) * self._lanes
        places, page, used = [], 0, 0
        for length in lengths.tolist():
            if used + length > CHANNEL:
                page, used = page + 1, 0
            places.append(channels * CHANNEL * page + used)
            used += length
        places = places - begin
        offsets = np.full(held.begin.shape, places[0], dtype=np.int32)
        offsets[self._held] = places[1:]
        return offsets, int(places[0]), channels * CHANNEL * (page + 1)

    def _reach(self, zone: Zone) -> Zone:
        """With all the waves that a step on it reads."""
        begin, end = zone
        for shift in self._shifts:
            begin = np.minimum(begin, _moved(zone.begin, shift, _FAR) + shift[2])
            end = np.maximum(end, _moved(zone.end, shift, -_FAR) + shift[2])
        return Zone(begin, end)

    def _widened(self, zone: Zone) -> Zone:
        begin, end = self._reach(zone)
        if self._mirror is not None:
            begin = np.maximum(begin, 0)
        inside = Zone(np.maximum(begin, self._ball.begin), np.minimum(end, self._ball.end))
        return inside.where(inside.lengths > 0)

    def _depth(self, kept: Zone, channels: int, ranks: int) -> int:
        """The same on all ranks, which is why it goes by the last one's rows."""
        zone = kept.where(self._owners == self._owners.max())
        if channels * kept.lengths.sum() / ranks < _CACHED_NUMBERS:
            return 1
        layer = self._widened(zone).lengths.sum() / zone.lengths.sum() - 1
        depth = int(min(_GHOST_SHARE / max(layer, 1e-9), _MAX_DEPTH))
        return depth if depth > 2 else 1


def _moved(values: Array, shift: Array, fill: int) -> Array:
    """The array moved by the shift's x and y."""
    moved = np.full_like(values, fill)
    to, origin = (
        tuple(
            slice(max(s, 0), max(n + min(s, 0), 0))
            for n, s in zip(values.shape, sign * shift[:2], strict=True)
        )
        for sign in (1, -1)
    )
    moved[to] = values[origin]
    return moved


def _rows_of_block(orbits: Orbits, harmonic: Harmonic, images: Images) -> tuple[Array, Array, Zone]:
    """The x and y of all rows, and the part of each that lies within the cut-off."""
    ball = orbits.ball
    reach, centres = (images.to_kernel(np.atleast_2d(a)) for a in orbits.extent(harmonic))
    along_x, along_y = (np.unique(centres[:, [i]] + np.arange(-n, n + 1)) for i, n in enumerate(reach[0, :2]))
    x, y = np.meshgrid(along_x, along_y, indexing="ij")
    near = (np.abs(x[..., None] - centres[:, 0]) <= reach[0, 0]) & (
        np.abs(y[..., None] - centres[:, 1]) <= reach[0, 1]
    )

    def holds(z: Array) -> Array:
        waves = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
        return np.asarray(ball.holds(images.from_kernel(waves)).reshape(x.shape))

    # If a row has any wave it has z = 0, as a Bloch vector is at most half a step long.
    exists, ends = near.any(axis=2) & holds(0 * x), []
    for sign in (-1, 1):
        last = 0 * x
        for bit in reversed(range(int(reach[0, 2]).bit_length())):
            last = np.where(holds(last + sign * 2**bit), last + sign * 2**bit, last)
        ends.append(last)
    return along_x, along_y, Zone(ends[0], ends[1] + 1).where(exists)


def _owners(lengths: Array, ranks: int) -> Array:
    """Cuts the rows into slabs along x, and each slab along y, into parts of equal work."""
    x, y = np.nonzero(lengths)
    work = lengths[x, y] + _ROW_COST
    owner = (np.cumsum(work) - work) * ranks // max(work.sum(), 1)
    slab = owner // max(round(math.sqrt(ranks)), 1)
    order = np.lexsort((x, y, slab))
    owners = np.full(lengths.shape, -1, dtype=np.int32)
    owners[x[order], y[order]] = (np.cumsum(work[order]) - work[order]) * ranks // max(work.sum(), 1)
    return owners
