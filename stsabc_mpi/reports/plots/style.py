"""The style of all figures. The colours are Okabe and Ito's, and are never the only cue."""

from collections.abc import Callable, Collection, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stsabc_mpi.arrays import Array
from stsabc_mpi.reports.text import parameter_text
from stsabc_mpi.results.records import Record

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
SERIES = tuple(zip((BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY), "osD^vP", strict=True))
HOLLOW = {"fillstyle": "none", "markeredgewidth": 0.7}  # the look of an open marker
# These are the widths of one and of two columns of a journal, in inches.
COLUMN, PAGE = 3.4, 7.0
SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1,
    "lines.markersize": 3,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}
# This creates the figures. The Python API sets pyplot's function, so that its figures can be shown.
NEW_FIGURE = ContextVar[Callable[..., Figure]]("new figure", default=Figure)


def new_figure(
    width: float, height: float, record: Record, varied: Collection[str] = (), *, note: str = ""
) -> Figure:
    """Return an empty figure, with its size in inches, titled by the parameters not in `varied`."""
    figure = NEW_FIGURE.get()(figsize=(width, height), layout="constrained")
    if record.point.resolution.is_automatic and varied:
        varied = [*varied, record.point.size_name]
    fixed = (
        parameter_text(name, value, has_dynamo=record.point.domain.has_dynamo)
        for name, value in record.columns().items()
        if name not in varied and value is not None
    )
    figure.suptitle("\n".join(filter(None, [", ".join(fixed), note])))
    return figure


def along(records: Sequence[Record], name: str) -> Array:
    """Return each record's value of the named parameter, of shape (records,)."""
    return np.array([record.point.columns()[name] for record in records])


def label_axis(axes: Axes, which: str, name: str, records: Sequence[Record]) -> None:
    """Label the axis "x" or "y" with a parameter, on a logarithmic scale if its values suit one."""
    values = np.unique(along(records, name))
    if name == "Rm" and not records[0].point.domain.has_dynamo:
        name = "Rm = 1/Θ"
    steps = np.diff(values)
    logarithmic = values[0] > 0 and values[-1] > 20 * values[0] and steps[-1] > 5 * steps[0]
    axes.set(**{f"{which}label": name, f"{which}scale": "log" if logarithmic else "linear"})


def logarithmic_if_wide(axes: Axes, values: Array) -> None:
    """Make the y axis logarithmic if the values are positive and span a factor of 30."""
    if len(values) and 0 < 30 * values.min() < values.max():
        axes.set_yscale("log")


def error_bars(
    axes: Axes, x: Any, y: Any, errors: Any, colour: str, *, horizontal: bool = False
) -> None:
    """Draw the known errors as bars without caps, so that small ones hide behind their markers."""
    centres = np.column_stack([x, y])
    reach = np.outer(np.array(errors, dtype=float), [horizontal, not horizontal])
    ends = np.stack([centres - reach, centres + reach], axis=1)
    bars = LineCollection(ends, colors=colour, linewidths=0.6)
    # A bar that is far longer than the curve is high must not flatten it.
    axes.add_collection(bars, autolim=False)


def legend_below(figure: Figure, keys: Sequence[Artist], *, columns: int) -> None:
    """Put a legend with these entries below the panels, and make room for it."""
    if keys:
        room = (0.08 + 0.16 * -(-len(keys) // columns)) / figure.get_figheight()
        figure.legend(handles=keys, loc="lower center", ncol=columns, borderaxespad=0.1)
        figure.get_layout_engine().set(rect=(0, room, 1, 1 - room))
