"""The task that finds kets and bras, for modes, condition numbers and derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Json, Task
from stsabc_mpi.arrays import Array
from stsabc_mpi.inputs.task_keys import GivenKeys, TaskInput
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.planning.plan import Plan, make_plan
from stsabc_mpi.planning.stages import Stage
from stsabc_mpi.results.fields import FieldsInMemory, FieldSource
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Eigenvalue
from stsabc_mpi.tasks.eigenforms.modes.files import MODES
from stsabc_mpi.tasks.eigenforms.modes.reading import DATASETS, mode_arrays
from stsabc_mpi.tasks.eigenforms.request import (
    KEYS,
    EigenformRequest,
    derivative_entries,
    read_request,
)
from stsabc_mpi.tasks.eigenforms.result import EigenformResult, eigenforms_of

# The kets take this fraction of the time for the spectra, and so do the bras.
_TIME_FOR_EACH_SIDE = 0.4
# These quantities of a point, and of an eigenvalue, have columns for their derivatives.
_OF_DYNAMO, _OF_EIGENVALUE = ("growth_rate", "frequency"), ("re", "im")


def _derivative_columns(quantities: Sequence[str], names: Sequence[str]) -> list[str]:
    return [f"d_{quantity}_d_{name}" for name in names for quantity in quantities]


def _slope_text(slope: float | None) -> str:
    return "undefined" if slope is None else f"{slope:.7g}"


class EigenformTask(Task[EigenformRequest, EigenformResult]):
    request_type, result_type = EigenformRequest, EigenformResult
    keys: ClassVar = {"output": KEYS}
    files, key_for_fields = MODES, "output.modes"
    datasets = DATASETS

    def read(self, given: TaskInput) -> EigenformRequest | None:
        return read_request(given)

    def varied_parameters(self, keys: GivenKeys) -> list[Entry]:
        return derivative_entries(keys["output"])

    def answered(self, result: EigenformResult, *, has_files: bool) -> EigenformRequest | None:
        modes, phases = result.modes * has_files, tuple(result.phases) * has_files
        request = EigenformRequest(modes, result.has_bras, tuple(result.parameters), phases)
        return request.unless_empty()

    def plan(
        self, request: EigenformRequest, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        # The eigenforms start from the vectors of whole classes, which only LU finds again cheaply.
        solver = replace(study.solver, method=plan.method)
        if plan.is_split and plan.method == "filter":
            unsplit = make_plan(point, solver, has_lu=has_lu, may_split=False)
            plan = replace(unsplit, reason=plan.reason)
        # They are forms of the whole degree, and not of one sector.
        solver = replace(solver, supersymmetry=False)
        whole = make_plan(point, solver, has_lu=has_lu, may_split=False)
        sides = 1 + request.needs_bras
        copies = sides if whole.on_first_rank else 1  # a dense solve holds both sides whole
        seconds = plan.seconds * _TIME_FOR_EACH_SIDE * sides
        added = replace(
            plan,
            memory=copies * whole.memory,
            on_first_rank=copies * whole.on_first_rank,
            seconds=seconds,
            stages=(Stage(seconds, whole.searches.grain, copies * whole.memory),),
        )
        return plan.with_addition(self.name, added)

    def memory_advice(self, request: EigenformRequest) -> str:
        return (
            "The eigenforms need more than the spectrum did. Ask for fewer modes or a smaller "
            "count, or use more nodes or a smaller grid"
        )

    def store_request(self, request: EigenformRequest | None, study: Json) -> None:
        study["outputs"] |= vars(request or EigenformRequest())

    def load_request(self, study: Json, base: Point) -> EigenformRequest | None:
        given = {key: value for key, value in study["outputs"].items() if key in KEYS}
        return EigenformRequest(**given).unless_empty()

    def store_result(self, result: EigenformResult | None, record: Json) -> None:
        values = dict(vars(result or EigenformResult()))
        record["modes"], record["phases"] = values.pop("modes"), values.pop("phases")
        record["sensitivity"] = values if result else None

    def take_result(self, record: Json) -> EigenformResult | None:
        modes, phases = record.pop("modes", 0), record.pop("phases", [])
        values = record.pop("sensitivity", None) or {}
        return EigenformResult(**values, modes=modes, phases=phases) if values or modes else None

    def columns(self, request: EigenformRequest, study: Study) -> Mapping[str, Sequence[str]]:
        slopes = _derivative_columns(_OF_EIGENVALUE, request.derivatives)
        return {
            "eigenvalues": ["condition"] * request.bras + slopes,
            "points": _derivative_columns(_OF_DYNAMO, request.derivatives),
        }

    def point_cells(self, request: EigenformRequest, result: EigenformResult) -> Cells:
        names = request.derivatives
        slopes = (of.get(name) for name in names for of in (result.growth_rate, result.frequency))
        return dict(zip(_derivative_columns(_OF_DYNAMO, names), slopes, strict=True))

    def eigenvalue_cells(self, request: EigenformRequest, row: Eigenvalue) -> Cells:
        cells = {"condition": row.condition_number}
        for name in request.derivatives:
            if (slope := row.derivative(name)) is not None:
                columns = _derivative_columns(_OF_EIGENVALUE, [name])
                cells |= zip(columns, (slope.real, slope.imag), strict=True)
        return cells

    def describe(self, request: EigenformRequest) -> str:
        return ""

    def report(
        self, request: EigenformRequest | None, result: EigenformResult, point: Point
    ) -> list[str]:
        return [
            f"{'d/d' + name + ':':8} growth rate {_slope_text(slope)}, "
            f"frequency {_slope_text(result.frequency[name])} (their errors are not estimated)"
            for name, slope in result.growth_rate.items()
        ]

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        def slopes(name: str) -> dict[int, Array]:
            return {
                degree: np.array([row.derivative(name) for row in rows], dtype=complex)
                for degree, rows in record.spectra.items()
            }

        found, is_in_memory = eigenforms_of(record), isinstance(source, FieldsInMemory)
        return {
            "mode_file": None if is_in_memory else source,
            "conditions": record.by_degree("condition_number") if found.has_bras else {},
            "growth_rate_derivatives": found.growth_rate,
            "frequency_derivatives": found.frequency,
            "eigenvalue_derivatives": {name: slopes(name) for name in found.parameters},
            **(mode_arrays(record, source) if isinstance(source, FieldsInMemory) else {}),
        }


TASK = EigenformTask()
