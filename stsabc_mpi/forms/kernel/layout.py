"""Where the kernel keeps a rank's box in memory, and the order in which it sweeps it."""

from collections.abc import Iterator

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel.partition import WIDEST
from stsabc_mpi.parallel.collective import share

# As in stencil.h.
_TILE_LENGTH = 128
_SCRATCH_ROW = _TILE_LENGTH + 8
# Two planes of a tile, with their scratch rows, should stay in a level-2 cache.
_TILE_SITES = 1500
_MOST_TILE_ROWS = 48
SCRATCH_SIZE = (_MOST_TILE_ROWS + 1) * 8 * _SCRATCH_ROW
# How deep the layers are that go first. A symmetry wall reads up to the third plane.
_SHELL = (3, 3, WIDEST)


def round_up(length: int, unit: int) -> int:
    return -(-length // unit) * unit


def aligned_zeros(size: int) -> Array:
    """Starts on a cache line."""
    raw = np.zeros(size + WIDEST)
    skip = -raw.ctypes.data // raw.itemsize % WIDEST
    return raw[skip : skip + size]


def unaliased(stride: int, lines: int) -> int:
    """At least `stride` doubles, and `lines` cache lines more than a multiple of a small page.

    Powers of two would send all planes to the same cache sets.
    """
    return stride + (lines * WIDEST - stride) % 128


def slot(cells: Array) -> Array:
    """As in sweep.c."""
    x, y, z = cells & 1
    return np.where(y == z, 0, np.where(x == z, 1, 2))


class Layout:
    """Rows start on a SIMD boundary. The ghost before a row ends the padding of the last one."""

    def __init__(self, box: tuple[range, ...], components: int, lanes: int) -> None:
        self.box = box
        self.shape = nx, ny, nz = tuple(map(len, box))
        self.components = components
        self.stride_y = round_up(nz + 2, lanes)
        self.stride_x = unaliased((ny + 2) * self.stride_y, 5)
        self.stride_component = unaliased((nx + 2) * self.stride_x, 3)
        self.origin = WIDEST + self.stride_x + self.stride_y
        self.size = components * self.stride_component + 2 * WIDEST

    def offsets(self, cells: Array) -> Array:
        """For cells in the box or its ghost layer, not wrapped around the torus."""
        x, y, z = (cells >> 1) - np.array([[axis.start] for axis in self.box])
        within = self.origin + x * self.stride_x + y * self.stride_y + z
        return np.asarray(slot(cells) * self.stride_component + within, dtype=np.int32)

    def tiles(self, wanted_first: Array) -> tuple[Array, int]:
        """Rows of the bounds in x, y and z, and how many of them cover the cells wanted first."""
        sites = (wanted_first >> 1) - np.array([[axis.start] for axis in self.box])
        inner = [range(length) for length in self.shape]
        shell = []
        for axis, (length, depth) in enumerate(zip(self.shape, _SHELL, strict=True)):
            last = (length - 1) // depth * depth if axis == 2 else length - depth
            low, high = sites[axis] < depth, sites[axis] >= last
            # Wanted cells lie in whole faces. A face of another axis only grazes this one's ends.
            middle = (~low & ~high).sum() / max(last - depth, 1)
            peel = [
                end.sum() > 2 * depth * middle or (end.any() and axis == 2) for end in (low, high)
            ]
            kept = range(depth if peel[0] else 0, last if peel[1] else length) or range(0)
            for layer in (range(kept.start), range(kept.stop, length)):
                shell.append([*inner[:axis], layer, *inner[axis + 1 :]])
            inner[axis] = kept
            sites = sites[:, (sites[axis] >= kept.start) & (sites[axis] < kept.stop)]
        if sites.size:
            shell, inner = [[range(length) for length in self.shape]], [range(0)] * 3
        early = [tile for part in shell for tile in _cut(*part)]
        return np.array([*early, *_cut(*inner)], dtype=np.int32), len(early)


def _cut(x: range, y: range, z: range) -> Iterator[tuple[int, ...]]:
    if not (x and y and z):
        return
    most_rows = min(_TILE_SITES // min(len(z), _TILE_LENGTH), _MOST_TILE_ROWS)
    parts = -(-len(y) // most_rows)
    for rows in (share(len(y), part, parts) for part in range(parts)):
        for z_begin in z[::_TILE_LENGTH]:
            z_end = min(z_begin + _TILE_LENGTH, z.stop)
            yield x.start, x.stop, y.start + rows.start, y.start + rows.stop, z_begin, z_end
