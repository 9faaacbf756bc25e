"""A Python function as a PETSc matrix."""

from collections.abc import Callable

from petsc4py import PETSc

from stsabc_mpi.arrays import Array
from stsabc_mpi.solve.operator import Operator


class _Context:
    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)


def shell_matrix(operator: Operator, function: Callable[[Array], Array]) -> PETSc.Mat:
    """The matrix of a linear function on the operator's vectors. Collective."""
    sizes = (operator.sizes, operator.sizes)
    matrix = PETSc.Mat().createPython(sizes, _Context(function), comm=operator.comm)
    matrix.setUp()
    return matrix
