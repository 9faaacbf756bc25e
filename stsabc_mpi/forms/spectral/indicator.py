"""The tails of a form along each axis, whose squares measure the truncation's error."""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex
from stsabc_mpi.forms.spectral.tensor.layout import Layout, even_cuts
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.sde import Sde


@kept
def _weighted_tails(sde: Sde, i: int, axis: AxisComplex, space: int) -> Array:
    """Return the rows of the axis's tails, each times the root of the rate at which H moves it."""
    rows, numbers, places = axis.tails(space)
    rates, unit = sde.axis_rates, sde.box.up_to(CORE_DEPTH).sides[i] / (2 * np.pi)
    diffusivity = np.full(len(rows), rates.diffusion[i] * unit**2)
    if sde.equation.noise and np.isfinite(places).all():
        lines = sde.box.up_to(CORE_DEPTH).generic_positions()[:, :8, None]
        x = [places if j == i else row for j, row in enumerate(lines)]
        each = [sum(e.component(i, *x) ** 2 for e in s.noise_fields) for s in sde.frozen]
        diffusivity = sde.theta * np.max([np.broadcast_to(g, (8, len(rows))) for g in each], (0, 1))
    moved = diffusivity * numbers**2 + np.minimum(rates.flow[i] * unit * numbers, 30 * sde.rate)
    return np.asarray(np.sqrt(moved + sde.rate)[:, None] * rows)


def tail_images(layout: Layout, columns: Columns, sde: Sde | None = None) -> Columns:
    """Return this rank's share of the columns' tails along all axes, as real columns. Collective.

    With an SDE they are weighted, so that their squared norm is a rough size for an eigenvalue's
    error.
    """
    maps = []
    for component, spaces in enumerate(layout.spaces):
        for i, (axis, space) in enumerate(zip(layout.axes, spaces, strict=True)):
            rows = axis.tails(space).rows
            if len(rows):
                rows = _weighted_tails(sde, i, axis, space) if sde else rows
                matrices = [rows if j == i else None for j in range(len(spaces))]
                maps.append((component, matrices, even_cuts(len(rows), layout.comm.size)))

    def image(column: Array) -> Array:
        parts = layout.split(column)
        tails = [layout.transformed(c, parts[c], each, cuts).ravel() for c, each, cuts in maps]
        return np.concatenate([np.zeros(0), *tails]).view(float)

    if not columns.shape[1]:
        return columns
    return np.column_stack([image(column) for column in columns.T])
