"""The paper's lattice: d and the contraction with F, within one symmetry block."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.cells import AXES, Numbering, components, reordering_sign
from stsabc_mpi.forms.kernel.exchange import Exchange
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.kernel.stencil import Stencil
from stsabc_mpi.forms.matrices import assemble
from stsabc_mpi.forms.symmetry import WHOLE, Block
from stsabc_mpi.model.flows import Flow
from stsabc_mpi.parallel.collective import share

# The weights of the neighbours half a step behind and ahead, for given cells and an axis.
Weights = Callable[[Array, int], tuple[Array | float, Array | float]]


class Lattice:
    """Each rank owns, and builds, an equal run of rows: a slab that may end within a plane.

    It keeps what does not depend on the model, so `destroy` must be called.
    """

    def __init__(self, comm: MPI.Intracomm, N: int, block: Block = WHOLE) -> None:
        self.comm = comm
        self.N = N
        self.block = block
        self.a = 2 * np.pi / N
        self.numbering = [Numbering(N, degree, quarter=block.quarter) for degree in range(4)]
        self._d: dict[int, PETSc.Mat] = {}
        self._exchanges: dict[int, Exchange] = {}

    def rows(self, degree: int) -> range:
        return share(self.numbering[degree].size, self.comm.rank, self.comm.size)

    def sizes(self, degree: int) -> tuple[int, int]:
        """The local and the global number of unknowns."""
        return len(self.rows(degree)), self.numbering[degree].size

    def cells(self, degree: int) -> Array:
        return self.numbering[degree].cells(self.rows(degree))

    def d(self, degree: int) -> PETSc.Mat:
        """The sum of χ (1 - S)/a over the axes, from `degree` to the next. Collective."""
        if degree not in self._d:
            difference = -1 / self.a, 1 / self.a
            self._d[degree] = self._from_neighbours(degree, degree + 1, lambda *_: difference)
        return self._d[degree]

    def contraction(self, flow: Flow, degree: int) -> PETSc.Mat:
        """F^i ι_i, from `degree` to the one below, where F is read. Collective."""

        def weights(cells: Array, axis: int) -> tuple[Array, Array]:
            half = flow.component(axis, *(self.a / 2 * cells)) / 2
            return half, half

        return self._from_neighbours(degree, degree - 1, weights)

    def harmonic_forms(self, degree: int) -> Columns:
        """The constant forms that lie in this block, orthonormal."""
        kept = np.array(components(degree)).T
        count = kept.shape[1]
        if self.block.quarter:
            kept = kept[:, (self.block.signs(kept) == 1).all(axis=0)]
        inside = ((self.cells(degree) & 1)[:, :, None] == kept[:, None, :]).all(axis=0)
        return np.asarray(inside / np.sqrt(self.numbering[degree].size / count))

    def stencil(self, flow: Flow, theta: float, degree: int, *, transposed: bool) -> Stencil | None:
        """H without a matrix, or None if a rank lacks the kernel. Collective."""
        kernel = find_kernel()
        if self.comm.allreduce(int(kernel is None)) or kernel is None:
            return None
        if degree not in self._exchanges:
            lanes = kernel.instruction_sets[0].lanes
            self._exchanges[degree] = Exchange(self.comm, self.N, self.block, degree, lanes)
        options = {"theta": theta, "spacing": self.a}
        exchange = self._exchanges[degree]
        return Stencil(kernel, exchange, flow, degree=degree, transposed=transposed, **options)

    def destroy(self) -> None:
        for kept in (self._d, self._exchanges):
            while kept:
                kept.popitem()[1].destroy()

    def _from_neighbours(self, source: int, target: int, weights: Weights) -> PETSc.Mat:
        cells = self.cells(target)
        # d acts along the differentials of its result, and ι along the other axes.
        parity, width = (0, 2 * target) if target > source else (1, 2 * (3 - target))
        columns = np.empty((cells.shape[1], width), dtype=PETSc.IntType)
        values = np.empty(columns.shape)
        filled = np.zeros(cells.shape[1], dtype=np.int64)
        for axis in AXES:
            rows = np.flatnonzero(cells[axis] & 1 == parity)
            here = cells[:, rows]
            sign = reordering_sign(here, axis)
            for step, weight in zip((-1, 1), weights(here, axis), strict=True):
                neighbours = here.copy()
                neighbours[axis] += step
                folded, fold_sign = self.block.fold(neighbours, self.N)
                slot = filled[rows]
                columns[rows, slot] = self.numbering[source].index(folded)
                values[rows, slot] = sign * fold_sign * weight
                filled[rows] += 1
        return assemble(self.comm, (self.sizes(target), self.sizes(source)), columns, values)
