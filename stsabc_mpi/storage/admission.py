"""Lets a run into a directory, if that harms neither its results nor the other runs in it."""

import random
import shutil
import time
from contextlib import ExitStack

from stsabc_mpi import log
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.settings import Study
from stsabc_mpi.storage import files, formats
from stsabc_mpi.storage.directory import FOLDERS, POINTS, QUEUE, STUDY, TABLES, Directory
from stsabc_mpi.storage.leases import Lease, OtherRun, other_runs

# `status`, `plot` and `verify` hold no lease, so their partial files are told by their age.
_ABANDONED_SECONDS = 3600
_LONGEST_BACK_OFF_SECONDS = 0.3


def admit(directory: Directory, stack: ExitStack, *, overwrite: bool) -> Lease:
    """Makes the directory the study's. The stack releases the lease."""
    directory.refresh()
    if not overwrite:  # first without a lease, which would turn rightful runs away meanwhile
        _refuse_other_results(directory)
    files.check_writable(directory.path / POINTS)
    lease = _take_lease(directory, stack, clears=overwrite)
    _remove_litter(directory, lease)
    (_clear if overwrite else _refuse_other_results)(directory)
    directory.store_study()
    if overwrite:
        lease, clearing = Lease(directory.path, directory.study, stack, clears=False), lease
        clearing.release()
    return lease


def _take_lease(directory: Directory, stack: ExitStack, *, clears: bool) -> Lease:
    """A run shows its lease before it looks for others, so of two rivals at least one sees both.

    If both do, they withdraw, and come back after a random time.
    """
    while True:
        lease = Lease(directory.path, directory.study, stack, clears=clears)
        rivals = [
            run
            for run in other_runs(lease)
            if (clears or run.clears or not directory.study.covers(run.study))
            and not run.has_ended()
        ]
        if not rivals:
            return lease
        lease.release()
        time.sleep(random.SystemRandom().uniform(0, _LONGEST_BACK_OFF_SECONDS))
        for rival in rivals:
            if rival.shows_life():
                raise UsageError(_in_use(directory, rival))
            with files.reporting_write_errors(rival.path):
                rival.path.unlink(missing_ok=True)


def _in_use(directory: Directory, rival: OtherRun) -> str:
    what = "another run" if directory.study.covers(rival.study) else "a run of a different input"
    return (
        f"{directory.path}: is in use by {what} ({rival.holder}). Wait for it, stop it, or choose "
        f"another directory with --output. If its node has crashed, delete {rival.path}"
    )


def _remove_litter(directory: Directory, lease: Lease) -> None:
    """What killed runs have left, unless a run that lives might own it."""
    root, partial = directory.path, f".*{files.PARTIAL}"
    # These are listed before the leases, so that the owner of each has shown its lease by then.
    of_runs = [path for name in FOLDERS for path in files.listing(root / name, partial)]
    of_runs += files.listing(root, f"{QUEUE}*")
    others = [root, root / "plots", root / "verification"]
    of_any = [path for folder in others for path in files.listing(folder, partial)]
    runs = other_runs(lease)
    ended = [run for run in runs if run.has_ended()]
    if len(ended) < len(runs):
        return
    for path in (*of_runs, *of_any):
        with log.tolerating(OSError, f"{path} stays"):
            is_old = time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
            if is_old or (ended and path in of_runs):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
    for run in ended:
        files.remove(run.path)


def _clear(directory: Directory) -> None:
    stored = (path for name in FOLDERS for path in directory.stored_files(name))
    for path in (*(directory.path / name for name in TABLES), *stored, directory.path / STUDY):
        with files.reporting_write_errors(path):
            path.unlink(missing_ok=True)


def _refuse_other_start(directory: Directory, stored: Study | None, advice: str) -> None:
    """A point has room for the evolution of only one initial state."""
    request, before = directory.study.outputs.evolve, stored and stored.outputs.evolve
    if not request or (before and before.has_start_of(request)):
        return
    for record in directory.records():
        if (had := record.outputs().evolve) and not had.has_start_of(request):
            raise UsageError(
                f"{directory.path}: holds the evolution of another initial state. {advice}"
            )


def _refuse_other_results(directory: Directory) -> None:
    root, study = directory.path, directory.study
    advice = "Choose another directory with --output, or replace them with --overwrite"
    has_tables = any(files.exists(root / name) for name in TABLES)
    stored = {path for path in directory.stored_files() if path.suffix == ".json"}
    _refuse_other_start(directory, directory.stored_study(), advice)  # or a later format
    if has_tables and not stored and not files.exists(root / STUDY):
        raise UsageError(f"{root}: holds tables of unknown origin. {advice}")
    for path in sorted(stored - set(map(directory.record_path, study.points()))):
        with log.tolerating(formats.DamagedFile, "a record of another input is ignored"):
            if (other := formats.read_record(path)) and other.reason is None:
                what = "other solver settings" if other.solver != study.solver else "a point"
                raise UsageError(
                    f"{root}: holds the results of a different input ({what} at {other.point}). "
                    f"{advice}"
                )
