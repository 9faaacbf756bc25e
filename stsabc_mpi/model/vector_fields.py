"""Vector fields on a box: the flow F, and the noise fields e_a."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import Analysed, kept
from stsabc_mpi.model.domain import Box, Positions, samples_per_axis
from stsabc_mpi.model.formulas.features import Features, joined_features
from stsabc_mpi.model.terms import Term, Time

# A component that changes by less than this fraction of its size counts as constant.
_ROUNDING = 1e-14
# These are the samples along an axis, by dimension, that show where a field varies. An odd count,
# off the origin, aliases none of the usual harmonics.
_SAMPLES = 4093, 251, 41
# A noise metric is degenerate where its least eigenvalue is below this fraction of its largest.
DEGENERATE = 1e-6


@dataclass(frozen=True)
class VectorField(Analysed, stores=1024):
    """The sum of the terms, times the sign.

    A period may have hundreds of fields, so only small outcomes should be `kept` on a field.
    """

    terms: tuple[Term, ...]
    box: Box
    sign: int = 1

    @property
    def indices(self) -> range:
        return self.box.indices

    def at(self, t: Time) -> "VectorField":
        """Return the field with the time fixed at t."""
        return replace(self, terms=tuple(term.at(t) for term in self.terms))

    def component(self, axis: int, *x: Array) -> Array:
        """Return the component along `axis`, in a shape that broadcasts against the coordinates."""
        return self.unwrapped(axis, *(a.wrapped(c) for a, c in zip(self.box.axes, x, strict=True)))

    def at_angles(self, axis: int, *angles: Array) -> Array:
        """Return `component` at the positions that `Box.from_angles` gives."""
        return self.unwrapped(axis, *self.box.from_angles(angles))

    def unwrapped(self, axis: int, *x: Array) -> Array:
        """Return a component without wrapping `x` into the box, so it need not be periodic."""
        coordinates = self.box.named(x)
        total = reduce(np.add, (term.component(axis, coordinates) for term in self.terms))
        return np.asarray(total if self.sign == 1 else -total)


@kept
def features_of(field: VectorField) -> Features:
    """Return the field's narrow peaks, kinks and jumps, with test positions where it is finite."""
    parts = [found for term in field.terms for found in term.features(field.box)]
    found = joined_features(parts, field.box.dimension)
    if not found.probes.size:
        return found
    # A formula such as sin(u)/u has no value at the very place that the search has closed in on.
    return found._replace(probes=found.probes[:, np.isfinite(sample(field, found.probes)).all(0)])


def probes_of(*fields: VectorField) -> Array:
    """Return fixed random positions, then some on the fields' narrow features, as [axis, n]."""
    generic = fields[0].box.generic_positions()
    return np.hstack([generic, *(features_of(field).probes for field in fields)])


def sample(field: VectorField, positions: Positions | None = None) -> Array:
    """Return the field's values, of shape (components, *positions' shape).

    None stands for the box's fixed random positions.
    """
    positions = field.box.generic_positions() if positions is None else positions
    values = np.empty((field.box.dimension, *np.broadcast(*positions).shape))
    wrapped = [a.wrapped(x) for a, x in zip(field.box.axes, positions, strict=True)]
    for axis in field.indices:
        values[axis] = field.unwrapped(axis, *wrapped)
    return values


def metric(noise: Sequence[VectorField], positions: Positions | None = None) -> Array:
    """Return g = Σ e_a e_aᵀ, of shape (*positions' shape, axes, axes).

    None stands for the box's fixed random positions.
    """
    fields = np.array([sample(field, positions) for field in noise])
    return np.einsum("ai...,aj...->...ij", fields, fields)


@kept
def varying_axes(field: VectorField, component: int) -> frozenset[int]:
    """Return the indices of the axes on which one component depends."""
    box = field.box
    grid = box.regular_grid(samples_per_axis(_SAMPLES, box.dimension), 0.2718)
    values = np.array(field.component(component, *grid), ndmin=box.dimension)
    # With many axes the grid is so coarse that it may alias a harmonic.
    probes = probes_of(field) if box.dimension > len(_SAMPLES) else features_of(field).probes
    on_features = field.component(component, *probes)

    def change(axis: int) -> float:
        moved = field.component(component, *(probes + box.step(axis, 1 / (2 * np.pi))))
        return float(np.abs(moved - on_features).max(initial=np.ptp(values, axis=axis).max()))

    with np.errstate(invalid="ignore"):
        rounding = _ROUNDING * np.abs(on_features).max(initial=np.abs(values).max())
        return frozenset(i for i in box.indices if not change(i) <= rounding)
