"""Writes an operator as a sum of Kronecker products of banded matrices. Needs no MPI.

Each coefficient is expanded in powers along the lines, and in sines and cosines along the circles.
Each term of that expansion gives one product.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.axes.complex import AxisComplex, BandedAxis
from stsabc_mpi.forms.spectral.tensor.layout import along
from stsabc_mpi.forms.spectral.terms import TermsAt

# An expansion must agree with its coefficient to this fraction, at three places along each axis.
_AGREES, _TESTED_AT = 1e-10, np.array([0.137, 0.561, 0.829])
# A coefficient is expanded only from up to this many samples.
_MOST_SAMPLES = 2e6


class Kronecker(NamedTuple):
    """A factor times one matrix for each axis, from the component `column` to `row`."""

    row: int
    column: int
    factor: float
    matrices: tuple[Array, ...]
    is_sponge: bool

    @property
    def entries(self) -> int:
        """The largest number of entries in a row."""
        return math.prod(int(np.count_nonzero(m, axis=1).max()) for m in self.matrices)

    def transposed(self) -> "Kronecker":
        """Return the conjugate transpose."""
        matrices = tuple(matrix.conj().T for matrix in self.matrices)
        return self._replace(row=self.column, column=self.row, matrices=matrices)

    def by_powers_of_i(self) -> Iterator[tuple[int, "Kronecker"]]:
        """Yield real products, each with the power of the imaginary unit that multiplies it."""
        parts = [
            [(n, part) for n, part in enumerate((m.real, m.imag)) if part.any()]
            if np.iscomplexobj(m)
            else [(0, m)]
            for m in self.matrices
        ]
        for chosen in product(*parts):
            powers, matrices = zip(*chosen, strict=True)
            yield sum(powers), self._replace(matrices=matrices)


def _expanded(terms_at: TermsAt, axes: Sequence[BandedAxis], times: int) -> list[Kronecker] | None:
    """Return the products, if each coefficient's degrees are within `times` those of the axes."""
    nodes = [axis.band_nodes(times) for axis in axes]
    if math.prod(map(len, nodes)) > _MOST_SAMPLES:
        return None
    places = [axis.survey_within(np.ones(3), _TESTED_AT)[0] for axis in axes]
    analyses = [np.linalg.inv(a.band_functions(x, times)) for a, x in zip(axes, nodes, strict=True)]
    tables = [axis.band_functions(x, times) for axis, x in zip(axes, places, strict=True)]
    sampled, tested = terms_at(np.ix_(*nodes)), terms_at(np.ix_(*places))
    if not tested.keys() <= sampled.keys():
        return None
    products = []
    for coupling, samples in sampled.items():
        series = np.array(samples, ndmin=len(axes))
        varying = [i for i, count in enumerate(series.shape) if count > 1]
        rounding = np.array(10 * max(axis.rounding for axis in axes) * np.abs(series).max())
        for i in varying:
            series = along(analyses[i], series, i)
            rounding = rounding * np.abs(analyses[i]).sum(axis=1).max() ** 0.5
        values = series = np.where(np.abs(series) <= rounding, 0, series)
        for i in varying:
            values = along(tables[i], values, i)
        size = max(np.abs(values).max(), np.abs(samples).max())
        if not np.abs(values - tested.get(coupling, 0)).max() <= _AGREES * size:
            return None
        for index in np.argwhere(series).tolist():
            sides = zip(axes, coupling.left, coupling.right, index, strict=True)
            matrices = tuple(axis.band_matrix(left, right, n) for axis, left, right, n in sides)
            factor = float(series[tuple(index)])
            products.append(Kronecker(*coupling[:2], factor, matrices, coupling.is_sponge))
    return products


def kronecker_products(terms_at: TermsAt, axes: Sequence[AxisComplex]) -> list[Kronecker] | None:
    """Return products whose sum is the operator, or None if it is not banded on these axes."""
    banded = [axis for axis in axes if isinstance(axis, BandedAxis) and axis.has_narrow_band]
    if len(banded) < len(axes):
        return None
    with np.errstate(all="ignore"):
        found = _expanded(terms_at, banded, 1)
        # The diffusivity has twice the degree of the noise.
        return _expanded(terms_at, banded, 2) if found is None else found
