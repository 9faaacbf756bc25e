"""Balances the components of a form where the axes have very different units. Needs no MPI.

A component's unknowns are its coefficients times the units of the axes whose differentials it has.
The units have the product 1, so functions and densities keep their own values.
"""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.terms import Terms, components
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import CORE_DEPTH
from stsabc_mpi.model.sde import Sde

# The axes count as having one unit unless their noise differs by more than this factor.
_SAME_UNIT = 30


@kept
def axis_units(sde: Sde) -> tuple[Array, float]:
    """Return each axis's unit, and the longest axis in those units, over 2π.

    A unit is the strength of the axis's noise. If one has none, the units are the axes' lengths.
    """
    lengths = np.array(sde.box.up_to(CORE_DEPTH).sides) / (2 * np.pi)
    strengths = lengths * np.sqrt(sde.axis_rates.diffusion)
    units = strengths if strengths.all() else lengths
    if units.max() < _SAME_UNIT * units.min() or not sde.equation.axes:
        return np.ones(len(units)), sde.domain.length
    units = 2 ** np.round(np.log2(units))
    units /= np.exp(np.log(units).mean())
    return units, float((lengths / units)[list(sde.domain.varying or sde.box.indices)].max())


def component_units(units: Array, degree: int) -> Array:
    """Return the factor by which each component's coefficients become its unknowns."""
    if degree == len(units):
        return np.ones(1)
    return np.asarray((units ** np.array(components(len(units), degree))).prod(axis=1))


def balanced(terms: Terms, units: Array, target: int, source: int) -> Terms:
    """Return the terms of an operator between these degrees, as it acts on the unknowns."""
    if (units == 1).all():
        return terms
    rows, columns = component_units(units, target), component_units(units, source)
    return {c: rows[c.row] / columns[c.column] * value for c, value in terms.items()}
