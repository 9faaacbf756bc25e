"""Finds where an axis must be cut into elements: at each jump, kink and narrow feature of the SDE.

From the start of the axis on, each element is made as long as one polynomial fits the SDE on it.
So an element ends on a jump or a kink by itself, and the elements shrink around a narrow feature.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.domain import GENERIC_COUNT
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import VectorField, probes_of, sample

# A polynomial of this degree must fit the SDE on an element.
_DEGREE = 48
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# A fit is exact within the first fraction of a function's size. Terms above the second matter.
_EXACT, _MATTERS = 1e-11, 1e-5
_LOOSE = 1e-7
# The margin of a blurred element is this fraction of the axis.
_MARGIN = 3e-5
# No element is shorter than this fraction of the axis.
_SHORTEST = 1e-7
# The SDE is examined on so many random lines along the axis, and at so many of its frozen times.
_LINES, _TIMES = 5, 8
# A circle's coefficients are sampled at so many places. They may have a third as many harmonics.
_WAVE_SAMPLES = 384


class Fit(NamedTuple):
    """The degree or the harmonic up to which the SDE has terms: any, and any that matter."""

    exact: int
    matters: int
    # For each degree or harmonic, the largest term from there on, over the function's size.
    envelope: tuple[float, ...] = ()


class Section:
    """The drift and the noise along one axis, on some lines that cross all narrow features."""

    def __init__(
        self, sde: Sde, axis: int, *, for_check: bool = False, is_blurred: bool = False
    ) -> None:
        """`for_check` takes other lines, and fits more loosely, to test edges that were found.

        `is_blurred` leaves out a margin at each end of an element. It serves formulas such as
        acos(cos x), whose slope loses its digits beside a kink.
        """
        self._exact = _LOOSE if for_check or is_blurred else _EXACT
        self.margin = _MARGIN * sde.box.axes[axis].length * is_blurred
        frozen = sde.frozen[:: len(sde.frozen) // _TIMES + 1]
        noise = [e for each in frozen if sde.equation.noise for e in each.noise_fields]
        initial = (
            [VectorField((sde.focus.initial,), sde.box)] if sde.focus and sde.focus.initial else []
        )
        self._fields = [*dict.fromkeys(s.field for s in frozen), *dict.fromkeys(noise), *initial]
        self._axis, self._sde = axis, sde
        probes, core = probes_of(*self._fields), sde.box.up_to(CORE_DEPTH)
        on_features = probes[:, GENERIC_COUNT:]
        lines = np.hstack([core.random_positions(_LINES, int(for_check)), on_features[:, ::24]])
        for field in initial:  # one line runs through its peak
            places = np.hstack([sde.box.random_positions(4000), probes])
            peak = np.abs(sample(field, places)).max(axis=0).argmax()
            lines = np.hstack([places[:, [peak]], lines])
        self._lines = lines[:, : 1 if sde.dimension == 1 else None]
        self._probes = np.append(probes[axis, :8], on_features[axis])
        # A component counts as at least a small part of one that would matter along its axis.
        least = np.tile(1e-4 * sde.rate * np.array(core.sides), len(self._fields))
        least[sde.dimension * len({s.field for s in frozen}) :] = 0
        self._least = least + np.median(np.abs(self(core.axes[axis].samples(31))), axis=(1, 2))
        for field in initial if sde.focus and sde.focus.falls_off else ():  # its tails need no fit
            self._least[-sde.dimension :] = scales_of(field).speed

    def __call__(self, x: Array) -> Array:
        """Return all components of all fields, as [component, line, x]."""
        places = [x if i == self._axis else row[:, None] for i, row in enumerate(self._lines)]
        shape = -1, self._lines.shape[1], len(x)
        return np.concatenate([sample(field, places).reshape(shape) for field in self._fields])

    def polynomial_fit(self, start: float, end: float) -> Fit | None:
        """Return the degrees of the SDE between two coordinates, or None if they are too high."""
        start, end = start + self.margin, max(end - self.margin, start + 2 * self.margin)
        middle, half, ulp = (start + end) / 2, (end - start) / 2, np.spacing(max(-start, end))
        probes = self._probes[(start < self._probes) & (self._probes < end)]
        inside = np.clip(middle + half * _NODES, start + 16 * ulp, end - 16 * ulp)
        values = self._scaled(np.append(inside, probes))
        coefficients = values[:, : _DEGREE + 1] @ _TO_COEFFICIENTS.T
        fitted = coefficients @ chebyshev.chebvander((probes - middle) / half, _DEGREE).T
        misfit = np.abs(fitted - values[:, _DEGREE + 1 :]).max(initial=0) / 100
        return _fit(
            np.abs(coefficients).max(axis=0),
            misfit,
            _DEGREE - 3,
            self._exact + min(1000 * ulp / half, _MATTERS),
        )

    def wave_fit(self) -> Fit | None:
        """Return the harmonics of the SDE around a circle, or None if they are too many."""
        axis = self._sde.box.axes[self._axis]
        values = self._scaled(np.append(axis.samples(_WAVE_SAMPLES), self._probes))
        amplitudes = np.fft.rfft(values[:, :_WAVE_SAMPLES], norm="forward")
        waves = np.exp(1j * np.outer(np.arange(amplitudes.shape[1]), axis.to_angles(self._probes)))
        fitted = 2 * (amplitudes @ waves).real - amplitudes[:, :1].real
        misfit = np.abs(fitted - values[:, _WAVE_SAMPLES:]).max() / 100
        rounding = 1000 * np.spacing(max(-axis.start, axis.end)) / axis.length
        return _fit(
            np.abs(amplitudes).max(axis=0), misfit, _WAVE_SAMPLES // 3, self._exact + rounding
        )

    def _scaled(self, x: Array) -> Array:
        """Return the components over their sizes, as [component and line, x]."""
        with np.errstate(all="ignore"):
            values = self(x)
            sizes = np.maximum(np.abs(values).max(axis=(1, 2)), self._least)
            return np.asarray(
                (values / np.where(sizes, sizes, 1)[:, None, None]).reshape(-1, len(x))
            )


def _fit(sizes: Array, misfit: float, most: int, exact: float) -> Fit | None:
    """Return the fit whose terms have these sizes, or None if it has any past the index `most`."""
    if not max(sizes[most:].max(), misfit) <= exact:
        return None
    last, matters = (int(np.flatnonzero(sizes > c).max(initial=0)) for c in (exact, _MATTERS))
    return Fit(last, matters, tuple(np.maximum.accumulate(sizes[last::-1])[::-1].tolist()))


def _longest(section: Section, start: float, end: float, shortest: float) -> float:
    """Return the furthest end, up to `end`, of an element that begins at `start`."""
    if section.polynomial_fit(start, end):
        return end
    low, high = start + shortest, end
    while high - low > 4 * np.spacing(max(abs(low), abs(high), shortest * 1e6)):
        far = high - start > 4 * (low - start)
        middle = start + np.sqrt((low - start) * (high - start)) if far else (low + high) / 2
        low, high = (middle, high) if section.polynomial_fit(start, middle) else (low, middle)
    return float(low if end - low > shortest else end)


def _steepest_near(section: Section, edge: float) -> float:
    """Return the place within the margins around `edge` at which the SDE changes most."""
    low, high = edge - 2 * section.margin, edge + section.margin
    for _ in range(6):
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(section(x := np.linspace(low, high, 17)))).max(axis=(0, 1))
        low, high = x[int(np.nan_to_num(steps, nan=np.inf).argmax()) :][:2]
    return float((low + high) / 2)


def element_edges(section: Section, start: float, end: float, most: int) -> list[float] | None:
    """Return the edges of elements that fit the SDE, or None if there would be more than `most`."""
    edges, shortest = [start], max(_SHORTEST * (end - start), 4 * section.margin)
    while edges[-1] < end:
        if len(edges) > most:
            return None
        edge = _longest(section, edges[-1], end, shortest)
        edges.append(_steepest_near(section, edge) if section.margin and edge < end else edge)
    # A sliver before a jump or the end would only add stiffness, so it takes half its neighbour.
    for n in range(1, len(edges) - 1):
        before, edge, after = edges[n - 1 : n + 2]
        middle = (before + after) / 2
        if after - edge < (edge - before) / 4 and section.polynomial_fit(middle, after):
            edges[n] = middle
    return edges


def fits_of(section: Section, edges: Sequence[float]) -> list[Fit]:
    """Return each element's fit. One that no polynomial fits gets a high degree."""
    return [section.polynomial_fit(*ends) or Fit(_DEGREE, _DEGREE // 2) for ends in pairwise(edges)]
