"""Chooses which products of the axes' functions are unknowns, with three axes and more.

Each function has a *level*, which d never raises. A product is kept if its levels add up to at most
1, which cuts lines off by their total degree and circles by a ball. So d d = 0 and the Betti
numbers still hold exactly. Of these products, a symmetry class keeps those with its own signs.
Needs no MPI.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, BandedAxis

# Levels are whole multiples of 1/TOP, so that their sums do not depend on the order of adding.
TOP = 2**30
# Unknowns are counted with the levels rounded to multiples of the inverse of this.
_BINS = 512


def is_cut(axes: Sequence[AxisComplex]) -> bool:
    """Return True if some of the products of these axes' functions are left out."""
    return any(axis.is_cut for axis in axes)


def count_within(axes: Sequence[AxisComplex], spaces: Sequence[int]) -> float:
    """Return about how many products of these spaces' functions are kept, in all classes."""
    if not is_cut(axes):
        return float(math.prod(a.dimensions[space] for a, space in zip(axes, spaces, strict=True)))
    counts, lowest = np.ones(1), 0
    for axis, space in zip(axes, spaces, strict=True):
        bins = np.round(_BINS * axis.levels(space)).astype(int)
        counts, lowest = np.convolve(counts, np.bincount(bins - bins.min())), lowest + bins.min()
        counts = counts[: 4 * _BINS]
    return float(counts[: _BINS - lowest + 2].sum())


@dataclass(frozen=True)
class Cut:
    """The kept products of one class.

    Each of the `mirrors` has a `BandedAxis` motion for each axis. Bit n of `signature` is set if
    the class is odd under mirror n.
    """

    axes: Sequence[AxisComplex]
    mirrors: Sequence[Sequence[int]] = ()
    signature: int = 0

    def levels(self, i: int, space: int) -> Array:
        """Return the level of each function along the axis i, in units of 1/TOP."""
        return np.floor(TOP * self.axes[i].levels(space)).astype(np.int64)

    def signatures(self, i: int, space: int) -> Array:
        """Return each function's signature. That of a product is their exclusive or."""
        axis = self.axes[i]
        signatures = np.zeros(axis.dimensions[space], np.int8)
        for n, motions in enumerate(self.mirrors):
            assert isinstance(axis, BandedAxis)
            signatures |= axis.is_odd(space, motions[i]).astype(np.int8) << n
        return signatures

    def kinds(self, i: int, space: int) -> Array:
        """Return a number for each function, which tells apart signatures and sines."""
        return np.asarray(2 * self.signatures(i, space) + self.axes[i].is_sine(space))

    def longest_besides(self, lead: int) -> int:
        """Return the axis, other than `lead`, that has the most functions of one kind."""
        others = [i for i in range(len(self.axes)) if i != lead][::-1]
        return max(others, key=lambda i: np.bincount(self.kinds(i, 1)).max())

    def products(self, spaces: Sequence[int], strides: Sequence[int], lead: int) -> list[Array]:
        """Return the keys, levels and signatures of the products along all axes but `lead`.

        They are those that some function of the lead axis completes, in the order of their keys.
        """
        lowest = [int(self.levels(i, space).min()) for i, space in enumerate(spaces)]
        keys, levels, signatures = (
            np.zeros(1, np.int64),
            np.zeros(1, np.int64),
            np.zeros(1, np.int8),
        )
        for i, space in ((i, space) for i, space in enumerate(spaces) if i != lead):
            own, lowest[i] = self.levels(i, space), 0
            before, functions = np.nonzero(levels[:, None] + own <= TOP - sum(lowest))
            keys, levels = keys[before] + strides[i] * functions, levels[before] + own[functions]
            signatures = signatures[before] ^ self.signatures(i, space)[functions]
        return [keys, levels, signatures]
