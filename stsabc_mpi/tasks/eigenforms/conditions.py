"""The condition numbers of the listed eigenvalues, and the warnings that follow from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.errors import known
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import SUSY, Eigenvalue, as_array
from stsabc_mpi.solve.linalg.multiplets import multiplets_of
from stsabc_mpi.tasks.eigenforms.biorthogonal import MULTIPLET
from stsabc_mpi.tasks.eigenforms.blocks import BlockEigenforms

# The last digit that a run prints is this fraction of the rate.
_LAST_DIGIT = 1e-9


class Conditions:
    """Collects a record's condition numbers block by block. A defective eigenvalue's is inf."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._found = {k: np.ones(len(rows)) for k, rows in record.spectra.items()}
        self._tolerance = 0.0

    def add(self, found: BlockEigenforms) -> None:
        for degree, system in found.systems.items():
            of_states = np.empty(len(system.states))
            for multiplet in system.multiplets:
                condition = np.inf if multiplet.is_defective else multiplet.condition
                of_states[multiplet.members] = condition
            for row, state, _ in found.places[degree]:
                self._found[degree][row] = of_states[state]
            self._tolerance = max(self._tolerance, system.right.tolerance)

    def add_rows(self, degree: int, rows: Array, condition: float) -> None:
        self._found[degree][rows] = condition

    def spectra(self) -> dict[int, list[Eigenvalue]]:
        """Return the record's spectra with their condition numbers.

        Blocks are orthogonal, so a multiplet that lies in several has the largest of their numbers.
        """
        spectra = {}
        for degree, rows in self._record.spectra.items():
            found = self._found[degree]
            for members in multiplets_of(as_array(rows), MULTIPLET * self._tolerance):
                found[members] = found[members].max()
            spectra[degree] = [
                replace(row, condition=known(condition), is_defective=bool(condition == np.inf))
                for row, condition in zip(rows, found, strict=True)
            ]
        return spectra

    def warnings(self, spectra: Mapping[int, Sequence[Eigenvalue]]) -> Iterator[str]:
        """Yield warnings of defective eigenvalues, and of those too ill-conditioned to trust."""
        for degree, rows in spectra.items():
            if defective := [row for row in rows if row.is_defective]:
                yield (
                    f"degree {degree}: {_subject(defective)} defective, or too nearly so to tell. "
                    "The condition is infinite, and the modes only span the invariant subspace"
                )
            if doubtful := list(filter(self._is_doubtful, rows)):
                worst = max(doubtful, key=_solver_error)
                yield (
                    f"degree {degree}: {_subject([worst, *doubtful])} "
                    f"ill-conditioned. Residual × condition is {_solver_error(worst):.1e}, which "
                    "limits the digits more than the grid does. A lower solver.tolerance may help"
                )

    def _is_doubtful(self, row: Eigenvalue) -> bool:
        """Return True if residual × condition exceeds the row's other errors and its last digit."""
        # A zero mode's E is exactly 0. In deep wells, the residual is that of another matrix.
        if row.sector == SUSY or self._record.is_weighted:
            return False
        rate = self._record.rate or 1
        tolerance = self._tolerance * max(1, abs(row.value) / rate)
        return _solver_error(row) > max(row.truncation_error or 0, _LAST_DIGIT * rate, tolerance)


def _solver_error(row: Eigenvalue) -> float:
    return row.residual * (row.condition or 0)


def _subject(rows: Sequence[Eigenvalue]) -> str:
    """Return the start of a sentence on these rows, such as "E = 1 and 2 more are"."""
    first, others = rows[0].value, len({f"{row.value:.6g}" for row in rows}) - 1
    shown = f"E = {first if first.imag else first.real:.6g}"
    return f"{shown} and {others} more are" if others else f"{shown} is"
