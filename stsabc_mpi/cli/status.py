"""The command `status` prints the state of a result directory, and renews its tables."""

from argparse import Namespace
from pathlib import Path

from stsabc_mpi.cli.console import DONE, is_root, print_error, print_out, print_warning
from stsabc_mpi.cli.report import describe_inventory
from stsabc_mpi.errors import UsageError
from stsabc_mpi.reports.summaries import describe_results
from stsabc_mpi.reports.tables import write_tables
from stsabc_mpi.reports.warnings import describe_warnings
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.files import WriteError


def execute(arguments: Namespace) -> int:
    if is_root():
        directory = Directory.open(Path(arguments.directory))
        print_out(describe_results(directory))
        print_out(describe_inventory(directory.inventory()))
        for line in describe_warnings(directory, directory.records()):
            print_warning(line)
        try:
            write_tables(directory)
        except WriteError as error:
            if not error.is_read_only:
                raise UsageError(f"the tables were not renewed. {error}") from error
            print_error(f"warning: the tables were not renewed. {error.cause}")
    return DONE
