"""Spectra on one axis from spectral elements, and from the chain of hops between wells.

Nothing here needs MPI.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.matching import match
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.planning.plan import ELEMENTS
from stsabc_mpi.realspace.elements import Mesh
from stsabc_mpi.realspace.hopping import hopping_rates
from stsabc_mpi.realspace.line import lines_of
from stsabc_mpi.realspace.line_spectrum import line_spectrum
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import RESOLUTION, SUSY, Eigenvalue, as_array, summarise

# Eigenvalues below this fraction of the SDE's rate are taken as hopping rates. A matrix gives
# larger ones more digits than the chain does.
_HOPPING = 1e-7
# This many eigenvalues are found beyond the count, so that the list can end after a whole
# multiplet.
_SPARE = 8


def rows_on_elements(point: Point, solver: Solver, mesh: Mesh) -> list[Eigenvalue]:
    """Return the lowest `solver.count` eigenvalues on the mesh, with the last multiplet whole."""
    count, zero = solver.count or 1, solver.tolerance * point.sde.rate
    rows = [
        Eigenvalue(float(E.real), float(E.imag), float(residual), "0-1", "all", float(error))
        for E, residual, error in zip(*line_spectrum(point.sde, mesh, count + _SPARE), strict=True)
    ]
    if point.domain.has_zero_bloch_vector:
        rows.remove(min(rows, key=lambda row: (row.im != 0, abs(row.value))))
        rows.insert(0, Eigenvalue(0.0, 0.0, 0.0, SUSY, "all", 0.0))
    rows = [row for row in rows if row.re <= rows[count - 1].re + RESOLUTION * zero]
    return sorted(rows, key=lambda row: (row.re, row.im))


def record_on_elements(point: Point, solver: Solver, rows: list[Eigenvalue], goal: float) -> Record:
    """Return the record in which each wanted degree has these rows, as on one axis both do.

    Its size is that of a grid which would resolve the flow. It warns of an error above `goal`.
    """
    spectra, zero = dict.fromkeys(sorted(solver.degrees), rows), solver.tolerance * point.sde.rate
    error = max(row.truncation_error or 0 for row in rows)
    warning = (
        f"the error is {error / point.sde.rate:.1e} of the flow's rate, as rounding or a jump of "
        "the flow limits the elements. Ask for fewer eigenvalues, or smooth the flow"
    )
    return Record(
        point.resized(basis_of(point).size_for_features(point)),
        solver,
        ELEMENTS,
        spectra=spectra,
        summary=replace(summarise(spectra, None, point.domain, zero=zero), phase_established=True),
        warnings=[warning] * (error > goal),
        truncation_error=error,
        error_is_reliable=True,
    )


def needs_elements(record: Record) -> bool:
    """Return True if the record's eigenforms must be found on spectral elements.

    A point whose eigenforms need the unweighted H has an unweighted record.
    """
    return record.method == ELEMENTS or record.is_weighted


def _chain_rates(point: Point, count: int) -> tuple[Array, Array] | None:
    """Return the lowest `count` rates of hopping between wells, and their errors.

    They come from the Markov chain of the wells. Return None if that does not apply.
    """
    sde = point.sde.deepened()
    lines = lines_of(sde) if count and basis_of(point).allows_real_space else None
    bloch_angle = 2 * np.pi * float(point.domain.bloch_shift[0])
    return lines and hopping_rates(
        lines, sde.box.axes[0], count, _HOPPING * point.sde.rate, bloch_angle
    )


def hopping_rows(rows: Sequence[Eigenvalue], rate: float) -> list[int]:
    """Return the indices of the rows, other than zero modes, that are tiny against `rate`."""
    return [n for n, r in enumerate(rows) if r.sector != SUSY and abs(r.value) < _HOPPING * rate]


def with_hopping_rates(record: Record, listed: Sequence[Eigenvalue]) -> list[Eigenvalue]:
    """Return the rows with the rates of hopping between wells in place of the tiny eigenvalues.

    The rates come from the Markov chain of the wells. A row is replaced only if its rate agrees
    with it and has the smaller error.
    """
    point, rate, rows = record.point, record.point.sde.rate, list(listed)
    tiny = hopping_rows(rows, rate)
    if not (found := _chain_rates(point, len(tiny))):
        return rows
    for n, partner in zip(tiny, match(as_array(rows)[tiny], found[0]), strict=True):
        row, E, error = rows[n], complex(found[0][partner]), float(found[1][partner])
        row_error = (row.truncation_error or 0) + np.finfo(float).eps * rate
        allowed = SAFETY * row_error + record.solver.tolerance * rate
        if partner >= 0 and abs(E - row.value) <= allowed and error < row_error:
            rows[n] = replace(row, re=E.real, im=E.imag, truncation_error=error)
    return sorted(rows, key=lambda row: (row.re, row.im))


def hopping_slopes(
    rows: Sequence[Eigenvalue], ahead: Point, point: Point, behind: Point, step: float
) -> Mapping[int, complex | None]:
    """Return the derivatives of the hopping rates by a parameter, keyed by the row's index.

    They are central differences, where `ahead` and `behind` differ from `point` by ±`step` in the
    parameter. A value is None where a multiplet splits.
    """
    tiny = hopping_rows(rows, point.sde.rate / 10)
    found = [rates[0] for at in (ahead, point, behind) if (rates := _chain_rates(at, len(tiny)))]
    if len(found) < 3:
        return {}
    # The rates span many decades, so their logarithms are matched.
    listed, *others = (np.log(E + 1e-300j) for E in (as_array(rows)[tiny], *found))
    after, here, before = (E[match(listed, logs)] for E, logs in zip(found, others, strict=True))
    is_smooth = np.abs(after + before - 2 * here) <= np.abs(after - before) / 50 + 1e-9 * abs(here)
    slopes = (after - before) / (2 * step)
    return {n: complex(s) if ok else None for n, s, ok in zip(tiny, slopes, is_smooth, strict=True)}
