"""The form from which an evolution starts, and what may be wrong with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import WINDOW_DEPTH
from stsabc_mpi.model.checks.validity import edge_jump, finite_fault
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.formulas.features import Features
from stsabc_mpi.model.lines.covering import support_of
from stsabc_mpi.model.lines.dynamics import Unconfined
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.samples import FLOW, SampledDrift, Samples
from stsabc_mpi.model.scales import gradient_of, scales_of
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import Coordinates, Formulas, Function, Term, Time, names_in
from stsabc_mpi.model.vector_fields import VectorField, probes_of, varying_axes

Initial = tuple[str, ...] | Samples | Function  # formulas are one for each component
# A jump counts from this fraction of the largest value, and a divergence from this fraction of the
# largest slope. Less is taken for rounding or for a blob's tail.
_JUMP, _DIVERGENCE = 1e-3, 1e-3


def names_in_initial(initial: Initial) -> set[str]:
    if isinstance(initial, Function):
        return set()
    return names_in(*([initial.scale] if isinstance(initial, Samples) else initial))


def initial_field(sde: Sde, initial: Initial) -> VectorField:
    """Return the initial form's components as users give them.

    A scalar is the first component, and the others are then zero. With four axes or more, there may
    be more components than axes.
    """
    names = names_in_initial(initial)
    parameters = tuple(pair for pair in sde.parameters if pair[0] in names)
    if isinstance(initial, Samples):
        term: Term = SampledDrift(initial, FLOW, sde.box, parameters)
    elif isinstance(initial, Function):
        term = initial
    else:
        term = Formulas(initial + ("0",) * (sde.dimension - len(initial)), parameters)
    return VectorField((term,), sde.box)


@dataclass(frozen=True)
class _Folded:
    """A `Term` that folds a form's components onto the axes, with weights that do not cancel."""

    of: Formulas

    def component(self, axis: int, x: Coordinates) -> Array:
        indices = range(axis, len(self.of.formulas), len(x))
        return np.asarray(sum(0.9371**n * self.of.component(n, x) for n in indices))

    def features(self, box: Box) -> list[Features]:
        return self.of.features(box)

    def at(self, t: Time) -> Term:
        return self


def _analysed_field(sde: Sde, initial: Initial) -> VectorField:
    """Return a field with one component for each axis, and all the initial form's features."""
    (term,) = (field := initial_field(sde, initial)).terms
    if isinstance(term, Formulas) and len(initial) > sde.dimension:
        return VectorField((_Folded(term),), sde.box)
    return field


@kept
def covering_sde(sde: Sde, initial: Initial) -> Sde:
    """Return the SDE whose lines reach as far as the initial form gets, or raise Unconfined."""
    if sde.box.is_bounded:
        return sde
    support = support_of(_analysed_field(sde, initial).terms[0], sde.box)
    return sde.covering(support, WINDOW_DEPTH) if support.size else sde


def evolving_point(point: Point, initial: Initial) -> Point:
    """Return the point on whose grids a valid initial form is evolved."""
    sde = covering_sde(point.sde, initial)
    (term,) = _analysed_field(sde, initial).terms
    return basis_of(point).focused(Point(sde, point.resolution), term)


def initial_fault(sde: Sde, initial: Initial) -> str | None:
    """Return why the form cannot start an evolution, as words to follow its name, or None."""
    try:
        sde = covering_sde(sde, initial)
    except Unconfined as reason:
        return str(reason)
    field, domain = _analysed_field(sde, initial), sde.domain
    for axis in field.indices:
        if fault := finite_fault(field, axis):
            return fault
    if not scales_of(field).speed:
        return "is zero everywhere, and would stay so"
    if not sde.equation.wavenumber:
        return None
    varying = {along for axis in field.indices for along in varying_axes(field, axis)}
    if fixed := sorted(varying & set(domain.uniform)):
        return (
            f"depends on {domain.names[fixed[0]]}, but along that axis model.wavenumber is the "
            "whole dependence. The state is the initial one times exp(i k·x). Remove one of the two"
        )
    if domain.has_zero_bloch_vector and any(domain.bloch_vector or ()):
        return (
            "cannot be multiplied by exp(i k·x), since model.wavenumber fits the box. Remove the "
            "wavenumber, and write the wave into the initial state"
        )
    return None


def initial_warnings(sde: Sde, degree: int, initial: Initial) -> Iterator[str]:
    """Yield warnings on the form's samples, on its jumps, and on a magnetic field's divergence."""
    field, domain = _analysed_field(sde, initial), sde.domain
    yield from initial.warnings if isinstance(initial, Samples) else ()
    size = scales_of(field).speed
    pairs = product(domain.indices, domain.periodic)
    for along in sorted({j for i, j in pairs if edge_jump(field, i, j) > _JUMP * size}):
        axis = domain.axes[along]
        yield (
            f"the initial state is taken from {axis.start:g} to the side along {axis.name}, and "
            "jumps where that ends. If a blob is cut there, move it to the middle of the box"
        )
    if domain.has_dynamo and degree == 2:
        positions, k = probes_of(field), np.array(domain.bloch_vector or [0] * domain.dimension)
        gradient = gradient_of(field, positions)
        along_k = sum(k[i] * field.component(i, *positions) for i in domain.indices)
        largest = np.abs(gradient).max() + np.linalg.norm(k) * size
        if (divergence := np.hypot(np.trace(gradient), along_k).max()) > _DIVERGENCE * largest:
            yield (
                f"the initial field has a divergence, of {divergence / largest:.2g} times its "
                "largest slope. That evolves as a density of magnetic charge, which no magnetic "
                "field has. Give a solenoidal one"
            )
