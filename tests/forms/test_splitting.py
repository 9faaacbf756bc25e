"""Reflections and half shifts split the classes, and change no spectrum and no name."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from kernels import assert_same_recurrence, forms_of, tune_api, with_steps_in_a_pass

import stsabc_mpi
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.forms.basis import basis_of, find_blocks, find_harmonics
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.model.settings import Solver

import galerkin
from oracle import assert_same
from solving import one_rank

pytestmark = pytest.mark.on_ranks

CELLS = ["sin(x)*cos(y)", "-cos(x)*sin(y)"]
TAYLOR_GREEN = ["sin(x)*cos(y)*cos(z)", "-cos(x)*sin(y)*cos(z)", "0"]
# Each with its K, and the parts of a class.
MODELS = {
    "cells": ({"flow": CELLS}, 7, 4),
    "cells with a wavenumber": ({"flow": CELLS, "wavenumber": [0.3, 0]}, 6, 4),
    "a diagonal mirror": ({"flow": ["sin(y) + sin(x + 1)", "sin(x) + sin(y + 1)"]}, 6, 2),
    "two wells": ({"potential": "cos(2*x)", "flow": ["0"], "theta": 0.08}, 30, 4),
    "a well with a wavenumber": ({"flow": ["sin(x)"], "wavenumber": [0.2]}, 12, 1),
    "a shear": ({"flow": ["sin(y)", "0"]}, 6, 4),
    "Roberts": ({"flow": "roberts-i", "wavenumber": [0, 0, 0.5]}, 5, 2),
    "Roberts in all harmonics": ({"flow": "roberts-ii"}, 4, 4),
    "Taylor-Green": ({"flow": TAYLOR_GREEN}, 4, 2),
    "noise that breaks the mirrors": ({"flow": CELLS, "noise": [[1, 0.3], [0, 1]]}, 6, 2),
    "no symmetry": ({"flow": ["sin(y + 1) + cos(x)/3", "sin(x + 2) + 0.1"]}, 5, 1),
}


@pytest.fixture
def always(monkeypatch):
    tune_api(monkeypatch, split_from=0, split_dense_from=0)


def parts_of(model, K):
    point = study_of({"theta": 0.2, **model}, {"K": K}, None).base
    blocks = find_blocks(point, Solver())
    return point, blocks, basis_of(point).split(point, blocks)


@pytest.mark.parametrize("name", MODELS)
def test_the_parts_give_the_rows_of_the_whole_classes(name, request):
    model, K, count = MODELS[name]
    _, blocks, parts = parts_of(model, K)
    assert len(parts) == count * len(blocks)
    arguments = {"theta": 0.2, **model}, {"K": K}, {"count": 9}
    whole = stsabc_mpi.spectrum(*arguments)
    request.getfixturevalue("always")
    split = stsabc_mpi.spectrum(*arguments)
    for k, values in whole.eigenvalues.items():
        labels = [list(zip(r.classes[k], r.harmonics[k], r.sectors[k])) for r in (whole, split)]  # noqa: B905
        assert sorted(labels[0], key=str) == sorted(labels[1], key=str)
        assert_same(split.eigenvalues[k], values, 1e-7)


def symmetric_flow(generator, D):
    """Random, with a mirror or glide across some axes, and harmonics of one parity on some."""
    mirrored, glide = generator.random(D) < 0.6, generator.integers(0, 2, D)
    even, terms = generator.random(D) < 0.5, [[] for _ in range(D)]
    for i in range(D):
        while len(terms[i]) < 3:
            m, phase = generator.integers(0, 3, D), generator.uniform(0, 6, D)
            if m[even].sum() % 2 == 0:
                odd = (np.arange(D) == i) ^ (m[0] * glide * (np.arange(D) > 0) % 2 == 1)
                phase = np.where(mirrored, np.pi / 2 * ~odd, phase)
                waves = (f"sin({n}*{x} + {p!r})" for n, x, p in zip(m, "xyz", phase.tolist()))  # noqa: B905
                terms[i].append("*".join([f"{generator.uniform(0.2, 1):.3f}", *waves]))
    return [" + ".join(component) for component in terms]


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("seed", range(8))
def test_random_symmetric_flows_against_the_unreduced_matrix(seed):
    generator, D = np.random.default_rng(seed), 2 + seed % 4 // 3
    flow, K = symmetric_flow(generator, D), 6 if D == 2 else 3
    grid, solver = {"K": K}, {"count": "all"}
    result = stsabc_mpi.spectrum({"flow": flow, "Rm": 3}, grid, solver)

    def field(*x):
        return [eval(text, {"sin": np.sin, **dict(zip("xyz", x))}) for text in flow]  # noqa: B905

    for k, values in result.eigenvalues.items():
        expected = galerkin.spectrum(field, 3, K, k, sides=(2 * np.pi,) * D)
        assert_same(values, expected, 1e-6)


@pytest.mark.parametrize("depth", [1, pytest.param(3, marks=one_rank)])
@pytest.mark.parametrize("name", ["cells", "two wells", "a shear", "Roberts", "Taylor-Green"])
def test_the_kernel_on_each_part(name, depth):
    point, _, parts = parts_of(*MODELS[name][:2])
    point = with_steps_in_a_pass(point, depth)
    for harmonic in islice(find_harmonics(point, Solver(), parts[0].group), 2):
        for part in parts[:: 1 + 2 * (len(parts) > 8)]:
            whole = forms_of(point, replace(part, harmonic=harmonic))
            for k in range(1, point.sde.dimension + 1):
                charges = Supercharges(whole.exact_forms(k), point)
                if (seo := Seo(charges, k)).sizes[1]:
                    assert_same_recurrence(seo)
                charges.destroy()
            whole.destroy()


@one_rank
@pytest.mark.usefixtures("always")
def test_eigenforms_are_found_in_the_whole_class():
    model, grid = {"flow": CELLS, "theta": 0.1}, {"basis": "fourier"}
    solver, output = {"degrees": 0, "count": 6}, {"modes": 6, "bras": True}
    result = stsabc_mpi.spectrum(model, grid, solver, output)
    assert set(result.classes[0]) == {"all"}
    # The stream function only diffuses.
    assert result.eigenvalues[0][5] == pytest.approx(0.2, abs=1e-9)
    x, y = np.meshgrid(*result.coordinates[0][0])
    overlap = np.mean(result.kets[0][5, 0] * 2 * np.sin(x) * np.sin(y))
    assert abs(overlap) == pytest.approx(1, abs=1e-6)
