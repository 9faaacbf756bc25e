"""What a search needs of an eigenproblem: its projection, its residuals and its transformation."""

import math
from typing import NamedTuple, Protocol

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.solve.linalg.columns import inner_on_root
from stsabc_mpi.solve.operator import Operator


class Transformation(Protocol):
    """A spectral transformation: a function of H that Krylov methods iterate in its place.

    Its modulus at an eigenvalue is the *gain*. That is 1 at E = `level`, and about as large or
    larger at lower real parts.
    """

    @property
    def least_ratio(self) -> float:
        """A Krylov run seeks no eigenvalue whose |f(E)| is below this fraction of the largest."""

    @property
    def level(self) -> float: ...

    @property
    def left(self) -> float:
        """The highest real part, above `level`, up to which |f(E)| of this function has a bound.

        It is the largest argument that `gain_up_to` takes.
        """

    @property
    def work(self) -> float:
        """The cost of one application, in products with H."""

    def gain_up_to(self, real_part: float) -> float:
        """Return a lower bound on the amplification |f(E)| wherever Re E <= `real_part`."""

    def real_part_with_gain(self, gain: float) -> float:
        """Return the low real eigenvalue E whose amplification |f(E)| would be about `gain`."""

    def apply(self, operator: Operator, vector: Array, *, single: bool) -> Array:
        """Return the function of H times one vector, in `single` precision if asked. Collective."""


def least_gain(transformation: Transformation) -> float:
    """Return a lower bound on the transformation's amplification |f(E)| up to its level."""
    return transformation.gain_up_to(transformation.level)


class Preferences(NamedTuple):
    """What is asked of a transformation's cost. It complies only as far as it safely can."""

    approximate: bool = False  # It may be an approximation, if that is cheaper.
    # Its work should lie between these numbers of products with H.
    longest: float = math.inf
    shortest: float = 0


class Eigenproblem(Protocol):
    """The eigenproblem of a steady H, or of the map over a period. All calls are collective.

    Where a method takes `known` and `basis`, they are the eigenvalues found so far and the
    orthonormal columns that span their states.
    """

    # A checkpoint stores this, which `adapt` and `widen` have learnt of the spectrum's extent.
    extent: list[float]

    @property
    def operator(self) -> Operator: ...

    @property
    def dense_products(self) -> float:
        """The cost of a dense solve, in products with H. It is inf if there is no room for one."""

    @property
    def sound_products(self) -> float:
        """The number of products with H that a Krylov search may take when nothing is amiss."""

    def project(self, basis: Columns, known: Columns | None = None) -> tuple[Array, Array]:
        """Return, on rank 0, H's projection T on the columns `basis`, and its residuals' R factor.

        The eigenvalues of T are the E. The invariant subspace `known` is projected out first. T is
        complex only for a negative multiplier, and its real part has the same invariant subspaces.
        Collective.
        """

    def conjugates(self, values: Array) -> Array:
        """Return the complex conjugates of these eigenvalues, as `project` would give them."""

    def transformation(
        self, level: float, known: Array, basis: Columns, preferred: Preferences
    ) -> Transformation:
        """Return a transformation that amplifies the eigenvalues with Re E <= `level`.

        `known` are the eigenvalues found so far, and the orthonormal columns `basis` span their
        states.
        """

    def level_for_run(self, level: float, known: Array, basis: Columns, start: Array) -> float:
        """Return the level to transform at, for a run from `start` that seeks Re E <= `level`.

        `known` are the eigenvalues found so far, and the orthonormal columns `basis` span their
        states.
        """

    def smoothed(self, start: Array) -> Array:
        """Return a run's start without the parts whose rounding H would magnify. Collective."""

    def solve_densely(self, known: int, wanted: int, level: float) -> tuple[Columns, float]:
        """Return orthonormal columns that span all states up to some Re E, and that Re E.

        It reaches `level` if that is finite. Otherwise there are at least `wanted` more states than
        the `known` number. Collective.
        """

    def approximation_error(self, distance: float) -> float:
        """Return an approximate transformation's residual at |E - level| = `distance`."""

    def adapt(self, transformation: Transformation, found: Array) -> None:
        """Correct later transformations, if this one has made a run find unwanted values."""

    def widen(self) -> None:
        """Let later transformations damp a larger region, after a run that has found nothing."""

    def free(self) -> None:
        """Release the vectors and matrices that the eigenproblem keeps."""


class Projection:
    """The projection `T` of H on a `basis`, and the factor `R` of its residuals, on rank 0.

    For a complex problem `i` is the projected multiplication by i, and otherwise None. Making one
    is collective.
    """

    def __init__(self, problem: Eigenproblem, basis: Columns) -> None:
        self.operator, self.basis = problem.operator, basis
        self.T, self.R = problem.project(basis)
        self.i = None
        if self.operator.is_complex:
            self.i = inner_on_root(self.operator.comm, basis, self.operator.times_i(basis))
