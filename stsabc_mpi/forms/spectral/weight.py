"""The weight exp(W) under which the densities of deep wells, or on a line, have a normal H.

A density's flux is fρ - G∇ρ, where f is the drift less the noise's own. If f = -2 G ∇W, then
exp(W) H exp(-W) is symmetric. Needs no MPI.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.accuracy.demands import axis_plans
from stsabc_mpi.forms.spectral.terms import Coefficients
from stsabc_mpi.forms.weight import Weight, find_weight
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.checks.warnings import is_degenerate
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import probes_of
from stsabc_mpi.model.wells import has_deep_wells

# This gives ∇W at some positions, as [axis, *positions].
Slopes = Callable[[Sequence[Array]], Array]
# A force is a gradient if its work around each test loop is below this fraction of its parts.
_CLOSED = 1e-11
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def flux_coefficients(sde: Sde, x: Sequence[Array]) -> tuple[Array, Array]:
    """Return f as [axis, *positions], and G as [axis, axis, *positions]."""
    (F, diffusion, twist, _), D = Coefficients.of(sde, x), sde.dimension
    drift, G = np.zeros((D, *(shape := np.broadcast(*x).shape))), np.zeros((D, D, *shape))
    for i in F:
        drift[i] = F[i]
    for i, j in diffusion:
        G[i, j] = diffusion[i, j]
    for (i, j, along), values in twist.items():
        drift[i] -= values * (j == along)
    return drift, G


def _witten_slopes(sde: Sde, x: Sequence[Array]) -> Array:
    """Return -G⁻¹ f / 2, which is ∇W if it is a gradient."""
    drift, G = flux_coefficients(sde, x)
    if not sde.equation.noise:
        return np.asarray(drift / (-2 * sde.theta))
    solved = np.linalg.solve(np.moveaxis(G, (0, 1), (-2, -1)), np.moveaxis(drift, 0, -1)[..., None])
    return np.moveaxis(solved[..., 0], -1, 0) / -2


def _wave_slopes(box: Box, weight: Weight, x: Sequence[Array]) -> Array:
    """Return ∇W for a W that is a sum of waves on a torus."""
    waves = np.exp(
        1j * np.tensordot(weight.waves, box.to_angles(np.array(np.broadcast_arrays(*x))), 1)
    )
    vectors = (2j * np.pi * weight.waves / box.sides).T * weight.amplitudes
    return np.asarray(np.tensordot(vectors, waves, 1).real)


def _work(sde: Sde, start: Array, step: Array) -> Array:
    """Return the integral of `_witten_slopes` along each straight step, of shape (positions,)."""
    x = start[..., None] + step[..., None] * (1 + _NODES) / 2
    return np.asarray(((_witten_slopes(sde, x) @ _WEIGHTS) * step).sum(axis=0) / 2)


@kept
def is_gradient(sde: Sde) -> bool:
    """Return True if the SDE obeys detailed balance."""
    if not sde.is_steady or is_degenerate(sde):
        return False
    box, generator = sde.box, np.random.default_rng(1604)
    edges = [plan.edges for plan in axis_plans(sde)]
    corners = np.hstack([probes_of(sde.field), box.up_to(CORE_DEPTH).generic_positions()])
    steps = []
    for i, own in enumerate(map(np.array, edges)):  # small steps that stay within an element
        corners[i] = np.clip(corners[i], own[0], own[-1])
        element = np.searchsorted(own[1:-1], corners[i])
        target = own[element] + np.diff(own)[element] * generator.random(len(element))
        steps.append(np.outer(np.eye(box.dimension)[i], (target - corners[i]) / 8))
    for i, a in enumerate(steps):
        for b in steps[:i]:
            sides = [_work(sde, corners, a), _work(sde, corners + a, b)]
            sides += [-_work(sde, corners + b, a), -_work(sde, corners, b)]
            if not np.abs(sum(sides)).max() <= _CLOSED * (np.abs(sides).max() + 1):
                return False
    for i in box.periodic:  # a tilt drives a current around a circle
        marks = np.unique(
            [np.linspace(*ends, 17) for ends in zip(edges[i], edges[i][1:], strict=False)]
        )
        for line in corners.T[:3]:
            starts = np.repeat(line[:, None], len(marks) - 1, axis=1)
            starts[i] = marks[:-1]
            parts = _work(sde, starts, np.outer(np.eye(box.dimension)[i], np.diff(marks)))
            if not abs(parts.sum()) <= _CLOSED * (np.abs(parts).sum() + 1):
                return False
    return True


def slopes_of_weight(sde: Sde) -> Slopes | None:
    """Return ∇W for the SDE's densities, or None if they are better off without a weight."""
    has_line = not sde.box.is_bounded
    if not (has_line or has_deep_wells(sde)):
        return None
    if is_gradient(sde):
        return partial(_witten_slopes, sde)
    if not (sde.box.is_torus and (weight := find_weight(sde, "K"))):
        return None
    return partial(_wave_slopes, sde.box, weight)
