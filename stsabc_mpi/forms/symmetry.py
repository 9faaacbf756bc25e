"""Space symmetries of the lattice operator, and the blocks into which they split it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.cells import AXES
from stsabc_mpi.model.flows import Flow
from stsabc_mpi.parallel.collective import share

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_ROUNDING = 2e-14


@dataclass(frozen=True)
class Motion:
    """Coordinate i of the image is signs[i] * x[axes[i]] + π * half_turns[i]."""

    signs: tuple[int, int, int] = (1, 1, 1)
    half_turns: tuple[int, int, int] = (0, 0, 0)
    axes: tuple[int, int, int] = AXES

    def move(self, cells: list[Array] | Array, N: int) -> list[Array]:
        return [
            (sign * cells[axis] + N * turn) % (2 * N)
            for sign, turn, axis in zip(self.signs, self.half_turns, self.axes, strict=True)
        ]


# The identity and the screw motions along x, y and z. Their positions here multiply by XOR.
SCREWS = (
    Motion(),
    Motion((1, -1, -1), (1, 0, 1)),
    Motion((-1, 1, -1), (1, 1, 0)),
    Motion((-1, -1, 1), (0, 1, 1)),
)
CYCLE = Motion(axes=(1, 2, 0))
CHARACTERS = {"A": (1, 1, 1, 1), "Bx": (1, 1, -1, -1), "By": (1, -1, 1, -1), "Bz": (1, -1, -1, 1)}


@dataclass(frozen=True)
class Block:
    """The forms that each screw motion multiplies by a given sign, or else all forms.

    `names` holds this block first, and then the blocks that the cyclic permutation maps it to.
    """

    names: tuple[str, ...]

    @property
    def quarter(self) -> bool:
        return self.names[0] in CHARACTERS

    def signs(self, parities: Array) -> Array:
        """ψ(cell) / ψ(image), for each screw motion (rows) and each given parity (columns)."""
        flips = np.array([screw.signs for screw in SCREWS])[:, :, None]
        on_differentials = np.where(parities == 0, flips, 1).prod(axis=1)
        return np.asarray(np.array(CHARACTERS[self.names[0]])[:, None] * on_differentials)

    def fold(self, cells: Array, N: int) -> tuple[Array, Array]:
        """The numbered cell that stands for each cell, and the sign between their values."""
        cells = cells % (2 * N)
        if not self.quarter:
            return cells, np.ones(cells.shape[1])
        x, y, z = cells
        outside = np.flatnonzero((x == 0) | (x >= N // 2))
        moved = cells[:, outside]
        screw = np.array([0, 2, 1, 3])[np.maximum(moved[0] - 1, 0) // (N // 2)]
        x_moved, y_moved, z_moved = _screw(moved, screw, N)
        # Each end plane of the quarter is mapped onto itself by one more motion.
        screw ^= 3 * ((x_moved == 0) & (z_moved >= N))
        screw ^= 2 * ((x_moved == N // 2) & (y_moved >= N))
        cells[:, outside] = _screw(moved, screw, N)
        parity = 4 * (x[outside] & 1) + 2 * (y[outside] & 1) + (z[outside] & 1)
        signs = np.ones(cells.shape[1])
        signs[outside] = self.signs(np.indices((2, 2, 2)).reshape(3, 8))[screw, parity]
        return cells, signs


WHOLE = Block(("all",))


def _screw(cells: Array, which: Array, N: int) -> Array:
    signs = np.array([screw.signs for screw in SCREWS]).T[:, which]
    turns = np.array([screw.half_turns for screw in SCREWS]).T[:, which]
    return np.asarray((signs * cells + N * turns) % (2 * N))


def commutes(motion: Motion, flow: Flow, N: int, planes: range) -> bool:
    """Whether `motion` commutes with the SEO, in the given planes of the doubled lattice.

    A motion that maps the lattice onto itself commutes with d and dᵀ. The entries of the
    contraction are the samples of F, so what is left is to compare those with their images.
    """
    if N % 2 and any(motion.half_turns):
        return False
    cells = list(np.ix_(planes, range(2 * N), range(2 * N)))
    here = [np.pi / N * coordinate for coordinate in cells]
    there = [np.pi / N * coordinate for coordinate in motion.move(cells, N)]
    for axis in AXES:
        carried = motion.signs[axis] * flow.component(motion.axes[axis], *here)
        mismatch = np.abs(flow.component(axis, *there) - carried).max(initial=0)
        if not mismatch <= _ROUNDING * np.abs(carried).max(initial=0):
            return False
    return True


def find_blocks(flow: Flow, N: int, comm: Intracomm | None = None) -> list[Block]:
    """The blocks to solve, by the symmetries that commute with the SEO. Collective."""
    planes = share(2 * N, comm.rank, comm.size) if comm else range(2 * N)

    def holds(motion: Motion) -> bool:
        violations = int(not commutes(motion, flow, N, planes))
        return not (comm.allreduce(violations) if comm else violations)

    if not (holds(SCREWS[1]) and holds(SCREWS[2])):
        return [WHOLE]
    if holds(CYCLE):
        return [Block(("A",)), Block(("Bx", "By", "Bz"))]
    return [Block((name,)) for name in CHARACTERS]
