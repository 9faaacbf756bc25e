"""Functions of H, applied in single precision where that is safe."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.eigenproblem import Transformation
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.tuning import PrecisionTuning

_EPSILON = float(np.finfo(np.float32).eps)


@dataclass
class FilterProducts:
    """The products with one search's transformations, their precision and their total work.

    Once single precision has shown itself unfit, it stays off. `confine` removes from a vector what
    only rounding can have put there. All calls are collective.
    """

    operator: Operator
    heartbeat: Heartbeat
    tuning: PrecisionTuning
    confine: Callable[[Array], Array] = lambda vector: vector
    budget: float = math.inf  # Once `count` exceeds this, a run gives way to a dense solve.
    work: float = 0  # This is unknowns times products, twice over in double precision.

    def __post_init__(self) -> None:
        # Single precision moves an eigenvalue by this much, and leaves about this residual.
        self.noise = 2 * _EPSILON * self.operator.bounds.norm
        self.trusts_single = self.noise <= self.tuning.max_drift * self.operator.bounds.spread

    @property
    def has_single(self) -> bool:
        """True if single precision is available and still trusted."""
        return self.trusts_single and self.operator.product.has_single_precision

    @property
    def count(self) -> float:
        """The number of products so far, where one in single precision counts as half."""
        return self.work / (2 * max(self.operator.sizes[1], 1))

    @property
    def is_spent(self) -> bool:
        return self.count > self.budget

    def distrust_single(self, reason: str) -> None:
        if self.has_single:
            log.note(f"fallback: {self.heartbeat.subject}: double precision, since {reason}")
        self.trusts_single = False

    def apply(self, transformation: Transformation, vector: Array, *, single: bool) -> Array:
        """Return the transformation times the vector. `single` allows single precision.

        Collective.
        """
        operator = self.operator
        work = transformation.work * operator.sizes[1]
        if single and self.has_single:
            with np.errstate(all="ignore"):
                image = transformation.apply(operator, vector, single=True)
                squares = np.array([np.vdot(v, v).real for v in (vector, image)])
            before, after = operator.comm.allreduce(squares)
            self._add_work(work)
            if after <= self.tuning.max_growth**2 * before:
                return self.confine(image)
            self.distrust_single("a product in single precision has grown too much")
        self._add_work(2 * work)
        return self.confine(transformation.apply(operator, vector, single=False))

    def add_to(self, saved: SavedState) -> None:
        saved.numbers["products"] = [self.work, self.trusts_single]

    def restore(self, saved: SavedState) -> None:
        self.work, trusts_single = saved.numbers["products"]
        self.trusts_single = bool(trusts_single)

    def _add_work(self, work: float) -> None:
        self.work += work
        self.heartbeat.add_work(work)
