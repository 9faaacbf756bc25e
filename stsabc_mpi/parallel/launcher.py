"""Reads from the environment how mpiexec or srun started this process. Needs no MPI."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

# Launchers give the job's size and the rank in these variables. The innermost launcher is first.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# These variables are set by the mpiexec of Open MPI, of MPICH and its kin, and of MVAPICH.
_OF_MPIEXEC = "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE"
# Variables with these prefixes make MPI look for the other tasks of a SLURM step.
_OF_STEP = "PMI_", "PMIX_", "SLURM_STEP"


class Launch(NamedTuple):
    """The job's size and this process's rank, as the launcher states them."""

    variable: str = ""  # the environment variable that gave the size
    size: int = 1
    rank: int = 0


def _is_typed_into_step() -> bool:
    """Return True if this process was started by hand in the shell of `srun --pty bash`.

    Such a process inherits the variables of the SLURM step, but is none of its tasks.
    """
    return (
        "SLURM_PTY_PORT" in os.environ
        and os.environ.get("SLURM_PROCID", "0") == "0"
        and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
        and not any(name in os.environ for name in _OF_MPIEXEC)
        and not _is_task_without_terminal(os.environ.get("SLURM_TASK_PID", ""))
    )


def _is_task_without_terminal(pid: str) -> bool:
    """Return True if the process `pid` is a task that SLURM started without a terminal.

    A step that is started from an interactive one inherits SLURM_PTY_PORT, but gets no terminal.
    """
    try:
        after_name = Path("/proc", pid, "stat").read_text().rsplit(")")[-1]
        _, parent, _, _, terminal, *_ = after_name.split()
        return terminal == "0" and Path("/proc", parent, "comm").read_text() == "slurmstepd\n"
    except (OSError, ValueError):
        return False


def launch() -> Launch:
    """Return the size and rank that a launcher's variables give, or those of a lone process."""
    if _is_typed_into_step():
        return Launch()
    for size_name, rank_name in _VARIABLES:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "0")
        if size.isdecimal() and rank.isdecimal():
            return Launch(size_name, int(size), int(rank))
    return Launch()


def leave_inherited_step() -> None:
    """Remove a SLURM step's variables from the environment, if this process only inherited them.

    Otherwise MPI would wait for the step's other tasks, which never start MPI.
    """
    if _is_typed_into_step():
        for name in list(os.environ):
            if name.startswith(_OF_STEP) and not name.startswith("PMIX_MCA_"):
                del os.environ[name]


def on_terminal() -> bool:
    """Return True if standard error reaches a terminal, directly or through mpiexec."""
    # Open MPI gives its ranks a pipe for errors and a false terminal for output, wherever it
    # writes itself. So look at the launcher's stream.
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        try:
            return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
        except OSError:
            return False
    return sys.stderr.isatty()
