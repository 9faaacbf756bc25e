"""The task that finds the transport coefficients: the drift, the diffusivity, α and β."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from stsabc_mpi.additions.task import Cells, Json, Task
from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import handed_over
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.planning.plan import Plan, make_plan
from stsabc_mpi.reports.text import error_text, value_text, with_error
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.transport.plan import small_scale_dynamo, transport_plan
from stsabc_mpi.tasks.transport.quadrature import is_for_quadrature
from stsabc_mpi.tasks.transport.request import (
    KEY,
    TransportRequest,
    read_request,
    request_for,
    usual_coefficients,
)
from stsabc_mpi.tasks.transport.result import Transport, entry_names, transport_columns

# These are the coefficients of each step. A step has its own grids, and is stored as it ends.
_STEPS = {"transport": ("drift", "diffusivity"), "alpha": ("alpha",), "beta": ("beta",)}


def _axes(point: Point) -> list[str]:
    """Return the names of the periodic axes, along which alone there is transport."""
    return [axis.name for axis in point.sde.typed_box.axes if axis.is_periodic]


def _tensor_lines(name: str, values: Array, errors: Array, axes: Sequence[str]) -> list[str]:
    """Return a line for each entry that exceeds its error, and one for all the others.

    An unknown error is NaN.
    """

    def text(value: float, error: float) -> str:
        return with_error(value, None if np.isnan(error) else error)

    is_shown = np.abs(values) > np.fmax(errors, 1e-12 * np.abs(values).max())
    lines = [
        f"{''.join(axes[i] for i in place)} {text(values[place], errors[place])}".lstrip()
        for place in np.ndindex(values.shape)
        if is_shown[place]
    ]
    if not is_shown.all():
        lines.append("all others " * bool(lines) + text(0, errors[~is_shown].max()))
    title = f"{name.replace('_', ' ').capitalize() + ':':8}"
    return [f"{' ' * len(title) if n else title} {line}" for n, line in enumerate(lines)]


class TransportTask(Task[TransportRequest, Transport]):
    request_type, result_type = TransportRequest, Transport
    keys: ClassVar = {"output": [KEY]}
    standalone_key = "output.transport"
    table = "transport"
    may_join_spectrum = divides_ranks = True
    plot_hint = "Transport is drawn along a scan"

    def read(self, given: TaskInput) -> TransportRequest | None:
        entry = given.keys["output"].get("transport")
        return read_request(entry, given.study.base.sde.box) if entry else None

    def answered(self, result: Transport, *, has_files: bool) -> TransportRequest | None:
        return request_for(result.values)

    def lacking(
        self, answered: TransportRequest, wanted: TransportRequest
    ) -> TransportRequest | None:
        return request_for({*wanted.names} - {*answered.names})

    def steps(self, request: TransportRequest) -> Mapping[str, TransportRequest]:
        parts = {step: request_for({*names} & {*request.names}) for step, names in _STEPS.items()}
        return {step: part for step, part in parts.items() if part}

    def plan(
        self, request: TransportRequest, plan: Plan, study: Study, point: Point, *, has_lu: bool
    ) -> Plan:
        if is_for_quadrature(point):
            return plan
        solver, domain = study.solver, point.domain
        has_all_fields = domain.has_zero_bloch_vector and not solver.classes
        knows_dynamo = has_all_fields and solver.includes_growing_sector(domain)
        for step, part in self.steps(request).items():
            if step != "transport" and not knows_dynamo:
                search, knows_dynamo = small_scale_dynamo(point), True
                of_dynamo = make_plan(search.base, search.solver, has_lu=has_lu)
                plan = plan.with_addition(step, of_dynamo)
            on_grid = handed_over(point, solver) if step == "transport" else point
            added = transport_plan(on_grid, part.names, solver, has_lu=has_lu)
            plan = plan.with_addition(step, added)
        return plan

    def store_request(self, request: TransportRequest | None, study: Json) -> None:
        study["outputs"]["transport"] = request.names if request else ()

    def load_request(self, study: Json, base: Point) -> TransportRequest | None:
        names = study["outputs"].get("transport", study.get("transport", False))
        if isinstance(names, bool):  # as up to format 2
            names = usual_coefficients(base.sde.dimension) * names
        return request_for(names)

    def store_result(self, result: Transport | None, record: Json) -> None:
        record["transport"] = result

    def take_result(self, record: Json) -> Transport | None:
        return Transport(**stored) if (stored := record.pop("transport", None)) else None

    def columns(self, request: TransportRequest, study: Study) -> Mapping[str, Sequence[str]]:
        return {"transport": transport_columns(_axes(study.base), request.names)}

    def rows(
        self, request: TransportRequest, result: Transport, point: Point
    ) -> Iterator[tuple[int, Cells]]:
        yield result.size, result.cells(_axes(point))

    def describe(self, request: TransportRequest) -> str:
        return ", ".join(request.names)

    def report(
        self, request: TransportRequest | None, result: Transport, point: Point
    ) -> list[str]:
        lines = []
        for name, tensor in result.values.items():
            errors = np.array(result.errors[name], dtype=float)
            lines += _tensor_lines(name, np.array(tensor), errors, _axes(point))
        return lines

    def overview(
        self, request: TransportRequest, result: Transport | None, point: Point
    ) -> list[tuple[str, str]]:
        cells = result.cells(_axes(point)) if result else {}

        def with_its_error(column: str) -> list[tuple[str, str]]:
            value, error = cells.get(column), cells.get(f"{column}_error")
            if value is None:
                return [(column, ""), ("error", "")]
            shown = value if abs(value) > (error or 0) else 0
            return [(column, value_text(shown, error)), ("error", error_text(error))]

        # Each coefficient is shown by its first entry, but β by its isotropic part.
        tensors = ("eddy_diffusivity" if name == "beta" else name for name in request.names)
        columns = (entry_names(name, _axes(point))[0] for name in tensors)
        return [cell for column in columns for cell in with_its_error(column)]

    def python_fields(self, record: Record, source: FieldSource | None) -> Mapping[str, Any]:
        found = record.result(Transport) or Transport(0)
        return {
            field: {name: np.array(tensor, dtype=float) for name, tensor in tensors.items()}
            for field, tensors in (("transport", found.values), ("transport_errors", found.errors))
        }


TASK = TransportTask()
