"""The Fourier series of the flow and of the noise. Needs no MPI."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.fourier.ball import Ball
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.samples import SampledDrift
from stsabc_mpi.model.terms import Formulas, PartialDerivative
from stsabc_mpi.model.time.drive import Drive
from stsabc_mpi.model.vector_fields import (
    VectorField,
    features_of,
    generic_positions,
    metric,
    probes_of,
    sample,
    varying_axes,
)

# The most that the stencil takes. A flow with more has *many* harmonics.
MAX_HARMONICS = 400
# The numbers of samples to try along an axis, by the number of axes on which a function depends.
_SAMPLES = (1,), (64, 512, 4096, 65536), (64, 256, 1024), (64, 128)
_NEGLIGIBLE = 2e-15
_EXACT = 1e-11
_GENERIC_PROBES = 12
_FEW_AMPLITUDES = 1000
# At a jump, the last of n harmonics is at least about this share of the field, over n.
_JUMP = 1e-3
_ASIDE = 5e-14 * np.sqrt([1, 2, 5])


class Coefficient(NamedTuple):
    function: Callable[..., Array]  # a scalar one, of the angles
    axes: Collection[int]  # on which it depends
    probes: Array  # on its narrow features


@dataclass(frozen=True, eq=False)
class Series:
    """Σ amplitudes[n] exp(i waves[n] · angles). The amplitudes may have further indices."""

    waves: Array
    amplitudes: Array
    aliasing: float  # about how wrong an amplitude is, if the series does not end


def _sampled(coefficient: Coefficient, counts: Sequence[int], scale: float) -> Series:
    # Along an axis on which nothing depends, any angle will do.
    angles = (2 * np.pi / n * np.arange(n) if n > 1 else np.ones(1) for n in counts)
    samples = np.broadcast_to(coefficient.function(*np.ix_(*angles)), counts)
    amplitudes = np.fft.fftn(samples, norm="forward")
    places = np.argwhere(np.abs(amplitudes) > _NEGLIGIBLE * max(np.abs(samples).max(), scale))
    halves = np.array(counts) // 2
    waves, kept = (places + halves) % counts - halves, amplitudes[tuple(places.T)]
    outer = (np.abs(waves) > 0.75 * halves).any(axis=1)
    # The last harmonic of an FFT has no opposite, which a real function needs.
    is_paired = ((np.abs(waves) < halves) | (halves == 0)).all(axis=1)
    return Series(waves[is_paired], kept[is_paired], float(np.abs(kept[outer]).max(initial=0)))


def _mean(function: Callable[..., Array], *angles: Array) -> Array:
    """Of its two sides, so that rounding does not decide a sample that lies on a jump."""
    sides = ([x + sign * step for x, step in zip(angles, _ASIDE, strict=False)] for sign in (1, -1))
    return np.asarray(sum(function(*side) for side in sides) / 2)


def _mismatch(series: Series, function: Callable[..., Array], positions: Array) -> float:
    reach = np.abs(series.waves).max(initial=0)
    numbers, places = np.arange(-reach, reach + 1), (series.waves + reach).T.copy()

    def value_at(angles: Array) -> complex:
        factors = (np.exp(1j * numbers * x)[own] for x, own in zip(angles, places, strict=True))
        return complex(series.amplitudes @ reduce(np.multiply, factors))

    summed = list(map(value_at, positions.T))
    return float(np.abs(np.array(summed) - function(*positions)).max(initial=0))


def _scalar_series(coefficient: Coefficient, dimension: int, scale: float) -> Series:
    function, axes, probes = coefficient
    generic = generic_positions(dimension)
    allowed = _EXACT * (scale + np.abs(function(*generic)).max())
    for count in _SAMPLES[len(axes)]:
        counts = [count if i in axes else 1 for i in range(dimension)]
        found = _sampled(coefficient, counts, scale)
        # Away from the samples, a harmonic that they alias shows itself.
        # One that has not ended is costly to sum, and the first place will mostly refute it.
        first = [generic[:, :1]] * bool(found.aliasing)
        for positions in *first, generic[:, :_GENERIC_PROBES], probes:
            if not (mismatch := _mismatch(found, function, positions)) <= allowed:
                break
        else:
            return Series(found.waves, found.amplitudes, 0)
    if found.aliasing > _JUMP * scale / count:
        found = _sampled(coefficient._replace(function=partial(_mean, function)), counts, scale)
    # A series that has ended, and yet is wrong, has lost a harmonic or a feature to the samples.
    return Series(found.waves, found.amplitudes, found.aliasing or mismatch)


def joined(parts: Sequence[Series]) -> tuple[Array, list[Array]]:
    """All their waves, and the amplitudes of each on these."""
    if sum(part.amplitudes.size for part in parts) <= _FEW_AMPLITUDES:
        return _remembered_joined(tuple(parts))
    return _joined(parts)


@lru_cache(maxsize=32)
def _remembered_joined(parts: tuple[Series, ...]) -> tuple[Array, list[Array]]:
    """Each grid of a small point asks for the same ones."""
    waves, amplitudes = _joined(parts)
    for shared in (waves, *amplitudes):
        shared.setflags(write=False)
    return waves, amplitudes


def _joined(parts: Sequence[Series]) -> tuple[Array, list[Array]]:
    everything = np.vstack([part.waves for part in parts])
    base = 2 * np.abs(everything).max(initial=0) + 1
    keys = everything @ base ** np.arange(everything.shape[1])[::-1]
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    amplitudes = []
    for part in parts:
        amplitudes.append(np.zeros((len(first), *part.amplitudes.shape[1:]), dtype=complex))
        amplitudes[-1][places[: len(part.waves)]] = part.amplitudes
        places = places[len(part.waves) :]
    return everything[first], amplitudes


def acting(series: Series, ball: Ball) -> Series:
    """Without the harmonics that are too long to join two waves of the ball."""
    kept = (series.waves * ball.steps) ** 2 @ np.ones(len(ball.steps)) < (2.001 * ball.radius) ** 2
    if kept.all():
        return series
    return Series(series.waves[kept], series.amplitudes[kept], series.aliasing)


def _stacked(parts: Sequence[Series], shape: tuple[int, ...]) -> Series:
    waves, amplitudes = joined(parts)
    aliasing = max(part.aliasing for part in parts)
    return Series(waves, np.stack(amplitudes, axis=1).reshape(len(waves), *shape), aliasing)


@lru_cache(maxsize=12)
def flow_series(flow: VectorField) -> Series:
    """Of F^i. That of samples is known."""
    if sampled := [term for term in flow.terms if isinstance(term, SampledDrift)]:
        parts = [Series(*term.series(), 0) for term in sampled]
        rest = replace(
            flow, terms=tuple(term for term in flow.terms if term not in sampled), sign=1
        )
        parts += [flow_series(rest)] if rest.terms else []
        waves, amplitudes = joined(parts)
        return Series(waves, flow.sign * np.sum(amplitudes, axis=0), parts[-1].aliasing)
    D, speed = len(flow.sides), np.abs(sample(flow, probes_of(flow))).max()
    components = [
        Coefficient(partial(flow.component, i), varying_axes(flow, i), features_of(flow).probes)
        for i in flow.axes
    ]
    return _stacked([_scalar_series(F, D, speed) for F in components], (D,))


@lru_cache(maxsize=4)
def _of_snapshots(drive: Drive) -> Callable[[VectorField], Series]:
    """A flow may have more snapshots than `flow_series` keeps."""
    return cache(flow_series.__wrapped__)


def series_of(point: Point) -> Series:
    """Of the flow of a steady point or a snapshot."""
    return (_of_snapshots(point.drive) if point.instant else flow_series)(point.field)


def _sum_of_products(
    left: Sequence[VectorField], i: int, right: Sequence[VectorField], j: int
) -> Coefficient:
    pairs = list(zip(left, right, strict=True))
    axes = set().union(*(varying_axes(a, i) | varying_axes(b, j) for a, b in pairs))
    return Coefficient(
        lambda *x: np.asarray(sum(a.component(i, *x) * b.component(j, *x) for a, b in pairs)),
        axes,
        np.hstack([features_of(field).probes for field in left]),
    )


@lru_cache(maxsize=32)
def _noise_series(
    terms: tuple[Formulas, ...], sides: tuple[float, ...], length: float
) -> tuple[Series, Series]:
    noise = [VectorField((term,), sides) for term in terms]
    axes, D = noise[0].axes, len(noise[0].sides)
    scale = 4 * np.abs(metric(noise, probes_of(*noise))).max()
    slopes = [[VectorField((PartialDerivative(term, j),), sides) for term in terms] for j in axes]
    products = [
        _scalar_series(_sum_of_products(noise, i, noise, j), D, scale)
        for i, j in product(axes, repeat=2)
    ]
    drifts = [
        _scalar_series(_sum_of_products(noise, m, slopes[j], i), D, scale / length)
        for m, j, i in product(axes, repeat=3)
    ]
    return _stacked(products, (D, D)), _stacked(drifts, (D, D, D))


def noise_varies(point: Point) -> bool:
    """In space."""
    both = map(noise_series, point.snapshots if point.noise else ())
    return any(metric.waves.any() or drift.amplitudes.any() for metric, drift in both)


def noise_series(point: Point) -> tuple[Series, Series]:
    """Of the metric Σ e^i e^j, and of Σ e^m ∂_j e^i under [m, j, i]."""
    if point.noise:
        return _noise_series(point.noise_terms, point.sides, point.cell.length)
    return _euclidean_noise(point.dimension)


@cache
def _euclidean_noise(D: int) -> tuple[Series, Series]:
    constant = np.zeros((1, D), dtype=np.int64)
    return Series(constant, np.eye(D)[None], 0), Series(constant, np.zeros((1, D, D, D)), 0)


def _over_time(point: Point, parts: Sequence[Series]) -> Series:
    waves, amplitudes = joined(parts)
    factor = np.eye(1) if point.is_steady else point.timeline.mean_square_factor()
    combined = np.moveaxis(np.tensordot(factor, amplitudes, 1), 0, 1)
    return Series(waves, combined, max(part.aliasing for part in parts))


def series_over_time(point: Point) -> tuple[Series, Series, Series]:
    """Those of the flow and of `noise_series`, with one more index after the wave's.

    A norm over that index is a root mean square over the period.
    """
    return _series_over_time(point.sde)


@lru_cache(maxsize=8)
def _series_over_time(point: Point) -> tuple[Series, Series, Series]:
    parts = [(series_of(s), *noise_series(s)) for s in point.snapshots]
    flow, metric, drift = (_over_time(point, part) for part in zip(*parts, strict=True))
    return flow, metric, drift
