"""The vectors from which the runs and the checks of one search start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.solve.linalg.columns import inner, project_out
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.solve.subspace import Subspace

# A unit guess counts as found if less than this is left of it outside the subspace.
_FOUND = 0.3
# A random vector of this norm is added to a guess, so that it lacks no state entirely.
_GUESS_NOISE = 1e-3


@dataclass
class Starts:
    """The source of one search's starting vectors. All calls are collective.

    `random_form` is `SearchState.random_form`. From normal numbers it must give a variance of about
    1 or more in every direction that is searched. `guesses` returns vectors near the wanted ones by
    rising real part, or None. It is called only when they are needed.
    """

    rank: int
    random_form: Callable[[Callable[[int], Array]], Array]
    guesses: Callable[[], Columns | None]
    unfinished: Columns | None = None  # These are the best vectors of a run that is under way.
    _draws: int = 0

    def for_check(self) -> Array:
        """Return a random vector for a completeness check, which no Krylov run has started from."""
        # A vector that has led to one copy of a multiplet is blind to the others. Guesses may come
        # from any earlier search, so the checks have streams of their own.
        return self._draw(stream=1)

    def for_run(self, subspace: Subspace, only: int | None = None) -> tuple[Array, bool]:
        """Return a starting vector, and True if it comes from guesses and is not just random.

        With `only`, it mixes just that many of the lowest guesses, and has no noise.
        """
        if self.unfinished is not None:
            return self.unfinished.sum(axis=1, dtype=float), True
        guess = self._guess(subspace, only)
        if guess is None:
            return self._draw(stream=0), False
        if not only:
            guess += _GUESS_NOISE / np.sqrt(subspace.operator.sizes[1]) * self._draw(stream=0)
        return guess, True

    def begin_from_guess(self, subspace: Subspace, *, if_alone: bool) -> bool:
        """Make the lowest guess the `unfinished` vector, unless there is one already.

        Return False if there is neither, or with `if_alone` if there are several. The guesses are
        not kept meanwhile, to spare memory.
        """
        guesses = self.guesses
        if (columns := self.candidates(subspace)) is None or (if_alone and columns.shape[1] > 1):
            return False
        if self.unfinished is None:
            self.unfinished, self.guesses = columns[:, :1].copy(), guesses
        return True

    def candidates(self, subspace: Subspace) -> Columns | None:
        """Return the vectors that lie near wanted ones, as columns, or None if there are none.

        They are the best of an unfinished run, or else the guesses not yet found. Collective.
        """
        if self.unfinished is None:
            return self._remaining(subspace)
        return self.unfinished.astype(float, copy=False)

    def shorten(self) -> None:
        """Round the `unfinished` vectors to single precision, which halves their memory."""
        if self.unfinished is not None:
            self.unfinished = self.unfinished.astype(np.float32)

    def forget_guesses(self) -> None:
        self.guesses = lambda: None

    def add_to(self, saved: SavedState) -> None:
        saved.numbers["draws"] = [self._draws]
        if self.unfinished is not None:
            saved.columns["unfinished"] = self.unfinished.astype(float, copy=False)

    def restore(self, saved: SavedState) -> None:
        self._draws = int(saved.numbers["draws"][0])
        self.unfinished = saved.columns.get("unfinished")

    def _draw(self, stream: int) -> Array:
        self._draws += 1
        generator = np.random.default_rng((self.rank, stream, self._draws))
        return self.random_form(generator.standard_normal)

    def _guess(self, subspace: Subspace, only: int | None) -> Array | None:
        """Return a unit mixture of the first `only` guesses that are not yet found, or None."""
        if (remaining := self._remaining(subspace)) is None:
            return None
        chosen = remaining[:, :only]
        # Other weights each time, or the copies of a multiplet would give the same vector again.
        weights = np.random.default_rng(subspace.dimension).uniform(0.5, 1.5, chosen.shape[1])
        start = chosen @ weights
        return np.asarray(start / np.sqrt(subspace.operator.comm.allreduce(start @ start)))

    def _remaining(self, subspace: Subspace) -> Columns | None:
        """Return the guesses' normalised parts outside the subspace, or None if all are found."""
        comm, columns = subspace.operator.comm, self.guesses()
        if columns is None:
            return None
        before = inner(comm, columns, columns).diagonal()
        columns = project_out(comm, subspace.basis, columns)
        left = inner(comm, columns, columns).diagonal()
        kept = left > _FOUND**2 * before
        if not kept.any():
            self.forget_guesses()
            return None
        remaining = columns[:, kept] / np.sqrt(left[kept])
        self.guesses = lambda: remaining
        return np.asarray(remaining)
