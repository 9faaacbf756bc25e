"""Chooses the figures that suit a study's results, and writes them to its directory."""

import io
from collections.abc import Iterator
from functools import partial

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from stsabc_mpi import registry
from stsabc_mpi.errors import UsageError
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.plots import scans, style
from stsabc_mpi.reports.plots.gallery import Drawing, Gallery
from stsabc_mpi.reports.plots.phases import phase_figure
from stsabc_mpi.reports.plots.spectra import spectra_figure
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.files import atomic_path

# A large scan gets only this many figures of each kind.
MAX_OF_A_KIND = 8


def _asks_for_phase(record: Record) -> bool:
    """Return True if the record's degrees determine a phase, whether it is established or not."""
    return bool(record.summary.phase) or record.summary.phase_established is not None


def _scan_drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    """Yield one list for each kind of figure that shows eigenvalues along the scan's axes."""
    records, axes, longest = gallery.records, gallery.axes, gallery.parameters
    size = records[0].point.size_name
    roots = [root.point for root in gallery.findings.crossings]
    dynamos = [record for record in records if record.summary.growth_rate is not None]
    if len(longest) > 1 and dynamos:
        phases = gallery.grouped([r for r in records if _asks_for_phase(r)], longest[:2])
        # The magnetic Reynolds number goes across, as in the paper.
        across, up = sorted(longest[:2], key=lambda name: name != "Rm")
        drawings: list[Drawing] = []
        for suffix, sheet in phases.items():
            marked = [root for root in roots if gallery.suffix(root, (across, up)) == suffix]
            drawings.append((f"phases{suffix}", partial(phase_figure, sheet, across, up, marked)))
        yield drawings
    if longest:
        name, other = longest[0], next((n for n in (*longest[1:], size) if n in axes), None)
        drawings = []
        for suffix, sheet in gallery.grouped(dynamos, (name, other or name)).items():
            lines = list(gallery.grouped(sheet, [name]).values())
            spread = np.unique(np.linspace(0, len(lines) - 1, len(style.SERIES) - 1).round())
            chosen = [lines[int(i)] for i in spread]
            drawings.append((f"growth{suffix}", partial(scans.growth_figure, chosen, name, other)))
        yield drawings
        if len(longest) == 1:
            groups = gallery.grouped(dynamos, [name]).items()
            yield [(f"branches{s}", partial(scans.branches_figure, g, name)) for s, g in groups]
    if axes and not dynamos and records[0].spectra:
        along = (*longest, size)[0]
        decaying = [r for r in records if any(e.sector != SUSY for e in r.spectra[max(r.spectra)])]
        groups = gallery.grouped(decaying, [along]).items()
        yield [(f"decay{s}", partial(scans.decay_figure, g, along)) for s, g in groups]
    if size in axes:
        grids = {s: g for s, g in gallery.grouped(dynamos, [size]).items() if len(g) > 1}
        yield [(f"convergence{s}", partial(scans.convergence_figure, g)) for s, g in grids.items()]


def all_drawings(gallery: Gallery) -> Iterator[list[Drawing]]:
    """Yield one list for each kind of figure: those of the spectra, and then those of each task."""
    yield from _scan_drawings(gallery)
    points, count = gallery.points, gallery.findings.study.solver.count
    if gallery.records[0].spectra and (len(points) == 1 or (count or 4) > 3):
        yield [(f"spectra{suffix}", partial(spectra_figure, r)) for suffix, r in points.items()]
    for task in registry.TASKS:
        if registry.has_module(task, "plots"):
            yield from registry.task_module(task, "plots").drawings(gallery)


def draw_all(directory: Directory, extension: str) -> Iterator[str]:
    """Write the figures into the directory's `plots`, and yield a line to print for each."""
    if not (gallery := Gallery(Findings.of(directory))).records:
        raise UsageError(f"{directory.path}: has no finished point to plot. Run its input first")
    with matplotlib.rc_context(style.SETTINGS):
        for kind in all_drawings(gallery):
            for name, draw in kind[:MAX_OF_A_KIND]:
                if isinstance(picture := draw(), Figure):
                    picture.savefig(buffer := io.BytesIO(), format=extension)
                    name, picture = f"{name}.{extension}", buffer.getvalue()
                with atomic_path(path := directory.path / "plots" / name) as partial_file:
                    partial_file.write_bytes(picture)
                yield str(path)
            if len(kind) > MAX_OF_A_KIND:
                yield f"({len(kind) - MAX_OF_A_KIND} more of this kind are left out)"
