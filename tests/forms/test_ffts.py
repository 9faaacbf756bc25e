"""Products by FFTs are those of the stencil and of the matrices, and serve every task."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from kernels import forms_of, tune_api, tuned

from stsabc_mpi import spectrum
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.forms.basis import find_blocks, find_harmonics
from stsabc_mpi.forms.fourier import basis, forms, products
from stsabc_mpi.forms.fourier.fft.product import FftProduct
from stsabc_mpi.forms.periodic_seo import PeriodicSeo, seo_of
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.model.settings import Solver

import oracle
from solving import WORLD, matrix_only

pytestmark = pytest.mark.on_ranks

STEPS = np.array([[0.02, 0.9, 0], [-0.03, 0.8, 0.3], [0.01, 1.1, -0.2]])


def random_flow(seed, dimension, axes="xyz"):
    generator = np.random.default_rng(seed)

    def wave():
        angle = " + ".join(f"{generator.integers(-3, 4)}*{axis}" for axis in axes[:dimension])
        return f"{generator.normal():.2f}*sin({angle} + {generator.uniform(0, 6):.2f})"

    return [" + ".join(wave() for _ in range(3)) for _ in range(dimension)]


# With these thresholds, nothing that could be applied by FFTs is assembled.
NO_ASSEMBLY = {"assembled_harmonics": 1, "lu_entries_with_ffts": 0}


@contextmanager
def by_ffts():
    def always(sde, ball, *arguments, **options):
        chosen = products.products_for(sde, ball, *arguments, **options)
        return chosen._replace(kind=products.FFT, harmonics=10**9)

    with pytest.MonkeyPatch.context() as patch:
        for module in forms, basis:
            patch.setattr(module, "products_for", always)
        tune_api(patch, **NO_ASSEMBLY)
        yield


MODELS = {
    "random": {"flow": random_flow(1, 3)},
    "classes": {"flow": "abc"},
    "a wavenumber": {"flow": random_flow(2, 3, "xy"), "wavenumber": [0.2, 0, 0.7]},
    "classes with a wavenumber": {"flow": "roberts", "wavenumber": [0, 0, 0.7]},
    "a uniform axis": {"flow": random_flow(3, 3, "xz"), "box": ["2*pi", 9, "4*pi"]},
    "varying noise": {"flow": random_flow(4, 2), "noise": [["2 + sin(x + y)", "cos(x)"], [0, 1]]},
    "a period": {
        "flow": ["sin(y + t)", "cos(x - 2*t)"],
        "noise": [["2 + sin(t)", 0], [0, 1]],
        "period": "2*pi",
    },
}


def images(point, block, *, single):
    """Of one vector under the operator of each sector, degree and side."""
    whole, found, kernels = forms_of(point, block), [], []
    operators = [(whole.exact_forms(k), k, False) for k in point.domain.degrees[1:]]
    for space, degree, side in operators + [(whole, k, k % 2 == 0) for k in point.domain.degrees]:
        seo = seo_of(charges := Supercharges(space, point), degree, transposed=side)
        x = np.random.default_rng(WORLD.rank).standard_normal(seo.sizes[0])
        if isinstance(seo, PeriodicSeo):
            seo.kernel = space.kernel(point.sde, degree, transposed=side)
            found.append(seo.advance(x[:, None], 2, 4, single=single)[:, 0])
        elif seo.sizes[1]:
            found += [
                seo.apply_recurrence(x, STEPS, single=single),
                seo.apply_by_factors(x[:, None])[:, 0],
            ]
        kernels.append(seo.kernel)
        seo.destroy()
        charges.destroy()
    whole.destroy()
    return np.concatenate(found), kernels


@pytest.mark.every_case
@pytest.mark.parametrize("name", MODELS)
def test_the_products_agree_to_rounding(name):
    point = study_of({"Rm": 7, **MODELS[name]}, {"K": 3}, None).base
    blocks = find_blocks(point, Solver())
    for harmonic in islice(find_harmonics(point, Solver(), blocks[0].group), 2):
        for block in (replace(block, harmonic=harmonic) for block in blocks[-2:]):
            expected, kernels = images(point, block, single=False)
            assert not any(isinstance(kernel, FftProduct) for kernel in kernels)
            for single, tolerance in (False, 1e-12), (True, 1e-4):
                with by_ffts():
                    found, kernels = images(tuned(point, **NO_ASSEMBLY), block, single=single)
                assert all(isinstance(kernel, FftProduct) for kernel in kernels)
                np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def rough_field(seed, dimension, count):
    """With too many harmonics for the stencil."""
    m = np.array(np.meshgrid(*[np.fft.fftfreq(count, 1 / count)] * dimension, indexing="ij"))
    noise, axes = np.random.default_rng(seed).normal(size=(3, *m.shape[1:])), range(-dimension, 0)
    waves = np.fft.fftn(noise, axes=axes) * np.exp(-np.linalg.norm(m, axis=0) * 12 / count)
    field = np.fft.ifftn(waves, axes=axes).real
    return field / field.std()


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("model", "K"),
    [
        ({"flow": rough_field(1, 2, 25), "wavenumber": [0, 0, 0.6]}, 8),
        ({"flow": rough_field(2, 2, 25)[:2]}, 14),
    ],
)
def test_newtons_method_finds_what_lu_does(model, K, caplog):
    model, solver = {"Rm": 2, **model}, {"degrees": 2, "count": 4}
    expected = spectrum(model, {"K": K}, solver | {"method": "shift-invert"}, {"bras": True})
    with caplog.at_level("INFO", "stsabc_mpi"):
        found = spectrum(model, {"K": K}, solver | {"method": "filter"}, {"bras": True})
    np.testing.assert_allclose(found.conditions[2], expected.conditions[2], rtol=1e-5)
    oracle.assert_same(found.eigenvalues[2], expected.eigenvalues[2], 1e-9)
    assert WORLD.rank or "Newton: the residuals" in caplog.text
    assert "Newton's method has not converged" not in caplog.text


@matrix_only
@pytest.mark.parametrize(
    "model",
    [
        {"flow": ["a*sin(y + 1) + cos(x + y)", "cos(x)"], "noise": [["2 + sin(x)/2", 0], [0, 2]]},
        {"flow": ["a*sin(y)", "sin(x)", "cos(x) + cos(y)"], "wavenumber": [0, 0, "a"]},
        {"flow": ["a*sin(y + t)", "cos(x)"], "period": "2*pi"},
    ],
)
def test_spectra_bras_derivatives_and_transport_are_the_same(model):
    arguments = (
        {"theta": 0.6, "parameters": {"a": 0.7}, **model},
        {"K": 4 if "period" in model else 5, "tolerance": 1e-3},
        {"degrees": 2, "count": 2, "tolerance": 1e-9},
        {"transport": len(model["flow"]) == 2, "bras": True, "derivatives": "a"},
    )
    expected = spectrum(*arguments)
    with by_ffts():
        found = spectrum(*arguments)
    oracle.assert_same(found.eigenvalues[2], expected.eigenvalues[2], 1e-8)
    np.testing.assert_allclose(found.conditions[2], expected.conditions[2], rtol=1e-5)
    slopes = (np.sort(result.eigenvalue_derivatives["a"][2].real) for result in (found, expected))
    np.testing.assert_allclose(*slopes, atol=1e-6)
    for name, tensor in expected.transport.items():
        np.testing.assert_allclose(found.transport[name], tensor, atol=1e-9)
