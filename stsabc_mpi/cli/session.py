"""Starts MPI, reads the input and chooses the exit status, for the commands that need these."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os.path import expanduser
from typing import TypeVar

from stsabc_mpi.cli.console import STOPPED, print_error
from stsabc_mpi.errors import StopRequested
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.inputs.schema import read_input
from stsabc_mpi.model.samples import store, stored
from stsabc_mpi.model.settings import Input
from stsabc_mpi.parallel.collective import on_all, on_root
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.parallel.machine import if_out_of_memory
from stsabc_mpi.parallel.startup import start
from stsabc_mpi.parallel.stop import StopRequests
from stsabc_mpi.planning.placement import fixed_team_size

T = TypeVar("T")
_FEWER_SAMPLES = "Give a file with fewer samples, or give each rank more memory"


class Session:
    """A command's use of MPI and PETSc, which it starts. Creation is collective."""

    def __init__(self, arguments: Namespace) -> None:
        self.stop = StopRequests(arguments.time_limit)
        # `--overwrite --time-limit=0` asks only to clear the directory, so it must get that far.
        only_clears = arguments.time_limit == 0 and getattr(arguments, "overwrite", False)
        self.interrupts = Interrupts(
            lambda: self.stop.signal if only_clears else self.stop.reason()
        )
        self.world = start(arguments.petsc_options)
        from stsabc_mpi.parallel.blas import reserve_work_space
        from stsabc_mpi.planning.resources import resources_of

        reserve_work_space()
        self.resources = resources_of(self.world)
        self.stopped = False
        on_all(self.world, find_kernel)
        on_all(self.world, fixed_team_size)

    def read_input(self, arguments: Namespace) -> Input:
        """Read the input and its samples on rank 0, and return it on every rank. Collective."""
        given = self.on_root(lambda: read_input_with_options(arguments))
        with if_out_of_memory(f"Every rank holds the input's samples. {_FEWER_SAMPLES}"):
            for samples in given.study.samples:
                store(samples.digest, on_root(self.world, partial(stored, samples)))
        return given

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, and return its result on every rank. Collective.

        A stop request to any rank ends it with StopRequested.
        """
        return self.interrupts.on_root(self.world, work)

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """End the block quietly on a stop request, and note that the run was stopped."""
        try:
            yield
        except StopRequested:
            self.stopped = True

    def exit_status(self, status: int) -> int:
        """Return STOPPED if the run was stopped, and else rank 0's `status`. Collective.

        It also prints why the run stopped, and warns of PETSc options that no rank has used.
        """
        from stsabc_mpi.parallel.options import unused_options

        if unused := sorted(set.intersection(*self.world.allgather(unused_options()))):
            print_error(f"warning: unused PETSc options: {' '.join(unused)}")
        if not self.stopped:
            return int(self.world.bcast(status))
        reason = next(filter(None, self.world.allgather(self.stop.reason())))
        print_error(f"Stopped by {reason}. Run the same command again to go on.")
        return STOPPED


def read_input_with_options(arguments: Namespace) -> Input:
    """Return the input with the changes that the command line's options make."""
    ranks = getattr(arguments, "ranks_per_point", None)
    grouping = [f"scan.ranks_per_point={ranks}"] if ranks else []
    advice = f"It ran out while {arguments.input} and any file that it names were read"
    with if_out_of_memory(f"{advice}. {_FEWER_SAMPLES}"):
        given = read_input(arguments.input, arguments.set + grouping)
    return replace(given, directory=expanduser(arguments.output or given.directory))
