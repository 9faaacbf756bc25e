"""Draws eigenvalues along one axis of a scan."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.reports.extrapolation import extrapolate
from stsabc_mpi.reports.plots import style
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY, Branch, as_array


def _label_rates(growth: Axes, frequency: Axes) -> None:
    """Label and scale the panels of the growth rate and the frequency, once they are drawn."""
    growth.set_ylabel("growth rate, $-$Re E")
    frequency.set_ylabel("frequency, |Im E|")
    # Fast decay at low Rm would else flatten the part of the curve that grows.
    lowest, highest = growth.dataLim.intervaly
    frequency.update_datalim([(1, 0)], updatex=False)
    if 0 < 6 * highest < -lowest:
        growth.set_ylim(-1.1 * highest, 1.1 * highest)


def growth_figure(lines: Sequence[Sequence[Record]], name: str, other: str | None) -> Figure:
    """Draw the growth rate and the frequency against the parameter `name`.

    Each list of records in `lines` gets a curve. They differ in the parameter `other`, which is
    None if there is only one.
    """
    figure = style.new_figure(style.COLUMN, 3.8, lines[0][0], (name, other or name))
    growth, frequency = figure.subplots(2, sharex=True)
    growth.axhline(0, color=style.GREY, linewidth=0.4)
    for line, (colour, marker) in zip(lines, style.SERIES, strict=False):
        x, look = style.along(line, name), {"color": colour, "marker": marker, "markersize": 2}
        label = other and f"{other} = {style.along(line, other)[0]:g}"
        rates, errors = [r.summary.growth_rate for r in line], [r.growth_rate_error for r in line]
        frequencies = [record.summary.frequency for record in line]
        growth.plot(x, rates, label=label, **look)
        # The frequency jumps where another branch takes the lead, so its points are not joined.
        frequency.plot(x, frequencies, linestyle="", **look)
        style.error_bars(growth, x, rates, errors, colour)
        style.error_bars(frequency, x, frequencies, errors, colour)
    _label_rates(growth, frequency)
    style.label_axis(frequency, "x", name, lines[0])
    if other:
        style.legend_below(figure, growth.get_legend_handles_labels()[0], columns=3)
    return figure


def decay_figure(line: Sequence[Record], name: str) -> Figure:
    """Draw the highest degree's non-zero eigenvalues against the parameter `name`."""
    states = [
        (x, row)
        for x, record in zip(style.along(line, name), line, strict=True)
        for row in record.spectra[max(record.spectra)]
        if row.sector != SUSY
    ]
    places, errors = [x for x, _ in states], [row.truncation_error for _, row in states]
    E = as_array([row for _, row in states])
    parts = {"decay rate, Re E": E.real} | ({"Im E": E.imag} if E.imag.any() else {})
    figure = style.new_figure(style.COLUMN, 1.4 + 1.2 * len(parts), line[0], (name,))
    panels = figure.subplots(len(parts), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(panels, parts.items(), strict=True):
        axes.plot(places, values, "o", color=style.BLUE, markersize=2.5)
        style.error_bars(axes, places, values, errors, style.BLUE)
        axes.set_ylabel(label)
    style.logarithmic_if_wide(panels[0], E.real)
    style.label_axis(panels[-1], "x", name, line)
    return figure


def _dynamo_states(record: Record) -> list[Branch]:
    """Return the listed dynamo states, or the leading one if the list ends before it."""
    rows, summary = record.spectra.get(2) or record.spectra[1], record.summary
    growing = (r for r in rows if r.sector in record.point.domain.growing_sectors)
    listed = [Branch(r.re, r.im, r.symmetry, r.truncation_error) for r in growing]
    leader = -(summary.growth_rate or 0), summary.frequency or 0, summary.dynamo_class
    return listed or [Branch(*leader, record.growth_rate_error)]


def branches_figure(line: Sequence[Record], name: str) -> Figure:
    """Draw the dynamo states of each symmetry class against the parameter `name`."""
    figure = style.new_figure(style.COLUMN, 3.9, line[0], (name,))
    growth, frequency = figure.subplots(2, sharex=True)
    growth.axhline(0, color=style.GREY, linewidth=0.4)
    leading = [record.summary.growth_rate for record in line]
    growth.plot(style.along(line, name), leading, color=style.GREY, linewidth=0.6, label="leading")
    classes = defaultdict(set)
    for x, record in zip(style.along(line, name), line, strict=True):
        for state in _dynamo_states(record):
            mark = x, -state.re, abs(state.im), state.truncation_error
            classes[state.symmetry or "unknown"].add(mark)
    for label, (colour, marker) in zip(sorted(classes), cycle(style.SERIES)):
        places, rates, frequencies, errors = zip(*classes[label], strict=True)
        for axes, values in ((growth, rates), (frequency, frequencies)):
            axes.plot(places, values, marker, label=label, color=colour, **style.HOLLOW)
            style.error_bars(axes, places, values, errors, colour)
    _label_rates(growth, frequency)
    style.label_axis(frequency, "x", name, line)
    style.legend_below(figure, growth.get_legend_handles_labels()[0], columns=4)
    return figure


def convergence_figure(line: Sequence[Record]) -> Figure:
    """Draw the growth rate against the grid's size, from records in order of rising size."""
    point, name = line[0].point, line[0].point.size_name
    figure = style.new_figure(style.COLUMN, 2.7, line[0], (name,))
    axes = figure.subplots()
    sizes = np.array([record.point.size for record in line])
    rates = np.array([record.summary.growth_rate for record in line])
    if not basis_of(point).is_extrapolated:
        changes = np.maximum(np.abs(rates[:-1] - rates[-1]), 1e-16)
        axes.semilogy(sizes[:-1], changes, "o-", color=style.BLUE)
        axes.set(xlabel=name, ylabel=f"growth rate, off that at {name} = {sizes[-1]}")
        return figure
    squares = (max(point.sde.box.sides) / sizes) ** 2
    axes.plot(squares, rates, "o-", color=style.BLUE, label="lattice")
    style.error_bars(axes, squares, rates, [r.growth_rate_error for r in line], style.BLUE)
    for size, place in zip(sizes, zip(squares, rates, strict=True), strict=True):
        axes.annotate(str(size), place, xytext=(4, -7), textcoords="offset points", fontsize=6)
    limit = extrapolate(line)
    look = {"fmt": "s", "color": style.VERMILION, "capsize": 2}
    axes.errorbar(0, limit.growth_rate, limit.error, label="extrapolated", **look)
    axes.set(xlabel="$a^2$, the squared spacing", ylabel="growth rate, $-$Re E")
    axes.margins(0.08)
    axes.legend()
    return figure
