"""Further symmetries, which halve the blocks of a class. Needs no MPI.

They are shifts by half a period, and motions that undo themselves, such as reflections. All commute
with each other and with the classes' own group. So each part lies within one class, and results
keep its name.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.series import Series, joined, series_over_time
from stsabc_mpi.forms.symmetry.groups import Block, Group
from stsabc_mpi.forms.symmetry.motions import AXES, Motion
from stsabc_mpi.model.cell import Cell
from stsabc_mpi.model.point import Point

_ROUNDING = 1e-13
# The kernel's codes take a byte, with eight for each motion.
_MOST_MOTIONS = 32
# Harmonics up to this one rule out most motions.
_FIRST_TEST = 3


class Symmetries(NamedTuple):
    group: Group  # with the involutions
    half_shifts: tuple[tuple[int, ...], ...]  # the axes that each shifts


def _involutions(cell: Cell) -> Iterator[list[Motion]]:
    """For each rotation, those with all its shifts. Mirrors across an axis come first.

    On the axes along which nothing varies they are ±1, so that the harmonics keep their names.
    """
    varying, k = cell.varying, cell.bloch_shift
    shifts = list(product(*(range(4 if i in varying and not k[i] else 1) for i in AXES)))
    for order in permutations(varying):
        axes = tuple(dict(zip(varying, order, strict=True)).get(i, i) for i in AXES)
        if any(cell.sides[i] != cell.sides[axes[i]] for i in varying):
            continue
        for signs in product(*((1, -1)[: 1 + (i in cell.axes)] for i in AXES)):
            if len({signs[i] for i in cell.uniform}) < 2 and (signs, axes) != ((1, 1, 1), AXES):
                motions = (Motion(signs, shift, axes) for shift in shifts)
                yield [motion for motion in motions if motion @ motion == Motion()]


def _keeping(motions: Sequence[Motion], series: Series) -> list[Motion]:
    """Of motions with one rotation. The amplitudes are tensors past their first two indices."""
    if not motions:
        return []
    D, turned = series.waves.shape[1], series.amplitudes
    R = motions[0].rotation[:D, :D]
    for index in range(2, turned.ndim):
        turned = np.moveaxis(np.tensordot(R, turned, (1, index)), 0, index)
    waves, (own, image) = joined([series, Series(series.waves @ R.T, turned, 0)])
    allowed = _ROUNDING * np.linalg.norm(own)

    def mismatch(motion: Motion) -> float:
        phases = np.array([1, -1j, -1, 1j])[waves @ motion.quarter_turns[:D] % 4]
        return float(np.abs(own.T - phases * image.T).max(initial=0))

    return [motion for motion in motions if mismatch(motion) <= allowed]


def _first_harmonics(series: Series) -> Series:
    kept = (np.abs(series.waves) <= _FIRST_TEST).all(axis=1)
    return Series(series.waves[kept], series.amplitudes[kept], 0)


def _sign_on_k(motion: Motion, cell: Cell) -> int:
    """1 if it keeps the Bloch vector, -1 if it reverses it, and else 0."""
    D, k = cell.dimension, cell.bloch_shift
    return next((s for s in (1, -1) if (s * motion.rotation[:D, :D] @ k == k).all()), 0)


def _wave_maps(motions: Sequence[Motion], cell: Cell) -> int:
    """In how many ways they move the waves, along the axes that vary."""
    part = np.ix_(cell.varying, cell.varying)
    return len(
        {
            (sign * motion.rotation[part]).tobytes()
            for motion in motions
            for sign in ((1, -1) if cell.is_periodic else (_sign_on_k(motion, cell),))
        }
    )


def _fits(motion: Motion, group: Group, cell: Cell) -> bool:
    """Whether its rotation can extend the group, whatever the flow."""
    sign, both = _sign_on_k(motion, cell), [*group.motions, *(motion @ g for g in group.motions)]
    # One that reverses k makes the problem real, which can be done only once.
    if not sign or (sign < 0 and any(_sign_on_k(g, cell) < 0 for g in group.motions)):
        return False
    if len(cell.varying) == 1:
        return all((g.rotation != motion.rotation).any() for g in group.motions)
    # Unless it halves the waves too, the kernel would work on zeros.
    return _wave_maps(both, cell) == 2 * _wave_maps(group.motions, cell)


def _half_shifts(waves: Array, group: Group, cell: Cell) -> Iterator[tuple[int, ...]]:
    """Independent ones, which the motions leave as they are."""
    spanned: list[set[int]] = [set()]
    for chosen in product((False, True), repeat=len(cell.varying)):
        axes = {axis for axis, is_in in zip(cell.varying, chosen, strict=True) if is_in}
        is_kept = all({motion.axes[i] for i in axes} == axes for motion in group.motions)
        if axes not in spanned and is_kept and not (waves[:, list(axes)].sum(axis=1) % 2).any():
            spanned += [axes ^ other for other in spanned]
            yield tuple(sorted(axes))


def further_symmetries(point: Point, group: Group) -> Symmetries:
    return _further_symmetries(point.sde, group)


@lru_cache(maxsize=8)
def _further_symmetries(point: Point, group: Group) -> Symmetries:
    cell, everything = point.cell, series_over_time(point)
    waves = np.vstack([series.waves for series in everything])
    tests = *map(_first_harmonics, everything), *everything
    for motions in _involutions(cell) if cell.varying else ():
        if motions and 2 * len(group.motions) <= _MOST_MOTIONS and _fits(motions[0], group, cell):
            motions = [m for m in motions if all(m @ g == g @ m for g in group.motions)]
            for series in tests:
                motions = _keeping(motions, series)
            group = group.extended(motions[0]) if motions else group
    return Symmetries(group, tuple(_half_shifts(waves, group, cell)))


def split(point: Point, blocks: Sequence[Block]) -> list[Block]:
    """Together the parts have the states of the blocks."""
    group, half_shifts = further_symmetries(point, blocks[0].group)
    # Multiplying by i takes the forms that are even under a reversal of k to the odd ones.
    choices = [(1, -1)[: 1 + (_sign_on_k(m, point.cell) > 0)] for m in group.involutions]
    return [
        replace(block, group=group, signs=signs, parities=tuple(zip(half_shifts, odd, strict=True)))
        for block in blocks
        for signs in product(*choices)
        for odd in product((0, 1), repeat=len(half_shifts))
    ]
