"""The validated input."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from stsabc_mpi.model.flows import EUCLIDEAN, NAMED_FLOWS, Flow, FormulaFlow, ReversedFlow

METHODS = ("auto", "shift-invert", "filter", "dense")
AUTOMATIC = 0


@dataclass(frozen=True)
class Point:
    """One model on one grid."""

    parameters: tuple[tuple[str, float], ...]
    Rm: float
    size: int  # N, or K, which may be AUTOMATIC
    basis: str = "lattice"
    flow: str | tuple[str, ...] | Flow = "abc"  # a name, three formulas, or the field itself
    noise: tuple[tuple[str, ...], ...] = ()  # none stands for the Euclidean fields
    truncation: float | None = None  # the error that K may leave

    @property
    def theta(self) -> float:
        return 1 / self.Rm

    @property
    def field(self) -> Flow:
        flow = NAMED_FLOWS[self.flow] if isinstance(self.flow, str) else self.flow
        return FormulaFlow(flow, self.parameters) if isinstance(flow, tuple) else flow

    @property
    def noise_fields(self) -> tuple[Flow, ...]:
        parameters = self.parameters if self.noise else ()
        return tuple(FormulaFlow(field, parameters) for field in self.noise or EUCLIDEAN)

    @property
    def size_name(self) -> str:
        return "K" if self.basis == "fourier" else "N"

    def time_reversed(self) -> "Point":
        return replace(self, flow=ReversedFlow(self.field))

    def columns(self) -> dict[str, float]:
        """The numbers that a scan may vary, under their names in the input and the tables."""
        return {**dict(self.parameters), "Rm": self.Rm, self.size_name: self.size}

    def varied(self, name: str, value: float) -> "Point":
        if name == "Rm":
            return replace(self, Rm=value)
        if name == self.size_name:
            return replace(self, size=int(value))
        return replace(self, parameters=tuple({**dict(self.parameters), name: value}.items()))

    def __str__(self) -> str:
        shown = {name: f"{value:.10g}" for name, value in self.columns().items()}
        if self.size == AUTOMATIC:
            shown["K"] = "auto"
        return ", ".join(f"{name} = {text}" for name, text in shown.items())


@dataclass(frozen=True)
class Solver:
    """What to find at each point, and how. A `count` of None asks for the full spectrum."""

    degrees: tuple[int, ...] = (0, 1, 2, 3)
    count: int | None = 8
    method: str = "auto"
    tolerance: float = 1e-10
    supersymmetry: bool = True
    symmetry: bool = True
    classes: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Threshold:
    """Asks where the growth rate crosses zero along one axis of the scan."""

    parameter: str
    tolerance: float = 1e-4


@dataclass(frozen=True)
class Study:
    """All the points of an input: `base`, varied over the product of the axes."""

    base: Point
    solver: Solver
    axes: tuple[tuple[str, tuple[float, ...]], ...] = ()
    threshold: Threshold | None = None

    def __len__(self) -> int:
        return math.prod(len(values) for _, values in self.axes)

    def points(self) -> Iterator[Point]:
        for combination in product(*(values for _, values in self.axes)):
            point = self.base
            for (name, _), value in zip(self.axes, combination, strict=True):
                point = point.varied(name, value)
            yield point

    def lines(self, name: str) -> Iterator[list[Point]]:
        """The points, grouped into lines along which only `name` varies, rising."""
        values = sorted(dict(self.axes)[name])
        others = tuple(axis for axis in self.axes if axis[0] != name)
        for start in replace(self, axes=others).points():
            yield [start.varied(name, value) for value in values]


@dataclass(frozen=True)
class Input:
    """A study, and the settings that do not change its results."""

    study: Study
    directory: str
    ranks_per_point: int | None = None
    modes: int = 0
