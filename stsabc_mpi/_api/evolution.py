"""The public class `Evolution`."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi._api import labelled
from stsabc_mpi._api.display import Summary
from stsabc_mpi._api.figures import figures_of
from stsabc_mpi._api.origin import WithFindings
from stsabc_mpi.arrays import Array
from stsabc_mpi.reports.summaries import Report
from stsabc_mpi.reports.text import error_text, value_text

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

# A summary shows at most this many times.
_SHOWN = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evolution(WithFindings):
    """One initial state at the listed times, as `evolve` returns it.

    The arrays have one entry for each time. NaN stands for a value that is unknown, or beyond the
    range of floats.

    Attributes
    ----------
    time : ndarray
        The listed times.
    rms, rms_error : ndarray
        The state's root mean square over the box, and its estimated error.
    mean : ndarray
        The state's mean over the box, or its magnitude if the state is a vector.
    log_rms, log_rms_error : ndarray
        The natural logarithm of `rms`, which cannot overflow, and its error.
    state_error : ndarray
        The estimated root mean square of the whole state's error.
    states : ndarray or None
        With snapshots that are in memory, the states as [time, component, x, y, z].
    log_scale : ndarray
        Each of `states` is divided by exp(log_scale). That is 0 unless the rms is huge or tiny.
    coordinates : list of tuple of ndarray
        For each component of `states`, its x, y and z, shaped to broadcast.
    snapshot_file : Path or None
        The HDF5 file of the snapshots, if they are in a result directory.
    size : int
        The N or K of the grid.
    warnings : list of str
        Reasons to doubt the result.

    Examples
    --------
    Without a flow, the dye sin x decays as exp(-Θt):

    >>> import stsabc_mpi
    >>> asked = {"degree": 0, "initial": "sin(x)", "times": [0, 10], "snapshots": True}
    >>> dye = stsabc_mpi.evolve({"flow": [0], "theta": 0.1}, evolve=asked)
    >>> print(f"{dye.rms[1] / dye.rms[0]:.6f}")
    0.367879
    >>> dye.to_xarray()["state"].dims
    ('time', 'x')
    >>> list(dye.to_dataframe()["time"])
    [0.0, 10.0]
    >>> [figure.get_label() for figure in dye.plot()]
    ['evolution', 'frames']
    """

    time: Array
    rms: Array
    rms_error: Array
    mean: Array
    log_rms: Array
    log_rms_error: Array
    state_error: Array
    log_scale: Array
    size: int
    warnings: list[str]
    states: Array | None = None
    coordinates: list[tuple[Array, ...]] = field(default_factory=list)
    snapshot_file: Path | None = None

    def to_dataframe(self) -> pandas.DataFrame:
        """Return a row for each time, with the columns of evolution.csv."""
        return labelled.dataframe(self._findings, "evolution")

    def to_xarray(self) -> xarray.Dataset:
        """Return the same columns along the dimension `time`, together with any snapshots.

        A scalar's snapshots are the variable `state`. A vector has `state_x`, `state_y` and so on.
        """
        dataset = labelled.point_dataset(self._findings, "evolution", None).drop_vars("snapshots")
        if self.states is None and self.snapshot_file is None:
            return dataset
        snapshots = labelled.point_dataset(self._findings, "snapshots", None)
        return dataset.merge(snapshots, join="left", compat="override")

    def plot(self) -> list[Figure]:
        """Return Matplotlib figures of the rms against time, and of any snapshots."""
        return figures_of(self._findings, None, ("evolution", "frames"))

    def _summary(self) -> Summary:
        shown = np.unique(np.linspace(0, len(self.time) - 1, _SHOWN).round().astype(int))
        name = "rms" if np.isfinite(self.rms).all() else "log_rms"
        values, errors = getattr(self, name), getattr(self, f"{name}_error")
        rows = []
        for n in shown:
            error = float(errors[n]) if np.isfinite(errors[n]) else None
            rows.append([f"{self.time[n]:g}", value_text(values[n], error), error_text(error)])
        findings = self._known_findings
        size_name = findings.study.base.size_name if findings else "N or K"
        title = f"Evolution at {len(self.time)} times, with {size_name} = {self.size}"
        more = ["... and more times in to_dataframe()"] * (len(rows) < len(self.time))
        return Summary(title, Report(["t", name, "error"], rows, more), self.warnings)
