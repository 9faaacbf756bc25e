"""The fields of an SDE over one period, as a sequence of stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import Analysed
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.terms import Formulas, PartialDerivative
from stsabc_mpi.model.vector_fields import VectorField, sample


class Instant(NamedTuple):
    """A time as a stage and a fraction of it, so that it keeps its place if durations change."""

    stage: int
    fraction: float  # of that stage's duration


@dataclass(frozen=True)
class Drive(Analysed, stores=8):
    """An SDE's dependence on time: each stage's duration and flow, and any changing noise.

    The time t runs on through the stages. The points of a scan over Θ have equal drives.
    """

    durations: tuple[float, ...]
    flows: tuple[VectorField, ...]
    noise: tuple[Formulas, ...]  # empty unless the noise depends on t

    @property
    def period(self) -> float:
        return sum(self.durations)

    @property
    def box(self) -> Box:
        return self.flows[0].box

    @property
    def stages(self) -> list[int]:
        """The indices of the stages whose duration is not zero."""
        return [stage for stage, duration in enumerate(self.durations) if duration]

    def time(self, stage: int, fractions: Array) -> Array:
        """Return the times, from the start of the period, at these fractions of a stage."""
        return np.asarray(sum(self.durations[:stage]) + fractions * self.durations[stage])

    def instant(self, fraction: float) -> Instant:
        """Return the time at this fraction of the period. A stage's start belongs to that stage."""
        time = fraction % 1 * self.period
        stage = max(s for s in self.stages if sum(self.durations[:s]) <= time)
        return Instant(stage, (time - sum(self.durations[:stage])) / self.durations[stage])

    def fields(self, stage: int) -> list[VectorField]:
        """Return the stage's flow, followed by the noise fields if they depend on time."""
        return [self.flows[stage], *(VectorField((term,), self.box) for term in self.noise)]

    def coefficients(self, stage: int, fractions: Array, positions: Array) -> list[Array]:
        """Return the arrays in which H is linear, each indexed [time, position, entry].

        That is F, and for noise that changes, Σ e^i e^j and Σ e^m ∂_j e^i. The `positions` have the
        shape (axes, positions), or (axes, times, positions) if each time has its own.
        """
        t = self.time(stage, fractions)[:, None]
        everywhere = [np.broadcast_to(row, (len(t), row.shape[-1])) for row in positions]

        def values(field: VectorField) -> Array:
            return np.moveaxis(sample(field.at(t), everywhere), 0, 2)

        flow, *noise = map(values, self.fields(stage))
        if not noise:
            return [flow]
        slopes = [
            [values(VectorField((PartialDerivative(e, j),), self.box)) for e in self.noise]
            for j in self.box.indices
        ]
        metric = np.einsum("atpi,atpj->tpij", noise, noise)
        drift = np.einsum("atpm,jatpi->tpmji", noise, slopes)
        return [flow, *(part.reshape(*flow.shape[:2], -1) for part in (metric, drift))]
