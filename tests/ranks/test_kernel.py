from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from stsabc_mpi.forms import lattice, matrices
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.seo import Seo

from solving import CLASSES, WORLD, RoughFlow, abc_point, supercharges

OPERATORS = [(0, False), (1, False), (2, False), (3, False), (3, True)]


@pytest.fixture(autouse=True)
def kernel(require):
    require(find_kernel(), "the compiled kernel")
    return find_kernel()


def assert_equals_matrix(point, block="all", operators=OPERATORS):
    generator = np.random.default_rng(WORLD.rank)
    with supercharges(point, block) as charges:
        for degree, transposed in operators:
            seo = Seo(charges, degree, transposed=transposed)
            start = generator.standard_normal(seo.sizes[0])
            for count in (1, 4):
                steps = np.tile([1 / seo.bounds.norm, -0.4, 0.7], (count, 1))
                expected = matrices.recur(seo.matrix(), start, steps)
                assert seo.matrix_free is not None
                np.testing.assert_allclose(seo.recur(start, steps), expected, rtol=0, atol=1e-13)
            seo.destroy()


@pytest.mark.parametrize("N", [2, 3, 5, 8, 17])
def test_random_flows_also_on_more_ranks_than_planes(N):
    assert_equals_matrix(SimpleNamespace(field=RoughFlow(N), theta=0.2, size=N))


@pytest.mark.parametrize("block", CLASSES)
@pytest.mark.parametrize("N", [2, 4, 6, 16])
def test_blocks_also_on_more_ranks_than_planes(N, block):
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, N), block)


def test_every_instruction_set_of_this_processor(kernel, monkeypatch):
    for chosen in kernel.instruction_sets:
        only = replace(kernel, instruction_sets=[chosen])
        monkeypatch.setattr(lattice, "find_kernel", lambda only=only: only)
        assert_equals_matrix(SimpleNamespace(field=RoughFlow(0), theta=0.2, size=11))
        assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 14), "By")


def test_rows_longer_than_a_tile():
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 132), "Bx", [(2, False)])


def test_boxes_cut_along_z(monkeypatch):
    monkeypatch.setattr(
        "stsabc_mpi.forms.kernel.exchange.rank_grid", lambda _, n: (1, 1, min(n, 3))
    )
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 52), "Bz", [(0, False), (1, False)])
