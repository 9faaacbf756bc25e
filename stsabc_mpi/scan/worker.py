"""Solves and stores one item of work on a group of ranks: a point, a maximum or a threshold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

from stsabc_mpi.additions.task import asked
from stsabc_mpi.errors import SolveError, StopRequested
from stsabc_mpi.grid.checkpoint import Checkpoint
from stsabc_mpi.grid.history import History
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel import libraries
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.parallel.machine import peak_memory
from stsabc_mpi.planning.resources import Resources
from stsabc_mpi.reports.maxima import (
    Following,
    Pair,
    Triple,
    followed_triples,
    store_following,
    store_peak,
)
from stsabc_mpi.reports.thresholds import Bracket, store_crossing
from stsabc_mpi.results.records import Record
from stsabc_mpi.scan.peaks import find_peak
from stsabc_mpi.scan.ridges import Ridges
from stsabc_mpi.scan.roots import find_crossing, find_crossing_of_maxima
from stsabc_mpi.storage.batch import Batch
from stsabc_mpi.storage.directory import POINTS, REFINEMENT, Directory
from stsabc_mpi.storage.field_files import writing_fields
from stsabc_mpi.tasks.steps import run_spectrum, task_steps

# A point that takes less time than this is stored in one write, and not after each step.
_BRIEF_SECONDS = 0.1


@dataclass(frozen=True)
class WorkReport:
    """The outcome of a finished item of work, which rank 0 prints."""

    subject: str
    outcome: str
    failed: bool = False
    index: int | None = None  # of a point, in its study


def _refined(
    what: str, name: str, points: Sequence[Point], find: Callable[[], Point | str]
) -> WorkReport:
    """Run `find`, a search along the parameter `name` between these points, and report on it.

    `what` names the thing sought. `find` returns the point that it found, or else words to print.
    """
    subject = f"{what} in {points[0].value(name):g} <= {name} <= {points[-1].value(name):g}"
    try:
        found = find()
        return WorkReport(subject, found if isinstance(found, str) else f"found at {found}")
    except SolveError as error:
        return WorkReport(subject, str(error), failed=True)


@dataclass
class Worker:
    """Does the items of work of one group of ranks, which `comm` joins.

    All methods are collective over the group, and `destroy` must be called at the end.
    """

    comm: MPI.Intracomm
    directory: Directory
    resources: Resources
    interrupts: Interrupts
    options: list[str]  # PETSc's, which each record notes

    def __post_init__(self) -> None:
        self._missed_checkpoint: str | None = None
        self._history = History(self.comm)
        versions = libraries.versions()
        self._provenance = {"ranks": self.comm.size, "versions": versions, "options": self.options}

    def point(self, point: Point, heartbeat: Heartbeat) -> WorkReport:
        """Compute and store all that the point lacks. Collective."""
        self._missed_checkpoint = None
        record = self._completed(point, heartbeat)
        failure = on_root(self.comm, partial(self.directory.failure, record))
        outcome = failure or f"{record.summary.phase or 'done'} in {record.seconds:.3g} s"
        outcome += ", with warnings" * bool(record.warnings)
        if self._missed_checkpoint:
            outcome += f"; a checkpoint was missed, as {self._missed_checkpoint}"
        return WorkReport(str(point), outcome, failed=failure is not None)

    def peak(self, triple: Triple, heartbeat: Heartbeat) -> WorkReport:
        """Locate and store the growth rate's maximum that three points bracket. Collective."""
        maximum = self.directory.study.maximum
        assert maximum is not None

        def find() -> Point:
            peak = find_peak(triple, maximum, partial(self._record, heartbeat))
            on_root(self.comm, lambda: store_peak(self.directory, triple, peak))
            return peak.point

        return _refined("maximum", maximum.parameter, triple, find)

    def follow(self, item: tuple[Pair, int], heartbeat: Heartbeat) -> WorkReport:
        """Track the growth rate's maxima between two neighbouring scans, and store the outcome.

        `item` holds the two scans along the maximised parameter, and their number of maxima.
        Collective.
        """
        pair, threshold = item[0], self.directory.study.threshold
        assert threshold is not None

        def find() -> str:
            self._store_following(pair, ridges := self._ridges(pair, heartbeat))
            return f"followed, and {len(ridges.found)} more found between the scanned points"

        return _refined("maxima", threshold.parameter, [line[0] for line in pair], find)

    def crossing(self, bracket: Bracket, heartbeat: Heartbeat) -> WorkReport:
        """Locate and store the zero of the growth rate within a bracket. Collective."""
        study, threshold = self.directory.study, self.directory.study.threshold
        assert threshold is not None

        def find() -> Point | str:
            if maximum := study.maximised:
                first, last = (tuple(study.line(end, maximum.parameter)) for end in bracket.ends)
                ridges = self._ridges((first, last), heartbeat)
                if not (crossing := find_crossing_of_maxima(bracket, threshold, ridges)):
                    self._store_following((first, last), ridges)
                    return "none, since a peak between the scanned points grows at both ends"
            else:
                crossing = find_crossing(bracket, threshold, partial(self._record, heartbeat))
            on_root(self.comm, partial(store_crossing, self.directory, bracket, crossing))
            return crossing.point

        return _refined("threshold", threshold.parameter, bracket.ends, find)

    def destroy(self) -> None:
        self._history.destroy()

    def _ridges(self, pair: Pair, heartbeat: Heartbeat) -> Ridges:
        """Return the maxima tracked between two neighbouring scans, starting from stored ones."""
        directory = self.directory
        known = on_root(self.comm, lambda: [followed_triples(directory, line) for line in pair])
        ends = dict(zip(pair, known, strict=True))
        return Ridges(directory.study, ends, partial(self._record, heartbeat))

    def _store_following(self, pair: Pair, ridges: Ridges) -> None:
        following = Following(ridges.found, ridges.top_count)
        on_root(self.comm, lambda: store_following(self.directory, pair, following))

    def _record(self, heartbeat: Heartbeat, point: Point) -> Record:
        """Return the point's stored record, or else solve it. Raise SolveError if that fails."""
        record = on_root(self.comm, lambda: self.directory.finished(point))
        solve = partial(run_spectrum, point=point)
        record = record or self._step(point, REFINEMENT, heartbeat, solve)
        if record.reason:
            raise SolveError(f"at {point}, {record.reason}")
        return record

    def _completed(self, point: Point, heartbeat: Heartbeat) -> Record:
        """Return the point's record with all its outputs. It is stored after each step."""
        comm, directory = self.comm, self.directory
        step = partial(self._step, point, POINTS, heartbeat)
        record = on_root(comm, lambda: directory.load(point))
        if not record or record.reason:
            record = step(partial(self._first_step, point))
        elif on_root(comm, partial(directory.damaged_files, record)):
            # The files for ParaView need no solve, as long as their HDF5 file is whole.
            with self._batch() as batch:
                record = self._with_paraview_files(record, batch)
                if comm.bcast(bool(batch.staged)):
                    record = on_root(comm, partial(directory.store, record, POINTS, batch))
        lacking = on_root(comm, partial(directory.lacking, record))
        for task_step in task_steps(lacking):
            if not record.reason:
                record = step(partial(task_step.run, record=record))
        return record

    def _first_step(self, point: Point, context: Context) -> Record:
        """Solve the spectra, and the tasks too if all of it takes hardly longer than one write."""
        record, outputs = run_spectrum(context, point), context.study.outputs
        seconds = max(context.plan(point).seconds, sum(record.provenance["seconds"].values()))
        may_join = all(task.may_join_spectrum for task, _ in asked(outputs))
        if may_join and self.comm.bcast(seconds < _BRIEF_SECONDS):
            for task_step in task_steps(outputs):
                record = task_step.run(context, record)
        return record

    @contextmanager
    def _batch(self) -> Iterator[Batch]:
        """Yield a batch that is discarded at the end. Only the group's first rank writes to it."""
        batch = Batch(self.directory.require_lease)
        try:
            yield batch
        finally:
            batch.discard()

    def _with_paraview_files(self, record: Record, batch: Batch) -> Record:
        """Add the record's files for ParaView to the batch, and return a record that names them."""
        add = partial(self.directory.with_paraview_files, record, batch)
        return self.interrupts.on_root(self.comm, add)

    def _step(
        self, point: Point, folder: str, heartbeat: Heartbeat, work: Callable[[Context], Record]
    ) -> Record:
        """Do the work under a checkpoint, store its record in `folder`, and return the record.

        Its files are stored with it. A SolveError gives the record of a failed point.
        """
        comm, directory, study = self.comm, self.directory, self.directory.study
        stem = directory.checkpoint_stem(point)
        checkpoint = Checkpoint(comm, stem, directory.study_name, directory.require_lease)
        path_of = partial(directory.data_path, point)
        with self._batch() as batch:
            context = Context(
                study,
                self.resources,
                self._history,
                heartbeat,
                checkpoint,
                lambda kind, layout: writing_fields(batch, path_of(kind), kind, layout),
                interrupts=self.interrupts,
            )
            try:
                record = work(context)
                if comm.bcast(bool(batch.staged)):
                    record = self._with_paraview_files(record, batch)
            except SolveError as error:
                batch.discard()
                record = Record(point, study.solver, study.solver.method, reason=str(error))
            except StopRequested:
                checkpoint.write()
                raise
            provenance = {**self._provenance, **record.provenance}
            provenance["peak_bytes"] = max(provenance.get("peak_bytes", 0), peak_memory(comm))
            seconds = record.seconds + checkpoint.seconds
            record = replace(record, seconds=seconds, provenance=provenance)
            record = on_root(comm, partial(directory.store, record, folder, batch))
        checkpoint.discard()
        self._missed_checkpoint = checkpoint.failure() or self._missed_checkpoint
        return record
