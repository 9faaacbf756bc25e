"""The tails of a form along each axis, whose squares measure the truncation's error."""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex
from stsabc_mpi.forms.spectral.axes.hermite import Hermite
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout
from stsabc_mpi.forms.spectral.tensor.layout import Layout, even_cuts
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.sde import Sde

# Under a cut-off, a line's tail has this fraction of its weight. Most of the shell lies where the
# flow is fast, and sweeps a state's error away before the bra sees it.
_OF_LINE = 0.25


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


def _shell(layout: Layout, sde: Sde | None) -> tuple[Array, float]:
    """Return the local unknowns next to the cut-off of all axes together, and their weight."""
    if not isinstance(layout, CutLayout):
        return np.zeros(0, int), 1
    cut = [(i, axis) for i, axis in enumerate(layout.axes) if axis.is_cut]
    weights = [
        _weighted_tails(sde, i, axis, 1).max(initial=0)
        * (_OF_LINE if isinstance(axis, Hermite) else 1)
        if sde
        else 1
        for i, axis in cut
    ]
    return np.flatnonzero(layout.levels > 1 - max(axis.shell for _, axis in cut)), max(weights)


def tail_images(layout: Layout, columns: Columns, sde: Sde | None = None) -> Columns:
    """Return this rank's share of the columns' tails along all axes, as real columns. Collective.

    With an SDE they are weighted, so that their squared norm is a rough size for an eigenvalue's
    error.
    """
    maps = []
    for component, spaces in enumerate(layout.spaces):
        for i, (axis, space) in enumerate(zip(layout.axes, spaces, strict=True)):
            if not axis.is_cut and len(rows := axis.tails(space).rows):
                rows = _weighted_tails(sde, i, axis, space) if sde else rows
                matrices = [rows if j == i else None for j in range(len(spaces))]
                maps.append((component, matrices, even_cuts(len(rows), layout.comm.size)))
    in_shell, weight = _shell(layout, sde)

    def image(column: Array) -> Array:
        parts = list(layout.parts(column)) if maps else []
        tails = [layout.transformed(c, parts[c], each, cuts).ravel() for c, each, cuts in maps]
        return np.concatenate([weight * layout.packed(column)[in_shell], *tails]).view(float)

    if not columns.shape[1]:
        return columns
    return np.column_stack([image(column) for column in columns.T])
