"""The mirrors, half turns and half shifts that leave an SDE unchanged. Needs no MPI.

Each moves every axis in one of the ways of `BandedAxis.is_odd`. So each is its own inverse, they
all commute, and every product of the axes' functions is even or odd under them.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import HALF_SHIFT, MIRROR
from stsabc_mpi.forms.symmetry.groups import NO_SYMMETRY, WHOLE_SPACE, Block
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH, Axis
from stsabc_mpi.model.checks.jumps import in_words
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import probes_of, sample

Mirror = tuple[int, ...]  # the motion of each axis
# At most this many mirrors are used. More classes would cost more than they save.
_MOST = 3
# A field counts as unchanged if it differs by at most this fraction of its size.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class MirrorBlock(Block):
    """A class that is odd under mirror n if bit n of `signature` is set."""

    mirrors: tuple[Mirror, ...] = ()
    signature: int = 0

    @property
    def fraction(self) -> float:
        return float(0.5 ** len(self.mirrors))

    @property
    def is_whole_space(self) -> bool:
        return False


def _motions(sde: Sde, i: int) -> range:
    """Return the motions that the axis i may take."""
    axis = sde.box.axes[i]
    if not axis.is_periodic:
        return range(2 if all(axis.tails) and axis.start < 0 < axis.end else 1)
    return range(1 if sde.domain.bloch_shift[i] else 4 if i in sde.domain.varying else 2)


def _moved(axis: Axis, motions: Array, x: Array) -> Array:
    origin = axis.start * axis.is_periodic
    mirrored = np.where(motions & MIRROR, 2 * origin - x, x)
    return np.asarray(mirrored + np.where(motions & HALF_SHIFT, axis.length / 2, 0))


def _keeps(sde: Sde, mirrors: Array, positions: Array) -> Array:
    """Return whether each of the mirrors [mirror, axis] keeps a steady SDE at the positions."""
    rows = zip(sde.box.axes, mirrors.T[:, :, None], positions, strict=True)
    moved, signs = [_moved(*row) for row in rows], np.where(mirrors.T & MIRROR, -1, 1)[:, :, None]
    flow = sample(sde.field, positions)[:, None]
    mismatch = np.abs(signs * sample(sde.field, moved) - flow).max(axis=2)
    keeps = (mismatch <= _ROUNDING * np.abs(flow).max(axis=2)).all(axis=0)
    # The noise fields may turn into each other, so their covariance between places is compared.
    for n in np.flatnonzero(keeps) if sde.equation.noise else ():
        here = np.array([sample(e, positions) for e in sde.noise_fields])
        there = np.array([signs[:, n] * sample(e, [x[n] for x in moved]) for e in sde.noise_fields])
        sizes = np.abs(here).max(axis=(0, 2), keepdims=True)
        a, b = ((e / np.where(sizes, sizes, 1)).reshape(len(e), -1) for e in (here, there))
        keeps[n] = np.abs(a.T @ a - b.T @ b).max() <= _ROUNDING * len(a)
    return np.asarray(keeps)


def _in_words(sde: Sde, mirror: Mirror) -> str:
    """Return a text such as "x → -x, y → y + pi"."""
    parts = []
    for axis, motion in zip(sde.box.axes, mirror, strict=True):
        shift = float(_moved(axis, np.array(motion), np.zeros(()))) % axis.length
        image = "-" * (motion & MIRROR) + axis.name + f" + {in_words(shift)}" * bool(shift)
        parts += [f"{axis.name} → {image}"] * bool(motion)
    return ", ".join(parts)


@kept
def mirrors_of(sde: Sde) -> tuple[Mirror, ...]:
    """Return up to three independent mirrors. Those that move the fewest axes are preferred."""
    if sde.instant or sde.is_time_reversed:
        return mirrors_of(replace(sde.unfrozen, is_time_reversed=False))
    motions = product(*(_motions(sde, i) for i in sde.box.indices))
    candidates = np.array(sorted(motions, key=lambda m: (np.count_nonzero(m), m[::-1])))
    candidates = candidates[candidates[:, list(sde.domain.varying)].any(axis=1)]
    core = sde.box.up_to(CORE_DEPTH).generic_positions()
    for frozen in sde.frozen:
        for positions in core[:, :4], np.hstack([core[:, 4:20], probes_of(frozen.field)]):
            candidates = candidates[_keeps(frozen, candidates, positions)]
    chosen, generated = list[Mirror](), {(0,) * sde.dimension}
    for mirror in candidates:
        if len(chosen) < _MOST and tuple(mirror) not in generated:
            chosen.append(tuple(mirror.tolist()))
            generated |= {tuple(mirror ^ other) for other in generated}
    return tuple(chosen)


def describe_mirrors(sde: Sde) -> list[str]:
    """Return a line for each class that is odd under one mirror, with that mirror's motions."""
    blocks, mirrors = mirror_blocks(sde), mirrors_of(sde)
    return [
        f"{blocks[1 << n].names[0]} is odd under {_in_words(sde, mirror)}"
        for n, mirror in enumerate(mirrors)
    ]


@kept
def mirror_blocks(sde: Sde) -> list[Block]:
    """Return a block for each class. A is even, and B13 is odd under the mirrors 1 and 3."""
    if not (mirrors := mirrors_of(sde)):
        return [WHOLE_SPACE]
    blocks: list[Block] = []
    for signature in range(2 ** len(mirrors)):
        odd = "".join(str(n + 1) for n in range(len(mirrors)) if signature >> n & 1)
        name = "B" + odd * (len(mirrors) > 1) if odd else "A"
        blocks.append(MirrorBlock(NO_SYMMETRY, (name,), mirrors=mirrors, signature=signature))
    log.note(f"symmetry: {'; '.join(_in_words(sde, mirror) for mirror in mirrors)}")
    return blocks
