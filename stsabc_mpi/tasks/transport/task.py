"""The transport coefficients of a point, with their errors and warnings. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.refinement import raise_size, stopped_early
from stsabc_mpi.convergence.step_control import StepControl
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.error_model import CONVERGED, SAFETY, OnGrid, Trial
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.forms.time_steps import FINER, ORDER
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.grids import AUTOMATIC
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.model.settings import Outputs
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.planning.plan import small_scale_dynamo, transport_plan
from stsabc_mpi.planning.resources import reason_against
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.transport import Transport
from stsabc_mpi.tasks.line_methods import transport_by_quadrature
from stsabc_mpi.tasks.spectrum import solve_spectrum
from stsabc_mpi.tasks.transport.cell_problems import Tensor, solve_cell_problems
from stsabc_mpi.tasks.transport.periodic_cell_problems import solve_periodic_cell_problems

# The power of the length in each tensor's unit, beside the rate.
_LENGTHS = {"drift": 1, "diffusivity": 2, "alpha": 1}
# More time steps can wait for the next grid, if the indicator is so many times their error.
_CAN_WAIT = 100


class _Grid(NamedTuple):
    point: Point
    tensors: dict[str, Tensor]
    stepping: float = 0  # the error of the time step, in all entries

    def entries(self, name: str) -> OnGrid:
        values, indicator, *_ = self.tensors[name]
        return OnGrid(self.point.size, values.ravel(), np.full(values.size, indicator))

    @property
    def rounding(self) -> float:
        return max(tensor.rounding for tensor in self.tensors.values())

    @property
    def roughness(self) -> float:
        return max(tensor.roughness for tensor in self.tensors.values())


_GridAt = Callable[[int, str], _Grid]  # from a size and the reason for it


def _errors(own: _Grid, *others: _Grid) -> dict[str, Array]:
    """By the rules for eigenvalues, whose unit these have."""
    model = basis_of(own.point).error_model(own.point)
    return {
        name: model.errors([grid.entries(name) for grid in (own, *others)])
        + (model.least_error + tensor.rounding + own.stepping)
        for name, tensor in own.tensors.items()
    }


def _unsettled(own: _Grid, before: _Grid) -> float:
    """The largest error or change that is more than rounding, aliasing and the time step."""
    least, excess = basis_of(own.point).error_model(own.point).least_error, [0.0]
    least += max(own.stepping, before.stepping)
    for name, errors in _errors(own, before).items():
        values, _, _, rounding = own.tensors[name]
        error = max(np.abs(values - before.tensors[name].values).max(), errors.max())
        excess += [error] * bool(error > 2 * (least + rounding) + before.tensors[name].rounding)
    return max(excess)


def _refined(point: Point, grid_at: _GridAt) -> tuple[list[_Grid], list[str]]:
    """The last two grids, the finer first, and a warning if they have not settled."""
    tolerance = rate_of(point) * (point.truncation or CONVERGED)
    grids: list[_Grid] = []

    def solve(size: int, reason: str) -> Trial | None:
        grids[:] = grid_at(size, reason), *grids[:1]
        error = _unsettled(grids[0], grids[1]) if grids[1:] else np.inf
        indicator = max(tensor.indicator for tensor in grids[0].tensors.values())
        return None if error <= tolerance else Trial(size, indicator, False, error)

    obstacle = raise_size(point, tolerance, solve)
    return grids, [stopped_early(grids[0].point, obstacle)] * bool(obstacle)


def _compared(point: Point, grid_at: _GridAt) -> list[_Grid]:
    own = grid_at(point.size, "as asked")
    other = basis_of(point).error_model(point).comparison_size(np.array([own.roughness]))
    return [own, grid_at(other, "for the error")] if other and point.error_estimate else [own]


def _warnings(own: _Grid, errors: dict[str, Array]) -> list[str]:
    model = basis_of(own.point).error_model(own.point)
    error, rounding = max(e.max() for e in errors.values()), own.rounding
    if rounding > max(model.tolerance, error / SAFETY):
        return [
            f"rounding limits the coefficients: the error is {error / rate_of(own.point):.1e} in "
            "the flow's units, and no grid lessens it. A larger theta would help"
        ]
    if warnings := model.warnings(error, own.roughness):
        return warnings
    diffusivity = own.tensors["diffusivity"].values
    margins = SAFETY * errors["diffusivity"].reshape(diffusivity.shape)
    is_lost = bool((margins.diagonal() >= diffusivity.diagonal()).any())
    return ["a diffusivity is within three times its error of zero, and has no digits"] * is_lost


def _small_scale_dynamo(context: Context, record: Record) -> list[str]:
    """The warning, if one grows. The record tells only if it has all periodic fields."""
    point = record.point
    if record.summary.growth_rate is None or record.solver.classes or not point.cell.is_periodic:
        study = small_scale_dynamo(point)
        try:
            record = solve_spectrum(replace(context, study=study, checkpoint=None), study.base)
        except SolveError as error:
            return [f"it is unknown whether a small-scale dynamo grows, as {error}"]
    rate = record.summary.growth_rate or 0
    if rate <= record.solver_tolerance:
        return []
    return [
        f"a small-scale dynamo grows at the rate {rate:.3g}, "
        "so α does not describe the leading mode"
    ]


def _in_users_units(own: _Grid, errors: dict[str, Array], warnings: list[str]) -> Transport:
    transport = Transport(own.point.size, warnings=[f"transport: {text}" for text in warnings])
    for name, (values, *_) in own.tensors.items():
        unit, error = own.point.cell.length ** _LENGTHS[name], errors[name].reshape(values.shape)
        transport.values[name] = (unit * values + 0.0).tolist()
        is_known = np.isfinite(error) & own.point.error_estimate
        transport.errors[name] = np.where(is_known, unit * error, np.array(None)).tolist()
    return transport


def _extrapolated(coarse: Tensor, fine: Tensor) -> tuple[Tensor, float]:
    """To infinitely many time steps, by Richardson. The error is twice that of the finer steps."""
    correction = (fine.values - coarse.values) / (FINER**ORDER - 1)
    error = 2 * float(np.abs(correction).max()) - fine.rounding
    return fine._replace(values=fine.values + correction), max(error, 0)


def _in_time(
    forms: BlockForms, point: Point, steps: StepControl, heartbeat: Heartbeat, *, is_open: bool
) -> _Grid:
    """Solved with two numbers of time steps. If the size `is_open`, a finer grid may follow."""
    while True:
        stepped = steps.applied_to(point)
        coarse, fine = (
            solve_periodic_cell_problems(forms, stepped, n, heartbeat) for n in (1, FINER)
        )
        found = {name: _extrapolated(coarse[name], fine[name]) for name in fine}
        error = max(own for _, own in found.values())
        can_wait = max(tensor.indicator for tensor in fine.values()) > _CAN_WAIT * error
        if not steps.raised(stepped, error) or (can_wait and is_open):
            return _Grid(point, {name: tensor for name, (tensor, _) in found.items()}, error)


def add_transport(context: Context, record: Record, _: Outputs) -> Record:
    return record.with_transport(_find_transport(context, record))


def _find_transport(context: Context, record: Record) -> Transport:
    comm, resources, heartbeat = context.comm, context.resources, context.heartbeat
    if exact := on_root(comm, lambda: transport_by_quadrature(record)):
        return exact
    point = record.point.without_wavenumber()
    steps = StepControl(rate_of(point) * (point.truncation or CONVERGED))

    def grid_at(size: int, purpose: str) -> _Grid:
        sized = point.resized(size)
        if reason := reason_against(transport_plan(sized, has_lu=resources.has_lu), resources):
            raise SolveError(f"{sized.size_name} = {size} {reason}")
        with log.grid(point.size_name, size, "transport", purpose), CollectiveCleanup() as stack:
            forms = basis_of(point).forms(sized, WHOLE_SPACE, comm)
            stack.callback(forms.destroy)
            if point.is_steady:
                return _Grid(sized, solve_cell_problems(forms, sized, heartbeat))
            return _in_time(forms, sized, steps, heartbeat, is_open=point.size == AUTOMATIC)

    try:
        if point.size == AUTOMATIC:
            (own, *others), warnings = _refined(point, grid_at)
        else:
            (own, *others), warnings = _compared(point, grid_at), []
    except SolveError as error:
        failure = f"transport was not found: {error}"
        return Transport(point.size, warnings=[failure], failure=failure)
    errors = _errors(own, *others)
    warnings += steps.warnings(point, own.stepping)
    if point.error_estimate:
        warnings += _warnings(own, errors)
    if point.cell.has_dynamo:
        warnings += _small_scale_dynamo(context, record)
    return _in_users_units(own, errors, warnings)
