"""The recurrence in H for one model, run by the stencil in sweep.c."""

from ctypes import Structure, c_double, c_int64, c_void_p

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.ball import Ball
from stsabc_mpi.forms.fourier.field import FUNCTION, Field
from stsabc_mpi.forms.fourier.series import noise_series
from stsabc_mpi.forms.fourier.symbols import stencil_harmonics
from stsabc_mpi.model.point import Point

_TERM = np.dtype(
    [("behind", "i4"), ("ahead", "i4"), ("shift", "i4"), ("amplitude", "f8")], align=True
)
# A part of an amplitude that is below this share of the largest is the rounding of its FFT.
_ROUNDING = 4e-16


class _Stencil(Structure):
    """`Stencil` in sweep.c."""

    _fields_ = (
        *((name, c_int64) for name in ("components", "columns", "depth")),
        *((name, c_void_p) for name in ("neighbours", "q_xy")),
        *((name, c_double) for name in ("q_z", "q_z_step")),
        ("diffusion", c_double * 9),
        ("terms", c_void_p),
        ("ends", c_int64 * 8),
        *((name, c_void_p) for name in ("turned_channels", "turned_signs")),
    )


def _terms(shifts: Array, factors: Array) -> tuple[Array, Array, Array]:
    """The steps from a row to its neighbours, the terms, and where each kind of term ends."""
    steps = sorted({(0, 0), *map(tuple, shifts[:, :2].tolist())}, key=lambda s: (any(s), s))
    # One of s and -s stands for both, so s = 0 would count twice.
    leading = np.sign(shifts) @ [4, 2, 1]
    factors = factors * np.where(leading == 0, 0.5, leading > 0)[:, None]
    parts = np.array([factors.real, factors.imag]).transpose(2, 0, 1).reshape(8, -1)
    kinds, harmonics = np.nonzero(np.abs(parts) > _ROUNDING * np.abs(parts).max(initial=0))
    terms = [
        (steps.index((-x, -y)), steps.index((x, y)), z, amplitude)
        for (x, y, z), amplitude in zip(shifts[harmonics], parts[kinds, harmonics], strict=True)
    ]
    return np.array(steps), np.array(terms, _TERM), np.cumsum(np.bincount(kinds, minlength=8))


class StencilKernel:
    def __init__(self, field: Field, point: Point, ball: Ball) -> None:
        self._field = field
        flow, images, length = stencil_harmonics(point, ball), field.images, point.cell.length
        assert flow is not None
        divergence = 1j * (flow.waves * ball.steps * flow.amplitudes).sum(axis=1)
        factors = [images.to_kernel(flow.amplitudes), -divergence * (field.kind == FUNCTION)]
        steps, terms, ends = _terms(images.to_kernel(flow.waves), np.column_stack(factors) / length)
        metric = noise_series(point)[0].amplitudes[0].real * point.theta / length**2
        q = images.to_kernel(ball.vectors(images.from_kernel(field.rows.starts)))
        # What the C structure points into.
        turns = [np.ascontiguousarray(table, np.int8) for table in field.turns]
        self._held = field.rows.neighbours(steps), np.ascontiguousarray(q[:, :2]), terms, *turns
        self._stencil = _Stencil(
            field.components,
            len(steps),
            field.rows.depth,
            *(array.ctypes.data for array in self._held[:2]),
            *images.to_kernel(np.array([ball.bloch_vector, ball.steps]))[:, 2],
            tuple(images.to_kernel(images.to_kernel(metric).T).ravel()),
            terms.ctypes.data,
            tuple(ends),
            *(table.ctypes.data for table in turns),
        )

    def apply_recurrence(self, start: Array, steps: Array, single: bool) -> Array:
        """As `matrices.apply_recurrence`, for a real vector. Collective."""
        buffer = self._field.load(start, single=single)
        return self._field.unload(self._field.sweeps.run(self._stencil, buffer, steps))
