"""The mean times of first passage at a point, with their errors. All is collective.

The mean time T(x) obeys Hᵀ T = 1, for the H of the densities. So T is a bra of the top degree.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.driver import Budget, Refinement
from stsabc_mpi.convergence.errors import known
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import PointwiseForms
from stsabc_mpi.forms.error_model import CONVERGED, SAFETY, OnGrid, Trial
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.axis import ABSORBING, CORE_DEPTH
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Focus
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.planning.plan import make_plan
from stsabc_mpi.planning.resources import reason_against
from stsabc_mpi.realspace.line import lines_of
from stsabc_mpi.realspace.passage import passage_times
from stsabc_mpi.results.records import Record
from stsabc_mpi.solve.linalg.columns import squared_norm
from stsabc_mpi.solve.linear import LinearSolver
from stsabc_mpi.solve.subspace import rounding_floor
from stsabc_mpi.tasks.first_passage.request import PassageRequest, passage_fault
from stsabc_mpi.tasks.first_passage.result import FIELDS, Passage, TimeField

# Quadrature stores the field at this many sites.
_SITES = 513
# The rounding of a solve is about this fraction of what `rounding_floor` allows for.
_OF_FLOOR = 1 / 200


class _Grid(NamedTuple):
    """What one grid has given. The last two are fractions of the times."""

    point: Point
    times: Array
    unknowns: Array  # of the field T
    indicator: float
    rounding: float


class _PassageRefinement(Refinement[_Grid]):
    """The mean times from these `starts`, on as many grids as their errors need.

    Their relative errors, times the SDE's rate, are treated like those of eigenvalues.
    """

    def __init__(self, context: Context, point: Point, starts: Array) -> None:
        super().__init__(point, point.sde.rate * (point.resolution.tolerance or CONVERGED))
        self._context, self._starts, self._degree = context, starts, point.sde.dimension
        self.grids: list[_Grid] = []  # the result's grid, and then the one to compare it with

    def forms(self, point: Point) -> PointwiseForms:
        forms = basis_of(point).forms(point, WHOLE_SPACE, self._context.comm)
        assert isinstance(forms, PointwiseForms)
        return forms

    def solve(self, size: int, reason: str) -> _Grid:
        context, point, D = self._context, self.point.resized(size), self._degree
        plan = make_plan(point, Solver(degrees=(D,), count=1), has_lu=context.resources.has_lu)
        if against := reason_against(plan, context.resources):
            raise SolveError(f"{point.size_label} {against}")
        context.heartbeat.subject = f"{point.size_label}, first passage"
        with log.grid(point.size_name, size, "first passage", reason), CollectiveCleanup() as stack:
            forms = stack.owning(self.forms(point))
            seo = stack.owning(Seo(stack.owning(Supercharges(forms, point)), D, transposed=True))
            solver = stack.enter_context(
                LinearSolver(seo, forms.representatives(D), context.heartbeat)
            )
            field = solver.solve(forms.mean_forms(D))
            times, norm = forms.bra_at(D, field[:, 0], self._starts), squared_norm(seo.comm, field)
            longest = np.sqrt(norm / squared_norm(seo.comm, forms.mean_forms(D)))
            tails = squared_norm(seo.comm, seo.error_indicator(field)) / norm
            rounding = _OF_FLOOR * rounding_floor(seo) * longest
        return _Grid(point, times, field[:, 0], float(tails), float(rounding))

    def errors(self) -> Array:
        """Return the error of each time on the first of the `grids`, without that of rounding."""
        grid, rate = self.grids[0], self.point.sde.rate
        # Beside an absorbing wall the time is tiny, and keeps the error of those further in.
        units = np.maximum(np.abs(grid.times), 1e-3 * np.abs(grid.times).max())
        scaled = [
            OnGrid(g.point.size, rate * g.times / units, np.full(len(units), g.indicator))
            for g in self.grids
        ]
        model = basis_of(grid.point).error_model(grid.point)
        # A value at one place converges half as fast as an eigenvalue, so its whole change counts.
        change = np.abs(scaled[0].values - scaled[-1].values)
        return np.asarray(
            (np.maximum(model.errors(scaled), change) + model.least_error) * units / rate
        )

    def relative_error(self) -> float:
        times = np.abs(self.grids[0].times)
        return float((self.errors() / np.maximum(times, 1e-3 * times.max())).max())

    def judge(self, outcome: _Grid) -> Trial | None:
        self.grids = [outcome, *self.grids[:1]]
        error, rate = self.relative_error(), self.point.sde.rate
        if error <= max(self.tolerance / rate, 2 * sum(grid.rounding for grid in self.grids)):
            return None
        return Trial(outcome.point.size, outcome.indicator, False, rate * error)

    def check(self, outcome: _Grid) -> None:
        self.grids = [outcome]
        if size := basis_of(self.point).error_model(self.point).comparison_size(np.zeros(1)):
            self.grids.append(self.solve(size, "for the error"))

    def budget(self, outcome: _Grid) -> Budget:
        return Budget(0, 0, outcome.indicator, self.tolerance)

    def raise_steps(self, outcome: _Grid, error: float, *, has_stalled: bool) -> bool:
        return False

    def warnings(self) -> list[str]:
        grid, rate = self.grids[0], self.point.sde.rate
        model = basis_of(grid.point).error_model(grid.point)
        if rate * grid.rounding > max(model.tolerance, rate * self.relative_error() / SAFETY):
            return [
                f"rounding limits the times, to a relative error of {grid.rounding:.1e}. They are "
                "too long against the flow's own time. A larger theta would help"
            ]
        return self.stop_warnings(grid.point) + model.warnings(rate * self.relative_error(), 0)


def _on_grids(
    context: Context, point: Point, starts: Array, has_field: bool
) -> tuple[int, Array, Array, list[str]]:
    """Return the size, the times, their errors and the warnings. Store the field if wanted."""
    refinement = _PassageRefinement(context, point, starts)
    refinement.refine()
    grid = refinement.grids[0]
    if has_field:
        with CollectiveCleanup() as stack:
            forms = stack.owning(refinement.forms(grid.point))
            put = stack.enter_context(context.storing_fields(FIELDS, TimeField(point, forms.shape)))
            field = forms.as_bra(point.sde.dimension, grid.unknowns) + 0j
            norm = np.sqrt(squared_norm(context.comm, field.real))
            for z, plane in enumerate(forms.sample_slices(point.sde.dimension, field / norm, 0)):
                on_root(context.comm, partial(put, None, z, norm * plane))
    errors = refinement.errors() + grid.rounding * np.abs(grid.times)
    return grid.point.size, grid.times, errors, refinement.warnings()


def _by_quadrature(point: Point, x: Array) -> tuple[Array, Array] | None:
    """Return the times from these coordinates of a single axis, and their errors, or None."""
    sde = point.sde.deepened()
    if not (lines := lines_of(sde)):
        return None
    log.note(f"first passage: {point}: by quadrature, on {len(lines[0].mesh.halves)} elements")
    return passage_times(lines, sde.box.axes[0], x)


def _passage(context: Context, point: Point, request: PassageRequest) -> Passage:
    comm, starts = context.comm, request.positions(point.sde)
    tails = on_root(comm, lambda: point.sde.covering(starts, CORE_DEPTH).tails)
    point = Point(replace(point.sde, tails=tails, focus=Focus(is_pointwise=True)), point.resolution)
    point = point.without_wavenumber()
    axis, size, warnings = point.sde.box.axes[0], None, list[str]()
    x = np.append(starts[0], axis.sites(_SITES)[: _SITES * request.has_field])
    is_on_wall = np.any(
        [
            row == end
            for a, row in zip(point.sde.box.axes, starts, strict=True)
            for end, kind in zip(a.limits, a.ends, strict=False)
            if kind == ABSORBING
        ],
        axis=0,
    )
    if found := on_root(comm, lambda: _by_quadrature(point, x)):
        (times, field), errors = np.split(found[0], [starts.shape[1]]), found[1][: starts.shape[1]]
        if request.has_field:
            with context.storing_fields(FIELDS, TimeField(point, (_SITES,))) as put:
                on_root(comm, partial(put, None, 0, field[None]))
    else:
        inside = starts if not is_on_wall.all() else point.sde.box.generic_positions()[:, :1]
        size, times, errors, warnings = _on_grids(context, point, inside, request.has_field)
    times, errors = (np.where(is_on_wall, 0, values) for values in (times, errors))
    if not np.isfinite(times).all():
        warnings.append("a mean time exceeds 1e308, and is left empty")
    return Passage(
        size,
        list(map(list, request.starts)),
        list(map(known, times)),
        list(map(known, errors)),
        request.has_field,
        warnings=[f"first passage: {text}" for text in warnings],
    )


def add(context: Context, record: Record, request: PassageRequest) -> Record:
    """Return the record with the mean times from the request's starts, or a failure. Collective."""
    try:
        if fault := passage_fault(record.point.sde, request):
            raise SolveError(f"output.first_passage {fault}")
        return record.with_result(_passage(context, record.point, request))
    except SolveError as error:
        failure, had = f"the first passage was not found: {error}", record.result(Passage)
        return record.with_result(
            replace(had or Passage(None), warnings=[failure], failure=failure)
        )
