"""Power spectra, against closed forms and an independent Galerkin computation."""

import warnings

import numpy as np
import pytest
from off_torus import DOUBLE_WELL, ESCAPE, LINE, between, solved

import stsabc_mpi
from stsabc_mpi import UsageError

from command import stsabc, table

OMEGAS = np.array([0, 0.3, -1, 2.5, 40, 1e4])


def powers(model, of, frequencies=OMEGAS, **keys):
    output = {"power_spectrum": {"of": of, "frequencies": list(frequencies)}}
    return solved(model, degrees=[], output=output, **keys)


def assert_within_errors(result, exact, tolerance=1e-7):
    assert (np.abs(result.powers - exact) <= 3 * result.power_errors).all()
    assert (result.power_errors < tolerance * np.max(exact)).all()


def lorentzian(rate, shift=0):
    return 2 * rate / (rate**2 + (OMEGAS - shift) ** 2)


OSCILLATOR = {"flow": "duffing", "parameters": {"alpha": 4, "beta": 0, "gamma": 0.3}, "theta": 1}
CHAIN = {"axes": dict.fromkeys("xyz", "line"), "flow": ["y - x", "-2*y", "x - z"], "theta": 1}


@pytest.mark.on_ranks
@pytest.mark.parametrize(
    ("model", "of", "exact"),
    [
        ({"axes": LINE, "flow": ["-x"], "theta": 1}, "x + 7", lorentzian(1)),
        ({"axes": LINE, "flow": ["-x"], "theta": 1}, "x^2", 2 * lorentzian(2)),
        ({"flow": [2], "theta": 0.5}, "cos(x)", (lorentzian(0.5, 2) + lorentzian(0.5, -2)) / 4),
        ({"axes": {"x": between(0, "pi")}, "flow": [0], "theta": 1}, "cos(x)", lorentzian(1) / 2),
        (OSCILLATOR, "v", 2 * OMEGAS**2 / ((4 - OMEGAS**2) ** 2 + 0.09 * OMEGAS**2)),
        (CHAIN, "x", lorentzian(1) * (1 + 1 / (4 + OMEGAS**2))),
    ],
)
def test_closed_forms(model, of, exact):
    assert_within_errors(powers(model, of), exact)


def test_a_double_well():
    found = powers(DOUBLE_WELL, "x", [0, 0.1, 1]).powers
    np.testing.assert_allclose(found, [49.76784344, 5.071169529, 0.087083059], 1e-8)


def test_a_function_that_jumps():
    odd = np.arange(1, 200_000, 2.0)[:, None]
    exact = (8 / (np.pi * odd) ** 2 * 2 * odd**2 / (odd**4 + OMEGAS[:5] ** 2)).sum(axis=0)
    assert_within_errors(powers({"flow": [0], "theta": 1}, "sign(sin(x))", OMEGAS[:5]), exact)


def test_a_constant_has_no_power():
    assert not powers(DOUBLE_WELL, 3).powers.any()


def test_wells_too_deep_for_the_solves_draw_a_warning():
    result = powers(DOUBLE_WELL | {"theta": 0.007}, "x", [0, 1], warns="power spectrum")
    assert "rounding" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "of", "message"),
    [
        (ESCAPE, "x", "stationary density"),
        (DOUBLE_WELL | {"flow": ["cos(t) - x"], "period": "2*pi"}, "x", "steady flow"),
        (DOUBLE_WELL, "y", "no such axis"),
        (DOUBLE_WELL, "1/x", "not finite"),
    ],
)
def test_refusals(model, of, message):
    with pytest.raises(UsageError, match=message):
        powers(model, of)


def test_a_lattice_run_adds_frequencies_to_its_table(write_input):
    text = (
        "model: {flow: [0], theta: 1}\ngrid: {N: 8}\nsolver: {count: 1}\noutput: {power_spectrum: "
    )
    for frequencies in [0], [1, 0]:
        write_input(text + f"{{of: sin(x), frequencies: {frequencies}}}}}")
        stsabc("run", "input.yaml")
    rows = table("results/input", "power_spectrum")
    assert {float(r["frequency"]): float(r["power"]) for r in rows} == pytest.approx({0: 1, 1: 0.5})
    (result,) = stsabc_mpi.load("results/input")
    assert result.plot("power_spectrum").axes[0].get_ylabel() == "power of sin(x)"


@pytest.mark.parametrize(("theta", "exact"), [(0.015, 0.02452387), (0.012, 0.01940809)])
def test_a_nearly_empty_well_counts_at_zero_frequency(theta, exact):
    """The exact values are the quadrature 2 ∫ J² / Θρ, for the flux J of the source."""
    model = {"axes": {"x": "line"}, "flow": ["x - x^3 + 0.15"], "theta": theta}
    output = {"power_spectrum": {"of": "x^2", "frequencies": [0]}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stsabc_mpi.ResultWarning)
        result = stsabc_mpi.spectrum(model, {"tolerance": 1e-4}, {"degrees": []}, output=output)
    assert abs(result.powers[0] - exact) < 3 * result.power_errors[0] < 1e-2 * exact
