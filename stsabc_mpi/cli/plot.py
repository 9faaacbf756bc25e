"""The command `plot` draws the figures that suit a result directory."""

from argparse import Namespace
from pathlib import Path

from stsabc_mpi.additions.task import all_tasks
from stsabc_mpi.cli.console import DONE, is_root, print_error, print_out
from stsabc_mpi.reports.plots.choice import draw_all
from stsabc_mpi.reports.warnings import describe_damaged_files
from stsabc_mpi.storage.directory import Directory


def execute(arguments: Namespace) -> int:
    if is_root():
        directory, line = Directory.open(Path(arguments.directory)), ""
        for damage in describe_damaged_files(directory.inventory().damaged_files):
            print_error(f"warning: {damage}. The next run makes it again")
        for line in draw_all(directory, arguments.format):
            print_out(line)
        if not line:
            hints = filter(None, (task.plot_hint for task in all_tasks()))
            print_out(". ".join(["There is nothing to draw", *hints]))
    return DONE
