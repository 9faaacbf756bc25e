"""What must happen before, and while, MPI and PETSc are loaded. Imports neither at the top."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from stsabc_mpi.errors import UsageError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
# How launchers tell a process the size of the job and its rank, the innermost launcher first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def limit_threads() -> None:
    """One BLAS thread a rank, unless the user has chosen. Works only before NumPy is imported."""
    chosen = os.environ.get("OMP_NUM_THREADS") or "1"
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, chosen)


def launcher() -> tuple[str, int, int]:
    """The variable that gives the job's size, that size, and this process's rank."""
    for size_name, rank_name in _LAUNCHERS:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "0")
        if size.isdecimal() and rank.isdecimal():
            return size_name, int(size), int(rank)
    return "", 1, 0


def start(petsc_options: Sequence[str] = ()) -> Intracomm:
    """Load MPI, PETSc and SLEPc, and return the world. Collective."""
    try:
        import petsc4py
        import slepc4py
        from mpi4py import MPI

        _refuse_foreign_launcher(MPI.COMM_WORLD, MPI.get_vendor()[0])
        arguments = ["stsabc_mpi", *petsc_options]
        petsc4py.init(arguments)
        slepc4py.init(arguments)
    except (ImportError, RuntimeError) as error:
        if hasattr(error, "ierr"):
            raise UsageError("PETSc did not start. Check the options after --") from error
        raise UsageError(
            f"solving needs petsc4py, slepc4py and mpi4py, and {sys.executable} cannot load them "
            f"({str(error).splitlines()[0]}). In a checkout, run scripts/setup and then "
            "`. .venv/bin/activate`. On a cluster, load their modules. Debian's packages also "
            "need PETSC_DIR and SLEPC_DIR to be set"
        ) from error
    return MPI.COMM_WORLD


def _refuse_foreign_launcher(world: Intracomm, vendor: str) -> None:
    variable, size, _ = launcher()
    if size > 1 and world.size == 1:
        raise UsageError(
            f"the launcher started {size} processes ({variable}), but each is rank 0 of 1. It "
            f"belongs to another MPI than mpi4py's, which is {vendor}. Use that MPI's mpiexec, or "
            "srun --mpi=pmix"
        )
