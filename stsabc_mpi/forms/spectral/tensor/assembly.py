"""Assembles this rank's rows of an operator from its terms.

A coefficient is written as a short sum of products of one function for each axis. Each product
gives a Kronecker product of small matrices, which are banded for waves and Hermite functions.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.matrices import from_rows
from stsabc_mpi.forms.spectral.tensor.layout import Layout, along
from stsabc_mpi.forms.spectral.terms import Coupling, Terms, TermsAt

NOT_FINITE = "a formula of the SDE is not finite at a place that the grid samples"


def _entries(target: Layout, coupling: Coupling, coefficient: Array) -> tuple[list[Array], Array]:
    """Return each axis's mask of [local row, column], and the entries at their product."""
    core, masks, stacks = np.array(coefficient, ndmin=len(target.axes)), [], []
    for i, axis in enumerate(target.axes):
        rows = target.own(coupling.row) if i == target.lead else slice(None)
        sides = coupling.left[i], coupling.right[i]
        if core.shape[i] == 1 or not np.ptp(core, axis=i).any():
            core, matrices = core.take([0], i), [axis.integral(*sides)]
            sizes = np.ones(1)
        else:
            unfolded = np.moveaxis(core, i, 0).reshape(core.shape[i], -1)
            functions, sizes, _ = np.linalg.svd(unfolded, full_matrices=False)
            functions, sizes = functions[:, (kept := sizes > axis.rounding * sizes[0])], sizes[kept]
            core = along(functions.conj().T, core, i)
            matrices = [axis.integral(*sides, function) for function in functions.T]
        stack = np.array(matrices)
        masks.append(axis.cleaned((np.abs(stack) * sizes[:, None, None]).max(axis=0))[rows] != 0)
        stacks.append(stack[:, rows][:, masks[-1]].T)
    for i, stack in enumerate(stacks):
        core = along(stack, core, i)
    return masks, core


def _blocks(terms: Terms, target: Layout, source: Layout) -> Iterator[scipy.sparse.csr_matrix]:
    """Yield local rows whose sum is the operator. Terms with the same pattern come together."""
    summed: dict[tuple[object, ...], tuple[list[Array], Array]] = {}
    for coupling, coefficient in terms.items():
        masks, values = _entries(target, coupling, coefficient)
        key = coupling.row, coupling.column, coupling.is_sponge, *(mask.tobytes() for mask in masks)
        summed[key] = masks, values + summed[key][1] if key in summed else values
    for key in sorted(summed, key=lambda key: summed[key][1].size):
        masks, values = summed.pop(key)
        pairs = [np.nonzero(mask) for mask in masks]
        offsets = target.offsets(key[0], own=True), source.offsets(key[1])  # type: ignore[arg-type]
        rows, columns = (
            reduce(np.add.outer, [a[pair[n]] for a, pair in zip(of, pairs, strict=True)]).ravel()
            for n, of in enumerate(offsets)
        )
        rows, columns, values = target.index_of(rows), source.index_of(columns), values.ravel()
        if not (is_kept := (rows >= 0) & (columns >= 0)).all():
            rows, columns, values = rows[is_kept], columns[is_kept], values[is_kept]
        rows -= target.first
        values = values * target.sponge_weights[rows] if key[2] else values
        yield scipy.sparse.csr_matrix((values, (rows, columns)), (target.count, source.total))


def assembled(terms_at: TermsAt, target: Layout, source: Layout) -> PETSc.Mat:
    """Return the operator's matrix. Raise SolveError if a coefficient is not finite. Collective."""
    terms = terms_at(np.ix_(*(axis.nodes for axis in target.axes)))
    if not all(np.isfinite(coefficient).all() for coefficient in terms.values()):
        raise SolveError(NOT_FINITE)
    rows = scipy.sparse.csr_matrix((target.count, source.total))
    if target is source:  # PETSc shifts a matrix only if its diagonal is stored
        rows = np.finfo(float).tiny * scipy.sparse.eye(*rows.shape, target.first, format="csr")
    for block in _blocks(terms, target, source):
        rows = rows + block
    return matrix_of(rows, target, source)


def matrix_of(rows: scipy.sparse.csr_matrix, target: Layout, source: Layout) -> PETSc.Mat:
    """Return the real matrix with these local rows, which may be complex. Collective."""
    if target.is_complex:
        turn = scipy.sparse.csr_matrix([[0, -1], [1, 0]])
        shape = 2 * target.count, 2 * source.total
        parts = (
            scipy.sparse.kron(rows.real, scipy.sparse.eye(2)),
            scipy.sparse.kron(rows.imag, turn),
        )
        rows = scipy.sparse.csr_matrix(parts[0].tocsr() + parts[1].tocsr(), shape)
    return from_rows(target.comm, rows, source.sizes)
