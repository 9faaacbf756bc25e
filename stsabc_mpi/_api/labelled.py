"""Turns findings into the objects of pandas and xarray, which are imported only when needed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.settings import Study
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.tables import Table, tables_of
from stsabc_mpi.storage.field_files import reading_fields

if TYPE_CHECKING:
    import pandas
    import xarray

# A line of a scan may have several rows in these tables. They are counted along this dimension.
_COUNTERS = {"thresholds": "root", "maxima": "peak"}
# These columns hold texts, although all their cells may be empty.
_TEXTS = "phase", "dynamo_class", "dynamo_harmonic", "harmonic", "modes", "snapshots"


def _named_table(findings: Findings, name: str) -> Table:
    """Return the table with this name, or raise UsageError with the names that there are."""
    if name in (tables := tables_of(findings)):
        return tables[name]
    of_fields = [each for task in all_tasks() for each in task.datasets]
    if name in of_fields:
        raise UsageError(f"each point has its own {name}. Choose one, as in results[0].to_xarray")
    raise UsageError(
        f"these results have no table {name!r}. They have {', '.join(tables)}. A single point may "
        f"also have {', '.join(of_fields)}"
    )


def _column(cells: Sequence[Any], *, is_text: bool) -> Array:
    """Return the cells as an array of numbers or of texts, with NaN or "" in place of None."""
    if is_text or any(isinstance(cell, str) for cell in cells):
        return np.array([cell or "" for cell in cells], dtype=str)
    return np.array(cells, dtype=float if None in cells or not cells else None)


def _columns(table: Table) -> dict[str, Array]:
    rows = [table.cells(row) for row in table.rows]
    is_text = [False] * len(table.names) + [column in _TEXTS for column in table.columns]
    return {
        name: _column([row[n] for row in rows], is_text=is_text[n])
        for n, name in enumerate(table.header)
    }


def dataframe(findings: Findings, name: str) -> pandas.DataFrame:
    """Return the named table, with the columns of its CSV file."""
    import pandas

    return pandas.DataFrame(_columns(_named_table(findings, name)))


def _searched_axes(study: Study, name: str) -> set[str]:
    """Return the scan's axes along which the rows of the named table were found, and so lie off."""
    searches = {"thresholds": (study.threshold, study.maximised), "maxima": (study.maximum,)}
    names = {search.parameter for search in searches.get(name, ()) if search}
    names |= {study.base.size_name} if name == "extrapolation" else set()
    return {"Rm" if each == "theta" else each for each in names}


def _on_grid(values: Array, places: Sequence[Array], shape: Sequence[int]) -> Array:
    """Return an array of this shape with the values at their places, and NaN or "" elsewhere."""
    if len(values) < np.prod(shape) and values.dtype.kind in "bi":
        values = values.astype(float)
    grid = np.full(shape, np.nan) if values.dtype.kind == "f" else np.zeros(shape, values.dtype)
    grid.reshape(-1)[
        np.ravel_multi_index(tuple(places), shape) if shape else slice(len(values))
    ] = values
    return grid


def _gridded(study: Study, name: str, table: Table) -> xarray.Dataset:
    """Return the table with the scan's axes as dimensions, and with those of a point's own rows."""
    import xarray

    columns = _columns(table)
    heading = dict(zip(table.columns, table.header[len(table.names) :], strict=True))
    searched = _searched_axes(study, name)
    axes = {axis: np.array(values) for axis, values in study.axes if axis not in searched}
    row_keys = {task.table: task.row_keys for task in all_tasks()}
    for key in {**row_keys, "eigenvalues": ("degree", "index")}.get(name, ()):
        axes[heading[key]] = np.unique(columns[heading[key]])
    places = {}
    for axis, values in axes.items():
        order = np.argsort(values)
        places[axis] = order[np.searchsorted(values[order], columns.pop(axis))]

    seen, counts = Counter[tuple[int, ...]](), []
    for row in range(len(table.rows)):
        counts.append(seen[place := tuple(of_axis[row] for of_axis in places.values())])
        seen[place] += 1
    if name in _COUNTERS or any(counts):
        counter = _COUNTERS.get(name, "row")
        while counter in table.header:
            counter += "_"
        axes[counter], places[counter] = (
            np.arange(max(counts, default=0) + 1),
            np.array(counts, int),
        )

    dataset, shape = xarray.Dataset(coords=axes), [len(values) for values in axes.values()]
    for column, values in columns.items():
        if column in table.names and column not in searched and len(set(values)) == 1:
            dataset.coords[column] = values[0]
        else:
            dataset[column] = tuple(axes), _on_grid(values, list(places.values()), shape)
    return _with_diffusivity_axis(dataset, study.diffusivity_name, heading.get("theta"))


def _theta_of(Rm: Any) -> float:
    """Return 1/Rm without its rounding error, so that it equals the Θ that was given."""
    return float(f"{1 / Rm:.15g}")


def _with_diffusivity_axis(
    dataset: xarray.Dataset, name: str, column: str | None
) -> xarray.Dataset:
    """Return the dataset with Θ as a coordinate beside Rm, and as the dimension if it was scanned.

    `name` is the `Study.diffusivity_name`, and `column` that of the table's variable for Θ.
    """
    if "Rm" not in dataset.dims:
        return dataset
    # The input's own numbers come back once the rounding of 1/(1/Θ) is removed.
    theta = "Rm", [_theta_of(Rm) for Rm in dataset["Rm"].values]
    if column:
        dataset = dataset.drop_vars(column).assign_coords({column: theta})
    if name == "Rm":
        return dataset
    return dataset.assign_coords({name: theta}).swap_dims({"Rm": name})


def scan_dataset(findings: Findings, name: str) -> xarray.Dataset:
    """Return the named table on the axes of the scan.

    The table `points` is joined by the tasks' tables that have one row for each point.
    """
    study, tables = findings.study, tables_of(findings)
    dataset = _gridded(study, name, tables.get(name) or _named_table(findings, name))
    for task in all_tasks() if name == "points" else ():
        if task.table and task.table in tables and not task.row_keys:
            added = _gridded(study, task.table, tables[task.table])
            if set(added.dims) == set(dataset.dims):
                new = [
                    variable for variable in added.data_vars if variable not in dataset.variables
                ]
                dataset = dataset.assign({variable: added[variable].variable for variable in new})
    return dataset


def has_fields(name: str) -> bool:
    """Return True if the name is that of a task's fields on a grid, and not of a table."""
    return any(name in task.datasets for task in all_tasks())


def point_dataset(findings: Findings, name: str, degree: int | None) -> xarray.Dataset:
    """Return the named table, or the named fields on a grid, of the findings' only point."""
    import xarray

    if not has_fields(name):
        dataset = scan_dataset(findings, name)
        return (
            dataset
            if degree is None or "degree" not in dataset.dims
            else dataset.sel(degree=degree)
        )
    (record,), (task,) = findings.records, (t for t in all_tasks() if name in t.datasets)
    if not (source := findings.source(record, task.files)):
        raise UsageError(f"the result has no {name}. To store it, set {task.key_for_fields}")
    with reading_fields(source) as file:
        variables, coordinates = task.datasets[name](file, record, degree)

    def pairs(datasets: Mapping[str, Any]) -> dict[str, Any]:
        return {key: (each.dimensions, each.values) for key, each in datasets.items()}

    parameters = {key: value for key, value in record.columns().items() if value is not None}
    parameters.setdefault("theta", _theta_of(record.columns()["Rm"]))
    return xarray.Dataset(pairs(variables), pairs(coordinates), parameters)
