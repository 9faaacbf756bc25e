"""The tests that are marked `on_ranks` run by themselves on one rank, and from here on more."""

import re

import pytest

from command import ROOT, finished, started

# Only these files are collected, which spares each rank the imports of the others.
MARKED = sorted(
    path
    for path in ROOT.glob("tests/**/test_*.py")
    if re.search(r"^pytestmark = .*\bon_ranks\b", path.read_text(), re.MULTILINE)
)


def files(*names):
    return [path for path in MARKED if path.stem.removeprefix("test_") in names]


# These test the partition itself, for which three ranks give uneven shares.
OF_PARTITION = files("columns", "operator", "kernel", "halos")
OFF_TORUS = files("axis_spectra", "axis_tasks")


def run_suite(ranks, paths, *selection):
    assert paths
    arguments = "-qx", *paths, *selection
    with started(*arguments, ranks=ranks, program=("-m", "pytest"), cwd=ROOT) as suite:
        assert " passed" in finished(suite, 0, seconds=500).stdout


def test_the_main_paths_on_two_ranks(request):
    if request.config.getoption("--all"):
        pytest.skip("the long tests cover them")
    run_suite(
        2, MARKED, "-k", "on_more_ranks_than_planes and not also or api or enclosure or one_team"
    )


@pytest.mark.long
def test_solves_on_two_ranks():
    elsewhere = OF_PARTITION + OFF_TORUS + files("teams")
    run_suite(2, [path for path in MARKED if path not in elsewhere], "--all")


@pytest.mark.long
def test_walls_and_lines_on_two_ranks():
    run_suite(2, OFF_TORUS, "--all")


@pytest.mark.long
def test_uneven_shares_on_three_ranks():
    run_suite(3, OF_PARTITION + files("checkpoint_pieces", "teams"), "--all")


@pytest.mark.long
def test_products_by_ffts_on_three_ranks():
    run_suite(3, files("ffts"), "--all", "-k", "agree_to_rounding")


@pytest.mark.long
def test_more_ranks_than_planes():
    paths = [path for path in MARKED if "than_planes" in path.read_text()]
    run_suite(7, paths, "--all", "-k", "more_ranks_than_planes")
