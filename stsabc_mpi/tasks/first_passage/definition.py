"""The task that finds the mean time of first passage to the absorbing walls."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Task
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.planning.plan import Plan, make_plan
from stsabc_mpi.reports.text import error_text, first_lines, value_text, with_error
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.first_passage.request import KEY, PassageRequest, read_request
from stsabc_mpi.tasks.first_passage.result import FIELDS, TIME, Passage, first_passage

_ERROR = "first_passage_error"


def _found(request: PassageRequest, result: Passage) -> Iterator[tuple[int, float, float | None]]:
    """Yield the index of each of the request's starts that has a time, with that and its error."""
    stored = dict(
        zip(map(tuple, result.starts), zip(result.times, result.errors, strict=True), strict=True)
    )
    for n, start in enumerate(request.starts):
        time, error = stored.get(start, (None, None))
        if time is not None:
            yield n, time, error


def _request_of(result: Passage) -> PassageRequest:
    return PassageRequest(tuple(map(tuple, result.starts)), result.has_field)


class PassageTask(Task[PassageRequest, Passage]):
    request_type, result_type = PassageRequest, Passage
    keys: ClassVar = {"output": [KEY]}
    standalone_key = "output.first_passage"
    files, key_for_fields = FIELDS, "output.modes"
    datasets: ClassVar = {TIME: first_passage}
    table, row_keys = "first_passage", ("start",)

    def read(self, given: TaskInput) -> PassageRequest | None:
        return read_request(given)

    def answered(self, result: Passage, *, has_files: bool) -> PassageRequest | None:
        starts = _request_of(result).starts
        return PassageRequest(starts, result.has_field and has_files) if starts else None

    def plan(
        self, request: PassageRequest, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        """Add the cost of one state of the densities, which is about that of a linear solve."""
        solver = Solver(degrees=(point.sde.dimension,), count=1)
        return plan.with_addition(
            self.name, make_plan(point.without_wavenumber(), solver, has_lu=has_lu)
        )

    def columns(self, request: PassageRequest, study: Study) -> Mapping[str, Sequence[str]]:
        coordinates = [f"start_{name}" for name in study.base.sde.typed_box.names]
        return {
            "points": [TIME, _ERROR],
            "first_passage": ["start", *coordinates, TIME, _ERROR, "theta"],
        }

    def point_cells(self, request: PassageRequest, result: Passage) -> Cells:
        """Return the cells of the first start."""
        return next(
            ({TIME: t, _ERROR: error} for n, t, error in _found(request, result) if not n), {}
        )

    def rows(
        self, request: PassageRequest, result: Passage, point: Point
    ) -> Iterator[tuple[int | None, Cells]]:
        positions = request.positions(point.sde).T.tolist()
        for n, time, error in _found(request, result):
            names = (f"start_{name}" for name in point.sde.typed_box.names)
            start = dict(zip(names, positions[n], strict=True))
            yield result.size, {"start": n, **start, TIME: time, _ERROR: error}

    def describe(self, request: PassageRequest) -> str:
        return "the mean time of first passage"

    def report(self, request: PassageRequest | None, result: Passage, point: Point) -> list[str]:
        request, lines = request or _request_of(result), []
        for n, time, error in _found(request, result):
            pairs = zip(point.sde.typed_box.names, request.positions(point.sde)[:, n], strict=True)
            start = ", ".join(f"{name} = {x:.10g}" for name, x in pairs)
            lines.append(f"Passage: from {start}, the mean time is {with_error(time, error)}")
        return first_lines(lines)

    def overview(
        self, request: PassageRequest, result: Passage | None, point: Point
    ) -> list[tuple[str, str]]:
        for n, time, error in _found(request, result) if result else ():
            if not n:
                return [(TIME, value_text(time, error)), ("error", error_text(error))]
        return [(TIME, ""), ("error", "")]

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        found = record.result(Passage) or Passage(None)
        return {
            "first_passage_times": np.array(found.times, dtype=float),
            "first_passage_errors": np.array(found.errors, dtype=float),
        }


TASK = PassageTask()
