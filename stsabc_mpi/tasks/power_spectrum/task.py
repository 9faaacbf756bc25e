"""The power spectrum of a function at a point, with its errors. All is collective.

For the stationary density ρ, and a function f of mean 0, the power is 2 Re ∫ f (H + iω)⁻¹ f ρ.
"""

from dataclasses import replace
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
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import CollectiveCleanup, on_root
from stsabc_mpi.planning.resources import reason_against
from stsabc_mpi.results.records import Record
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.solve.linear import LinearSolver
from stsabc_mpi.solve.response import responses, slowest_rate
from stsabc_mpi.solve.subspace import rounding_floor
from stsabc_mpi.tasks.power_spectrum.definition import TASK, Powers, densities_plan, point_for
from stsabc_mpi.tasks.power_spectrum.request import PowerRequest, power_fault

# The rounding of H is about this fraction of what `rounding_floor` allows for.
_OF_FLOOR = 1 / 50
# The solves aim at this fraction of the tolerance.
_OF_TOLERANCE = 1e-3
# A power counts as at least this fraction of the variance times the flow's time, for its tolerance.
_LEAST_POWER = 1e-2
_EPSILON = float(np.finfo(float).eps)
# A state that decays at less than this fraction of the rate is taken for that of a well.
_METASTABLE = 1e-3


class _Grid(NamedTuple):
    """What one grid has given, for each frequency."""

    point: Point
    powers: Array
    units: Array  # of which the tolerance is a fraction
    rounding: Array  # with what the solves have left
    indicator: float


class _PowerRefinement(Refinement[_Grid]):
    """The powers on as many grids as their errors need.

    Their relative errors, times the SDE's rate, are treated like those of eigenvalues.
    """

    def __init__(self, context: Context, point: Point, request: PowerRequest) -> None:
        super().__init__(point, point.sde.rate * (point.resolution.tolerance or CONVERGED))
        self._context, self._request = context, request
        self.grids: list[_Grid] = []  # the result's grid, and then the one to compare it with

    def solve(self, size: int, reason: str) -> _Grid:
        context, point = self._context, self.point.resized(size)
        plan = densities_plan(point, has_lu=context.resources.has_lu)
        if against := reason_against(plan, context.resources):
            raise SolveError(f"{point.size_label} {against}")
        context.heartbeat.subject = f"{point.size_label}, power spectrum"
        with (
            log.grid(point.size_name, size, "power spectrum", reason),
            CollectiveCleanup() as stack,
        ):
            return self._on_grid(stack, point)

    def _on_grid(self, stack: CollectiveCleanup, point: Point) -> _Grid:
        comm, heartbeat = self._context.comm, self._context.heartbeat
        D, rate, frequencies = (
            point.sde.dimension,
            point.sde.rate,
            np.abs(self._request.frequencies),
        )
        forms = stack.owning(basis_of(point).forms(point, WHOLE_SPACE, comm))
        assert isinstance(forms, PointwiseForms)
        charges, mass = stack.owning(Supercharges(forms, point)), forms.representatives(D)
        seo, transposed = (stack.owning(Seo(charges, D, transposed=t)) for t in (False, True))
        with LinearSolver(seo, mass, heartbeat) as solver:
            density = solver.null_vector()
        times_f = stack.owning(forms.multiplication(self._request.function(point.sde)))
        mean = inner(comm, mass, source := multiply(times_f, density))[0, 0]
        observed = multiply(times_f, mass, transposed=True) - mean * mass
        variance = abs(inner(comm, observed, source := source - mean * density)[0, 0])
        # A constant function leaves only rounding.
        if not squared_norm(comm, source) > 1e-26 * mean**2 * squared_norm(comm, density):
            zeros = np.zeros(len(frequencies))
            return _Grid(point, zeros, zeros + 1, zeros, 0)
        # A rare, long-lived state has a tiny part of the source, but the solve magnifies that part.
        slowest = max(min(slowest_rate(seo, mass, heartbeat), rate), _EPSILON * rate)
        goal = max(_OF_TOLERANCE * self.tolerance / rate * slowest / rate, 10 * _EPSILON)
        vectors = observed[:, 0], source[:, 0]
        found = responses((seo, transposed), mass, vectors, frequencies, goal, heartbeat)
        if not np.isfinite(found.values).all():
            raise SolveError("some states never decay, so the stationary density is not unique")
        powers, tails = 2 * found.values.real, 2 * variance * rate / (rate**2 + frequencies**2)
        units = np.maximum(np.abs(powers), _LEAST_POWER * tails)
        # Rounding moves the slowest rate, and with it the masses of the wells that it connects.
        relative = _OF_FLOOR * rounding_floor(seo) / max(found.slowest, _EPSILON * rate)
        rounding = relative * np.abs(powers) + 2 * found.errors + 1e-13 * np.abs(found.values)
        if slowest < _METASTABLE * rate:  # rounding also puts some mass into an empty well
            spread = squared_norm(comm, observed) / squared_norm(comm, mass)
            rounding += spread * _EPSILON * rate / slowest / np.hypot(slowest, frequencies)
        squares = squared_norm(comm, seo.error_indicator(density)) / squared_norm(comm, density)
        return _Grid(point, powers, units, rounding, float(squares))

    def errors(self) -> Array:
        """Return the error of each power on the first of the `grids`, without that of rounding."""
        grid, rate = self.grids[0], self.point.sde.rate
        scaled = [
            OnGrid(g.point.size, rate * g.powers / grid.units, np.full(len(g.units), g.indicator))
            for g in self.grids
        ]
        model = basis_of(grid.point).error_model(grid.point)
        # The function does not fall off as a bra would, so the whole change counts. One change may
        # be small by chance, so each counts as at least a tenth of the largest.
        change = np.abs(scaled[0].values - scaled[-1].values)
        errors = np.maximum(model.errors(scaled), np.maximum(change, change.max() / 10))
        return np.asarray((errors + model.least_error) * grid.units / rate)

    def _relative(self, errors: Array) -> float:
        return float((errors / self.grids[0].units).max() * self.point.sde.rate)

    def judge(self, outcome: _Grid) -> Trial | None:
        self.grids = [outcome, *self.grids[:1]]
        error = self._relative(self.errors())
        if error <= max(self.tolerance, 2 * sum(self._relative(g.rounding) for g in self.grids)):
            return None
        return Trial(outcome.point.size, outcome.indicator, False, error)

    def check(self, outcome: _Grid) -> None:
        self.grids = [outcome]
        if size := basis_of(self.point).error_model(self.point).comparison_size(np.zeros(1)):
            self.grids.append(self.solve(size, "for the error"))

    def budget(self, outcome: _Grid) -> Budget:
        return Budget(0, 0, outcome.indicator, self.tolerance)

    def raise_steps(self, outcome: _Grid, error: float, *, has_stalled: bool) -> bool:
        return False

    def warnings(self) -> list[str]:
        grid, error = self.grids[0], self._relative(self.errors())
        model, rounding = (
            basis_of(grid.point).error_model(grid.point),
            self._relative(grid.rounding),
        )
        if rounding > max(model.tolerance, error / SAFETY):
            return [
                f"rounding limits the powers, to a relative error of "
                f"{rounding / self.point.sde.rate:.1e}. The slowest decay is too slow against the "
                "flow's own time. A larger theta would help"
            ]
        # The reason for a stop has the advice, which is not to raise the size.
        stops = self.stop_warnings(grid.point)
        advice = f". {model.advice(0)}" * bool(stops)
        return stops + [text.removesuffix(advice) for text in model.warnings(error, 0)]


def _powers(context: Context, point: Point, request: PowerRequest) -> Powers:
    refinement = _PowerRefinement(context, point_for(point, request), request)
    refinement.refine()
    grid = refinement.grids[0]
    warnings = [f"power spectrum: {text}" for text in refinement.warnings()]
    return Powers(
        request.of,
        grid.point.size,
        list(request.frequencies),
        np.maximum(grid.powers, 0).tolist(),
        list(map(known, refinement.errors() + grid.rounding)),
        warnings=on_root(context.comm, lambda: TASK.early_warnings(request, point)) + warnings,
    )


def add(context: Context, record: Record, request: PowerRequest) -> Record:
    """Return the record with the powers at the request's frequencies, or a failure. Collective."""
    try:
        if fault := on_root(context.comm, lambda: power_fault(record.point.sde, request)):
            raise SolveError(f"output.power_spectrum {fault}")
        return record.with_result(_powers(context, record.point, request))
    except SolveError as error:
        failure, had = f"the power spectrum was not found: {error}", record.result(Powers)
        return record.with_result(
            replace(had or Powers(request.of), warnings=[failure], failure=failure)
        )
