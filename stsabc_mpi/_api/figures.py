"""Draws the figures of the command `plot` through pyplot, which is imported only when needed."""

from __future__ import annotations

import sys
from collections.abc import Collection
from typing import TYPE_CHECKING

from stsabc_mpi.errors import UsageError
from stsabc_mpi.reports.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The figures have a journal's small sizes, which need this many dots per inch on a screen.
_DPI = 140


def _prepare_notebook(backend: str) -> None:
    """Do what `%matplotlib inline` does, if a notebook has not loaded that backend yet.

    Otherwise the notebook's first figure is not shown. With Matplotlib 3.6 the backend starts
    to show figures only in the cell after the one that loads it.
    """
    inline, ipython = "matplotlib_inline.backend_inline", sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    if shell and backend == f"module://{inline}" and inline not in sys.modules:
        shell.run_line_magic("matplotlib", "inline")


def figures_of(findings: Findings, name: str | None, kinds: Collection[str] = ()) -> list[Figure]:
    """Return all figures, or those of some `kinds`, or only the first that has this name.

    A figure's name is its label. It also answers to the start of its name, up to an underscore.
    """
    import matplotlib
    from matplotlib import pyplot

    from stsabc_mpi.reports.plots import style
    from stsabc_mpi.reports.plots.choice import MAX_OF_A_KIND, all_drawings
    from stsabc_mpi.reports.plots.gallery import Gallery

    if not (gallery := Gallery(findings)).records:
        raise UsageError("there is no finished point to plot")
    most = MAX_OF_A_KIND if name is None else None
    drawings = {
        label: draw
        for kind in all_drawings(gallery)
        for label, draw in kind[:most]
        if not label.endswith((".gif", ".csv")) and (not kinds or label in kinds)
    }
    labels = list(drawings)
    if name is not None:
        labels = [label for label in drawings if f"{label}_".startswith(f"{name}_")][:1]
        if not labels:
            known = dict.fromkeys(label.partition("_")[0] for label in drawings)
            raise UsageError(f"there is no figure {name!r}, but only: {', '.join(known) or 'none'}")

    _prepare_notebook(matplotlib.get_backend())
    # A setting that the user has changed stays as it is.
    ours = {**style.SETTINGS, "figure.dpi": _DPI}
    now, usual = matplotlib.rcParams, matplotlib.rcParamsDefault
    figures, token = [], style.NEW_FIGURE.set(pyplot.figure)
    try:
        with matplotlib.rc_context({key: ours[key] for key in ours if now[key] == usual[key]}):
            for label in labels:
                figures.append(figure := drawings[label]())
                figure.set_label(label)  # type: ignore[union-attr]
    finally:
        style.NEW_FIGURE.reset(token)
    return figures
