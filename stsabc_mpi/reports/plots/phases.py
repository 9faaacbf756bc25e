"""Draws the phase diagram, which is the growth rate over two parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import from_levels_and_colors
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.point import Point
from stsabc_mpi.reports.plots import style
from stsabc_mpi.results.records import Record

# This hatching marks oscillating growth, and the colours have so many levels on each side of zero.
_HATCH, _LEVELS = "///", 6
_DOUBT = {"marker": ".", "color": "black", "markersize": 2.5, "markeredgewidth": 0}
_MISSING = {"marker": "x", "color": style.GREY, "markeredgewidth": 0.6}
_ROOT = {"marker": "o", "color": "white", "markeredgecolor": "black", "markersize": 4}


def colour_levels(records: Sequence[Record]) -> Array:
    """Return contour levels in steps of 1, 2 and 5 to either side of zero.

    Weak growth then shows beside strong growth. Fast decay at low Rm runs off the scale.
    """
    rates = np.array([record.summary.growth_rate for record in records])
    largest = max(rates.max(), np.median(np.abs(rates)), records[0].solver_tolerance)
    steps = np.outer(10 ** (np.floor(np.log10(largest)) + np.arange(-2, 2)), [1, 2, 5]).ravel()
    levels = steps[: np.searchsorted(steps, largest) + 1][-_LEVELS:]
    return np.concatenate([-levels[::-1], [0], levels])


def _key(axes: Axes, x: Array, y: Array, label: str, look: Mapping[str, object]) -> list[Artist]:
    """Mark these points, and return their entry for the legend if there are any."""
    return axes.plot(x, y, label=label, linestyle="", clip_on=False, **look) if len(x) else []


def draw_phases(
    axes: Axes, records: Sequence[Record], across: str, up: str, levels: Array
) -> tuple[ScalarMappable, list[Artist]]:
    """Draw the interpolated growth rate over the parameters `across` and `up`.

    Return the colours for a colour bar, and the entries for a legend.
    """
    x, column = np.unique(style.along(records, across), return_inverse=True)
    y, row = np.unique(style.along(records, up), return_inverse=True)
    rates, oscillates = np.full((len(y), len(x)), np.nan), np.zeros((len(y), len(x)), dtype=bool)
    rates[row, column] = [record.summary.growth_rate for record in records]
    oscillates[row, column] = [(r.summary.frequency or 0) > r.solver_tolerance for r in records]
    style.label_axis(axes, "x", across, records)
    style.label_axis(axes, "y", up, records)

    shades = colormaps["RdBu_r"](np.linspace(0.05, 0.95, len(levels) + 1))
    colour_map, norm = from_levels_and_colors(levels, shades, extend="both")
    colours = ScalarMappable(norm, colour_map)
    if min(rates.shape) < 2:  # a scan that is not finished
        axes.scatter(x[column], y[row], 20, colours.to_rgba(rates[row, column]))
        return colours, []
    axes.contourf(x, y, rates, levels, cmap=colour_map, norm=norm, extend="both")
    keys: list[Artist] = []
    if np.nanmin(rates) < 0 < np.nanmax(rates):
        axes.contour(x, y, rates, [0], colors="black", linewidths=0.9)
        keys.append(Line2D([], [], color="black", linewidth=0.9, label="0, interpolated"))
    if (grows := rates > 0).any():
        red = shades[-4]
        keys += [Patch(facecolor=red, label="broken-real")] * bool((grows & ~oscillates).any())
        if (grows & oscillates).any():
            # It is positive only in that phase, and vanishes on the phase's edges.
            inside = np.where(oscillates, rates, -np.abs(rates))
            axes.contourf(x, y, inside, [0, np.inf], colors="none", hatches=[_HATCH])
            keys.append(Patch(facecolor=red, hatch=_HATCH, label="broken-complex"))

    doubted = [r.summary.phase_established is False or not r.summary.phase for r in records]
    keys += _key(axes, x[column][doubted], y[row][doubted], "not established", _DOUBT)
    gaps = np.nonzero(np.isnan(rates))
    return colours, keys + _key(axes, x[gaps[1]], y[gaps[0]], "not solved", _MISSING)


def add_colour_bar(figure: Figure, axes: Axes, colours: ScalarMappable) -> None:
    levels = colours.norm.boundaries
    figure.colorbar(colours, ax=axes, label="growth rate", ticks=levels, format="%g")


def phase_figure(
    records: Sequence[Record], across: str, up: str, roots: Sequence[Point] = ()
) -> Figure:
    """Return the phase diagram over two parameters, with the thresholds `roots` marked."""
    figure = style.new_figure(style.COLUMN, 3.3, records[0], (across, up))
    axes = figure.subplots()
    colours, keys = draw_phases(axes, records, across, up, colour_levels(records))
    x, y = (np.array([root.columns()[name] for root in roots]) for name in (across, up))
    keys += _key(axes, x, y, "threshold", _ROOT)
    add_colour_bar(figure, axes, colours)
    style.legend_below(figure, keys, columns=2)
    return figure
