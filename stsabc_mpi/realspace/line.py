"""An SDE of one axis by its scale and speed densities, which quadrature gives to all their digits.

With G = Θ Σ e² and V′ = -F/G, they are s = exp(V)/√G and m = exp(-V)/√G. They are kept as
logarithms, and lengths are in angles.
"""

from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.checks.warnings import is_degenerate
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import features_of, metric, probes_of, sample
from stsabc_mpi.model.wells import landscape_of
from stsabc_mpi.realspace.elements import ORDER, Limits, Mesh, adapted, rule

# A flow whose features need more even samples than this gets no mesh.
_MAX_PROBES = 2**20
_ALL = slice(None)
# A mesh within these limits integrates the densities to nearly all their digits.
_FOR_QUADRATURE = Limits(integral=3, misfit=1e-12, width=1e-11, elements=100_000)


def _coefficients(sde: Sde, angles: Array) -> Array:
    """Return V′ = -F/G and log G, for the diffusivity G = Θ g, stacked along a new first index.

    Lengths, and the positions `angles`, are scaled so that the side is 2π.
    """
    unit, x = sde.domain.fundamentals[0], sde.box.from_angles([angles])
    g = metric(sde.noise_fields, x)[..., 0, 0] if sde.equation.noise else np.ones(angles.shape)
    diffusion = sde.theta * unit**2 * g
    return np.array([-unit * sample(sde.field, x)[0] / diffusion, np.log(diffusion)])


def line_mesh(sde: Sde, start: Mesh, limits: Limits) -> Mesh | None:
    """Return the mesh `start` with its elements halved until they fit the SDE within `limits`.

    Return None for degenerate noise, or if the mesh would be too fine.
    """
    fields = sde.field, *sde.noise_fields
    count = 4 * max(features_of(field).samples for field in fields)
    lacks_noise = is_degenerate(sde) or (sde.domain.varying and not landscape_of(sde))
    if count > _MAX_PROBES or lacks_noise:
        return None
    even = 2 * np.pi / count * (np.arange(count) + 0.3)
    probes = np.append(even, sde.box.to_angles(probes_of(*fields)))

    def functions(angles: Array) -> Array:
        slope, log_diffusion = _coefficients(sde, angles)
        return np.array([slope, log_diffusion - typical])

    typical = _coefficients(sde, probes[-1:])[1]
    return adapted(start, functions, probes, limits)


def log_integral(mesh: Mesh, logs: Array, part: slice = _ALL, *, to_end: bool = False) -> Array:
    """Return log ∫ exp(logs), from the start of the elements `part` to each of their nodes.

    With `to_end`, integrate from each node to their end. `logs` and the result have shape
    (elements, order + 1).
    """
    flip = (slice(None, None, -1),) * 2 if to_end else (slice(None),) * 2
    logs, halves = logs[flip], mesh.halves[part][flip]
    top = logs.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        within = np.exp(logs - top) @ rule(mesh.order).integral.T * halves
        within = top + np.log(np.maximum(within, 0))
    within[:, 0] = -np.inf
    before = np.append(-np.inf, np.logaddexp.accumulate(within[:-1, -1]))
    return np.asarray(np.logaddexp(before[:, None], within)[flip])


@dataclass(frozen=True, eq=False)
class Line:
    """An SDE of one axis, as V and the logs of its scale and speed densities on a mesh."""

    mesh: Mesh
    V: Array  # on the local nodes
    log_scale: Array
    log_speed: Array
    tilt: float  # by how much V falls over one period
    noise: float  # the rounding of V

    @classmethod
    def on(cls, sde: Sde, mesh: Mesh) -> "Line":
        """Return the SDE's scale and speed densities on this mesh.

        They are exp(±V)/√G, for the diffusivity G and V = -∫ F/G from 0.
        """
        slope, log_diffusion = _coefficients(sde, mesh.angles)
        V = slope @ rule(mesh.order).integral.T * mesh.halves
        V += np.append(0, np.cumsum(V[:-1, -1]))[:, None]
        noise = 1e-13 + 2e-15 * (float((np.abs(slope) * mesh.weights).sum()))
        tilt = -float(V[-1, -1]) if abs(V[-1, -1]) > 10 * noise else 0.0
        return cls(mesh, V, V - log_diffusion / 2, -V - log_diffusion / 2, tilt, noise)


@kept
def lines_of(sde: Sde) -> tuple[Line, Line] | None:
    """Return a 1D SDE's scale and speed densities on elements of two orders, the higher first.

    Their difference gives the error. Return None if the SDE has more axes, if its noise is
    degenerate, or if the mesh would be too fine.
    """
    if sde.dimension > 1:
        return None
    mesh = line_mesh(sde, Mesh.even(32), _FOR_QUADRATURE)
    return (Line.on(sde, Mesh(mesh.edges, ORDER + 4)), Line.on(sde, mesh)) if mesh else None
