"""Ranks on two nodes, and a shell within a job."""

import json
import os
import pty
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import galerkin
import oracle
from command import finished, table

pytestmark = pytest.mark.long
SRUN = "srun", "--mpi=pmix", "--nodes=2"
EVERY_METHOD = """
import json
from stsabc_mpi import spectrum
from mpi4py import MPI
assert MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 1 < MPI.COMM_WORLD.size
for grid in {"N": 6, "error_estimate": False}, {"K": 3}:
    for method in "filter", "shift-invert", "dense":
        solver = {"degrees": 2, "count": 4, "method": method, "symmetry": False}
        E = spectrum({"Rm": 5}, grid, solver).eigenvalues[2]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([next(iter(grid)), E.view(float).tolist()]))
"""
# The point fits the two nodes together, but not the one that has two of the three ranks.
SMALL_NODES = """
from stsabc_mpi.parallel import machine
machine.node_memory = lambda: 1e9
from stsabc_mpi.cli.main import main
raise SystemExit(main())
"""


def in_terminal(slurm, command, typed=""):
    screen, terminal = pty.openpty()
    streams = {"stdin": terminal, "stdout": terminal, "stderr": subprocess.PIPE}
    # salloc starts $SHELL, which a login sets and a service may not.
    env = {**slurm.env, "SHELL": "/bin/bash"}
    with subprocess.Popen(command, env=env, text=True, **streams) as shell:
        try:
            os.write(screen, typed.encode())
            finished(shell, 0, 60)
        finally:
            shell.kill()
            os.close(screen)
            os.close(terminal)


def test_one_point_across_both_nodes_by_each_method_in_each_basis(slurm):
    lines = slurm(*SRUN, "--ntasks=2", sys.executable, "-c", EVERY_METHOD).splitlines()
    expected = {
        "N": oracle.spectrum(1, 1, 1, 5, 6, 2),
        "K": galerkin.spectrum(oracle.abc(1, 1, 1), 5, 3, 2),
    }
    assert len(lines) == 6
    for basis, values in map(json.loads, lines):
        oracle.assert_lowest(np.array(values).view(complex), expected[basis], 4, 1e-9)


def test_the_node_with_more_ranks_is_not_overfilled(slurm, write_input):
    path = write_input("model: {Rm: 5}\ngrid: {N: 150}\nsolver: {degrees: 2, method: filter}")
    command = *SRUN, "--ntasks=3", sys.executable, "-c", SMALL_NODES, "run", path
    done = subprocess.run(
        [*command, "--time-limit=0"], env=slurm.env, capture_output=True, text=True, timeout=60
    )
    assert "on a node with 2 ranks, which has 1 GB" in done.stderr


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_commands_work_in_an_interactive_shell(mpi, slurm, write_input):
    program = shlex.join([sys.executable, "-m", "stsabc_mpi"])
    path = write_input("model: {Rm: 5}\ngrid: {N: 6}\nsolver: {degrees: 2}")
    # As when a user types them, only the task with the terminal runs the commands.
    typed = f"[ $SLURM_PROCID != 0 ] || {{ {program} info && {program} run {path}; }}"
    command = "srun", f"--mpi={mpi}", "--ntasks=2", "--pty", "bash", "-c", f"{typed}; exit $?"
    in_terminal(slurm, command)
    assert len(table("results/input", "points")) == 1


def test_a_wrapped_task_runs_in_a_step_of_an_interactive_allocation(slurm, write_input):
    path = write_input("model: {Rm: 5}\ngrid: {N: 6}\nsolver: {degrees: 2}")
    wrapped = shlex.join([sys.executable, "-m", "stsabc_mpi", "run", path]) + "; exit $?"
    typed = shlex.join([*SRUN, "--ntasks=2", "bash", "-c", wrapped])
    command = "setsid", "--ctty", "--wait", "salloc", "--nodes=2"
    in_terminal(slurm, command, f'echo "$SLURM_PTY_PORT" >port; {typed} >log 2>&1; exit $?\n')
    assert Path("port").read_text().strip()
    assert "Ranks:   2 on 2 nodes" in Path("log").read_text()
