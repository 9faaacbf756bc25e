"""Uses an SDE's symmetries to shrink the cell problems of transport, and to solve fewer of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.symmetry.groups import NO_SYMMETRY, SCREWS, Block, Group
from stsabc_mpi.forms.symmetry.motions import AXES, Motion

Index = tuple[int, ...]


@dataclass(frozen=True)
class TensorSymmetry:
    """The symmetries of an SDE that the cell problems of its transport tensors can use.

    The motions of `group` only reverse axes, so each cell problem lies in one of its blocks. Each
    of `half_shifts` names axes along which a joint shift by half a period is a symmetry. The
    `turns` permute axes, and so take one cell problem to another.
    """

    group: Group = NO_SYMMETRY
    half_shifts: tuple[tuple[int, ...], ...] = ()
    turns: tuple[Motion, ...] = ()

    @property
    def fraction(self) -> float:
        """The fraction of all unknowns that one block holds."""
        return 1 / len(self.group.motions) / 2 ** len(self.half_shifts)

    def blocks(self) -> list[Block]:
        """Return all blocks: each class, with each choice of the signs and the parities."""
        group, shifts = self.group, self.half_shifts
        return [
            Block(group, (name,), signs=signs, parities=tuple(zip(shifts, odd, strict=True)))
            for name in group.rotations.classes
            for signs in product((1, -1), repeat=len(group.involutions))
            for odd in product((0, 1), repeat=len(shifts))
        ]

    def block(self, axes: Iterable[int]) -> Block:
        """Return the block of the forms that change sign like the product of these coordinates."""
        group, axes = self.group, tuple(axes)
        assert group.rotations.order <= SCREWS.order

        sign = partial(_sign, axes=axes)
        name = next(
            name
            for name, character in group.rotations.classes.items()
            if all(character(g.rotation) == sign(g) for g in group.motions[: group.rotations.order])
        )
        parities = tuple((shifted, 0) for shifted in self.half_shifts)
        return Block(group, (name,), signs=tuple(map(sign, group.involutions)), parities=parities)

    def independent(self, dimension: int, count: int) -> list[Index]:
        """Return the index tuples of `count` axes for which a transport tensor must be solved.

        The symmetries that permute axes give all others from them.
        """
        return [
            index
            for index in product(range(dimension), repeat=count)
            if all(index <= _image(turn, index) for turn in self.turns)
        ]

    def filled(self, vectors: Mapping[Index, Array], *, is_axial: bool) -> Array:
        """Return the whole tensor T, from the vectors T[:, *index] of its `independent` indices.

        The `turns` give the other entries. An axial tensor, such as α, changes its sign in a
        mirror.
        """
        index, vector = next(iter(vectors.items()))
        D = len(vector)
        tensor = np.full((D,) * (1 + len(index)), np.nan)
        for turn, (index, vector) in product((*self.turns, Motion()), vectors.items()):
            R, image = np.eye(D), _image(turn, index)
            R[: len(AXES), : len(AXES)], sign = turn.rotation[:D, :D], _sign(turn, image)
            sign *= round(np.linalg.det(R)) if is_axial else 1
            tensor[(slice(None), *image)] = sign * R @ vector
        return tensor


def _image(turn: Motion, index: Index) -> Index:
    """Return the axes to which the motion takes the axes in `index`."""
    return tuple(turn.axes.index(axis) if axis in AXES else axis for axis in index)


def _sign(motion: Motion, axes: Iterable[int]) -> int:
    """Return the sign that a motion gives to the product of these coordinates."""
    return math.prod(motion.signs[axis] for axis in axes if axis in AXES)
