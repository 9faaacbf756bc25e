"""The transport coefficients of a point, with their errors and warnings. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import CONVERGED, SAFETY, OnGrid, Trial
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.model.grids import AUTOMATIC
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.point.cell_problems import Tensor, solve_cell_problems
from stsabc_mpi.point.limits import reason_against
from stsabc_mpi.point.line_methods import transport_by_quadrature
from stsabc_mpi.point.plan import transport_plan
from stsabc_mpi.point.refinement import stopped_early
from stsabc_mpi.point.resources import Resources
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.transport import Transport

# The power of the length in each tensor's unit, beside the rate.
_LENGTHS = {"drift": 1, "diffusivity": 2, "alpha": 1}
# Enough for the sign of a growth rate, in units of the rate.
_ROUGH_DYNAMO = 1e-4


class _Grid(NamedTuple):
    point: Point
    tensors: dict[str, Tensor]

    def entries(self, name: str) -> OnGrid:
        values, indicator, *_ = self.tensors[name]
        return OnGrid(self.point.size, values.ravel(), np.full(values.size, indicator))

    @property
    def rounding(self) -> float:
        return max(tensor.rounding for tensor in self.tensors.values())

    @property
    def roughness(self) -> float:
        return max(tensor.roughness for tensor in self.tensors.values())


_GridAt = Callable[[int], _Grid]


def _errors(own: _Grid, *others: _Grid) -> dict[str, Array]:
    """By the rules for eigenvalues, whose unit these have."""
    model = basis_of(own.point).error_model(own.point)
    return {
        name: model.errors([grid.entries(name) for grid in (own, *others)])
        + (model.least_error + tensor.rounding)
        for name, tensor in own.tensors.items()
    }


def _unsettled(own: _Grid, before: _Grid) -> float:
    """The largest error or change that is more than rounding and aliasing."""
    least, excess = basis_of(own.point).error_model(own.point).least_error, [0.0]
    for name, errors in _errors(own, before).items():
        values, _, _, rounding = own.tensors[name]
        error = max(np.abs(values - before.tensors[name].values).max(), errors.max())
        excess += [error] * bool(error > 2 * (least + rounding) + before.tensors[name].rounding)
    return max(excess)


def _refined(point: Point, grid_at: _GridAt) -> tuple[list[_Grid], list[str]]:
    """The last two grids, the finer first, and a warning if they have not settled."""
    tolerance = rate_of(point) * (point.truncation or CONVERGED)
    grids: list[_Grid] = []
    tried: list[Trial] = []
    while True:
        try:
            size = basis_of(point).next_size(point, tolerance, tried)
            grids = [grid_at(size), *grids[:1]]
        except SolveError as obstacle:
            if not grids:
                raise
            return grids, [stopped_early(grids[0].point, obstacle)]
        error = _unsettled(grids[0], grids[1]) if grids[1:] else np.inf
        if error <= tolerance:
            return grids, []
        indicator = max(tensor.indicator for tensor in grids[0].tensors.values())
        tried.append(Trial(size, indicator, False, error))


def _compared(point: Point, grid_at: _GridAt) -> list[_Grid]:
    own = grid_at(point.size)
    other = basis_of(point).error_model(point).comparison_size(np.array([own.roughness]))
    return [own, grid_at(other)] if other and point.error_estimate else [own]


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


def _small_scale_dynamo(record: Record, solve: Callable[[Study], Record]) -> list[str]:
    """The warning, if one grows. The record tells only if it has all periodic fields."""
    point = record.point
    if record.summary.growth_rate is None or record.solver.classes or not point.cell.is_periodic:
        periodic = point.without_wavenumber() if point.wavenumber else point
        solver = Solver(degrees=(2,), count=1, tolerance=_ROUGH_DYNAMO / 100)
        try:
            record = solve(Study(replace(periodic, truncation=_ROUGH_DYNAMO), solver))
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


def find_transport(
    record: Record,
    comm: MPI.Intracomm,
    resources: Resources,
    heartbeat: Heartbeat,
    solve: Callable[[Study], Record],
) -> Transport:
    """For a finished point. `solve` gives the record of a study of one point."""
    if exact := on_root(comm, lambda: transport_by_quadrature(record)):
        return exact
    point = record.point.without_wavenumber()

    def grid_at(size: int) -> _Grid:
        sized = point.resized(size)
        if reason := reason_against(transport_plan(sized, has_lu=resources.has_lu), resources):
            raise SolveError(f"{sized.size_name} = {size} {reason}")
        with CollectiveCleanup() as stack:
            forms = basis_of(point).forms(sized, WHOLE_SPACE, comm)
            stack.callback(forms.destroy)
            return _Grid(sized, solve_cell_problems(forms, sized, heartbeat))

    try:
        if point.size == AUTOMATIC:
            (own, *others), warnings = _refined(point, grid_at)
        else:
            (own, *others), warnings = _compared(point, grid_at), []
    except SolveError as error:
        failure = f"transport was not found: {error}"
        return Transport(point.size, warnings=[failure], failure=failure)
    errors = _errors(own, *others)
    if point.error_estimate:
        warnings += _warnings(own, errors)
    if point.cell.has_dynamo:
        warnings += _small_scale_dynamo(record, solve)
    return _in_users_units(own, errors, warnings)
