"""Chooses each axis's kind of complex, and how the functions are shared among axes and elements.

The *demand* of an axis or an element is about the number of functions that gives eight digits. A
grid of size K has K functions along the axis of the largest demand, and the others in proportion.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.accuracy.mesh import Fit, Section, element_edges, fits_of
from stsabc_mpi.forms.spectral.axes.complex import MIRROR, SPONGE, THIN_SPONGE, AxisComplex
from stsabc_mpi.forms.spectral.axes.elements import Elements
from stsabc_mpi.forms.spectral.axes.hermite import Hermite
from stsabc_mpi.forms.spectral.axes.waves import Waves
from stsabc_mpi.forms.spectral.mirrors import mirrors_of
from stsabc_mpi.forms.symmetry.groups import Harmonic
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH, EXPANDING, Axis
from stsabc_mpi.model.checks.warnings import is_degenerate
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import DEGENERATE, VectorField, features_of, varying_axes

WAVES, HERMITE, ELEMENTS, UNIFORM = "waves", "Hermite functions", "elements", "uniform"
# A demand is _BASE, plus _PER_PECLET times the root of the Péclet number, plus the SDE's own terms.
_BASE, _PER_PECLET = 9, 4
# The roots of two axes' Péclet numbers count as differing by at most this factor.
_MOST_RATIO = 4
# An axis has at most this many elements for its features, by the number of axes.
_MOST_ELEMENTS = 60, 14, 6, 4, 3, 3
# An element with a larger demand is cut into equal parts, since stiffness grows as the order⁴.
_LARGEST_DEMAND = 72
# Features are sought along a line up to this depth. Its elements then end at a depth that is the
# first of the next two numbers, plus the second times the grid's size over the demand.
_SEARCHED_DEPTH, _END_DEPTH = 24, (22, 16)
# The turning points of n Hermite functions lie at this depth times n.
_DEPTH_PER_FUNCTION = 0.9
# From this many varying axes on, the products of waves and Hermite functions are cut off together.
CUT_FROM = 3
# Their demands then cover the states up to about this depth, and have these bases for waves and for
# Hermite functions. A demand above the last number is not believed.
_CUT_DEPTH, _CUT_BASES, _MOST_DEMAND = 18, (6, 4), 2000
# A sponge damps the last function at this multiple of the SDE's rate.
_DAMPING = 5
# A coefficient of up to this degree is taken for a polynomial on the whole line.
_POLYNOMIAL = 12
# A passage begins at this depth from a slow place. Its Péclet number is at least the second number,
# and counts as no more than that. Passages are sought among so many samples.
_PASSAGE_DEPTH, _LONG_PASSAGE, _PASSAGE_SAMPLES = 60, 300, 40_001


@dataclass(frozen=True)
class AxisPlan:
    """The kind of one axis's complex, with the edges, fits and demands of its elements.

    Waves and Hermite functions count as one element.
    """

    kind: str
    edges: tuple[float, ...]
    fits: tuple[Fit, ...]
    demands: tuple[float, ...]
    is_fitted: bool = True  # False if the SDE has jumps or features that no edges could follow
    is_blurred: bool = False  # True if a formula loses its digits beside the edges
    is_cut: bool = False  # True if its functions count towards a cut-off of all axes together
    # Under a cut-off, some numbers of Hermite functions, each with its best centre and scale.
    scalings: tuple[tuple[float, float, float], ...] = ()

    @property
    def is_gaussian(self) -> bool:
        """False if the `scalings` show that the best scale depends on the number of functions."""
        scales = [scale for *_, scale in self.scalings] or [1]
        return bool(np.ptp(scales) < 0.15 * np.median(scales))


def _peclet_numbers(sde: Sde, axis: int, edges: list[float]) -> Array:
    """Return each element's ∫ |F| / G along the axis, on the worst of some lines, or inf."""
    lines = sde.box.up_to(CORE_DEPTH).generic_positions()[:, : 1 if sde.dimension == 1 else 12]
    widths = np.diff(edges)
    x = np.array(edges[:-1])[:, None] + np.outer(widths, (np.arange(24) + 0.5) / 24)
    places = [x if i == axis else row[:, None, None] for i, row in enumerate(lines)]
    frozen, zeros = sde.frozen[:: len(sde.frozen) // 8 + 1], np.zeros((len(lines[0]), *x.shape))
    flow = np.max([np.abs(s.field.component(axis, *places)) + zeros for s in frozen], axis=0)
    strengths = [
        zeros + sum(e.component(axis, *places) ** 2 for e in s.noise_fields) for s in frozen
    ]
    diffusivity = sde.theta * np.mean(strengths, axis=0)
    if not diffusivity.any():
        return np.full(len(widths), np.inf)
    least = max(DEGENERATE, 0.03 * (sde.dimension > 1)) * np.median(diffusivity, axis=(0, 2))
    ratios = np.nan_to_num(flow / np.maximum(diffusivity, least[:, None] + 1e-300))
    return np.asarray(ratios.mean(axis=2).max(axis=0) * widths)


def _graded(axis: Axis, edges: list[float]) -> list[float]:
    """Return the edges with more along each tail that is far longer than the line's core."""
    core, added = axis.up_to(CORE_DEPTH), []
    for side, inner, outer in (-1, core.start, edges[0]), (1, core.end, edges[-1]):
        distance = 2 * core.length
        while 2 * distance < side * (outer - inner):
            added.append(inner + side * distance)
            distance *= 4
    gaps = [min(abs(edge - other) for other in edges) / core.length for edge in added]
    return sorted([*edges, *(edge for edge, gap in zip(added, gaps, strict=True) if gap > 0.5)])


@kept
def _passages(sde: Sde, i: int, searched: Axis) -> list[tuple[float, float]]:
    """Return the long stretches of a line through which the flow only carries the states.

    They lie between places where it is slow, and need far fewer functions than those.
    """
    fields = [sde.field, *sde.noise_fields] if sde.is_steady else []
    if searched.is_bounded or not fields or any({*varying_axes(f, i)} - {i} for f in fields):
        return []
    x = searched.samples(_PASSAGE_SAMPLES)
    places = [x if j == i else row[:1] for j, row in enumerate(sde.box.generic_positions())]
    flow, *kicks = (np.abs(field.component(i, *places)) + 0 * x for field in fields)
    with np.errstate(all="ignore"):
        G = sde.theta * np.sum(np.square(kicks), axis=0)
        gaps, depths = flow**2 / G, np.cumsum(flow / G) * (x[1] - x[0])
    if not _LONG_PASSAGE < depths[-1] < np.inf:
        return []
    slow = [0, *(1 + np.flatnonzero((gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))), -1]
    passages = []
    for first, last in pairwise(slow):
        # Around a slow place, depths count as they do for a state that lingers there.
        part = slice(first, last)
        ahead, behind = (
            np.cumsum((np.sqrt(np.maximum(gaps[part] - gaps[n], 0) / G[part]))[::step])[::step]
            for n, step in ((first, 1), (last, -1))
        )
        inner = np.flatnonzero(np.minimum(ahead, behind) * (x[1] - x[0]) > _PASSAGE_DEPTH)
        if len(inner) and np.ptp(depths[part][inner]) > _LONG_PASSAGE:
            passages.append((float(x[part][inner[0]]), float(x[part][inner[-1]])))
    return passages


def _layout(sde: Sde, i: int) -> AxisPlan:
    """Return the plan of one axis, without its demands."""
    axis = sde.box.axes[i]
    if i in sde.domain.uniform:
        return AxisPlan(UNIFORM, (axis.start, axis.end), (Fit(0, 0),), ())
    section, searched = Section(sde, i), axis.up_to(_SEARCHED_DEPTH)
    ends = [searched.start, searched.end]
    # Under a cut-off, a smooth initial state must not widen the SDE's bands, nor call for elements.
    own = section
    if sde.focus and sde.focus.initial and len(sde.domain.varying) >= CUT_FROM:
        is_smooth = not features_of(VectorField((sde.focus.initial,), sde.box)).probes.size
        own = Section(replace(sde, focus=None), i) if is_smooth else section
    section = own if all(axis.tails) else section
    if axis.is_periodic and (fit := section.wave_fit()):
        fit = (own.wave_fit() or fit)._replace(matters=fit.matters)
        return AxisPlan(WAVES, tuple(ends), (fit._replace(exact=max(fit.exact, 1)),), ())
    edges = element_edges(section, ends[0], ends[1], _MOST_ELEMENTS[sde.dimension - 1])
    if is_blurred := edges is None and sde.dimension == 1:
        section = Section(sde, i, is_blurred=True)
        edges = element_edges(section, ends[0], ends[1], _MOST_ELEMENTS[0])
    if edges and sde.dimension > 1:  # a jump or a layer may be oblique to the axes
        others = Section(sde, i, for_check=True)
        edges = edges if all(others.polynomial_fit(*each) for each in pairwise(edges)) else None
    if edges is None and axis.is_periodic:
        return AxisPlan(WAVES, tuple(ends), tuple(fits_of(section, ends)), (), is_fitted=False)
    if edges and (passages := _passages(sde, i, searched)):
        edges = sorted({*edges, *(end for passage in passages for end in passage)})
    is_gaussian = all(tail and tail.continuum == math.inf for tail in axis.tails)
    is_gaussian &= not (sde.focus and sde.focus.is_pointwise)
    # The ends of elements would be walls, which an axis without noise cannot have.
    if (is_gaussian and edges in (ends, None)) or (
        all(axis.tails) and not sde.axis_rates.diffusion[i]
    ):
        window = axis.start, axis.end
        return AxisPlan(HERMITE, window, tuple(fits_of(section, ends)), (), edges is not None)
    graded = _graded(axis, edges or ends)
    fits = tuple(fits_of(section, graded))
    return AxisPlan(ELEMENTS, tuple(graded), fits, (), edges is not None, is_blurred)


def _with_demands(plan: AxisPlan, peclet: Array) -> AxisPlan:
    """Return the plan with demands for these Péclet numbers, and with large elements cut."""
    edges, fits, demands = [plan.edges[0]], [], []
    for (start, end), fit, number in zip(pairwise(plan.edges), plan.fits, peclet, strict=True):
        terms = fit.matters * (1 + (plan.kind == WAVES))
        demand = _BASE + math.hypot(_PER_PECLET * math.sqrt(number), terms)
        parts = math.ceil(demand / _LARGEST_DEMAND) if plan.kind == ELEMENTS else 1
        edges += np.linspace(start, end, parts + 1)[1:].tolist()
        fits += [fit] * parts
        demands += [_BASE + (demand - _BASE) / parts**0.85] * parts
    return replace(plan, edges=tuple(edges), fits=tuple(fits), demands=tuple(demands))


def _with_cut(sde: Sde, i: int, plan: AxisPlan) -> AxisPlan:
    """Return the plan of waves or Hermite functions that fill the states' ellipsoids.

    n Hermite functions fill an area of 2πn in the plane of positions and wave numbers.
    """
    found, is_line, length = sde.phase_space.ellipsoids, plan.kind == HERMITE, sde.box.sides[i]
    counts = [e.wave_numbers[i] * (e.reaches[i] / 2 if is_line else length / np.pi) for e in found]
    depths = [ellipsoid.depth for ellipsoid in found]
    if not (found and (count := np.interp(_CUT_DEPTH, depths, counts)) < _MOST_DEMAND):
        return replace(plan, is_cut=True)
    demand = _CUT_BASES[is_line] + math.hypot(
        count / (1 + is_line), plan.fits[0].matters * (2 - is_line)
    )
    scalings = tuple(
        (float(n), float(e.centre[i]), math.sqrt(e.reaches[i] / e.wave_numbers[i]))
        for n, e in zip(np.maximum.accumulate(counts), found, strict=True)
    )
    return replace(plan, demands=(float(f"{demand:.3g}"),), is_cut=True, scalings=scalings)


@kept
def axis_plans(sde: Sde) -> tuple[AxisPlan, ...]:
    """Return the plan of each axis. Freezing or reversing the time does not change it."""
    if sde.instant or sde.is_time_reversed:
        return axis_plans(replace(sde.unfrozen, is_time_reversed=False))
    plans, varying, rates = (
        [_layout(sde, i) for i in sde.box.indices],
        sde.domain.varying,
        sde.axis_rates,
    )
    with np.errstate(all="ignore"):
        numbers = {i: _peclet_numbers(sde, i, list(plans[i].edges)) for i in varying}
    for i in varying:
        middles = np.convolve(plans[i].edges, [0.5, 0.5], "valid")
        for start, end in _passages(sde, i, sde.box.axes[i].up_to(_SEARCHED_DEPTH)):
            is_within = (start < middles) & (middles < end)
            numbers[i][is_within] = np.minimum(numbers[i][is_within], _LONG_PASSAGE)
    totals = {}
    for i in varying:
        # The flow along the other axes shears a state, and so refines it along this one.
        shear = (
            np.delete(np.minimum(rates.flow, sde.rate), i).max(initial=0) / rates.diffusion[i]
            if rates.diffusion[i]
            else np.inf
        )
        totals[i] = max(numbers[i].sum(), shear)
    smooth = [i for i in varying if plans[i].kind != ELEMENTS and len(varying) >= CUT_FROM]
    finite = [total for total in totals.values() if total < np.inf] or [100]
    for i in sde.box.indices:
        widths = np.diff(plans[i].edges)
        even, own = widths / widths.sum(), numbers.get(i, np.zeros(1))
        if i in varying and totals[i] == np.inf:
            own = 1.5 * max(finite) * even
        elif i in varying:
            others = [totals[j] for j in varying if j != i and totals[j] < np.inf]
            total = min(totals[i], _MOST_RATIO**2 * max(*others, 10) if others else np.inf)
            own = np.maximum(own * min(total / (own.sum() or 1), 1), even * (total - own.sum()))
        plans[i] = _with_demands(plans[i], own)
        if i in smooth and len(smooth) > 1:
            plans[i] = _with_cut(sde, i, plans[i])
        if plans[i].kind != UNIFORM:
            count, name = len(plans[i].demands), sde.box.names[i]
            kind = (
                f"{count} element{'s' * (count > 1)}"
                if plans[i].kind == ELEMENTS
                else plans[i].kind
            )
            log.note(f"axis: {name} has {kind}, and a demand of {sum(plans[i].demands):.0f}")
    return tuple(plans)


def largest_demand(sde: Sde) -> float:
    """Return the size K at which every axis has the functions that it demands."""
    plans = axis_plans(sde)
    return max((sum(plans[i].demands) for i in sde.domain.varying), default=_BASE)


def _counts(sde: Sde, i: int, size: int) -> list[int]:
    """Return the number of functions on each element of the axis i, on the grid of this size."""
    fraction = size / largest_demand(sde)
    return [max(round(fraction * demand), 2) for demand in axis_plans(sde)[i].demands]


def unseen_error(sde: Sde, size: int) -> float:
    """Return about how far an eigenvalue is moved by the SDE's terms that are finer than the grid.

    Such a term may couple a state to nothing that the grid has, and so leave no other trace.
    """
    rates, total = sde.axis_rates, 0.0
    for i in sde.domain.varying:
        plan = axis_plans(sde)[i]
        for fit, count, width in zip(
            plan.fits, _counts(sde, i, size), np.diff(plan.edges), strict=True
        ):
            first = max(count // 2 if plan.kind == WAVES else count, 2)
            if plan.kind != HERMITE and first < len(fit.envelope):
                flow = 2 * fit.envelope[first] * rates.fastest.max()
                moved = flow**2 / max(rates.diffusion[i], flow / count, 1e-300)
                moved += 4 * fit.envelope[first] ** 2 * sde.rate
                total += moved * width / (plan.edges[-1] - plan.edges[0])
    return total


@lru_cache(maxsize=24)
def _shared(complex_: AxisComplex) -> AxisComplex:
    """Return an equal complex that may already have its tables."""
    return complex_


@kept
def _sponge_width(sde: Sde, *, is_cut: bool) -> float:
    """Return the width of the lines' sponge, which is wide if the noise on them is degenerate."""
    lacks_noise, dynamics = is_degenerate(sde), sde.dynamics
    if is_cut and lacks_noise and not dynamics.noise_varies:
        kicks = dynamics.constant_kicks[:, dynamics.lines]
        lacks_noise = np.linalg.matrix_rank(kicks) < len(dynamics.lines)
    return SPONGE if lacks_noise else THIN_SPONGE * is_cut


def _complex(sde: Sde, axis: Axis, i: int, size: int, harmonic: Harmonic) -> AxisComplex:
    plan, domain = axis_plans(sde)[i], sde.domain
    fraction, k = size / largest_demand(sde), float(domain.bloch_shift[i] * domain.fundamentals[i])
    counts = _counts(sde, i, size)
    if plan.kind == UNIFORM:
        only = 0 if sde.bloch_vector or sde.focus else dict(harmonic).get(i)
        return Waves(axis, only or 0, highest_harmonic(size) if only is None else only, 0, k)
    # Where no polynomial fits the SDE, the quadrature grows with the grid.
    degrees = [
        fit.exact + 2 * n * (not plan.is_fitted) for fit, n in zip(plan.fits, counts, strict=True)
    ]
    if plan.kind == WAVES:
        width = SPONGE * (plan.is_cut and not sde.axis_rates.diffusion[i])
        sponge = _DAMPING * sde.rate * bool(width), width
        return Waves(axis, 0, counts[0] // 2, degrees[0], k, plan.is_cut, *sponge)
    if plan.kind == HERMITE:
        count, degree = counts[0], degrees[0]
        reach = axis.up_to(_DEPTH_PER_FUNCTION * count)
        centre, scale = reach.start + reach.length / 2, reach.length / 2 / math.sqrt(2 * count)
        if plan.scalings:
            known, *rows = np.transpose(plan.scalings)
            centre, scale = (float(np.interp(np.log(count), np.log(known), row)) for row in rows)
            # Unless the states are Gaussians, fewer functions must still span their bulk.
            scale *= 1 if plan.is_gaussian else max(known[0] / count, 1) ** 0.5
        if plan.is_cut and any(motions[i] & MIRROR for motions in mirrors_of(sde)):
            centre = 0
        degree += count * (degree > _POLYNOMIAL)
        width = _sponge_width(sde, is_cut=plan.is_cut)
        sponge = _DAMPING * sde.rate * bool(width), width
        return Hermite(centre, scale, count, degree, EXPANDING in axis.ends, *sponge, plan.is_cut)
    reach = axis.up_to(_END_DEPTH[0] + _END_DEPTH[1] * max(fraction, 0.3))
    edges = reach.start, *plan.edges[1:-1], reach.end
    return Elements(axis, edges, tuple(counts), tuple(degrees), k)


def highest_harmonic(size: int) -> int:
    """Return the largest wave number that a grid has along an axis on which nothing varies."""
    return max(size // 2, 1)


def complexes_of(
    sde: Sde, size: int, harmonic: Harmonic = (), *, reverse: bool = False
) -> tuple[AxisComplex, ...]:
    """Return the complex of each axis on the grid of this size.

    Along an axis on which nothing varies, it has only the wave number that `harmonic` may give.
    With `reverse`, the axes have the opposite kinds of ends.
    """
    axes = (axis.time_reversed() if reverse else axis for axis in sde.box.axes)
    return tuple(_shared(_complex(sde.unfrozen, a, i, size, harmonic)) for i, a in enumerate(axes))
