"""Converts between a form's unknowns and its values at the sites on which fields are stored."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import vector_components
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, Factor
from stsabc_mpi.forms.spectral.tensor.layout import Layout, across, along, even_cuts
from stsabc_mpi.model.domain import STORED_AXES, Domain
from stsabc_mpi.model.vector_fields import VectorField

# An axis that varies has at least this many steps between its sites, by the number of axes. One on
# which a form depends only through exp(i k·x) has _FEW.
_LEAST_STEPS, _FEW = (512, 64, 32), 16
# The steps follow a narrow element up to these numbers.
_MOST_STEPS = 2**16, 256, 64


def site_counts(domain: Domain, axes: Sequence[AxisComplex], size: int) -> tuple[int, ...]:
    """Return the number of sites along each axis. It is the same in all harmonics."""
    counts, n = [], min(domain.dimension, STORED_AXES) - 1
    for i, (axis, own) in enumerate(zip(domain.axes, axes, strict=True)):
        if i in domain.varying:
            steps = max(2 * max(own.dimensions), _LEAST_STEPS[n])
            finest = min(axis.length / own.finest_spacing, _MOST_STEPS[n])
            steps = max(steps, 2 * round(finest / 2))
        else:
            steps = _FEW if domain.bloch_vector else max(size + 2, _FEW)
        counts.append(steps + (not axis.is_periodic))
    return tuple(counts)


def _values(domain: Domain, layout: Layout, i: int, x: Array) -> list[Array]:
    """Return the functions of both spaces along the axis i with their Bloch factor, as [x, n]."""
    factors = np.exp(1j * domain.bloch_shift[i] * domain.axes[i].to_angles(x))[:, None]
    return [layout.axes[i].values(space, x) * factors for space in (0, 1)]


def _planes(
    domain: Domain,
    layout: Layout,
    form: Array,
    shape: Sequence[int],
    weights: Mapping[int, Sequence[Array]],
) -> Iterator[Array]:
    """Yield on rank 0 the planes of a complex form that is `Layout.summed` with these weights."""
    real, imaginary = (layout.packed(np.ascontiguousarray(p)) for p in (form.real, form.imag))
    # A complex problem's eigenvector holds the form twice, in its real and its imaginary part.
    norm = np.sqrt(layout.comm.allreduce(np.linalg.norm(real + 1j * imaginary) ** 2) or 1)
    sums = zip(layout.summed(form.real, weights), layout.summed(form.imag, weights), strict=True)
    parts, shown = [(a + 1j * b) / norm for a, b in sums], set(domain.indices) - set(weights)
    values = {i: _values(domain, layout, i, domain.axes[i].sites(shape[i])) for i in sorted(shown)}
    tables = [
        [
            v[spaces[i]][:, layout.own(c) if i == layout.lead else slice(None)]
            for i, v in values.items()
        ]
        for c, spaces in enumerate(layout.spaces)
    ]
    for z in range(len(tables[0][2]) if tables[0][2:] else 1):
        planes = []
        for part, own in zip(parts, tables, strict=True):
            plane = part @ own[2][z] if own[2:] else part
            for i, table in enumerate(own[:2]):
                plane = along(table, plane, i)
            planes.append(plane.T)
        local = np.ascontiguousarray(planes)
        total = np.zeros_like(local)
        layout.comm.Reduce(local, total)
        yield total


def sample_slices(
    domain: Domain, layout: Layout, form: Array, shape: Sequence[int], section: Sequence[float]
) -> Iterator[Array]:
    """Yield on rank 0 a complex form's values, as [component, y, x] for each z. Collective.

    `section` has the coordinates along any further axes.
    """
    weights = {
        i: [table[0] for table in _values(domain, layout, i, np.array([x]))]
        for i, x in enumerate(section, start=STORED_AXES)
    }
    return _planes(domain, layout, form, shape, weights)


def marginals(
    domain: Domain, layout: Layout, density: Array, shape: Sequence[int]
) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield each pair of axes, with a density's integral over all others as [1, second, first].

    The values are on rank 0. Collective.
    """
    integrals = [
        [own.constant(1) * a.measure] * 2 for own, a in zip(layout.axes, domain.axes, strict=True)
    ]
    for pair in combinations(domain.indices, 2):
        weights = {i: both for i, both in enumerate(integrals) if i not in pair}
        yield pair, next(_planes(domain, layout, density, shape, weights))


def values_at(layout: Layout, form: Array, positions: Array) -> Array:
    """Return a real scalar form's values at the positions [axis, position]. Collective."""
    (part,), (spaces,), tables = layout.parts(form), layout.spaces, []
    for i, (axis, space, x) in enumerate(zip(layout.axes, spaces, positions, strict=True)):
        tables.append(axis.values(space, x)[:, layout.own(0) if i == layout.lead else slice(None)])
    values = np.tensordot(tables[0], part, 1)
    for table in tables[1:]:
        values = np.einsum("pn...,pn->p...", values, table)
    return np.asarray(layout.comm.allreduce(values))


def projected(domain: Domain, layout: Layout, field: VectorField, degree: int) -> Iterator[Array]:
    """Yield each component's local coefficients, for exp(i k·x) times the field. Collective."""
    nodes, comm, lead = [axis.nodes for axis in layout.axes], layout.comm, layout.lead
    cuts = even_cuts(len(nodes[lead]), comm.size)
    nodes[lead] = nodes[lead][cuts[comm.rank] : cuts[comm.rank + 1]]
    x, factor = np.ix_(*nodes), np.ones([len(row) for row in nodes])
    for axis, row, k, shift in zip(
        domain.axes, x, domain.bloch_vector or (), domain.bloch_shift, strict=False
    ):
        factor = factor * np.exp(1j * (k * row - shift * axis.to_angles(row))) if k else factor
    for c, signs in enumerate(vector_components(domain.dimension, degree)):
        (given,) = np.flatnonzero(signs)
        part = signs[given] * field.component(given, *x) * factor
        for i, (own, space) in enumerate(zip(layout.axes, layout.spaces[c], strict=True)):
            matrix = own.table(Factor(space)).conj().T * own.weights
            is_cut = i == lead
            part = (
                across(comm, matrix, part, i, (layout.cuts(c), cuts))
                if is_cut
                else along(matrix, part, i)
            )
        yield part
