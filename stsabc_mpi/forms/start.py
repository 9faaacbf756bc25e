"""What a basis knows of an initial state before any grid is built. Needs no MPI."""

from collections.abc import Sequence
from typing import Protocol

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.symmetry.groups import Block


class Start(Protocol):
    """Its sizes are in the unit of the state."""

    blocks: list[Block]  # in which it lies
    is_exact: bool  # whether it may be evolved among the exact forms
    # Its root mean square, if that is known without a grid.
    rms: float | None
    # How wrong its long waves may be on every grid.
    aliasing: float

    def lost(self, size: int, times: Array) -> Array:
        """How much of what the grid lacks of it could still matter at each time."""

    def unknowns(self, size: int) -> float:
        """Of one component, in all its blocks."""

    def sizes(self, times: Sequence[float], tolerance: float) -> list[int]:
        """Those that an automatic size is likely to take, for this relative error of the rms."""
