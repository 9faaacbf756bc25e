"""A point from start to finish: its checks, its cut-off K with the error left, and its modes."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.fourier.symbols import reach
from stsabc_mpi.forms.quotient import refuse_unsound_samples
from stsabc_mpi.model.settings import AUTOMATIC, Point, Solver, Study
from stsabc_mpi.model.soundness import noise_warnings
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import DYNAMO, SUSY, distance
from stsabc_mpi.study.eigenforms import storing_modes
from stsabc_mpi.study.plan import Resources, first_cutoff
from stsabc_mpi.study.point import solve_point
from stsabc_mpi.study.sizing import plan_within, refuse_too_large
from stsabc_mpi.study.workspace import Workspace

# Unless grid.tolerance says otherwise: where an automatic K stops, and when a given K is too low.
_SETTLED, _UNDER_RESOLVED = 1e-8, 1e-4
_MOST_RAISES = 10
_PILOT_FROM = 20


def _change(fine: Record, coarse: Record) -> float:
    """How far the results of `fine` lie from their like in `coarse`, one to one."""
    groups: list[dict[tuple[int, str, str], list[complex]]] = [defaultdict(list), defaultdict(list)]
    for group, record in zip(groups, (fine, coarse), strict=True):
        for degree, spectrum in record.spectra.items():
            for row in spectrum:
                group[degree, row.sector, row.symmetry].append(complex(row.re, row.im))
    changes = [
        distance(np.array(values), np.array(groups[1][key])) for key, values in groups[0].items()
    ]
    for name in ("growth_rate", "frequency"):
        changes.append(
            abs((getattr(fine.summary, name) or 0) - (getattr(coarse.summary, name) or 0))
        )
    return max(changes)


class PointSolver:
    """Solves the points of a study. All methods are collective."""

    def __init__(self, workspace: Workspace, study: Study, resources: Resources) -> None:
        self._workspace = workspace
        self._study = study
        self._resources = resources

    def method(self, point: Point) -> str:
        """Raises SolveError for a point of a scan that its corners gave no warning of."""
        try:
            plan = plan_within(self._study, point, has_lu=self._resources.has_lu)
            refuse_too_large(self._study, {point: plan}, self._resources)
            if point.basis == "lattice":
                refuse_unsound_samples(point, self._workspace.comm)
        except UsageError as error:
            raise SolveError(str(error)) from error
        return plan.method

    def solve(
        self, point: Point, pulse: Pulse, *, modes: int = 0, path: Path | None = None
    ) -> Record:
        record = self._raise_cutoff(point, pulse) if point.size == AUTOMATIC else None
        sized = replace(point, size=record.point.size) if record else point
        warnings = on_root(self._workspace.comm, lambda: noise_warnings(point))
        if modes and path:
            with storing_modes(self._workspace.comm, sized, modes, path, warnings) as inspect:
                error = record.truncation_error if record else None
                record = replace(
                    self._at(sized, pulse, inspect=inspect), truncation_error=error, modes=modes
                )
        record = record or self._piloted(sized, pulse)
        if point.basis == "fourier" and point.size != AUTOMATIC and record.solver.count:
            error = self._truncation_error(record, pulse)
            record = replace(record, truncation_error=min(error, 1e300))
            if error > (point.truncation or _UNDER_RESOLVED):
                moved = f"move by {error:.1e} with K" if error < np.inf else "change with K"
                warnings.append(
                    f"K = {point.size} is under-resolved: the eigenvalues {moved}. Raise K, or "
                    "leave it out"
                )
        return replace(record, point=point, chosen_size=sized.size, warnings=warnings)

    def _at(
        self, point: Point, pulse: Pulse, solver: Solver | None = None, **options: Any
    ) -> Record:
        solver = solver or self._study.solver
        return solve_point(
            self._workspace, point, solver, method=self.method(point), pulse=pulse, **options
        )

    def _piloted(self, point: Point, pulse: Pulse) -> Record:
        """The class that leads should be searched first, so that the others need only a check."""
        if point.basis == "fourier" and point.size >= _PILOT_FROM and not self._workspace.promises:
            with suppress(SolveError):
                rough = replace(self._study.solver, count=1, tolerance=1e-5)
                self._at(replace(point, size=point.size * 2 // 5), pulse, rough)
        return self._at(point, pulse)

    def _truncation_error(self, record: Record, pulse: Pulse) -> float:
        """The change from a lower K. It is that K's error, and so larger than this one's."""
        point, solver = record.point, record.solver
        lower = point.size - max(2, point.size // 10, reach(point))
        if lower < 1:
            return np.inf
        rows = [
            row for spectrum in record.spectra.values() for row in spectrum if row.sector != SUSY
        ]
        # Only the classes that were reported need solving again, if the dynamo's is among them.
        known = record.summary.growth_rate is None or any(row.sector == DYNAMO for row in rows)
        only = {row.symmetry for row in rows} if rows and known else None
        coarse = self._at(replace(point, size=lower), pulse, only=only)
        if (change := _change(record, coarse)) < np.inf:
            return change
        # The two lists end differently, so the lower K must give a longer one.
        longer = replace(solver, count=2 * max(map(len, record.spectra.values())) + 6)
        return _change(record, self._at(replace(point, size=lower), pulse, longer, only=only))

    def _raise_cutoff(self, point: Point, pulse: Pulse) -> Record:
        tolerance = point.truncation or max(_SETTLED, 100 * self._study.solver.tolerance)
        record = self._at(replace(point, size=first_cutoff(point)), pulse)
        for _ in range(_MOST_RAISES):
            K = record.point.size
            coarse, record = (
                record,
                self._at(replace(point, size=K + max(2, K // 6, reach(point))), pulse),
            )
            if (error := _change(record, coarse)) <= tolerance:
                return replace(record, truncation_error=error)
        raise SolveError(
            f"the eigenvalues still move by {error:.1e} at K = {record.point.size}. Give grid.K, "
            "or a larger grid.tolerance"
        )
