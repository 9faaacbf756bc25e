"""The figures of stored modes, of their energy spectra, and of the stationary density."""

import csv
import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Box
from stsabc_mpi.reports.plots import style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.reports.plots.slices import label_coordinate, show_plane
from stsabc_mpi.results.fields import FieldSource
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.storage.field_files import (
    Component,
    Fields,
    components_of,
    reading_fields,
    stored_box,
    stored_section,
    whole_components,
)
from stsabc_mpi.tasks.eigenforms.modes.files import MODES, first_dataset, mode_stem, stored_leader
from stsabc_mpi.tasks.eigenforms.modes.reading import energy_spectrum, has_energy_spectrum
from stsabc_mpi.tasks.eigenforms.result import CURRENT, DENSITY, eigenforms_of

# The current has about this many arrows along each axis.
_ARROWS = 16
# A current below this fraction of the density times the flow's speed is not drawn.
_NO_CURRENT = 1e-6
# An energy spectrum is drawn down to this fraction.
_LEAST_ENERGY = 1e-20


def drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    sources = {s: gallery.findings.source(record, MODES) for s, record in gallery.points.items()}
    points = [(s, gallery.points[s], source) for s, source in sources.items() if source]
    yield [
        (
            f"mode_degree{degree}_{index}{suffix}",
            partial(mode_figure, record, source, degree, index),
        )
        for index in range(max(eigenforms_of(record).modes for record in gallery.records))
        for suffix, record, source in points
        if index < eigenforms_of(record).modes
        for degree, spectrum in record.spectra.items()
        if index < len(spectrum)
    ]
    dynamos: list[Drawing] = []
    densities: list[Drawing] = []
    for suffix, record, source in points:
        leader = stored_leader(record)
        with reading_fields(source) as file:
            if leader and first_dataset(file, mode_stem(*leader)):
                dynamos.append((f"dynamo{suffix}", partial(mode_figure, record, source, *leader)))
            if DENSITY in file:
                densities.append((f"density{suffix}", partial(density_figure, record, source)))
            if whole_components(file, record.point.sde.box, DENSITY, marginals=True):
                densities.append((f"marginals{suffix}", partial(marginals_figure, record, source)))
    yield from (dynamos, densities)
    for extension, draw in ("", energy_figure), (".csv", energy_table):
        yield [
            (f"energy_degree{degree}{suffix}{extension}", partial(draw, record, source, degree))
            for suffix, record, source in points
            for degree in record.spectra
            if has_energy_spectrum(record)
        ]


def _cuts(plane: Callable[[int], Array], depth: int) -> list[tuple[Array, tuple[int, ...], int]]:
    """Return three planes through the largest value, from a function that gives each plane of z.

    Each comes with its axes (across, up, normal), and with its index along the normal.
    """
    # Plane by plane, so that a field larger than the memory can be drawn.
    z = int(np.argmax([np.abs(plane(z)).max() for z in range(depth)]))
    flat = plane(z)
    y, x = divmod(int(np.abs(flat).argmax()), flat.shape[1])
    lines = [(each[y].copy(), each[:, x].copy()) for each in map(plane, range(depth))]
    along_x, along_y = map(np.array, zip(*lines, strict=True))
    return [(flat, (0, 1, 2), z), (along_x, (0, 2, 1), y), (along_y, (1, 2, 0), x)]


def _field_figure(
    record: Record,
    file: Fields,
    shape: tuple[int, ...],
    plane: Callable[[int], Array],
    label: str,
    signed: bool,
) -> Figure:
    """Draw a real field along the line, over the plane, or on three planes through its peak."""
    cuts = _cuts(plane, shape[2]) if len(shape) == 3 else [(plane(0), (0, 1), 0)]
    largest, box = np.abs(cuts[0][0]).max(), stored_box(file, record.point.sde.box)
    places = [axis.sites(n) for axis, n in zip(box.axes, shape, strict=False)]
    note = ", ".join(f"{name} = {x:.3g}" for name, x in stored_section(file).items())
    width = style.PAGE if len(cuts) > 1 else style.COLUMN
    figure = style.new_figure(width, 2.6, record, note=note and f"section at {note}")
    panels = figure.subplots(1, len(cuts), squeeze=False)[0]
    if len(shape) == 1:
        panels[0].plot(places[0], cuts[0][0], color=style.BLUE)
        panels[0].axhline(0, color=style.GREY, linewidth=0.4)
        panels[0].set_ylabel(label)
        label_coordinate(panels[0].xaxis, box.axes[0])
        return figure
    for panel, (values, (across, up, *normal), place) in zip(panels, cuts, strict=True):
        axes = box.axes[across], box.axes[up]
        image = show_plane(panel, values, *axes, largest, is_signed=signed)
        panel.set_title("".join(f"{box.names[i]} = {places[i][place]:.3g}" for i in normal))
    figure.colorbar(image, ax=panels, label=label, shrink=0.85)
    return figure


def mode_figure(record: Record, source: FieldSource, degree: int, index: int | None) -> Figure:
    """Draw the real part of a scalar mode, or the modulus of a vector mode."""
    box, is_scalar = record.point.sde.box, record.point.domain.is_scalar(degree)
    with reading_fields(source) as file:
        stem = mode_stem(degree, index)
        parts = [*components_of(file, box, stem, "_re"), *components_of(file, box, stem, "_im")]
        row = file[first_dataset(file, stem) or ""].attrs
        E = 0j if row["sector"] == SUSY else complex(row["re"], row["im"])
        label = f"{'Re mode' if is_scalar else '|mode|'} of degree {degree}\nE = {E.real:.4g}"
        label += f" {E.imag:+.4g}i" * bool(E.imag)
        if record.point.domain.has_dynamo and degree == 2 and not record.point.sde.dynamics.lines:
            label = label.replace("|mode| of degree 2\n", "|B|, with ")

        def plane(z: int) -> Array:
            if is_scalar:
                return parts[0].on_sites(z)
            return np.sqrt(sum(part.on_sites(z) ** 2 for part in parts))

        return _field_figure(record, file, parts[0].shape, plane, label, is_scalar)


def _draw_current(
    panel: Axes, record: Record, box: Box, current: list[Component], peak: float
) -> None:
    """Draw the current in a plane as arrows, unless it is nil beside the density's `peak`."""
    vectors = np.array([part.on_sites(0) for part in current])
    speed = (record.rate or 1) * record.point.domain.length
    if np.abs(vectors).max() > _NO_CURRENT * peak * speed:
        x, y = (np.arange(0, count, max(count // _ARROWS, 1)) for count in current[0].shape)
        places = (a.sites(n) for a, n in zip(box.axes, current[0].shape, strict=True))
        across, up = (along[chosen] for along, chosen in zip(places, (x, y), strict=True))
        panel.quiver(across, up, *vectors[:, y[:, None], x], color="white", pivot="middle")
        panel.set_title(f"arrows: current, up to {np.hypot(*vectors).max():.2g}")


def density_figure(record: Record, source: FieldSource) -> Figure:
    """Draw the stationary density, and in a plane also its current."""
    box = record.point.sde.box
    with reading_fields(source) as file:
        (density,) = components_of(file, box, DENSITY, "")
        box = stored_box(file, box)
        figure = _field_figure(
            record, file, density.shape, density.on_sites, "stationary density", False
        )
        if box.dimension == 2:
            current = components_of(file, box, CURRENT, "")
            _draw_current(figure.axes[0], record, box, current, density.on_sites(0).max())
    return figure


def marginals_figure(record: Record, source: FieldSource) -> Figure:
    """Draw the stationary density's marginal for each pair of axes, each on a scale of its own."""
    with reading_fields(source) as file:
        box = stored_box(file, record.point.sde.box)
        marginals = whole_components(file, box, DENSITY, marginals=True).values()
    count = box.dimension - 1
    side = min(style.PAGE, 1.7 * count + 0.5)
    figure = style.new_figure(side, side, record, note="marginals of the stationary density")
    for marginal in marginals:
        i, j = map(box.names.index, marginal.dimensions)
        panel, values = figure.add_subplot(count, count, (j - 1) * count + i + 1), marginal.values.T
        show_plane(panel, values, box.axes[i], box.axes[j], values.max(), is_signed=False)
        panel.set_aspect("auto")
        panel.label_outer()
    return figure


def _energies(record: Record, source: FieldSource, degree: int) -> tuple[Array, dict[str, Array]]:
    """Return the wave numbers of the shells, and each stored mode's spectrum by its name."""
    with reading_fields(source) as file:
        variables, coordinates = energy_spectrum(file, record, degree)
    spectra = {f"mode{n}": row for n, row in enumerate(variables["energy"].values)}
    if "dynamo_energy" in variables:
        spectra = {"dynamo": variables["dynamo_energy"].values, **spectra}
    return coordinates["wavenumber"].values, spectra


def energy_table(record: Record, source: FieldSource, degree: int) -> bytes:
    """Return the energy spectra of one degree's modes as a CSV file."""
    shells, spectra = _energies(record, source, degree)
    rows = np.column_stack([shells, *spectra.values()]).tolist()
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        [["wavenumber", *spectra], *rows]
    )
    return text.getvalue().encode()


def energy_figure(record: Record, source: FieldSource, degree: int) -> Figure:
    """Draw the energy spectra of the first few modes of one degree."""
    shells, spectra = _energies(record, source, degree)
    if "dynamo" in spectra and np.allclose(spectra["dynamo"], spectra["mode0"], 1e-6, 0):
        del spectra["mode0"]  # above onset, the first mode is the dynamo mode
    figure = style.new_figure(style.COLUMN, 3, record)
    axes = figure.subplots()
    for (name, energies), (colour, marker) in zip(spectra.items(), style.SERIES, strict=False):
        shown = np.where(energies > _LEAST_ENERGY, energies, np.nan)
        look = {"color": colour, "marker": marker, "markevery": len(shells) // 40 + 1}
        axes.semilogy(shells, shown, label=name.replace("mode", "mode "), **look, **style.HOLLOW)
    axes.set(xlabel="wavenumber", ylabel=f"fraction of the energy, degree {degree}")
    style.legend_below(figure, axes.lines, columns=3)
    return figure
