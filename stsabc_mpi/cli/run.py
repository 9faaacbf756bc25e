"""The command `run` solves the points that are missing, and writes the tables."""

import gc
from argparse import Namespace
from contextlib import ExitStack, closing

from stsabc_mpi import log
from stsabc_mpi.additions.task import asked
from stsabc_mpi.cli.console import DONE, FAILED, print_error, print_log, print_out, print_warning
from stsabc_mpi.cli.progress import Progress
from stsabc_mpi.cli.report import describe_inventory, describe_study
from stsabc_mpi.cli.session import Session
from stsabc_mpi.errors import StopRequested, UsageError
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.reports.summaries import describe_results
from stsabc_mpi.reports.tables import write_tables
from stsabc_mpi.reports.warnings import describe_warnings, known_at_start
from stsabc_mpi.scan.resuming import Voice
from stsabc_mpi.scan.sizing import count_groups, largest_points
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.files import WriteError

# After a stop request, the tables may take this many seconds.
_PATIENCE_WITH_TABLES = 5


def execute(arguments: Namespace) -> int:
    if arguments.shard and arguments.overwrite:
        raise UsageError("--overwrite would make shards delete each other's results. Drop one")
    session, status = Session(arguments), DONE
    if arguments.verbose:
        print_log(session.world.rank)
    with session.stoppable(), ExitStack() as stack:
        status = _run(session, arguments, stack)
    return session.exit_status(status)


def _run(session: Session, arguments: Namespace, stack: ExitStack) -> int:
    """Solve the input, write the tables and the report, and return the exit status. Collective.

    The directory's lease is held until `stack` is closed.
    """
    from stsabc_mpi.scan.launch import Launch

    world, resources = session.world, session.resources
    given = session.read_input(arguments)
    # Every rank must analyse the SDE before it solves, so all do that at the same time.
    plans = session.interrupts.on_each(world, lambda: largest_points(given.study, resources))
    session.on_root(lambda: count_groups(given, plans, resources, items=1))  # it may refuse
    print_out(describe_study(given, plans))

    launch = Launch(world, given, session.interrupts, stack, overwrite=arguments.overwrite)
    launch.prepare(plans, resources, Voice(print_out, print_warning), arguments.shard)
    directory = launch.directory
    warned = session.on_root(lambda: known_at_start(given.study, next(iter(plans))))
    for warning in warned:
        print_warning(warning)
    progress = Progress(session.stop, on_heartbeat=launch.tenancy.renew)
    gc.freeze()  # or each full collection walks through all that has been imported
    try:
        with session.stoppable(), closing(progress):
            launch.solve(progress, arguments.petsc_options)
    except WriteError:
        with log.tolerating(UsageError, "the tables are not renewed"):
            _write_tables(session, directory)
        raise
    _write_tables(session, directory)
    missing = session.on_root(lambda: _report(directory, warned))
    if has_lost_points := bool(missing) and not (arguments.shard or session.stopped):
        print_error(
            f"error: {missing} points were solved, but are not in {directory.path}. "
            "Run the same command again"
        )
    return FAILED if progress.failures or has_lost_points else DONE


def _write_tables(session: Session, directory: Directory) -> None:
    """Write the tables, also after a stop request unless that takes long. Collective."""
    interrupts = Interrupts(session.stop.reason, patience=_PATIENCE_WITH_TABLES)
    try:
        interrupts.on_root(session.world, lambda: write_tables(directory, session.stop.reason))
    except StopRequested:
        print_error("warning: the tables were not renewed in time. `status` renews them")
        raise


def _report(directory: Directory, warned: list[str]) -> int:
    """Print the results and their warnings. Return the number of missing points."""
    inventory = directory.inventory()
    print_out(f"\n{describe_results(directory)}")
    if len(directory.study) > 1:
        print_out(describe_inventory(inventory))
    tables = ["eigenvalues"] * bool(directory.study.solver.degrees) + ["points"]
    tables += [task.table for task, _ in asked(directory.study.outputs) if task.table]
    print_out(f"Tables:  {', '.join(str(directory.path / f'{name}.csv') for name in tables)}")
    for line in describe_warnings(directory, directory.records(), warned):
        print_warning(line)
    return len(inventory.missing)
