"""The task that finds all Lyapunov exponents, with their errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Task
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.planning.plan import BYTES_PER_RANK, NO_METHOD, Plan
from stsabc_mpi.planning.stages import Stage
from stsabc_mpi.reports.text import error_text, value_text, with_error
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record, TaskResult
from stsabc_mpi.tasks.lyapunov.request import KEY, LyapunovRequest, read_request

# At the default tolerance, the ensembles take about these seconds for each axis. Their ranks work
# for this fraction of that time from one exchange to the next.
_SECONDS, _GRAIN = 3, 1e-3


@dataclass(frozen=True)
class Exponents(TaskResult):
    """The exponents, largest first, with their errors and the request that they answer."""

    tolerance: float
    seed: int
    values: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)


class LyapunovTask(Task[LyapunovRequest, Exponents]):
    request_type, result_type = LyapunovRequest, Exponents
    keys: ClassVar = {"output": [KEY]}
    standalone_key = "output.lyapunov"
    table, row_keys = "lyapunov", ("index",)
    checks_own_grids = True  # it has none

    def read(self, given: TaskInput) -> LyapunovRequest | None:
        return read_request(given)

    def answered(self, result: Exponents, *, has_files: bool) -> LyapunovRequest | None:
        return LyapunovRequest(result.tolerance, result.seed) if result.values else None

    def plan(
        self, request: LyapunovRequest, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        excess = np.clip(LyapunovRequest.tolerance / 3 / request.tolerance, 1, 10) ** 2
        stage = Stage(seconds := _SECONDS * point.sde.dimension * excess, _GRAIN * seconds, 0)
        added = Plan(NO_METHOD, "", 0, 0, seconds, BYTES_PER_RANK, stages=(stage,))
        return plan.with_addition(self.name, added)

    def columns(self, request: LyapunovRequest, study: Study) -> Mapping[str, Sequence[str]]:
        return {"lyapunov": ["index", "exponent", "error", "theta"]}

    def rows(
        self, request: LyapunovRequest, result: Exponents, point: Point
    ) -> Iterator[tuple[None, Cells]]:
        for index, (value, error) in enumerate(zip(result.values, result.errors, strict=True)):
            yield None, {"index": index, "exponent": value, "error": error}

    def describe(self, request: LyapunovRequest) -> str:
        return "the Lyapunov exponents"

    def report(self, request: LyapunovRequest | None, result: Exponents, point: Point) -> list[str]:
        texts = ", ".join(map(with_error, result.values, result.errors))
        return [f"Lyapunov exponents: {texts}"] * bool(texts)

    def overview(
        self, request: LyapunovRequest, result: Exponents | None, point: Point
    ) -> list[tuple[str, str]]:
        texts = ["", ""]
        if result and result.values:
            texts = [value_text(result.values[0], result.errors[0]), error_text(result.errors[0])]
        return list(zip(("largest exponent", "error"), texts, strict=True))

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        found = record.result(Exponents) or Exponents(0, 0)
        return {
            "lyapunov_exponents": np.array(found.values, dtype=float),
            "lyapunov_errors": np.array(found.errors, dtype=float),
        }


TASK = LyapunovTask()
