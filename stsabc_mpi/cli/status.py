"""`status`: the state of a result directory, with its tables refreshed."""

from argparse import Namespace
from pathlib import Path

from stsabc_mpi.cli.console import DONE, is_speaker, say
from stsabc_mpi.cli.report import describe_census, describe_results
from stsabc_mpi.results.directory import Directory
from stsabc_mpi.results.tables import write_tables


def execute(arguments: Namespace) -> int:
    if is_speaker():
        directory = Directory.open(Path(arguments.directory))
        say(describe_results(directory))
        say(describe_census(directory.census()))
        write_tables(directory)
    return DONE
