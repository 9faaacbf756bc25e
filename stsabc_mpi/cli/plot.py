"""`plot`: the figures that suit a result directory."""

from argparse import Namespace
from pathlib import Path

from stsabc_mpi.cli.console import DONE, is_root, print_out
from stsabc_mpi.reports.plots.choice import draw_all
from stsabc_mpi.storage.directory import Directory


def execute(arguments: Namespace) -> int:
    if is_root():
        line = ""
        for line in draw_all(Directory.open(Path(arguments.directory)), arguments.format):
            print_out(line)
        if not line:
            print_out("There is nothing to draw. Transport is drawn along a scan")
    return DONE
