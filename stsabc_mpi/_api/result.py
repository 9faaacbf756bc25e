"""The public class `Result`, and how it is made from a record."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from stsabc_mpi._api import labelled
from stsabc_mpi._api.display import Summary
from stsabc_mpi._api.evolution import Evolution
from stsabc_mpi._api.figures import figures_of
from stsabc_mpi._api.origin import WithFindings
from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.arrays import Array
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.summaries import Report, point_report
from stsabc_mpi.reports.text import parameter_text
from stsabc_mpi.results.spectrum import as_array

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

# A summary shows about this many eigenvalues in all.
_SHOWN = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(WithFindings):
    """The results at one point of the parameters.

    A state evolves as exp(-Et), so an eigenvalue E with a negative real part grows. None stands for
    what was not determined. Printing a result gives a short summary.

    Attributes
    ----------
    parameters : dict
        The point: the model's parameters, `Rm`, and the grid's `N` or `K`.
    eigenvalues : dict of ndarray
        For each degree, the complex E by rising real part, with multiplicity.
    truncation_errors, residuals : dict of ndarray
        Each eigenvalue's estimated distance from the continuum's, or NaN, and its residual.
    sectors, classes, harmonics : dict of ndarray
        Each eigenvalue's sector, which is "susy" for a zero mode, its symmetry class, and its wave
        numbers along the axes on which the model does not depend.
    phase : str or None
        "unbroken", "broken-real" or "broken-complex".
    phase_established : bool or None
        Whether the errors are small enough for the phase to hold in the continuum.
    ground_state : complex or None
        The eigenvalue of lowest real part.
    growth_rate, frequency, growth_rate_error : float or None
        -Re E and abs(Im E) of the leading dynamo state, also if it decays, and the error of its E.
    dynamo_class, dynamo_harmonic : str or None
        That state's symmetry class and wave numbers.
    truncation_error : float or None
        The largest error of the growth rate and of the listed eigenvalues.
    warnings : list of str
        Reasons to doubt the result. They are also issued as `ResultWarning`.
    failure : str or None
        Why the point failed. A failed point has no eigenvalues.
    transport, transport_errors : dict of ndarray
        The tensors that output.transport asks for, and their errors: "drift", "diffusivity",
        "alpha", and "beta" with "eddy_diffusivity" and "least_total_diffusivity".
    first_passage_times, first_passage_errors : ndarray
        With output.first_passage, the mean time from each start to an absorbing wall.
    lyapunov_exponents, lyapunov_errors : ndarray
        With output.lyapunov, all the exponents, largest first.
    power_frequencies, powers, power_errors : ndarray
        With output.power_spectrum, the power at each angular frequency.
    evolution : Evolution or None
        What the section `evolve` asks for.
    growth_rate_derivatives, frequency_derivatives : dict
        The derivative by each parameter of output.derivatives, or None where there is none.
    eigenvalue_derivatives : dict of dict of ndarray
        dE/dp by parameter and by degree, with NaN where there is none.
    conditions : dict of ndarray
        With output.bras, each eigenvalue's condition number.
    kets, bras : dict of ndarray
        With output.modes and no result directory, the modes as [mode, component, x, y, z].
    kets_in_time, bras_in_time : dict of ndarray
        With output.phases, the same with the time as a further first index.
    coordinates : dict of list
        ``coordinates[degree][component]`` holds the modes' x, y and z, shaped to broadcast.
    mode_file : Path or None
        The HDF5 file of the modes, if they are in a result directory and the file is intact.
    additions : dict
        The results of any task that has no attribute above.

    Examples
    --------
    >>> import stsabc_mpi
    >>> result = stsabc_mpi.spectrum({"flow": "abc", "Rm": 12}, solver={"degrees": 2, "count": 1})
    >>> print(result.phase, f"{result.growth_rate:.7f}", result.growth_rate_error < 1e-7)
    broken-complex 0.0080703 True
    """

    parameters: dict[str, float | None]
    eigenvalues: dict[int, Array]
    residuals: dict[int, Array]
    sectors: dict[int, Array]
    classes: dict[int, Array]
    phase: str | None
    ground_state: complex | None
    growth_rate: float | None
    frequency: float | None
    truncation_error: float | None
    warnings: list[str]
    failure: str | None
    mode_file: Path | None
    truncation_errors: dict[int, Array] = field(default_factory=dict)
    growth_rate_error: float | None = None
    dynamo_class: str | None = None
    phase_established: bool | None = None
    harmonics: dict[int, Array] = field(default_factory=dict)
    dynamo_harmonic: str | None = None
    transport: dict[str, Array] = field(default_factory=dict)
    transport_errors: dict[str, Array] = field(default_factory=dict)
    conditions: dict[int, Array] = field(default_factory=dict)
    growth_rate_derivatives: dict[str, float | None] = field(default_factory=dict)
    frequency_derivatives: dict[str, float | None] = field(default_factory=dict)
    eigenvalue_derivatives: dict[str, dict[int, Array]] = field(default_factory=dict)
    kets: dict[int, Array] = field(default_factory=dict)
    bras: dict[int, Array] = field(default_factory=dict)
    coordinates: dict[int, list[tuple[Array, ...]]] = field(default_factory=dict)
    kets_in_time: dict[int, Array] = field(default_factory=dict)
    bras_in_time: dict[int, Array] = field(default_factory=dict)
    evolution: Evolution | None = None
    additions: dict[str, Any] = field(default_factory=dict)  # the results that have no field above
    first_passage_times: Array = field(default_factory=lambda: np.zeros(0))
    first_passage_errors: Array = field(default_factory=lambda: np.zeros(0))
    lyapunov_exponents: Array = field(default_factory=lambda: np.zeros(0))
    lyapunov_errors: Array = field(default_factory=lambda: np.zeros(0))
    power_frequencies: Array = field(default_factory=lambda: np.zeros(0))
    powers: Array = field(default_factory=lambda: np.zeros(0))
    power_errors: Array = field(default_factory=lambda: np.zeros(0))

    def to_dataframe(
        self, what: str = "eigenvalues", *, degree: int | None = None
    ) -> pandas.DataFrame:
        """Return a table of this point, or its fields on a grid, as a pandas DataFrame.

        Parameters
        ----------
        what : str
            A name that `to_xarray` takes. A table has the columns of its CSV file. Fields have a
            row for each grid point, and are indexed by their coordinates.
        degree : int, optional
            As for `to_xarray`.

        Examples
        --------
        >>> import stsabc_mpi
        >>> result = stsabc_mpi.spectrum({"flow": [0], "theta": 0.5}, solver={"count": 3})
        >>> result.to_dataframe(degree=1)["re"].round(9).tolist()
        [0.0, 0.5, 0.5]
        """
        if labelled.has_fields(what):
            return self.to_xarray(what, degree=degree).to_dataframe()
        table = labelled.dataframe(self._findings, what)
        return (
            table if degree is None or "degree" not in table else table[table["degree"] == degree]
        )

    def to_xarray(self, what: str = "eigenvalues", *, degree: int | None = None) -> xarray.Dataset:
        """Return a table of this point, or its fields on a grid, as an xarray Dataset.

        Parameters
        ----------
        what : str
            One of the tables "eigenvalues", "points", "transport", "evolution", "first_passage",
            "power_spectrum" and "lyapunov", or one of these:

            "first_passage_time"
                The mean time of first passage as a function of the start.
            "modes"
                The modes of one degree along the dimension `mode`, as the complex variable `ket`,
                or `ket_x`, `ket_y` and `ket_z`. With bras, there is `bra` likewise.
            "dynamo"
                The leading dynamo mode, whether it grows or decays, with the same variables.
            "energy_spectrum"
                The fraction of each mode's mean square in each shell of wave vectors, as `energy`,
                and that of the leading dynamo mode as `dynamo_energy`.
            "density"
                The stationary probability density, of mass 1, as `density`, and its current as
                `current_x`, `current_y` and `current_z`. With named axes, three or more of them
                also give the marginal density of each pair, such as `density_marginal_x_y`.
            "snapshots"
                The evolved states, as `state` or `state_x`, `state_y` and `state_z`.

            The first four need output.modes, and the last needs evolve.snapshots.
        degree : int, optional
            The degree of the modes, if several degrees were solved.

        Raises
        ------
        UsageError
            If the result does not have what is asked for. The message says how to get it.

        Examples
        --------
        In a potential U, the stationary density goes as exp(-U/Θ):

        >>> import numpy as np
        >>> import stsabc_mpi
        >>> model = {"potential": "cos(x)", "theta": 0.5}
        >>> result = stsabc_mpi.spectrum(model, solver={"degrees": 1}, output={"modes": 1})
        >>> density = result.to_xarray("density")["density"]
        >>> boltzmann = np.exp(-np.cos(density.x) / 0.5) / (2 * np.pi * np.i0(2))
        >>> bool(abs(density - boltzmann).max() < 1e-6)
        True
        """
        return labelled.point_dataset(self._findings, what, degree)

    @overload
    def plot(self, name: None = None) -> list[Figure]: ...
    @overload
    def plot(self, name: str) -> Figure: ...
    def plot(self, name: str | None = None) -> Figure | list[Figure]:
        """Return this point's Matplotlib figures, as `Results.plot` does.

        Examples
        --------
        >>> import stsabc_mpi
        >>> result = stsabc_mpi.spectrum({"flow": ["sin(x) + 1"], "theta": 0.3})
        >>> result.plot("spectra").axes[0].get_ylabel()
        'Im E'
        """
        figures = figures_of(self._findings, name)
        return figures if name is None else figures[0]

    def _summary(self) -> Summary:
        findings = self._known_findings
        has_dynamo = not findings or findings.study.base.domain.has_dynamo
        values = (
            parameter_text(name, value, has_dynamo=has_dynamo)
            for name, value in self.parameters.items()
            if value is not None
        )
        report = Report([], [], [f"Phase:   {self.phase}"] * bool(self.phase))
        if self.failure:
            report = Report([], [], [f"Failed:  {self.failure}"])
        elif findings:
            most = _SHOWN // max(len(self.eigenvalues), 1)
            report = point_report(findings.records[0], findings.study.outputs, most)
        return Summary(f"Result at {', '.join(values)}", report, self.warnings)


def result_of(findings: Findings) -> Result:
    """Return the only record of these findings as a `Result`."""
    (record,), of_tasks = findings.records, dict[str, Any]()
    for task in all_tasks():
        of_tasks |= task.python_fields(record, findings.source(record, task.files))
    if "evolution" in of_tasks:
        of_tasks["evolution"] = Evolution(**of_tasks["evolution"])._made_from(findings)
    declared = {entry.name for entry in fields(Result)}
    summary, column = record.summary, record.by_degree
    ground_re, ground_im = summary.ground_re, summary.ground_im
    return Result(
        parameters=record.columns(),
        eigenvalues={k: as_array(rows) for k, rows in record.spectra.items()},
        residuals=column("residual"),
        sectors=column("sector"),
        classes=column("symmetry"),
        harmonics=column("harmonic"),
        ground_state=None if ground_re is None else complex(ground_re or 0, ground_im or 0),
        truncation_error=record.truncation_error,
        truncation_errors={k: e.astype(float) for k, e in column("truncation_error").items()},
        warnings=record.warnings,
        failure=record.reason,
        additions={name: value for name, value in of_tasks.items() if name not in declared},
        # The other fields have the same names in the summary, or in the tasks' results.
        **{name: value for name, value in (vars(summary) | of_tasks).items() if name in declared},
    )._made_from(findings)
