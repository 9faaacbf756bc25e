"""Flow vector fields on the torus of side 2π."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stsabc_mpi.arrays import Array


class Flow(Hashable, Protocol):
    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        """F along `axis`. The result broadcasts against x, y and z, and may be smaller."""


@dataclass(frozen=True)
class AbcFlow:
    """F = A (sin z, cos z, 0) + B (0, sin x, cos x) + C (cos y, 0, sin y)."""

    A: float
    B: float
    C: float

    def component(self, axis: int, x: Array, y: Array, z: Array) -> Array:
        if axis == 0:
            return np.asarray(self.A * np.sin(z) + self.C * np.cos(y))
        if axis == 1:
            return np.asarray(self.B * np.sin(x) + self.A * np.cos(z))
        return np.asarray(self.C * np.sin(y) + self.B * np.cos(x))
