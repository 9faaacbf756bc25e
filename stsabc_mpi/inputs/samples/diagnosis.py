"""What the samples say of themselves: their divergence, their walls and their spectrum."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft

from stsabc_mpi.arrays import Array
from stsabc_mpi.inputs.samples.selection import SPACE

# A jump at the wall is so many times rougher than any other place.
_JUMP = 4
# The wave numbers past this share of the last may hold so much of the drift's rms.
_OUTER, _COARSE = 0.75, 0.03


def _slopes(shape: Sequence[int], sides: Sequence[float]) -> tuple[Array, ...]:
    """An even count's last wave has no slope at the samples."""
    numbers = (np.where(2 * np.arange(n) == n, 0, scipy.fft.fftfreq(n, 1 / n)) for n in shape)
    return np.ix_(*(2 * np.pi / side * m for side, m in zip(sides, numbers, strict=True)))


def relative_divergence(values: Array, sides: Sequence[float]) -> float:
    """The rms of div F over that of grad F, for [component, x, y, z]."""
    amplitudes, q = scipy.fft.fftn(values, axes=(1, 2, 3)), _slopes(values.shape[1:], sides)
    gradient = (sum(k**2 for k in q) * (np.abs(amplitudes) ** 2).sum(axis=0)).sum()
    divergence = sum(k * own for k, own in zip(q, amplitudes, strict=False))
    is_constant = gradient <= 1e-24 * np.max(sum(k**2 for k in q)) * (np.abs(amplitudes) ** 2).sum()
    return 0.0 if is_constant else float(np.sqrt((np.abs(divergence) ** 2).sum() / gradient))


def wall_warnings(values: Array) -> Iterator[str]:
    for axis, letter in enumerate(SPACE, start=1):
        if values.shape[axis] >= 8:
            bends = np.roll(values, 1, axis) - 2 * values + np.roll(values, -1, axis)
            steps = np.roll(values, -1, axis) - values
            others = tuple(n for n in range(4) if n != axis)
            bend, step = (np.sqrt((part**2).mean(axis=others)) for part in (bends, steps))
            if (
                min(bend[0], bend[-1]) > _JUMP * bend[1:-1].max()
                or step[-1] > _JUMP * step[:-1].max()
            ):
                yield (
                    f"jump at the walls along {letter}, so their interpolant rings. They must be "
                    "one whole period, without ghost cells, and a potential must have no tilt"
                )


def spectrum_warnings(values: Array, sides: Sequence[float], *, is_scalar: bool) -> Iterator[str]:
    shape = values.shape[1:]
    power = (np.abs(scipy.fft.fftn(values, axes=(1, 2, 3))) ** 2).sum(axis=0)
    numbers = np.ix_(*(np.abs(scipy.fft.fftfreq(n, 1 / n)) for n in shape))
    if is_scalar:  # it acts through its gradient
        power = power * sum((m / side) ** 2 for m, side in zip(numbers, sides, strict=True))
    for letter, m, n in zip(SPACE, numbers, shape, strict=True):
        share = np.sqrt((power * (m > _OUTER * (n // 2))).sum() / (power.sum() or 1))
        if n > 3 and share > _COARSE:
            yield (
                f"are too coarse for their own spectrum along {letter}: the last quarter of the "
                f"wave numbers holds {share:.0%} of the field. The results are those of the "
                "interpolant, and the stated error does not cover its distance from the true one"
            )
            return
