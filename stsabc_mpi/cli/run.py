"""`run`: solve what is missing, and write the tables."""

from argparse import Namespace
from pathlib import Path

from stsabc_mpi.cli.console import DONE, FAILED, STOPPED, complain, say
from stsabc_mpi.cli.inputs import input_of
from stsabc_mpi.cli.progress import Progress
from stsabc_mpi.cli.report import describe_census, describe_results, describe_study
from stsabc_mpi.errors import StopRequested, UsageError
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.model.settings import Point
from stsabc_mpi.parallel.collective import on_all, on_root
from stsabc_mpi.parallel.startup import start
from stsabc_mpi.parallel.stop import StopWatch
from stsabc_mpi.results.directory import Directory
from stsabc_mpi.results.tables import write_tables
from stsabc_mpi.study.sizing import count_groups, hardest_points


def execute(arguments: Namespace) -> int:
    stop = StopWatch(arguments.time_limit)
    world = start(arguments.petsc_options)
    stop.listen()
    from stsabc_mpi.parallel.dispatch import Groups
    from stsabc_mpi.parallel.options import unused_options
    from stsabc_mpi.study.scan import resources_of, run_study

    if arguments.shard and arguments.overwrite:
        raise UsageError("--overwrite would make shards delete each other's results. Drop one")
    given = on_root(world, lambda: input_of(arguments))
    resources = resources_of(world)
    plans = on_root(world, lambda: hardest_points(given.study, resources))
    count_groups(given, plans, resources, tasks=1)  # refuses before anything is written
    on_all(world, find_kernel)
    say(describe_study(given, plans))

    directory = Directory(Path(given.directory), given.study)
    points = on_root(world, lambda: _prepare(directory, arguments))
    count = count_groups(given, plans, resources, tasks=len(points))
    say(f"Ranks:   {world.size}" + (f", in {count} groups" if count > 1 else ""))
    progress = Progress(stop)
    stopped = False
    try:
        run_study(
            Groups(world, count),
            directory,
            points,
            progress,
            options=arguments.petsc_options,
            thresholds=not arguments.shard,  # a shard may lack the neighbours of its points
        )
    except StopRequested:
        stopped = True
    finally:
        progress.close()

    on_root(world, lambda: _conclude(directory))
    if unused := sorted(set.intersection(*world.allgather(unused_options()))):
        complain(f"warning: unused PETSc options: {' '.join(unused)}")
    if stopped:
        reason = next(filter(None, world.allgather(stop.reason())))
        complain(f"Stopped by {reason}. Run the same command again to resume.")
        return STOPPED
    return FAILED if world.bcast(progress.failures) else DONE


def _prepare(directory: Directory, arguments: Namespace) -> list[Point]:
    """Claim the directory, and list the points that this run must solve."""
    directory.claim(overwrite=arguments.overwrite)
    census = directory.census()
    for path in census.damaged:
        complain(f"warning: {path} is damaged, and will be computed again")
    if census.finished:
        say(f"Resuming: {census.finished} finished points are kept (--overwrite discards them)")
    unfinished = {*census.missing, *(record.point for record in census.failed)}
    index, shards = arguments.shard or (0, 1)
    return [point for point in list(directory.study.points())[index::shards] if point in unfinished]


def _conclude(directory: Directory) -> None:
    write_tables(directory)
    say(f"\n{describe_results(directory)}")
    if len(directory.study) > 1:
        say(describe_census(directory.census()))
    say(f"Tables:  {directory.path / 'eigenvalues.csv'}, {directory.path / 'points.csv'}")
