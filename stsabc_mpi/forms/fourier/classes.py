"""The symmetry classes of a point in the Fourier basis. Needs no MPI."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stsabc_mpi.forms.fourier.series import MAX_HARMONICS, Series, joined, series_of
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE, Block, Group, find_group
from stsabc_mpi.forms.symmetry.motions import Motion
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.vector_fields import VectorField, probes_of

_ROUNDING = 1e-13


def _keeps_series(motion: Motion, flow: Series) -> bool:
    waves = flow.waves @ motion.rotation.T
    phases = 1j ** (-(waves @ motion.quarter_turns) % 4)
    moved = Series(waves, phases[:, None] * (flow.amplitudes @ motion.rotation.T), 0)
    _, (own, image) = joined([flow, moved])
    return bool(np.abs(own - image).max() <= _ROUNDING * np.linalg.norm(own))


@lru_cache(maxsize=4)
def _group(
    flows: tuple[VectorField, ...],
    long_series: tuple[Series, ...],
    noises: tuple[tuple[VectorField, ...], ...],
    bloch: tuple[float, ...],
) -> Group:
    """The motions that keep every snapshot, and so hold at all times."""
    k = np.array(bloch)

    def commutes(motion: Motion) -> bool:
        return (
            motion.keeps_sides(flows[0].sides)
            # A motion that reverses k still serves, together with complex conjugation.
            and any((sign * motion.rotation @ k == k).all() for sign in (1, -1))
            and not (k * motion.quarter_turns).any()
            # One point rules out most motions, and spares summing many harmonics at all of them.
            and all(motion.keeps_flow(flow, probes_of(flow)[:, :1]) for flow in flows)
            and all(motion.keeps_flow(flow, probes_of(flow)) for flow in flows)
            and all(map(motion.keeps_noise, noises))
            # Random points settle it only for a short series. Aliasing can also break a symmetry.
            and all(_keeps_series(motion, series) for series in long_series)
        )

    return find_group(commutes)


def fourier_blocks(point: Point) -> list[Block]:
    return list(_blocks_of(point.sde)) if point.dimension == 3 else [WHOLE_SPACE]


@lru_cache(maxsize=4)
def _blocks_of(point: Point) -> list[Block]:
    k = point.cell.bloch_shift
    noises = tuple(dict.fromkeys(snapshot.noise_fields for snapshot in point.snapshots))
    flows = tuple(snapshot.field for snapshot in point.snapshots)
    long = tuple(s for s in map(series_of, point.snapshots) if len(s.waves) > MAX_HARMONICS)
    group = _group(flows, long, noises, tuple(k))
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
