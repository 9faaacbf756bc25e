"""The SEO of a flow that is periodic in time, and the evolution that it generates."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import TimeProduct
from stsabc_mpi.forms.exponential_steps import ExponentialSteps, one_product
from stsabc_mpi.forms.pulses import between_pulses, calm_mask
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.time_matrix.matrix import TimeMatrix, local_rows
from stsabc_mpi.forms.time_steps import TimeSteps, time_steps

# Up to _SMALL unknowns the matrix is faster than the stencil, as it takes all columns at once. On
# one rank that does not hold for _FEW columns, if more than _FEW frozen SDEs fill the matrix.
_SMALL, _FEW = 200, 8
# Along one axis the stencil has a single row, and for many columns the matrix stays faster.
_SMALL_ON_A_LINE = 2000


class PeriodicSeo(Seo):
    """H(t), or Hᵀ backwards in time. It has no one matrix: a `PeriodicOperator` only advances."""

    def __init__(self, charges: Supercharges, degree: int, *, transposed: bool = False) -> None:
        super().__init__(charges, degree, transposed=transposed)
        self.steps = self._steps(1, ())
        self.stiff_diagonal = self.forms.stiff_diagonal(charges.point.sde, degree)
        if self.stiff_diagonal is not None:
            self.bounds = self.bounds.without_diagonal()
        # Each substep adds its rounding.
        substeps = self.steps.substeps / self.steps.period
        self.bounds = replace(self.bounds, right=max(self.bounds.right, substeps))
        self._matrices: dict[bytes, TimeMatrix] = {}  # shared with its copies
        self._is_calm = self.comm.bcast(calm_mask(charges.point, self.sizes[1]))
        has_few_terms = len(charges.point.sde.frozen) <= _FEW
        if self.sizes[1] <= _SMALL and (self.comm.size > 1 or has_few_terms):
            self.kernel = None

    def stepped(self, finer: float = 1, stops: Sequence[float] = ()) -> "PeriodicSeo":
        """Return a copy with `finer` times as many time steps, which also end at the `stops`.

        The `stops` are times of the flow itself, also for the transposed H.
        """
        assert self.product  # so that the copy shares it
        other = copy(self)
        other.steps = self._steps(finer, stops)
        return other

    def advance(self, columns: Columns, first: int, last: int, *, single: bool = False) -> Columns:
        """Return the columns evolved through the period's time steps from `first` up to `last`."""
        return self.apply_in_time(columns, *self.steps.between(first, last), single=single)

    def apply_in_time(
        self, columns: Columns, steps: Array, coefficients: Array, *, single: bool = False
    ) -> Columns:
        """Apply `TimeProduct.apply_in_time` to each of the real columns."""
        log.count_products(len(steps) * columns.shape[1])
        if self.stiff_diagonal is not None:
            return self._exponential_steps(columns, steps, coefficients)

        def with_calm(columns: Columns, steps: Array, weights: Array) -> Columns:
            return self._time_matrix(self._is_calm).apply_in_time(columns, steps, weights)

        with_all = partial(self._apply_all, single=single)
        return between_pulses(self._is_calm, with_calm, with_all)(columns, steps, coefficients)

    def decay_range(self, count: int) -> Array:
        """Return about how many e-folds the lowest `count` states have drifted apart at each time.

        The times are the ends of the period's steps, so the shape is (time steps + 1,).
        """
        point, scales = self.charges.point, self.charges.point.sde.broad_scales
        shortest = min(point.sde.box.sides[i] for i in point.domain.varying or point.domain.indices)
        q = 2 * np.pi / shortest * (count / 2 + 1) ** (1 / max(self.coupled_axes, 1))
        q += np.linalg.norm(point.domain.bloch_shift * point.domain.fundamentals)
        # In a well the rates rise by the divergence, from each state to the next.
        stirring = scales.strain + scales.divergence * count / 2
        rates = point.sde.diffusivity * q**2 * self.steps.noise + stirring * self.steps.flow
        return np.asarray(np.cumsum([0, *(rates * np.diff(self.steps.times))]))

    def destroy(self) -> None:
        self._matrices.clear()

    @cached_property
    def _exponential_steps(self) -> ExponentialSteps:
        assert self.stiff_diagonal is not None
        multiply = one_product(partial(self._apply_all, single=False))
        return ExponentialSteps(multiply, self.stiff_diagonal, transposed=self.transposed)

    def _steps(self, finer: float, stops: Sequence[float]) -> TimeSteps:
        point = self.charges.point
        steps = time_steps(point, basis_of(point).waves(point), finer, stops)
        return steps.transposed() if self.transposed else steps

    def _apply_all(self, columns: Columns, steps: Array, weights: Array, single: bool) -> Columns:
        """Return the columns after these substeps, with H summed from all the frozen SDEs."""
        is_small = self.sizes[1] <= (_SMALL_ON_A_LINE if self.coupled_axes == 1 else _SMALL)
        kernel = None if is_small and columns.shape[1] > _FEW else self.kernel
        if not isinstance(kernel, TimeProduct):
            everything = np.ones(len(self._is_calm), dtype=bool)
            return self._time_matrix(everything).apply_in_time(columns, steps, weights)
        result = np.empty(columns.shape, order="F")
        for j, column in enumerate(columns.T):
            result[:, j] = kernel.apply_in_time(column, steps, weights, single=single)
        return result

    def _time_matrix(self, is_used: Array) -> TimeMatrix:
        """Return the matrix that sums the frozen SDEs in this mask."""
        if (key := is_used.tobytes()) not in self._matrices:
            terms = []
            point = self.charges.point
            for frozen in compress(point.sde.frozen, is_used):
                charges = Supercharges(self.forms, replace(point, sde=frozen))
                seo = Seo(charges, self.degree, transposed=self.transposed)
                terms.append(local_rows(seo.matrix()))
                seo.destroy()
                charges.destroy()
            self._matrices[key] = TimeMatrix(self.comm, terms)
        return self._matrices[key]


def seo_of(charges: Supercharges, degree: int, *, transposed: bool = False) -> Seo:
    """Return the SEO on this degree: a `Seo` if the SDE is steady, and else a `PeriodicSeo`."""
    kind = Seo if charges.point.sde.is_steady else PeriodicSeo
    return kind(charges, degree, transposed=transposed)
