"""Formulas in other parameters, drifts that jump, functions, and flows of many harmonics."""

import numpy as np
import pytest
import yaml
from numpy import pi
from scipy.linalg import expm
from scipy.optimize import newton
from scipy.special import i0

from stsabc_mpi import UsageError, spectrum
from stsabc_mpi.inputs.schema import read_input
from stsabc_mpi.model.formulas.formula import parse_formula

import oracle
from command import ROOT, refused, stsabc, table

FOURIER, LOWEST = {"basis": "fourier"}, {"degrees": 1, "count": 3}


def typed(name, **changes):
    sections = yaml.safe_load((ROOT / f"tests/data/typed/{name}.yaml").read_text())
    sections["model"] |= changes
    return spectrum(**sections)


def assert_diffusivity(result, expected):
    assert not result.warnings
    assert result.transport["diffusivity"][0, 0] == pytest.approx(expected, rel=2e-10)


@pytest.mark.long
def test_a_flow_of_many_harmonics_leaves_a_parallel_field_to_diffuse():
    result = typed("many_harmonics")
    assert result.growth_rate == pytest.approx(-0.5, abs=1e-9)
    assert not result.warnings


@pytest.mark.long
def test_the_screw_flow():
    result = typed("screw")
    assert (result.growth_rate, result.frequency) == pytest.approx((0.02391, 0.11481), abs=5e-6)
    assert not result.warnings


def test_theta_follows_a_scanned_parameter(write_input):
    text = (ROOT / "tests/data/typed/noise_from_a_parameter.yaml").read_text()
    stsabc("run", write_input(text + "scan: {sigma: [sqrt(0.06), 1]}"))
    first, second = table("results/input", "transport")
    assert float(second["theta"]) == 0.5
    found = float(first["drift_x"]), float(first["diffusivity_xx"])
    assert found == pytest.approx((0.2471298888, 0.2659719981), abs=1e-10)


def test_a_derivative_follows_the_definitions():
    model = {"flow": ["f"], "parameters": {"s": 0.5, "f": "3*s"}, "Rm": "1/s^2"}
    result = spectrum(model, {"K": 4}, LOWEST, {"derivatives": "s"})
    oracle.assert_same(result.eigenvalue_derivatives["s"][1], [0, 1 + 3j, 1 - 3j], 1e-7)


def test_units_as_parameters():
    assert_diffusivity(typed("units"), 1e-12 / i0(1) ** 2)


def test_a_rounded_side_is_named():
    with pytest.raises(UsageError, match=r"rounded\. Write 2\*pi"):
        typed("rounded_side")
    assert_diffusivity(typed("rounded_side", box="2*pi"), 1 / i0(1) ** 2)


def test_a_well_on_the_line_is_pointed_to_axes():
    with pytest.raises(
        UsageError, match=r"starts at x = 0 and has no walls.*`x: line` under model.axes"
    ):
        typed("single_well")
    centred = typed("single_well", potential="(x - 10)^2/2")
    oracle.assert_same(centred.eigenvalues[1], [0, 1, 2], 1e-5)
    assert not centred.warnings
    assert "acts as a tilt" in typed("single_well", potential="(x - 9)^2/2").warnings[0]


@pytest.mark.parametrize(
    "drift",
    [
        {},
        {"potential": "acos(cos(x))"},
        {"potential": "min(x, 2*pi - x, 9)"},
        {"potential": "jnp.where(mod(x+1, 2*pi) < pi, mod(x+1, 2*pi), 2*pi - mod(x+1, 2*pi))"},
        {"potential": 0, "flow": ["sign(sin(x - 0.3))"]},
        {"potential": 0, "flow": ["2*heaviside(x - pi) - 1"]},
        {"potential": 0, "flow": ["1 - 2*floor(x/pi)"]},
        {"potential": 0, "flow": ["2*((1 < x) & (x <= 1 + pi)) - 1"]},
        {"potential": "abs(atan2(sin(x), cos(x)))"},
    ],
)
def test_the_triangle_however_it_is_written(drift):
    result = typed("triangle", **drift)
    oracle.assert_same(result.eigenvalues[1], [0, 1.25, 1.25], 1e-5)
    assert result.transport["diffusivity"][0, 0] == pytest.approx(
        (pi / 2 / np.sinh(pi / 2)) ** 2, abs=1e-9
    )
    assert not result.warnings


@pytest.mark.parametrize("jumps", [(2 * pi / 3, 4 * pi / 3), (1, 3.14159265), (2, 2.01)])
def test_a_drift_of_three_steps_against_its_transfer_matrices(jumps):
    drifts, widths, theta = np.array([0.047, 1.802, -1.423]), np.diff([0, *jumps, 2 * pi]), 1.433
    flow = "where(x < {}, {}, where(x < {}, {}, {}))".format(
        jumps[0], drifts[0], jumps[1], *drifts[1:]
    )
    result = spectrum({"flow": [flow], "theta": theta}, FOURIER, {"degrees": 1, "count": 5})

    def mismatch(E):
        """It vanishes where a density and its flux both return after one turn."""
        steps = [
            expm(w * np.array([[F / theta, -1 / theta], [E, 0]]))
            for F, w in zip(drifts, widths, strict=True)
        ]
        return np.linalg.det(steps[2] @ steps[1] @ steps[0] - np.eye(2))

    found, stated = result.eigenvalues[1][1:], result.truncation_errors[1][1:]
    exact = [newton(mismatch, E, x1=E + 1e-6, tol=1e-13) for E in found]
    assert len(found) >= 4
    assert (np.abs(found - exact) <= stated).all()
    assert stated.max() < 1e-9
    assert not result.warnings


@pytest.mark.parametrize("grid", [{"K": 30}, {"N": 50}])
def test_the_slow_convergence_of_a_jump_is_in_the_error(grid):
    result = spectrum({"flow": ["sign(sin(x - 0.3))"], "theta": 1}, grid, LOWEST)
    error = np.abs(result.eigenvalues[1][1:] - 1.25).max()
    assert 1e-6 < error <= 3 * result.truncation_error


@pytest.mark.parametrize("first", ["sign(sin(z))", "sign(sin(z))*sign(cos(y))"])
def test_a_jump_on_a_sample_spoils_no_symmetry_class(first):
    model, solver = {"flow": [first, "sin(x)", "sin(y)"], "Rm": 2}, {"degrees": 2, "count": 5}
    found, whole = (spectrum(model, {"K": 3}, solver | {"symmetry": s}) for s in (True, False))
    oracle.assert_same(found.eigenvalues[2], whole.eigenvalues[2], 1e-10)


@pytest.mark.long
def test_jumps_in_a_plane_keep_their_digits_or_end_with_an_honest_error():
    model, solver = {"potential": "abs(x - pi) + abs(y - pi)", "theta": 1}, LOWEST | {"degrees": 2}
    taken_over = spectrum(model, FOURIER, solver)
    oracle.assert_same(taken_over.eigenvalues[2], [0, *[1.25] * 4], 1e-9)
    assert not taken_over.warnings
    result = spectrum(model, FOURIER, solver | {"method": "shift-invert"})
    oracle.assert_same(result.eigenvalues[2], [0, *[1.25] * 4], result.truncation_error)
    assert "raising it hardly lessens the error" in result.warnings[-1]
    assert not any("rounding" in warning for warning in result.warnings)


@pytest.mark.parametrize("flow", ["sin(x + y + 64*z)", "abs(sin(x + y + z))"])
def test_what_the_samples_alias_draws_a_warning(flow):
    result = spectrum({"flow": [flow, 0, 0], "Rm": 2}, {"K": 2}, {"degrees": 0, "count": 2})
    assert "too narrow for its samples" in result.warnings[0]


def test_a_smooth_flow_that_does_not_join_up_draws_a_warning():
    cut, meant = (
        spectrum({"flow": [flow], "Rm": 1}, {"K": 30, "tolerance": 0.1}, LOWEST)
        for flow in ("sin(1.37*x)", "sin(1.37*mod(x, 2*pi))")
    )
    assert "write mod(x, 2*pi) for x" in cut.warnings[0]
    assert not meant.warnings
    oracle.assert_same(cut.eigenvalues[1], meant.eigenvalues[1], 1e-12)


def test_a_jump_that_stays_in_its_place_has_derivatives():
    model = {"potential": "a*abs(x - L/2)", "box": "L", "parameters": {"a": 1, "L": 5}, "theta": 1}
    slopes = spectrum(model, FOURIER, LOWEST, {"derivatives": ["a", "L"]}).eigenvalue_derivatives
    # E = a²/4 + (2π/L)²
    assert slopes["a"][1][1] == pytest.approx(0.5, abs=1e-6)
    assert slopes["L"][1][1] == pytest.approx(-8 * pi**2 / 5**3, abs=1e-6)


def test_a_jump_in_time_is_found():
    def solved(**drift):
        return spectrum({"theta": 0.5, **drift}, {"K": 8}, LOWEST).eigenvalues[1]

    stages = [{"duration": 0.7, "flow": ["sin(x)"]}, {"duration": 1.3, "flow": [1]}]
    switched = solved(flow=["where(mod(t, 2) < 0.7, sin(x), 1)"], period=2)
    oracle.assert_same(switched, solved(stages=stages), 1e-8)


@pytest.mark.parametrize(
    ("key", "function", "formula"),
    [
        ("potential", lambda x: np.cos(x) - x / 3, "cos(x) - x/3"),
        ("potential", lambda x: np.real(np.exp(1j * x)), "cos(x)"),
        ("stream_function", lambda x, y: np.sin(x) * np.sin(y), "sin(x)*sin(y)"),
    ],
)
def test_a_scalar_may_be_a_function(key, function, formula):
    found, expected = (
        spectrum({key: given, "theta": 0.5}, {"K": 8}, LOWEST) for given in (function, formula)
    )
    oracle.assert_same(found.eigenvalues[1], expected.eigenvalues[1], 1e-9)


def test_commas_within_brackets_need_no_quotes(write_input):
    text = "model: {flow: [max(sin(y), 0), where(x < 1, 1, 0)], potential: min(cos(x), 0.5), Rm: 1}"
    point = read_input(write_input(text + "\ngrid: {N: 8}")).study.base
    assert (point.sde.equation.flow, point.sde.equation.potential) == (
        ("max(sin(y), 0)", "where(x < 1, 1, 0)"),
        "min(cos(x), 0.5)",
    )


def test_parameters_keep_the_names_of_the_new_functions():
    assert parse_formula("mod*where + mod(7, where) + max")({"mod": 2, "where": 3, "max": 1}) == 8


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("Rm: a, parameters: {a: b, b: 2*c, c: a + 1}", "cycle: a → b → c → a"),
        ("Rm: 1, parameters: {a: a}", "cycle: a → a"),
        ("theta: a - 1, parameters: {a: 1}", "theta = a - 1 must be positive"),
        ("Rm: 1, parameters: {a: 0, b: 1/a}", "b = 1/a must be finite"),
        ("Rm: 1, parameters: {a: 0, b: a*c}", "unknown name 'c'"),
        ("Rm: 1, potential: sign(x - 1)", "jumps at x = 1, and is differentiated"),
        ("Rm: 1, stream_function: sin(x)*floor(y/4)", "jumps at y = 4"),
        ("Rm: 1, flow: [0], noise: [[1 + (x > 2)]]", "jumps at x = 2"),
        ("Rm: 1, flow: [0], noise: [[1 + x]]", "is not periodic in x"),
        ("Rm: 1, potential: cos(theta)", "write x if it is the angle"),
        ("Rm: 1, flow: [1 - sin(phi)]", "write x if it is the angle"),
    ],
)
def test_a_fault_is_named(model, message, write_input):
    assert message in refused("check", write_input(f"model: {{{model}}}\ngrid: {{K: 4}}"))
