"""Whichever teams take a point's searches, and however these move, the results are the same."""

import math
import random

import numpy as np
import pytest
from mpi4py import MPI

import stsabc_mpi
from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.grid.pool import SearchPool
from stsabc_mpi.grid.teams import jobs
from stsabc_mpi.parallel.teams import resplit, send_columns
from stsabc_mpi.planning.placement import Placement, rounds_on
from stsabc_mpi.solve.search import Search

import oracle
from solving import WORLD

pytestmark = [
    pytest.mark.on_ranks,
    pytest.mark.every_case,
    pytest.mark.skipif(WORLD.size == 1, reason="test_on_ranks.py runs these on several ranks"),
]
LEADER = {"degrees": 2, "count": 1}
VARIABLE = "STSABC_RANKS_PER_SEARCH"


@pytest.fixture
def moves(monkeypatch):
    """Gives each job a random team. The list gets the dimension of each search that moves."""
    generator, moved, move = random.Random(1604), [], SearchPool._move

    def place(works, ranks, side_by_side):
        teams = [range(*sorted(generator.sample(range(ranks + 1), 2))) for _ in works]
        pairs = zip(works, teams, strict=True)
        return Placement(rounds_on([w.team if w.moving == math.inf else t for w, t in pairs]), 1)

    def counted(pool, search, target):
        moved.append(search.status.dimension)
        move(pool, search, target)

    monkeypatch.setattr(jobs, "place", place)
    monkeypatch.setattr(SearchPool, "_move", counted)
    return moved


def alone(*arguments):
    return stsabc_mpi.spectrum(*arguments, comm=MPI.COMM_SELF)


@pytest.mark.parametrize("method", ["filter", "shift-invert"])
def test_all_degrees_of_a_lattice(method, moves):
    model = {"A": 1, "B": 0.9, "C": 0.7, "Rm": 6}
    result = stsabc_mpi.spectrum(model, {"N": 8}, {"method": method, "count": 6})
    for degree, values in result.eigenvalues.items():
        oracle.assert_lowest(values, oracle.spectrum(1, 0.9, 0.7, 6, 8, degree), 6, 1e-9)
    assert any(moves) == (method == "filter"), "only searches without LU factors move"


def test_coarse_grids_enclosures_and_derivatives(moves):
    result = stsabc_mpi.spectrum({"Rm": 12}, {"K": 20}, LEADER, {"derivatives": ["Rm"]})
    assert result.growth_rate == pytest.approx(0.008070348, abs=1e-9)
    assert (result.dynamo_class, result.warnings) == ("A2", [])
    sides = (alone({"Rm": 12 + step}, {"K": 12}, LEADER).growth_rate for step in (1e-3, -1e-3))
    slope = np.subtract(*sides) / 2e-3
    assert result.growth_rate_derivatives["Rm"] == pytest.approx(slope, abs=1e-5)
    assert any(moves)


def test_harmonics_of_pure_diffusion_along_an_axis(moves):
    """With F = (sin x, 0), each wave number k along y adds Θk² to the spectrum along x."""
    line = alone({"flow": ["sin(x)"], "theta": 0.3}, {"K": 30}, {"degrees": 0, "count": 12})
    expected = (line.eigenvalues[0][:, None] + 0.3 * np.arange(-6, 7) ** 2).ravel()
    model = {"flow": lambda x, y: (np.sin(x), 0 * y), "theta": 0.3}
    result = stsabc_mpi.spectrum(model, {"basis": "fourier"}, {"degrees": 0, "count": 9})
    oracle.assert_lowest(result.eigenvalues[0], expected, 9, 1e-8)
    assert len(set(result.harmonics[0])) > 1


TRANSPORT = {
    "steady and compressible": ({"flow": ["sin(y) + 0.5*cos(x)", "sin(x + 1) + 0.2"]}, True),
    "with a period": (
        {"flow": ["sin(y + t) + 0.3*cos(x)", "cos(x) + 0.2"], "period": "2*pi"},
        True,
    ),
    "alpha and beta": ({"A": 1, "B": 0.8, "C": 0.6}, ["alpha", "beta"]),
}


@pytest.mark.parametrize("name", TRANSPORT)
def test_the_systems_of_transport(name, monkeypatch):
    model, names = TRANSPORT[name]
    arguments = {**model, "theta": 0.7}, {"K": 5}, {"degrees": []}, {"transport": names}
    expected = alone(*arguments)
    monkeypatch.setenv(VARIABLE, "1")
    result = stsabc_mpi.spectrum(*arguments)
    assert result.transport.keys() == expected.transport.keys()
    for key, values in expected.transport.items():
        np.testing.assert_allclose(result.transport[key], values, rtol=0, atol=1e-10)
        errors = result.transport_errors[key], expected.transport_errors[key]
        np.testing.assert_allclose(*errors, rtol=0.5, atol=1e-10)


def test_one_rank_takes_a_small_problem_and_all_get_its_result(monkeypatch):
    monkeypatch.delenv(VARIABLE)
    find, sizes = Search.find, []

    def counted(search, *arguments):
        sizes.append(search.operator.comm.size)
        return find(search, *arguments)

    monkeypatch.setattr(Search, "find", counted)
    model = {"flow": lambda x: 1.5 + 0 * x, "theta": 0.2}
    result = stsabc_mpi.spectrum(model, {"K": 8}, {"degrees": 1, "count": 3}, {"modes": 1})
    oracle.assert_same(result.eigenvalues[1], [0, 0.2 + 1.5j, 0.2 - 1.5j], 1e-10)
    np.testing.assert_allclose(np.abs(result.kets[1][0]), np.abs(result.kets[1][0]).mean())
    assert set(sizes) == (set() if WORLD.rank else {1})


@pytest.mark.parametrize("kind", [SolveError, ZeroDivisionError])
def test_an_error_on_one_team_reaches_all_ranks(kind, monkeypatch):
    monkeypatch.setenv(VARIABLE, "1")

    def failing(*_):
        raise kind("planted")

    if WORLD.rank == 1:
        monkeypatch.setattr(Search, "find", failing)
    with pytest.raises(kind, match="planted"):
        stsabc_mpi.spectrum({"Rm": 3}, {"N": 6}, {"degrees": 0})


@pytest.mark.parametrize("value", ["0", "-1", "two", "1.5"])
def test_a_bad_team_size_on_one_rank_is_refused_by_all(value, monkeypatch):
    monkeypatch.setenv(VARIABLE, value if WORLD.rank else "all")
    with pytest.raises(UsageError, match=f"{VARIABLE}={value} is neither"):
        stsabc_mpi.spectrum({"Rm": 3}, {"N": 4})


@pytest.mark.parametrize(("rows", "width"), [(7, 2), (1, 1), (5, 0)])
def test_columns_keep_their_order_on_other_ranks(rows, width):
    whole, last = np.arange(rows * width, dtype=float).reshape(rows, width), WORLD.size - 1
    spread = send_columns(WORLD, whole if WORLD.rank == last else None, range(2))
    assert len(spread) == [rows // 2, rows - rows // 2, 0][min(WORLD.rank, 2)]
    np.testing.assert_array_equal(np.vstack(WORLD.allgather(spread)), whole)
    np.testing.assert_array_equal(
        resplit(WORLD, spread, rows * (WORLD.rank == 0)), whole[: rows * (WORLD.rank == 0)]
    )


def test_one_axis_starts_from_the_exact_forms_of_a_coarser_grid(moves):
    """There the exact forms have the same degrees as all forms, but one unknown less."""
    model, solver = {"flow": ["2 + sin(x)"], "theta": 2e-3}, {"count": 3, "method": "shift-invert"}
    result = stsabc_mpi.spectrum(model, None, solver, {"bras": True})
    dense = alone(model, {"K": result.parameters["K"]}, solver | {"method": "dense"})
    assert result.eigenvalues[1] == pytest.approx(dense.eigenvalues[1], abs=1e-8)
