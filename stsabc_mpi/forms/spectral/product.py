"""Applies H = d dbar + dbar d by quadrature, also where dbar changes in time."""

from collections.abc import Sequence

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.block_forms import Product
from stsabc_mpi.forms.spectral.tensor.quadrature import QuadratureOperator


class QuadratureProduct(Product):
    """The `Product` and `TimeProduct` for a sum of chains of operators, each applied in turn.

    An operator whose flag is set is a sum over the frozen SDEs.
    """

    def __init__(
        self, chains: Sequence[Sequence[tuple[QuadratureOperator, bool]]], *, transposed: bool
    ) -> None:
        self._chains = [chain[::-1] if transposed else chain for chain in chains]
        self._transposed = transposed

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool) -> Array:
        return self._recurrence(start, steps, [None] * len(steps))

    def apply_in_time(
        self, start: Array, steps: Array, coefficients: Array, *, single: bool
    ) -> Array:
        return self._recurrence(start, steps, list(coefficients))

    def _recurrence(self, start: Array, steps: Array, weights: Sequence[Array | None]) -> Array:
        current, previous = np.array(start, dtype=float), np.zeros(len(start))
        for (a, b, c), of_frozen in zip(steps.tolist(), weights, strict=True):
            following = b * current + c * previous
            for chain in self._chains:
                image = current
                for operator, changes in chain:
                    chosen = of_frozen if changes else None
                    image = operator.apply(image, chosen, transposed=self._transposed)
                following += a * image
            current, previous = following, current
        return current
