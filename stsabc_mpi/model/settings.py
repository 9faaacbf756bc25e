"""What an input asks for: the solver's settings, the scan, and the output."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stsabc_mpi.model.initial import Initial, names_in_initial
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.samples import Samples

METHODS = ("auto", "shift-invert", "filter", "dense")
COEFFICIENTS = ("drift", "diffusivity", "alpha", "beta")


def usual_coefficients(dimension: int) -> tuple[str, ...]:
    """What `transport: true` asks for."""
    return COEFFICIENTS[: 2 + (dimension == 3)]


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

    def includes_dynamo(self, dimension: int) -> bool:
        return dimension == 3 and bool({1, 2} & set(self.degrees))

    def components(self, dimension: int) -> int:
        """The most that a form of these degrees has."""
        return max(math.comb(dimension, degree) for degree in self.degrees)


@dataclass(frozen=True)
class Threshold:
    """Asks where the growth rate crosses zero along one axis of the scan."""

    parameter: str
    tolerance: float = 1e-4


@dataclass(frozen=True)
class Maximum:
    """Asks where the growth rate peaks along one axis of the scan."""

    parameter: str
    tolerance: float = 1e-4


@dataclass(frozen=True)
class Evolve:
    """Asks how a form of this degree evolves. `times` rise."""

    degree: int
    initial: Initial
    times: tuple[float, ...]
    snapshots: bool = False

    def has_start_of(self, other: "Evolve") -> bool:
        return (self.degree, self.initial) == (other.degree, other.initial)

    def __or__(self, other: "Evolve") -> "Evolve":
        """One that gives the results of both, or else the other."""
        if not self.has_start_of(other):
            return other
        times = tuple(sorted({*self.times, *other.times}))
        return replace(self, times=times, snapshots=self.snapshots or other.snapshots)


@dataclass(frozen=True)
class Outputs:
    """What is wanted of a point beyond its spectra."""

    modes: int = 0
    bras: bool = False
    derivatives: tuple[str, ...] = ()
    transport: tuple[str, ...] = ()  # in the order of COEFFICIENTS
    phases: tuple[float, ...] = ()  # the shares of the period at which to store the modes, rising
    evolve: Evolve | None = None

    @property
    def needs_bras(self) -> bool:
        return self.bras or bool(self.derivatives)

    @property
    def needs_eigenforms(self) -> bool:
        return self.needs_bras or self.modes > 0

    @property
    def names(self) -> set[str]:
        """Those that its own formulas use."""
        return names_in_initial(self.evolve.initial) if self.evolve else set()

    def __bool__(self) -> bool:
        return bool(self.needs_eigenforms or self.transport or self.evolve)

    def __or__(self, other: "Outputs") -> "Outputs":
        return Outputs(
            max(self.modes, other.modes),
            self.bras or other.bras,
            tuple(dict.fromkeys([*self.derivatives, *other.derivatives])),
            tuple(name for name in COEFFICIENTS if name in self.transport + other.transport),
            tuple(sorted({*self.phases, *other.phases})),
            self.evolve | other.evolve
            if self.evolve and other.evolve
            else self.evolve or other.evolve,
        )

    def covers(self, other: "Outputs") -> bool:
        return self | other == self


@dataclass(frozen=True)
class Study:
    """All the points of an input: `base`, varied over the product of the axes."""

    base: Point
    solver: Solver
    axes: tuple[tuple[str, tuple[float, ...]], ...] = ()
    threshold: Threshold | None = None
    maximum: Maximum | None = None
    outputs: Outputs = Outputs()

    def __len__(self) -> int:
        return math.prod(len(values) for _, values in self.axes)

    @property
    def samples(self) -> list[Samples]:
        initial = self.outputs.evolve and self.outputs.evolve.initial
        return self.base.samples + ([initial] if isinstance(initial, Samples) else [])

    @property
    def maximised(self) -> Maximum | None:
        """The maximum whose zeros `threshold` asks for, if the two have different parameters."""
        if self.threshold and self.maximum:
            axes = {_axis_of(self.threshold.parameter), _axis_of(self.maximum.parameter)}
            return self.maximum if len(axes) == 2 else None
        return None

    def covers(self, other: "Study") -> bool:
        """Whether its results include all of the other's."""
        return self == other or (
            self.solver == other.solver
            and self.outputs.covers(other.outputs)
            and other.threshold in (None, self.threshold)
            and other.maximum in (None, self.maximum)
            and set(other.points()) <= set(self.points())
        )

    def points(self) -> Iterator[Point]:
        return map(self.point, range(len(self)))

    def point(self, index: int) -> Point:
        """The last axis varies fastest."""
        point, stride = self.base, len(self)
        for name, values in self.axes:
            stride //= len(values)
            point = point.varied(name, values[index // stride % len(values)])
        return point

    def line(self, start: Point, name: str) -> list[Point]:
        """The points that differ from `start` only in `name`, by its rising value."""
        axis = _axis_of(name)
        points = (start.varied(axis, value) for value in dict(self.axes)[axis])
        return sorted(points, key=lambda point: point.value(name))

    def lines(self, name: str) -> Iterator[list[Point]]:
        """The points, grouped into lines along which only `name` varies."""
        return (self.line(start, name) for start in self.without(name).points())

    def without(self, name: str) -> "Study":
        """With one axis held at its first value."""
        return replace(self, axes=tuple(axis for axis in self.axes if axis[0] != _axis_of(name)))


def _axis_of(name: str) -> str:
    """A scan over theta is kept as one over Rm."""
    return "Rm" if name == "theta" else name


@dataclass(frozen=True)
class Input:
    """A study, and the settings that do not change its results."""

    study: Study
    directory: str
    ranks_per_point: int | None = None
