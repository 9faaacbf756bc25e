"""Corrects a solved spectrum by what is known of the continuum's. It needs no MPI."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY, Eigenvalue, Summary, summarise
from stsabc_mpi.tasks.hopping import with_hopping_rates


def _changed(
    spectra: dict[int, list[Eigenvalue]], change: Callable[[Eigenvalue], Eigenvalue]
) -> dict[int, list[Eigenvalue]]:
    """Return the spectra with `change` applied to each row, sorted again by Re E."""
    return {
        degree: sorted(map(change, rows), key=lambda row: (row.re, row.sector != SUSY, row.im))
        for degree, rows in spectra.items()
    }


def _folded(record: Record, zero: float) -> tuple[dict[int, list[Eigenvalue]], Summary]:
    """Return the spectra and the summary with Im E in (-π/T, π/T].

    The solver lets Im E pass the upper end by a little. A value within `zero` of that end is set to
    it.
    """
    end = math.pi / record.point.sde.drive.period

    def folded(im: float | None) -> Any:
        if im is None or im < end - zero:
            return im
        return end if im <= end + zero else im - 2 * end

    spectra = _changed(record.spectra, lambda row: replace(row, im=folded(row.im)))
    summary = record.summary
    ground = summary.ground_im and folded(summary.ground_im)
    ground = ground and abs(ground) if record.point.domain.has_zero_bloch_vector else ground
    frequency = summary.frequency and abs(folded(summary.frequency))
    return spectra, replace(summary, ground_im=ground, frequency=frequency)


def sharpened(record: Record) -> tuple[dict[int, list[Eigenvalue]], Summary]:
    """Return the spectra and the summary, corrected where rounding could hide a known fact.

    No function or density grows, and a gradient flow has a real spectrum. With a period T, Im E
    lies within ±π/T. On one axis, tiny eigenvalues are the rates of hopping between wells.
    """
    point, domain = record.point, record.point.domain
    is_real = basis_of(point).has_real_spectrum(point)
    zero = record.solver.tolerance * point.sde.rate

    def corrected(row: Eigenvalue) -> Eigenvalue:
        may_grow = row.sector in domain.growing_sectors and not is_real
        is_slight = -row.re <= SAFETY * (row.truncation_error or 0) + zero
        noise = min(row.truncation_error or 0, zero)
        is_noise = domain.has_zero_bloch_vector and abs(row.im) <= noise
        re = max(row.re, 0.0) if is_slight and not may_grow else row.re
        return replace(row, re=re, im=0.0 if is_real or is_noise else row.im)

    spectra, summary = record.spectra, record.summary
    if is_real or record.is_weighted or not point.sde.is_steady:
        spectra = _changed(spectra, corrected)
    if not point.sde.is_steady:
        spectra, summary = _folded(replace(record, spectra=spectra), zero)
    elif domain.dimension == 1:
        spectra = {degree: with_hopping_rates(record, rows) for degree, rows in spectra.items()}
    if summary.phase and not (domain.growing_sectors or domain.has_zero_modes):
        lowest = summarise(spectra, None, domain, zero=zero)
        summary = replace(summary, ground_re=lowest.ground_re, ground_im=lowest.ground_im)
    return spectra, summary
