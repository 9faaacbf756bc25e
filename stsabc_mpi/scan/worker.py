"""What a group of ranks does with one task: a point, a maximum or a threshold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

from stsabc_mpi.errors import SolveError, StopRequested
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel import libraries
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.machine import peak_memory
from stsabc_mpi.point.cache import GridCache
from stsabc_mpi.point.checkpoint import Checkpoint
from stsabc_mpi.point.resources import Resources
from stsabc_mpi.point.solver import PointSolver
from stsabc_mpi.results.directory import POINTS, REFINEMENT, Directory
from stsabc_mpi.results.maxima import Triple, store_peak
from stsabc_mpi.results.modes import writing_modes
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.thresholds import Bracket, store_crossing
from stsabc_mpi.scan.peaks import find_fastest, find_peak
from stsabc_mpi.scan.roots import find_crossing


@dataclass(frozen=True)
class TaskReport:
    """What rank 0 hears of a finished task."""

    subject: str
    outcome: str
    failed: bool = False


def _refined(
    what: str, name: str, points: Sequence[Point], find: Callable[[], Point]
) -> TaskReport:
    subject = f"{what} in {points[0].value(name):g} <= {name} <= {points[-1].value(name):g}"
    try:
        return TaskReport(subject, f"found at {find()}")
    except SolveError as error:
        return TaskReport(subject, str(error), failed=True)


class Worker:
    """All methods are collective over the group, and `destroy` must be called."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        directory: Directory,
        resources: Resources,
        *,
        options: list[str],
    ) -> None:
        self._comm = comm
        self._directory = directory
        self._cache = GridCache(comm)
        self._solver = PointSolver(self._cache, directory.study, resources)
        self._provenance = {
            "ranks": comm.size,
            "versions": libraries.versions(),
            "options": options,
        }

    def point(self, point: Point, heartbeat: Heartbeat) -> TaskReport:
        record, checkpoint_failure = self._solve(point, heartbeat, POINTS)
        failure = record.failure(record.lacking(self._directory.study.outputs))
        outcome = failure or f"{record.summary.phase or 'done'} in {record.seconds:.3g} s"
        outcome += ", with warnings" * bool(record.warnings)
        if checkpoint_failure:
            outcome += f"; a checkpoint was missed, as {checkpoint_failure}"
        return TaskReport(str(point), outcome, failed=failure is not None)

    def peak(self, triple: Triple, heartbeat: Heartbeat) -> TaskReport:
        maximum = self._directory.study.maximum
        assert maximum is not None

        def find() -> Point:
            peak = find_peak(triple, maximum, partial(self._record, heartbeat))
            on_root(self._comm, lambda: store_peak(self._directory, triple, peak))
            return peak.point

        return _refined("maximum", maximum.parameter, triple, find)

    def crossing(self, bracket: Bracket, heartbeat: Heartbeat) -> TaskReport:
        threshold = self._directory.study.threshold
        assert threshold is not None

        def find() -> Point:
            crossing = find_crossing(bracket, threshold, partial(self._fastest, heartbeat))
            on_root(self._comm, lambda: store_crossing(self._directory, bracket, crossing))
            return crossing.point

        return _refined("threshold", threshold.parameter, bracket.ends, find)

    def destroy(self) -> None:
        self._cache.destroy()

    def _fastest(self, heartbeat: Heartbeat, point: Point) -> Record:
        """The point's record, or the fastest along the parameter that is maximised."""
        study, record_at = self._directory.study, partial(self._record, heartbeat)
        if maximum := study.maximised:
            return find_fastest(study.line(point, maximum.parameter), maximum, record_at)
        return record_at(point)

    def _record(self, heartbeat: Heartbeat, point: Point) -> Record:
        """The stored one, or else a new one. Raises SolveError if the point fails."""
        record = on_root(self._comm, lambda: self._directory.finished(point))
        record = record or self._solve(point, heartbeat, REFINEMENT)[0]
        if record.reason:
            raise SolveError(f"at {point}, {record.reason}")
        return record

    def _spectra(self, solver: PointSolver, point: Point, heartbeat: Heartbeat) -> Record:
        """The stored ones, if the outputs that they lack can start from them."""
        directory = self._directory
        stored = on_root(self._comm, lambda: directory.load(point))
        if not stored or stored.reason:
            return solver.solve(point, heartbeat)
        lacking = on_root(self._comm, lambda: directory.lacking(stored))
        if stored.locates_states or not lacking.needs_eigenforms:
            return stored
        record = solver.solve(point, heartbeat)
        return record.with_transport(stored.transport) if stored.transport else record

    def _completed(self, solver: PointSolver, record: Record, heartbeat: Heartbeat) -> Record:
        """With all its outputs. A stop leaves it stored with those that it has."""
        directory = self._directory
        lacking = on_root(self._comm, lambda: directory.lacking(record))
        try:
            if lacking.needs_eigenforms:
                open_file = partial(writing_modes, directory.mode_path(record.point))
                record = solver.with_eigenforms(record, lacking, heartbeat, open_file)
            return solver.with_transport(record, heartbeat) if lacking.transport else record
        except StopRequested:
            on_root(self._comm, lambda: directory.store(record))
            raise

    def _solve(self, point: Point, heartbeat: Heartbeat, folder: str) -> tuple[Record, str | None]:
        """The stored record, and why a checkpoint was missed, if one was."""
        checkpoint = Checkpoint(self._comm, self._directory.checkpoint_stem(point))
        solver = self._solver.with_checkpoint(checkpoint)
        try:
            if folder == POINTS and self._directory.study.outputs:
                record = self._completed(solver, self._spectra(solver, point, heartbeat), heartbeat)
            else:
                record = solver.solve(point, heartbeat)
        except SolveError as error:
            settings = self._directory.study.solver
            record = Record(point, settings, settings.method, reason=str(error))
        except StopRequested:
            checkpoint.write()
            raise
        record = replace(
            record,
            seconds=record.seconds + checkpoint.seconds,
            provenance={
                **self._provenance,
                "peak_bytes": peak_memory(self._comm),
                **record.provenance,
            },
        )
        on_root(self._comm, lambda: self._directory.store(record, folder))
        checkpoint.discard()
        return record, checkpoint.failure
