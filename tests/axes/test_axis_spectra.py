"""Spectra off the torus, against closed forms and independent Galerkin values."""

from itertools import combinations, product

import numpy as np
import pytest
from off_torus import (
    DOUBLE_WELL,
    ESCAPE,
    JUNCTION,
    LINE,
    PLANE,
    assert_lowest,
    between,
    solved,
    with_conjugates,
)
from scipy.integrate import quad
from scipy.optimize import brentq

pytestmark = pytest.mark.on_ranks
HALF_TURN = between("-pi/2", "pi/2")
OSCILLATOR = {"axes": {"x": "line", "v": "line"}, "noise": [[0, 1]]}
TANK = {"x": between(0, 2, "neumann"), "y": between(0, 1, "neumann")}
# Each has the model, the degree, the eigenvalues, and the unit of their last digit.
VALUES = {
    "double well": (DOUBLE_WELL, 1, [0, 0.0335452873, 0.9273721026, 1.6802637674], 1e-10),
    "deep double well": (DOUBLE_WELL | {"theta": 0.02}, 1, [0, 1.623e-6, 0.928594763], 1e-9),
    "escape": (ESCAPE, 1, [0.015859031], 1e-9),
    "driven double well": (
        DOUBLE_WELL | {"flow": ["x - x^3 + 0.3*cos(t)"], "period": "2*pi"},
        1,
        [0, 0.055653853, 0.960790175],
        1e-9,
    ),
    "Stuart-Landau": (
        {
            "axes": PLANE,
            "parameters": {"r2": "x^2 + y^2"},
            "flow": ["(1 - r2)*x - (1 - 0.3*r2)*y", "(1 - r2)*y + (1 - 0.3*r2)*x"],
            "theta": 0.04,
        },
        2,
        with_conjugates(0, 0.0481461 + 0.6980401j),
        1e-7,
    ),
    "Duffing": (
        OSCILLATOR | {"flow": ["v", "-v/2 + x - x^3"], "theta": 0.125},
        2,
        with_conjugates(0, 0.150315543, 0.5215108 + 1.3285120j),
        1e-7,
    ),
    "van der Pol": (
        OSCILLATOR | {"flow": ["v", "(1 - x^2)*v - x"], "theta": 0.2},
        2,
        with_conjugates(0, 0.033737731 + 0.918476416j, 0.1265679 + 1.8463853j),
        1e-7,
    ),
    "junction": (JUNCTION, 2, with_conjugates(0, 0.318591533, 0.342976909 + 0.844580182j), 1e-9),
    "Thomas and Lindner": (
        {
            "axes": {"x": HALF_TURN, "y": HALF_TURN},
            "flow": ["cos(x)*sin(y) + 0.1*sin(2*x)", "-sin(x)*cos(y) + 0.1*sin(2*y)"],
            "theta": 0.01125,
        },
        2,
        with_conjugates(0, 0.043631845 + 0.383619685j),
        1e-9,
    ),
    "dye": (
        {"axes": TANK, "flow": ["-sin(pi*x)*cos(pi*y)", "cos(pi*x)*sin(pi*y)"], "theta": 0.01},
        0,
        with_conjugates(0, 0.1039268, 0.4198768 + 1.5863835j),
        1e-7,
    ),
    "jumps on the torus": (
        {
            "flow": ["where(x < 2, -0.5, 1/(2*pi - 2)) + 0.5*sin(y)", "where(y < pi, -0.4, 0.4)"],
            "theta": 0.3,
        },
        2,
        [0, 0.374331045, 0.433333333, 0.433333333],
        1e-9,
    ),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.every_case) if name in ("junction", "dye") else name
        for name in VALUES
    ],
)
def test_reference_values_come_out_with_the_defaults(name):
    model, degree, values, digit = VALUES[name]
    result = solved(model, degrees=degree, count=len(values))
    assert len(result.eigenvalues[degree]) == len(values)
    assert_lowest(result.eigenvalues[degree], values, digit)


@pytest.mark.parametrize(
    ("walls", "rate"),
    [
        ("conducting", 0.00550068),
        ("pseudo-vacuum", 0.00550068),
        (["conducting", "pseudo-vacuum"], -0.021566994),
    ],
)
def test_the_roberts_dynamo_between_walls(walls, rate):
    axes = {"x": between(0, "pi", walls), "y": "periodic", "z": "periodic"}
    model = {"axes": axes, "flow": "roberts-i", "wavenumber": [0, 0, 0.5], "theta": 0.1}
    assert solved(model, degrees=2, count=1).growth_rate == pytest.approx(rate, abs=6e-9)


@pytest.mark.parametrize("units", [(1, 1), (1e-5, 1e4)])
def test_a_linear_flow_has_its_closed_form_in_all_degrees_and_units(units):
    (a, b), A = units, np.array([[1, -2], [1, 1.5]])
    x, y = f"(x/{a} - 700)", f"(y/{b})"
    flow, noise = [f"{a}*(-{x} + 2*{y})", f"{b}*(-{x} - 1.5*{y})"], [[a, 0.5 * b], [0, b]]
    result = solved({"axes": PLANE, "flow": flow, "noise": noise, "theta": 0.3}, count=3)
    rates = np.linalg.eigvals(A)
    for k, found in result.eigenvalues.items():
        ladder = product(product(range(6), repeat=2), combinations(rates, 2 - k))
        assert_lowest(found, [np.dot(n, rates) + sum(own) for n, own in ladder], 1e-8)


@pytest.mark.parametrize(("walls", "zero_in"), [("reflecting", 1), ("absorbing", 0)])
@pytest.mark.parametrize("theta", [0.2, 0.02])
def test_a_constant_drift_between_walls(walls, zero_in, theta):
    result = solved({"axes": {"x": between(3, 5, walls)}, "flow": [1], "theta": theta}, count=5)
    paired = [1 / (4 * theta) + theta * (n * np.pi / 2) ** 2 for n in range(1, 9)]
    for k, found in result.eigenvalues.items():
        assert_lowest(found, paired + [0] * (k == zero_in), 1e-9)


@pytest.mark.parametrize(
    ("walls", "betti"),
    [
        ("reflecting", [0, 0, 1, 1]),
        ("absorbing", [0, 1, 1, 0]),
        (["absorbing", "reflecting"], [0, 0, 0, 0]),
    ],
)
def test_the_zero_modes_are_the_betti_numbers(walls, betti):
    axes = {"a": "periodic", "b": between(0, 1, walls), "c": "line"}
    result = solved({"axes": axes, "flow": ["b", "0.3", "-c"], "theta": 0.5}, count=1)
    assert [np.count_nonzero(result.sectors[k] == "susy") for k in range(4)] == betti
    assert (result.ground_state == 0) == any(betti)


def test_a_multiplet_that_two_sectors_share_keeps_all_its_copies():
    """Three independent axes. Their product has E₀ + 0.3 three times in degree 2."""
    axes = {"q": "line", "r": between(0, 2, ["absorbing", "reflecting"]), "s": "periodic"}
    model = {"axes": axes, "flow": ["-0.3*q", "0.2*(1 - r)", "0.4 + 0.5*sin(s)"], "theta": 0.7}
    found = solved(model, grid={"tolerance": 1e-4}, degrees=[2, 3], count=5).eigenvalues[2]
    assert_lowest(found - found[0], [0, 0, 0.3, 0.3, 0.3], 1e-4)


def test_reversing_the_flow_swaps_the_walls_and_the_degrees():
    def spectra(sign, walls):
        flow = [f"{sign}*(y + 0.3*sin(x))", f"{sign}*cos(x)"]
        axes = {"x": "periodic", "y": between(0, 2, walls)}
        return solved({"axes": axes, "flow": flow, "theta": 0.4}, count=4).eigenvalues

    forward, backward = spectra(1, "reflecting"), spectra(-1, "absorbing")
    for k in range(3):
        assert_lowest(forward[k], backward[2 - k], 1e-8)


def test_a_hopping_rate_far_below_rounding_keeps_its_digits():
    """At a barrier of 50 Θ the rate is the inverse of the mean time to reach the top."""
    theta = 0.005
    well, top = (
        quad(lambda x, s=s: np.exp(s * (x**4 / 4 - x**2 / 2) / theta), *ends, epsabs=0)[0]
        for s, ends in ((-1, (0, 2)), (1, (0, 1)))
    )
    result = solved(DOUBLE_WELL | {"theta": theta}, degrees=1, count=2)
    assert result.eigenvalues[1][1].real == pytest.approx(theta / (well * top), rel=1e-8, abs=0)


def test_a_distant_well_is_found():
    model = {"axes": LINE, "potential": "-log(exp(-x^2/2) + exp(-(x - 30)^2))", "theta": 1}
    assert_lowest(solved(model, degrees=1, count=4).eigenvalues[1], [0, 0, 1, 2, 2], 1e-7)


@pytest.mark.parametrize(
    ("flow", "theta", "values"),
    [
        ("x - x^3 + 0.5", 0.01, [0, 0.63985, 1.43125, 2.30344]),
        ("-x/(1 + x^4/100) - 0.01*x", 0.05, [0, 0.16515, 0.16515]),
        ("-x*(x - 50)*(x - 51)/2500", 0.001, [0, 1.016e-4, 0.01422, 0.02614]),
    ],
)
def test_states_that_linger_where_the_density_is_tiny_are_found(flow, theta, values):
    """The values are from finite volumes between distant walls."""
    result = solved({"axes": LINE, "flow": [flow], "theta": theta}, degrees=1, count=len(values))
    assert_lowest(result.eigenvalues[1], values, 1e-5)


def test_a_continuum_that_begins_far_out_is_not_overlooked():
    model = {"axes": LINE, "flow": ["-x*exp(-x^2/20) - 0.1*tanh(x)"], "theta": 0.05}
    assert "continuous from about Re E = 0.05" in solved(model, count=3, warns="K ").warnings[-1]


@pytest.mark.long
@pytest.mark.one_rank
def test_a_narrow_well_far_out_in_a_plane_is_found():
    well = "(x^2 + y^2)/2 - 5*exp(-((x - 3)^2 + (y - 3)^2)/0.3)"
    model = {"axes": PLANE, "potential": well, "theta": 0.1}
    found = solved(model, grid={"tolerance": 1e-4}, degrees=2, count=2).eigenvalues[2]
    assert_lowest(found, [0, 0], 1e-3)


def test_a_short_element_costs_no_digits():
    """With F = 1 the eigenvalues are 1/4 + k², where tan k = -2k. The layer adds about 1e-10."""
    walls = between(0, 1, ["reflecting", "absorbing"])
    model = {"axes": {"x": walls}, "flow": ["where(x < 1e-6, 2, 1)"], "theta": 1}
    roots = [brentq(lambda k: np.tan(k) + 2 * k, a, a + 1.5) for a in (1.58, 4.72)]
    assert_lowest(solved(model, degrees=1, count=2).eigenvalues[1], 0.25 + np.square(roots), 1e-7)


def test_a_continuous_spectrum_is_named_with_its_edge():
    """F = -tanh x has the bound states n (1 - n Θ), below the edge 1/(4 Θ)."""
    model = {"axes": LINE, "flow": ["-tanh(x)"], "theta": 0.2}
    assert_lowest(solved(model, degrees=1, count=2).eigenvalues[1], [0, 0.8], 1e-8)
    assert "continuous from about Re E = 1.25" in solved(model, warns="K ").warnings[-1]


def test_a_coarse_grid_has_an_honest_error():
    result = solved(DOUBLE_WELL, grid={"K": 24}, degrees=1, count=3, warns="under-resolved")
    errors = np.abs(result.eigenvalues[1] - VALUES["double well"][2][:3])
    assert errors.max() > 1e-7
    assert (errors <= 3 * result.truncation_errors[1]).all()
