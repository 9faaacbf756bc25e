"""The transport coefficients along one axis of a scan."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.reports.plots import style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.transport.result import TENSORS, Transport

_LABELS = {
    "drift": "drift",
    "diffusivity": "effective diffusivity",
    "alpha": "α",
    "beta": "magnetic diffusivity",
}
_OF_BETA = {"eddy_diffusivity": "eddy, isotropic part", "least_total_diffusivity": "total, least"}
# A tensor below this fraction of the flow's typical speed counts as zero, even with no error.
_ROUNDING = 1e-10


def drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    for name in gallery.parameters[:1]:
        lines = gallery.grouped(filter(_values, gallery.records), [name])
        yield [(f"transport{s}", partial(transport_figure, g, name)) for s, g in lines.items()]


def _values(record: Record) -> Mapping[str, Any]:
    return found.values if (found := record.result(Transport)) else {}


def _curves(tensors: Sequence[Mapping[str, Any]], name: str) -> Array:
    """Return the values to draw, of shape (points, curves).

    They are a vector, the diagonal of a matrix, or the two numbers that come with β.
    """
    if name == "beta":
        return np.array([[found[part] for part in _OF_BETA] for found in tensors], dtype=float)
    values = np.array([at_point[name] for at_point in tensors], dtype=float)
    return values if values.ndim == 2 else values.diagonal(axis1=1, axis2=2)


def transport_figure(line: Sequence[Record], name: str) -> Figure:
    """Draw a panel for each tensor that does not vanish, or else for the first, against `name`."""
    curves, shown = {}, {}
    for tensor in _LABELS:
        having = [r for r in line if tensor in _values(r)]
        if found := [*filter(None, (record.result(Transport) for record in having))]:
            values = _curves([transport.values for transport in found], tensor)
            errors = _curves([transport.errors for transport in found], tensor)
            curves[tensor] = style.along(having, name), values, errors
            rounding = _ROUNDING * (line[0].rate or 1) * line[0].point.domain.length
            noise = SAFETY * np.nan_to_num(errors) + rounding
            if tensor == "diffusivity" or (np.abs(values) > noise).any():
                shown[tensor] = curves[tensor]
    shown = shown or dict([*curves.items()][:1])
    figure = style.new_figure(style.COLUMN, 1.2 + 1.4 * len(shown), line[0], (name,))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (tensor, (x, values, errors)) in zip(panels, shown.items(), strict=True):
        for i, (colour, marker) in enumerate(style.SERIES[: values.shape[1]]):
            axis = line[0].point.sde.box.names[i]
            label = [*_OF_BETA.values()][i] if tensor == "beta" else axis * TENSORS[tensor]
            # With open markers of rising size, components that are equal all stay visible.
            look = {"markersize": 3 + 1.5 * i, "fillstyle": "none", "markeredgewidth": 0.7}
            axes.plot(x, values[:, i], label=label, color=colour, marker=marker, **look)
            style.error_bars(axes, x, values[:, i], errors[:, i], colour)
        axes.set_ylabel(_LABELS[tensor])
        if values.shape[1] > 1:
            axes.legend()
        if tensor == "beta":
            axes.axhline(0, color=style.GREY, linewidth=0.4)
    style.label_axis(panels[-1], "x", name, line)
    if "diffusivity" in shown:
        diffusivity, values = panels[list(shown).index("diffusivity")], shown["diffusivity"][1]
        if values.min() > 0 and diffusivity.get_xscale() == "log":
            diffusivity.set_yscale("log")
        style.logarithmic_if_wide(diffusivity, values)
    return figure
