"""Runs the steps of a point, which are its spectra and then its tasks, and records their times.

Every function that takes a context is collective.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from stsabc_mpi import log
from stsabc_mpi.additions.task import AnyTask, asked
from stsabc_mpi.errors import UsageError
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.grid.teams.jobs import Job, run_rounds
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Request
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.machine import if_out_of_memory
from stsabc_mpi.parallel.options import plain_errors
from stsabc_mpi.planning.allocation import team_of_step
from stsabc_mpi.registry import task_module
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.spectrum import solve_spectrum

_Work = Callable[[Context], Record]


class TaskStep(NamedTuple):
    """A part of a task's request that is computed, and then stored, in one go."""

    task: AnyTask
    name: str
    request: Request
    lacking: Outputs  # all that the point lacks, of which `request` is a part

    def run(self, context: Context, record: Record) -> Record:
        """Return the record with this part of a task computed, or with its failure. Collective."""
        # A file that is made again may hold more than this input asks for.
        study = replace(context.study, outputs=context.study.outputs | self.lacking)
        context = replace(context, study=study)
        general = f"It ran out in the task `{self.name}`. Use more nodes or a smaller grid"
        with if_out_of_memory(self.task.memory_advice(self.request) or general):
            add = task_module(self.task.name, "task").add
            added = _on_its_team(
                context,
                self.name,
                record.point,
                lambda context: add(context, record, self.request),
                divides=self.task.divides_ranks,
                needs_findings=self.request.needs_eigenforms,
            )
        return replace(added, files=record.files)  # also if it has solved the spectra again


def task_steps(lacking: Outputs) -> list[TaskStep]:
    """Return the steps that compute these requests, in the order in which they must run."""
    return [
        TaskStep(task, name, part, lacking)
        for task, request in asked(lacking)
        for name, part in task.steps(request).items()
    ]


def run_spectrum(context: Context, point: Point) -> Record:
    """Return the record of the point's spectra. Raise SolveError if they fail a safeguard.

    Collective.
    """
    solve = partial(solve_spectrum, point=point)
    return _on_its_team(context, "spectrum", point, solve, divides=True, needs_findings=True)


def _on_its_team(
    context: Context, name: str, point: Point, work: _Work, *, divides: bool, needs_findings: bool
) -> Record:
    """Run the named step on as many ranks as it gains from, and return its record on all.

    A step that `divides` its work among teams also moves the findings that they need.
    """
    comm, plan = context.comm, None
    if comm.size == 1:
        return _accounted(name, point, work, context)
    context.history.limit_teams()
    with log.tolerating(UsageError, "the step has no plan, and takes all ranks"):
        plan = context.plan(point)
    team, room = range(comm.size), context.resources.rank_memory
    if plan:
        team = on_root(comm, lambda: team_of_step(plan, name, comm.size, room, divides=divides))
    is_moved = needs_findings and not (divides and len(team) == comm.size)
    job = Job(f"{name}, {point}", partial(_accounted, name, point, work), () if is_moved else None)
    return run_rounds(context, [job], [{team: [0]}], is_logged=True)[0]


def _accounted(name: str, point: Point, work: _Work, context: Context) -> Record:
    """Run the named step, and add its seconds and its grids to the provenance of its record."""
    context.heartbeat.expect(0, 0)
    with log.tolerating(UsageError, "no forecast"):
        context.heartbeat.plan(*context.plan(point).seconds_from(name))
    with log.accounting(is_written=context.comm.rank == 0) as account:
        with log.step(name, str(point)), plain_errors():
            record = work(context)
        log.note("time: " + ", ".join(f"{kind} {s:.2f} s" for kind, s in account.seconds.items()))
    seconds = Counter(record.provenance.get("seconds", {})) + Counter(account.seconds)
    grids = record.provenance.get("grids", []) + [
        {"size": size, "role": role, "products": step.products, "seconds": step.seconds}
        for (size, role), step in account.grids.items()
    ]
    return replace(record, provenance={**record.provenance, "seconds": {**seconds}, "grids": grids})
