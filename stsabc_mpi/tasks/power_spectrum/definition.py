"""The task that finds the power spectrum of a function of the state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Task
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.checks.validity import jumps_at_edge
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import AUTOMATIC, BASES
from stsabc_mpi.model.sde import Focus
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.planning.plan import Plan, make_plan
from stsabc_mpi.reports.text import MAX_ROWS, error_text, table, value_text
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record, TaskResult
from stsabc_mpi.tasks.power_spectrum.request import KEY, PowerRequest, read_request


@dataclass(frozen=True)
class Powers(TaskResult):
    """The power of a function at each frequency, with its error. An unknown error is None."""

    of: str
    size: int | None = None  # of its finest grid
    frequencies: list[float] = field(default_factory=list)
    powers: list[float] = field(default_factory=list)
    errors: list[float | None] = field(default_factory=list)

    def at(self, request: PowerRequest | None) -> list[tuple[float, float, float | None]]:
        """Return the frequency, the power and the error for those of a request that it has."""
        rows = {row[0]: row for row in zip(self.frequencies, self.powers, self.errors, strict=True)}
        if request and request.of != self.of:
            return []
        return [rows[w] for w in (request.frequencies if request else rows) if w in rows]


def point_for(point: Point, request: PowerRequest) -> Point:
    """Return the point on whose grids the spectrum is found, which are fitted to the function too.

    They are those of the basis that takes any axes. Another basis's size means nothing to it.
    """
    (term,), basis = request.function(point.sde).terms, next(n for n in BASES if BASES[n].any_axes)
    size = point.size if point.resolution.basis == basis else AUTOMATIC
    point = Point(replace(point.sde, focus=Focus(term, falls_off=False)), point.resolution)
    return point.with_resolution(basis=basis).resized(size).without_wavenumber()


def densities_plan(point: Point, *, has_lu: bool) -> Plan:
    """Return the plan for a few states of the densities, which cost as much as the solves."""
    solver = Solver(degrees=(point.sde.dimension,), count=8, symmetry=False)
    return make_plan(point, solver, has_lu=has_lu)


class PowerTask(Task[PowerRequest, Powers]):
    request_type, result_type = PowerRequest, Powers
    keys: ClassVar = {"output": [KEY]}
    standalone_key = "output.power_spectrum"
    table, row_keys = "power_spectrum", ("frequency",)
    checks_own_grids = reports_apart = True
    incompatible_results = "the power spectrum of another function"

    def read(self, given: TaskInput) -> PowerRequest | None:
        return read_request(given)

    def answered(self, result: Powers, *, has_files: bool) -> PowerRequest | None:
        return PowerRequest(result.of, tuple(result.frequencies)) if result.powers else None

    def plan(
        self, request: PowerRequest, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        added = densities_plan(point_for(point, request), has_lu=has_lu)
        return plan.with_addition(self.name, added)

    def columns(self, request: PowerRequest, study: Study) -> Mapping[str, Sequence[str]]:
        return {"power_spectrum": ["frequency", "power", "power_error", "theta"]}

    def rows(
        self, request: PowerRequest, result: Powers, point: Point
    ) -> Iterator[tuple[int | None, Cells]]:
        for frequency, power, error in result.at(request):
            yield result.size, {"frequency": frequency, "power": power, "power_error": error}

    def describe(self, request: PowerRequest) -> str:
        return f"the power spectrum of {request.of}"

    def early_warnings(self, request: PowerRequest, point: Point) -> list[str]:
        function = request.function(point.sde)
        return [
            f"power spectrum: {request.of} is taken for {axis.name} from {axis.start:.6g} to "
            f"{axis.end:.6g}, and jumps where that circle closes. For the unwrapped coordinate, "
            "ask for the spectrum of its velocity"
            for i, axis in enumerate(point.sde.box.axes)
            if jumps_at_edge(function, 0, i)
        ]

    def report(self, request: PowerRequest | None, result: Powers, point: Point) -> list[str]:
        if not (found := result.at(request)):
            return []
        places = np.unique(np.linspace(0, len(found) - 1, MAX_ROWS).round().astype(int))
        rows = [
            [f"{w:g}", value_text(S, e), error_text(e)]
            for w, S, e in map(found.__getitem__, places)
        ]
        more = ["... and more in the table `power_spectrum`"] * (len(found) > len(rows))
        return [table(["frequency", f"power of {result.of}", "error"], rows), *more]

    def overview(
        self, request: PowerRequest, result: Powers | None, point: Point
    ) -> list[tuple[str, str]]:
        heading = f"power at {request.frequencies[0]:g}"
        for _, power, error in result.at(request)[:1] if result else ():
            return [(heading, value_text(power, error)), ("error", error_text(error))]
        return [(heading, ""), ("error", "")]

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        found = record.result(Powers) or Powers("")
        return {
            "power_frequencies": np.array(found.frequencies, dtype=float),
            "powers": np.array(found.powers, dtype=float),
            "power_errors": np.array(found.errors, dtype=float),
        }


TASK = PowerTask()
