"""Converts between a solver's vector and the kernel's buffer of Fourier amplitudes."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import rotated, star
from stsabc_mpi.forms.fourier.galerkin import chunks
from stsabc_mpi.forms.fourier.stencil.images import Images
from stsabc_mpi.forms.fourier.stencil.rows import Rows
from stsabc_mpi.forms.fourier.stencil.zones import BlockRows, Zones
from stsabc_mpi.forms.fourier.unknowns.numbering import DistributedSpace
from stsabc_mpi.forms.kernel.alignment import CHANNEL, aligned_zeros, real_type
from stsabc_mpi.forms.kernel.gather import Gather
from stsabc_mpi.forms.kernel.library import Kernel
from stsabc_mpi.forms.kernel.recurrence import Sweeps
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.tuning import BasisTuning

# These are the kinds of field that the kernel can advance. They mirror `Kind` in sweep.c.
SCALAR, SOLENOIDAL, VECTOR = range(3)
# Vectors are converted for this many orbits at a time, so that the work stays in the cache.
_ORBITS_AT_ONCE = 8192


def _joined(parts: Iterable[tuple[Array, ...]]) -> list[Array]:
    """Return the first arrays of all tuples joined along their last axis, then the second, etc."""
    return [np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)]


def _contract(matrices: Array, values: Array, out: Array) -> None:
    """Write to `out` the sum over b of matrices[a, b, orbit] × values[view, b, part, orbit].

    `out` is [view, a, part, orbit].
    """
    factors = matrices[:, :, None].astype(values.dtype, copy=False)
    np.multiply(factors[:, 0], values[:, :1], out=out)
    for b in range(1, values.shape[1]):
        out += factors[:, b] * values[:, b : b + 1]


class Field:
    """The kernel's buffer layout for the forms of one space, with the copies into and out of it.

    It serves any flow whose harmonics are `shifts`. The kernel holds an exact 1-form as the
    function whose gradient it is. All methods are collective, and `destroy` must be called.
    """

    def __init__(
        self,
        kernel: Kernel,
        space: DistributedSpace,
        kind: int,
        block: Block,
        shifts: Array,
        tuning: BasisTuning,
        for_leapfrog: bool,
    ) -> None:
        self.kind = kind
        self.shifts = shifts
        self.components = 1 if kind == SCALAR else 3
        is_gradient = kind == SCALAR and space.is_framed and space.degree == 1
        self.degree = 0 if is_gradient else space.degree  # as the kernel holds the forms
        self.images, comm = Images(space.orbits.elements, space.representation), space.comm
        self._block_rows = BlockRows(self.images, block, self.images.to_kernel(shifts), comm.size)
        depth = self._block_rows.depth(1 if for_leapfrog else 2, tuning)
        self.zones = Zones(self._block_rows, comm.rank, depth)
        if comm.size > 1 and tuning.balances_ghosts:
            self._block_rows.partition.balance(np.array(comm.allgather(self.zones.ghost_work())))
            self.zones = Zones(self._block_rows, comm.rank, depth)
        parts = 2 if for_leapfrog or self._block_rows.alternates else 1
        self.rows = Rows(self.zones, channels=2 * self.components, lanes=kernel.lanes, parts=parts)
        self._space = space
        self._count = len(space.orbits)
        # This matrix takes the components of a form to those of the kernel's field.
        self.to_field = np.eye(1)
        if self.components == 3:
            self.to_field = (star(3, 2) if self.degree == 2 else np.eye(3))[self.images.axes]
        turned = rotated(space.orbits.elements.rotations, self.degree)
        self.turns = self.images.turns(self.to_field @ turned @ self.to_field.T)
        frames = [self._frames_of(part) for part in chunks(self._count, 64)]
        self._frames = np.ascontiguousarray(np.concatenate(frames, axis=2))
        # An exact form is i times its real frame. A function needs no frame.
        factor = [[0, -1], [1, 0]] if space.is_framed and self.degree > 0 else np.eye(2)
        forms = np.eye(self._frames.shape[1])
        to_views = np.einsum("fg,pq,vr->vfpqgr", forms, factor, self.images.views)
        self._to_views = to_views.reshape(-1, space.width)
        self._from_views = np.linalg.pinv(self._to_views)
        # All forms of one orbit's frame have the same length.
        self._inverse_squares = 1 / (self._frames[:, 0] ** 2).sum(axis=0)
        self._load, self._unload = self._loading(), self._unloading()
        tiles = self.rows.tiles(self.images, tuning.strip_numbers)
        # A leapfrog step changes only the odd waves, and the next only the even ones.
        parities = (1, 0) if for_leapfrog and depth == 1 else (None,)
        halos = tuple(map(self._halo, parities))
        early = len(tiles)
        if depth == 1 and comm.size > 1:
            wanted = np.hstack([halo.wanted for halo in halos]).T
            tiles, early = self.rows.surface_first(tiles, wanted)
        self.sweeps = Sweeps(kernel, "fourier", halos, tiles, early, tuning, depth)

    def load(self, vector: Array, *, single: bool) -> Array:
        """Return a new kernel buffer with the field of a vector of shape (local unknowns,)."""
        real, views, forms = real_type(single), len(self.images.views), self._frames.shape[1]
        values = np.empty((views, self.components, 2, self._count), real)
        to_views = self._to_views.astype(real)
        for part in self._parts():
            viewed = to_views @ self._space.padded(vector, real, part).T
            _contract(
                self._frames[..., part], viewed.reshape(views, forms, 2, -1), values[..., part]
            )
        buffer = aligned_zeros(self.rows.size, single=single)
        self._load.run(self.sweeps.kernel, buffer, values)
        return buffer

    def unload(self, buffer: Array) -> Array:
        """Return the vector of local unknowns that a kernel buffer holds, which reverses `load`.

        It drops any divergence that rounding has let in.
        """
        real, views, space = buffer.dtype, len(self.images.views), self._space
        values = np.empty((views, self.components, 2, self._count), real)
        self._unload.run(self.sweeps.kernel, values, buffer)
        del buffer  # which frees it, unless the caller keeps it
        vector, from_views = np.empty(space.sizes[0]), self._from_views.astype(real).T
        for part in self._parts():
            frames = self._frames[..., part].swapaxes(0, 1)
            viewed = np.empty((views, len(frames), 2, frames.shape[2]), real)
            _contract(frames, values[..., part], viewed)
            viewed *= self._inverse_squares[part].astype(real)
            padded = viewed.reshape(len(from_views), -1).T @ from_views
            vector[space.unknowns_in(part)] = space.packed(padded, part)
        return vector

    def confined(self, buffer: Array) -> Array:
        """Return a new buffer with the field projected back on its symmetry class.

        A wave on a face of the block is its own image, and no halo enforces the symmetry there.
        Rounding that breaks it can grow at about the flow's rate, even in a dye.
        """
        return self.load(self.unload(buffer), single=buffer.dtype == np.float32)

    def destroy(self) -> None:
        self.sweeps.destroy()

    def _parts(self) -> Iterator[slice]:
        firsts = range(0, self._count, _ORBITS_AT_ONCE)
        return (slice(first, first + _ORBITS_AT_ONCE) for first in firsts)

    def _frames_of(self, orbit: Array) -> Array:
        """Return the real basis forms at these orbits' waves, as [field's component, form, orbit].

        They are scaled so that they take unknowns to Fourier amplitudes.
        """
        space = self._space
        if not space.is_framed:
            frames = space.frames(orbit)
        elif self.degree == 0:
            lengths = np.linalg.norm(space.orbits.vectors(orbit), axis=1)
            frames = 1 / np.where(lengths, lengths, 1)[:, None, None]
        else:
            frames = space.frames(orbit).imag
        frames = self.to_field @ frames
        return np.moveaxis(frames / np.sqrt(space.orbits.sizes[orbit])[:, None, None], 0, 2)

    def _loading(self) -> Gather:
        """Return the `Gather` that copies the amplitudes of the orbits into the kernel's rows."""
        orbits, images, count = self._space.orbits, self.images, self._count
        views = len(images.views)

        def part(kept: Array) -> tuple[Array, ...]:
            """Return the targets, owners, sources and codes of the `Gather`, for these waves."""
            waves = images.from_kernel(kept)
            keys, element = orbits.elements.locate(waves)
            owners, names = self._space.owners(keys), (views * keys + images.view[element])[None]
            return self.rows.offsets(kept), owners, names, images.codes(waves, element)

        def offsets(names: Array) -> Array:
            """Return where the amplitudes of these (orbit, view) names lie in this rank's array."""
            keys, view = np.divmod(names[0], views)
            orbit = np.searchsorted(orbits.keys, keys)
            return np.asarray(orbit + 2 * self.components * count * view)

        return self._gather(map(part, self.zones.owned_waves()), offsets, (CHANNEL, count))

    def _unloading(self) -> Gather:
        """Return the `Gather` that copies the kernel's rows back to the orbits' amplitudes."""
        orbits, images, count = self._space.orbits, self.images, self._count
        in_use = orbits.elements.in_use

        def part(view: int, orbit: Array) -> tuple[Array, ...]:
            """Return the targets, owners, sources and codes of the `Gather`, for these orbits."""
            among = in_use[images.view[in_use] == view]
            waves, element = images.last_image(orbits.waves[orbit], among)
            targets = 2 * self.components * count * view + orbit
            return targets, *self._named(waves), images.codes(waves, element)

        pieces = chunks(count, 32)
        parts = (part(view, orbit) for view in range(len(images.views)) for orbit in pieces)
        return self._gather(parts, None, (count, CHANNEL), inverse=True)

    def _halo(self, parity: int | None) -> Gather:
        """Return the `Gather` that fills the ghost waves, from other ranks or by symmetry.

        With a `parity`, it fills only the waves whose sum of wave numbers has that parity.
        """

        def part(ghosts: Array) -> tuple[Array, ...]:
            """Return the targets, owners, sources and codes of the `Gather`, for these ghosts."""
            if parity is not None:
                ghosts = ghosts[ghosts.sum(axis=1) % 2 == parity]
            if self.rows.parts > 1:  # in the order of the rows, so that they are copied in runs
                ghosts = ghosts[np.argsort(self.rows.offsets(ghosts))]
            waves = self.images.from_kernel(ghosts)
            sources, element = self.images.kept_source(waves)
            codes = self.images.codes(waves, element)
            return self.rows.offsets(ghosts), *self._named(sources), codes

        parts = map(part, self.zones.ghost_waves())
        return self._gather(parts, None, (CHANNEL, CHANNEL), is_halo=True)

    def _named(self, kept: Array) -> tuple[Array, Array]:
        """Return the rank that stores each of these waves, and the waves as [kernel axis, n]."""
        waves = self.images.to_kernel(kept)
        return self._block_rows.owners(waves), waves.T.astype(np.int32)

    def _gather(
        self,
        parts: Iterable[tuple[Array, ...]],
        offsets: Callable[[Array], Array] | None,
        strides: tuple[int, int],
        *,
        inverse: bool = False,
        is_halo: bool = False,
    ) -> Gather:
        """Return a `Gather` built from pieces of (targets, owners, sources, codes).

        Without `offsets`, the sources are waves in the kernel's rows. With `inverse`, each code's
        symmetry is undone instead of applied.
        """
        targets, owners, sources, codes = _joined(parts)
        return Gather(
            self._space.comm,
            targets=targets,
            owners=owners,
            sources=sources,
            offsets=offsets or (lambda names: self.rows.offsets(names.T)),
            codes=codes,
            turns=self.turns.inverse() if inverse else self.turns,
            strides=strides,
            is_halo=is_halo,
        )
