"""`run`: solve what is missing, and write the tables."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

from stsabc_mpi.cli.console import DONE, FAILED, print_error, print_out
from stsabc_mpi.cli.input_options import read_input_with_options
from stsabc_mpi.cli.progress import Progress
from stsabc_mpi.cli.report import describe_inventory, describe_results, describe_study
from stsabc_mpi.cli.session import Session
from stsabc_mpi.cli.warnings import describe_warnings
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import on_root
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
    points = on_root(world, lambda: _prepare(directory, given.modes, arguments))
    count = count_groups(given, plans, resources, tasks=len(points))
    print_out(f"Ranks:   {world.size}" + (f", in {count} groups" if count > 1 else ""))
    with session.stoppable(), closing(Progress(session.stop)) as progress:
        run_study(
            Groups(world, count),
            directory,
            points,
            progress,
            modes=given.modes,
            options=arguments.petsc_options,
            refine=not arguments.shard,  # a shard may lack the neighbours of its points
        )
    on_root(world, lambda: _write_and_report(directory))
    return session.exit_status(FAILED if progress.failures else DONE)


def _prepare(directory: Directory, modes: int, arguments: Namespace) -> list[Point]:
    """Prepare the directory, and list the points that this run must solve."""
    directory.prepare(overwrite=arguments.overwrite)
    inventory = directory.inventory(modes)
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
    return [point for point in list(directory.study.points())[index::shards] if point in unfinished]


def _write_and_report(directory: Directory) -> None:
    write_tables(directory)
    print_out(f"\n{describe_results(directory)}")
    if len(directory.study) > 1:
        print_out(describe_inventory(directory.inventory()))
    print_out(f"Tables:  {directory.path / 'eigenvalues.csv'}, {directory.path / 'points.csv'}")
    for line in describe_warnings(directory):
        print_error(line)
