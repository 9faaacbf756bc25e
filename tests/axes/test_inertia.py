"""Noise that acts on some axes only, and the named models."""

import numpy as np
import pytest
from off_torus import assert_lowest, solved, with_conjugates

from stsabc_mpi._api.solving import study_of
from stsabc_mpi.model.checks.warnings import model_warnings


def warnings_of(model):
    return model_warnings(study_of({"theta": 1} | model, None, None).base.sde)


CIRCLES = dict.fromkeys("xyz", "periodic")
CHAIN = {"axes": dict.fromkeys("abcde", "line"), "flow": ["b - a", "c - b", "d - c", "e - d", "-e"]}


@pytest.mark.parametrize(
    "model",
    [
        {"flow": "van-der-pol"},
        {"flow": "pendulum", "parameters": {"gamma": 0.01, "drive": 1}},
        {"flow": ["sin(y)", 0], "noise": [[0, 1]]},
        {"axes": CIRCLES, "flow": ["cos(z)", "sin(z)", 0], "noise": [[0, 0, 1]]},
        {"flow": "lorenz", "noise": [[1, 0, 0], [0, 1, 0]], "theta": 20},
        CHAIN | {"noise": [[0, 0, 0, 0, 1]]},
        {
            "stages": [{"duration": 3, "flow": [0, 1]}, {"duration": 1, "flow": ["sin(y)", 0]}],
            "noise": [[0, 1]],
        },
    ],
)
def test_noise_that_the_flow_carries_everywhere_draws_no_warning(model):
    assert warnings_of(model) == []


@pytest.mark.parametrize(
    ("model", "axes"),
    [
        ({"flow": [1, "sin(x)"], "noise": [[0, 1]]}, "x"),
        ({"flow": ["sin(x)*cos(y)", 0], "noise": [[0, 1]]}, "x"),  # no path crosses x = 0
        ({"axes": CIRCLES, "flow": ["sin(z)", "sin(z)", 0], "noise": [[0, 0, 1]]}, "xy"),
        ({"flow": "lorenz", "noise": [[0, 0, 1]], "theta": 20}, "xy"),  # none leaves the z axis
    ],
)
def test_noise_that_the_flow_does_not_carry_is_named(model, axes):
    (warning,) = warnings_of(model)
    assert any(f"does not carry it to {axis}" in warning for axis in axes)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ({"flow": "Van der Pol", "theta": 0.2}, [0, 0.033737731 + 0.918476416j]),
        ({"flow": "duffing", "theta": 0.125}, [0, 0.150315543]),
        ({"flow": "pendulum", "parameters": {"torque": 0.3}, "theta": 0.25}, [0, 0.318591533]),
    ],
)
def test_the_named_oscillators(model, values):
    values = with_conjugates(*values)
    assert_lowest(solved(model, degrees=2, count=len(values)).eigenvalues[2], values, 2e-8)


def test_a_drive_shakes_a_linear_oscillator_without_changing_its_exponents():
    parameters = {"alpha": 1, "beta": 0, "gamma": 1, "drive": 0.5, "omega": 3}
    model = {"flow": "duffing", "parameters": parameters, "theta": 1}
    result = solved(model, grid={"tolerance": 1e-5}, degrees=2, count=3)
    assert_lowest(result.eigenvalues[2], with_conjugates(0, 0.5 + 0.75**0.5 * 1j), 1e-5)


@pytest.mark.parametrize(("gamma", "torque"), [(0.064, 0.0025), (0.001, 0), (0.1, 0.6)])
def test_a_weakly_damped_velocity_covers_the_resting_and_the_running_state(gamma, torque):
    parameters = {"gamma": gamma, "torque": torque}
    model = {"flow": "pendulum", "parameters": parameters, "theta": gamma / 4}
    v = study_of(model, None, None).base.sde.box.axes[1]
    assert -5 < v.start < -1.5  # the thermal speed is 1/2
    assert 1.5 < v.end - torque / gamma < 5


def test_a_parameter_keeps_the_name_of_a_model():
    study = study_of({"flow": "lorenz", "parameters": {"lorenz": 2}, "theta": 1}, None, None)
    assert study.base.sde.dimension == 1


@pytest.mark.parametrize(("gamma", "diffusivity"), [(1, 0.814971667), (0.1, 5.01256271)])
def test_weak_damping(gamma, diffusivity):
    model = {"axes": {"x": "periodic", "v": "line"}, "noise": [[0, 1]], "theta": gamma}
    model |= {"flow": ["v", f"-{gamma}*v - sin(x)/2"]}
    found = solved(model, degrees=[], output={"transport": True}).transport["diffusivity"]
    np.testing.assert_allclose(found, diffusivity, 2e-9)
