"""Groups of motions, their real irreducible representations, and the blocks that these give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.forms.symmetry.motions import AXES, CYCLE, SCREW_X, SCREW_Y, SCREW_Z, Motion
from stsabc_mpi.model.domain import COORDINATES

# A representation maps a motion's rotation matrix to an orthogonal matrix, or to a sign.
Representation = Callable[[Array], Array | float]
# A harmonic fixes the wave number along some axes, as pairs of an axis and its wave number.
Harmonic = tuple[tuple[int, int], ...]
# Each pair names some axes, and the parity that the sum of their wave numbers must have.
Parities = tuple[tuple[tuple[int, ...], int], ...]
# These rows span the plane normal to (1, 1, 1), in which the permutations of the axes act.
_PLANE = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)])
# At most this many combinations of shifted generators are tried for each group.
_MAX_TRIALS = 512


def have_parities(waves: Array, parities: Parities) -> Array:
    """Return a mask of the waves, given as [..., axis], that have all these parities."""
    kept = np.ones(waves.shape[:-1], dtype=bool)
    for axes, parity in parities:
        kept &= (sum(waves[..., axis] for axis in axes) & 1) == parity
    return kept


def _parity(R: Array) -> float:
    """Return the sign of the permutation of the axes that the rotation R makes."""
    return float(np.linalg.det(np.abs(R)))


@dataclass(frozen=True, eq=False)
class RotationGroup:
    """A point group, with its generators and its real irreducible representations by name.

    `find_group` tries each generator with the shift that it has here first, and then with others.
    """

    order: int
    generators: tuple[Motion, ...]
    classes: dict[str, Representation]

    def __reduce__(self) -> tuple[Callable[[int], "RotationGroup"], tuple[int]]:
        """Pickle the group by its number, since every rank has the same groups."""
        return _numbered_group, ((TRIVIAL, *ROTATION_GROUPS).index(self),)


def _numbered_group(number: int) -> RotationGroup:
    return (TRIVIAL, *ROTATION_GROUPS)[number]


def _dihedral(axis: int, quarter_turn: Motion) -> RotationGroup:
    """Return the dihedral group of order 8, whose fourfold axis is `axis`."""
    across = np.ix_(*[[i for i in AXES if i != axis]] * 2)
    classes: dict[str, Representation] = {
        "A1": lambda R: 1,
        "A2": lambda R: R[axis, axis],
        "B1": _parity,
        "B2": lambda R: R[axis, axis] * _parity(R),
        "E": lambda R: R[across],
    }
    return RotationGroup(8, (quarter_turn, SCREW_Y if axis == 0 else SCREW_X), classes)


def _half_turn(axis: int, screw: Motion) -> RotationGroup:
    """Return the group of order 2 that a half turn or screw motion about `axis` generates."""
    return RotationGroup(2, (screw,), {"A": lambda R: 1, "B": lambda R: R[axis - 1, axis - 1]})


_QUARTER_TURNS = (
    Motion((1, -1, 1), axes=(0, 2, 1)),
    Motion((1, 1, -1), axes=(2, 1, 0)),
    Motion((-1, 1, 1), axes=(1, 0, 2)),
)
CUBIC = RotationGroup(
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
SCREWS = RotationGroup(
    4,
    (SCREW_X, SCREW_Y),
    {"A": lambda R: 1, "Bx": lambda R: R[0, 0], "By": lambda R: R[1, 1], "Bz": lambda R: R[2, 2]},
)
TRIVIAL = RotationGroup(1, (), {"all": lambda R: 1})
ROTATION_GROUPS = (
    CUBIC,
    *map(_dihedral, AXES, _QUARTER_TURNS),
    SCREWS,
    *map(_half_turn, AXES, (SCREW_X, SCREW_Y, SCREW_Z)),
)


@dataclass(frozen=True)
class Group:
    """The motions that leave an SDE unchanged, and the point group of their rotations."""

    rotations: RotationGroup
    motions: tuple[Motion, ...]
    # These further motions commute with all others, and are their own inverses. Each has doubled
    # the length of `motions`.
    involutions: tuple[Motion, ...] = ()

    def extended(self, involution: Motion) -> "Group":
        """Return the group of twice the order that also has this commuting, self-inverse motion."""
        motions = *self.motions, *(involution @ motion for motion in self.motions)
        return Group(self.rotations, motions, (*self.involutions, involution))

    @cached_property
    def inverses(self) -> Array:
        """The index in `motions` of each motion's inverse."""
        return np.array([self.motions.index(motion.inverse()) for motion in self.motions])

    def representation(self, name: str, signs: Sequence[int] = ()) -> Array:
        """Return the orthogonal matrices of the class `name`, as [motion, row, column].

        `signs` holds the factor ±1 by which each of the group's involutions acts.
        """
        matrix, motions = self.rotations.classes[name], self.motions[: self.rotations.order]
        matrices = np.array([np.atleast_2d(matrix(g.rotation)) for g in motions], dtype=float)
        for sign in signs:
            matrices = np.concatenate([matrices, sign * matrices])
        return matrices

    def blocks(self) -> list["Block"]:
        """Return one block for each class of the point group."""
        return list(self._blocks)

    @cached_property
    def _blocks(self) -> list["Block"]:
        copies = {name: self.representation(name).shape[1] for name in self.rotations.classes}
        return [Block(self, (name,) * count) for name, count in copies.items()]


@dataclass(frozen=True)
class Block:
    """The forms of the class names[0], on which H acts by itself.

    Each eigenvalue is listed once for each of `names`: a class of dimension n repeats its name n
    times, and classes with the same spectrum have one block. With a `harmonic`, the block has only
    the forms with these wave numbers, or their images, on the axes along which nothing varies.
    """

    group: Group
    names: tuple[str, ...]
    harmonic: Harmonic = ()
    # A part of a class has these signs under the group's involutions, and only waves of these
    # parities.
    signs: tuple[int, ...] = ()
    parities: Parities = ()
    axis_names: Sequence[str] = COORDINATES

    @property
    def part_label(self) -> str:
        """A label such as "eo", with e for even or o for odd under each further symmetry."""
        odd = *(sign < 0 for sign in self.signs), *(parity for _, parity in self.parities)
        return "".join("eo"[is_odd] for is_odd in odd)

    @property
    def fraction(self) -> float:
        """The approximate fraction of its harmonic's unknowns that this block holds."""
        rows = self.representation.shape[1]
        return float(rows / len(self.group.motions) / 2 ** len(self.parities))

    @cached_property
    def representation(self) -> Array:
        """The orthogonal matrices of this block's class, as [motion, row, column]."""
        return self.group.representation(self.names[0], self.signs)

    @property
    def harmonic_label(self) -> str | None:
        """A label such as "z=2" for the fixed wave numbers, or None if there are none."""
        return " ".join(f"{self.axis_names[i]}={number}" for i, number in self.harmonic) or None

    @property
    def is_whole_space(self) -> bool:
        """True if no rotation splits the forms into classes."""
        return self.group.rotations is TRIVIAL


NO_SYMMETRY = Group(TRIVIAL, (Motion(),))
(WHOLE_SPACE,) = NO_SYMMETRY.blocks()


def _generated(generators: Sequence[Motion], order: int) -> tuple[Motion, ...] | None:
    """Return all products of the generators, or None if there are more than `order`.

    That happens if they generate pure shifts, which make the group larger than its point group.
    """
    motions = [Motion()]
    for motion in motions:
        products = dict.fromkeys(g @ motion for g in generators)
        motions += [new for new in products if new not in motions]
        if len(motions) > order:
            return None
    return tuple(motions)


def with_every_shift(motion: Motion) -> Iterator[Motion]:
    """Yield the motion, and then its rotation with every other shift by quarter periods."""
    yield motion
    for turns in product(range(4), repeat=3):
        if turns != motion.quarter_turns:
            yield replace(motion, quarter_turns=turns)


def find_group(
    commutes: Callable[[Motion], bool],
    candidates: Sequence[RotationGroup] = ROTATION_GROUPS,
    variants: Callable[[Motion], Iterator[Motion]] = with_every_shift,
) -> Group:
    """Return the first candidate group that is a symmetry of the operator, or NO_SYMMETRY.

    `commutes` tests one motion against the operator. `variants` yields the shifted versions of a
    generator to try.
    """
    for rotations in candidates:
        choices = []
        for generator in rotations.generators:
            choices.append(list(filter(commutes, variants(generator))))
            if not choices[-1]:
                break
        for generators in islice(product(*choices), _MAX_TRIALS):
            if motions := _generated(generators, rotations.order):
                return Group(rotations, motions)
    return NO_SYMMETRY


def select_classes(blocks: Sequence[Block], classes: Sequence[str] | None) -> list[Block]:
    """Return the blocks of the named classes, with only those names, or all blocks for None.

    Raise UsageError for a class that no block has.
    """
    if classes is None:
        return list(blocks)
    known = list(dict.fromkeys(name for block in blocks for name in block.names))
    for name in classes:
        if name not in known:
            raise UsageError(
                f"solver.classes has {name}, but this model, on this grid, has {', '.join(known)}"
            )
    kept = (replace(b, names=tuple(name for name in b.names if name in classes)) for b in blocks)
    return [block for block in kept if block.names]
