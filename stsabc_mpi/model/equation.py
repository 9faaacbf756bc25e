"""An SDE as the user has typed it, before its parameters have values."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from stsabc_mpi.model.axis import TypedAxis
from stsabc_mpi.model.formulas.named_flows import NAMED_FLOWS
from stsabc_mpi.model.samples import Samples
from stsabc_mpi.model.terms import Function

Flow = str | tuple[str, ...] | Function | Samples  # text is a name, or a formula for each axis
Scalar = str | Function | Samples | None


class Stage(NamedTuple):
    """A part of the period, with a drift of its own. Records store it as a plain list."""

    duration: str
    flow: Flow
    potential: Scalar = None
    stream_function: Scalar = None

    @property
    def flow_formulas(self) -> tuple[str, ...]:
        """The formula of each component of the flow, or () if it is a function or samples."""
        if isinstance(self.flow, Function | Samples):
            return ()
        return NAMED_FLOWS[self.flow] if isinstance(self.flow, str) else self.flow

    def without_samples(self) -> "Stage":
        """Return the stage with zero in place of each part that is given by samples."""
        flow = ("0",) * len(self.flow) if isinstance(self.flow, Samples) else self.flow
        U, psi = (None if isinstance(part, Samples) else part for part in self[2:])
        return Stage(self.duration, flow, U, psi)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Equation:
    """The formulas under the input's `model`, by their keys. A scan leaves them the same."""

    flow: Flow = "abc"
    potential: Scalar = None
    stream_function: Scalar = None
    noise: tuple[tuple[str, ...], ...] = ()  # if empty, there is a unit field along each axis
    interpretation: str = "stratonovich"
    box: tuple[str, ...] = ()
    wavenumber: tuple[str, ...] = ()
    period: str | None = None
    stages: tuple[Stage, ...] = ()  # they take the place of the period and of the drift
    # The name and the formula of each parameter, theta or Rm that is given in terms of other
    # parameters. Each comes after those that its formula names.
    definitions: tuple[tuple[str, str], ...] = ()
    axes: tuple[TypedAxis, ...] = ()  # they take the place of the box
    # The names of some axes past the third, each with the coordinate at which fields are stored.
    section: tuple[tuple[str, str], ...] = ()

    @property
    def dimension(self) -> int:
        return len(NAMED_FLOWS[self.flow] if isinstance(self.flow, str) else self.flow)

    @property
    def is_on_torus(self) -> bool:
        return not any(axis.ends for axis in self.axes)

    @property
    def drifts(self) -> tuple[Stage, ...]:
        """The stages, or else the whole drift as a single stage."""
        whole = Stage(self.period or "", self.flow, self.potential, self.stream_function)
        return self.stages or (whole,)

    @property
    def samples(self) -> list[Samples]:
        """The flows, potentials and stream functions that are given by samples, in all stages."""
        return [part for drift in self.drifts for part in drift if isinstance(part, Samples)]

    @property
    def formulas(self) -> list[str]:
        """The text of every formula."""
        typed = [part for d in self.drifts for part in (*d.flow_formulas, d.duration, *d[2:])]
        typed += [*(text for e in self.noise for text in e), *self.box, *self.wavenumber]
        typed += [end for axis in self.axes for end in (axis.start, axis.end)]
        typed += [place for _, place in self.section]
        typed += [*(part.scale for part in self.samples), *(text for _, text in self.definitions)]
        return [text for text in typed if text and isinstance(text, str)]

    def without_samples(self) -> "Equation":
        """Return the equation with zero in place of each drift that is given by samples."""
        drifts = tuple(drift.without_samples() for drift in self.drifts)
        if self.stages:
            return replace(self, stages=drifts)
        _, flow, U, psi = drifts[0]
        return replace(self, flow=flow, potential=U, stream_function=psi)
