"""The size of a mode on three planes through its largest value."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stsabc_mpi.arrays import Array
from stsabc_mpi.results.modes import components_of, on_sites, open_modes
from stsabc_mpi.results.plots import style
from stsabc_mpi.results.records import Record


def mode_figure(record: Record, path: Path, degree: int, index: int) -> Figure:
    with open_modes(path) as file:
        name = f"degree{degree}_mode{index}"
        parts = [*components_of(file, f"{name}_re"), *components_of(file, f"{name}_im")]
        size = len(parts[0])

        def magnitude(z: int) -> Array:
            return np.sqrt(sum(on_sites(part, z) ** 2 for part in parts))

        # Plane by plane, so that a field larger than the memory can be drawn.
        z = int(np.argmax([magnitude(z).max() for z in range(size)]))
        flat = magnitude(z)
        y, x = divmod(int(flat.argmax()), size)
        lines = np.array([(plane[y], plane[:, x]) for plane in map(magnitude, range(size))])

    figure = style.new_figure(style.PAGE, 2.6, record)
    row = record.spectra[degree][index]
    panels = figure.subplots(1, 3)
    step = 2 * np.pi / size
    cuts = ((flat, "xyz", z), (lines[:, 0], "xzy", y), (lines[:, 1], "yzx", x))
    for axes, (values, names, place) in zip(panels, cuts, strict=True):
        extent = (-step / 2, 2 * np.pi - step / 2) * 2
        image = axes.imshow(
            values, origin="lower", extent=extent, cmap="cividis", vmin=0, vmax=flat.max()
        )
        axes.set(xlabel=names[0], ylabel=names[1], title=f"{names[2]} = {place * step:.2f}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([0, np.pi], ["0", "$\\pi$"])
    label = f"|mode| of degree {degree}\nE = {round(row.re, 4) + 0.0:.4f} {row.im:+.4f}i"
    figure.colorbar(image, ax=panels, label=label, shrink=0.85)
    return figure
