"""The public class `Results`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, overload

from stsabc_mpi._api import labelled
from stsabc_mpi._api.display import Summary
from stsabc_mpi._api.figures import figures_of
from stsabc_mpi._api.result import Result, result_of
from stsabc_mpi.errors import UsageError
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.summaries import scan_report

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Results(list[Result]):
    """A list with a `Result` for each point of a scan, as `run` and `load` return it.

    The points are in the scan's order, in which the last axis varies fastest. Printing the list
    gives a short summary, with any thresholds and maxima.

    Examples
    --------
    >>> import stsabc_mpi
    >>> results = stsabc_mpi.run({
    ...     "model": {"flow": "roberts-i", "wavenumber": [0, 0, 0.5]},
    ...     "solver": {"degrees": 2, "count": 1},
    ...     "scan": {"Rm": [1, 3]},
    ...     "threshold": {"parameter": "Rm"},
    ... })
    >>> [result.phase for result in results]
    ['unbroken', 'broken-real']
    >>> results.to_dataframe("thresholds")["Rm"].round(3).tolist()
    [1.994]
    >>> results.to_xarray()["growth_rate"].dims
    ('Rm',)
    >>> figure = results.plot("growth")
    >>> figure.axes[0].set_title("Roberts's dynamo").get_text()
    "Roberts's dynamo"
    """

    _origin: Findings | None = None
    _remarks: Sequence[str] = ()
    _warnings: Sequence[str] = ()

    @classmethod
    def _of(cls, findings: Findings, remarks: Sequence[str], warnings: Sequence[str]) -> Results:
        """Return the findings' results. Their summary ends with the `remarks` and `warnings`."""
        results = cls(result_of(findings.only(record)) for record in findings.records)
        results._origin, results._remarks, results._warnings = findings, remarks, warnings
        return results

    @property
    def _findings(self) -> Findings:
        """The findings with the points that the list now has, which must belong to its scan."""
        records = [result._findings.records[0] for result in self]
        own = {record.point for record in self._origin.records} if self._origin else set()
        if not self._origin or any(record.point not in own for record in records):
            raise UsageError("this needs the results of one scan, as `run` or `load` returns them")
        return replace(self._origin, records=records)

    def to_dataframe(self, what: str = "points") -> pandas.DataFrame:
        """Return a table as a pandas DataFrame, with the columns of the command's CSV file.

        Parameters
        ----------
        what : str
            "points" has a row for each point, with its phase and its dynamo's growth rate, and
            "eigenvalues" a row for each eigenvalue. If the input asks for them, there are also
            "thresholds", "maxima", "transport", "evolution", "first_passage", "power_spectrum",
            "lyapunov" and "extrapolation".

        Returns
        -------
        pandas.DataFrame
            A number that was not determined is NaN, and such a text is empty.
        """
        return labelled.dataframe(self._findings, what)

    def to_xarray(self, what: str = "points") -> xarray.Dataset:
        """Return a table as an xarray Dataset whose dimensions are the axes of the scan.

        Parameters
        ----------
        what : str
            A table that `to_dataframe` takes. Each of its columns becomes a variable, and "points"
            includes the columns of "transport". "eigenvalues" has the further dimensions `degree`
            and `index`, and "evolution" has `time`. In "thresholds" and "maxima", the parameter
            that was searched along is a variable. Since a scan may have several thresholds or
            maxima along it, the further dimension `root` or `peak` numbers them from 0.

        Returns
        -------
        xarray.Dataset
            It holds NaN, or an empty text, wherever there is no value.
        """
        return labelled.scan_dataset(self._findings, what)

    @overload
    def plot(self, name: None = None) -> list[Figure]: ...
    @overload
    def plot(self, name: str) -> Figure: ...
    def plot(self, name: str | None = None) -> Figure | list[Figure]:
        """Draw the figures of the command ``stsabc plot``, and return them to be restyled or saved.

        They are made through pyplot. So a notebook shows them at the end of the cell, and a script
        can call ``pyplot.show()``.

        Parameters
        ----------
        name : str, optional
            The one figure to draw, such as "phases", "growth", "decay", "transport", "spectra",
            "dynamo" or "density". Without a name, all figures that suit the results are drawn.

        Returns
        -------
        matplotlib.figure.Figure or list of them
            One figure if `name` is given. In a list, ``figure.get_label()`` gives each one's name.
        """
        figures = figures_of(self._findings, name)
        return figures if name is None else figures[0]

    def _summary(self) -> Summary | None:
        """Return the summary, or None if the list no longer holds the results of its scan."""
        try:
            study, records = (findings := self._findings).study, findings.records
        except (UsageError, AttributeError):
            return None
        if len(self) == len(study) == 1:
            return (
                self[0]._summary()._replace(title=f"Results of 1 point: {records[0].sized_point}")
            )
        report = scan_report(study, records, list(self._remarks), "to_dataframe()")
        count = f"{len(self)} of " * (len(self) != len(study)) + f"{len(study)} points"
        return Summary(f"Results of {count}", report, self._warnings)

    def __repr__(self) -> str:
        return summary.as_text() if (summary := self._summary()) else super().__repr__()

    def _repr_html_(self) -> str | None:
        return summary.as_html() if (summary := self._summary()) else None
