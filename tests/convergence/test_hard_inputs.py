"""Narrow features, weak noise and long lists: each search ends, and is right or says why not."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import i0

from stsabc_mpi import UsageError, spectrum
from stsabc_mpi.model.formulas.discs import DiscEvaluation
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.formulas.functions import FUNCTIONS, RESERVED, arguments_of
from stsabc_mpi.parallel.forecast import Forecast

import galerkin
import oracle
from command import stsabc, table

AUTOMATIC = {"basis": "fourier"}
BARRIER = {"potential": "5*exp(-(x - 320)^2)", "box": 1000, "theta": 1}


def barrier_force(x):
    return 10 * (x - 320) * np.exp(-((x - 320) ** 2))


@pytest.mark.parametrize("model", [BARRIER, {"flow": barrier_force, "box": 1000, "theta": 1}])
def test_a_narrow_barrier_is_resolved(model):
    result = spectrum(model, AUTOMATIC, {"degrees": 1, "count": 3}, {"transport": True, "modes": 1})
    assert result.eigenvalues[1] == pytest.approx([0, 3.135348e-5, 3.970240e-5], abs=1e-11)
    assert result.transport["diffusivity"] == pytest.approx(0.8894497, abs=1e-7)
    assert result.warnings == []
    density = np.exp(-5 * np.exp(-((result.coordinates[1][0][0] - 320) ** 2)))
    assert result.kets[1][0, 0] == pytest.approx(density / np.sqrt(np.mean(density**2)), abs=1e-7)


@pytest.mark.parametrize(
    "potential",
    [
        "3*exp(-(300*sin(2.5*x + 1))^2)",
        "cos(x) + 0.05/cosh(400*sin(x/2 - 1))^2",
        "2/(1 + (500*sin(x/2 - 2))^2)",
        "(1 - 400*abs(x - 2) + abs(1 - 400*abs(x - 2)))^3/4",
    ],
)
def test_no_shape_of_barrier_is_missed(potential):
    model, x = {"potential": potential, "theta": 1}, np.arange(2**19) * 2 * np.pi / 2**19
    result = spectrum(model, AUTOMATIC, {"degrees": 1, "count": 2}, {"transport": True})
    U = parse_formula(potential)({"x": x})
    lifson_jackson = 1 / (np.exp(U).mean() * np.exp(-U).mean())
    assert result.transport["diffusivity"] == pytest.approx(lifson_jackson, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (BARRIER, {"K": 20}),
        (BARRIER, {"N": 100}),
        ({**BARRIER, "potential": "5*exp(-((x - 320)*1e4)^2)"}, AUTOMATIC),
        ({**BARRIER, "potential": "5*exp(-(x - 320)^2 - (y - 77)^2)"}, {"N": 20}),
        pytest.param(
            {**BARRIER, "flow": [0, 0], "box": [1000, 10]}, AUTOMATIC, marks=pytest.mark.long
        ),
        ({"potential": "exp(-1e5*((x - 2)^2 + (y - 3)^2 + (z - 1)^2))", "theta": 1}, AUTOMATIC),
    ],
    ids=["K", "N", "narrower", "a bump on the lattice", "a wall", "a bump in space"],
)
def test_a_barrier_that_is_not_resolved_draws_a_warning(model, grid):
    assert spectrum(model, grid, {"degrees": 0, "count": 2}).warnings


@pytest.mark.parametrize("width", [3e-4, 2e-3])
def test_a_weak_feature_of_a_function_is_not_lost_in_a_strong_flow(width):
    def force(x):
        return np.sin(x) + width / 2 * np.exp(-(((x - 2.07) / width) ** 2))

    result = spectrum({"flow": force, "theta": 1}, AUTOMATIC, {"count": 2}, {"transport": True})
    # Einstein's relation, for the mean force.
    drift = np.sqrt(np.pi) * width**2 / (4 * np.pi) / i0(1) ** 2
    assert result.transport["drift"] == pytest.approx(drift, rel=1e-3)


@settings(max_examples=150)
@given(st.sampled_from(list(RESERVED)), st.floats(0.1, 4), st.floats(1e-3, 2), st.floats(0, 6.3))
def test_a_disc_holds_the_values_on_it(function, centre, radius, angle):
    tree = parse_formula(f"{function}(x^2 - 0.5)/(x + 5) + 2^x").tree
    disc = DiscEvaluation({"x": np.array([centre])}, {"x": radius}, kinks=True)
    with np.errstate(all="ignore"):
        middle, bound = disc(tree)
    x = centre + radius * np.exp(1j * angle)
    u = x**2 - 0.5
    value = u * np.sign(centre**2 - 0.5) if function == "abs" else getattr(np, function)(u)
    assert not abs(value / (x + 5) + 2**x - middle) > bound * (1 + 1e-9)


@settings(max_examples=300)
@given(
    st.sampled_from([name for name in FUNCTIONS if name not in RESERVED]),
    st.floats(-2, 2),
    st.floats(1e-3, 2),
    st.floats(-1, 1),
)
def test_an_interval_holds_the_values_of_a_function_in_pieces(name, centre, radius, share):
    arguments = ("x - 0.3", "0.7", "x^2")[: arguments_of(name)[0]]
    formula = parse_formula(f"{name}({', '.join(arguments)})".replace("where(x -", "where(x <"))
    with np.errstate(all="ignore"):
        middle, bound = DiscEvaluation({"x": np.array([centre])}, {"x": radius}, True)(formula.tree)
        value = formula({"x": centre + share * radius * (1 - 1e-9)})
    assert not abs(value - middle) > bound + 1e-12


@pytest.mark.long
def test_a_long_list_in_a_shear_keeps_what_rounding_leaves_intact():
    model = {"flow": ["cos(y)", 0], "theta": 0.001, "wavenumber": [1, 0]}
    result = spectrum(model, AUTOMATIC, {"degrees": 0, "count": 40})
    (warning,) = result.warnings
    assert ("rounding limits" in warning, "solver.count" in warning, "K" in warning) == (
        True,
        True,
        False,
    )
    values, errors = result.eigenvalues[0], result.truncation_errors[0]
    assert errors[:20].max() < 1e-10 < errors.max()
    full = galerkin.spectrum(
        lambda x, y: (np.cos(y), 0 * x), 1000, 60, 0, sides=(2 * np.pi,) * 2, k=[1, 0], fixed=(0,)
    )
    oracle.assert_contained(values[:12], full, 1e-9)


@pytest.mark.parametrize(
    ("noise", "theta", "pair"),
    [
        ([[0.01, 0], [0, 1]], 0.1, 0.151747982 + 0.841755192j),
        ([[0, 1]], 0.3, 0.252070727 + 0.725933449j),
    ],
    ids=["weak", "degenerate"],
)
def test_weak_noise_along_a_uniform_axis(noise, theta, pair):
    """The shear has two extremes, so each of the pair comes twice."""
    model = {"flow": ["sin(y)", 0], "noise": noise, "theta": theta}
    result = spectrum(model, AUTOMATIC, {"degrees": 2, "count": 7})
    oracle.assert_same(result.eigenvalues[2], [0, *[theta, pair, np.conj(pair)] * 2], 1e-9)
    assert result.parameters["K"] < 40
    assert not result.warnings


def test_oblique_noise_hides_no_distant_harmonic():
    """Diffusion alone, whose slowest waves lie near the line across the strong noise."""
    model = {"flow": [0, "1e-9*sin(y)"], "noise": [[0.09, 1], [0.02, 0]], "theta": 1}
    result = spectrum(model, AUTOMATIC, {"degrees": 0, "count": 9})
    k, q = np.indices((81, 81)).reshape(2, -1) - 40
    oracle.assert_lowest(result.eigenvalues[0], (0.09 * k + q) ** 2 + (0.02 * k) ** 2, 9, 1e-8)
    assert "x=11" in result.harmonics[0]


def test_a_size_that_does_not_help_stops_rising():
    """Where the noise and the flow both vanish, the spectrum is continuous."""
    model = {"flow": [0], "noise": [["sin(x)"]], "theta": 1}
    result = spectrum(model, AUTOMATIC, {"degrees": 0, "count": 6})
    assert result.parameters["K"] < 200
    assert "hardly lessens the error" in result.warnings[-1]
    assert "Raise K" not in "".join(result.warnings)


@pytest.mark.long
def test_transports_own_search_for_a_dynamo():
    model, solver = {"flow": "sines", "diffusivity": 0.1}, {"degrees": 0, "count": 1}
    result = spectrum(model, AUTOMATIC, solver, {"transport": True})
    assert result.transport["diffusivity"][0, 0] == pytest.approx(0.7926607417, abs=1e-9)
    assert result.warnings == []


def test_a_loose_tolerance_finds_every_copy_of_a_multiplet():
    solver = {"degrees": 2, "count": 1, "tolerance": 1e-6}
    result = spectrum({"flow": "sines", "diffusivity": 0.1}, {"tolerance": 1e-4}, solver)
    assert (result.growth_rate, result.warnings) == (pytest.approx(-0.1, abs=1e-5), [])


def test_the_inverse_temperature_is_pointed_to_rm():
    with pytest.raises(UsageError, match=r"inverse temperature.*model\.Rm") as refusal:
        spectrum({"potential": "cos(x)", "beta": 4}, AUTOMATIC)
    assert "Did you mean" not in str(refusal.value)
    result = spectrum(
        {"potential": "cos(x)", "Rm": 4}, AUTOMATIC, {"count": 2}, {"transport": True}
    )
    assert result.transport["diffusivity"] == pytest.approx(0.00195720, abs=1e-8)


@pytest.mark.long
def test_a_jump_is_no_root_and_no_maximum(write_input):
    """At A = 0 the wavenumber is the whole dependence on z. Any other A couples all harmonics."""
    write_input(
        "model: {flow: abc, A: 0, Rm: 5, wavenumber: [0, 0, 3.3]}\n"
        "grid: {K: 8, tolerance: 1e-3}\nsolver: {degrees: [2], count: 1}\n"
        "scan: {A: [0, 0.1]}\nthreshold: {parameter: A, tolerance: 1e-3}"
    )
    done = stsabc("run", "input.yaml")
    assert table("results/input", "thresholds") == []
    assert "jumps past zero" in done.stdout
    assert "jumps past zero" in done.stderr
    # A wavenumber turns the zero modes into dynamo states, which decay ever more slowly.
    write_input(
        "model: {flow: [0, 0, sin(x)], theta: 1, wavenumber: [k, 0, 0], parameters: {k: 0}}\n"
        "solver: {degrees: [2], count: 1}\n"
        "scan: {k: [0, 0.1, 0.3]}\nmaximum: {parameter: k, tolerance: 1e-2}"
    )
    done = stsabc("run", "input.yaml", "--overwrite")
    assert [row["established"] for row in table("results/input", "maxima")] == ["false"]
    assert "jumps" in done.stdout


def test_what_is_known_at_the_start_is_said_at_the_start(write_input):
    write_input("model: {flow: [1], noise: [[sin(x)]], theta: 0.3}\ngrid: {basis: fourier}")
    done = stsabc(
        "run", "input.yaml", stderr=subprocess.STDOUT
    )  # into the output, to see the order
    assert done.stdout.count("noise metric is degenerate") == 1
    assert done.stdout.index("noise metric is degenerate") < done.stdout.index("[1/1]")


def test_the_time_left_is_unknown_without_a_forecast_and_far_past_one():
    forecast = Forecast()
    forecast.add(5, in_this_run=True)
    assert "unknown" in forecast.in_words()
    forecast.begin(10, 0)
    forecast.add(5, in_this_run=True)
    assert "left of this point" in forecast.in_words()
    forecast.add(20, in_this_run=True)
    assert "unknown" in forecast.in_words()
