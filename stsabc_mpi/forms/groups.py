"""Groups of motions, their real irreducible representations, and the blocks that these give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.cells import AXES
from stsabc_mpi.forms.motions import CYCLE, SCREW_X, SCREW_Y, SCREW_Z, Motion

# A representation, as a function of a motion's rotation matrix.
Representation = Callable[[Array], Array | float]
# The plane across (1, 1, 1), in which the permutations of the axes act.
_PLANE = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)])
_MOST_TRIALS = 512


def _parity(R: Array) -> float:
    return float(np.linalg.det(np.abs(R)))


@dataclass(frozen=True, eq=False)
class Family:
    """A group of rotations. The shifts of its generators are only the first to be tried."""

    order: int
    generators: tuple[Motion, ...]
    classes: dict[str, Representation]


def _square(axis: int, quarter_turn: Motion) -> Family:
    across = np.ix_(*[[i for i in AXES if i != axis]] * 2)
    classes: dict[str, Representation] = {
        "A1": lambda R: 1,
        "A2": lambda R: R[axis, axis],
        "B1": _parity,
        "B2": lambda R: R[axis, axis] * _parity(R),
        "E": lambda R: R[across],
    }
    return Family(8, (quarter_turn, SCREW_Y if axis == 0 else SCREW_X), classes)


def _half_turn(axis: int, screw: Motion) -> Family:
    return Family(2, (screw,), {"A": lambda R: 1, "B": lambda R: R[axis - 1, axis - 1]})


_QUARTER_TURNS = (
    Motion((1, -1, 1), axes=(0, 2, 1)),
    Motion((1, 1, -1), axes=(2, 1, 0)),
    Motion((-1, 1, 1), axes=(1, 0, 2)),
)
CUBIC = Family(
    24,
    (_QUARTER_TURNS[2], CYCLE),
    {
        "A1": lambda R: 1,
        "A2": _parity,
        "E": lambda R: _PLANE @ np.abs(R) @ _PLANE.T,
        "T1": lambda R: R,
        "T2": lambda R: R * _parity(R),
    },
)
SCREWS = Family(
    4,
    (SCREW_X, SCREW_Y),
    {"A": lambda R: 1, "Bx": lambda R: R[0, 0], "By": lambda R: R[1, 1], "Bz": lambda R: R[2, 2]},
)
TRIVIAL = Family(1, (), {"all": lambda R: 1})
FAMILIES = (
    CUBIC,
    *map(_square, AXES, _QUARTER_TURNS),
    SCREWS,
    *map(_half_turn, AXES, (SCREW_X, SCREW_Y, SCREW_Z)),
)


@dataclass(frozen=True)
class Group:
    family: Family
    motions: tuple[Motion, ...]

    def representation(self, name: str) -> Array:
        """One orthogonal matrix for each motion."""
        matrix = self.family.classes[name]
        return np.array([np.atleast_2d(matrix(g.rotation)) for g in self.motions], dtype=float)

    def blocks(self) -> list["Block"]:
        return [
            Block(self, (name,) * self.representation(name).shape[1])
            for name in self.family.classes
        ]


@dataclass(frozen=True)
class Block:
    """The forms of the class names[0]. Each of its eigenvalues stands once for each name."""

    group: Group
    names: tuple[str, ...]

    @property
    def is_whole(self) -> bool:
        return self.group.family is TRIVIAL


NO_SYMMETRY = Group(TRIVIAL, (Motion(),))
(WHOLE,) = NO_SYMMETRY.blocks()


def _generated(generators: Sequence[Motion], order: int) -> tuple[Motion, ...] | None:
    """None if pure shifts make the group larger than that of its rotations."""
    motions = [Motion()]
    for motion in motions:
        motions += [
            new for new in dict.fromkeys(g @ motion for g in generators) if new not in motions
        ]
        if len(motions) > order:
            return None
    return tuple(motions)


def any_shift(motion: Motion) -> Iterator[Motion]:
    yield motion
    for turns in product(range(4), repeat=3):
        if turns != motion.quarter_turns:
            yield replace(motion, quarter_turns=turns)


def find_group(
    commutes: Callable[[Motion], bool],
    families: Sequence[Family] = FAMILIES,
    variants: Callable[[Motion], Iterator[Motion]] = any_shift,
) -> Group:
    """The first family whose generators, with some shifts, commute with the operator."""
    for family in families:
        choices = []
        for generator in family.generators:
            choices.append(list(filter(commutes, variants(generator))))
            if not choices[-1]:
                break
        for generators in islice(product(*choices), _MOST_TRIALS):
            if motions := _generated(generators, family.order):
                return Group(family, motions)
    return NO_SYMMETRY


def select(blocks: Sequence[Block], classes: Sequence[str] | None) -> list[Block]:
    """The blocks of the named classes, or all."""
    if classes is None:
        return list(blocks)
    known = list(blocks[0].group.family.classes)
    for name in classes:
        if name not in known:
            raise UsageError(
                f"solver.classes has {name}, but this model, on this grid, has {', '.join(known)}"
            )
    kept = (replace(b, names=tuple(name for name in b.names if name in classes)) for b in blocks)
    return [block for block in kept if block.names]
