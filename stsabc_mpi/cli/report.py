"""Describes a study before it is solved, and the state of its directory, for printing."""

from collections.abc import Mapping, Sequence

from stsabc_mpi.additions.task import asked
from stsabc_mpi.forms.basis import basis_of, handed_over
from stsabc_mpi.forms.kernel.library import describe_kernel
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.resolution import AUTOMATIC, SIZE_NAMES
from stsabc_mpi.model.settings import Input
from stsabc_mpi.model.walls import describe_walls
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.reports.text import first_lines
from stsabc_mpi.reports.warnings import describe_damaged_files
from stsabc_mpi.storage.directory import Inventory


def _axis(name: str, values: Sequence[float]) -> str:
    """Return a text such as "Rm = 5, 10" for a parameter's values. A long list is abridged."""
    if name in SIZE_NAMES and values[0] == AUTOMATIC:
        return f"{name} = auto"
    if len(values) > 6:
        return f"{name} = {values[0]:g} ... {values[-1]:g} ({len(values)} values)"
    return f"{name} = {', '.join(f'{value:.10g}' for value in values)}"


def describe_study(given: Input, plans: Mapping[Point, Plan]) -> str:
    """Return the lines that `check` and `run` print before anything is solved."""
    study, solver = given.study, given.study.solver
    values = {name: (value,) for name, value in study.base.columns().items()} | dict(study.axes)
    count = "all eigenvalues" if solver.count is None else f"the lowest {solver.count}"
    wanted = [f"{count} of degree {', '.join(map(str, solver.degrees))}"] * bool(solver.degrees)
    wanted += filter(None, (task.describe(request) for task, request in asked(study.outputs)))
    lines = [
        f"Points:  {len(study)}, with {'; '.join(_axis(*axis) for axis in values.items())}",
        f"Wanted:  {'; '.join(wanted)}",
    ]
    walls = describe_walls(study.base.sde.box, study.degrees)
    lines += [f"{'Walls:' * (not n):9}{line}" for n, line in enumerate(walls)]
    lines += [f"Read:    {samples.description}" for samples in study.samples]
    last_by_method = {plan.method: point for point, plan in plans.items() if solver.degrees}
    for method, point in last_by_method.items():
        where = f" at {point.size_label}" if len(plans) > 1 else ""
        lines.append(f"Method:  {method}{where} ({plans[point].reason})")
    by_fft = any(plan.by_fft for plan in plans.values())
    first = [handed_over(point, solver) for point in list(plans)[:1]]
    for point in first if solver.degrees and solver.symmetry else ():
        classes = basis_of(point).describe_classes(point)
        lines += [f"{'Classes:' * (not n):9}{line}" for n, line in enumerate(classes)]
    if all(basis_of(point).uses_kernel(point) for point in first):
        lines.append(f"Kernel:  {'FFTs, for the many harmonics' if by_fft else describe_kernel()}")
    return "\n".join([*lines, f"Output:  {given.directory}"])


def describe_inventory(inventory: Inventory) -> str:
    """Return lines that count the finished points, and list the failed, missing and damaged."""
    failed, missing = len(inventory.failed), len(inventory.missing)
    lines = [f"{inventory.finished} finished, {failed} failed, {missing} missing"]
    failures = [f"failed: {record.point}: {record.reason}" for record in inventory.failed]
    lines += first_lines(failures)
    lines += first_lines([f"missing: {point}" for point in inventory.missing])
    lines += [f"damaged: {path}" for path in inventory.damaged]
    for line in describe_damaged_files(inventory.damaged_files):
        lines.append(f"damaged: {line}. The next run makes it again")
    return "\n".join(lines)
