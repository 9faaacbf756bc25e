"""Lists the entries of Kronecker products on the unknowns that a cut-off keeps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.spectral.banded.kronecker import Kronecker
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout


class Band(NamedTuple):
    """The entries of one axis's matrix, as [row, slot]. A slot that is not used has the value 0."""

    keys: Array  # what each entry adds to the key of its column
    values: Array

    @classmethod
    def of(cls, matrix: Array, stride: int) -> "Band":
        width = np.count_nonzero(matrix, axis=1).max()
        columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
        return cls(stride * columns, np.take_along_axis(matrix, columns, axis=1))


def entries_of(indices: Array, bands: Sequence[Band]) -> tuple[Array, Array, Array]:
    """Return the entries of a Kronecker product in the rows with these indices, as [axis, row].

    For each entry, return its place among those rows, the key of its column, and its value.
    """
    rows = np.arange(indices.shape[1])
    keys, values = np.zeros(len(rows), np.int64), np.ones(len(rows))
    for along_axis, band in zip(indices, bands, strict=True):
        functions = along_axis[rows]
        before, slots = np.nonzero(band.values[functions])
        places = functions[before], slots
        rows, keys = rows[before], keys[before] + band.keys[places]
        values = values[before] * band.values[places]
    return rows, keys, values


def banded_rows(
    products: Sequence[Kronecker], target: CutLayout, source: CutLayout
) -> scipy.sparse.csr_matrix:
    """Return this rank's rows of the sum of the products, with global columns."""
    parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for row, column, factor, matrices, is_sponge in products:
        places, indices = target.of_component(row)
        rows, keys, values = entries_of(indices, list(map(Band.of, matrices, source.strides)))
        columns = source.index_of(keys + column * source.component_stride)
        rows, values = places[rows], factor * values
        values = values * target.sponge_weights[rows] if is_sponge else values
        is_kept = (columns >= 0) & (values != 0)
        parts.append((rows[is_kept], columns[is_kept], values[is_kept]))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return scipy.sparse.csr_matrix((values, (rows, columns)), (target.count, source.total))
