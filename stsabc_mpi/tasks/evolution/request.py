"""What an input asks of an evolution."""

from dataclasses import dataclass, replace

from stsabc_mpi.model.samples import Samples
from stsabc_mpi.model.settings import Request
from stsabc_mpi.tasks.evolution.initial import Initial, names_in_initial


@dataclass(frozen=True)
class Evolve(Request):
    """A request for the state of an initial form of this degree, at these rising times."""

    degree: int
    initial: Initial
    times: tuple[float, ...]
    snapshots: bool = False

    @property
    def formula_names(self) -> set[str]:
        return names_in_initial(self.initial)

    @property
    def samples(self) -> list[Samples]:
        return [self.initial] if isinstance(self.initial, Samples) else []

    def degrees(self, dimension: int) -> tuple[int, ...]:
        return (self.degree,)

    def is_compatible(self, other: "Evolve") -> bool:
        """Return True if both start from the same form. A point has room for only one start."""
        return (self.degree, self.initial) == (other.degree, other.initial)

    def merged(self, other: "Evolve") -> "Evolve":
        if not self.is_compatible(other):
            return other
        times = tuple(sorted({*self.times, *other.times}))
        return replace(self, times=times, snapshots=self.snapshots or other.snapshots)
