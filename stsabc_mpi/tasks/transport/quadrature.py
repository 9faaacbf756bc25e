"""The drift and the diffusivity along one axis, by quadrature and without a grid."""

from collections.abc import Sequence

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.wells import has_deep_wells
from stsabc_mpi.realspace.line import lines_of
from stsabc_mpi.realspace.line_transport import line_transport
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.transport.result import Transport

# Between these Péclet numbers, quadrature is as accurate as two grids and takes a fifth of their
# time. Below them it loses digits of the drift, and above them it needs many elements.
_LEAST_PECLET, _MOST_PECLET = 0.01, 100


def is_for_quadrature(point: Point) -> bool:
    """Return True if the point has one axis, with features too narrow for its basis."""
    is_narrow = point.sde.dimension == 1 and basis_of(point).needs_elements(point)
    return is_narrow and lines_of(point.sde) is not None


def transport_by_quadrature(record: Record, names: Sequence[str]) -> Transport | None:
    """Return the named coefficients of a steady SDE of one axis, or None if a grid is to find them.

    Quadrature serves where a grid would lose them to rounding or to a narrow feature. It also
    serves where it is quicker, if the spectrum's size was chosen automatically.
    """
    point, sde, basis = record.point, record.point.sde, basis_of(record.point)
    if sde.dimension > 1 or not (sde.is_steady and basis.allows_real_space):
        return None
    is_cheap = _LEAST_PECLET < sde.scales.speed * sde.domain.length / sde.diffusivity < _MOST_PECLET
    is_preferred = is_cheap and point.resolution.is_automatic and record.spectra
    is_wanted = is_preferred or has_deep_wells(sde) or basis.needs_elements(point)
    if not (is_wanted and (lines := lines_of(sde))):
        return None
    log.note(f"transport: {point}: by quadrature, on {len(lines[0].mesh.halves)} elements")
    transport = Transport(record.sized_point.size)
    found = line_transport(lines, sde.box.sides[0])
    for name in names:
        value, error = found[name]
        shape = (1,) if name == "drift" else (1, 1)
        transport.values[name] = np.full(shape, value + 0.0).tolist()
        transport.errors[name] = np.full(shape, error).tolist()
    return transport
