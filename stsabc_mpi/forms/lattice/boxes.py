"""Copies values into each rank's box of the lattice kernel: from vectors, and into ghost sites.

A ghost takes the value of the numbered cell that stands for it, times a sign. That one rule covers
the neighbouring rank, the periodic wrap and the faces of a symmetry block.
"""

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.kernel.alignment import aligned_zeros
from stsabc_mpi.forms.kernel.gather import Gather, Turns
from stsabc_mpi.forms.kernel.library import Kernel
from stsabc_mpi.forms.kernel.recurrence import Sweeps
from stsabc_mpi.forms.lattice.blocks import fold
from stsabc_mpi.forms.lattice.cells import Numbering, components
from stsabc_mpi.forms.lattice.layout import SCRATCH_SIZE, Layout
from stsabc_mpi.forms.lattice.partition import Partition, domain, rank_grid
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.parallel.collective import even_share
from stsabc_mpi.tuning import BasisTuning

# A site has one channel, which the code 0 copies and the code 1 negates.
_SIGNS = Turns(np.zeros((2, 1), dtype=int), np.array([[1], [-1]]))


class Boxes:
    """This rank's box of the lattice for one degree and block, with the copies into and out of it.

    It serves any flow. All methods are collective, and `destroy` must be called.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        N: int,
        block: Block,
        degree: int,
        kernel: Kernel,
        tuning: BasisTuning,
    ) -> None:
        sites = domain(N, quarter=not block.is_whole_space)
        partition = Partition(sites, rank_grid(sites, comm.size))
        parities = components(3, degree)
        self.layout = Layout(partition.box(comm.rank), len(parities), kernel.lanes)
        # Rows that go all the way round get their ghosts in the sweep.
        self.period = N if len(self.layout.box[2]) == N else 0
        self.scratch = aligned_zeros(SCRATCH_SIZE, single=False)

        numbering = Numbering(N, 3, degree, quarter=not block.is_whole_space)
        parts = [self._owned_and_ghosts(parity, N, block, numbering) for parity in parities]
        owned, rows, ghosts, sources, signs = (np.hstack(part) for part in zip(*parts, strict=True))

        def from_boxes(targets: Array, cells: Array, signs: Array, is_halo: bool) -> Gather:
            """Return the `Gather` that copies these cells, times `signs`, to `targets`."""
            return Gather(
                comm,
                targets=targets,
                owners=partition.owner(cells >> 1),
                sources=cells,
                offsets=self.layout.offsets,
                codes=signs < 0,
                turns=_SIGNS,
                is_halo=is_halo,
            )

        halo = from_boxes(ghosts, sources, signs, True)
        self.sweeps = Sweeps(kernel, "lattice", (halo,), *self.layout.tiles(halo.wanted), tuning)
        self._slab = slab = even_share(numbering.size, comm.rank, comm.size)
        cells, ones = numbering.cells(slab), np.ones(len(slab))
        self._unload = from_boxes(np.arange(len(slab)), cells, ones, False)
        self._load = Gather(
            comm,
            targets=owned,
            owners=np.searchsorted(comm.allgather(slab.stop), rows, side="right"),
            sources=rows[None],
            offsets=lambda names: names[0] - slab.start,
            codes=np.zeros(len(rows)),
            turns=_SIGNS,
        )

    def load(self, vector: Array, *, single: bool) -> Array:
        """Return a new kernel buffer with this rank's box of a real, distributed vector.

        `vector` has shape (local unknowns,), and is the solver's slab of the lattice.
        """
        buffer = aligned_zeros(self.layout.size, single=single)
        self._load.run(self.sweeps.kernel, buffer, np.ascontiguousarray(vector, buffer.dtype))
        return buffer

    def unload(self, buffer: Array) -> Array:
        """Return the vector of local unknowns that a kernel buffer holds, which reverses `load`."""
        vector = np.empty(len(self._slab), buffer.dtype)
        self._unload.run(self.sweeps.kernel, vector, buffer)
        return vector.astype(float, copy=False)

    def destroy(self) -> None:
        self.sweeps.destroy()

    def _owned_and_ghosts(
        self, parity: tuple[int, ...], N: int, block: Block, numbering: Numbering
    ) -> tuple[Array, ...]:
        """Sort the box's cells of the component with this `parity` into owned cells and ghosts.

        Return the buffer offsets and the global indices of the owned cells, and then the buffer
        offsets, the source cells and the signs of the ghosts.
        """
        box = self.layout.box
        padded = [np.arange(a.start - 1, a.stop + 1) if a else np.arange(0) for a in box]
        if self.period:
            padded[2] = np.arange(N)
        sites = np.array(np.meshgrid(*padded, indexing="ij"), dtype=np.int32).reshape(3, -1)
        outside = sum((n < a.start) | (n >= a.stop) for n, a in zip(sites, box, strict=True))
        # The stencil reaches across faces, for vector degrees across edges too, and no further.
        reached = outside <= (1 if self.layout.components == 1 else 2)
        cells = 2 * sites[:, reached] + np.array(parity, dtype=np.int32)[:, None]
        folded, signs = fold(block, cells, N)
        is_owned = (outside[reached] == 0) & (folded == cells).all(axis=0)
        offsets = self.layout.offsets(cells)
        rows = numbering.index(cells[:, is_owned])
        return offsets[is_owned], rows, offsets[~is_owned], folded[:, ~is_owned], signs[~is_owned]
