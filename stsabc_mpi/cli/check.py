"""The command `check` validates an input, and prints what a run of it would do."""

import math
import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence

from stsabc_mpi import log
from stsabc_mpi.additions.study_plan import refuse_too_large
from stsabc_mpi.cli.console import DONE, print_out
from stsabc_mpi.cli.report import describe_study
from stsabc_mpi.cli.session import read_input_with_options
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.settings import Input, Study
from stsabc_mpi.parallel.forecast import duration_in_words
from stsabc_mpi.parallel.machine import node_memory
from stsabc_mpi.planning.allocation import StepUse
from stsabc_mpi.planning.plan import GB, Plan
from stsabc_mpi.planning.resources import Resources
from stsabc_mpi.reports.warnings import known_at_start
from stsabc_mpi.scan.allocation import Allocation, Allocator
from stsabc_mpi.scan.sizing import largest_points, sampled_plans

# Python, MPI and PETSc take about this long to start.
_START_SECONDS = 1
# A job asks for this many times the predicted time, and for some minutes besides. Past the most
# minutes, it is submitted to requeue itself.
_SPARE_TIME, _LEAST_MINUTES, _MOST_MINUTES = 3, 10, 24 * 60
# It asks for this many times the predicted memory: for one point, and for a scan.
_SPARE_MEMORY = 1.6, 2


def _one_rank() -> Resources:
    """Return the resources of a single rank that has this node's memory to itself."""
    return Resources(node_of_rank=(0,), node_memory=(node_memory(),))


def _on_one_core(study: Study, sample: Sequence[Plan]) -> float:
    """Return the predicted seconds of a run with its start-up, but before any refining."""
    return _START_SECONDS + len(study) * sum(plan.seconds for plan in sample) / len(sample)


def predicted_seconds(study: Study) -> float:
    """Return the predicted seconds of a run on one core, including its start-up."""
    return _on_one_core(study, sampled_plans(study, _one_rank()))


def _step_in_words(step: StepUse, ranks: int) -> str:
    use = "1 rank" if step.ranks == 1 else f"{step.ranks} ranks"
    if step.teams > 1:
        use = f"{step.teams} teams side by side, with {use} in all"
    idle = f", and {ranks - step.ranks} idle" * (step.ranks < ranks)
    return f"{step.name}: about {duration_in_words(step.seconds)}, most of it on {use}{idle}"


def _submit_line(arguments: Namespace, given: Input, chosen: Allocation) -> str:
    """Return the command that submits the run to SLURM, with time and memory to spare."""
    minutes = _LEAST_MINUTES + math.ceil(_SPARE_TIME * chosen.seconds / 60)
    megabytes = 100 * math.ceil(_SPARE_MEMORY[len(given.study) > 1] * chosen.memory / 1e8)
    # The template `solve` would set the nodes, which `scan` leaves to SLURM. Both run any input.
    words = ["jobs/submit", "requeue" if minutes > _MOST_MINUTES else "scan"]
    words += [arguments.input, given.directory, f"--ntasks={chosen.ranks}"]
    hours, minutes = divmod(min(minutes, _MOST_MINUTES), 60)
    return shlex.join([*words, f"--mem-per-cpu={megabytes}M", f"--time={hours:02}:{minutes:02}:00"])


def _describe_ranks(arguments: Namespace, given: Input, allocator: Allocator) -> Iterator[str]:
    """Yield the lines that say how the ranks would be used, and how many are worth asking for."""
    asked, indent = allocator.on(arguments.ranks), " " * 9
    groups = f", in {asked.groups} groups that each take one point at a time" * (asked.groups > 1)
    yield f"Ranks:   {asked.ranks}{groups}"
    of_group = asked.ranks // max(asked.groups, 1)
    yield from (indent + _step_in_words(step, of_group) for step in asked.steps if step.seconds)
    time = duration_in_words(_START_SECONDS + asked.seconds)
    yield f"{indent}In all about {time}, and {asked.memory / GB:.2g} GB on the fullest rank"
    enough = allocator.enough(asked, _START_SECONDS)
    time = duration_in_words(_START_SECONDS + enough.seconds)
    if enough.ranks < asked.ranks:
        yield (
            f"{indent}More than {enough.ranks} would hardly help for their cost. "
            f"With {enough.ranks}, the run takes about {time}"
        )
    elif enough.ranks == asked.ranks:
        yield f"{indent}More ranks would hardly help"
    else:
        helpful = f"More ranks would help, up to about {enough.ranks}"
        yield f"{indent}{helpful}. It then takes about {time}"
    chosen = enough if enough.ranks < asked.ranks else asked
    yield f"Submit:  {_submit_line(arguments, given, chosen)}"
    if arguments.set:
        yield f"{indent}First put the values of --set into the input, since the job reads only that"


def execute(arguments: Namespace) -> int:
    given = read_input_with_options(arguments)
    here = _one_rank()
    plans = largest_points(given.study, here)
    print_out(f"{arguments.input} is valid.")
    print_out(describe_study(given, plans))
    most = max(plans.values(), key=lambda plan: plan.memory)
    print_out(
        f"Memory:  about {most.memory / GB:.2g} GB for each point being solved, "
        f"and {most.bytes_on_each_rank / GB:.2g} GB for each rank"
    )
    if most.on_first_rank:
        print_out(f"         One rank holds {most.on_first_rank / GB:.2g} GB of a dense solve")
    sample = list(plans.values())
    with log.tolerating(UsageError, "no forecast, since one point of the scan is invalid"):
        sample = sampled_plans(given.study, here)
        time = duration_in_words(_on_one_core(given.study, sample))
        refines = given.study.threshold or given.study.maximum
        print_out(f"Time:    about {time} on one core" + ", before refining" * bool(refines))
    if arguments.ranks:
        print_out("\n".join(_describe_ranks(arguments, given, Allocator(given, plans, sample))))
    for warning in known_at_start(given.study, next(iter(plans))):
        print_out(f"warning: {warning}")
    try:
        refuse_too_large(given.study, plans, here)
    except UsageError as error:
        # No error, since this may be the login node of a much larger machine.
        print_out(f"warning: on one rank of this machine, {error}")
    return DONE
