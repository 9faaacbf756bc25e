"""Modes, conditions and derivatives in deep wells. Call these on one rank."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.model.variation import Variation
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import RESOLUTION, as_array
from stsabc_mpi.solve.linalg.multiplets import multiplets_of, null_first
from stsabc_mpi.tasks.eigenforms.biorthogonal import MULTIPLET, sector_order, turn_into_sectors
from stsabc_mpi.tasks.eigenforms.inverse_iteration import Cluster, find_cluster, turned

if TYPE_CHECKING:
    from stsabc_mpi.forms.spectral.local.seo import LocalSeo

# A multiplet is defective if an entry of H - E within it exceeds this fraction of the rate.
_NILPOTENT = 1e-5
# The finite differences leave this fraction of dH uncertain, so smaller entries count as zero.
_ONE_WAY = 1e-7
# On one axis, hopping rates that differ by this fraction of the rate get separate eigenforms.
_TOLD_APART = 1e-21

# For each parameter, dH is the weight times the difference of two SEOs: (weight, ahead, behind).
Differences = Mapping[str, tuple[float, "LocalSeo", "LocalSeo"]]


@dataclass(frozen=True)
class WellMultiplet:
    """The eigenforms of one eigenvalue E, and what follows from them."""

    # These index the spectrum, in the order of the forms' columns.
    rows: Array
    forms: Cluster
    condition: float
    # This is H - E within the multiplet, or zeros unless it is defective.
    nilpotent: Array
    # This holds the result of `_derivative` for each parameter.
    derivatives: dict[str, tuple[Array, Array]]


def _derivative(dH: Array, nilpotent: Array, places: Array, rate: float) -> tuple[Array, Array]:
    """Return a mask of the entries of H - E that make a multiplet defective, and dH within it.

    A state on a barrier that feeds one of equal E in a well looks defective. But nothing flows back
    at any value of the parameter, so dH is triangular as H is, and each state keeps its slope. The
    result is then no coupling and the diagonal of dH.
    """
    coupling = np.abs(nilpotent) > _NILPOTENT * rate
    if coupling.any() and len(set(places)) == 1:
        turn = null_first(np.eye(len(dH)), nilpotent)
        triangle = turn.conj().T @ dH @ turn
        if np.abs(np.tril(triangle, -1)).max() <= _ONE_WAY * np.abs(triangle).max():
            return coupling & False, np.diag(triangle.diagonal())
    return coupling, dH


class WellDegree:
    """The eigenforms of one degree of a record."""

    def __init__(self, record: Record, seo: LocalSeo) -> None:
        self._record, self.seo = record, seo

    def multiplets(
        self, count: int, variations: Mapping[str, Variation]
    ) -> Iterator[WellMultiplet]:
        """Yield the multiplets of the first `count` rows, and of the others in their clusters."""
        record, seo, rate = self._record, self.seo, self._record.rate or 1
        rows, tolerance, matrix = record.spectra[seo.degree], record.solver_tolerance, seo.matrix()
        values = as_array(rows)
        errors = SAFETY * np.array([row.truncation_error or 0 for row in rows])
        radii = np.full(len(rows), MULTIPLET * tolerance)
        if record.point.sde.dimension == 1:
            is_sharp = np.array([row.is_sharp for row in rows])
            # Dense algebra on a cluster is accurate to a fraction of its largest eigenvalue.
            largest = np.abs(values[np.abs(values) < RESOLUTION * tolerance]).max(initial=0)
            least = max(_TOLD_APART * rate, 1e-12 * largest)
            radii[is_sharp] = np.clip(1e-9 * np.abs(values), least, radii)[is_sharp]
        varied = {
            name: (by.weight, seo.varied(by.ahead.sde), seo.varied(by.behind.sde))
            for name, by in variations.items()
        }
        cluster_radii = np.minimum(errors, 1e-4 * rate) + RESOLUTION * tolerance
        for cluster in multiplets_of(values, cluster_radii):
            if cluster.min() >= count:
                continue
            groups = multiplets_of(values[cluster], radii[cluster])
            found = find_cluster(seo, matrix, values[cluster], groups, MULTIPLET * tolerance)
            for group in groups:
                forms = Cluster(found.kets[:, group], found.bras[:, group])
                yield self._multiplet(cluster[group], forms, varied)

    def _multiplet(self, members: Array, forms: Cluster, varied: Differences) -> WellMultiplet:
        seo, rows = self.seo, self._record.spectra[self.seo.degree]
        places = np.array([sector_order(rows[n].sector, seo.degree) for n in members])
        if len(set(places)) > 1:
            images = np.asarray(np.linalg.qr(seo.d(forms.kets), mode="r"))
            forms = turned(forms, turn_into_sectors(places, images, seo.means(forms.kets)))
        kets, bras = forms
        H, rate = seo.matrix_elements(bras, kets), self._record.rate or 1
        nilpotent = H - np.trace(H) / len(H) * np.eye(len(H))
        nilpotent *= np.abs(nilpotent).max() > _NILPOTENT * rate
        derivatives = {}
        for name, (weight, ahead, behind) in varied.items():
            change = ahead.matrix_elements(bras, kets) - behind.matrix_elements(bras, kets)
            derivatives[name] = _derivative(weight * change, nilpotent, places, rate)
        norm = float(np.linalg.norm(bras, 2))
        condition = np.inf if nilpotent.any() else norm
        members = members[np.argsort(places, kind="stable")]
        return WellMultiplet(members, forms, condition, nilpotent, derivatives)
