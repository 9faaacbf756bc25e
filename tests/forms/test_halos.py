"""Halos arrive alike through shared memory, as messages, and by both at once."""

import gc
from pathlib import Path

import pytest
from kernels import assert_same_recurrence, forms_of, with_steps_in_a_pass

from stsabc_mpi.forms.kernel import shared_memory
from stsabc_mpi.forms.kernel.halo import Exchange
from stsabc_mpi.forms.kernel.library import find_kernel
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.symmetry.groups import WHOLE_SPACE

from points import changed
from solving import WORLD, abc_point

pytestmark = [pytest.mark.on_ranks, pytest.mark.every_case]

LATTICE = abc_point(1, -0.7, 1.3, 4, 12)
FOURIER = changed(abc_point(1, -0.7, 1.3, 4, 7), basis="fourier")


def mappings():
    gc.collect()
    return Path("/proc/self/maps").read_text().count("/stsabc-")


@pytest.mark.skipif(WORLD.size < 3, reason="test_on_ranks.py runs this on three ranks")
@pytest.mark.parametrize(
    ("trouble", "routes"),
    [
        (None, {"memory"}),
        ("rank 0 is on another node", {"memory", "messages"}),
        ("rank 0 has no room", {"memory", "messages"}),
        ("there is no folder", {"messages"}),
    ],
)
def test_each_route_gives_the_matrix(trouble, routes, monkeypatch, tmp_path, require):
    require(find_kernel(), "the compiled kernel")
    if trouble == "there is no folder":
        monkeypatch.setattr(shared_memory, "FOLDER", tmp_path / "none")
    elif trouble == "rank 0 has no room" and WORLD.rank == 0:
        monkeypatch.setattr(shared_memory, "_RESERVE", 2**60)
    elif trouble and WORLD.rank == 0:
        monkeypatch.setattr(shared_memory, "FOLDER", tmp_path)
    used, make_link, before = set(), Exchange._link, mappings()

    def noted(*arguments):
        link = make_link(*arguments)
        used.add("memory" if link.posted else "messages")
        return link

    monkeypatch.setattr(Exchange, "_link", noted)
    for point in LATTICE, FOURIER, with_steps_in_a_pass(FOURIER, 3):
        forms = forms_of(point, WHOLE_SPACE)
        assert_same_recurrence(Seo(charges := Supercharges(forms, point), 2))
        charges.destroy()
        forms.destroy()
    del charges, forms
    assert set().union(*WORLD.allgather(used)) == routes
    assert mappings() <= before


def test_shared_memory_leaves_no_file_and_lasts_as_long_as_its_views(monkeypatch, tmp_path):
    monkeypatch.setattr(shared_memory, "FOLDER", tmp_path)
    before = mappings()
    with shared_memory.offered(5000, ranks=1) as (name, own):
        view = shared_memory.opened(name)[4000:]
    assert not list(tmp_path.iterdir())
    assert shared_memory.opened(name) is None
    own[4001] = 7
    del own
    assert (view[:3].tolist(), mappings()) == ([0, 7, 0], before + 1)
    del view
    assert mappings() == before
