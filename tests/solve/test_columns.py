"""Matrices that travel in panels, against NumPy on the gathered columns."""

import numpy as np
import pytest

from stsabc_mpi.parallel.collective import even_share
from stsabc_mpi.solve.linalg import arnoldi, columns

from solving import WORLD

pytestmark = [pytest.mark.on_ranks, pytest.mark.every_case]


@pytest.mark.parametrize("panel", [1, 30, 10_000])
@pytest.mark.parametrize("shape", [(40, 7), (9, 9), (4, 9), (2, 3), (5, 0)], ids=str)
def test_panels_give_what_whole_matrices_would(shape, panel):
    generator = np.random.default_rng(0)
    whole, other = generator.standard_normal((2, *shape))
    coefficients = generator.standard_normal((shape[1], 5)) * (1 + 2j)
    rows = list(even_share(shape[0], WORLD.rank, WORLD.size))
    products = columns.inner_on_root(WORLD, whole[rows], other[rows], panel)
    R = columns.r_factor(WORLD, whole[rows], panel)
    combined = columns.combine(
        WORLD, whole[rows], lambda: None if WORLD.rank else coefficients, panel
    )
    np.testing.assert_allclose(combined, whole[rows] @ coefficients, atol=1e-13)
    if WORLD.rank:
        assert products.size == R.size == 0
    else:
        assert R.shape == (shape[1], shape[1])
        np.testing.assert_allclose(products, whole.T @ other, atol=1e-13)
        np.testing.assert_allclose(R.T @ R, whole.T @ whole, atol=1e-13)


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-5)])
def test_arnoldi_gives_its_characteristic_polynomial_of_the_start(single, tolerance, monkeypatch):
    monkeypatch.setattr(arnoldi, "_BLOCK_BYTES", 500)  # so that the vectors fill several blocks
    generator, rows = (
        np.random.default_rng(3),
        np.array_split(np.arange(40), WORLD.size)[WORLD.rank],
    )
    M, start = generator.standard_normal((40, 40)) / 7, generator.standard_normal(40)
    process = arnoldi.Arnoldi(WORLD, start[rows], 9, single=single)
    for _ in range(9):
        assert process.extend(M[rows] @ np.concatenate(WORLD.allgather(process.last)))
    expected = start + 0j
    for root in np.linalg.eigvals(process.hessenberg):
        expected = M @ expected - root * expected
    error = np.exp(process.log_norm) * process.last - expected[rows]
    assert np.abs(error).max() < tolerance * np.linalg.norm(expected)
