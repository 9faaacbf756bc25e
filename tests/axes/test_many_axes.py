"""Three to six axes: the common cut-off, the classes, the kernel, and all growing sectors."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from mpi4py import MPI
from off_torus import assert_lowest, between, solved

import stsabc_mpi
from stsabc_mpi import UsageError
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.spectral import forms as spectral_forms
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.solve.linalg.columns import squared_norm

pytestmark = pytest.mark.on_ranks
LOOSE = {"tolerance": 1e-5}


def lines(names):
    return dict.fromkeys(names, "line")


def linear(A, **keys):
    names = "xyzuvw"[: len(A)]
    flow = [" + ".join(f"{-a}*{x}" for a, x in zip(row, names, strict=True)) for row in A]
    return {"axes": lines(names), "flow": flow, "theta": 1, **keys}


def linear_spectrum(A, degree):
    rates = np.linalg.eigvals(A)
    sums = [np.dot(n, rates) for n in product(range(4), repeat=len(A))]
    return [s + sum(some) for s in sums for some in combinations(rates, len(A) - degree)]


SPIRAL = np.array([[1, 0.5, 0, 0], [-0.5, 1, 0, 0], [0, 0, 1.7, 0.2], [0, 0, 0, 1.3]])
MIXED = {
    "axes": {"a": "periodic", "x": "line", "b": {"from": -1, "to": 2}, "y": "line"},
    "flow": ["sin(a)*cos(2*pi*(b + 1)/3) + x", "-x^3 - x*y/3", "sin(2*pi*(b + 1)/3)", "x^2/4 - y"],
    "theta": 0.5,
}
KERNEL_CASES = {
    "lorenz": {"flow": "lorenz", "theta": 50},
    "mixed": MIXED,
    "bloch": MIXED | {"wavenumber": [0.3, 0, 0.2, 0]},
    "varying noise": MIXED | {"noise": [["2 + cos(a)", 0, 0, 0], [0, 1, 0, "x/4"], [0, 0, 1, 0]]},
    "period": MIXED | {"flow": [*MIXED["flow"][:3], "x^2*cos(t)/4 + sin(t) - y"], "period": "2*pi"},
}


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_the_kernel_gives_the_products_of_the_general_assembly(name, monkeypatch):
    point, comm = study_of(KERNEL_CASES[name], {"K": 11}, None).base, MPI.COMM_WORLD
    basis, generator = basis_of(point), np.random.default_rng(comm.rank)
    steps = np.array([[0.02, 1, 0], [-0.03, 0.5, 0.7], [0.01, 0.3, -1]])
    weights = np.random.default_rng(1).random((3, len(point.sde.frozen)))
    weights = np.ones((3, 1)) if point.sde.is_steady else weights
    for degree, transposed in (0, False), (2, False), (2, True), (point.sde.dimension, True):
        with CollectiveCleanup() as stack:
            forms = stack.owning(basis.forms(point, basis.blocks(point)[-1], comm))
            if not (kernel := forms.kernel(point.sde, degree, transposed=transposed)):
                pytest.skip("there is no compiled kernel")
            start = generator.standard_normal(forms.sizes(degree)[0])
            found = [kernel.apply_in_time(start, steps, weights, single=s) for s in (False, True)]
            with monkeypatch.context() as patch:
                patch.setattr(spectral_forms, "kronecker_products", lambda *_: None)
                plain = stack.owning(basis.forms(point, forms.block, comm))
                frozen = [Supercharges(plain, replace(point, sde=s)) for s in point.sde.frozen]
                H = [
                    Seo(stack.owning(charges), degree, transposed=transposed) for charges in frozen
                ]
                now, before = start[:, None], 0
                for (a, b, c), own in zip(steps, weights, strict=True):
                    image = sum(
                        w * seo.apply_by_factors(now) for w, seo in zip(own, H, strict=True)
                    )
                    now, before = a * image + b * now + c * before, now
            for product_, tolerance in zip(found, (1e-11, 1e-5), strict=True):
                error = squared_norm(comm, product_ - now[:, 0]) / squared_norm(comm, now)
                assert np.sqrt(error) < tolerance


def test_the_cut_off_keeps_d_nilpotent_and_the_classes_share_all_unknowns():
    point, comm = study_of(MIXED, {"K": 10}, None).base, MPI.COMM_WORLD
    basis = basis_of(point)
    with CollectiveCleanup() as stack:
        whole, *classes = (
            stack.owning(basis.forms(point, block, comm))
            for block in (WHOLE_SPACE, *basis.blocks(point))
        )
        assert len(classes) == 4
        for k in range(3):
            assert sum(forms.sizes(k)[1] for forms in classes) == whole.sizes(k)[1]
            form = np.random.default_rng(comm.rank).standard_normal((whole.sizes(k)[0], 1))
            once = multiply(whole.d(k), form)
            assert squared_norm(comm, multiply(whole.d(k + 1), once)) < 1e-26 * squared_norm(
                comm, once
            )
        assert [sum(len(f.zero_mode_residuals(k)) for f in classes) for k in range(5)] == [
            0,
            0,
            1,
            2,
            1,
        ]


@pytest.mark.one_rank
def test_a_linear_flow_on_four_lines_in_all_degrees():
    result = solved(linear(SPIRAL), grid=LOOSE, count=2)
    for degree, values in result.eigenvalues.items():
        assert_lowest(values, linear_spectrum(SPIRAL, degree), 1e-5)
    assert (result.phase, result.growth_rate) == ("unbroken", pytest.approx(-2, abs=1e-5))


@pytest.mark.one_rank
def test_six_lines():
    A = np.diag([1, 1.2, 1.5, 1.9, 2.4, 3])
    assert_lowest(solved(linear(A), degrees=6, count=4).eigenvalues[6], [0, 1, 1.2, 1.5], 1e-8)


@pytest.mark.one_rank
@pytest.mark.parametrize("supersymmetry", [True, False])
def test_the_growth_rate_covers_sectors_that_the_wanted_degree_lacks(supersymmetry):
    """Degree 1 has the sector 1-2, which decays at the rate 3.3 or faster. The leader is in 2-3."""
    output = {"modes": 1} if supersymmetry else None
    result = solved(
        linear(SPIRAL), grid=LOOSE, degrees=1, count=1, supersymmetry=supersymmetry, output=output
    )
    assert list(result.eigenvalues) == [1]
    assert result.eigenvalues[1].real.min() == pytest.approx(3.3, abs=1e-5)
    assert result.growth_rate == pytest.approx(-2, abs=1e-5)
    if output:
        assert result.to_xarray("dynamo").sector == "2-3"


@pytest.mark.one_rank
@pytest.mark.long
def test_the_abc_flow_times_a_circle_grows_in_two_sectors():
    flow = ["sin(z) + cos(y)", "sin(x) + cos(z)", "sin(y) + cos(x)", 0]
    model = {
        "axes": dict.fromkeys("xyzw", "periodic"),
        "flow": flow,
        "wavenumber": [0] * 4,
        "Rm": 12,
    }
    result = solved(model, grid=LOOSE, degrees=[1, 2, 3], count=2)
    pair = [-0.0080703 + 0.6177298j, -0.0080703 - 0.6177298j]
    for degree, copies in (1, 1), (2, 2), (3, 1):
        assert len(result.eigenvalues[degree]) == 2 * copies
        assert_lowest(result.eigenvalues[degree], pair * copies, 1e-5)
    assert result.phase == "broken-complex"


@pytest.mark.one_rank
def test_four_axes_of_all_kinds():
    axes = {"a": "periodic", "y": between(0, "pi"), "x": "line", "v": "line"}
    model = {"axes": axes, "flow": [0.3, 0, "tanh(0*x) - 1.4*x", "-0.8*v"], "theta": 1}
    result = solved(model, grid=LOOSE, degrees=4, count=5)
    assert_lowest(result.eigenvalues[4], [0, 0.8, 1, 1 + 0.3j, 1 - 0.3j], 1e-5)


def test_lorenzs_system_grows_in_its_odd_class():
    result = solved({"flow": "lorenz", "theta": 80}, grid={"tolerance": 1e-4}, degrees=2, count=1)
    assert (result.phase, result.dynamo_class) == ("broken-real", "B")
    assert abs(result.growth_rate - 0.369017) < 3 * result.growth_rate_error < 1e-2


def test_the_diffusivity_with_four_axes():
    model = {
        "axes": {"x": "periodic", "y": "periodic", **lines("uv")},
        "flow": ["u", "v", "-u - sin(x)/2 - sin(x)*cos(y)/4", "-v - sin(y)/2 - cos(x)*sin(y)/4"],
        "noise": [[0, 0, 1, 0], [0, 0, 0, 1]],
        "theta": 1,
    }
    result = solved(model, grid=LOOSE, degrees=[], output={"transport": True})
    np.testing.assert_allclose(result.transport["diffusivity"], 0.767642032 * np.eye(2), atol=1e-5)


def gaussian(x, variance):
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@pytest.mark.one_rank
def test_fields_are_stored_as_a_section_and_as_marginals():
    rates = np.array([1, 2, 0.5, 4])
    output = {"modes": 1, "section": {"u": 0.25}}
    result = solved(linear(np.diag(rates)), degrees=[2, 4], count=2, output=output)
    found = result.to_xarray("density")
    x, y, z, u = (gaussian(found[name], 1 / rate) for name, rate in zip("xyzu", rates, strict=True))
    assert float(found.section_u) == 0.25
    assert abs(found.density - x * y * z * gaussian(0.25, 0.25)).max() < 1e-8
    assert abs(found.density_marginal_y_u - y * u).max() < 1e-8
    assert result.kets[2].shape[:2] == (1, 6)
    # The lowest 2-form is the density's Gaussian along the two fastest axes' differentials.
    modes = result.to_xarray("modes", degree=2)
    assert [n for n in modes.data_vars if abs(modes[n]).max() > 1e-6] == ["ket_yu"]
    assert {"marginals", "density"} <= {figure.get_label() for figure in result.plot()}


@pytest.mark.one_rank
def test_a_form_with_more_components_than_axes_evolves():
    blob = "exp(-(x^2 + y^2 + z^2 + u^2)/2)"
    evolve = {"degree": 2, "initial": [0, 0, 0, 0, 0, blob], "times": [0, 0.5]}
    rms = solved(linear(np.eye(4)), grid=LOOSE, degrees=[], evolve=evolve).evolution.rms
    np.testing.assert_allclose(rms, np.pi * np.exp([0, -1]), 1e-5)


@pytest.mark.one_rank
def test_a_python_function_of_four_axes():
    model = {
        "axes": lines("xyzu"),
        "flow": lambda x, y, z, u: (-x, -2 * y, -3 * z, -1.5 * u),
        "theta": 1,
    }
    assert_lowest(solved(model, degrees=4, count=3).eigenvalues[4], [0, 1, 1.5], 1e-8)


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"axes": lines("abcdefg"), "flow": [0] * 7}}, "between one and six"),
        ({"model": {"flow": [0] * 4}}, "under model.axes"),
        (
            {
                "model": {"axes": dict.fromkeys("xyzw", "periodic"), "flow": [0] * 4},
                "grid": {"basis": "fourier"},
            },
            "at most three",
        ),
        ({"model": linear(SPIRAL), "output": {"section": {"x": 0}}}, "can fix only u"),
        ({"model": linear(np.eye(6)), "grid": {"K": 200}}, r"K = \d+ would fit"),
        ({"model": {"flow": "lorenz", "axes": lines("ab")}}, "must be x, y, z"),
    ],
)
def test_what_cannot_be_solved_is_refused(sections, message):
    with pytest.raises(UsageError, match=message):
        stsabc_mpi.run(sections | {"model": sections["model"] | {"theta": 1}})


def test_high_harmonics_of_a_uniform_circle_do_not_inflate_the_error():
    axes = {"q": "line", "r": "line", "s": "periodic"}
    model = {"axes": axes, "flow": ["-0.18*q", "4.6*(r - r^3)", -0.4], "theta": 0.6}
    result = solved(model, grid={"K": 28}, degrees=2, count=2)
    assert np.abs(result.eigenvalues[2] - 0.18).min() < 1e-6
