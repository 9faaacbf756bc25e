"""The Lyapunov exponents of a point, with their errors. All is collective.

Two ensembles have time steps in the ratio 2 : 1. The finer one gives the exponents, and the
difference between the two gives the error of its step.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.domain import GENERIC_COUNT
from stsabc_mpi.model.lines.ensemble import time_step
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import probes_of
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.lyapunov.definition import Exponents
from stsabc_mpi.tasks.lyapunov.ensemble import Ensemble, Measured
from stsabc_mpi.tasks.lyapunov.request import LyapunovRequest, jump_fault

# At the default tolerance the finer ensemble takes at least so many steps, and all ensembles
# together about the second number at most. A looser tolerance lowers the first, and a tighter
# raises the second.
_LEAST_STEPS, _MOST_STEPS = 4000, 30_000
# The time step is halved at most so many times.
_HALVINGS = 7
# Rounding leaves this fraction of the rate uncertain, since tangents are differences.
_ROUNDING = 1e-7
# The errors draw a warning from this multiple of the tolerance on.
_TOLERATED = 3


def _first_step(sde: Sde) -> float:
    """Return a time step in which a path does not pass over any of the flow's features."""
    core, dynamics = sde.box.up_to(CORE_DEPTH), sde.dynamics
    units, x = np.array(core.sides), core.random_positions(1000)
    with np.errstate(all="ignore"):
        dt = time_step(dynamics, x, units / 4, 0)
        for frozen in sde.frozen[:: len(sde.frozen) // 8 + 1]:
            places = np.hstack([x[:, :200], probes_of(frozen.field)[:, GENERIC_COUNT:]])
            dt = min(dt, _step_within_features(sde, places, units, frozen.time))
    return dt


def _step_within_features(sde: Sde, x: Array, units: Array, t: float) -> float:
    """Return the time in which a path moves so far that the flow's gradient changes by its size."""
    dynamics, steps = sde.dynamics, np.outer(1e-6 * units, np.ones(x.shape[1]))
    slopes = dynamics.jacobians(x, steps, t) * units / units[:, None]
    size, times = max(np.nanmax(np.abs(slopes)), sde.rate), [np.inf]
    speeds, diffusivities = np.abs(dynamics.drift(x, t)), (dynamics.kicks(x, t) ** 2).sum(axis=0)
    for i, move in enumerate(np.diag(1e-5 * units)):
        moved = dynamics.jacobians(x + move[:, None], steps, t) * units / units[:, None]
        widths = size * move[i] / np.abs(moved - slopes).max(axis=(1, 2))
        times += [np.nanmin(widths / speeds[i]), np.nanmin(widths**2 / diffusivities[i] / 2)]
    return float(np.nanmin([*times, 2 / size]))


def _errors(coarse: Measured, fine: Measured) -> tuple[Array, Array]:
    """Return the standard errors, and the errors of the finer time step, of the order two."""
    of_difference = np.hypot(coarse.scatter, fine.scatter)
    return np.hypot(fine.scatter, of_difference / 3), np.abs(coarse.values - fine.values) / 3


def _exponents(context: Context, sde: Sde, request: LyapunovRequest) -> Exponents:
    comm, goal = context.comm, request.tolerance * sde.rate
    new = partial(Ensemble, comm, sde, on_root(comm, lambda: _first_step(sde)), seed=request.seed)
    coarse, fine, halvings, spent = new(1), new(2), 0, 0
    tightness = LyapunovRequest.tolerance / request.tolerance
    least, most = (
        _LEAST_STEPS * np.clip(tightness, 0.25, 1),
        _MOST_STEPS * np.clip(tightness, 1, 10) ** 2,
    )
    context.heartbeat.subject = "Lyapunov exponents"
    while True:
        for ensemble in fine, coarse:
            before = ensemble.steps
            activity = f"following paths, with the time step {ensemble.dt:.2g}"
            if ensemble is fine or coarse.steps < fine.steps / 2:
                ensemble.double(partial(context.heartbeat.raise_if_stopped, activity))
            spent += ensemble.steps - before
        rough, found = comm.bcast((coarse.measured(), fine.measured()))
        scatter, of_step = _errors(rough, found)
        errors = scatter + of_step + found.memory + _ROUNDING * sde.rate
        log.note(
            f"paths: {fine.steps} steps of {fine.dt:.2g} leave errors of {scatter.max():.1e} by "
            f"chance, {of_step.max():.1e} of the step and {found.memory.max():.1e} of the start"
        )
        is_finite = bool(np.isfinite(errors).all())
        if is_finite and ((errors.max() <= goal and fine.steps >= least) or spent >= most):
            break
        # The step's error counts only once it stands out from chance, and from the start's memory.
        is_coarse = of_step > np.maximum(goal / 2, scatter + (rough.memory + found.memory) / 3)
        if (not is_finite or is_coarse.any()) and halvings < _HALVINGS:
            halvings += 1
            coarse, fine = fine, new(2 ** (halvings + 1))
        elif not is_finite:
            raise SolveError(f"some paths leave all bounds, even with a time step of {fine.dt:.1e}")
    warnings = []
    if found.memory.max() > max(goal, scatter.max()):
        warnings.append(
            f"the paths have not forgotten their starts by t = {fine.steps * fine.dt:.3g}, as "
            "between deep wells. The errors include the spread among them"
        )
    elif errors.max() > _TOLERATED * goal:
        warnings.append(f"the errors are still {errors.max() / sde.rate:.1e} of the flow's rate")
    order = np.argsort(-found.values)
    return Exponents(
        request.tolerance,
        request.seed,
        found.values[order].tolist(),
        errors[order].tolist(),
        warnings=[f"Lyapunov exponents: {text}" for text in warnings],
    )


def add(context: Context, record: Record, request: LyapunovRequest) -> Record:
    """Return the record with the exponents, or with their failure. Collective."""
    try:
        if fault := on_root(context.comm, lambda: jump_fault(record.point.sde)):
            raise SolveError(f"output.lyapunov {fault}")
        return record.with_result(_exponents(context, record.point.sde, request))
    except SolveError as error:
        failure = f"the Lyapunov exponents were not found: {error}"
        had = record.result(Exponents) or Exponents(request.tolerance, request.seed)
        return record.with_result(replace(had, warnings=[failure], failure=failure))
