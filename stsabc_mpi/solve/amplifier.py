"""What Krylov methods iterate in place of H, so that low real parts stand out."""

from typing import Protocol

from stsabc_mpi.arrays import Array
from stsabc_mpi.solve.operator import Operator


class Amplifier(Protocol):
    """A function of H that is 1 at E = `level`, and at least about as large to the left of it."""

    @property
    def level(self) -> float: ...

    @property
    def left(self) -> float:
        """How far to the right `gain_up_to` holds."""

    @property
    def work(self) -> float:
        """In steps of the recurrence."""

    def gain_up_to(self, real_part: float) -> float:
        """A lower bound on the modulus where Re E <= real_part."""

    def real_part_with_gain(self, gain: float) -> float:
        """The low real eigenvalue that is amplified about so much."""

    def apply(self, operator: Operator, vector: Array, *, single: bool) -> Array:
        """Collective."""


def least_gain(amplifier: Amplifier) -> float:
    """Of any eigenvalue up to its level."""
    return amplifier.gain_up_to(amplifier.level)
