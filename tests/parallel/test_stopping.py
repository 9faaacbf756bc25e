"""A stop request ends serial work that has no heartbeat, such as reading and planning."""

import os
import signal
from pathlib import Path

import pytest

from command import STARTED, children, finished, patched, records, started, stsabc, wait_until

OUT = Path("results/input")
INPUT = (
    "model: {flow: [sin(x)], theta: 1}\ngrid: {K: 8}\noutput: {modes: 1}\n"
    "evolve: {degree: 0, initial: sin(x), times: [1]}"
)
SUBSTEPS = {
    "reading": "cli.session.read_input",
    "sizing": "scan.sizing.plan_in_study",
    "admission": "storage.admission._remove_litter",
    "resuming": "scan.launch.points_to_solve",
    "checking": "cli.run.known_at_start",
    "planning": "grid.problem.plan_in_study",
    "warning": "tasks.spectrum.model_warnings",
    "exporting": "storage.point_files.write_image",
    "tables": "cli.run.write_tables",
}


def stuck_in(substep, seconds=1e9):
    """The program, with a substep that takes so long and that swallows errors, as libraries may."""
    module, name = f"stsabc_mpi.{SUBSTEPS[substep]}".rsplit(".", 1)
    return patched(f"""{STARTED}
import time, {module} as module
from stsabc_mpi.parallel.time_limits import TIME_LIMITS
TIME_LIMITS.after_stop_request, work = 0.1, module.{name}
def slow(*arguments, **options):
    open("stuck", "w").close()
    end = time.monotonic() + {seconds}
    while time.monotonic() < end:
        try:
            time.sleep(0.01)
        except Exception:
            pass
    return work(*arguments, **options)
module.{name} = slow
""")


@pytest.mark.parametrize("substep", SUBSTEPS)
def test_sigterm_is_heeded(substep, write_input):
    with started("run", path := write_input(INPUT), program=stuck_in(substep)) as process:
        wait_until(Path("stuck").exists, 60)
        process.send_signal(signal.SIGTERM)
        assert "Stopped by SIGTERM" in finished(process, 75, 30).stderr
    assert not list(OUT.rglob(".*"))
    stsabc("run", path)


@pytest.mark.parametrize(("substep", "rank"), [("reading", 1), ("planning", 2)])
def test_a_signal_to_one_rank_stops_all(substep, rank, write_input):
    with started("run", write_input(INPUT), program=stuck_in(substep), ranks=3) as job:
        wait_until(Path("stuck").exists, 60)
        os.kill(children(job)[rank], signal.SIGUSR1)
        assert "Stopped by SIGUSR1" in finished(job, 75, 30).stderr


@pytest.mark.parametrize("command", ["run", "verify"])
def test_the_time_limit_is_heeded(command, write_input):
    with started(
        command, write_input(INPUT), "--time-limit=0.1", program=stuck_in("sizing")
    ) as job:
        assert "Stopped by the time limit" in finished(job, 75, 30).stderr


def test_an_interrupted_check_gives_no_traceback(write_input):
    with started("check", write_input(INPUT), program=stuck_in("sizing")) as process:
        wait_until(Path("stuck").exists, 60)
        process.send_signal(signal.SIGINT)
        assert finished(process, 75, 30).stderr == "Stopped by SIGINT.\n"


def test_a_run_that_is_only_to_clear_the_directory_gets_that_far(write_input):
    stsabc("run", path := write_input(INPUT))
    stsabc("run", path, "--overwrite", "--time-limit=0", program=stuck_in("reading", 1), status=75)
    assert not records(OUT)
