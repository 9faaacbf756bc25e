"""The power spectrum of each point, against the frequency."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from stsabc_mpi.reports.plots import style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.power_spectrum.definition import Powers
from stsabc_mpi.tasks.power_spectrum.request import PowerRequest


def drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    if request := gallery.findings.study.outputs.get(PowerRequest):
        yield [
            (f"power_spectrum{suffix}", partial(power_figure, record, found, request))
            for suffix, record in gallery.points.items()
            if (found := record.result(Powers)) and found.at(request)
        ]


def power_figure(record: Record, found: Powers, request: PowerRequest) -> Figure:
    frequencies, powers, errors = np.array(sorted(found.at(request)), dtype=float).T
    figure = style.new_figure(style.COLUMN, 2.6, record, [record.point.size_name])
    axes = figure.subplots()
    axes.plot(frequencies, powers, color=style.BLUE, marker="o" * (len(powers) <= 30))
    style.error_bars(axes, frequencies, powers, errors, style.BLUE)
    style.logarithmic_if_wide(axes, powers)
    if frequencies[0] > 0 and frequencies[-1] > 100 * frequencies[0]:
        axes.set_xscale("log")
    axes.set(xlabel="ω", ylabel=f"power of {found.of}")
    return figure
