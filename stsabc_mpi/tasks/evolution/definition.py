"""The task that evolves an initial form, and gives its rms and its snapshots at listed times."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Json, Task
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.reports.text import MAX_ROWS, error_text, table, value_text
from stsabc_mpi.results.fields import FieldsInMemory, FieldSource, component_grids
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.field_files import stacked, stored_box
from stsabc_mpi.storage.point_encoding import with_samples, with_tuples
from stsabc_mpi.tasks.evolution.initial import initial_warnings
from stsabc_mpi.tasks.evolution.plan import EvolutionPlanner
from stsabc_mpi.tasks.evolution.request import Evolve
from stsabc_mpi.tasks.evolution.result import COLUMNS, Evolved, Moment
from stsabc_mpi.tasks.evolution.section import KEYS, SECTION, read_evolve_section
from stsabc_mpi.tasks.evolution.snapshot_files import SNAPSHOTS, STATE, snapshots


def _request_from(stored: Json) -> Evolve:
    return Evolve(**{key: with_samples(value) for key, value in with_tuples(stored).items()})


def _rms_texts(moment: Moment) -> list[str]:
    """Return the rms and its error, as they are printed."""
    cells = moment.cells()
    if (rms := cells["rms"]) is not None:
        return [value_text(rms, cells["rms_error"]), error_text(cells["rms_error"])]
    if moment.log_rms is None:
        return ["unknown", "unknown"]
    error = cells["log_rms_error"]
    return [f"exp({value_text(moment.log_rms, error)})", f"{error_text(error)} in the exponent"]


class EvolutionTask(Task[Evolve, Evolved]):
    request_type, result_type = Evolve, Evolved
    keys: ClassVar = {SECTION: KEYS}
    standalone_key = "evolve"
    files, key_for_fields = SNAPSHOTS, "evolve.snapshots"
    datasets: ClassVar = {"snapshots": snapshots}
    table, row_keys = "evolution", ("time",)
    checks_own_grids = True  # they may be far smaller than a spectrum's, with other time steps
    reports_apart = True
    incompatible_results = "the evolution of another initial state"

    def read(self, given: TaskInput) -> Evolve | None:
        section, keys = given.sections["evolve"], given.keys["evolve"]
        return read_evolve_section(section, keys, given.study.base.sde, given.folder)

    def answered(self, result: Evolved, *, has_files: bool) -> Evolve | None:
        if not result.moments:
            return None
        return result.request if has_files else replace(result.request, snapshots=False)

    def plan(
        self, request: Evolve, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        added = EvolutionPlanner(point, request, study.solver).whole_plan()
        return plan.with_addition(self.name, added)

    def memory_advice(self, request: Evolve) -> str | None:
        advice = (
            f"The evolution holds its {len(request.times)} snapshots in memory. Ask for "
            "fewer times or for no snapshots, or use more nodes or a smaller grid"
        )
        return advice if request.snapshots else None

    def lighter(self, request: Evolve) -> tuple[Evolve, str] | None:
        if not request.snapshots:
            return None
        return replace(request, snapshots=False), f"its {len(request.times)} snapshots"

    def store_request(self, request: Evolve | None, study: Json) -> None:
        study["outputs"]["evolve"] = request

    def load_request(self, study: Json, base: Point) -> Evolve | None:
        return _request_from(stored) if (stored := study["outputs"].get("evolve")) else None

    def store_result(self, result: Evolved | None, record: Json) -> None:
        record["evolution"] = result

    def take_result(self, record: Json) -> Evolved | None:
        if not (stored := record.pop("evolution", None)):
            return None
        stored["request"] = _request_from(stored["request"])
        stored["moments"] = [Moment(**moment) for moment in stored["moments"]]
        return Evolved(**stored)

    def columns(self, request: Evolve, study: Study) -> Mapping[str, Sequence[str]]:
        return {"evolution": [*COLUMNS, SNAPSHOTS.folder, "theta"]}

    def rows(self, request: Evolve, result: Evolved, point: Point) -> Iterator[tuple[int, Cells]]:
        if result.request.is_compatible(request):
            yield from ((result.size, moment.cells()) for moment in result.at(request.times))

    def describe(self, request: Evolve) -> str:
        return f"the evolution of degree {request.degree} to t = {request.times[-1]:g}"

    def early_warnings(self, request: Evolve, point: Point) -> list[str]:
        warnings = initial_warnings(point.sde, request.degree, request.initial)
        return [f"evolution: {text}" for text in warnings]

    def report(self, request: Evolve | None, result: Evolved, point: Point) -> list[str]:
        if not (request and (moments := result.at(request.times))):
            return []
        places = np.unique(np.linspace(0, len(moments) - 1, MAX_ROWS).round().astype(int))
        rows = [[f"{moments[n].time:g}", *_rms_texts(moments[n])] for n in places]
        header = ["t", "rms", f"error at {point.size_name} = {result.size}"]
        more = ["... and more times in the table `evolution`"] * (len(moments) > len(rows))
        return [table(header, rows), *more]

    def overview(
        self, request: Evolve, result: Evolved | None, point: Point
    ) -> list[tuple[str, str]]:
        last = result.at(request.times[-1:]) if result else []
        rms, error = _rms_texts(last[0]) if last else ("", "")
        return [(f"rms at t = {request.times[-1]:g}", rms), ("error", error)]

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        if not ((evolved := record.result(Evolved)) and evolved.moments):
            return {}
        rows, states, coordinates = [moment.cells() for moment in evolved.moments], None, []
        if isinstance(source, FieldsInMemory):
            states = stacked(source, record.point.sde.box, STATE)
            box = stored_box(source, record.point.sde.box)
            coordinates = component_grids(
                record.point, box, evolved.request.degree, states.shape[2:]
            )
        columns: Json = {n: np.array([row[n] for row in rows], dtype=float) for n in COLUMNS}
        evolution = dict(
            **columns,
            log_scale=np.array([moment.log_scale for moment in evolved.moments]),
            size=evolved.size,
            warnings=evolved.warnings,
            states=states,
            coordinates=coordinates,
            snapshot_file=source if isinstance(source, Path) else None,
        )
        return {"evolution": evolution}


TASK = EvolutionTask()
