"""Deep wells, against closed forms and Witten's operator, which rounding does not harm."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import brentq
from scipy.special import hyp1f1, i0

from stsabc_mpi import seo_matrix, spectrum

import oracle
from solving import one_rank

pytestmark = pytest.mark.on_ranks

AUTOMATIC = {"basis": "fourier"}
RATCHET = "sin(x) + 0.25*sin(2*x)"


def ratchet(x):
    return np.sin(x) + np.sin(2 * x) / 4


def witten(potential, theta, K=70, k=0):
    """Θ times the squared singular values of ∂ + U′/2Θ, rising, with the zero mode."""
    q, U = np.arange(-K, K + 1), np.fft.fft(potential(np.arange(512) * np.pi / 256), norm="forward")
    steps = q[:, None] - q
    D = 1j * (np.diag(q + k) + steps * U[steps] / (2 * theta))
    return theta * scipy.linalg.svdvals(D)[::-1] ** 2


def slope(samples, axis=0):
    q = np.fft.fftfreq(samples.shape[axis], 1 / samples.shape[axis])
    return np.fft.ifft(
        1j * (np.fft.fft(samples, axis=axis).swapaxes(axis, -1) * q).swapaxes(axis, -1), axis=axis
    )


@pytest.mark.parametrize(
    ("theta", "grid", "expected"),
    [
        (0.04, AUTOMATIC, [1.5306127563, 1.5306128821, 1.8953830438, 2.5751488079, 2.8524291287]),
        (0.04, {"K": 80}, [1.5306127563, 1.5306128821, 1.8953830438, 2.5751488079, 2.8524291287]),
        (0.02, AUTOMATIC, [1.5735097691, 1.5735097691, 3.0639460516, 3.0639460516, 3.4679018351]),
        (0.03, {"K": 100}, [1.5527622700, 1.5527622700]),
    ],
    ids=str,
)
def test_the_ratchet(theta, grid, expected):
    solver = {"count": 3} if len(expected) == 2 else {}
    result = spectrum({"potential": RATCHET, "theta": theta}, grid, solver)
    assert (result.warnings, result.truncation_error < 1e-8) == ([], True)
    for values in result.eigenvalues.values():
        assert not values.imag.any()
        assert values[: 1 + len(expected)].real == pytest.approx([0, *expected], abs=1e-10)
        oracle.assert_same(values, witten(ratchet, theta)[: len(values)], 1e-10)


@one_rank
def test_a_long_list_in_a_cosine_well():
    result = spectrum(
        {"potential": "cos(x)", "theta": 0.02}, AUTOMATIC, {"degrees": 1, "count": 20}
    )
    ends = np.repeat([7.2937327924, 8.0919550402, 8.8596764530], 2)
    assert result.eigenvalues[1][-6:] == pytest.approx(ends, abs=1e-8)
    assert result.warnings == []


@one_rank
@pytest.mark.parametrize(
    ("theta", "rate"),
    [(0.05, 2.5559501e-9), (0.04, 1.7317349e-11), (0.03, 4.18508e-15), (0.025, 5.34021e-18)],
)
def test_rare_hops(theta, rate):
    model = {"potential": "-cos(2*x)/2", "theta": theta}
    result = spectrum(model, AUTOMATIC, {"degrees": 1, "count": 2}, {"derivatives": "Rm"})
    assert result.eigenvalues[1] == pytest.approx([0, rate], rel=2e-6, abs=0)
    assert 0 < result.truncation_errors[1][1] < 1e-6 * rate
    # The slope of Kramers's rate 4/π exp(-Rm) (1 - Θ/2), to second order in Θ.
    arrhenius = -rate * (1 - theta**2 / 2)
    assert result.eigenvalue_derivatives["Rm"][1][1] == pytest.approx(arrhenius, rel=5e-4, abs=0)


@one_rank
def test_hopping_rates_of_very_different_sizes_and_their_modes():
    def potential(x):
        return np.cos(3 * x) / 2 + 0.1 * np.sin(2 * x + 1)

    model = {"potential": "cos(3*x)/2 + 0.1*sin(2*x + 1)", "theta": 0.025}
    result = spectrum(model, AUTOMATIC, {"degrees": 1, "count": 3}, {"modes": 3})
    assert result.eigenvalues[1][1:] == pytest.approx(
        witten(potential, 0.025, 110)[1:3], rel=1e-4, abs=0
    )
    # Detailed balance makes the kets orthogonal under exp(U/Θ), which tells the two rates apart.
    halves = result.kets[1][:, 0].real * np.exp(potential(result.coordinates[1][0][0]) / 0.05)
    halves /= np.linalg.norm(halves, axis=1, keepdims=True)
    assert halves @ halves.T == pytest.approx(np.eye(3), abs=1e-4)


@one_rank
def test_a_tilted_band_is_that_of_its_drift_and_diffusivity():
    """Hops to the neighbouring wells, at the rates a and b, give V, D and all of E(k)."""
    model = {"flow": ["0.05 - sin(x)/2"], "theta": 0.025, "wavenumber": [0.3]}
    result = spectrum(model, AUTOMATIC, {"degrees": 1, "count": 1}, {"transport": True})
    V, D = (result.transport[name].item() for name in ("drift", "diffusivity"))
    assert pytest.approx(D / np.pi * np.tanh(np.pi * 0.05 / 0.025), rel=1e-9, abs=0) == V
    band = D / (2 * np.pi**2) * (1 - np.cos(0.6 * np.pi)) + 1j * V / (2 * np.pi) * np.sin(
        0.6 * np.pi
    )
    assert abs(band) < 1e-14
    assert result.ground_state == pytest.approx(band, rel=1e-8, abs=0)


@pytest.mark.parametrize("grid", [AUTOMATIC, {"K": 60}, {"N": 200}], ids=str)
def test_a_diffusivity_is_never_negative(grid):
    model, solver = {"flow": ["-sin(x)"], "theta": 0.05}, {"degrees": 1, "count": 2}
    result = spectrum(model, grid, solver, {"transport": True})
    D, exact = result.transport["diffusivity"].item(), 0.05 / i0(20) ** 2
    assert D >= 0
    assert abs(D - exact) <= 3 * result.transport_errors["diffusivity"].item()
    if "N" not in grid:
        assert (D, result.warnings) == (pytest.approx(2.6353e-17, rel=1e-4, abs=0), [])


@one_rank
def test_transport_says_if_rounding_shares_out_the_density():
    model = {"potential": "cos(2*x)/2 + 0.05*sin(x)", "flow": [0, "sin(x)"], "theta": 0.02}
    result = spectrum(model, {"K": 70}, {"degrees": 2, "count": 2}, {"transport": True})
    x = np.arange(512) * np.pi / 256
    drift = np.average(np.sin(x), weights=np.exp(-(np.cos(2 * x) / 2 + 0.05 * np.sin(x)) / 0.02))
    assert abs(result.transport["drift"][1] - drift) < 3 * result.transport_errors["drift"][1]
    (warning,) = result.warnings
    assert warning.startswith("transport: rounding limits")


@pytest.mark.parametrize("tilt", [0, 0.5])
def test_modes_bras_and_derivatives_are_those_of_the_users_equation(tilt):
    def model(theta):
        return {"potential": RATCHET, "flow": [tilt], "theta": theta}

    output = {"modes": 5, "bras": True, "derivatives": "theta"}
    result = spectrum(model(0.04), AUTOMATIC, {"count": 5}, output)
    x = result.coordinates[1][0][0]
    F, E = tilt - np.cos(x) - np.cos(2 * x) / 2, result.eigenvalues[1][:5, None]

    def of_functions(F, f):
        return F * slope(f, 1) - 0.04 * slope(slope(f, 1), 1)

    functions, densities, bras = (a[:, 0] for a in (result.kets[0], result.kets[1], result.bras[1]))
    assert np.abs(of_functions(F, functions) - E * functions).max() < 1e-7
    assert np.abs(slope(F * densities - 0.04 * slope(densities, 1), 1) - E * densities).max() < 1e-7
    sizes = np.sqrt(np.mean(np.abs(bras) ** 2, axis=1))
    assert (np.abs(of_functions(-F, bras) - E * bras).max(axis=1) < 1e-7 * sizes).all()
    assert np.mean(bras * densities, axis=1) == pytest.approx(1, abs=1e-4)
    assert result.conditions[1][:5] == pytest.approx(sizes, rel=1e-6)
    assert sizes.max() > 1e7
    ahead, behind = (
        spectrum(model(t), AUTOMATIC, {"count": 5, "degrees": 1}) for t in (0.040002, 0.039998)
    )
    differences = (ahead.eigenvalues[1] - behind.eigenvalues[1]) / 4e-6
    assert result.eigenvalue_derivatives["theta"][1] == pytest.approx(differences, abs=1e-4)


@pytest.mark.long
def test_a_plane_of_wells_with_its_modes():
    """It is a product along x + y and x - y, in each of which it is periodic or antiperiodic."""
    model = {"potential": "cos(x + y) + sin(x - y)/2", "theta": 0.15}
    result = spectrum(model, AUTOMATIC, {"count": 4}, {"modes": 3, "bras": True})
    sums = [
        np.add.outer(witten(np.cos, 0.15, k=k), witten(lambda v: np.sin(v) / 2, 0.15, k=k))
        for k in (0, 0.5)
    ]
    exact = 2 * np.sort(sums, axis=None)[:40]
    for degree in (0, 2):
        oracle.assert_lowest(result.eigenvalues[degree], exact, 4, 1e-9)
    x, y = result.coordinates[2][0]
    density = np.exp(-(np.cos(x + y) + np.sin(x - y) / 2) / 0.15)
    assert result.kets[2][0, 0] == pytest.approx(density / np.sqrt(np.mean(density**2)), abs=1e-6)
    for degree in range(3):
        kets, bras = result.kets[degree], result.bras[degree]
        overlaps = np.einsum("mcxy,ncxy->mn", bras, kets) / density.size
        assert overlaps == pytest.approx(np.eye(3), abs=1e-5)
    # The 1-forms: H a = L_F a - Θ Δ a.
    F = np.array([np.sin(x + y) - s * np.cos(x - y) / 2 for s in (1, -1)])
    for a, E in zip(result.kets[1], result.eigenvalues[1], strict=False):
        for j in (0, 1):
            terms = (
                F[i] * slope(a[j], i) + slope(F[i], j) * a[i] - 0.15 * slope(slope(a[j], i), i)
                for i in (0, 1)
            )
            assert np.abs(sum(terms) - E * a[j]).max() < 1e-4


def test_wells_of_three_axes_keep_their_symmetry_classes():
    model = {"potential": "cos(x) + cos(y) + cos(z)", "theta": 0.15}
    result = spectrum(model, {"tolerance": 1e-6}, {"degrees": 3, "count": 4})
    oracle.assert_same(result.eigenvalues[3], [0, *[witten(np.cos, 0.15)[1]] * 3], 1e-7)
    assert "all" not in result.classes[3]


@pytest.mark.parametrize("grid", [pytest.param(AUTOMATIC, marks=one_rank), {"K": 80}], ids=str)
def test_without_the_weight_the_error_covers_rounding(grid):
    solver = {"degrees": 1, "supersymmetry": False}
    result = spectrum({"potential": RATCHET, "theta": 0.04}, grid, solver)
    values, errors = result.eigenvalues[1], result.truncation_errors[1]
    true = np.abs(values[:, None] - witten(ratchet, 0.04)).min(axis=1)
    assert true.max() > 1e-7
    assert (true <= 3 * errors + 1e-10).all()
    (warning,) = result.warnings
    assert ("rounding" in warning, "solver.supersymmetry" in warning, "K" in warning) == (
        True,
        True,
        False,
    )


@pytest.mark.parametrize("is_weighted", [True, False])
def test_the_lattice_is_right_or_owns_up_to_rounding(is_weighted):
    solver = {"degrees": 1, "count": 6, "supersymmetry": is_weighted}
    result = spectrum({"potential": RATCHET, "theta": 0.02}, {"N": 400}, solver)
    true = np.abs(result.eigenvalues[1][:, None] - witten(ratchet, 0.02)).min(axis=1)
    assert (true <= 3 * result.truncation_errors[1] + 1e-9).all()
    if is_weighted:
        assert (result.warnings, result.truncation_error < 0.05) == ([], True)
        assert not result.eigenvalues[1].imag.any()
    else:
        assert "rounding limits" in result.warnings[0]
        assert "N =" not in "".join(result.warnings)


def test_a_harmonic_well_in_a_plane_has_its_rate():
    """Its odd states vanish on the walls, five widths out. That raises E = 1 by 3.2163e-4."""
    model = {"potential": "((x - 5)^2 + (y - 5)^2)/2", "box": 10, "theta": 1}
    result = spectrum(model, {"basis": "fourier", "tolerance": 1e-4}, {"degrees": 2, "count": 3})
    exact = brentq(lambda E: hyp1f1((1 - E) / 2, 1.5, 12.5), 1, 1.1)
    np.testing.assert_allclose(result.eigenvalues[2], [0, exact, exact], atol=1e-5)
    assert abs(result.eigenvalues[2][1] - exact) < result.truncation_error < np.inf


@one_rank
def test_a_well_that_is_too_narrow_for_its_plane_is_warned_of():
    model = {"potential": "-5*exp(-((x - 3)^2 + (y - 3)^2)/0.01)", "theta": 0.2}
    result = spectrum(model, {"basis": "fourier"}, {"degrees": 0, "count": 3})
    assert any("too narrow for its box" in warning for warning in result.warnings)


@one_rank
def test_the_modes_of_deep_wells_on_a_lattice_are_the_lattices_own():
    model = {"potential": "cos(x)", "theta": 0.1}
    result = spectrum(model, {"N": 64}, {"degrees": 1, "count": 2}, {"modes": 2})
    H = seo_matrix(model, {"N": 64}, degree=1).convert("dense").getDenseArray().copy()
    for ket, E in zip(result.kets[1][:, 0], result.eigenvalues[1], strict=False):
        assert np.abs(H @ ket - E * ket).max() < 1e-7
