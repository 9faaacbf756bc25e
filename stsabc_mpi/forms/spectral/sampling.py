"""Converts between a form's unknowns and its values at the sites on which fields are stored."""

from collections.abc import Iterator, Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.exterior import vector_components
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, Factor
from stsabc_mpi.forms.spectral.tensor.layout import Layout, across, along, even_cuts
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.model.vector_fields import VectorField

# An axis that varies has at least this many steps between its sites, by the number of axes. One on
# which a form depends only through exp(i k·x) has _FEW.
_LEAST_STEPS, _FEW = (512, 64, 32), 16
# The steps follow a narrow element up to these numbers.
_MOST_STEPS = 2**16, 256, 64


def site_counts(domain: Domain, axes: Sequence[AxisComplex], size: int) -> tuple[int, ...]:
    """Return the number of sites along each axis. It is the same in all harmonics."""
    counts = []
    for i, (axis, own) in enumerate(zip(domain.axes, axes, strict=True)):
        if i in domain.varying:
            steps = max(2 * max(own.dimensions), _LEAST_STEPS[domain.dimension - 1])
            finest = min(axis.length / own.finest_spacing, _MOST_STEPS[domain.dimension - 1])
            steps = max(steps, 2 * round(finest / 2))
        else:
            steps = _FEW if domain.bloch_vector else max(size + 2, _FEW)
        counts.append(steps + (not axis.is_periodic))
    return tuple(counts)


def sample_slices(
    domain: Domain, layout: Layout, form: Array, shape: Sequence[int]
) -> Iterator[Array]:
    """Yield on rank 0 a complex form's values, as [component, y, x] for each z. Collective."""
    real, imaginary = (layout.split(part) for part in (form.real, form.imag))
    parts = [a + 1j * b for a, b in zip(real, imaginary, strict=True)]
    # A complex problem's eigenvector holds the form twice, in its real and its imaginary part.
    squares = layout.comm.allreduce(sum(np.vdot(part, part).real for part in parts))
    parts = [part / np.sqrt(squares or 1) for part in parts]
    tables = []
    for component, spaces in enumerate(layout.spaces):
        own = []
        for i, (axis, count) in enumerate(zip(domain.axes, shape, strict=True)):
            sites = axis.sites(count)
            table = layout.axes[i].values(spaces[i], sites)
            table = table * np.exp(1j * domain.bloch_shift[i] * axis.to_angles(sites))[:, None]
            own.append(table[:, layout.own(component)] if i == layout.lead else table)
        tables.append(own)
    for z in range((*shape[2:], 1)[0]):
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


def values_at(layout: Layout, form: Array, positions: Array) -> Array:
    """Return a real scalar form's values at the positions [axis, position]. Collective."""
    (part,), (spaces,), tables = layout.split(form), layout.spaces, []
    for i, (axis, space, x) in enumerate(zip(layout.axes, spaces, positions, strict=True)):
        tables.append(axis.values(space, x)[:, layout.own(0) if i == layout.lead else slice(None)])
    values = np.tensordot(tables[0], part, 1)
    for table in tables[1:]:
        values = np.einsum("pn...,pn->p...", values, table)
    return np.asarray(layout.comm.allreduce(values))


def projected(domain: Domain, layout: Layout, field: VectorField, degree: int) -> list[Array]:
    """Return each component's local coefficients, for exp(i k·x) times the field. Collective."""
    nodes, comm, lead = [axis.nodes for axis in layout.axes], layout.comm, layout.lead
    cuts = even_cuts(len(nodes[lead]), comm.size)
    nodes[lead] = nodes[lead][cuts[comm.rank] : cuts[comm.rank + 1]]
    x, factor = np.ix_(*nodes), np.ones([len(row) for row in nodes])
    for axis, row, k, shift in zip(
        domain.axes, x, domain.bloch_vector or (), domain.bloch_shift, strict=False
    ):
        factor = factor * np.exp(1j * (k * row - shift * axis.to_angles(row))) if k else factor
    parts = []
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
        parts.append(part)
    return parts
