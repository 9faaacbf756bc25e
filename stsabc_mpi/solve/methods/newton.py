"""Newton's method for an invariant subspace (Chatelin 1984), from vectors that are near it.

For orthonormal columns X with the projection T = XᵀHX, a step adds the Z that solves
P (H Z - Z T) = -P H X, where P projects X out. It finds the states nearest to its start, which need
not be the lowest, so the check or an enclosure must still show that.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.solve.enclosure import SpectralEnclosure
from stsabc_mpi.solve.linalg.columns import inner, orthonormalise, project_out, squared_norm
from stsabc_mpi.solve.linalg.multiplets import multiplets_of
from stsabc_mpi.solve.methods.method import Attempt, Method
from stsabc_mpi.solve.preconditioned import solve_preconditioned
from stsabc_mpi.solve.state import Outcome

# A refinement ends after this many of Newton's steps.
_STEPS = 8
# Eigenvalues this close are refined together. The unit is the spread.
_CLUSTER = 0.02
# The linear solve of a step aims to reduce its residual by a factor between these.
_MOST, _LEAST = 1e-5, 0.03
# A unit guess is dropped if less than this is left of it orthogonal to the others.
_INDEPENDENT = 0.1


def _mirrored(values: Array) -> Array:
    return np.asarray(values.real + 1j * np.abs(values.imag))


def _directions(T: Array, cluster: Array, width: float) -> Array:
    """Return orthonormal Schur vectors of T for the cluster (Im E >= 0) and its conjugates."""

    def belongs(re: float, im: float) -> bool:
        return bool(np.abs(cluster - complex(re, abs(im))).min() < width / 2)

    try:
        _, directions, count = scipy.linalg.schur(T, sort=belongs)
    except scipy.linalg.LinAlgError:  # rounding has moved them as they were sorted
        return np.eye(len(T))
    return np.asarray(directions[:, : count or None])


def _clusters_of(T: Array, width: float) -> list[tuple[Array, Array]]:
    """Return T's clusters by rising real part, each as (values with Im E >= 0, Schur vectors)."""
    values = _mirrored(np.linalg.eigvals(T))
    clusters = (values[members] for members in multiplets_of(values, width))
    rising = sorted(clusters, key=lambda cluster: cluster.real.min())
    return [(cluster, _directions(T, cluster, width)) for cluster in rising]


class NewtonMethod(Method):
    """The method that refines a search's guesses. It declines a request if there are none."""

    def find(self, wanted: int, level: float) -> Attempt:
        return self._from_guesses() if level == np.inf else Attempt()

    def follow(self, enclosure: SpectralEnclosure, level: float) -> Attempt:
        while self.search.count_missing(enclosure):
            if not (attempt := self._from_guesses()).outcome:
                return attempt
        return Attempt(Outcome.FOUND)

    def refine(self, candidates: Columns, missing: Callable[[], Array]) -> None:
        if not len(missing()):
            return
        # Nothing is projected out at first, as a step then takes the kets of H to those of Hᵀ.
        none, width = candidates[:, :0], _CLUSTER * self.search.operator.bounds.spread
        X, clusters = self._clusters(candidates, none)
        for values, directions in clusters:
            if (np.abs(values[:, None] - _mirrored(missing())) < width).any():
                refined = self._refined(X @ directions, none)
                if not self._add(refined):  # Its part outside the subspace has a larger residual.
                    self._add_lowest(refined)
        self.search.note_change()

    def _from_guesses(self) -> Attempt:
        search = self.search
        if (guesses := search.starts.candidates(search.subspace)) is None:
            return Attempt()
        search.methods_used.add("newton")
        has_converged = self._add_lowest(guesses, saves_steps=True)
        search.starts.unfinished = None
        if has_converged:
            return Attempt(Outcome.FOUND)
        return Attempt(failure="Newton's method has not converged")

    def _add_lowest(self, guesses: Columns, *, saves_steps: bool = False) -> bool:
        """Add the lowest new cluster that the guesses hold. Return True if it has converged."""
        known = self.search.subspace.basis
        X, clusters = self._clusters(guesses, known)
        return bool(clusters) and self._add(self._refined(X @ clusters[0][1], known, saves_steps))

    def _add(self, X: Columns) -> bool:
        return bool(len(self.search.subspace.extend(X)))

    def _clusters(
        self, guesses: Columns, known: Columns
    ) -> tuple[Columns, list[tuple[Array, Array]]]:
        """Return an orthonormal basis of the guesses outside `known`, and H's clusters on it."""
        operator = self.search.operator
        if operator.is_complex:
            guesses = np.hstack([guesses, operator.times_i(guesses)])
        guesses = project_out(operator.comm, known, guesses)
        X = orthonormalise(operator.comm, guesses, drop_below=_INDEPENDENT)
        if not X.shape[1]:
            return X, []
        T, width = self._projected(X, known)[0], _CLUSTER * operator.bounds.spread
        return X, on_root(operator.comm, lambda: _clusters_of(T, width))

    def _refined(self, X: Columns, known: Columns, saves_steps: bool = False) -> Columns:
        """Return X after Newton's steps. With `saves_steps`, a checkpoint may store each."""
        limit, operator, residuals = self.search.subspace.limit, self.search.operator, list[float]()
        while True:
            T, R = self._projected(X, known)
            residuals.append(size := float(np.sqrt(squared_norm(operator.comm, R))))
            # A first step may raise it, as it trades an error in E for one on short waves.
            is_falling = size < min(residuals[:-2], default=np.inf) / 2
            if size <= limit or not is_falling or len(residuals) > _STEPS:
                log.note(f"Newton: the residuals were {', '.join(f'{r:.1e}' for r in residuals)}")
                return X
            # The linearisation errs by about size² over the gap, so more would be wasted.
            reduction = max(size / operator.bounds.spread / 10, limit / size / 3)
            Z = self._step(np.hstack([known, X]), T, R, float(np.clip(reduction, _MOST, _LEAST)))
            X = orthonormalise(operator.comm, X + Z)
            if saves_steps:
                self.search.filter.keep_unfinished(X)

    def _product(self, columns: Columns) -> Columns:
        operator = self.search.operator
        self.search.heartbeat.add_work(2 * operator.sizes[1] * columns.shape[1])
        return np.column_stack([self.search.confined(image) for image in operator.apply(columns).T])

    def _projected(self, X: Columns, known: Columns) -> tuple[Array, Columns]:
        """Return T = XᵀHX and the residuals HX - XT, with `known` projected out of HX."""
        comm = self.search.operator.comm
        image = project_out(comm, known, self._product(X))
        T = inner(comm, X, image)
        return T, image - X @ T

    def _step(self, removed: Columns, T: Array, R: Columns, reduction: float) -> Columns:
        """Return Newton's correction Z, orthogonal to `removed`, for the residual columns R."""
        operator = self.search.operator

        def outside(columns: Columns) -> Columns:
            return project_out(operator.comm, removed, columns)

        def sylvester(columns: Columns) -> Columns:
            Z = outside(columns)
            return outside(self._product(Z) - np.dot(Z, T))

        Z = outside(solve_preconditioned(operator, sylvester, -R, reduction, self.search.heartbeat))
        return np.column_stack([self.search.confined(column) for column in Z.T])
