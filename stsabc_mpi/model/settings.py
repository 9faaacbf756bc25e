"""What an input asks for: the solver's settings, the scan, and the output."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, TypeVar

from stsabc_mpi.model.domain import Domain
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.samples import Samples

METHODS = ("auto", "shift-invert", "filter", "dense")
_PairOfLines = tuple[tuple[Point, ...], tuple[Point, ...]]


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

    def includes_growing_sector(self, domain: Domain) -> bool:
        """Return True if one of the degrees has states that may grow, and so a growth rate."""
        return any(map(domain.may_grow, self.degrees))

    def largest_degree(self, dimension: int) -> int:
        """Return the degree with the most components that is solved.

        A degree that may grow needs all growing sectors, for the growth rate.
        """
        may_grow = any(0 < degree < dimension for degree in self.degrees)
        degrees = *self.degrees, *range(2, dimension - 1 if may_grow else 0)
        return max(degrees, key=lambda degree: (math.comb(dimension, degree), degree))

    def components(self, dimension: int) -> int:
        """Return the largest number of components that a solved form has."""
        return math.comb(dimension, self.largest_degree(dimension))


@dataclass(frozen=True)
class Threshold:
    """A request for the zeros of the growth rate along one axis of the scan."""

    parameter: str
    tolerance: float = 1e-4


@dataclass(frozen=True)
class Maximum:
    """A request for the peaks of the growth rate along one axis of the scan."""

    parameter: str
    tolerance: float = 1e-4


class Request:
    """What an input asks of one task. Each task has a frozen dataclass that derives from this."""

    # Whether the task uses the spectrum's eigenforms, which constrains how the spectrum is solved.
    needs_eigenforms: ClassVar[bool] = False

    @property
    def formula_names(self) -> set[str]:
        """The names that the request's own formulas use."""
        return set()

    @property
    def samples(self) -> list[Samples]:
        """The sampled fields that the request has read from files or arrays."""
        return []

    def degrees(self, dimension: int) -> tuple[int, ...]:
        """Return the degrees whose forms the task solves for, besides those of the spectrum."""
        return ()

    def is_compatible(self, other: Any) -> bool:
        """Return False if a run of one request must not replace the results of the other."""
        return True

    def merged(self, other: Any) -> Any:
        """Return a request that gives the results of both, or `other` if they cannot be merged."""
        return other


_Q = TypeVar("_Q", bound=Request)


@dataclass(frozen=True)
class Outputs:
    """What is wanted of a point beyond its spectra, with at most one request for each task."""

    requests: tuple[Request, ...] = ()  # sorted, so that equal sets are equal on every rank

    @classmethod
    def of(cls, requests: Iterable[Request | None]) -> "Outputs":
        """Collect the requests that are not None. Of two for one task, the later is kept."""
        by_task = {repr(type(request)): request for request in requests if request}
        return cls(tuple(by_task[task] for task in sorted(by_task)))

    def get(self, kind: type[_Q]) -> _Q | None:
        """Return the request of this type, or None if there is none."""
        return next((request for request in self.requests if isinstance(request, kind)), None)

    @property
    def needs_eigenforms(self) -> bool:
        return any(request.needs_eigenforms for request in self.requests)

    @property
    def formula_names(self) -> set[str]:
        return {name for request in self.requests for name in request.formula_names}

    def __bool__(self) -> bool:
        return bool(self.requests)

    def __or__(self, other: "Outputs") -> "Outputs":
        """Return the requests of both, with those for the same task `merged`."""
        pairs = ((self.get(type(request)), request) for request in other.requests)
        merged = (old.merged(new) if old else new for old, new in pairs)
        return Outputs.of([*self.requests, *merged])

    def covers(self, other: "Outputs") -> bool:
        """Return True if these requests give all the results that the other's do."""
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
    # A scan over Θ is kept as one over Rm. This is the name under which the input has scanned it.
    diffusivity_name: str = field(default="Rm", compare=False)

    def __len__(self) -> int:
        return math.prod(len(values) for _, values in self.axes)

    @property
    def samples(self) -> list[Samples]:
        """The sampled fields of the SDE, and those of the tasks' requests."""
        of_requests = [samples for request in self.outputs.requests for samples in request.samples]
        return self.base.sde.equation.samples + of_requests

    @property
    def degrees(self) -> set[int]:
        """The degrees that the spectrum or a task solves for."""
        of_tasks = (request.degrees(self.base.sde.dimension) for request in self.outputs.requests)
        return set(self.solver.degrees).union(*of_tasks)

    @property
    def maximised(self) -> Maximum | None:
        """The request for maxima if the threshold is sought along another parameter, or None.

        The threshold is then a zero of the maximal growth rate.
        """
        if self.threshold and self.maximum:
            axes = {_axis_of(self.threshold.parameter), _axis_of(self.maximum.parameter)}
            return self.maximum if len(axes) == 2 else None
        return None

    def covers(self, other: "Study") -> bool:
        """Return True if this study's results include all of the other's."""
        return self == other or (
            self.solver == other.solver
            and self.outputs.covers(other.outputs)
            and other.threshold in (None, self.threshold)
            and other.maximum in (None, self.maximum)
            and set(other.points()) <= set(self.points())
        )

    def points(self) -> Iterator[Point]:
        """Return an iterator over all points of the scan. The last axis varies fastest."""
        return map(self.point, range(len(self)))

    def point(self, index: int) -> Point:
        """Return the point with this index. The last axis varies fastest."""
        point, stride = self.base, len(self)
        for name, values in self.axes:
            stride //= len(values)
            point = point.varied(name, values[index // stride % len(values)])
        return point

    def line(self, start: Point, name: str) -> list[Point]:
        """Return the points that differ from `start` only in `name`, by its rising value."""
        axis = _axis_of(name)
        points = (start.varied(axis, value) for value in dict(self.axes)[axis])
        return sorted(points, key=lambda point: point.value(name))

    def lines(self, name: str) -> Iterator[list[Point]]:
        """Yield the points, grouped into lines along which only `name` varies."""
        return (self.line(start, name) for start in self.without(name).points())

    @cached_property
    def pairs_by_line(self) -> dict[Point, list[_PairOfLines]]:
        """The pairs of neighbouring lines of the scan, keyed by the first point of either line.

        A line holds the points along the `maximised` parameter, and those of a pair are neighbours
        along the threshold's. There are none unless the study seeks a threshold of maxima.
        """
        found: dict[Point, list[_PairOfLines]] = {}
        if self.threshold and self.maximised:
            name = self.maximised.parameter
            for starts in self.without(name).lines(self.threshold.parameter):
                for pair in pairwise(tuple(self.line(start, name)) for start in starts):
                    for line in pair:
                        found.setdefault(line[0], []).append(pair)
        return found

    def without(self, name: str) -> "Study":
        """Return the study without the axis `name`, whose value is then that of `base`."""
        return replace(self, axes=tuple(axis for axis in self.axes if axis[0] != _axis_of(name)))


def _axis_of(name: str) -> str:
    """Return the name of a parameter's axis. A scan over theta is kept as one over Rm."""
    return "Rm" if name == "theta" else name


@dataclass(frozen=True)
class Input:
    """A study, and the settings that do not change its results."""

    study: Study
    directory: str
    ranks_per_point: int | None = None
