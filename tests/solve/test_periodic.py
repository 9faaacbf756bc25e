"""Floquet exponents: against dense SciPy, and by the exact tests of a shaken frame and a fold."""

import logging

import numpy as np
import pytest
from numpy import cos, pi, sin

from stsabc_mpi import SolveError, spectrum
from stsabc_mpi.forms import time_steps

import floquet
import oracle
from solving import WORLD, one_rank

pytestmark = pytest.mark.on_ranks

RATCHET = {"flow": ["-cos(x) - cos(2*x)/2 + 1.5*sin(t)"], "period": "2*pi", "theta": 0.2}
LINE, PLANE = (2 * pi,), (2 * pi,) * 2


def random_flow(seed, dimension, varying=None):
    """Compressible, with no symmetry. Its formulas have X, Y and Z for the coordinates."""
    generator, names = np.random.default_rng(seed), "XYZ"[: varying or dimension]

    def term():
        size, phase = generator.uniform([0.3, 0], [1, 6]).round(2)
        return f"{size}*sin({generator.choice(list(names))} + {phase})"

    return [
        " + ".join([term(), term(), f"0.4*cos({names[i % len(names)]})"]) for i in range(dimension)
    ]


def at_rest(flow):
    return [F.lower() for F in flow]


def shaken(flow, period, varying=3):
    """F(x - c(t)) + c′(t)."""
    angles = [f"2*pi*t/{period} + {axis}" for axis in range(len(flow))]
    for axis, angle in zip("xyz"[:varying], angles, strict=False):
        flow = [F.replace(axis.upper(), f"({axis} - 0.4*sin({angle}))") for F in flow]
    return [
        f"{F} + 0.8*pi/{period}*cos({angle})" if n < varying else F
        for n, (F, angle) in enumerate(zip(flow, angles, strict=True))
    ]


def assert_alike(result, other, period, tolerance=2e-8):
    for degree, values in result.eigenvalues.items():
        oracle.assert_same(values, floquet.folded(other.eigenvalues[degree], period), tolerance)


@pytest.mark.parametrize(
    ("settings", "solver"),
    [
        ({}, {"method": "filter"}),
        ({}, {"method": "dense", "supersymmetry": False}),
        ({"wavenumber": [0.3, -0.2]}, {"method": "filter", "supersymmetry": False}),
        ({"box": [5, 7]}, {}),
    ],
)
def test_every_degree_of_a_plane_flow_agrees_with_dense_scipy(settings, solver):
    a, b = 2 * pi / np.array(sides := settings.get("box", PLANE))
    model = {
        "flow": [f"sin({b}*y + 1)*cos(pi*t) + 0.4*sin({a}*x)", f"cos({a}*x - pi*t)"],
        "noise": [["1 + sin(pi*t)/2", 0], [0, "1 + sin(pi*t)/2"]],
    }
    model |= {"period": 2, "theta": 0.3, **settings}
    terms = [
        (lambda t: cos(pi * t), lambda x, y: (sin(b * y + 1), cos(a * x))),
        (lambda t: sin(pi * t), lambda x, y: (0, sin(a * x))),
        (lambda t: 1, lambda x, y: (0.4 * sin(a * x), 0)),
    ]
    result = spectrum(model, {"K": 5}, {"count": 5, **solver})
    for degree, values in result.eigenvalues.items():
        exact = floquet.spectrum(
            *(terms, 1 / 0.3, 5 * max(a, b), degree, 2, lambda t: (1 + sin(pi * t) / 2) ** 2),
            sides=sides,
            k=settings.get("wavenumber", 0),
        )
        oracle.assert_lowest(values, exact, 5, 2e-8)


@pytest.mark.parametrize("method", ["filter", "dense"])
def test_noise_that_varies_in_space_and_time_agrees_with_dense_scipy(method):
    model = RATCHET | {"noise": [["(1 + cos(x)/3)*(1 + sin(t)/2)"]], "theta": 0.1}
    terms = [(lambda t: 1, lambda x: [-cos(x) - cos(2 * x) / 2]), (sin, lambda x: [1.5])]
    exact = floquet.spectrum(
        *(terms, 10, 32, 1, 2 * pi, lambda t: (1 + sin(t) / 2) ** 2),
        noise=[lambda x: [1 + cos(x) / 3]],
        sides=LINE,
    )
    result = spectrum(model, {"K": 32}, {"degrees": 1, "count": 3, "method": method})
    oracle.assert_lowest(result.eigenvalues[1], exact, 3, 2e-8)


def test_a_dynamo_with_symmetry_classes_agrees_with_dense_scipy():
    terms = [
        (lambda t: 2 * sin(t) ** 2, lambda x, y, z: (sin(y), 0, -cos(y))),
        (lambda t: 2 * cos(t) ** 2, lambda x, y, z: (0, sin(x), cos(x))),
    ]
    model = {"flow": "otani", "Rm": 4, "wavenumber": [0, 0, 0.8]}
    result = spectrum(model, {"K": 4}, {"degrees": 2, "count": 6})
    exact = floquet.spectrum(terms, 4, 4, 2, pi, k=[0, 0, 0.8], fixed=(2,))
    oracle.assert_lowest(result.eigenvalues[2], exact, 6, 2e-8)
    assert len(set(result.classes[2])) > 1


@pytest.mark.parametrize(
    ("seed", "dimension", "period", "K"),
    [(2, 1, 0.02, 20), (1, 2, 3.7, 9), (3, 1, 40, 20), (4, 3, 2, 3)],
)
def test_a_steady_flow_keeps_its_exponents_under_any_period(seed, dimension, period, K):
    model, solver = {"flow": at_rest(random_flow(seed, dimension)), "theta": 0.4}, {"count": 5}
    steady = spectrum(model, {"K": K}, solver)
    assert_alike(spectrum(model | {"period": period}, {"K": K}, solver), steady, period)


@pytest.mark.parametrize(
    ("seed", "dimension", "varying"), [(6, 2, 2), (5, 1, 1), (7, 3, 2), (8, 2, 1), (9, 3, 3)]
)
def test_a_shaken_frame_changes_neither_exponents_nor_transport(seed, dimension, varying):
    flow, period = random_flow(seed, dimension, varying), 2.5
    model = {"theta": 0.8} | ({"wavenumber": [0, 0, 0.6]} if dimension > varying > 1 else {})
    # The two grids are the same, since a shift keeps every wave.
    settings = (
        {"K": {1: 12, 2: 9 if dimension == 2 else 4, 3: 2}[varying]},
        {"degrees": min(dimension, 2), "count": 4},
        {"transport": True},
    )
    steady = spectrum(model | {"flow": at_rest(flow)}, *settings)
    moving = spectrum(
        model | {"flow": at_rest(shaken(flow, period, varying)), "period": period}, *settings
    )
    assert_alike(moving, steady, period)
    for name, tensor in steady.transport.items():
        np.testing.assert_allclose(moving.transport[name], tensor, atol=1e-8)


@one_rank
def test_a_shift_of_t_or_a_doubled_period_changes_no_real_part():
    def real_parts(shift, period):
        flow = [F.replace("X", f"x + sin(t + {shift})").lower() for F in random_flow(10, 1)]
        result = spectrum({"flow": flow, "period": period, "theta": 0.3}, {}, {"count": 5})
        assert not result.warnings
        return result.eigenvalues[0].real

    for other in (1.3, 2 * pi), (0, 4 * pi):
        np.testing.assert_allclose(real_parts(*other), real_parts(0, 2 * pi), atol=1e-8)


@pytest.mark.parametrize("method", ["dense", "filter"])
def test_multipliers_far_below_rounding_are_right(method):
    """The last is exp(-150)."""
    flow, solver = random_flow(11, 1), {"degrees": 1, "count": 6}
    steady = spectrum({"flow": at_rest(flow), "theta": 0.3}, {"K": 40}, solver)
    period = round(150 / steady.eigenvalues[1].real.max())
    model = {"flow": at_rest(shaken(flow, period)), "period": period, "theta": 0.3}
    result = spectrum(model, {"K": 40, "tolerance": 1e-6}, solver | {"method": method})
    assert not result.warnings
    assert_alike(result, steady, period, 3 * result.truncation_error)


def test_a_negative_multiplier_has_the_frequency_pi_over_t():
    """The frame moves by half a cell in each period, which negates the odd waves."""
    model = {"flow": ["1/2 - sin(2*x - t)"], "period": "2*pi", "theta": 0.5}
    result = spectrum(model, {}, {"degrees": 1, "count": 3})
    steady = spectrum({"flow": ["-sin(2*x)"], "theta": 0.5}, {"K": 24}, {"degrees": 1, "count": 3})
    np.testing.assert_allclose(result.eigenvalues[1].real, steady.eigenvalues[1].real, atol=1e-8)
    assert result.eigenvalues[1].imag.tolist()[:2] == [0, 0.5]


@pytest.mark.parametrize(
    "flow",
    [
        "exp(-((t - 1)/1e-5)^2)/(1e-5*sqrt(pi))",
        "(1 + abs(sin(pi*t + 1))/sin(pi*t + 1))/2",
        "pi/4*abs(sin(pi*t + 1))",
    ],
)
def test_a_pulse_a_jump_or_a_kink_in_time_is_not_stepped_over(flow):
    """Each moves the whole fluid by 1 in a period."""
    result = spectrum(
        {"flow": [flow], "period": 2, "theta": 0.1}, {"K": 4}, {"degrees": 0, "count": 5}
    )
    waves = np.arange(-2, 3)
    oracle.assert_same(result.eigenvalues[0], 0.1 * waves**2 + 0.5j * waves, 1e-8)


@one_rank
def test_stages_functions_and_potentials_state_the_same_sde():
    def solved(**drift):
        return spectrum({"theta": 0.3, **drift}, {"K": 12}, {"degrees": 1, "count": 3})

    typed = solved(flow=RATCHET["flow"], period="2*pi")
    function = lambda x, t: -cos(x) - cos(2 * x) / 2 + 1.5 * sin(t)  # noqa: E731
    potential = "sin(x) + sin(2*x)/4 - 1.5*x*sin(t)"
    stages = [{"duration": 1, "flow": function}, {"duration": 0, "flow": [9]}]
    stages.append({"duration": "2*pi - 1", "potential": potential})
    for drift in {"flow": function, "period": 2 * pi}, {"stages": stages}:
        assert_alike(solved(**drift), typed, 2 * pi)


@one_rank
def test_a_symmetry_that_holds_only_at_some_times_is_not_used():
    flow = ["sin(z) + cos(y)", "sin(x) + cos(z)", "sin(y) + cos(x)"]
    broken = [f"{flow[0]} + sin(t)^8*sin(x + y + 1)", *flow[1:]]
    for typed, is_split in ([f"({F})*(1 + sin(t))" for F in flow], True), (broken, False):
        model, solver = {"flow": typed, "period": "2*pi", "Rm": 2}, {"degrees": 0, "count": 3}
        result = spectrum(model, {"K": 2, "tolerance": 1e-4}, solver)
        assert ("all" not in result.classes[0]) == is_split


@one_rank
def test_an_unstable_step_does_not_pass_as_growth(monkeypatch, caplog):
    model = {"flow": "otani", "Rm": 100, "wavenumber": [0, 0, 0.8]}
    arguments = model, {"K": 21, "tolerance": 0.1}, {"degrees": 2, "count": 1}
    right = spectrum(*arguments)
    stable_counts = time_steps._stable_counts

    def too_few(*given):
        counts, *rest = stable_counts(*given)
        return counts / 2.4, *rest

    monkeypatch.setattr(time_steps, "_stable_counts", too_few)
    with caplog.at_level(logging.INFO, "stsabc_mpi"):
        result = spectrum(*arguments)
    assert "time steps:" in caplog.text
    assert result.growth_rate == pytest.approx(right.growth_rate, abs=0.03)


@one_rank
def test_a_stiff_problem_ends_with_a_clear_message():
    with pytest.raises(Exception, match="time steps, and the limit") as caught:
        spectrum(RATCHET | {"theta": 1e6}, {})
    assert not isinstance(caught.value, SolveError)


@pytest.mark.parametrize(
    ("model", "degree", "names"),
    [
        ({"flow": ["a*cos(x) + sin(2*pi*t/T)"], "period": "T"}, 1, ["a", "T", "theta"]),
        (
            {
                "stages": [
                    {"duration": "T", "flow": ["a*cos(x)"]},
                    {"duration": 1, "flow": ["t*sin(x)"]},
                ]
            },
            0,
            ["T"],
        ),
        ({"flow": "otani", "wavenumber": [0, 0, "a"]}, 2, ["a", "Rm"]),
        ({"flow": ["cos(2*pi*x/T + a*sin(t))"], "box": "T", "period": "2*pi"}, 1, ["a", "T"]),
    ],
)
def test_derivatives_agree_with_differences(model, degree, names):
    def solved(output=None, name="a", step=0):
        values = {"a": 0.8, "T": 3, "theta": 0.4} | ({"Rm": 2.5} if name == "Rm" else {})
        values[name] += step
        theta = 1 / values["Rm"] if name == "Rm" else values["theta"]
        section = model | {"theta": theta, "parameters": {"a": values["a"], "T": values["T"]}}
        grid = {"K": 3 if degree == 2 else 10, "tolerance": 1e-10}
        return spectrum(section, grid, {"degrees": degree, "count": 3}, output)

    result = solved({"derivatives": names, "bras": True})
    for name in names:
        ahead, behind = (solved(None, name, step).eigenvalues[degree] for step in (1e-4, -1e-4))
        found = result.eigenvalue_derivatives[name][degree]
        np.testing.assert_allclose(found, (ahead - behind) / 2e-4, atol=5e-6)


def test_modes_in_time_are_periodic_dual_and_follow_a_shaken_frame():
    phases, output = [0, 0.25, 0.6, 1], {"modes": 3, "bras": True}
    model = {"flow": ["0.5 + sin(x - sin(t)) + cos(t)"], "period": "2*pi", "theta": 0.4}
    result = spectrum(model, {"K": 16}, {"degrees": 1, "count": 3}, output | {"phases": phases})
    kets, bras = (series[1][:, :, 0] for series in (result.kets_in_time, result.bras_in_time))
    np.testing.assert_allclose(kets[[0, -1]], [result.kets[1][:, 0]] * 2, atol=1e-7)
    for ket, bra in zip(kets, bras, strict=True):
        np.testing.assert_allclose(bra @ ket.T / ket.shape[1], np.eye(3), atol=1e-7)
    waves = np.fft.fftfreq(kets.shape[2], 1 / kets.shape[2])
    for phase, ket in zip(phases, kets, strict=True):
        moved = np.fft.ifft(np.fft.fft(kets[0, 0]) * np.exp(-1j * waves * sin(2 * pi * phase)))
        np.testing.assert_allclose(ket[0], moved, atol=1e-7)


SHAKEN_WELL = {"flow": ["sin(x - sin(t)) + cos(t)"], "theta": 0.02, "period": "2*pi"}
# Those of the steady flow sin x, which it is in another frame.
IN_THE_WELL = np.array([0, *[0.9898436326] * 2, *[1.9590409574] * 2])


def test_a_deep_well_in_a_shaken_frame_has_the_steady_exponents():
    result = spectrum(SHAKEN_WELL, {}, {"degrees": 1, "count": 4})
    assert not result.warnings
    oracle.assert_same(result.eigenvalues[1], IN_THE_WELL, 2e-9)


def test_a_search_that_costs_more_than_a_dense_solve_gives_way_to_one(caplog):
    model = SHAKEN_WELL | {"flow": ["sin(x - sin(4*t)) + 4*cos(4*t)"], "period": "pi/2"}
    grid, solver = {"K": 80, "tolerance": 1e-2}, {"degrees": 1, "count": 6}
    with caplog.at_level(logging.INFO, "stsabc_mpi"):
        result = spectrum(model, grid, solver | {"method": "filter"})
    text = WORLD.bcast(caplog.text)
    # Rounding decides whether the first grid's search runs over its budget, or misses a residual.
    assert "since the search has already cost more" in text or "a dense solve: " in text
    assert "since the search on an earlier grid has cost more" in text
    oracle.assert_same(result.eigenvalues[1][:5], IN_THE_WELL, 1e-7)


def test_rounding_in_a_breathing_well_is_an_error_and_no_failure():
    """The values are from DOP853 on Witten's operator, with a weight that follows the well."""
    model = {"potential": "cos(x)*(1 + 0.5*cos(t))", "period": "2*pi", "theta": 0.03}
    result = spectrum(model, {"K": 40}, {"degrees": 1, "count": 10})
    exact = np.repeat(
        [0, 0.984596027, 1.937471997, 2.856580761, 3.739316579, 4.582184193], [1, 2, 2, 2, 2, 2]
    )
    assert result.warnings
    values, errors = result.eigenvalues[1][:11], result.truncation_errors[1][:11]
    assert (np.abs(values - exact) <= 3 * errors + 1e-9).all()
    assert result.truncation_errors[1][:5].max() < 1e-5


@one_rank
def test_noise_that_acts_along_each_axis_in_turn_damps_at_its_mean(caplog):
    noise = [["where(mod(t, 1) < 0.99, 1, 0)", 0], [0, "where(mod(t, 1) < 0.99, 0, 1)"]]
    model = {"flow": [0, 0], "noise": noise, "theta": 1, "period": 1}
    with caplog.at_level(logging.INFO, "stsabc_mpi"):
        result = spectrum(model, {}, {"degrees": 0, "count": 22})
    n, m = np.indices((25, 5)).reshape(2, -1) - np.array([[12], [2]])
    oracle.assert_lowest(result.eigenvalues[0], 0.01 * n**2 + 0.99 * m**2 + 0j, 22, 1e-8)
    assert not result.warnings
    assert "harmonic x=2" not in caplog.text
    # A grid that lacks the tenth wave lists others in its place, and must say so.
    assert spectrum(model, {"K": 4}, {"degrees": 0, "count": 22}).warnings


@one_rank
@pytest.mark.every_case
@pytest.mark.parametrize(
    ("frequency", "period", "cause"),
    [
        ("2*pi/1e-12", 1e-12, "The period of 1e-12 is the cause"),
        ("2*pi*1e6", 1, "It already repeats with `period: 1e-06`"),
    ],
)
def test_a_warning_names_a_period_that_is_at_fault(frequency, period, cause):
    model = {"flow": [f"sin(x) + sin({frequency}*t)"], "period": period, "theta": 1}
    warnings = spectrum(model, {"K": 8}, {"degrees": 0, "count": 2}).warnings
    assert any(cause in warning for warning in warnings)
    assert not any("theta" in warning or "is rounding" in warning for warning in warnings)


def test_an_automatic_size_that_is_to_confirm_a_given_one_has_a_budget(caplog):
    model = SHAKEN_WELL | {"wavenumber": [0.05]}
    with caplog.at_level(logging.INFO, "stsabc_mpi"):
        result = spectrum(model, {"K": 8}, {"degrees": 0, "count": 8})
    assert "the warnings stand, after: it has taken" in WORLD.bcast(caplog.text)
    assert "under-resolved" in result.warnings[0]
