"""The transport coefficients of a point, with their errors and warnings. All is collective."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.driver import Budget, Refinement
from stsabc_mpi.convergence.step_control import StepControl
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import CONVERGED, SAFETY, OnGrid, Trial
from stsabc_mpi.forms.time_steps import FINER, ORDER
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.planning.resources import reason_against
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.transport import mean_field
from stsabc_mpi.tasks.transport.blocks import Tensor
from stsabc_mpi.tasks.transport.plan import transport_plan, transport_slack, transport_symmetry
from stsabc_mpi.tasks.transport.quadrature import transport_by_quadrature
from stsabc_mpi.tasks.transport.request import TransportRequest
from stsabc_mpi.tasks.transport.result import Transport
from stsabc_mpi.tasks.transport.side_by_side import solve_systems

# Each tensor's unit is the rate times this power of the length.
_LENGTHS = {"drift": 1, "diffusivity": 2, "alpha": 1, "beta": 2, "total": 2}
_SYMBOLS = {"alpha": "α", "beta": "β"}
# More time steps can wait for the next grid, if the indicator is so many times their error.
_CAN_WAIT = 100


class _Grid(NamedTuple):
    """The tensors that one grid has given, by name, in units of `Domain.length`."""

    point: Point
    tensors: dict[str, Tensor]
    stepping: float = 0  # the error of the time step, in all entries

    def entries(self, name: str) -> OnGrid:
        """Return the named tensor's entries as the error model takes eigenvalues."""
        values, indicator, *_ = self.tensors[name]
        return OnGrid(self.point.size, values.ravel(), np.full(values.size, indicator))

    def largest(self, field: str) -> float:
        """Return the largest "indicator", "rounding" or "roughness" of the tensors."""
        return max(float(getattr(tensor, field)) for tensor in self.tensors.values())


def _errors(grid: _Grid, *others: _Grid) -> dict[str, Array]:
    """Return the errors of each tensor's entries, flattened, by comparison with the `others`.

    The entries have the unit of a rate, so the error model for eigenvalues applies to them.
    """
    model = basis_of(grid.point).error_model(grid.point)
    return {
        name: model.errors([each.entries(name) for each in (grid, *others)])
        + (model.least_error + tensor.rounding + grid.stepping)
        for name, tensor in grid.tensors.items()
    }


def _unsettled(grid: _Grid, before: _Grid) -> float:
    """Return the largest error or change since the grid `before` that a finer grid could lessen.

    It is 0 if rounding, aliasing and the time step explain them all.
    """
    least, excess = basis_of(grid.point).error_model(grid.point).least_error, [0.0]
    least += max(grid.stepping, before.stepping)
    for name, errors in _errors(grid, before).items():
        values, _, _, rounding = grid.tensors[name]
        error = max(np.abs(values - before.tensors[name].values).max(), errors.max())
        excess += [error] * bool(error > 2 * (least + rounding) + before.tensors[name].rounding)
    return max(excess)


def _warnings(grid: _Grid, errors: dict[str, Array]) -> list[str]:
    """Return the warnings on rounding, on a coarse grid, or on a diffusivity without digits."""
    model = basis_of(grid.point).error_model(grid.point)
    error, rounding = max(e.max() for e in errors.values()), grid.largest("rounding")
    if rounding > max(model.tolerance, error / SAFETY):
        return [
            f"rounding limits the coefficients: the error is {error / grid.point.sde.rate:.1e} in "
            "the flow's units, and no grid lessens it. A larger theta would help"
        ]
    warnings = model.warnings(error, grid.largest("roughness"))
    if warnings or "diffusivity" not in errors:
        return warnings
    diffusivity = grid.tensors["diffusivity"].values
    margins = SAFETY * errors["diffusivity"].reshape(diffusivity.shape)
    is_lost = bool((margins.diagonal() >= diffusivity.diagonal()).any())
    return ["a diffusivity is within three times its error of zero, and has no digits"] * is_lost


def _in_users_units(grid: _Grid, errors: dict[str, Array], warnings: list[str]) -> Transport:
    """Return the result in the input's units of length, with the numbers that follow from β."""
    found: dict[str, tuple[Array | float, Array | float]] = {}
    tensors, resolution = {}, grid.point.resolution
    for name, (values, *_) in grid.tensors.items():
        unit = grid.point.domain.length ** _LENGTHS[name]
        tensors[name] = unit * values + 0.0, unit * errors[name].reshape(values.shape)
    if total := tensors.pop("total", None):
        least, error, direction = mean_field.least_diffusivity(*total)
        found["eddy_diffusivity"] = mean_field.isotropic_part(*tensors["beta"])
        found["least_total_diffusivity"] = least, error
        known = error if resolution.error_estimate else 0
        warnings = [*warnings, *mean_field.negative_diffusivity_warnings(least, known, direction)]
    transport = Transport(resolution.size, warnings=[f"transport: {text}" for text in warnings])
    for name, (value, bound) in {**tensors, **found}.items():
        transport.values[name] = np.asarray(value).tolist()
        is_known = np.isfinite(bound) & resolution.error_estimate
        transport.errors[name] = np.where(is_known, bound, np.array(None)).tolist()
    return transport


def _extrapolated(coarse: Tensor, fine: Tensor) -> tuple[Tensor, float]:
    """Return the tensor for infinitely many time steps, by Richardson's rule, and its error.

    That error is twice the error of `fine`, less what rounding explains.
    """
    correction = (fine.values - coarse.values) / (FINER**ORDER - 1)
    error = 2 * float(np.abs(correction).max()) - fine.rounding
    return fine._replace(values=fine.values + correction), max(error, 0)


def add(context: Context, record: Record, request: TransportRequest) -> Record:
    """Return the record with the requested coefficients, or with their failure. Collective.

    The request must be for α alone, for β alone, or for the drift or the diffusivity or both.
    """
    names = list(request.names)
    had, warnings = record.result(Transport) or Transport(0), []
    if names[0] in _SYMBOLS and not _SYMBOLS.keys() & had.values.keys():
        warnings = mean_field.small_scale_warnings(context, record, _SYMBOLS[names[0]])
    found = on_root(context.comm, lambda: transport_by_quadrature(record, names))
    try:
        if not found:
            point = record.point.without_wavenumber()
            point = point if names[0] in _SYMBOLS else context.handed_over(point)
            found = _TransportRefinement(context, point, names).transport(warnings)
    except SolveError as error:
        failure = f"transport was not found: {error}"
        found = Transport(record.point.size, failure=failure, failed=names)
    return record.with_result(had.merged(found, names))


class _TransportRefinement(Refinement[_Grid]):
    """The named coefficients of one point, on as many grids as their errors need."""

    def __init__(self, context: Context, point: Point, names: list[str]) -> None:
        super().__init__(point, point.sde.rate * (point.resolution.tolerance or CONVERGED))
        self._context, self._names, self._slack = context, names, transport_slack(point)
        self._steps = StepControl(self.tolerance)
        self._grids: list[_Grid] = []  # the result's grid, and then the one to compare it with

    def transport(self, further_warnings: list[str]) -> Transport:
        """Return the refined coefficients, with their errors and warnings. Collective."""
        self.refine()
        grid, errors = self._grids[0], _errors(*self._grids)
        warnings = self.stop_warnings(grid.point)
        warnings += self._steps.warnings(self.point, grid.stepping)
        if self.point.resolution.error_estimate:
            warnings += _warnings(grid, errors)
        warnings += further_warnings
        return on_root(self._context.comm, lambda: _in_users_units(grid, errors, warnings))

    def solve(self, size: int, reason: str) -> _Grid:
        context, point, names = self._context, self.point.resized(size), self._names
        solver = context.study.solver
        plan = transport_plan(point, names, solver, has_lu=context.resources.has_lu)
        if against := reason_against(plan, context.resources):
            raise SolveError(f"{point.size_label} {against}")
        with log.grid(point.size_name, size, "transport", reason):
            symmetry = transport_symmetry(point, solver, context.comm)
            motions, turns = len(symmetry.group.motions), len(symmetry.turns)
            log.note(
                f"symmetry: {motions} motions split the blocks, and {turns} turns spare solves"
            )
            on_grid = partial(solve_systems, context, names, symmetry, plan.stages[-1], self._slack)
            if point.sde.is_steady:
                return _Grid(point, on_grid(point)[0])

            def over_period(_: str) -> _Grid:
                """Solve with two numbers of time steps, and extrapolate from them."""
                coarse, fine = on_grid(stepped := self._steps.applied_to(point))
                tensors, errors = zip(
                    *(_extrapolated(coarse[n], fine[n]) for n in fine), strict=True
                )
                return _Grid(stepped, dict(zip(fine, tensors, strict=True)), max(errors))

            return self.with_enough_steps(size, reason, over_period)

    def budget(self, outcome: _Grid) -> Budget:
        error = outcome.stepping
        return Budget(error, self._steps.allowed, outcome.largest("indicator"), _CAN_WAIT * error)

    def raise_steps(self, outcome: _Grid, error: float, *, has_stalled: bool) -> bool:
        return self._steps.rise(outcome.point, error, has_stalled=has_stalled)

    def judge(self, outcome: _Grid) -> Trial | None:
        self._grids = [outcome, *self._grids[:1]]
        error = _unsettled(*self._grids) if self._grids[1:] else np.inf
        if error <= self.tolerance:
            return None
        return Trial(outcome.point.size, outcome.largest("indicator"), False, error)

    def check(self, outcome: _Grid) -> None:
        self._grids, model = [outcome], basis_of(self.point).error_model(self.point)
        size = model.comparison_size(np.array([outcome.largest("roughness")]))
        if size and self.point.resolution.error_estimate:
            self._grids.append(self.solve(size, "for the error"))
