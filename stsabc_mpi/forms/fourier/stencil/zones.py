"""Finds the waves that each rank owns in the kernel, and those it holds as ghosts. Needs no MPI.

Several steps are taken in one pass, so that a row is still in the cache when the next step needs
it. For that a rank also advances a zone of ghosts, which shrinks by the stencil's reach each step.
"""

from collections.abc import Iterator

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.stencil.images import Images
from stsabc_mpi.forms.fourier.stencil.partition import Box, RowPartition
from stsabc_mpi.forms.fourier.unknowns.lines import FAR, Lines, Spans
from stsabc_mpi.forms.symmetry.groups import Block, have_parities
from stsabc_mpi.tuning import BasisTuning

# Waves are listed in pieces of about this many, to bound the memory.
_WAVES_AT_ONCE = 100_000
# To copy a ghost costs as much as to advance this many waves: from the cache, and from memory.
_COPY_COSTS = 1, 4


class BlockRows:
    """All rows of waves of a symmetry block, in the kernel's axes, and their division among ranks.

    `shifts` holds the harmonics of the flow and their opposites, with shape (n, 3).
    """

    def __init__(self, images: Images, block: Block, shifts: Array, ranks: int) -> None:
        self.images, self.shifts, self._ranks = images, shifts, ranks
        # If z → -z is a symmetry, the sweep itself fills in z = -1, and nothing beyond is needed.
        self.mirror = images.mirror() if np.abs(shifts[:, 2]).max() == 1 else None
        self._lines = Lines(images.elements, block.harmonic, images.axes[2])
        numbers = [*self._lines.numbers, *[np.zeros(1, dtype=np.int64)] * 2]
        self.x, self.y = (numbers[axis] for axis in images.axes[:2])
        self._parities = block.parities
        # This is True if only every other wave of a row belongs to the block.
        self.alternates = any(images.axes[2] in axes for axes, _ in block.parities)
        shape = len(self.x), len(self.y)
        self.partition = RowPartition(shape, lambda box: self.kept(box).lengths, ranks)

    def has(self, waves: Array) -> Array:
        """Return a mask of the waves, of shape (n, 3), that have the block's parities."""
        return have_parities(self.images.from_kernel(waves), self._parities)

    def owners(self, waves: Array) -> Array:
        """Return the rank that owns each wave. `waves` has shape (n, 3)."""
        places = np.searchsorted(self.x, waves[:, 0]), np.searchsorted(self.y, waves[:, 1])
        return self.partition.owners(*places)

    def within(self, box: Box) -> Spans:
        """Return, for each row of the box, the span of z that lies within the cut-off."""
        return self._lines.spans(self._origins(box))

    def kept(self, box: Box) -> Spans:
        """Return, for each row of the box, the span of z that the kernel keeps.

        These waves lie within the cut-off, and come last among their images under the symmetries.
        """
        return self._lines.spans(self._origins(box), self.images.normals)

    def depth(self, buffers: int, tuning: BasisTuning) -> int:
        """Return how many steps the kernel takes in one pass, if it uses this many buffers.

        It is 1 if the buffers fit the cache. All ranks must agree, so the middle rank's box
        decides.
        """
        waves = buffers * self.partition.work / 2 ** len(self._parities)
        if waves <= self._ranks * tuning.cached_waves:
            return 1
        owned, held = (zone.lengths.sum() for zone in Zones(self, self._ranks // 2, 1).zones)
        affordable = int(tuning.ghost_fraction * owned / max(held - owned, 1))
        depth = min(affordable, tuning.steps_in_a_pass)
        return depth if depth > 2 else 1

    def _origins(self, box: Box) -> Array:
        """Return the wave at z = 0 of each row of the box, as [x, y, axis of the SDE]."""
        origins = np.zeros((*map(len, box), 3), dtype=np.int64)
        origins[..., 0], origins[..., 1] = self.x[list(box[0]), None], self.y[list(box[1])]
        return self.images.from_kernel(origins)


class Zones:
    """The waves that one rank holds, for passes of `depth` steps.

    `zones[0]` has the spans of z that the rank owns, and each further zone is wider by what one
    step reads. The spans are indexed by [x, y], and `x` and `y` hold those rows' wave numbers.
    """

    def __init__(self, rows: BlockRows, rank: int, depth: int) -> None:
        self.shifts, self.mirror, self.depth = rows.shifts, rows.mirror, depth
        self.has = rows.has
        box, margins = rows.partition.box(rank), depth * np.abs(self.shifts[:, :2]).max(axis=0)
        x, y = (
            range(max(along.start - margin, 0), min(along.stop + margin, len(numbers)))
            for along, margin, numbers in zip(box, margins, (rows.x, rows.y), strict=True)
        )
        self.x, self.y, self._ball = rows.x[list(x)], rows.y[list(y)], rows.within((x, y))
        is_owned = np.outer(np.isin(x, box[0]), np.isin(y, box[1]))
        self.zones = [rows.kept((x, y)).where(is_owned)]
        for _ in range(depth):
            self.zones.append(self._widened(self.zones[-1]))

    def owned_waves(self) -> Iterator[Array]:
        """Yield the waves that this rank computes itself, in arrays of shape (n, 3)."""
        return self._waves(self._mirrored(self.zones[0]))

    def ghost_waves(self) -> Iterator[Array]:
        """Yield the waves that this rank holds but does not own, in arrays of shape (n, 3)."""
        owned = self._mirrored(self.zones[0])
        for waves in self._waves(self._mirrored(self.zones[-1])):
            place, z = self.place(waves), waves[:, 2]
            yield waves[(z < owned.begin[place]) | (z >= owned.end[place])]

    def ghost_work(self) -> float:
        """Return what the ghosts add to each step, in units of advancing one wave.

        All ghosts are copied once in a pass, and those of the inner zones are advanced too.
        """
        owned, *wider = (int(zone.lengths.sum()) for zone in self.zones)
        copied, advanced = wider[-1] - owned, sum(count - owned for count in wider[:-1])
        # In a pass of several steps, the ghosts have left the cache when they are copied.
        return (advanced + copied * _COPY_COSTS[self.depth > 1]) / self.depth

    def place(self, waves: Array) -> tuple[Array, Array]:
        """Return the indices into `x` and `y` of each wave's row."""
        return np.searchsorted(self.x, waves[:, 0]), np.searchsorted(self.y, waves[:, 1])

    def reach(self, zone: Spans) -> Spans:
        """Return each row's span of z, extended by all waves that one product with H reads."""
        begin, end = zone
        for shift in self.shifts:
            begin = np.minimum(begin, moved(zone.begin, shift, FAR) + shift[2])
            end = np.maximum(end, moved(zone.end, shift, -FAR) + shift[2])
        return Spans(begin, end)

    def _mirrored(self, zone: Spans) -> Spans:
        """Return the zone, with the waves at z = -1 that the sweep fills in by reflection."""
        filled = (zone.begin == 0) & (zone.end > 1) & (self.mirror is not None)
        return Spans(zone.begin - filled, zone.end)

    def _waves(self, zone: Spans) -> Iterator[Array]:
        """Yield the block's waves in the zone, in arrays of shape (n, 3) of bounded size."""
        lengths = zone.lengths
        for part in np.array_split(np.argwhere(lengths), lengths.sum() // _WAVES_AT_ONCE + 1):
            x, y = part.T
            z = Spans(zone.begin[x, y], zone.end[x, y]).steps()
            counts = lengths[x, y]
            waves = np.column_stack([np.repeat(self.x[x], counts), np.repeat(self.y[y], counts), z])
            yield waves[self.has(waves)]

    def _widened(self, zone: Spans) -> Spans:
        """Return the spans of z widened by what a product reads, within cut-off and mirror."""
        begin, end = self.reach(zone)
        if self.mirror is not None:
            begin = np.maximum(begin, 0)
        inside = Spans(np.maximum(begin, self._ball.begin), np.minimum(end, self._ball.end))
        return inside.where(True)


def moved(values: Array, shift: Array, fill: int) -> Array:
    """Return a copy shifted by shift[:2] along its first two axes, with `fill` in the gaps."""
    result = np.full_like(values, fill)

    def inside(x: int, y: int) -> tuple[slice, ...]:
        """Return the index of the entries that are filled from within by a shift of (x, y)."""
        pairs = zip(values.shape, (x, y), strict=False)
        return tuple(slice(max(s, 0), max(n + min(s, 0), 0)) for n, s in pairs)

    result[inside(*shift[:2])] = values[inside(*-shift[:2])]
    return result
