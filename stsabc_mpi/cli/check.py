"""`check`: what a run of this input would do."""

from argparse import Namespace

from stsabc_mpi.cli.console import DONE, say
from stsabc_mpi.cli.inputs import input_of
from stsabc_mpi.cli.report import describe_study
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.soundness import noise_warnings
from stsabc_mpi.parallel.machine import node_memory
from stsabc_mpi.study.plan import BYTES_PER_RANK, GB, Resources
from stsabc_mpi.study.sizing import hardest_points, refuse_too_large


def execute(arguments: Namespace) -> int:
    given = input_of(arguments)
    here = Resources(ranks=1, memory_per_rank=node_memory())
    plans = hardest_points(given.study, here)
    say(f"{arguments.input} is valid.")
    say(describe_study(given, plans))
    most = max(plan.memory for plan in plans.values())
    say(
        f"Memory:  about {most / GB:.2g} GB for each point being solved, "
        f"and {BYTES_PER_RANK / GB:.2g} GB for each rank"
    )
    for warning in noise_warnings(given.study.base):
        say(f"warning: {warning}")
    try:
        refuse_too_large(given.study, plans, here)
    except UsageError as error:
        # No error, since this may be the login node of a much larger machine.
        say(f"warning: on one rank of this machine, {error}")
    return DONE
