"""What the spectral basis knows of an initial state. Needs no MPI."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.accuracy import automatic
from stsabc_mpi.forms.spectral.accuracy.demands import complexes_of
from stsabc_mpi.forms.spectral.tensor.cut import count_within
from stsabc_mpi.forms.start import Goal
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.model.point import Point


class SpectralStart:
    """The `Start` on a grid that is fitted to the initial state as it is to the SDE.

    So the state has no features that comparing two grids would miss. It is evolved as a whole.
    """

    rms: float | None = None
    aliasing = floor = omitted = harmonic_error = 0.0
    aliases_mean = larger_size_is_exact = is_exact = False

    def __init__(self, point: Point) -> None:
        self._point, self.blocks = point, [WHOLE_SPACE]

    def log_lost(self, size: int, coarser: int, times: Array) -> Array:
        return np.full(len(times), -np.inf)

    def leaks(self, size: int, coarser: int, duration: float, lengths: Array) -> Array | None:
        return None

    def unknowns(self, size: int) -> float:
        axes = complexes_of(self._point.sde, size)
        return count_within(axes, [1] * len(axes)) * (1 + any(a.is_complex for a in axes))

    def coarser_size(self, size: int, usual: int, goal: Goal) -> int:
        return usual

    def sizes(self, goal: Goal) -> list[int]:
        return automatic.expected_sizes(self._point.with_resolution(tolerance=goal.tolerance))[1:]
