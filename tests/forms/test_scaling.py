"""A rank's share of a Fourier grid, on more ranks and larger grids than a test can start."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from stsabc_mpi.forms.basis import basis_of, find_blocks
from stsabc_mpi.forms.fourier.ball import Ball, waves_within
from stsabc_mpi.forms.fourier.stencil.images import Images
from stsabc_mpi.forms.fourier.stencil.zones import BlockRows, Zones
from stsabc_mpi.forms.fourier.symbols import stencil_series
from stsabc_mpi.forms.fourier.unknowns.elements import Elements
from stsabc_mpi.forms.fourier.unknowns.orbits import share_of_orbits
from stsabc_mpi.forms.kernel.gather import Gather, Turns
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE
from stsabc_mpi.model.settings import Solver

from points import changed, point_with

pytestmark = pytest.mark.every_case
ABC = point_with((("A", 1), ("B", 1), ("C", 1)), 100, 1, "fourier")
POINTS = {
    "ABC": (ABC.resized(17), ()),
    "a long box and a wavenumber": (
        changed(ABC, size=9, box=("2*pi", "4*pi", "2*pi"), wavenumber=("0.3", "0", "0.5")),
        (),
    ),
    "a harmonic": (changed(ABC, size=30, flow="roberts-i"), ((2, 2),)),
    "a plane": (changed(ABC, size=40, flow=("sin(x)*cos(y)", "-cos(x)*sin(y)")), ()),
    "a line": (changed(ABC, size=50, flow=("0.3 + sin(x)",)), ()),
}


def last_part(point, harmonic=()):
    block = replace(
        basis_of(point).split(point, find_blocks(point, Solver()))[-1], harmonic=harmonic
    )
    return block, Elements(block.group, Ball(point.domain, point.resolution.size))


def domain_of(point, harmonic, ranks):
    block, elements = last_part(point, harmonic)
    images = Images(elements, block.representation)
    shifts = stencil_series(point.sde, elements.ball)[0].waves
    return BlockRows(images, block, images.to_kernel(shifts), ranks)


@pytest.mark.parametrize("name", POINTS)
def test_the_shares_are_the_orbits_that_a_search_of_all_waves_gives(name):
    block, elements = last_part(*POINTS[name])
    reach, starts = elements.extent(block.harmonic)
    waves = np.vstack([start + waves_within(reach) for start in starts])
    whole = share_of_orbits(elements, block.harmonic, block.parities, 0, 1)
    expected = np.unique(elements.locate(waves[whole.may_hold(waves)])[0])
    for ranks in (1, 3, 70):
        what = elements, block.harmonic, block.parities
        shares = [share_of_orbits(*what, rank, ranks).keys for rank in range(ranks)]
        np.testing.assert_array_equal(np.concatenate(shares), expected)


@pytest.mark.parametrize("ranks", [2, 7, 64])
@pytest.mark.parametrize("name", POINTS)
def test_each_wave_of_the_kernel_has_one_owner_which_all_can_name(name, ranks):
    def owned(domain, rank):
        waves = np.vstack(list(Zones(domain, rank, 1).owned_waves()))
        return waves[waves[:, 2] >= 0] if domain.mirror is not None else waves

    domain = domain_of(*POINTS[name], ranks)
    shares = [owned(domain, rank) for rank in range(ranks)]
    for rank, waves in enumerate(shares):
        assert (domain.owners(waves) == rank).all()
    whole = owned(domain_of(*POINTS[name], 1), 0)
    assert sorted(np.vstack(shares).tolist()) == sorted(whole.tolist())


def test_what_a_rank_holds_falls_with_the_ranks():
    def most(ranks):
        """The waves that a rank owns, and those with its ghosts."""
        domain = domain_of(ABC.resized(200), (), ranks)
        zones = (Zones(domain, rank, 1).zones for rank in range(ranks))
        return np.max([[zone.lengths.sum() for zone in of_rank] for of_rank in zones], axis=0)

    total = most(1)[0]
    for ranks in (4, 16, 64):
        owned, held = most(ranks)
        assert owned < 1.3 * total / ranks
        assert held - owned < 0.04 * total / math.sqrt(ranks) + 0.2 * owned


def test_orbits_past_32_bits():
    K, ranks = 1100, 100_000
    elements = Elements(WHOLE_SPACE.group, Ball(ABC.domain, K))
    last = share_of_orbits(elements, (), (), ranks - 1, ranks)
    assert ranks * len(last) == pytest.approx(2 / 3 * math.pi * K**3, rel=1e-3)
    assert last.waves[-1].tolist() == [K, 0, 0]
    assert last.keys[0] > 2**32
    np.testing.assert_array_equal(elements.waves(last.keys), last.waves)


def test_offsets_past_32_bits(require):
    """The arrays are small, and are reached from addresses far before them."""
    require(kernel := find_kernel(), "the compiled kernel")
    far, places = 2**33, np.array([0, 1, 2, 3, 4, 5, 9, 7])
    gather = Gather(
        MPI.COMM_SELF,
        targets=far + np.arange(8),
        owners=np.zeros(8, dtype=int),
        sources=places[None],
        offsets=lambda names: far + names[0],
        codes=np.zeros(8),
        turns=Turns(np.array([[1, 0]]), np.array([[1, -1]])),
        strides=(8, 10),
    )
    source, target = np.arange(20.0), np.zeros(16)
    addresses = (array.ctypes.data - 8 * far for array in (target, source))
    kernel.function("copy", single=False)(gather.local, *addresses)
    np.testing.assert_array_equal(target, [*(10 + places), *-places])
