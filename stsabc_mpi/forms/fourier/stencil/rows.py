"""Lays out a rank's rows of waves in the kernel's buffers, and orders the sweep. Needs no MPI."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.stencil.images import Images
from stsabc_mpi.forms.fourier.stencil.zones import Zones, moved
from stsabc_mpi.forms.kernel.alignment import CHANNEL, round_up


def _ceil_divide(values: Array, unit: int) -> Array:
    return np.asarray(-(-values // unit))


class Rows:
    """The memory layout of a rank's rows of waves, which run along the kernel's z axis.

    All waves are given in the kernel's axes. With two `parts`, the even and the odd z form separate
    rows. A wave has `channels` real numbers, and `size` is the length of a buffer.
    """

    def __init__(self, zones: Zones, *, channels: int, lanes: int, parts: int) -> None:
        self.parts = parts
        self._zones = zones
        held = zones.zones[-1]
        x, y, z = np.nonzero(np.repeat(held.lengths[:, :, None], parts, axis=2))
        exists = zones.has(np.column_stack([zones.x[x], zones.y[y], z]))
        x, y, z = x[exists], y[exists], z[exists]
        parities = (zones.x[x] + zones.y[y] + z) % parts
        # Rows of one parity lie together, since a leapfrog step takes them one after another.
        order = np.argsort(parities, kind="stable")
        self._rows, self._parities = (x[order], y[order], z[order]), parities[order]
        self._origins, self._no_row, self.size = self._pack_rows(channels, lanes)
        self._longest_row = channels * int(held.lengths.max(initial=1))  # in numbers

    @property
    def origins(self) -> Array:
        """The wave at index 0 of each row, of shape (rows, 3)."""
        x, y, z = self._rows
        return np.column_stack([self._zones.x[x], self._zones.y[y], z])

    def offsets(self, waves: Array) -> Array:
        """Return the buffer offset of the first channel of each wave. `waves` has shape (n, 3)."""
        places, part = np.divmod(waves[:, 2], self.parts)
        return np.asarray(self._origins[(*self._zones.place(waves), part)] + places)

    def neighbours(self, shift: Array) -> Array:
        """Return, for each row, the buffer offset of the wave at its origin plus `shift`.

        Where no such row is held, the offset points into a row of zeros.
        """
        x, y, z = self._rows
        places, part = np.divmod(z + shift[2], self.parts)
        return np.asarray(moved(self._origins, -shift, self._no_row)[x, y, part] + places)

    def tiles(self, images: Images, strip_numbers: int) -> Array:
        """Return the `Tile`s of sweep.c in the order of the sweep, as int64 of shape (tiles, 8).

        A tile is one step on one row. Rows are taken in strips along x, and each further step lags
        behind in x and y by the stencil's reach, so that its inputs are ready and still cached.
        A strip holds about `strip_numbers` numbers of each plane.
        """
        (x, y, z), zones = self._rows, self._zones
        reach_x, reach_y = np.abs(zones.shifts[:, :2]).max(axis=0)
        mirror = np.full(len(x), -1)
        if zones.mirror is not None:
            waves = images.from_kernel(self.origins - [0, 0, self.parts])
            codes = images.codes(waves, np.full(len(waves), zones.mirror))
            mirror[z == self.parts - 1] = codes[z == self.parts - 1]
        strip = max(self.parts * strip_numbers // self._longest_row, 4)
        tiles, keys = [], []
        for step, zone in enumerate(zones.zones[-2::-1]):
            begin, end = (_ceil_divide(side[x, y] - z, self.parts) for side in zone)
            lead = np.array([reach_x * (step + 1) + 1, reach_y * (step + 1)])
            upcoming = [self.neighbours(np.array([*lead, other])) for other in (0, 1)]
            steps, strips = np.full(len(x), step), (y + reach_y * step) // strip
            tile = [np.arange(len(x)), steps, begin, end, self._parities, mirror, *upcoming]
            tiles.append(np.array(tile)[:, begin < end])
            key = [y, self._parities, steps, x + reach_x * step, strips]
            keys.append(np.array(key)[:, begin < end])
        return np.ascontiguousarray(np.hstack(tiles).T[np.lexsort(np.hstack(keys))], np.int64)

    def surface_first(self, tiles: Array, wanted: Array) -> tuple[Array, int]:
        """Move to the front the tiles of the rows that hold the `wanted` waves, of shape (n, 3).

        Return the tiles, and how many were moved. The tiles must all belong to one step.
        """
        is_wanted = np.zeros(self._origins.shape[:2], dtype=bool)
        is_wanted[self._zones.place(wanted)] = True
        is_early = is_wanted[self._rows[:2]][tiles[:, 0]]
        return np.vstack([tiles[is_early], tiles[~is_early]]), int(is_early.sum())

    def _pack_rows(self, channels: int, lanes: int) -> tuple[Array, int, int]:
        """Assign each row its place in a buffer, with its origin aligned for SIMD.

        Return the origins' offsets as [x, y, part], the offset of a row of zeros, and the buffer's
        length.
        """
        held, (x, y, z) = self._zones.zones[-1], self._rows
        # A step also reads past the cut-off, and must find zeros there. Its idle lanes need none.
        begin, end = (_ceil_divide(side[x, y] - z, self.parts) for side in self._zones.reach(held))
        begin, end = np.append(begin.min(initial=0), begin), np.append(end.max(initial=0), end)
        offsets, page, used = [], 0, lanes
        for first, last in zip(begin.tolist(), end.tolist(), strict=True):
            if used + last - first > CHANNEL - 2 * lanes:
                page, used = page + 1, lanes
            origin = round_up(used - first, lanes)
            offsets.append(channels * CHANNEL * page + origin)
            used = origin + last
        origins = np.full((*held.begin.shape, self.parts), offsets[0], dtype=np.int64)
        origins[self._rows] = offsets[1:]
        return origins, offsets[0], channels * CHANNEL * (page + 1)
