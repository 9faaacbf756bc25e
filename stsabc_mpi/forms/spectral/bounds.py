"""The extent of the spectrum in the spectral basis, and the work of one product. Needs no MPI."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.bounds import Bounds
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex
from stsabc_mpi.forms.spectral.axes.hermite import Hermite
from stsabc_mpi.forms.spectral.banded.operators import band_entries
from stsabc_mpi.forms.spectral.tensor.cut import count_within, is_cut
from stsabc_mpi.forms.spectral.terms import Coefficients
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import varying_axes

# A product by quadrature takes these seconds for each term, and for each multiplication.
_CALL_SECONDS, _FLOP_SECONDS = 2e-5, 1e-10
_ENTRY_SECONDS = 1e-9
# The kernel takes these seconds for each entry of d and dbar, and for each pencil's entry besides.
_BAND_SECONDS, _PENCIL_SECONDS = 1e-10, 1.5e-9
# With a cut-off or many axes, the grid's extent is sampled at this many random places.
_SURVEYED = 20_000
# Under a cut-off, the fastest states decay at these fractions of the largest rate of diffusion: if
# some axis has no noise, and otherwise.
_DAMPED = 0.06, 0.2
# A random form also fills the far ends of cut lines. The flow squeezes that part into fine
# structure which no slow state has, and which takes this many times longer to decay.
_SETTLING = 4
# With more than this fraction of its entries, a matrix is factorised faster as a dense one.
_FULL = 0.08


class Extent(NamedTuple):
    """The largest rates that diffusion and the flow give to a function of the grid."""

    diffusion: float
    flow: float
    # This is |F|²/G, so that the spectrum lies within the parabola (Im E)² = opening × Re E.
    opening: float
    # These are the first two without what the exponential time steps take exactly or damp.
    explicit: tuple[float, float]
    # For each axis, a bound on its diffusivity if the time steps take that exactly, or else 0.
    stiff: tuple[float, ...]


def _survey(axes: Sequence[AxisComplex]) -> tuple[Sequence[Array], Sequence[Array]]:
    """Return positions that span the grid, and the largest wave numbers along each axis there."""
    if len(axes) <= 3 and not is_cut(axes):
        places, numbers = zip(*(axis.survey() for axis in axes), strict=True)
        return np.ix_(*places), np.ix_(*numbers)
    generator = np.random.default_rng(1604)
    shares = generator.gamma(0.7, size=(len(axes), _SURVEYED))
    shares /= shares[[axis.is_cut for axis in axes]].sum(axis=0) + 1e-300
    rows = zip(axes, shares.clip(0, 1), generator.random(shares.shape), strict=True)
    places, numbers = zip(*(axis.survey_within(*row) for axis, *row in rows), strict=True)
    return places, numbers


@kept
def extent_of(sde: Sde, axes: tuple[AxisComplex, ...]) -> Extent:
    """Return the extent of the spectrum on these axes, at the worst time of a period."""
    places, numbers = _survey(axes)
    rates, varying, extents, strengths = sde.axis_rates, list(sde.domain.varying), [], []
    has_stiff = not all(axis.is_banded for axis in axes)
    is_exact = np.array([has_stiff and axis.has_diagonal_diffusion for axis in axes])
    for frozen in dict.fromkeys([*sde.frozen, *sde.frozen_for_noise()]):
        with np.errstate(all="ignore"):
            F, G, twist, _ = Coefficients.of(frozen, places)
            speeds = {i: np.abs(F.get(i, 0.0)) for i in sde.box.indices}
            for (i, j, m), values in twist.items():
                speeds[i] = speeds[i] + np.abs(values) * (j == m)
            flows = {i: speed * numbers[i] for i, speed in speeds.items()}
            diffusions = {(i, j): np.abs(G[i, j]) * numbers[i] * numbers[j] for i, j in G}
            # Diffusion damps the waves that are shorter than G/F, at whatever step.
            damped = {i: 2 * speeds[i] ** 2 / G[i, i] for i in flows if is_exact[i] and (i, i) in G}
            slow = [np.fmin(flow, damped.get(i, np.inf)) for i, flow in flows.items()]
            rest = [
                value for (i, j), value in diffusions.items() if not (is_exact[i] and is_exact[j])
            ]
        sums = (sum(terms) for terms in (diffusions.values(), flows.values(), rest, slow))
        extents.append([np.nan_to_num(each, posinf=0).max() for each in sums])
        # Correlated noise along n axes is at most n times its diagonal.
        strengths.append([np.nanmax(G.get((i, i), 0.0)) * sum(i == m for m, _ in G) for i in flows])
    diffusivities = np.maximum(rates.diffusion, rates.diffusion.max() * (rates.diffusion == 0))
    opening = float((rates.fastest**2 / diffusivities)[varying].sum())
    diffusion, flow, *explicit = np.max(extents, axis=0).tolist()
    stiff = (np.max(strengths, axis=0) * is_exact).tolist()
    return Extent(diffusion, flow, opening, (explicit[0], explicit[1]), tuple(stiff))


def _ellipse_under_cut(
    extent: Extent, damped: float, sponge: float, spread: float
) -> tuple[float, float]:
    """Return the right end and the height of an ellipse around the spectrum under a cut-off.

    The flow turns positions and wave numbers into each other. So the states of the highest
    frequencies decay too, at the rate `damped` or faster.
    """
    right = 1.1 * (extent.diffusion + sponge) + extent.flow / 10 + 3 * spread
    place = min((damped + spread) / right, 0.5)
    return right, extent.flow * max(0.45 / math.sqrt(place * (1 - place)), 1)


def spectral_bounds(sde: Sde, axes: tuple[AxisComplex, ...], degree: int) -> Bounds:
    """Return the rough extent of H's spectrum on this degree."""
    extent, rates = extent_of(sde, axes), sde.axis_rates
    # The longest wave between two walls is twice as long as the axis.
    lowest = rates.diffusion / np.array([1 if axis.is_periodic else 4 for axis in sde.box.axes])
    of_varying = lowest[list(sde.domain.varying)] if sde.domain.varying else lowest
    slowest = min(of_varying[of_varying > 0], default=lowest.max())
    stirring = min(float(rates.flow[list(sde.domain.varying)].max(initial=0)), sde.rate)
    spread = 2 * slowest + stirring / 5
    diffusive = 2 * extent.diffusion + spread
    height = max(extent.flow, math.sqrt(extent.opening * extent.diffusion) / 2)
    right = diffusive + 3 * float(rates.fastest.max()) + extent.flow / 4
    if is_cut(axes):
        damped = _DAMPED[bool(rates.diffusion[list(sde.domain.varying)].all())] * extent.diffusion
        right, height = _ellipse_under_cut(extent, damped, max(a.damping for a in axes), spread)
        diffusive = right
    graded = extent.flow + 10 * math.sqrt(extent.diffusion * sde.rate) + 100 * sde.rate
    growth = float(rates.fastest.max()) * sde.domain.may_grow(degree)
    # Along a circle on which nothing varies, the flow only turns the phase of a harmonic.
    drifts = [
        rates.fastest[i] * axes[i].survey()[1][0] / sde.domain.fundamentals[i]
        for i in sde.domain.uniform
    ]
    opening = (math.sqrt(extent.opening) + 2 * sum(drifts) / math.sqrt(spread)) ** 2
    work = work_of(sde, axes, degree)
    is_full = work.entries > _FULL * work.unknowns**2
    roots = math.sqrt(extent.flow * sde.rate), math.sqrt(extent.diffusion * sde.rate)
    of_states = 10 * roots[0] + 0.3 * roots[1] + 300 * sde.rate
    bounds = Bounds(right, height, diffusive, spread, sde.rate, graded, opening, growth)
    has_cut_line = any(axis.is_cut and isinstance(axis, Hermite) for axis in axes)
    settling = _SETTLING if has_cut_line else 1
    return replace(bounds, of_states=of_states, is_full=is_full, settling=settling)


def weighted_bounds(sde: Sde, axes: tuple[AxisComplex, ...], *, is_real: bool) -> Bounds:
    """Return the rough extent of the weighted H, in which the flow has become a potential."""
    bounds, x = spectral_bounds(sde, axes, 0), np.ix_(*(axis.survey()[0] for axis in axes))
    with np.errstate(all="ignore"):
        F, G, *_ = Coefficients.of(sde, x)
        potential = np.nan_to_num(sum(F[i] ** 2 / G[i, i] for i in F if (i, i) in G)).max() / 4
    right, graded = bounds.right + 2 * potential, bounds.graded + potential
    bounds = replace(bounds, of_states=bounds.of_states + math.sqrt(potential * sde.rate))
    return replace(bounds, right=right, graded=graded, opening=bounds.opening * (not is_real))


class Work(NamedTuple):
    """What it takes to apply H to one degree's forms."""

    unknowns: int  # real ones
    entries: float  # of the assembled matrix
    quadrature_seconds: float
    kernel_seconds: float = math.inf  # finite if H is banded

    @property
    def is_banded(self) -> bool:
        return self.kernel_seconds < math.inf

    @property
    def by_quadrature(self) -> bool:
        """True if a product by quadrature is faster than one with the matrix."""
        return self.quadrature_seconds < _ENTRY_SECONDS * self.entries

    @property
    def seconds(self) -> float:
        return min(self.quadrature_seconds, self.kernel_seconds, _ENTRY_SECONDS * self.entries)


@kept
def _coupled_axes(sde: Sde) -> list[set[int]]:
    """Return for each component of the drift the axes along which its term of H is not diagonal."""
    noise = [e for s in sde.frozen if sde.equation.noise for e in s.noise_fields]
    fields = [*(s.field for s in sde.frozen), *noise]
    return [{i}.union(*(varying_axes(field, i) for field in fields)) for i in sde.box.indices]


def work_of(sde: Sde, axes: Sequence[AxisComplex], degree: int) -> Work:
    """Return the predicted work for the forms of this degree, in all classes together."""
    counts, parts = [max(axis.dimensions) for axis in axes], 1 + any(a.is_complex for a in axes)
    D, components = len(axes), math.comb(len(axes), degree)
    spaces = [int(i >= D - degree) for i in range(D)]
    each = round(count_within(axes, spaces)) if is_cut(axes) else math.prod(counts)
    unknowns = components * each
    if band := band_entries(sde):
        in_a_row, length = parts * (band + 2 * D), each ** (1 / D) * 0.7
        seconds = in_a_row * (_BAND_SECONDS + _PENCIL_SECONDS / min(length, 32))
        entries = parts * unknowns * min(2 * in_a_row, unknowns)
        return Work(parts * unknowns, entries, math.inf, parts * unknowns * seconds)
    patterns = {frozenset(coupled) for coupled in _coupled_axes(sde)}
    in_a_row = sum(math.prod(axes[i].bandwidth for i in coupled) for coupled in patterns)
    entries = parts**2 * unknowns * min(in_a_row * components, unknowns)
    terms = (2 * len(axes) + 1) * components
    flops = 3 * parts**2 * terms * math.prod(counts) * sum(counts)
    return Work(parts * unknowns, entries, terms * _CALL_SECONDS + flops * _FLOP_SECONDS)
