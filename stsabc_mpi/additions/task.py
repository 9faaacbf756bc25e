"""The contract that a task meets. A task is a line in `registry.py` and a folder of `tasks/` with:

- `definition.py`, whose `TASK` is a `Task`. It must import neither PETSc nor Matplotlib.
- `task.py`, whose collective `add(context, record, request)` returns the record with the result.
- Optionally `plots.py`, whose `drawings(gallery)` yields a list of `Drawing`s for each kind of
  figure. See `reports/plots/gallery.py`.

A `Task` must give `request_type`, `result_type`, `keys`, `read` and `answered`. All else has a
default. tests/tasks/toy is a whole task.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, Generic, TypeVar

from stsabc_mpi import registry
from stsabc_mpi.inputs.task_keys import Q, RequestReader
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Study
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.results.fields import FieldSource, FileKind, Labelled
from stsabc_mpi.results.records import Record, TaskResult
from stsabc_mpi.results.spectrum import Eigenvalue

R = TypeVar("R", bound=TaskResult)
Json = dict[str, Any]
Cells = Mapping[str, object]  # one row of a table, by column


class Task(RequestReader[Q], Generic[Q, R]):
    """All that the program knows of a task without computing it. Q is its request, R its result."""

    request_type: type[Q]
    result_type: type[R]
    # The task's files of fields on a grid, if it writes any.
    files: ClassVar[FileKind | None] = None
    # The name of the task's own table, without `.csv`, if it has one.
    table: ClassVar[str | None] = None
    # If a point has several rows in that table, these columns tell them apart.
    row_keys: ClassVar[tuple[str, ...]] = ()
    # These read the task's fields for `Result.to_xarray`, by the name that it takes. Each gets the
    # open fields, the record, and the degree that the user has chosen, if any.
    datasets: ClassVar[Mapping[str, Callable[[Any, Record, int | None], Labelled]]] = {}
    # This is the key that makes the task store those fields.
    key_for_fields: ClassVar[str] = ""
    # Whether the task checks its own grids, so that a spectrum's grid need not suit the point.
    checks_own_grids: ClassVar[bool] = False
    # Whether a quick result may be stored in one write with the spectra.
    may_join_spectrum: ClassVar[bool] = False
    # Whether it gives its independent jobs to teams of ranks itself. Else one team takes all of it.
    divides_ranks: ClassVar[bool] = False
    # Whether `report` gives a paragraph of its own, and not lines in the spectrum's summary.
    reports_apart: ClassVar[bool] = False
    # If requests can be incompatible, a run is refused by a directory that "holds" these words.
    incompatible_results: ClassVar[str] = ""
    # What `plot` says of the task when there is nothing to draw.
    plot_hint: ClassVar[str] = ""

    @property
    def name(self) -> str:
        """The name of the task's folder."""
        return type(self).__module__.split(".")[-2]

    # What is left to do

    @abstractmethod
    def answered(self, result: R, *, has_files: bool) -> Q | None:
        """Return the largest request that the result satisfies, or None if it satisfies none.

        `has_files` is False if the result's files are missing or damaged.
        """

    def lacking(self, answered: Q, wanted: Q) -> Q | None:
        """Return the request to compute for a point that has `answered`, or None if it has all."""
        both = answered.merged(wanted)
        return None if both == answered else both

    def steps(self, request: Q) -> Mapping[str, Q]:
        """Split the request into parts that are computed and stored in turn, by name in the log."""
        return {self.name: request}

    # Memory and time

    def plan(self, request: Q, plan: Plan, study: Study, point: Point, *, has_lu: bool) -> Plan:
        """Return `plan` with the cost of each step, which `Plan.with_addition` adds."""
        return plan

    def memory_advice(self, request: Q) -> str | None:
        """Return advice for a run that is out of memory, or None for the general advice."""
        return None

    def lighter(self, request: Q) -> tuple[Q, str] | None:
        """Return the request without its memory-hungry part, and words for that part, or None."""
        return None

    # The stored form. Each method gets the JSON object of a whole study or record. Dataclasses
    # may be put into it. Every release accepts the default places.

    def store_request(self, request: Q | None, study: Json) -> None:
        if request:
            study.setdefault("tasks", {})[self.name] = request

    def load_request(self, study: Json, base: Point) -> Q | None:
        """Return the stored request, or None. The JSON object has tuples in place of lists."""
        stored = study.get("tasks", {}).get(self.name)
        return None if stored is None else self.request_type(**stored)

    def store_result(self, result: R | None, record: Json) -> None:
        if result:
            record["provenance"].setdefault("tasks", {})[self.name] = result

    def take_result(self, record: Json) -> R | None:
        """Remove the task's keys from the JSON object, and return their result or None."""
        stored = record["provenance"].get("tasks", {}).pop(self.name, None)
        return None if stored is None else self.result_type(**stored)

    # Tables. A column that has the name of the folder of `files` is filled with the file's path.

    def columns(self, request: Q, study: Study) -> Mapping[str, Sequence[str]]:
        """Return the task's columns by table: `points`, `eigenvalues`, or its own `table`."""
        return {}

    def point_cells(self, request: Q, result: R) -> Cells:
        """Return the task's cells in a row of points.csv. Those that are left out stay empty."""
        return {}

    def eigenvalue_cells(self, request: Q, row: Eigenvalue) -> Cells:
        return {}

    def rows(self, request: Q, result: R, point: Point) -> Iterable[tuple[int | None, Cells]]:
        """Return the point's rows of the task's own table, each with the size of its grid."""
        return ()

    # Printed lines

    def describe(self, request: Q) -> str:
        """Return the task's words in the line `Wanted:` of `check` and `run`, which may be none."""
        return self.name

    def early_warnings(self, request: Q, point: Point) -> list[str]:
        """Return the warnings that are known before anything is solved."""
        return []

    def report(self, request: Q | None, result: R, point: Point) -> list[str]:
        """Return the lines that are printed for a study of one point."""
        return []

    def overview(self, request: Q, result: R | None, point: Point) -> list[tuple[str, str]]:
        """Return the heading and the text of each of the task's cells in a scan's printed table."""
        return []

    # The Python API

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        """Return fields of the record's `Result`. Those that it lacks go into `Result.additions`.

        `source` has the task's fields on a grid, if there are any.
        """
        result = record.result(self.result_type)
        return {self.name: vars(result)} if result else {}


AnyTask = Task[Any, Any]


@cache
def all_tasks() -> Sequence[AnyTask]:
    """Return the registered tasks, in the order in which they run."""
    return registry.definitions()


def asked(outputs: Outputs) -> list[tuple[AnyTask, Any]]:
    """Return each task that has a request in `outputs`, with that request."""
    return [(task, request) for task in all_tasks() if (request := outputs.get(task.request_type))]


def stored(record: Record) -> list[tuple[AnyTask, Any]]:
    """Return each task that has a result in the record, with that result."""
    return [(task, result) for task in all_tasks() if (result := record.result(task.result_type))]


def dividing_steps(outputs: Outputs) -> set[str]:
    """Return the names of a point's steps that give their jobs to teams of ranks themselves."""
    dividing = (task.steps(request) for task, request in asked(outputs) if task.divides_ranks)
    return {"spectrum", *(name for steps in dividing for name in steps)}
