"""All the points of a study, over groups of ranks."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from mpi4py import MPI

from stsabc_mpi.model.settings import Point
from stsabc_mpi.parallel import stack
from stsabc_mpi.parallel.collective import Cleanup, on_root
from stsabc_mpi.parallel.dispatch import Dispatch, Groups
from stsabc_mpi.parallel.machine import memory_per_rank
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.crossings import brackets, load_crossing
from stsabc_mpi.results.directory import Directory
from stsabc_mpi.study.plan import Resources
from stsabc_mpi.study.worker import Report, Worker

Task = TypeVar("Task")


class Observer(Protocol):
    def begin(self, total: int, unit: str) -> None: ...

    def listen(self, activity: str) -> bool:
        """Called often on every rank. The answer is whether this rank wants to stop."""

    def finished(self, report: Report) -> None: ...


def resources_of(world: MPI.Intracomm) -> Resources:
    """Collective."""
    return Resources(
        world.size,
        memory_per_rank(world),
        stack.index_bits(),
        stack.scalar_bytes(),
        bool(stack.lu_packages()),
    )


def run_study(
    groups: Groups,
    directory: Directory,
    points: Sequence[Point],
    observer: Observer,
    *,
    modes: int,
    options: list[str],
    thresholds: bool,
) -> None:
    """Solve and store the points that rank 0 gives, and then find the thresholds. Collective."""
    worker = Worker(
        groups.comm, directory, resources_of(groups.world), modes=modes, options=options
    )

    def dispatch(tasks: Sequence[Task], unit: str, work: Callable[[Task, Pulse], Report]) -> None:
        observer.begin(len(tasks), unit)
        Dispatch(groups, tasks, listen=observer.listen, on_result=observer.finished).run(work)

    with Cleanup() as stack:
        stack.callback(worker.destroy)
        # Points of one grid go together, since they share their matrices.
        dispatch(sorted(points, key=lambda point: -point.size), "point", worker.point)
        if thresholds:
            unsolved = on_root(
                groups.world,
                lambda: [b for b in brackets(directory) if not load_crossing(directory, b)],
            )
            dispatch(unsolved, "threshold", worker.crossing)
