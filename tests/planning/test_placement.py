"""The teams that jobs get, and what `check --ranks` says of them."""

import math
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stsabc_mpi.planning.placement import Work, place

from command import INPUT, OUTPUT, refused, stsabc

pytestmark = pytest.mark.every_case
SCALES = 1e-2  # Such a grain gains from every rank.
RM_1000 = "model: {Rm: 1000}\ngrid: {K: 96}\nsolver: {degrees: [2], count: 1}\n"


@pytest.fixture(autouse=True)
def free_choice(monkeypatch):
    monkeypatch.delenv("STSABC_RANKS_PER_SEARCH")


def sizes(works, ranks, **options):
    teams = place(works, ranks, **options).teams
    return [len(teams[n]) for n in range(len(works))]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.floats(0, 1e4), st.sampled_from([0, 1e-5, 1e-3, 1]), st.integers(1, 9)).map(
            lambda figures: Work(*figures)
        ),
        min_size=1,
        max_size=12,
    ),
    st.integers(1, 70),
)
def test_each_job_gets_one_team_that_holds_it_and_shares_no_rank(works, ranks):
    placement = place(works, ranks)
    jobs = [n for each in placement.rounds for numbers in each.values() for n in numbers]
    assert sorted(jobs) == list(range(len(works)))
    for each in placement.rounds:
        used = [rank for team in each for rank in team]
        assert len(used) == len(set(used))
        assert set(used) <= set(range(ranks))
    for n, team in placement.teams.items():
        assert len(team) >= min(works[n].least_ranks, ranks)
    together = sum(w._replace(least_ranks=1).seconds_on(np.array(float(ranks))) for w in works)
    assert placement.seconds <= together * (1 + 1e-9) + 1e-3


def test_ranks_follow_the_work():
    assert sizes([Work(30, SCALES), Work(10, SCALES)], 4) == [3, 1]


def test_a_job_that_is_left_over_takes_all_ranks():
    assert sorted(sizes([Work(10, SCALES)] * 3, 2)) == [1, 1, 2]


def test_a_job_that_gains_nothing_leaves_ranks_idle():
    assert sizes([Work(10, 0), Work(10, 1e-6)], 64) == [1, 1]
    assert 4 < sizes([Work(10, 2e-4)], 4096)[0] < 200


def test_memory_makes_jobs_take_turns():
    assert sizes([Work(10, 0, least_ranks=2)] * 2, 2) == [2, 2]


def test_a_job_that_needs_only_the_memory_of_more_ranks_takes_about_its_own_time():
    assert place([Work(10, 0, least_ranks=3)], 8).seconds == pytest.approx(10, rel=0.1)


def test_a_job_moves_only_if_that_pays():
    def teams(moving):
        return set(place([Work(10, 0, 1, range(1), moving)] * 2, 2).teams.values())

    assert teams(1) == {range(1), range(1, 2)}
    assert teams(20) == teams(math.inf) == {range(1)}


def test_without_shared_files_every_team_has_rank_0():
    teams = place([Work(10, 0), Work(10, SCALES)] * 2, 8, side_by_side=False).teams
    assert {team[0] for team in teams.values()} == {0}


def submitted(said):
    return shlex.split(re.search(r"^Submit: +(.*)", said, re.MULTILINE)[1])


def test_check_says_how_ranks_are_used_and_quotes_the_names(tmp_path):
    solver = "solver: {degrees: [2], count: 1, tolerance: 3e-5}"
    (tmp_path / INPUT).write_text(f"model: {{Rm: 5000}}\ngrid: {{K: 216}}\n{solver}")
    said = stsabc("check", INPUT, "--output", OUTPUT, "--ranks", 16, cwd=tmp_path).stdout
    assert re.search(r"spectrum: about \d+ \w+, most of it on [2-5] teams side by side", said)
    assert re.search(r"In all about \d+ \w+, and 0\.\d+ GB on the fullest rank", said)
    assert "More ranks would help" in said
    assert submitted(said)[:5] == ["jobs/submit", "scan", INPUT, OUTPUT, "--ntasks=16"]


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        ("model: {flow: [sin(x)], theta: 0.3}\ngrid: {basis: fourier}", 1, 1),
        (RM_1000, 8, 256),
        (RM_1000 + "scan: {C: {start: 0.1, stop: 0.9, count: 300}}", 2048, 5000),
    ],
)
def test_check_says_when_more_ranks_would_not_help(text, least, most, write_input):
    said = stsabc("check", write_input(text), "--ranks", 5000).stdout
    asked = int(submitted(said)[4].removeprefix("--ntasks="))
    assert least <= asked <= most
    assert (f"More than {asked} would hardly help" in said) == (asked < 5000)


@pytest.mark.parametrize("ranks", ["0", "-3", "1.5", "1e9", "999999"])
def test_a_bad_number_of_ranks(ranks, write_input):
    assert "is not a number from 1" in refused("check", write_input(RM_1000), f"--ranks={ranks}")
