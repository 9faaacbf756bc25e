"""Symmetry blocks in the Fourier basis. Needs no MPI."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stsabc_mpi.forms.symmetry.groups import Block, Group, find_group
from stsabc_mpi.forms.symmetry.motions import Motion
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.vector_fields import VectorField, probes_of


@lru_cache(maxsize=4)
def _group(flow: VectorField, noise: tuple[VectorField, ...], bloch: tuple[float, ...]) -> Group:
    k = np.array(bloch)

    def commutes(motion: Motion) -> bool:
        return (
            motion.keeps_sides(flow.sides)
            # A motion that reverses k still serves, together with complex conjugation.
            and any((sign * motion.rotation @ k == k).all() for sign in (1, -1))
            and not (k * motion.quarter_turns).any()
            # A short Fourier series that vanishes at random points vanishes everywhere.
            and motion.keeps_flow(flow, probes_of(flow))
            and motion.keeps_noise(noise)
        )

    return find_group(commutes)


def fourier_blocks(point: Point) -> list[Block]:
    k = point.cell.bloch_shift
    group = _group(point.field, point.noise_fields, tuple(k))
    if not k.any() or len(group.motions) == 1:
        return group.blocks()
    signs = np.array([1 if (motion.rotation @ k == k).all() else -1 for motion in group.motions])
    if (signs == 1).all():
        return group.blocks()
    # Multiplying by i changes a form's sign under the motions that conjugate, and so its class.
    # Of two such classes one is enough. A class that this leaves as it is has each state twice.
    blocks, seen = [], []
    for block in group.blocks():
        character = np.trace(group.representation(block.names[0]), axis1=1, axis2=2).round()
        if (signs * character == character).all():
            blocks.append(replace(block, names=block.names[::2]))
        elif list(signs * character) not in seen:
            blocks.append(block)
        seen.append(list(character))
    return blocks
