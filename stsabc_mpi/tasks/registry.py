"""The tasks that add to a point's spectra, and the account of each task's time. Collective."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from stsabc_mpi import log
from stsabc_mpi.errors import UsageError
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs
from stsabc_mpi.planning.transport import TRANSPORT_TASKS
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.eigenforms.task import add_eigenforms
from stsabc_mpi.tasks.evolution.task import add_evolution
from stsabc_mpi.tasks.spectrum import solve_spectrum
from stsabc_mpi.tasks.transport.task import add_transport


class Task(NamedTuple):
    """`add` gets what the record lacks. A failure of its own goes into the record that it gives."""

    name: str
    is_needed: Callable[[Outputs], bool]
    add: Callable[[Context, Record, Outputs], Record]

    def run(self, context: Context, record: Record, lacking: Outputs) -> Record:
        return _accounted(
            context, self.name, record.point, lambda: self.add(context, record, lacking)
        )


def _names_any(task: str, lacking: Outputs) -> bool:
    return any(name in TRANSPORT_TASKS[task] for name in lacking.transport)


_ADDITIONS = (
    Task("eigenforms", lambda lacking: lacking.needs_eigenforms, add_eigenforms),
    *(
        Task(name, partial(_names_any, name), partial(add_transport, task=name))
        for name in TRANSPORT_TASKS
    ),
    Task("evolution", lambda lacking: bool(lacking.evolve), add_evolution),
)


def additions(lacking: Outputs) -> list[Task]:
    return [task for task in _ADDITIONS if task.is_needed(lacking)]


def run_spectrum(context: Context, point: Point) -> Record:
    return _accounted(context, "spectrum", point, lambda: solve_spectrum(context, point))


def _accounted(context: Context, name: str, point: Point, work: Callable[[], Record]) -> Record:
    context.heartbeat.expect(0, 0)
    with log.tolerating(UsageError, "no forecast"):
        context.heartbeat.plan(*context.plan(point).seconds_from(name))
    with log.accounting(is_written=context.comm.rank == 0) as account:
        with log.step(name, str(point)):
            record = work()
        log.note("time: " + ", ".join(f"{kind} {s:.2f} s" for kind, s in account.seconds.items()))
    seconds = Counter(record.provenance.get("seconds", {})) + Counter(account.seconds)
    grids = record.provenance.get("grids", []) + [
        {"size": size, "role": role, "products": step.products, "seconds": step.seconds}
        for (size, role), step in account.grids.items()
    ]
    return replace(record, provenance={**record.provenance, "seconds": {**seconds}, "grids": grids})
