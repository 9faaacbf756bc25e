"""Reads stored modes for the Python API: as plain arrays, and with named coordinates."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.domain import STORED_AXES
from stsabc_mpi.results.fields import Dataset, FieldsInMemory, Labelled, component_grids
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.field_files import (
    Fields,
    stacked,
    stored_box,
    with_coordinates,
    with_marginals,
)
from stsabc_mpi.tasks.eigenforms.modes.energy import shell_spectrum
from stsabc_mpi.tasks.eigenforms.modes.files import SERIES, first_dataset, mode_stem, stored_leader
from stsabc_mpi.tasks.eigenforms.result import CURRENT, DENSITY, eigenforms_of


def _stems(record: Record, degree: int, *, is_bra: bool = False) -> list[str]:
    """Return the stems of the degree's stored kets or bras, in the order of its spectrum."""
    count = min(len(record.spectra[degree]), eigenforms_of(record).modes)
    return [mode_stem(degree, index, is_bra=is_bra) for index in range(count)]


def mode_arrays(record: Record, fields: FieldsInMemory) -> dict[str, Any]:
    """Return the fields of `Result` that hold the modes and their coordinates, by degree."""
    box, found = record.point.sde.box, dict[str, Any]()
    for degree, is_bra, series in product(record.spectra, (False, True), ("", SERIES)):
        stems = [series + stem for stem in _stems(record, degree, is_bra=is_bra)]
        if stems and first_dataset(fields, stems[0]):
            values = np.stack([stacked(fields, box, stem) for stem in stems], axis=bool(series) + 0)
            name = ("bras" if is_bra else "kets") + "_in_time" * bool(series)
            found.setdefault(name, {})[degree] = values
            grids = component_grids(
                record.point, stored_box(fields, box), degree, values.shape[2 + bool(series) :]
            )
            found.setdefault("coordinates", {})[degree] = grids
    return found


def _chosen_degree(record: Record, degree: int | None) -> int:
    degrees = ", ".join(map(str, record.spectra))
    if degree is None and len(record.spectra) > 1:
        raise UsageError(f"the result has modes of the degrees {degrees}. Give one as degree=")
    if degree is not None and degree not in record.spectra:
        raise UsageError(f"the result has no modes of degree {degree!r}, but of {degrees}")
    return next(iter(record.spectra)) if degree is None else degree


def _sides(
    file: Fields, record: Record, degree: int, index: int | None
) -> Iterator[tuple[str, Dataset]]:
    """Yield the components of one mode's ket and bra, and of their time series, by name."""
    for series, side in product(("", SERIES), ("ket", "bra")):
        stem = series + mode_stem(degree, index, is_bra=side == "bra")
        for suffix, component in with_marginals(file, record.point.sde.box, stem).items():
            yield series + side + suffix, Dataset(component.values, component.dimensions)


def _labels(file: Fields, stems: list[str]) -> Mapping[str, Dataset]:
    """Return the coordinates that tell these modes apart, along the dimension `mode`."""
    rows = [file[first_dataset(file, stem) or ""].attrs for stem in stems]
    columns = {
        "mode": range(len(rows)),
        "re": [row["re"] for row in rows],
        "im": [row["im"] for row in rows],
        "truncation_error": [row.get("truncation_error", np.nan) for row in rows],
        **{
            name: [row.get(name, "") for row in rows] for name in ("sector", "symmetry", "harmonic")
        },
    }
    return {name: Dataset(np.array(values), ("mode",)) for name, values in columns.items()}


def modes(file: Fields, record: Record, degree: int | None) -> Labelled:
    """Return the stored modes of one degree."""
    stems = _stems(record, degree := _chosen_degree(record, degree))
    each = [dict(_sides(file, record, degree, index)) for index in range(len(stems))]
    variables = {
        name: Dataset(np.stack([mode[name].values for mode in each]), ("mode", *first.dimensions))
        for name, first in each[0].items()
    }
    return with_coordinates(file, variables, _labels(file, stems))


def dynamo(file: Fields, record: Record, _: int | None) -> Labelled:
    """Return the leading dynamo mode, whether it grows or decays."""
    if not (leader := stored_leader(record)):
        raise UsageError("the result has no dynamo state, which needs three axes and degree 2")
    if not first_dataset(file, stem := mode_stem(*leader)):
        raise UsageError(
            "the leading dynamo mode is not among the stored ones. Run the input again with a "
            "larger output.modes"
        )
    labels = {n: Dataset(label.values[0], ()) for n, label in _labels(file, [stem]).items()}
    del labels["mode"]
    return with_coordinates(file, dict(_sides(file, record, *leader)), labels)


def density(file: Fields, record: Record, _: int | None) -> Labelled:
    """Return the stationary density and its current."""
    if DENSITY not in file:
        raise UsageError(
            f"the result has no stationary density. It needs degree {record.point.sde.dimension} "
            "with its zero mode, and no wavenumber. Results of earlier releases get one from a run "
            "with a larger output.modes"
        )
    variables = {
        series + name + suffix: component
        for series, name in product(("", SERIES), (DENSITY, CURRENT))
        for suffix, component in with_marginals(file, record.point.sde.box, series + name).items()
    }
    return with_coordinates(file, variables, {})


def has_energy_spectrum(record: Record) -> bool:
    equation = record.point.sde.equation
    return equation.is_on_torus and equation.dimension <= STORED_AXES


def energy_spectrum(file: Fields, record: Record, degree: int | None) -> Labelled:
    """Return the spectra by shells of one degree's modes, and of its leading dynamo mode."""
    if not has_energy_spectrum(record):
        raise UsageError("an energy spectrum needs Fourier modes, and so up to three periodic axes")
    stems, leader = _stems(record, degree := _chosen_degree(record, degree)), stored_leader(record)
    of_dynamo = [mode_stem(*leader)] if leader and leader[0] == degree else []
    stored = [stem for stem in stems + of_dynamo if first_dataset(file, stem)]
    spectra = [shell_spectrum(file, record.point.domain, stem) for stem in stored]
    shells = max((shells for shells, _ in spectra), key=len)
    energies = np.array([np.pad(each, (0, len(shells) - len(each))) for _, each in spectra])
    variables = {"energy": Dataset(energies[: len(stems)], ("mode", "wavenumber"))}
    if len(stored) > len(stems):
        variables["dynamo_energy"] = Dataset(energies[-1], ("wavenumber",))
    return Labelled(
        variables, {**_labels(file, stems), "wavenumber": Dataset(shells, ("wavenumber",))}
    )


DATASETS = {read.__name__: read for read in (modes, dynamo, density, energy_spectrum)}
