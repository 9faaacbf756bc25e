"""Passes the eigenforms of deep wells to their users. Rank 0 finds and holds the forms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stsabc_mpi.forms.basis import local_seo
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.eigenforms.biorthogonal import State
from stsabc_mpi.tasks.eigenforms.conditions import Conditions
from stsabc_mpi.tasks.eigenforms.derivatives import Derivatives
from stsabc_mpi.tasks.eigenforms.inverse_iteration import Cluster
from stsabc_mpi.tasks.eigenforms.modes.store import ModeStore, standard_factor
from stsabc_mpi.tasks.eigenforms.well_eigenforms import WellDegree, WellMultiplet

if TYPE_CHECKING:
    from stsabc_mpi.forms.spectral.local.seo import LocalSeo

# The factor exp(-U/Θ) needs this many times the harmonics that the weighted H's eigenvalues do.
_UNWEIGHTED = 1.7


class Visitors(NamedTuple):
    """The objects that collect the modes, the condition numbers and the derivatives."""

    modes: ModeStore | None
    conditions: Conditions
    derivatives: Sequence[Derivatives]


def _store(modes: ModeStore, seo: LocalSeo, found: WellMultiplet, shape: Sequence[int]) -> None:
    """Sample and store those of the multiplet's modes that are wanted, on a grid of this shape."""
    kets, bras = found.forms
    # Bras need the whole span of a nearly defective multiplet. Without bras, the true eigenvectors
    # are the better modes.
    if found.nilpotent.any() and seo.is_scalar and not modes.has_bras:
        kets = kets @ np.linalg.eig(found.nilpotent)[1]
    for index, ket, bra in zip(found.rows, kets.T, bras.T, strict=True):
        if index < modes.count:
            mean = seo.means(ket[:, None]).sum()
            factor = standard_factor(ket @ ket, mean)
            for is_bra, form in ((False, factor * ket), (True, bra / factor))[: 1 + modes.has_bras]:
                samples = seo.samples(form, shape, is_bra=is_bra)
                modes.store_samples(seo.degree, int(index), samples, is_bra=is_bra)
            if modes.density.is_zero_mode(seo.degree, int(index)):
                density = ket / mean
                samples = seo.samples(density, shape, is_bra=False)
                modes.density.store_samples(samples, seo.current(density, shape))


def _multiplets(
    record: Record, degree: int, count: int, shape: Sequence[int], visitors: Visitors
) -> Iterator[WellMultiplet]:
    """Store each multiplet's modes, and yield it without its forms, to be sent to all ranks."""
    highest = max(abs(row.value) for row in record.spectra[degree])
    variations = {by.name: by.variation for by in visitors.derivatives if by.variation}
    forms = WellDegree(record, local_seo(record.sized_point, degree, shape, highest))
    for found in forms.multiplets(count, variations):
        if visitors.modes:
            _store(visitors.modes, forms.seo, found, shape)
        yield replace(found, forms=Cluster(np.zeros(0), np.zeros(0)))


def visit_wells(
    context: Context, record: Record, counts: Mapping[int, int], visitors: Visitors
) -> None:
    """Give the visitors the eigenforms of the first counts[k] rows of degree k. Collective."""
    point, heartbeat = record.sized_point, context.heartbeat
    if record.point.resolution.is_automatic:
        point = point.resized(math.ceil(_UNWEIGHTED * point.size))
    shape = context.history.forms(point, WHOLE_SPACE).shape
    for degree, count in counts.items():
        heartbeat.subject, rows = f"degree {degree}", record.spectra[degree]
        multiplets = _multiplets(record, degree, count, shape, visitors)
        while found := on_root(context.comm, partial(next, multiplets, None)):
            visitors.conditions.add_rows(degree, found.rows, found.condition)
            states = [State(rows[n].value, rows[n].sector) for n in found.rows]
            for by in visitors.derivatives:
                if by.variation:
                    by.add_multiplet(degree, states, *found.derivatives[by.name])
            heartbeat.raise_if_stopped("finding eigenforms in deep wells")
