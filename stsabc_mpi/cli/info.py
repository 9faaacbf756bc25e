"""`info`: what is installed."""

import os
from argparse import Namespace

from stsabc_mpi.cli.console import DONE, say
from stsabc_mpi.forms.kernel.library import describe_kernel
from stsabc_mpi.parallel.startup import start


def execute(arguments: Namespace) -> int:
    world = start(arguments.petsc_options)
    from stsabc_mpi.parallel import stack

    facts = {
        **stack.versions(),
        "LU packages": ", ".join(stack.lu_packages()) or "none (inner solves are iterative)",
        "kernel": describe_kernel(),
        "ranks": world.size,
        "BLAS threads": os.environ["OPENBLAS_NUM_THREADS"],
    }
    for name, fact in facts.items():
        say(f"{name + ':':14}{fact}")
    return DONE
