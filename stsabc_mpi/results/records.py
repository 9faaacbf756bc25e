"""The record of one point: its spectra, and the result of each task that has added to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.error_model import SAFETY
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.results.spectrum import Branch, Eigenvalue, Summary


@dataclass(frozen=True, kw_only=True)
class TaskResult:
    """What one task has found at a point. Each task has a dataclass that derives from this."""

    warnings: list[str] = field(default_factory=list)
    failure: str | None = None  # why the task's last attempt failed


_R = TypeVar("_R", bound=TaskResult)


@dataclass(frozen=True)
class Fingerprint:
    """The identity of a file that was written for a record. `size` is in bytes."""

    size: int
    modified_ns: int
    sha256: str


@dataclass(frozen=True)
class Record:
    """The outcome at one point. A failed point has a `reason`, and no spectra."""

    point: Point
    solver: Solver
    method: str
    seconds: float = 0.0
    spectra: dict[int, list[Eigenvalue]] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    chosen_size: int | None = None  # where the point leaves K open
    chosen_basis: str | None = None  # where another basis has taken the point over
    truncation_error: float | None = None
    rate: float | None = None  # the unit of tolerances; records of format 1 have none
    error_is_reliable: bool | None = None
    branches: list[Branch] = field(default_factory=list)
    # These are the dynamo states that have the growth rate, with multiplicity. Format 1 has none.
    leaders: list[Branch] = field(default_factory=list)
    time_steps: int | None = None  # `Resolution.steps`, where the first guess had to be raised
    # Whether the functions and densities were solved under the weight exp(W) for deep wells.
    is_weighted: bool = False
    results: dict[type[TaskResult], TaskResult] = field(default_factory=dict)
    # These identify the tasks' files, by path in the result directory. Older records have none.
    files: dict[str, Fingerprint] = field(default_factory=dict)

    @property
    def sized_point(self) -> Point:
        """The point with the basis, the size and the time steps at which it was solved."""
        sized = self.point.resized(self.chosen_size or self.point.size)
        basis = self.chosen_basis or sized.resolution.basis
        return sized.with_resolution(basis=basis, steps=self.time_steps or 0)

    def columns(self) -> dict[str, float | None]:
        """Return the cells that name the point in a table, with the size that was used."""
        size = self.chosen_size or self.point.size or None
        return {**self.point.columns(), self.point.size_name: size}

    def by_degree(self, attribute: str) -> dict[int, Array]:
        """Return one attribute of every `Eigenvalue`, as an array for each degree."""
        return {
            degree: np.array([getattr(row, attribute) for row in rows])
            for degree, rows in self.spectra.items()
        }

    def result(self, kind: type[_R]) -> _R | None:
        """Return the result of this type, or None if its task has not run here."""
        found = self.results.get(kind)
        return found if isinstance(found, kind) else None

    def with_result(self, new: TaskResult) -> "Record":
        """Return the record with this result and its warnings in place of the task's old ones."""
        old = self.results.get(type(new))
        outdated = {*(old.warnings if old else ()), *new.warnings}
        warnings = [warning for warning in self.warnings if warning not in outdated] + new.warnings
        return replace(self, results={**self.results, type(new): new}, warnings=warnings)

    @property
    def growth_rate_error(self) -> float | None:
        """The growth rate's estimated error, or None. Format 1 has only the whole point's error."""
        return self.summary.growth_rate_error if self.rate else self.truncation_error

    @property
    def growth_rate_margin(self) -> float:
        """A safe bound on the growth rate's distance from the continuum's, or infinity."""
        error = self.growth_rate_error
        return math.inf if error is None or self.error_is_reliable is False else SAFETY * error

    @property
    def solver_tolerance(self) -> float:
        """The solver's tolerance times the rate, which is in the units of an eigenvalue."""
        return self.solver.tolerance * (self.rate or 1)

    @property
    def status(self) -> str:
        """The text for the table's status column: "ok", or "failed" if there is a `reason`."""
        return "ok" if self.reason is None else "failed"


RecordAt = Callable[[Point], Record]
