"""Runs that meet in one directory."""

import os
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from command import STARTED, finished, patched, refused, started, stsabc, table, wait_until

OUT = Path("results/input")
SCAN = "grid: {N: 6}\nsolver: {degrees: [2], count: 1}\nscan: {Rm: [2, 3]}\n"
OTHER = "--set", "model.C=0.5"
# It waits within its first point, at the first report that holds ACTIVITY, until `go` appears.
PAUSES = """
import os, time
from stsabc_mpi.parallel.heartbeat import Heartbeat
should_stop = Heartbeat.should_stop
def pausing(heartbeat, activity):
    while IS_DUE and not os.path.exists("go"):
        open("paused", "w").close()
        time.sleep(0.02)
        RENEWS and should_stop(heartbeat, activity)
    return should_stop(heartbeat, activity)
Heartbeat.should_stop = pausing
"""
# As a node whose locks no other node sees.
ON_ANOTHER_NODE = """
import fcntl
fcntl.flock = lambda *_: None
from stsabc_mpi.storage import leases
leases._kernel_id, leases._RENEWAL_SECONDS = lambda: "another", 0.05
"""
WATCHES_BRIEFLY = patched("from stsabc_mpi.storage import leases\nleases._WATCH_SECONDS = 1.5")


@contextmanager
def paused(*arguments, when="True", renews=False, setting=""):
    code = PAUSES.replace("IS_DUE", when).replace("RENEWS", str(renews))
    with started("run", *arguments, program=patched(STARTED + setting + code)) as process:
        wait_until(Path("paused").exists, 60)
        yield process


def resumed(process, status=0):
    Path("go").touch()
    return finished(process, status)


def column(name):
    return [float(row[name]) for row in table(OUT, "points")]


def test_a_second_input_is_refused_at_once_and_shards_are_not(write_input):
    path = write_input(SCAN)
    with paused(path, "--shard=0/2") as first:
        assert "in use by a run of a different input" in refused("run", path, *OTHER)
        assert "in use by another run" in refused("run", path, "--overwrite")
        stsabc("run", path, "--shard=1/2")
        resumed(first)
    assert column("C") == [1, 1]
    assert not list(OUT.glob(".*"))


def test_of_inputs_that_start_together_one_wins(write_input):
    path = write_input(SCAN)
    at_the_gate = patched(
        f"{STARTED}import os, time\nimport stsabc_mpi.cli.run, stsabc_mpi.scan.run\n"
        "open(f'ready{os.getpid()}', 'w').close()\n"
        "while not os.path.exists('go'): time.sleep(0.001)"
    )
    with ExitStack() as stack:
        runs = {
            C: stack.enter_context(
                started("run", path, "--set", f"model.C={C}", program=at_the_gate)
            )
            for C in (0.5, 1, 1.5)
        }
        wait_until(lambda: len(list(Path().glob("ready*"))) == 3, 60)
        Path("go").touch()
        statuses = {C: run.wait(120) for C, run in runs.items()}
    assert sorted(statuses.values()) == [0, 2, 2]
    assert column("C") == [min(statuses, key=statuses.get)] * 2


def test_a_scan_is_extended_while_it_runs(write_input):
    path = write_input(SCAN)
    with paused(path) as first:
        stsabc("run", path, "--set", "scan.Rm=[2, 3, 4]")
        resumed(first)
    assert column("Rm") == [2, 3, 4]


def test_a_live_runs_old_partial_file_stays_and_a_killed_runs_goes(write_input):
    path = write_input(SCAN + "output: {modes: 1}")
    when = "os.path.isdir('results/input/modes')"
    with paused(path, "--shard=0/2", when=when) as first:
        (partial,) = OUT.glob("modes/.*")
        for hidden in partial, *OUT.glob(".*"):
            os.utime(hidden, (time.time() - 3660,) * 2)
        stsabc("run", path, "--shard=1/2")
        assert partial.exists()
        first.kill()
    os.utime(partial)
    assert "[1/1]" in stsabc("run", path).stdout
    assert not list(OUT.rglob(".*"))


def test_a_killed_run_does_not_keep_a_corrected_input_out(write_input):
    path = write_input(SCAN)
    with paused(path) as first:
        first.kill()
    stsabc("run", path, *OTHER)
    assert column("C") == [0.5, 0.5]
    assert not list(OUT.glob(".*"))


@pytest.mark.long
def test_without_shared_locks_a_run_is_known_by_its_renewals(write_input):
    path = write_input(SCAN)
    with paused(path, renews=True, setting=ON_ANOTHER_NODE) as first:
        assert "in use by" in refused("run", path, *OTHER, program=WATCHES_BRIEFLY)
        resumed(first)
    assert column("C") == [1, 1]


@pytest.mark.long
def test_a_silent_run_that_is_taken_for_dead_stores_nothing(write_input):
    path = write_input(SCAN)
    with paused(path, setting=ON_ANOTHER_NODE) as first:
        stsabc("run", path, *OTHER, program=WATCHES_BRIEFLY)
        assert "a different input has taken it over" in resumed(first, status=2).stderr
    assert column("C") == [0.5, 0.5]
    assert len(list(OUT.glob("points/*"))) == 2


def test_a_twin_run_takes_no_output_from_a_stored_point(write_input):
    path = write_input(SCAN + "output: {transport: true}")
    dies = "from stsabc_mpi.tasks.transport import task\ntask._on_grids = lambda *_: os._exit(9)"
    with paused(path, when="activity != 'starting'", setting=f"import os\n{dies}") as first:
        stsabc("run", path)
        resumed(first, status=9)
    assert "2 finished, 0 failed, 0 missing" in stsabc("status", OUT).stdout
