"""The tiny eigenvalues of one axis, from the chain of hops between wells. Needs no MPI."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.matching import match
from stsabc_mpi.model.point import Point
from stsabc_mpi.realspace.hopping import hopping_rates
from stsabc_mpi.realspace.line import lines_of
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY, Eigenvalue, as_array

# Eigenvalues below this fraction of the SDE's rate are taken as hopping rates. A matrix gives
# larger ones more digits than the chain does.
_HOPPING = 1e-7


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
