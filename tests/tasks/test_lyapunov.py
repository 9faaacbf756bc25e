"""Lyapunov exponents, against closed forms."""

import numpy as np
import pytest
from off_torus import ESCAPE, LINE, between, solved
from scipy.special import i0, i1

import stsabc_mpi
from stsabc_mpi import UsageError

from command import stsabc, table


def exponents(model, tolerance=1e-2, warns="", **keys):
    output = {"lyapunov": {"tolerance": tolerance, **keys}}
    result = solved(model, degrees=[], output=output, warns=warns)
    return result.lyapunov_exponents, result.lyapunov_errors, result.warnings


BENT = "(1 + 0.3*cos(x))"
STAGES = [{"duration": 1, "flow": ["-2*x"]}, {"duration": 0.4, "flow": ["x"]}]


@pytest.mark.on_ranks
@pytest.mark.parametrize(
    ("model", "exact"),
    [
        ({"potential": "cos(x)", "theta": 0.5}, [-i1(2) / i0(2)]),
        # The same in another coordinate, where the noise varies.
        (
            {"flow": [f"sin(x + 0.3*sin(x))/{BENT}"], "noise": [[f"1/{BENT}"]], "theta": 0.5},
            [-i1(2) / i0(2)],
        ),
        ({"axes": LINE, "stages": STAGES, "theta": 1}, [-1.6 / 1.4]),
        (
            {"flow": "duffing", "parameters": {"alpha": 2, "beta": 0, "gamma": 3}, "theta": 1},
            [-1, -2],
        ),
    ],
)
def test_closed_forms(model, exact):
    found, errors, _ = exponents(model)
    assert (np.abs(found - exact) < 3 * errors).all()
    assert errors.max() < 0.03


def test_lorenzs_exponents_add_up_to_the_divergence():
    found, errors, _ = exponents({"flow": "lorenz", "theta": 20})
    assert abs(found[0] - 0.768) < 3 * errors[0] < 0.1
    assert found.sum() == pytest.approx(-41 / 3, abs=2e-3)


def test_a_seed_gives_the_same_paths_again_and_another_seed_others():
    model = {"axes": LINE, "flow": ["-x - x^3"], "theta": 1}
    first, again, other = (exponents(model, 0.1, seed=seed)[0][0] for seed in (1, 1, 2))
    assert first == again != other


def test_paths_that_stay_in_unequal_wells_draw_a_warning(monkeypatch):
    monkeypatch.setattr("stsabc_mpi.tasks.lyapunov.task._MOST_STEPS", 1000)
    model = {"axes": LINE, "flow": ["-x*(x + 1)*(x - 1.5)"], "theta": 0.01}
    found, errors, warnings = exponents(model, warns="forgotten their starts")
    assert warnings
    assert abs(found[0] + 3.75) < 3 * errors[0]  # the deeper well has all the density


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ESCAPE, "no meaning with the wall of x"),
        (ESCAPE | {"axes": {"x": between(-1, 1)}}, "no meaning with the wall of x"),
        ({"flow": ["sign(sin(x))"], "theta": 1}, "jumps at"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(UsageError, match=message):
        exponents(model)


def test_a_scan_has_a_table_and_a_plot(write_input):
    write_input(
        "model: {axes: {x: line}, flow: [-a*x], parameters: {a: 1}, theta: 1}\nscan: {a: [1, 2]}\n"
        "solver: {degrees: []}\noutput: {lyapunov: {tolerance: 0.1}}"
    )
    stsabc("run", "input.yaml")
    rows = table("results/input", "lyapunov")
    assert [float(row["exponent"]) for row in rows] == pytest.approx([-1, -2], abs=1e-2)
    assert stsabc_mpi.load("results/input").plot("lyapunov").axes[0].get_xlabel() == "a"


def test_paths_that_stay_inside_a_saddle_give_the_exponents_with_a_warning():
    model = {"axes": {"x": "line", "y": "line"}, "flow": ["-x + x^2/100 + y/9", "-2*y + x/9"]}
    sections = {"solver": {"degrees": []}, "output": {"lyapunov": {"tolerance": 1e-2}}}
    with pytest.warns(stsabc_mpi.ResultWarning, match="escape to infinity"):
        result = stsabc_mpi.spectrum(model | {"theta": 0.01}, **sections)
    exact = np.linalg.eigvalsh([[-1, 1 / 9], [1 / 9, -2]])[::-1]
    assert (abs(result.lyapunov_exponents - exact) < 4 * result.lyapunov_errors + 1e-5).all()
    with pytest.raises(UsageError, match=r"escape|keep spreading"):
        stsabc_mpi.spectrum(model | {"theta": 100}, **sections)
