"""Applies an operator without its matrix, by quadrature along one axis at a time.

A term takes a component to the nodes of the axes along which its coefficient varies, multiplies
there, and projects back. Along the other axes it is one small matrix. Each rank holds a slab of the
nodes, as it does of the unknowns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.spectral.axes.complex import Factor
from stsabc_mpi.forms.spectral.tensor.assembly import NOT_FINITE
from stsabc_mpi.forms.spectral.tensor.layout import Layout, across, along, even_cuts
from stsabc_mpi.forms.spectral.terms import Coupling, TermsAt

# A step along one axis is a pair of factors for an integral, or one factor for the nodes' values.
_Step = tuple[Factor, Factor] | tuple[Factor]


class _Term(NamedTuple):
    """A coupling with its coefficient in each of several operators, as [*nodes, operator]."""

    coupling: Coupling
    varies: tuple[bool, ...]  # along each axis
    coefficients: Array


def _sampled(operators: Sequence[TermsAt], layout: Layout) -> list[_Term]:
    """Return the operators' terms on this rank's slab of the nodes. Collective."""
    comm, lead, nodes = layout.comm, layout.lead, [axis.nodes for axis in layout.axes]
    first, last = even_cuts(len(nodes[lead]), comm.size)[comm.rank : comm.rank + 2]
    # Each rank also samples the very first node, to learn whether a coefficient varies.
    nodes[lead] = nodes[lead][[0, *range(first, last)]]
    each, D = [terms_at(np.ix_(*nodes)) for terms_at in operators], len(nodes)
    stacks = {
        coupling: np.array(
            np.broadcast_arrays(*(np.array(terms.get(coupling, 0.0), ndmin=D) for terms in each))
        )
        for coupling in {coupling for terms in each for coupling in terms}
    }
    if comm.allreduce(not all(np.isfinite(stack).all() for stack in stacks.values())):
        raise SolveError(NOT_FINITE)
    varying = {c: [np.ptp(s, axis=i + 1).any() for i in range(D)] for c, s in stacks.items()}
    of_ranks, terms = comm.allgather(varying), []
    for coupling in sorted({coupling for found in of_ranks for coupling in found}):
        varies = np.any([found[coupling] for found in of_ranks if coupling in found], axis=0)
        stack = stacks.get(coupling, np.zeros((len(each), *[1] * D)))
        stack = np.broadcast_to(stack, (len(each), *map(len, nodes)))
        kept = (slice(i == lead, None) if v else slice(1) for i, v in enumerate(varies))
        terms.append(
            _Term(coupling, tuple(map(bool, varies)), np.moveaxis(stack, 0, -1)[tuple(kept)].copy())
        )
    return terms


class _Forward(NamedTuple):
    """The steps from a component to where it is multiplied. Equal ones are taken once."""

    column: int
    steps: tuple[_Step, ...]
    row: int | None  # the component whose slabs the result has, or None for those of the nodes


class _Backward(NamedTuple):
    """The steps from the nodes to a component. Terms with equal ones are added up first."""

    row: int
    steps: tuple[_Step | None, ...]
    is_sponge: bool


class QuadratureOperator:
    """A weighted sum of some operators from `source` to `target`, by default the first alone.

    It is also the context of a PETSc shell matrix. All methods are collective.
    """

    def __init__(self, operators: Sequence[TermsAt], target: Layout, source: Layout) -> None:
        self._target, self._source, self._terms = target, source, _sampled(operators, target)
        self._node_cuts = even_cuts(len(target.axes[target.lead].nodes), target.comm.size)
        self._plans: dict[bool, _Plan] = {}

    def apply(
        self, vector: Array, weights: Array | None = None, *, transposed: bool = False
    ) -> Array:
        """Return the operator, or its transpose, times a real local vector."""
        target, source = (self._target, self._source)[:: -1 if transposed else 1]
        if transposed not in self._plans:
            self._plans[transposed] = self._plan(target, transposed)
        forwards, backwards = self._plans[transposed]
        parts = list(source.parts(vector))
        sums = {False: list[Array | float]([0.0] * len(target.shapes))}  # the sponge's stand apart
        images = [source.transformed(c, parts[c], matrices, cuts) for c, matrices, cuts in forwards]
        for (row, _, is_sponge), matrices, summands in backwards:
            values = None
            for image, stack in summands:
                product = images[image] * (stack[..., 0] if weights is None else stack @ weights)
                values = product if values is None else values + product
            assert values is not None
            if (matrix := matrices[target.lead]) is not None:
                slabs = target.cuts(row), self._node_cuts
                values = across(target.comm, matrix, values, target.lead, slabs)
            for i, matrix in enumerate(matrices):
                if matrix is not None and i != target.lead:
                    values = along(matrix, values, i)
            results = sums.setdefault(is_sponge, [0.0] * len(target.shapes))
            results[row] = results[row] + values
        result = target.joined(sums[False])
        if True in sums:
            result += target.joined(sums[True]) * target.sponge_weights.repeat(
                1 + target.is_complex
            )
        return result

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.apply(x.array_r.real)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.apply(x.array_r.real, transposed=True)

    def as_matrix(self) -> PETSc.Mat:
        """Return a PETSc shell matrix that multiplies by the operator."""
        sizes = self._target.sizes, self._source.sizes
        matrix = PETSc.Mat().createPython(sizes, self, comm=self._target.comm)
        matrix.setUp()
        return matrix

    def _plan(self, target: Layout, transposed: bool) -> "_Plan":
        forwards: dict[_Forward, int] = {}
        backwards: dict[_Backward, list[tuple[int, Array]]] = {}
        for coupling, varies, stack in self._terms:
            row, column, left, right = coupling
            if transposed:
                row, column, left, right = column, row, right, left
            sides = list(zip(left, right, varies, strict=True))
            to = tuple((b,) if at_nodes else (a, b) for a, b, at_nodes in sides)
            back = tuple((a,) if at_nodes else None for a, _, at_nodes in sides)
            forward = _Forward(column, to, None if varies[target.lead] else row)
            image = forwards.setdefault(forward, len(forwards))
            backward = _Backward(row, back, coupling.is_sponge)
            backwards.setdefault(backward, []).append((image, stack))
        return _Plan(
            [
                (c, self._matrices(steps), self._node_cuts if row is None else target.cuts(row))
                for c, steps, row in forwards
            ],
            [
                (backward, self._matrices(backward.steps, is_back=True), each)
                for backward, each in backwards.items()
            ],
        )

    def _matrices(
        self, steps: Sequence[_Step | None], *, is_back: bool = False
    ) -> list[Array | None]:
        """Return the matrix of the step along each axis, or None where that is the identity."""
        matrices: list[Array | None] = []
        for axis, step in zip(self._target.axes, steps, strict=True):
            if step and len(step) == 1:
                table = axis.table(step[0])
                matrices.append(table.conj().T * axis.weights if is_back else table)
            elif step and not step[0] == step[-1] == Factor(step[0].space):
                matrices.append(axis.integral(step[0], step[-1]))
            else:
                matrices.append(None)
        return matrices


class _Plan(NamedTuple):
    """The matrices of each `_Forward`, and those of each `_Backward` with its images and stacks."""

    forwards: list[tuple[int, list[Array | None], Array]]
    backwards: list[tuple[_Backward, list[Array | None], list[tuple[int, Array]]]]
