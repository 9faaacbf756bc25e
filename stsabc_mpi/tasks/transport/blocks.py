"""The forms of one grid, in the symmetry blocks that the cell problems need.

Everything here is collective. Lengths are in units of `Domain.length`, and the point must have a
zero Bloch vector.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.exterior import vector_components
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.forms.symmetry.tensors import TensorSymmetry
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.solve.linear import solve_positive

# The error that a solve may leave counts this many times, since the adjoint solution may be the
# larger.
_ADJOINT = 10


class Measures(NamedTuple):
    """The squared error indicator and the squared norm of a form that has given a tensor."""

    indicator: float
    weight: float


class Tensor(NamedTuple):
    """A transport coefficient on one grid, with measures of its error."""

    values: Array
    # This is a rough size of the truncation error, from this grid alone.
    indicator: float
    # This is the indicator for forms of norm 1, which is what the error model takes.
    roughness: float
    # This is the error that rounding and the linear solves may leave.
    rounding: float

    @classmethod
    def measured(
        cls, values: Array, parts: Sequence[Measures], count: int, floor: float, slack: float
    ) -> "Tensor":
        """Return the tensor with its errors, from the cell problems' solutions that have given it.

        `parts` has their squared error indicators and norms, whose mean stands for each of `count`
        forms. `floor` is their residual over their norm, and `slack` is the error that a solve may
        leave.
        """
        indicator, weight = map(float, count * np.mean(parts, axis=0))
        return cls(values, indicator, indicator / weight, floor * weight + _ADJOINT * slack)

    def not_negative(self) -> "Tensor":
        """Return the positive semidefinite tensor nearest to this symmetric one.

        If the true tensor is positive semidefinite, the result is also nearer to that.
        """
        values, vectors = np.linalg.eigh(self.values)
        if values.min() >= 0:
            return self
        return self._replace(values=(vectors * np.maximum(values, 0)) @ vectors.T)


def axes_across(field: int) -> tuple[int, ...]:
    """Return the differentials of the 2-form that is a magnetic field along the axis `field`."""
    return tuple(axis for axis in range(3) if axis != field)


class CellBlocks(CollectiveCleanup):
    """Builds the forms and matrices of each block on first use. Use it in a `with` block."""

    def __init__(self, point: Point, symmetry: TensorSymmetry, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.point, self.symmetry, self.comm = point, symmetry, comm
        self._forms: dict[Block, BlockForms] = {}
        self._charges: dict[tuple[BlockForms, Point], Supercharges] = {}
        self._slopes: dict[tuple[BlockForms, Sde, int, int], tuple[PETSc.Mat, PETSc.Mat]] = {}

    def forms(self, axes: Iterable[int]) -> BlockForms:
        """Return the forms that change sign like the product of these axes' coordinates."""
        if (block := self.symmetry.block(axes)) not in self._forms:
            forms = basis_of(self.point).forms(self.point, block, self.comm)
            self._forms[block] = self.owning(forms)
        return self._forms[block]

    def charges(self, forms: BlockForms, frozen: Point) -> Supercharges:
        if (key := (forms, frozen)) not in self._charges:
            self._charges[key] = self.owning(Supercharges(forms, frozen))
        return self._charges[key]

    def slopes(self, axes: Sequence[int], frozen: Sde, along: int) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Return the derivatives of d and of dbar by ik along the axis `along`.

        They are the `BlockForms.bloch_derivatives` for the degree and the block of the form that
        has the differentials `axes`.
        """
        forms, degree = self.forms(axes), len(axes)
        if (key := (forms, frozen, degree, along)) not in self._slopes:
            into = self.forms([*axes, along])
            d_k, dbar_k = forms.bloch_derivatives(frozen, degree, along, into)
            self._slopes[key] = self.owning(d_k), self.owning(dbar_k)
        return self._slopes[key]

    def components_in(self, forms: BlockForms, degree: int) -> list[bool]:
        """Return for each component whether it is one of the block's `Domain.representatives`."""
        domain = self.point.domain
        closed, every = domain.representatives(degree), combinations(domain.indices, degree)
        return [axes in closed and self.symmetry.block(axes) == forms.block for axes in every]

    def means(self, forms: BlockForms, degree: int, column: Columns) -> Array:
        """Return the mean of each component of one form, with 0 for those that the block lacks.

        Collective.
        """
        is_held = self.components_in(forms, degree)
        means = np.zeros(len(is_held))
        means[is_held] = inner(self.comm, forms.representatives(degree), column)[:, 0]
        return np.asarray(means / forms.units(degree))

    def uniform_field(self, field: int) -> Columns:
        """Return the unit magnetic field along the axis `field`, of shape (local unknowns, 1)."""
        forms = self.forms(axes_across(field))
        components = vector_components(3, 2)[self.components_in(forms, 2), field]
        return np.asarray(forms.representatives(2) @ components[:, None])

    def molecular_part(self, field: int, along: int) -> Array:
        """Return the part of β[:, field, along] that diffusion alone gives, of shape (3,)."""
        sde, axes, uniform = self.point.sde, axes_across(field), self.uniform_field(field)
        into = self.forms([*axes, along])
        each = [
            self.means(into, 1, multiply(self.slopes(axes, frozen, along)[1], uniform))
            for frozen in sde.frozen
        ]
        if sde.is_steady:
            return -each[0]
        return -np.array([sde.timeline.mean(sde.timeline.at_nodes @ e) for e in np.array(each).T])

    def measures(self, forms: BlockForms, degree: int, history: Sequence[Columns]) -> Measures:
        """Return a form's squared error indicator and squared norm. Collective.

        Both are averaged over its `history`, which is the form at one or more times.
        """
        images = (forms.error_indicator(self.point.sde, degree, columns) for columns in history)
        squares = ([squared_norm(self.comm, c) for c in each] for each in (images, history))
        return Measures(*(float(np.mean(each)) for each in squares))

    def potential(self, field: int, exact: Columns) -> Columns:
        """Return the vector potential of a solenoidal field that has no mean.

        The field lies in the block of the uniform field along the axis `field`. Collective.
        """
        forms = self.forms(axes_across(field))
        solved = solve_positive(forms.exact_forms(2).d(1), forms.to_exact(2, exact))
        return multiply(forms.d(1), forms.from_exact(2, solved), transposed=True)
