"""Runs the recurrence in H, and its leapfrog steps, by the C stencil in sweep.c."""

from collections.abc import Callable, Sequence
from ctypes import Structure, c_double, c_int64, c_void_p
from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.block_forms import Leapfrog, Product
from stsabc_mpi.forms.exterior import stretching
from stsabc_mpi.forms.fourier.ball import Ball
from stsabc_mpi.forms.fourier.bounds import fourier_bounds
from stsabc_mpi.forms.fourier.series import Series, noise_series
from stsabc_mpi.forms.fourier.stencil.field import SOLENOIDAL, Field
from stsabc_mpi.forms.kernel.recurrence import Renewal
from stsabc_mpi.model.sde import Sde

# This is the layout of one term of the stencil. It mirrors `Term` in sweep.c.
_TERM = np.dtype([("behind", "i4"), ("ahead", "i4"), ("component", "i8"), ("amplitude", "f8")])
# A real or imaginary part below this fraction of the largest amplitude is the rounding of its FFT.
_ROUNDING = 4e-16
# Taking real and imaginary parts in pairs is faster, unless it needs this many times the terms.
_PAIRED = 1.3
# A field is projected back into its symmetry class after this time, in units of 1 / rate, but no
# sooner than after this many steps.
_CONFINED_AFTER, _LEAST_STEPS = 10, 500


class _Stencil(Structure):
    """The description of H that the kernel reads. It mirrors `Stencil` in sweep.c."""

    _fields_ = (
        *((name, c_int64) for name in ("kind", "columns", "depth", "mirrored")),
        *((name, c_void_p) for name in ("neighbours", "origins")),
        *((name, c_double) for name in ("q_z_step", "level")),
        ("diffusion", c_double * 9),
        ("terms", c_void_p),
        ("ends", c_int64 * 12),
        *((name, c_void_p) for name in ("turned_channels", "turned_signs")),
        ("frozen_count", c_int64),
        *((name, c_void_p) for name in ("values", "coefficients", "first_step")),
    )


def _terms(factors: Array) -> tuple[Array, Array, Array]:
    """Return the kernel's table of non-zero terms, where each kind ends in it, and their values.

    `factors` is [frozen SDE, harmonic, factor, component], with opposite harmonics in mirrored
    places. The 12 kinds are the real and imaginary parts of the 6 factors. The values are
    [frozen SDE, term].
    """
    count = factors.shape[1]
    # One of s and -s stands for both, so s = 0 would count twice.
    factors = factors * (np.sign(np.arange(count) - count // 2) + 1)[:, None, None] / 2
    parts = np.array([factors.real, factors.imag]).transpose(3, 0, 2, 4, 1)
    parts = parts.reshape(12, count, 3, -1)
    sizes = np.abs(parts).max(axis=3)
    is_term = sizes > _ROUNDING * sizes.max(initial=0)
    # Where most harmonics have both parts, all get both, and the kernel takes them in pairs.
    either = np.repeat(is_term[::2] | is_term[1::2], 2, axis=0)
    places = np.nonzero(either if either.sum() < _PAIRED * is_term.sum() else is_term)
    kinds, harmonics, components = places
    terms = zip(count - harmonics, 1 + harmonics, components, parts[places][:, 0], strict=True)
    ends = np.cumsum(np.bincount(kinds, minlength=12))
    return np.array(list(terms), _TERM), ends, parts[places].T


def _factors(field: Field, flow: Series, ball: Ball, transposed: bool) -> Array:
    """Return the amplitudes of F and M, where the kernel applies the flow as ∇ · (F ψ) + M ψ.

    The result is [harmonic, factor, component]. The factors 0 to 2 are the components of F, and 3
    to 5 are the rows of the matrix M.
    """
    gradients = 1j * (flow.waves * ball.steps)[:, :, None] * flow.amplitudes[:, None]
    factors, n = np.zeros((len(flow.waves), 6, 3), dtype=complex), field.components
    factors[:, :3, 0] = field.images.to_kernel(flow.amplitudes) * (-1 if transposed else 1)
    if field.kind != SOLENOIDAL:
        M = field.to_field @ stretching(gradients, field.degree) @ field.to_field.T
        divergence = np.trace(gradients, axis1=1, axis2=2)[:, None, None] * np.eye(n)
        factors[:, 3 : 3 + n, :n] = M.swapaxes(1, 2) if transposed else M - divergence
    return factors


class _OnField:
    """The C stencil of one SDE's H, laid out for the rows of one `Field`."""

    def __init__(self, field: Field, kernel: "StencilKernel") -> None:
        sde, ball, transposed = kernel.sde, kernel.ball, kernel.transposed
        self._field, bounds = field, fourier_bounds(sde, ball, 0)
        between = max(round(_CONFINED_AFTER * bounds.height / bounds.rate), _LEAST_STEPS)
        self._renewal = Renewal(between, field.confined)
        images, rows, length = field.images, field.rows, sde.domain.length
        factors = np.array([_factors(field, flow, ball, transposed) for flow in kernel.flows])
        terms, ends, amplitudes = _terms(factors / length)
        shifts = [np.zeros(3, dtype=int), *field.zones.shifts]
        neighbours = np.column_stack([rows.neighbours(shift) for shift in shifts])
        origins = images.to_kernel(ball.vectors(images.from_kernel(rows.origins)))
        metrics = (noise_series(s)[0].amplitudes.real.sum(axis=0) for s in sde.frozen)
        diffusion = np.array([images.to_kernel(images.to_kernel(g).T).ravel() for g in metrics])
        diffusion = diffusion * sde.theta / length**2
        values = np.hstack([amplitudes, diffusion])
        turns = [table.astype(np.int8) for table in field.turns]
        # What the C structure points into.
        self._held = list(map(np.ascontiguousarray, (neighbours, origins, terms, *turns, values)))
        addresses = [array.ctypes.data for array in self._held]
        self._stencil = _Stencil(
            *(field.kind, len(shifts), field.zones.depth, 2 - rows.parts),
            *addresses[:2],
            rows.parts * images.to_kernel(ball.steps[None])[0, 2],
            0,
            tuple(diffusion[0]),
            addresses[2],
            tuple(ends),
            *addresses[3:5],
            0 if sde.is_steady else len(values),
            addresses[5],
        )

    def run(self, start: Array, steps: Array, single: bool, level: float | None = None) -> Array:
        """Return the local unknowns `start` after the recurrence `steps`, of shape (steps, 3).

        With a `level`, they are leapfrog steps in H - level. `single` selects single precision.
        """
        self._stencil.level = level or 0
        field, in_place = self._field, level is not None
        # No name holds a buffer here, so that each is freed as soon as it has been used.
        return field.unload(
            field.sweeps.run(
                self._stencil,
                field.load(start, single=single),
                steps,
                in_place=in_place,
                renewal=self._renewal,
            )
        )

    def run_in_time(self, start: Array, steps: Array, coefficients: Array, single: bool) -> Array:
        """Return what `run` does, with H = Σ_r coefficients[k, r] H_r in step k.

        H_r is the H of the frozen SDE number r.
        """
        steps, coefficients = (np.ascontiguousarray(a, dtype=float) for a in (steps, coefficients))
        self._stencil.first_step = steps.ctypes.data
        self._stencil.coefficients = coefficients.ctypes.data
        return self.run(start, steps, single)


@dataclass
class StencilKernel(Product):
    """Applies H, or its transpose, by the C stencil. It is also a `TimeProduct`.

    `flows` come from `stencil_series`. `field(for_leapfrog)` returns the layout of the waves for
    leapfrog steps, or for plain ones.
    """

    field: Callable[[bool], Field]
    flows: Sequence[Series]
    sde: Sde
    ball: Ball
    transposed: bool
    has_leapfrog: bool
    has_single_precision = True

    def __post_init__(self) -> None:
        self._stencils: dict[bool, _OnField] = {}

    def _on_field(self, for_leapfrog: bool) -> _OnField:
        """Return the stencil for leapfrog steps or for plain ones, which is built on first use."""
        if for_leapfrog not in self._stencils:
            self._stencils[for_leapfrog] = _OnField(self.field(for_leapfrog), self)
        return self._stencils[for_leapfrog]

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool) -> Array:
        # Split rows are slower, but a lone product does not pay for a second field.
        return self._on_field(self.has_leapfrog and len(steps) == 1).run(start, steps, single)

    def apply_in_time(
        self, start: Array, steps: Array, coefficients: Array, *, single: bool
    ) -> Array:
        return self._on_field(False).run_in_time(start, steps, coefficients, single)

    def leapfrog(self, start: Array, leapfrog: Leapfrog, *, single: bool) -> Array:
        """Return about exp(-count dt (H - level)) times `start`, by leapfrog steps.

        Even and odd waves advance in turn. The odd ones take half a step at either end, so that
        both end at the same time.
        """
        steps = np.full((leapfrog.count + 1, 3), leapfrog.dt)
        steps[0, 1] = steps[-1, 0] = 0
        steps[:, :2] += [-leapfrog.inertia, leapfrog.inertia]
        steps[:, 2] = 1 - np.arange(len(steps)) % 2
        return self._on_field(True).run(start, steps, single, leapfrog.level)
