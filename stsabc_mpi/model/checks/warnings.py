"""What is suspect about the SDE itself, on any grid."""

from collections.abc import Iterator, Set
from itertools import product

import numpy as np

from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.model.checks.jumps import in_words
from stsabc_mpi.model.checks.pointers import TIME_NAMES, pointer_for
from stsabc_mpi.model.checks.reach import unreached
from stsabc_mpi.model.checks.validity import has_kink_at_edge, jumps_at_edge, repeats
from stsabc_mpi.model.domain import samples_per_axis
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import Potential, formulas_of, names_in
from stsabc_mpi.model.time.covering import has_unseen_pulse
from stsabc_mpi.model.vector_fields import DEGENERATE, VectorField, features_of, metric

# The search for the weakest noise starts on a grid of this many samples along each axis, by
# dimension.
_SAMPLES = 24, 24, 24


def _noise_fields(sde: Sde) -> list[VectorField]:
    """Return the typed noise fields of all times together."""
    return list(dict.fromkeys(e for s in sde.frozen if s.equation.noise for e in s.noise_fields))


def _fields(sde: Sde) -> list[VectorField]:
    """Return the flow of every frozen SDE, and all the typed noise fields."""
    return [*(frozen.field for frozen in sde.frozen), *_noise_fields(sde)]


def _limits(axis: Axis, unit: float) -> tuple[float | None, float | None]:
    """Return the range in which to search along an axis, in this unit."""
    return (None, None) if axis.is_periodic else (axis.start / unit, axis.end / unit)


@kept
def _weak_place(sde: Sde, *, of_any_strength: bool) -> tuple[float, ...]:
    """Return a position at which the noise lacks a direction, or () if there is none.

    Unless `of_any_strength`, only those directions count that the noise has elsewhere.
    """
    if not sde.equation.noise:
        return ()
    box, D, noise = sde.box, sde.dimension, _noise_fields(sde)
    grid = box.regular_grid(samples_per_axis(_SAMPLES, D) if sde.dynamics.noise_varies else 1)
    x = np.array(np.broadcast_arrays(*grid)).reshape(D, -1)
    # Named axes may each have their own unit, so there each is scaled by its typical noise.
    typical = np.sqrt(np.diagonal(metric(noise, x), axis1=1, axis2=2).mean(axis=0))
    typical[(typical == 0) | (not sde.equation.axes)] = 1
    units = np.outer(typical, typical)
    strengths = np.linalg.eigvalsh(metric(noise, x) / units)
    strongest = strengths.max() or 1
    n = 0 if of_any_strength else int(np.argmax(strengths.max(axis=0) > DEGENERATE * strongest))
    place, least = x[:, strengths[:, n].argmin()], strengths[:, n].min() / strongest
    if sde.dynamics.noise_varies:  # a zero of the metric will seldom lie on the grid
        from scipy.optimize import minimize

        unit = 1 / sde.domain.fundamentals  # it makes the search independent of the user's units
        limits = [_limits(axis, u) for axis, u in zip(box.axes, unit, strict=True)]
        weakest = minimize(
            lambda x: np.linalg.eigvalsh(metric(noise, unit * x) / units)[n] / strongest,
            place / unit + 1e-3,
            bounds=None if box.is_torus else limits,
        )
        place, least = unit * weakest.x, min(least, weakest.fun)
    return tuple(place) if least <= DEGENERATE else ()


def is_degenerate(sde: Sde) -> bool:
    """Return True if the noise metric is nearly singular somewhere."""
    return bool(_weak_place(sde, of_any_strength=True))


def _degenerate_noise(sde: Sde) -> Iterator[str]:
    """Yield a warning if the noise fades somewhere, or does not reach all axes with the flow."""
    if not is_degenerate(sde):
        return
    doubt = "may have further zero modes, and its spectrum may not settle as K grows"
    if place := ", ".join(f"{x:.3g}" for x in _weak_place(sde, of_any_strength=False)):
        yield (
            f"the noise metric is degenerate near ({place}). The SEO is not elliptic there, so it "
            + doubt
        )
    elif found := unreached(sde):
        place = ", ".join(f"{x:.3g}" for x in found[0])
        yield (
            f"the noise is degenerate, and near ({place}) the flow does not carry it to "
            f"{found[1]}. So the SEO {doubt}. Add noise along {found[1]}"
        )


def _escapes(sde: Sde) -> Iterator[str]:
    if (staying := sde.location.staying) is not None:
        place = ", ".join(f"{x:.3g}" for x in staying.mean(axis=1))
        yield (
            "paths escape to infinity from beyond a saddle of the flow, so there is no stationary "
            f"density. The results cover only the long-lived states around ({place}). Add a force "
            "that points inwards far out, or walls"
        )


def _longer_periods(sde: Sde) -> Iterator[str]:
    """Yield a warning for each axis along which a formula repeats only after 2 to 4 sides.

    A formula such as sin(x/2) joins up, but is hardly meant to have a kink.
    """
    fields = _fields(sde)
    for along in set(sde.domain.varying) & set(sde.box.periodic):
        cut_off = [(f, i) for f in fields for i in sde.domain.indices if not repeats(f, i, along)]
        for (field, axis), cells in product(cut_off, (2, 3, 4)):
            if repeats(field, axis, along, cells):
                yield (
                    f"a formula has a period of {cells} sides in {sde.box.names[along]}, but is "
                    "cut off after one and repeated. If that is not meant, enlarge model.box"
                )
                break


def _unjoined_ends(sde: Sde) -> Iterator[str]:
    """Yield warnings of jumps at the box's edge, unless they come from a kink or typed steps."""
    terms = dict.fromkeys(term for s in sde.frozen for term in s.field.terms)
    for term, along in product(terms, sde.domain.varying):
        field, name = VectorField((term,), sde.box), sde.box.names[along]
        jumps = any(jumps_at_edge(field, axis, along) for axis in field.indices)
        if not jumps or has_kink_at_edge(field, along):
            continue
        if isinstance(term, Potential):
            yield (
                f"the potential has other values at the two ends of {name}. They are "
                "joined, and the difference acts as a tilt. If that is not meant, make them equal"
            )
        elif not any(parse_formula(text).may_jump for text, _ in formulas_of(term)):
            yield (
                f"the drift is not periodic in {name}, and jumps where the side ends. Check "
                f"model.box. If the jump is meant, write mod({name}, "
                f"{in_words(sde.box.sides[along])}) for {name}"
            )


def _unseen_features(sde: Sde) -> Iterator[str]:
    """Yield warnings if a formula may have a feature or a pulse too narrow for any search."""
    if any(features_of(field).has_unseen for field in _fields(sde)):
        yield (
            "a formula may have a feature narrower than 1e-7 of the box, which no grid can show. "
            "If it has, the results are those of an SDE without it"
        )
    if not sde.is_steady and has_unseen_pulse(sde.drive):
        yield (
            "a formula may have a pulse shorter than 1e-7 of the period, which no step can show. "
            "If it has, give it a stage of its own under model.stages"
        )


def _parameters(sde: Sde, also_used: Set[str]) -> Iterator[str]:
    """Yield a warning for each parameter that nothing uses, or that is named like the time."""
    used = names_in(*sde.equation.formulas) | set(also_used)
    for name, _ in sde.parameters:
        if name not in used:
            advice = _advice(name, used - set(sde.box.names))
            yield f"nothing uses the parameter {name}, so it has no effect. {advice}"
        elif name in TIME_NAMES:
            yield (
                f"the parameter {name} is a constant, so the flow is frozen at that time. "
                "To let the time run, call it t, remove the parameter and give model.period"
            )


def _advice(name: str, used: set[str]) -> str:
    """Return advice on the unused parameter `name`, given the other names that the formulas use."""
    for other in sorted(used):
        if other.lower() == name.lower():
            return f"The formulas have {other}, and letter case matters"
    return pointer_for(name) or "Name it in a formula, or remove it"


def model_warnings(sde: Sde, also_used: Set[str] = frozenset()) -> list[str]:
    """Return the warnings about an SDE.

    `also_used` has the parameters that formulas outside the SDE name, so that they count as used.
    """
    of_samples = (text for samples in sde.equation.samples for text in samples.warnings)
    return [
        *of_samples,
        *_degenerate_noise(sde),
        *_escapes(sde),
        *_longer_periods(sde),
        *dict.fromkeys(_unjoined_ends(sde)),
        *_unseen_features(sde),
        *_parameters(sde, also_used),
    ]
