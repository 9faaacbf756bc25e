"""Runs a seeded ensemble of paths until its extent along the lines has settled.

The paths only locate the states, so their time steps are long and their statistics rough.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.lines.dynamics import Dynamics, Unconfined
from stsabc_mpi.model.lines.profile import DISTANCES

PATHS = 400
# The time step is set anew after this many steps. It is the second number over the fastest rate.
_STEPS, _STEP = 8, 0.7
# Each round takes twice the steps of the last, and there are at most this many rounds.
_ROUNDS = 9
# The extent has settled if a round changes it by less than the first fraction. After the last round
# the second will do. Free diffusion would add 0.41.
_SETTLED, _NEARLY_SETTLED = 0.1, 0.25


def first_widths(dynamics: Dynamics, x: Array) -> Array:
    """Return for each axis the distance from x at which the flow outweighs the noise.

    Along an axis without noise it is tiny, and along a bounded one it follows from the length.
    """
    widths = np.array(dynamics.box.sides) / 4
    for i in dynamics.lines:
        side = -1 if dynamics.box.axes[i].limits[1] < np.inf else 1
        flow, diffusivity = dynamics.along(i, x, x[i] + side * DISTANCES)
        outweighs = DISTANCES * np.abs(flow[:, 0]) > diffusivity[:, 0]
        widths[i] = max(DISTANCES[np.argmax(outweighs)], 1e-9 * abs(x[i, 0]))
    return widths


def _first_cloud(dynamics: Dynamics, starts: Array, generator: np.random.Generator) -> Array:
    """Return the paths' first positions, which share the `starts` evenly.

    Around a stable start they have the stationary spread of the linearised SDE, if that is not far
    too wide. A weakly damped oscillator would take long to reach it.
    """
    clouds, lines = [], dynamics.lines
    for start in starts.T[:, :, None]:
        cloud = np.repeat(start, PATHS // starts.shape[1], axis=1)
        steps = 1e-3 * first_widths(dynamics, start)[:, None]
        slopes = np.nan_to_num(dynamics.jacobians(start, steps)[0][np.ix_(lines, lines)])
        rates, kicks = -np.linalg.eigvals(slopes), dynamics.kicks(start)[:, lines, 0]
        if rates.real.min() > 1e-10 * np.abs(rates).max() and np.isfinite(kicks).all():
            even, (units, _) = scipy.linalg.matrix_balance(slopes, permute=False, separate=True)
            variances, directions = np.linalg.eigh(
                scipy.linalg.solve_continuous_lyapunov(
                    even, -2 * (kicks / units).T @ (kicks / units)
                )
            )
            spread = units[:, None] * directions * np.sqrt(np.abs(variances))
            steps[lines, 0] += np.linalg.norm(spread, axis=1)
            wide = dynamics.jacobians(start, steps)[0][np.ix_(lines, lines)]
            if np.abs(np.linalg.eigvals(np.nan_to_num(wide))).max() < 10 * np.abs(rates).max():
                cloud[lines] += spread @ generator.standard_normal((len(lines), cloud.shape[1]))
        clouds.append(cloud)
    return dynamics.inside(np.hstack(clouds))


def time_step(dynamics: Dynamics, x: Array, widths: Array, t: float) -> float:
    """Return a step that is short against the fastest rate that most paths meet."""
    some, box = x[:, ::10], dynamics.box
    slopes = dynamics.jacobians(some, np.outer(widths / 4, np.ones(some.shape[1])), t)
    rates = [np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)]
    diffusivity = (dynamics.kicks(some, t) ** 2).sum(axis=0)
    rates += list(diffusivity / widths[:, None] ** 2)
    flow = np.abs(dynamics.drift(some, t))
    rates += [flow[i] / widths[i] for i in box.indices if i not in dynamics.lines]
    if dynamics.durations:
        rates.append(np.full(some.shape[1], 2 * np.pi / sum(dynamics.durations)))
    return float(_STEP / (np.quantile(np.nan_to_num(np.max(rates, axis=0)), 0.9) or 1e-30))


def _advanced(
    dynamics: Dynamics, x: Array, t: float, dt: float, generator: np.random.Generator
) -> Array:
    """Return the positions after one step: a Runge-Kutta step of the flow between two kicks."""

    def kicked(x: Array) -> Array:
        noise = np.sqrt(dt) * generator.standard_normal((len(dynamics.noise), 1, x.shape[1]))
        move = (dynamics.kicks(x, t) * noise).sum(axis=0)
        if dynamics.noise_varies:  # Stratonovich's noise acts at the midpoint
            move = (dynamics.kicks(dynamics.inside(x + move / 2), t) * noise).sum(axis=0)
        return dynamics.inside(x + move)

    x = kicked(x)
    # A path that has strayed to where the flow is far faster must not overshoot.
    first = dt * dynamics.drift(x, t)
    most = (np.ptp(x, axis=1) / 2 + 2 * np.abs(first[:, :: len(first[0]) // 7]).min(axis=1))[
        :, None
    ]
    moves = [np.fmin(np.fmax(first, -most), most)]
    for fraction in (0.5, 0.5, 1):
        flow = dynamics.drift(dynamics.inside(x + fraction * moves[-1]), t + fraction * dt)
        moves.append(np.fmin(np.fmax(dt * flow, -most), most))
    return kicked(x + (moves[0] + 2 * moves[1] + 2 * moves[2] + moves[3]) / 6)


def visited_from(dynamics: Dynamics, starts: Array) -> Array:
    """Return the early positions of the paths from these starts, which are [axis, start]."""
    generator, t, visited = np.random.default_rng(1604), 0.0, []
    outermost = np.append(starts.argmin(axis=1), starts.argmax(axis=1))
    x = starts[:, np.append(outermost, generator.integers(starts.shape[1], size=PATHS // 10))]
    least = first_widths(dynamics, starts[:, :1]) / 4
    for _ in range(_ROUNDS):
        widths = np.maximum(least, x.std(axis=1) * np.isin(dynamics.box.indices, dynamics.lines))
        dt = time_step(dynamics, x, widths, t)
        for _ in range(_STEPS):
            x, t = _advanced(replace(dynamics, theta=0), x, t, dt, generator), t + dt
            visited.append(x)
    return np.hstack(visited)


def _if_contracted(dynamics: Dynamics, cloud: Array) -> Array:
    """Return the cloud, or raise Unconfined if only the long steps' own damping has held it.

    Without walls and with constant noise, the mean divergence in a stationary density is negative.
    """
    if dynamics.noise_varies or any(np.isfinite(axis.limits).any() for axis in dynamics.box.axes):
        return cloud
    some = cloud[:, :: cloud.shape[1] // PATHS + 1]
    steps = np.outer(cloud.std(axis=1) / 1000, np.ones(some.shape[1]))
    slopes = np.nan_to_num(dynamics.jacobians(some, steps))
    rate = np.abs(np.linalg.eigvals(slopes)).max()
    is_smooth = np.allclose(slopes, dynamics.jacobians(some, 300 * steps), 0.5, rate)
    if is_smooth and np.abs(np.trace(slopes, axis1=1, axis2=2)).max() < 1e-6 * rate:
        raise Unconfined("the flow keeps all volumes, so the noise spreads the paths without end")
    return cloud


def settled_cloud(dynamics: Dynamics, starts: Array) -> Array:
    """Return positions, as [axis, position], that the paths from `starts` visit in the long run.

    The starts are a few zeros of the flow, or else an earlier cloud.

    Raise Unconfined if they keep spreading along a line, or if they shrink to a point.
    """
    generator, lines, t = np.random.default_rng(1604), dynamics.lines, 0.0
    is_cloud = starts.shape[1] >= PATHS
    x = starts[:, -PATHS:].copy() if is_cloud else _first_cloud(dynamics, starts, generator)
    least = first_widths(dynamics, starts[:, :1]) / 4
    before, changes = np.full((2, len(lines)), np.nan), np.zeros(len(lines))
    for round_ in range(_ROUNDS):
        visited = []
        for _ in range(2**round_):
            widths = np.maximum(least, x.std(axis=1) * np.isin(dynamics.box.indices, lines))
            dt = time_step(dynamics, x, widths, t)
            for step in range(_STEPS):
                x, t = _advanced(dynamics, x, t, dt, generator), t + dt
                visited += [x] * (step % min(2**round_, _STEPS) == 0)
        cloud = np.hstack(visited)
        extent = np.quantile(cloud[lines], [0.01, 0.99], axis=1)
        moved = np.abs(extent - before).sum(axis=0)
        changes = np.nan_to_num(moved / np.ptp(before, axis=0), nan=np.inf)
        grows = ~(np.ptp(extent, axis=0) <= np.ptp(before, axis=0))
        if round_ >= 3 and changes.max() < _SETTLED:
            return _if_contracted(dynamics, cloud)
        if not np.abs(x).max() < 1e60:
            break
        before = extent
    if changes.max() < _NEARLY_SETTLED:
        return _if_contracted(dynamics, cloud)
    worst = int(np.argmax(np.nan_to_num(changes, posinf=1e300) * (1 + grows)))
    name = dynamics.box.names[lines[worst]]
    if grows[worst]:
        raise Unconfined(f"the paths keep spreading along {name}")
    raise Unconfined(f"no noise reaches {name}, so the paths shrink to a point along it")
