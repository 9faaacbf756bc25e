"""How values reach the kernel's boxes: from the solver's vectors, and into ghost sites.

A ghost takes the value of the numbered cell that stands for it, times a sign. That one rule
covers the neighbouring rank, the periodic wrap and the walls of a symmetry block.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.cells import Numbering, components
from stsabc_mpi.forms.groups import Block
from stsabc_mpi.forms.kernel import library
from stsabc_mpi.forms.kernel.layout import SCRATCH_SIZE, Layout, aligned_zeros
from stsabc_mpi.forms.kernel.partition import Partition, domain, rank_grid
from stsabc_mpi.forms.quotient import fold
from stsabc_mpi.parallel.collective import share

_TAG = 7


class Exchange:
    """For one degree of one block, and any flow. Collective, and `destroy` must be called."""

    def __init__(self, comm: MPI.Intracomm, N: int, block: Block, degree: int, lanes: int) -> None:
        sites = domain(N, quarter=not block.is_whole)
        self._comm = comm
        self._partition = Partition(sites, rank_grid(sites, comm.size))
        self._held: list[Array] = []  # what the C structures point into
        self._requests: list[MPI.Prequest] = []
        self.layout = Layout(self._partition.box(comm.rank), len(components(degree)), lanes)
        self.current, self.previous = (aligned_zeros(self.layout.size) for _ in range(2))
        self.scratch = aligned_zeros(SCRATCH_SIZE)

        numbering = Numbering(N, degree, quarter=not block.is_whole)
        parts = [self._survey(parity, N, block, numbering) for parity in components(degree)]
        self._owned, rows, ghosts, sources, signs = (
            np.hstack(part) for part in zip(*parts, strict=True)
        )
        self.halo = self._plan_halo(ghosts, sources, signs)

        sizes = len(share(numbering.size, comm.rank, comm.size)), numbering.size
        self._global = PETSc.Vec().createMPI(sizes, comm=comm)
        self._local = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
        indices = PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, indices, self._local, None)
        indices.destroy()

    def put(self, vector: Array) -> None:
        """Start a recurrence from a real vector of the solver's."""
        self._global.array_w[:] = vector
        self._scatter.scatter(self._global, self._local)
        self.previous.fill(0)
        self.current.fill(0)
        self.current[self._owned] = self._local.array_r.real

    def take(self, field: Array) -> Array:
        self._local.array_w[:] = field.take(self._owned)
        self._scatter.scatter(self._local, self._global, mode=PETSc.ScatterMode.REVERSE)
        return np.array(self._global.array_r.real)

    def destroy(self) -> None:
        for request in self._requests:
            request.Free()
        for created in (self._scatter, self._local, self._global):
            created.destroy()

    def _survey(
        self, parity: tuple[int, ...], N: int, block: Block, numbering: Numbering
    ) -> tuple[Array, ...]:
        """The offsets and rows of the owned cells; the offsets, sources and signs of the ghosts."""
        box = self.layout.box
        padded = [np.arange(a.start - 1, a.stop + 1) if a else np.arange(0) for a in box]
        sites = np.array(np.meshgrid(*padded, indexing="ij"), dtype=np.int32).reshape(3, -1)
        outside = np.sum(
            [(n < a.start) | (n >= a.stop) for n, a in zip(sites, box, strict=True)], 0
        )
        # The stencil reaches across faces, for vector degrees across edges too, and no further.
        reached = outside <= (1 if self.layout.components == 1 else 2)
        cells = 2 * sites[:, reached] + np.array(parity, dtype=np.int32)[:, None]
        folded, signs = fold(block, cells, N)
        own = (outside[reached] == 0) & (folded == cells).all(axis=0)
        offsets = self.layout.offsets(cells)
        rows = numbering.index(cells[:, own]).astype(PETSc.IntType)
        return offsets[own], rows, offsets[~own], folded[:, ~own], signs[~own]

    def _plan_halo(self, ghosts: Array, sources: Array, signs: Array) -> library.Halo:
        comm = self._comm
        owners = self._partition.owner(sources >> 1)
        here = owners == comm.rank
        remote = np.flatnonzero(~here)[np.argsort(owners[~here], kind="stable")]
        asked = np.bincount(owners[remote], minlength=comm.size)
        questions = np.split(sources[:, remote], np.cumsum(asked)[:-1], axis=1)
        answers = comm.alltoall(questions)
        wanted = np.hstack(answers)

        incoming, outgoing = np.zeros(len(remote)), np.zeros(wanted.shape[1])
        for create, buffer, counts in (
            (comm.Recv_init, incoming, asked),
            (comm.Send_init, outgoing, [answer.shape[1] for answer in answers]),
        ):
            pieces = enumerate(np.split(buffer, np.cumsum(counts)[:-1]))
            self._requests += [create(piece, rank, _TAG) for rank, piece in pieces if piece.size]
        self.sent_bytes = outgoing.nbytes

        tiles, early = self.layout.tiles(wanted)
        halo = library.Halo(
            self._hold(tiles),
            early,
            len(tiles),
            self._copy(ghosts[here], self.layout.offsets(sources[:, here]), signs[here]),
            self._copy(
                np.arange(len(outgoing)), self.layout.offsets(wanted), np.ones(len(outgoing))
            ),
            self._copy(ghosts[remote], np.arange(len(remote)), signs[remote]),
            self._hold(outgoing),
            self._hold(incoming),
        )
        if requests := self._requests:
            halo.start = library.Callback(lambda: MPI.Prequest.Startall(requests))
            halo.wait = library.Callback(lambda: MPI.Request.Waitall(requests))
        return halo

    def _copy(self, to: Array, source: Array, signs: Array) -> library.Copy:
        order = np.argsort(signs < 0, kind="stable")
        lists = (self._hold(offsets[order].astype(np.int32)) for offsets in (to, source))
        return library.Copy(int((signs > 0).sum()), len(signs), *lists)

    def _hold(self, array: Array) -> int:
        self._held.append(array)
        return int(array.ctypes.data)
