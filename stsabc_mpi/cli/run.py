"""`run`: solve what is missing, and write the tables."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

from stsabc_mpi.cli.console import DONE, FAILED, print_error, print_out
from stsabc_mpi.cli.input_options import read_input_with_options
from stsabc_mpi.cli.progress import Progress
from stsabc_mpi.cli.report import describe_inventory, describe_results, describe_study
from stsabc_mpi.cli.session import Session
from stsabc_mpi.cli.warnings import describe_warnings, known_at_start
from stsabc_mpi.errors import UsageError
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.stop import StopRequests
from stsabc_mpi.results.checkpoints import set_aside_if_damaged
from stsabc_mpi.results.directory import Directory
from stsabc_mpi.results.tables import write_tables
from stsabc_mpi.scan.sizing import count_groups, largest_points


def execute(arguments: Namespace) -> int:
    if arguments.shard and arguments.overwrite:
        raise UsageError("--overwrite would make shards delete each other's results. Drop one")
    session = Session(arguments)
    from stsabc_mpi.parallel.dispatch import Groups
    from stsabc_mpi.scan.run import run_study

    world, resources = session.world, session.resources
    given = on_root(world, lambda: read_input_with_options(arguments))
    plans = on_root(world, lambda: largest_points(given.study, resources))
    count_groups(given, plans, resources, tasks=1)  # refuses before anything is written
    print_out(describe_study(given, plans))

    directory = Directory(Path(given.directory), given.study)
    points = on_root(world, lambda: _prepare(directory, arguments))
    count = count_groups(given, plans, resources, tasks=len(points))
    nodes = len(resources.node_memory)
    spread = f" on {nodes} nodes" * (nodes > 1) + f", in {count} groups" * (count > 1)
    print_out(f"Ranks:   {world.size}{spread}")
    warned = on_root(world, lambda: known_at_start(given.study, next(iter(plans))))
    for warning in warned:
        print_error(f"warning: {warning}")
    with session.stoppable(), closing(Progress(session.stop)) as progress:
        run_study(
            Groups(world, count),
            directory,
            resources,
            points,
            progress,
            options=arguments.petsc_options,
            refine=not arguments.shard,  # a shard may lack the neighbours of its points
        )
    missing = on_root(world, lambda: _write_and_report(directory, session.stop, warned))
    if has_lost_points := bool(missing) and not (arguments.shard or session.stopped):
        print_error(
            f"error: {missing} points were solved, but are not in {directory.path}. "
            "Run the same command again"
        )
    return session.exit_status(FAILED if progress.failures or has_lost_points else DONE)


def _prepare(directory: Directory, arguments: Namespace) -> list[int]:
    """Prepare the directory, and list the indices of the points that this run must solve."""
    directory.prepare(overwrite=arguments.overwrite)
    inventory = directory.inventory()
    for path in inventory.damaged:
        print_error(f"warning: {path} is damaged, and will be computed again")
    for path in directory.checkpoints():
        if moved := set_aside_if_damaged(path):
            print_error(f"warning: {path} is damaged, and was set aside as {moved.name}")
    if begun := {path.name.partition(".")[0] for path in directory.checkpoints()}:
        print_out(f"Resuming: {len(begun)} unfinished points go on from their checkpoints")
    if inventory.finished:
        print_out(
            f"Resuming: {inventory.finished} finished points are kept (--overwrite discards them)"
        )
    unfinished = {*inventory.missing, *(record.point for record in inventory.failed)}
    index, shards = arguments.shard or (0, 1)
    study = directory.study
    return [n for n in range(index, len(study), shards) if study.point(n) in unfinished]


def _write_and_report(directory: Directory, stop: StopRequests, warned: list[str]) -> int:
    """Says how many points are missing."""
    write_tables(directory, stop.reason)
    inventory = directory.inventory()
    print_out(f"\n{describe_results(directory)}")
    if len(directory.study) > 1:
        print_out(describe_inventory(inventory))
    tables = "eigenvalues", "points", *["transport"] * directory.study.outputs.transport
    print_out(f"Tables:  {', '.join(str(directory.path / f'{name}.csv') for name in tables)}")
    for line in describe_warnings(directory, warned):
        print_error(line)
    return len(inventory.missing)
