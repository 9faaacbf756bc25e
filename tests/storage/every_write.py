"""Fails each write of a scan in turn, and runs the same command again. Needs faulty_disk.c.

Each result is computed once and then replayed, since there are a thousand runs. All that stores it
is the program's own. The arguments are a seed, and optionally settings for `--set`. With settings,
the input is first run without them, and the writes that fail are those that add to its results.
"""

import ctypes
import errno
import io
import os
import random
import shutil
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from stsabc_mpi.cli.main import main
from stsabc_mpi.parallel.startup import limit_threads, start

limit_threads()
start()

import numpy as np  # noqa: E402

import stsabc_mpi  # noqa: E402
from stsabc_mpi.grid import checkpoint  # noqa: E402
from stsabc_mpi.solve.saved_state import SavedState  # noqa: E402
from stsabc_mpi.tasks import steps as task_steps  # noqa: E402
from stsabc_mpi.tasks.eigenforms.modes.files import ModeWriter  # noqa: E402
from stsabc_mpi.tasks.evolution.snapshot_files import SnapshotWriter  # noqa: E402

from command import table  # noqa: E402
from stored_files import assert_series_are_true  # noqa: E402

OUT, STORED = Path("results/input"), Path("stored")
SETTINGS = sys.argv[2:]
NUMBERS = errno.ENOSPC, errno.EIO, errno.ESTALE
DISK = ctypes.CDLL(None)
computed, steps = {}, []


def replayed(name, point, work, context):
    """In place of each task."""
    steps.append((name, point))
    record, opening, slices = computed[name, point]
    if len(steps) == 1:
        context.checkpoint.note("search", SavedState({}, {"basis": np.eye(3, 2)}))
    if slices:
        with context.open_fields(*opening) as sink:
            for arguments in slices:
                sink.put(*arguments)
    return record


def record_tasks():
    accounted, opening, slices = task_steps._accounted, [], []
    puts = {writer: writer.put for writer in (ModeWriter, SnapshotWriter)}

    def noting(function, notes, skipped=0):
        return lambda *given: (notes.append(given[skipped:]), function(*given))[1]

    def recorded(name, point, work, context):
        # The context is frozen.
        vars(context)["open_fields"] = noting(context.open_fields, opening)
        record = accounted(name, point, work, context)
        computed[name, point] = record, opening and opening[-1], slices.copy()
        slices.clear()
        return record

    task_steps._accounted = recorded
    for writer, put in puts.items():
        writer.put = noting(put, slices, skipped=1)
    assert run()[0] == 0
    task_steps._accounted = replayed
    for writer, put in puts.items():
        writer.put = put


def run(settings=SETTINGS):
    steps.clear()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = main(["run", "input.yaml", *(["--set", *settings] if settings else [])])
    return status, errors.getvalue()


def start_afresh():
    shutil.rmtree(OUT, ignore_errors=True)
    if SETTINGS:
        shutil.copytree(STORED, OUT)


def fields(folder):
    return {path.name: path.read_bytes() for path in OUT.glob(f"{folder}/*")}


def outcome():
    """The tables without their times, the files with their lines, and the fields' content."""
    tables = {p.stem: [{**r, "seconds": 0} for r in table(OUT, p.stem)] for p in OUT.glob("*.csv")}
    files = {path: path.read_bytes() for path in OUT.rglob("*") if path.is_file()}
    lines = {path: text.count(b"\n") * (path.suffix == ".json") for path, text in files.items()}
    return tables, lines, fields("modes"), fields("snapshots")


def assert_nothing_is_lost(before, after, can_restore, case):
    """The files of each folder are all old or all new, unless the disk refused to undo a rename."""
    assert_series_are_true(OUT)
    is_named = any("its record names" in text for r in stsabc_mpi.load(OUT) for text in r.warnings)
    if is_named:
        assert not can_restore, case
    else:
        for now, old, new in zip(outcome()[2:], before[2:], after[2:], strict=True):
            assert now in (old, new), case


def sweep(seed):
    shutil.copy("input.yaml", (in_memory := tempfile.TemporaryDirectory(dir="/dev/shm")).name)
    os.chdir(in_memory.name)
    if SETTINGS:
        assert run(settings=())[0] == 0
        shutil.copytree(OUT, STORED)
    before = outcome()
    record_tasks()
    tuning = checkpoint.CheckpointTuning(interval_seconds=0)
    checkpoint.CheckpointTuning = lambda: tuning
    generator, failed, resumed = random.Random(seed), set(), []
    start_afresh()
    DISK.arm(str(OUT).encode(), 0, 0, 0, 0)
    assert run()[0] == 0
    calls, expected, all_steps = ctypes.c_int.in_dll(DISK, "calls").value, outcome(), list(steps)
    for spared in range(calls):
        # A disk may fail once, or from then on.
        faults = [(generator.choice([1, 10**6]), number) for number in NUMBERS]
        if SETTINGS:
            faults = [(count, generator.choice(NUMBERS)) for count in (1, 10**6)]
        for count, number in faults:
            start_afresh()
            DISK.arm(str(OUT).encode(), 0, spared, count, number)
            status, errors = run()
            call, begun = ctypes.c_char_p.in_dll(DISK, "failed").value.decode(), list(steps)
            DISK.arm(b"", 0, 0, 0, 0)
            case = f"{call} {spared}, {count} times {errno.errorcode[number]}: {errors}"
            failed.add(call)
            assert status in (0, 2), case
            assert not list(OUT.rglob(".*")), case
            if status:
                (message,) = (line for line in errors.splitlines() if line.startswith("error"))
                assert f"cannot be written ({os.strerror(number)})" in message, case
                # Most failures leave what an earlier one has left, and what follows is the same.
                if (left := (outcome(), len(begun))) in resumed:
                    continue
                resumed.append(left)
                if SETTINGS:
                    assert_nothing_is_lost(before, expected, count == 1 or call != "rename", case)
                assert run()[0] == 0, case
                # Only the step whose result could not be written may be done twice.
                assert steps in (all_steps[len(begun) :], all_steps[max(len(begun) - 1, 0) :]), case
            assert outcome() == expected, case
    written = {name for name, rows in expected[0].items() if rows} | {p.suffix for p in expected[1]}
    print(f"{calls} calls, {len(resumed)} states:", *sorted(failed), *sorted(written))


sweep(int(sys.argv[1]))
