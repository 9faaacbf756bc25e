"""How a point's initial state has evolved, as its record holds it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.model.point import Point
from stsabc_mpi.results.records import TaskResult
from stsabc_mpi.tasks.evolution.request import Evolve

# Within these natural logarithms, a float holds the rms and single precision holds a snapshot.
_FLOATS, _SINGLE = 690, 60
COLUMNS = "time", "rms", "rms_error", "mean", "log_rms", "log_rms_error", "state_error"


@dataclass(frozen=True)
class Moment:
    """The state at one listed time. None is unknown.

    The last three fields are fractions of the rms. Their names are keys of stored records.
    """

    time: float
    log_rms: float | None
    error_share: float | None = None
    mean_share: float | None = None
    state_error_share: float | None = None

    def cells(self) -> dict[str, float | None]:
        """Return the row of evolution.csv. Beyond the range of floats only logarithms are given."""
        log_rms, error = self.log_rms, self.error_share
        rms = math.exp(log_rms) if log_rms is not None and abs(log_rms) < _FLOATS else None

        def of_rms(fraction: float | None) -> float | None:
            return None if fraction is None or rms is None else fraction * rms

        log_error = None
        if error is not None and SAFETY * error < 1:
            log_error = -math.log1p(-SAFETY * error) / SAFETY
        scaled = of_rms(error), of_rms(self.mean_share)
        cells = self.time, rms, *scaled, log_rms, log_error, of_rms(self.state_error_share)
        return dict(zip(COLUMNS, cells, strict=True))

    @property
    def log_scale(self) -> float:
        """The logarithm of the factor by which the state is divided in its snapshot."""
        return self.log_rms if self.log_rms and abs(self.log_rms) > _SINGLE else 0.0


@dataclass(frozen=True)
class Evolved(TaskResult):
    """The evolution that a record holds, on a grid of this size. A failed one has no moments."""

    request: Evolve
    size: int
    moments: list[Moment] = field(default_factory=list)
    has_mean: bool = False  # at the last time, in any component

    def at(self, times: tuple[float, ...]) -> list[Moment]:
        """Return the moments whose times are among these."""
        wanted = set(times)
        return [moment for moment in self.moments if moment.time in wanted]


class Frames(NamedTuple):
    """The snapshots that a sink is to get."""

    point: Point  # with its size
    degree: int
    moments: list[Moment]
    shape: tuple[int, ...]  # the samples along x, y and z
