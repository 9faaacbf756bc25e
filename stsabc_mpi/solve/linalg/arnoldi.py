"""Arnoldi's process, for a Krylov space that may be held in single precision.

PETSc's vectors have one precision, in which this space would take twice the memory.
"""

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.solve.linalg.columns import squared_norm

# The vectors are allocated in blocks of about this many bytes, as they are needed.
_BLOCK_BYTES = 2**23
_TINY = float(np.finfo(float).tiny)


class Arnoldi:
    """An orthonormal basis of the Krylov space of a linear map M and a vector v. Collective.

    Let χ be the characteristic polynomial of `hessenberg`. Then χ(M) v is exp(`log_norm`) times the
    unit vector `last`. That holds to the precision of the basis, even if orthogonality is lost.
    """

    def __init__(self, comm: MPI.Intracomm, start: Array, steps: int, *, single: bool) -> None:
        """There is room for this many `steps`. `start` has shape (local unknowns,)."""
        self.steps, self.log_norm, self._comm = 0, 0.0, comm
        self._real = np.dtype(np.float32 if single else float)
        self._matrix = np.zeros((steps + 1, steps))
        fitting = _BLOCK_BYTES // (self._real.itemsize * max(len(start), 1))
        self._in_a_block = min(max(fitting, 1), steps + 1)
        self._blocks: list[Array] = []
        self._append(start, 1)

    @property
    def hessenberg(self) -> Array:
        """The projection of M on the space before `last`, of shape (steps, steps)."""
        return self._matrix[: self.steps, : self.steps]

    @property
    def relation(self) -> Array:
        """The `hessenberg` matrix with the row of `last`, of shape (steps + 1, steps)."""
        return self._matrix[: self.steps + 1, : self.steps]

    def overlaps(self, vector: Array) -> Array:
        """Return the vector's products with the basis, including `last`."""
        count, size = self.steps + 1, self._in_a_block
        local = [block[: count - n * size] @ vector for n, block in enumerate(self._blocks)]
        return np.asarray(self._comm.allreduce(np.concatenate(local)))

    def extend(self, image: Array) -> bool:
        """Take one step, given `image` = M `last`. Return False if the space cannot grow."""
        self.steps = count = self.steps + 1
        column, scale = self._matrix[:, count - 1], float(np.sqrt(squared_norm(self._comm, image)))
        if not np.isfinite(scale):
            column[:] = self.log_norm = np.nan
            return False
        rest = (image / max(scale, _TINY)).astype(self._real, copy=False)
        size = self._in_a_block
        blocks = [block[: count - n * size] for n, block in enumerate(self._blocks)]
        for _ in range(2):  # one pass loses orthogonality where much cancels
            overlaps = np.concatenate([block @ rest for block in blocks])
            self._comm.Allreduce(MPI.IN_PLACE, overlaps)
            for n, block in enumerate(blocks):
                rest -= np.dot(overlaps[n * size : (n + 1) * size], block)
            column[:count] += scale * overlaps.astype(float)
        column[count] = self._append(rest.astype(float, copy=False), scale)
        return bool(column[count] > _TINY)

    def _append(self, vector: Array, scale: float) -> float:
        """Add the direction of `vector` to the basis, and return the norm of `scale` times it."""
        norm = float(np.sqrt(squared_norm(self._comm, vector)))
        self.last = vector / max(norm, _TINY)
        self.log_norm += float(np.log(max(scale * norm, _TINY)))
        if not (place := self.steps % self._in_a_block):
            self._blocks.append(np.empty((self._in_a_block, len(vector)), self._real))
        self._blocks[-1][place] = self.last
        return scale * norm
