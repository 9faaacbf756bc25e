"""The largest Lyapunov exponent along one axis of a scan, beside the growth rate."""

from collections.abc import Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from stsabc_mpi.reports.plots import style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.lyapunov.definition import Exponents


def drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    found = [r for r in gallery.records if (result := r.result(Exponents)) and result.values]
    for name in gallery.parameters[:1]:
        lines = gallery.grouped(found, [name])
        yield [(f"lyapunov{s}", partial(exponent_figure, line, name)) for s, line in lines.items()]


def exponent_figure(line: Sequence[Record], name: str) -> Figure:
    """Draw the largest exponent against the parameter `name`, and any growth rate."""
    figure = style.new_figure(style.COLUMN, 2.8, line[0], (name,))
    axes, x = figure.subplots(), style.along(line, name)
    largest = [(e.values[0], e.errors[0]) for record in line if (e := record.result(Exponents))]
    curves: dict[str, Sequence[tuple[float | None, float | None]]]
    curves = {"largest Lyapunov exponent": largest}
    if all(record.summary.growth_rate is not None for record in line):
        curves["growth rate"] = [(r.summary.growth_rate, r.growth_rate_error) for r in line]
    for (label, pairs), (colour, marker) in zip(curves.items(), style.SERIES, strict=False):
        values, errors = zip(*pairs, strict=True)
        axes.plot(x, values, color=colour, marker=marker, label=label)
        style.error_bars(axes, x, values, errors, colour)
    style.legend_below(figure, [*axes.lines], columns=2)
    axes.axhline(0, color=style.GREY, linewidth=0.4)
    axes.set_ylabel("rate")
    style.label_axis(axes, "x", name, line)
    return figure
