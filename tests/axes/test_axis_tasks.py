"""Transport, first passage, eigenforms and evolution off the torus, against closed forms."""

import numpy as np
import pytest
from off_torus import DOUBLE_WELL, ESCAPE, JUNCTION, LINE, PLANE, between, solved

pytestmark = pytest.mark.on_ranks
SWIMMER = {
    "axes": {"x": "periodic", "y": between(-1, 1), "phi": "periodic"},
    "flow": ["cos(phi) + 1 - y^2", "sin(phi)", "y"],
    "noise": [["sqrt(0.2)", 0, 0], [0, "sqrt(0.2)", 0], [0, 0, 1]],
    "theta": 1,
}
CHANNEL = {"axes": {"x": "periodic", "y": between(-1, 1)}, "flow": ["1 - y^2", 0], "theta": 0.1}
THIN = {
    "axes": {"x": "periodic", "y": between(-1e-4, 1e-4)},
    "flow": ["1 - (1e4*y)^2", 0],
    "noise": [[1, 0], [0, 1e-4]],
    "theta": 0.1,
}


@pytest.mark.parametrize(
    ("model", "drift", "diffusivity"),
    [
        (SWIMMER, 0.396258943, 0.591318715),
        (CHANNEL, 2 / 3, 0.1 + 8 / 94.5),
        (THIN, 2 / 3, 0.1 + 8 / 94.5),
        (JUNCTION, 0.0846481837, 0.376725082),
    ],
)
def test_transport_along_a_periodic_axis(model, drift, diffusivity):
    found = solved(model, output={"transport": True}, degrees=[]).transport
    assert found["drift"][0] == pytest.approx(drift, abs=1e-9)
    assert found["diffusivity"][0, 0] == pytest.approx(diffusivity, abs=1e-9)


def passage(model, *starts):
    result = solved(model, output={"first_passage": {"start": list(starts)}}, degrees=[])
    return result.first_passage_times, result.first_passage_errors


def test_the_time_of_escape_from_a_well():
    times, errors = passage(ESCAPE, [-1], [1])
    np.testing.assert_allclose(times, [66.26862636, 0], atol=1e-8, rtol=0)
    assert errors.max() < 1e-8


def test_an_axis_that_only_follows_does_not_change_the_time():
    model = ESCAPE | {"axes": ESCAPE["axes"] | {"y": "line"}, "flow": ["x - x^3", "x - y"]}
    times, errors = passage(model, [-1, 0], [-1, 2])
    assert (np.abs(times - 66.26862636) < 3 * errors + 1e-8).all()
    assert errors.max() < 1e-5


@pytest.mark.one_rank
@pytest.mark.parametrize("others", [{}, {"y": "line"}])
def test_the_time_is_stored_as_a_field(others):
    model = ESCAPE | {
        "axes": ESCAPE["axes"] | others,
        "flow": ["x - x^3", *("x - y" for _ in others)],
    }
    output = {"modes": 1, "first_passage": {"start": [0] * len(model["flow"])}}
    field = solved(model, output=output, count=1).to_xarray("first_passage_time").first_passage_time
    np.testing.assert_allclose(field.interp(x=-1, method="cubic"), 66.26862636, 1e-7)
    assert np.abs(field.isel(x=-1)).max() < 1e-9


def test_the_time_to_leave_a_square_by_diffusion():
    side, n = between(-1, 1, "absorbing"), np.arange(1, 60, 2)
    model = {"axes": {"x": side, "y": side}, "flow": [0, 0], "theta": 0.5}
    exact = 1 - 32 / np.pi**3 * ((-1) ** (n // 2) / n**3 / np.cosh(n * np.pi / 2)).sum()
    (time,), (error,) = passage(model, [0, 0])
    assert abs(time - exact) < 3 * error < 1e-6


def test_derivatives_by_the_flow_the_noise_and_a_wall():
    model = {"axes": {"x": between(0, "L")}, "parameters": {"L": 2, "v": 1}, "flow": ["v"]}
    output = {"derivatives": ["v", "L", "theta"]}
    found = solved(model | {"theta": 0.2}, output=output, degrees=1, count=2).eigenvalue_derivatives
    exact = [2.5, -0.05 * np.pi**2, np.pi**2 / 4 - 6.25]
    np.testing.assert_allclose([found[name][1][1] for name in output["derivatives"]], exact, 1e-7)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_kets_and_bras_are_dual_at_their_true_coordinates(unit):
    axes = {"x": "periodic", "y": between(5 * unit, 6 * unit)}
    flow, noise = [f"0.3*y/{unit}", f"{0.5 * unit}*sin(x)"], [[1, 0], [0, unit]]
    model = {"axes": axes, "flow": flow, "noise": noise, "theta": 0.5}
    result = solved(model, output={"modes": 3, "bras": True}, count=3)
    for degree in (1, 2):
        y = result.coordinates[degree][0][1].ravel()
        np.testing.assert_allclose(y[[0, -1]], [5 * unit, 6 * unit])
        weights = np.r_[1, np.tile([4, 2], len(y) // 2)[:-1], 1] / (3 * (len(y) - 1))
        bras, kets = result.bras[degree], result.kets[degree]
        overlaps = np.einsum("mcxy,ncxy,y->mn", bras, kets, weights) / kets.shape[2]
        np.testing.assert_allclose(overlaps, np.eye(len(kets)), atol=1e-5)


@pytest.mark.parametrize("theta", [0.1, 0.01])
def test_the_zero_mode_of_a_double_well_is_boltzmanns(theta):
    model = DOUBLE_WELL | {"flow": ["x - x^3 + 0.01"], "theta": theta}
    result = solved(model, output={"modes": 2}, degrees=1, count=2)
    x, density = result.coordinates[1][0][0], result.kets[1][0, 0]
    exact = np.exp((x**2 / 2 - x**4 / 4 + 0.01 * x) / theta)
    np.testing.assert_allclose(density / density.max(), exact / exact.max(), atol=1e-7)


def test_deep_wells_between_walls_have_their_derivatives_in_all_degrees():
    def model(theta):
        axes = {"x": between(-1.5, 1.2, ["reflecting", "absorbing"]), "y": between(0, 1)}
        return {"axes": axes, "potential": "(x^2 - 1)^2 + 0.2*x*y + y^2/3", "theta": theta}

    found = solved(model(0.06), output={"derivatives": "theta"}, count=2).eigenvalue_derivatives
    ahead, behind = (solved(model(theta), count=2).eigenvalues for theta in (0.06001, 0.05999))
    for k, slopes in found["theta"].items():
        np.testing.assert_allclose(slopes, (ahead[k] - behind[k]) / 2e-5, atol=1e-4)


def test_a_blob_far_from_the_well_follows_its_closed_form():
    evolve = {"degree": 1, "initial": "exp(-(x - 3)^2/0.02)", "times": [0.5, 2], "snapshots": True}
    found = solved(
        {"axes": LINE, "flow": ["-x"], "theta": 0.2}, evolve=evolve, degrees=[]
    ).evolution
    t, x = found.time[:, None], found.coordinates[0][0]
    variance = 0.2 - 0.19 * np.exp(-2 * t)
    exact = np.sqrt(0.01 / variance) * np.exp(-((x - 3 * np.exp(-t)) ** 2) / (2 * variance))
    np.testing.assert_allclose(found.states[:, 0], exact, atol=1e-7)
    np.testing.assert_allclose(found.rms**2, 0.01 * np.sqrt(np.pi / variance[:, 0]), 1e-8)


def test_a_distant_part_of_a_state_is_kept():
    evolve = {"degree": 1, "initial": "exp(-x^2/0.2) + exp(-(x - 8)^2/0.2)", "times": [0, 0.2]}
    found = solved({"axes": LINE, "flow": ["-x"], "theta": 0.1}, evolve=evolve, degrees=[])
    np.testing.assert_allclose(found.evolution.mean, 2 * np.sqrt(0.2 * np.pi), 1e-8)


def test_a_dye_between_walls_decays_at_its_rate():
    axes = {"x": between(0, 2, "neumann"), "y": between(0, 1, "dirichlet")}
    evolve = {"degree": 0, "initial": "cos(pi*x/2)*sin(pi*y)", "times": [1]}
    found = solved({"axes": axes, "flow": [0, 0], "theta": 0.1}, evolve=evolve, degrees=[])
    assert found.evolution.rms[0] == pytest.approx(np.exp(-0.125 * np.pi**2) / 2, rel=1e-8)


def test_a_parameter_that_moves_a_line_has_no_effect():
    model = {"axes": PLANE, "parameters": {"a": 1, "c": 3}, "theta": 0.2}
    model["flow"] = ["-a*(x - c) + y", "-2.5*y"]
    found = solved(model, output={"derivatives": ["a", "c"]}, degrees=2, count=3)
    np.testing.assert_allclose(found.eigenvalue_derivatives["a"][2], [0, 1, 2], atol=1e-7)
    np.testing.assert_allclose(found.eigenvalue_derivatives["c"][2], 0, atol=1e-7)
