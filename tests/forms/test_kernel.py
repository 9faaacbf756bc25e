from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
import scipy.sparse
from kernels import assert_same_recurrence, forms_of, tuned, with_steps_in_a_pass
from scipy.sparse.linalg import expm_multiply

from stsabc_mpi._api.solving import study_of
from stsabc_mpi.forms.basis import find_blocks, find_harmonics
from stsabc_mpi.forms.block_forms import Leapfrog
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.matrices import MatrixProduct
from stsabc_mpi.forms.periodic_seo import PeriodicSeo
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.grid.history import History
from stsabc_mpi.model.settings import Solver
from stsabc_mpi.solve.filter import taylor

from points import changed, point_with
from solving import CLASSES, WORLD, abc_point, gathered, one_rank, rough_point, supercharges

pytestmark = pytest.mark.on_ranks

OPERATORS = list(product(range(4), (False, True)))


@pytest.fixture(autouse=True)
def kernel(require):
    require(find_kernel(), "the compiled kernel")
    return find_kernel()


def assert_equals_galerkin_matrices(point, harmonics=1):
    """In every class: each sector, and the whole of each degree with its transpose."""
    D, blocks = point.sde.dimension, find_blocks(point, Solver())
    for harmonic in islice(find_harmonics(point, Solver(), blocks[0].group), harmonics):
        for block in [WHOLE_SPACE, *(replace(b, harmonic=harmonic) for b in blocks)]:
            whole = forms_of(point, block)
            sectors = [(whole.exact_forms(k), k, False) for k in range(1, D + 1)]
            degrees = product([whole], (0, 2) if D == 2 else range(D + 1), (False, True))
            for forms, degree, transposed in [*sectors, *degrees]:
                charges = Supercharges(forms, point)
                assert_same_recurrence(Seo(charges, degree, transposed=transposed))
                charges.destroy()
            whole.destroy()


def assert_equals_matrix(point, block="all", operators=OPERATORS):
    with supercharges(point, block) as charges:
        for degree, transposed in operators:
            assert_same_recurrence(Seo(charges, degree, transposed=transposed))


@pytest.mark.parametrize("N", [2, 3, 5, 8, 17])
@pytest.mark.every_case
def test_random_flows_also_on_more_ranks_than_planes(N):
    assert_equals_matrix(rough_point(N, N, 0.2))


@pytest.mark.parametrize("block", CLASSES)
@pytest.mark.parametrize("N", [2, 4, 6, 16])
@pytest.mark.every_case
def test_blocks_also_on_more_ranks_than_planes(N, block):
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, N), block)


@one_rank
@pytest.mark.long
def test_every_instruction_set_of_this_processor(kernel, monkeypatch):
    for chosen in kernel.instruction_sets:
        only = replace(kernel, instruction_sets=[chosen])
        monkeypatch.setattr("stsabc_mpi.forms.kernel.library.find_kernel", lambda only=only: only)
        assert_equals_matrix(rough_point(11, 0, 0.2))
        assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 14), "By")
        assert_equals_galerkin_matrices(fourier_abc((1, 1, 1), 4))


def fourier_abc(amplitudes, K):
    return changed(abc_point(*amplitudes, 4, K), basis="fourier")


def test_fourier_classes_also_on_more_ranks_than_planes():
    assert_equals_galerkin_matrices(fourier_abc((1, 1, 1), 3))


@one_rank
@pytest.mark.parametrize("amplitudes", [(1, 1, 1), (1, 1, 0.5), (0.5, 1, 1), (1, -2, 3)], ids=str)
@pytest.mark.parametrize("K", [1, 5])
def test_fourier_classes_of_each_group(K, amplitudes):
    assert_equals_galerkin_matrices(fourier_abc(amplitudes, K))


BOX = "2*pi", "4*pi", "1"
CELLS = {
    "a wavenumber along a uniform axis": ("roberts-i", BOX, ("0", "0", "0.3")),
    "a wavenumber along all axes": ("roberts-i", BOX, ("0.1", "0.2", "0.3")),
    "a wavenumber in three dimensions": (("sin(y)", "sin(z)", "sin(x)"), None, ("0", "0.4", "0")),
    "harmonics of one uniform axis": ("roberts-ii", None, None),
    "harmonics of two uniform axes": (("0.3 + sin(y)", "cos(2*y)", "sin(y)"), None, None),
    "two dimensions": (("sin(x + y) + 0.2", "cos(x)*sin(2*y)"), ("2*pi", "4*pi"), ("0.2", "0")),
    "one dimension": (("0.8 + sin(3*x)",), None, None),
}


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.every_case
def test_fourier_cells(name):
    flow, box, wavenumber = CELLS[name]
    given = {key: value for key, value in {"box": box, "wavenumber": wavenumber}.items() if value}
    assert_equals_galerkin_matrices(
        point_with((), 4, 4, "fourier", flow, **given), harmonics=4 if WORLD.size == 1 else 2
    )


def test_fourier_rough_flow_with_slanted_noise():
    noise = ("1", "0.3", "0"), ("0", "0.8", "-0.4"), ("0.2", "0", "1.1")
    assert_equals_galerkin_matrices(changed(rough_point(4), basis="fourier", noise=noise))


@pytest.mark.parametrize("flow", ["abc", ("sin(2*y + z)", "cos(x - z)", "sin(x + y) + 1")], ids=str)
@pytest.mark.every_case
def test_fourier_steps_that_are_taken_several_in_a_pass(flow):
    point = changed(abc_point(1, 1, 1, 4, 7), basis="fourier", flow=flow)
    assert_equals_galerkin_matrices(with_steps_in_a_pass(point, 3 if flow == "abc" else 4))


@pytest.mark.parametrize(
    "depth", [3, pytest.param(1, marks=one_rank), pytest.param(6, marks=one_rank)]
)
@pytest.mark.parametrize("flow", ["abc", ("sin(x + y + z)", "cos(3*z)", "sin(2*x - y)")], ids=str)
def test_leapfrog_steps_converge_to_the_exponential_at_second_order(flow, depth):
    point = changed(abc_point(1, 1, 1, 30, 6), basis="fourier", flow=flow)
    point = with_steps_in_a_pass(tuned(point, leapfrog_from=0), depth)
    for block in find_blocks(point, Solver())[::2]:
        whole = forms_of(point, block)
        sectors = [(whole.exact_forms(k), k, False) for k in (1, 2, 3)]
        for forms, degree, transposed in [*sectors, (whole, 2, True)]:
            charges = Supercharges(forms, point)
            seo = Seo(charges, degree, transposed=transposed)
            assert seo.product.has_leapfrog
            start = np.random.default_rng(WORLD.rank).standard_normal(seo.sizes[0])
            shifted = gathered(seo.matrix()) - 0.3 * scipy.sparse.eye(seo.sizes[1])
            exact = expm_multiply(-0.2 * shifted, np.hstack(WORLD.allgather(start)))
            leapt = [seo.leapfrog(start, Leapfrog(0.2 / count, count, 0.3)) for count in (40, 80)]
            coarse, fine = (np.linalg.norm(np.hstack(WORLD.allgather(x)) - exact) for x in leapt)
            assert coarse / fine == pytest.approx(4, rel=0.01)
            rough = seo.leapfrog(start, Leapfrog(0.2 / 40, 40, 0.3), single=True)
            np.testing.assert_allclose(rough, leapt[0], rtol=0, atol=1e-5)
            assert_same_recurrence(seo)
            charges.destroy()
        whole.destroy()


def test_a_cube_of_another_side():
    flow = "sin(2*pi*z)", "cos(2*pi*x) + sin(2*pi*y)", "sin(4*pi*x)"
    assert_equals_matrix(point_with((), 20, 6, flow=flow, box=("1",) * 3))


@pytest.mark.long
@one_rank
def test_rows_longer_than_a_tile():
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 132), "Bx", [(2, False)])


def test_boxes_cut_along_z(monkeypatch):
    monkeypatch.setattr("stsabc_mpi.forms.lattice.boxes.rank_grid", lambda _, n: (1, 1, min(n, 3)))
    assert_equals_matrix(abc_point(1, -0.7, 1.3, 4, 52), "Bz", [(0, False), (1, False)])


@pytest.mark.parametrize(
    ("model", "K"),
    [
        ({"flow": "otani", "wavenumber": [0, 0, 0.8]}, 13),
        ({"flow": ["sin(z + t)", "sin(x)*cos(t)", "cos(y - t + 1)"], "period": "2*pi"}, 5),
        (
            {
                "flow": ["sin(y + t)", "sin(x)"],
                "noise": [["2 + sin(t)", 1], [0, 1]],
                "period": "2*pi",
            },
            19,
        ),
    ],
)
def test_steps_in_time_are_those_of_the_matrices_and_transpose_exactly(
    model, K, require, monkeypatch
):
    point, history = study_of({"Rm": 9, **model}, {"K": K}, None).base, History(WORLD)
    generator, D = np.random.default_rng(WORLD.rank), point.sde.dimension
    for block in find_blocks(point, Solver()):
        whole = history.forms(point, block)
        for forms, degree in (whole.exact_forms(2), 2), (whole, D), (whole, 2 if D == 3 else 0):
            seo, left = (
                PeriodicSeo(Supercharges(forms, point), degree, transposed=t) for t in (False, True)
            )
            require(seo.kernel or seo.sizes[1] <= 200, "the compiled kernel")
            x, y = generator.standard_normal((2, seo.sizes[0], 1))
            last = len(seo.steps)
            image = seo.advance(x, 3, 9)
            np.testing.assert_allclose(seo.advance(x, 3, 9, single=True), image, atol=1e-4)
            back = left.advance(y, last - 9, last - 3)
            assert WORLD.allreduce(np.vdot(y, image) - np.vdot(back, x)) == pytest.approx(
                0, abs=1e-11
            )
            seo.kernel = None
            np.testing.assert_allclose(seo.advance(x, 3, 9), image, atol=1e-12)
            with monkeypatch.context() as patch:
                patch.setattr("stsabc_mpi.forms.time_matrix.matrix.find_kernel", lambda: None)
                np.testing.assert_allclose(seo.advance(x, 3, 9), image, atol=1e-12)
    history.destroy()


@pytest.mark.parametrize("depth", [1, 3])
def test_a_dye_stays_in_its_class_through_a_long_recurrence(depth):
    point = with_steps_in_a_pass(changed(abc_point(1, 1, 1, 700, 8), basis="fourier"), depth)
    block = next(b for b in find_blocks(point, Solver()) if b.names == ("A2",))
    forms = forms_of(point, block)
    charges = Supercharges(forms, point)
    seo = Seo(charges, 0)
    start = np.random.default_rng(WORLD.rank).standard_normal(seo.sizes[0])
    steps = np.tile(taylor.one_step(0.04, 0, 4), (4000, 1))
    expected = MatrixProduct(seo.matrix).apply_recurrence(start, steps, single=False)
    found = seo.kernel.apply_recurrence(start, steps, single=False)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    for built in seo, charges, forms:
        built.destroy()
