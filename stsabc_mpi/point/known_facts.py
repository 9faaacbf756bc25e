"""Brings a solved spectrum nearer to the continuum's, by what is known of that. For one rank."""

from dataclasses import replace

from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.model.scales import rate_of
from stsabc_mpi.point.line_methods import needs_elements, with_hopping_rates
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import DYNAMO, SUSY, Eigenvalue, summarise


def sharpened(record: Record) -> Record:
    """In deep wells: no function or density grows, and a gradient flow has a real spectrum."""
    point, cell = record.point, record.point.cell
    is_real, zero = (
        basis_of(point).has_real_spectrum(point),
        record.solver.tolerance * rate_of(point),
    )

    def known(row: Eigenvalue) -> Eigenvalue:
        may_grow = cell.has_dynamo and row.sector == DYNAMO and not is_real
        is_slight = -row.re <= SAFETY * (row.truncation_error or 0) + zero
        re = max(row.re, 0.0) if is_slight and not may_grow else row.re
        return replace(row, re=re, im=0.0 if is_real else row.im)

    if is_real or needs_elements(record):
        spectra = {
            degree: sorted(map(known, rows), key=lambda row: (row.re, row.sector != SUSY, row.im))
            for degree, rows in record.spectra.items()
        }
        record = replace(record, spectra=spectra)
    if cell.dimension > 1:
        return record
    record = with_hopping_rates(record)
    if cell.is_periodic or not record.summary.phase:
        return record
    lowest = summarise(record.spectra, None, cell, zero=zero)
    summary = replace(record.summary, ground_re=lowest.ground_re, ground_im=lowest.ground_im)
    return replace(record, summary=summary)
