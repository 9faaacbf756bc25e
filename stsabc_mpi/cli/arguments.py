"""Parses the command line's arguments."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import stsabc_mpi
from stsabc_mpi.cli.example import example_names
from stsabc_mpi.errors import UsageError

_MOST_RANKS = 100_000
_EPILOG = (
    "Exit status: 0 done; 1 a solve or a verification failed; 2 bad input or environment; "
    "75 stopped early, run again to resume."
)


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises UsageError, where argparse would print and exit."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`")


def _shard(text: str) -> tuple[int, int]:
    """Return (I mod N, N) for the text "I/N", so that I may count from 0 or from 1."""
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 0 <= int(match[1]) <= int(match[2]) or not int(match[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with 0 <= I <= N, such as 3/8")
    return int(match[1]) % int(match[2]), int(match[2])


def _ranks(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,6}", text) or not 1 <= int(text) <= _MOST_RANKS:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to {_MOST_RANKS:,}")
    return int(text)


def _duration(text: str) -> float:
    """Return the seconds in a text such as 90s, 20m, 2h, 01:30:00 or 1-12:00:00."""
    if match := re.fullmatch(r"(\d+(?:\.\d*)?)([smh]?)", text):
        return float(match[1]) * {"": 1, "s": 1, "m": 60, "h": 3600}[match[2]]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 20m, 2h or 01:30:00")


def _parser() -> _Parser:
    parser = _Parser(
        prog="stsabc" if Path(sys.argv[0]).name == "stsabc" else "python -m stsabc_mpi",
        description="Spectra of the stochastic evolution operator.",
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=stsabc_mpi.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
        )

    run = command(
        "run",
        "solve the points of an input, or resume them",
        f"PETSc and SLEPc options go last, after --. {_EPILOG}",
    )
    check = command("check", "validate an input; print its points, method and memory")
    command("info", "print versions, MPI, scalar and index type, LU packages and kernel")
    command("schema", "print a JSON schema, by which an editor completes and checks an input")
    status = command("status", "count finished, failed and missing points; refresh the tables")
    verify = command("verify", "test the theory's properties on the model of an input")
    plot = command("plot", "draw the figures that suit a result directory")
    example = command("example", "print an input file to start from")
    example.add_argument(
        "name",
        nargs="?",
        default="abc",
        choices=example_names(),
        type=str.lower,
        metavar="NAME",
        help="one of %(choices)s; by default abc",
    )

    for reader in (run, check, verify):
        reader.add_argument("input", metavar="INPUT", help="a YAML file")
        reader.add_argument("--output", metavar="DIR", help="in place of output.directory")
        reader.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="KEY=VALUE",
            help="in place of a value of the input, as in model.Rm=20",
        )
    check.add_argument(
        "--ranks", type=_ranks, metavar="COUNT", help="also say how so many MPI ranks would be used"
    )
    run.add_argument("--overwrite", action="store_true", help="discard the results that are there")
    run.add_argument(
        "--shard", type=_shard, metavar="I/N", help="solve every Nth point; I counts from 0 or 1"
    )
    run.add_argument("--verbose", action="store_true", help="log each grid, search and check")
    run.add_argument("--ranks-per-point", metavar="COUNT", help="in place of scan.ranks_per_point")
    for solver in (run, verify):
        solver.add_argument(
            "--time-limit",
            type=_duration,
            metavar="TIME",
            help="stop after 90s, 20m, 2h or 01:30:00",
        )
    for viewer in (status, plot):
        viewer.add_argument("directory", metavar="DIR", help="the output directory of a run")
    plot.add_argument("--format", choices=("png", "pdf"), default="png", type=str.lower)
    return parser


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Return the parsed arguments, with those after -- as `petsc_options`, or raise UsageError."""
    words, options = list(argv), []
    if "--" in words:
        words, options = words[: words.index("--")], words[words.index("--") + 1 :]
    arguments = _parser().parse_args(words)
    if options and not options[0].startswith("-"):
        raise UsageError(f"{options[0]!r} is no PETSc option. They start with -, as in -eps_view")
    arguments.petsc_options = options
    return arguments
