"""An evolution: the rms against time, a strip of its snapshots, and their animation."""

import io
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.model.domain import Box
from stsabc_mpi.reports.plots import style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.reports.plots.slices import show_plane
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.storage.field_files import components_of, reading_fields, stored_box, stored_section
from stsabc_mpi.tasks.evolution.request import Evolve
from stsabc_mpi.tasks.evolution.result import Evolved, Moment
from stsabc_mpi.tasks.evolution.snapshot_files import SNAPSHOTS, STATE, parts_of

# A strip and an animation show at most these numbers of snapshots.
_IN_STRIP, _IN_ANIMATION = 5, 120
# An animation shows each snapshot for this long.
_MILLISECONDS = 120
# In an animation, these are (left, bottom, width, height) as fractions of the figure.
_PICTURE, _COLOUR_BAR = (0.16, 0.24, 0.76, 0.62), (0.16, 0.08, 0.76, 0.03)


def drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    if not (request := gallery.findings.study.outputs.get(Evolve)):
        return
    times, source = request.times, gallery.findings.source
    found = {s: r for s, r in gallery.points.items() if (e := r.result(Evolved)) and e.at(times)}
    yield [(f"evolution{s}", partial(rms_figure, r, times)) for s, r in found.items()]
    sources = {s: source(r, SNAPSHOTS) for s, r in found.items() if request.snapshots}
    stored = {s: (found[s], fields, times) for s, fields in sources.items() if fields}
    yield [(f"frames{s}", partial(strip_figure, *given)) for s, given in stored.items()]
    if len(times) > 1:
        yield [(f"animation{s}.gif", partial(animation, *given)) for s, given in stored.items()]


def _evolved(record: Record) -> Evolved:
    evolved = record.result(Evolved)
    assert evolved
    return evolved


def _leading_real_part(record: Record, evolved: Evolved, with_zero_modes: bool) -> float | None:
    degree, rate = evolved.request.degree, record.summary.growth_rate
    rows = record.spectra.get(degree, [])
    reals = [row.re for row in rows if with_zero_modes or row.sector != SUSY]
    if (
        record.point.domain.has_dynamo and degree == 2 and rate is not None
    ):  # a solenoidal field has no other states
        reals = [-rate, *[0.0] * with_zero_modes]
    return min(reals, default=None)


def _with_slope(axes: Axes, times: Array, logs: Array, real_part: float | None) -> None:
    """Draw a dashed line with the slope of exp(-`real_part` t) beside the curve's second half."""
    if real_part is not None and len(times) > 1:
        ends = np.array([(times[0] + times[-1]) / 2, times[-1]])
        line = logs[-1] - real_part * (ends - times[-1]) / math.log(10)
        line += 0.06 * np.ptp(logs)  # beside the curve, which would hide it
        label = f"leading eigenvalue, Re E = {real_part + 0.0:.4g}"
        axes.plot(ends, line, "--", color=style.GREY, label=label)


def _curve(
    axes: Axes, moments: Sequence[Moment], fractions: Array, series: int, name: str
) -> Array:
    """Draw the rms times these fractions, and return its decimal logarithms, which are finite."""
    times, (colour, marker) = [moment.time for moment in moments], style.SERIES[series]
    logs = (np.array([moment.log_rms for moment in moments]) + np.log(fractions)) / math.log(10)
    axes.plot(times, logs, color=colour, marker=marker * (len(times) <= 30), label=name)
    errors = np.array([moment.error_share for moment in moments], dtype=float)
    style.error_bars(axes, times, logs, errors / fractions**2 / math.log(10), colour)
    return np.asarray(logs)


def rms_figure(record: Record, times: tuple[float, ...]) -> Figure:
    evolved = _evolved(record)
    moments = [moment for moment in evolved.at(times) if moment.log_rms is not None]
    figure = style.new_figure(style.COLUMN, 3, record, [record.point.size_name])
    axes, with_zero_modes = figure.subplots(), evolved.has_mean
    logs = _curve(axes, moments, np.ones(len(moments)), 0, "rms")
    if evolved.has_mean and evolved.request.degree == 0:  # a dye is mixed to its mean
        squares = np.array([1 - (moment.mean_share or 0) ** 2 for moment in moments])
        is_known = squares > [2 * SAFETY * (m.error_share or 0) + 1e-14 for m in moments]
        if is_known.any():
            moments, with_zero_modes = [moments[n] for n in np.flatnonzero(is_known)], False
            logs = _curve(axes, moments, np.sqrt(squares[is_known]), 1, "rms about the mean")
    real_part = _leading_real_part(record, evolved, with_zero_modes)
    _with_slope(axes, np.array([moment.time for moment in moments]), logs, real_part)
    low, high = axes.get_ylim()
    if high - low > 2 or max(-low, high) > 300:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{y:g}}}$"))
    else:
        ticks = MaxNLocator(6).tick_values(10**low, 10**high)
        ticks = ticks[(10**low <= ticks) & (ticks <= 10**high)]
        axes.set_yticks(np.log10(ticks), [f"{tick:.6g}" for tick in ticks])
    axes.set(xlabel="t", ylabel="rms")
    if len(axes.lines) > 1:
        style.legend_below(figure, axes.lines, columns=1)
    return figure


def _box(record: Record, fields: FieldSource) -> Box:
    with reading_fields(fields) as file:
        return stored_box(file, record.point.sde.box)


def _pictures(
    record: Record, fields: FieldSource, times: tuple[float, ...], most: int
) -> list[tuple[str, Array]]:
    """Return the title and the plane of up to `most` snapshots.

    In 3D each is the plane of z in which the last snapshot is strongest.
    """
    is_scalar = record.point.domain.is_scalar(_evolved(record).request.degree)
    box = _box(record, fields)
    with reading_fields(fields) as file:
        places = np.flatnonzero(np.isin(file["t"][...], times))
        places = places[np.unique(np.linspace(0, len(places) - 1, most).round().astype(int))]

        def plane(time: int, z: int) -> Array:
            parts = [c for p in parts_of(file) for c in components_of(file, box, STATE, p, time)]
            if is_scalar:
                return parts[0].on_sites(z)
            return np.sqrt(sum(part.on_sites(z) ** 2 for part in parts))

        z, place = 0, ""
        if box.dimension >= 3:
            depth = components_of(file, box, STATE, parts_of(file)[0], 0)[0].shape[2]
            z = int(np.argmax([np.abs(plane(places[-1], z)).max() for z in range(depth)]))
            place = f", {box.names[2]} = {box.axes[2].sites(depth)[z]:.3g}"
            place += "".join(f", {name} = {x:.3g}" for name, x in stored_section(file).items())
        scales = [f", over exp({s:.4g})" * bool(s) for s in file["log_scale"][:]]
        return [(f"t = {file['t'][n]:.4g}{place}{scales[n]}", plane(n, z)) for n in places]


def _draw(figure: Figure, record: Record, box: Box, pictures: Sequence[tuple[str, Array]]) -> None:
    """Draw each picture on a scale of its own, as the state may change by many decades."""
    axes = box.axes
    is_scalar = record.point.domain.is_scalar(_evolved(record).request.degree)
    panels = figure.subplots(1, len(pictures), squeeze=False, sharey=len(axes) > 1)[0]
    for panel, (title, values) in zip(panels, pictures, strict=True):
        panel.set_title(title)
        if len(axes) == 1:
            panel.plot(axes[0].sites(len(values)), values, color=style.BLUE)
            panel.set_xlabel(axes[0].name)
            continue
        is_signed = is_scalar and values.min() < -0.05 * values.max()
        largest = np.abs(values).max()
        image = show_plane(panel, values, axes[0], axes[1], largest, is_signed=is_signed)
        figure.colorbar(image, ax=panel, location="bottom", format="%.2g", ticks=MaxNLocator(2))
        panel.label_outer()


def strip_figure(record: Record, fields: FieldSource, times: tuple[float, ...]) -> Figure:
    pictures = _pictures(record, fields, times, _IN_STRIP)
    width = max(style.COLUMN, style.PAGE * len(pictures) / _IN_STRIP)
    figure = style.new_figure(width, 2.3, record, [record.point.size_name])
    _draw(figure, record, _box(record, fields), pictures)
    return figure


def animation(record: Record, fields: FieldSource, times: tuple[float, ...]) -> bytes:
    """Return the snapshots at these times as the bytes of a GIF."""
    frames = []
    for picture in _pictures(record, fields, times, _IN_ANIMATION):
        figure = style.new_figure(style.COLUMN, 3.8, record, [record.point.size_name])
        _draw(figure, record, _box(record, fields), [picture])
        # The frame must not move with the labels.
        figure.set_layout_engine("none")
        for axes, place in zip(figure.axes, (_PICTURE, _COLOUR_BAR), strict=False):
            axes.set_position(place)
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        frames.append(Image.open(buffer).convert("RGB"))
    gif, (first, *later) = io.BytesIO(), frames
    first.save(gif, "GIF", save_all=True, append_images=later, duration=_MILLISECONDS, loop=0)
    return gif.getvalue()
