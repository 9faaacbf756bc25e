"""The waves of a block as lines along one axis, so that no rank lists them all. Needs no MPI."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.unknowns.elements import Elements
from stsabc_mpi.forms.symmetry.groups import Harmonic

FAR = 2**30  # an empty span begins here, and ends at its negative


class Spans(NamedTuple):
    """For each line, the steps along it from `begin` to before `end`."""

    begin: Array
    end: Array

    @property
    def lengths(self) -> Array:
        return np.asarray(np.maximum(self.end - self.begin, 0))

    def where(self, kept: Array | bool) -> "Spans":
        """The others are empty, and stay so under any shift."""
        kept = kept & (self.begin < self.end)
        return Spans(np.where(kept, self.begin, FAR), np.where(kept, self.end, -FAR))

    def steps(self) -> Array:
        """Of all lines, one after another."""
        counts = self.lengths.ravel()
        return np.arange(counts.sum()) + np.repeat(self.end.ravel() - np.cumsum(counts), counts)


class Lines:
    """The origins of the lines are all combinations of the `numbers` of each axis."""

    def __init__(self, elements: Elements, harmonic: Harmonic, axis: int) -> None:
        self.axis = axis
        self._ball = elements.ball
        self._reach, self._starts = elements.extent(harmonic)
        self.numbers = [
            np.arange(-reach, reach + 1) if reach and i != axis else np.unique(self._starts[:, i])
            for i, reach in enumerate(self._reach)
        ]

    def origins(self, places: Sequence[Array]) -> Array:
        """From an index into each of `numbers`."""
        return np.stack(
            [own[place] for own, place in zip(self.numbers, places, strict=True)], axis=-1
        )

    def spans(self, origins: Array, normals: Array | None = None) -> Spans:
        """Of the waves within the cut-off that have no negative product with any normal."""
        begin, end = self._ball.chords(origins, self.axis)
        if not self._reach[self.axis]:
            end = self._ball.holds(origins).astype(np.int64)
            begin = np.zeros_like(end)
        if len(self._starts) > 1:
            is_near = np.abs(origins[..., None, :] - self._starts) <= self._reach
            end = np.where(is_near.all(axis=-1).any(axis=-1), end, begin)
        if normals is not None:
            inside = begin < end
            leads, slopes = origins[inside] @ normals.T, normals[:, self.axis]
            up, down = slopes > 0, slopes < 0
            lowest = -(leads[:, up] // slopes[up]).min(axis=1, initial=FAR)
            highest = (leads[:, down] // -slopes[down]).min(axis=1, initial=FAR)
            highest[(leads[:, slopes == 0] < 0).any(axis=1)] = -FAR
            begin[inside] = np.maximum(begin[inside], lowest)
            end[inside] = np.minimum(end[inside], highest + 1)
        return Spans(begin, end).where(True)
