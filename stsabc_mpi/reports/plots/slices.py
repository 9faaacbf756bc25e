"""Draws a field on one plane, for the figures of all tasks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.image import AxesImage

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import Axis


def label_coordinate(drawn: PlotAxis, axis: Axis) -> None:
    """Label a plot's axis with the domain's axis, and put ticks at 0 and π if it spans 2π."""
    drawn.set_label_text(axis.name)
    if (axis.start, axis.end) == (0, 2 * np.pi):
        drawn.set_ticks([0, np.pi], ["0", "$\\pi$"])


def show_plane(
    panel: Axes, values: Array, across: Axis, up: Axis, largest: float, *, is_signed: bool
) -> AxesImage:
    """Draw `values`, of shape (up, across), with colours up to the modulus `largest`."""
    dx, dy = across.spacing(values.shape[1]) / 2, up.spacing(values.shape[0]) / 2
    right, top = across.sites(values.shape[1])[-1] + dx, up.sites(values.shape[0])[-1] + dy
    image = panel.imshow(
        values,
        origin="lower",
        extent=(across.start - dx, right, up.start - dy, top),
        aspect="equal" if 1 / 4 <= across.length / up.length <= 4 else "auto",
        cmap="RdBu_r" if is_signed else "cividis",
        interpolation="bicubic",
        vmin=-largest * is_signed,
        vmax=largest,
    )
    label_coordinate(panel.xaxis, across)
    label_coordinate(panel.yaxis, up)
    return image
