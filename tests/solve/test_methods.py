"""The contract of a search's methods, and the choice among them."""

from contextlib import contextmanager

import numpy as np
import pytest

from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.grid.history import Findings, History
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.filter.steady import SteadyEigenproblem
from stsabc_mpi.solve.methods import chooser
from stsabc_mpi.solve.methods.method import Attempt, Method
from stsabc_mpi.solve.search import Search
from stsabc_mpi.solve.state import Outcome
from stsabc_mpi.tuning import FallbackTuning, Tuning

import oracle
from solving import WORLD, abc_point, supercharges

pytestmark = pytest.mark.on_ranks

MODEL = (1, 1, 1, 3, 6)


@contextmanager
def scalar_search(tuning=None, wasted_before=0):
    with supercharges(abc_point(*MODEL)) as charges:
        seo = Seo(charges, 0)
        arguments = SteadyEigenproblem(seo), "filter", 1e-10, Heartbeat(WORLD), tuning or Tuning()
        search = Search(*arguments, wasted_before=wasted_before)
        yield search
        search.destroy()
        seo.destroy()


def test_a_new_method_is_asked_first_until_it_fails(monkeypatch):
    outcomes = []

    class Constants(Method):
        def find(self, wanted, level):
            is_new = len(self.search.subspace.extend(self.search.operator.forms.representatives(0)))
            outcomes.append(bool(is_new))
            return Attempt(Outcome.FOUND) if is_new else Attempt(failure="it knows no more")

    methods = [(Constants, lambda _: True), *chooser.ITERATIVE_METHODS]
    monkeypatch.setattr(chooser, "ITERATIVE_METHODS", methods)
    expected = oracle.spectrum(*MODEL, 0)
    level = np.sort(expected.real)[1] + 1e-3
    with scalar_search() as search:
        assert search.find(1) is Outcome.FOUND
        assert search.subspace.values == pytest.approx([0], abs=1e-12)
        search.find(1)
        search.find(1)
        search.complete(level)
        assert outcomes == [True, False]
        assert search.methods_used == {"filter"}
        found = search.subspace.values
        oracle.assert_same(found[found.real < level], expected[expected.real < level], 1e-9)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("wasted", "fallback", "is_dense"),
    [
        (1, FallbackTuning(), True),
        (1e-3, FallbackTuning(), False),
        (1, FallbackTuning(dense_unknowns=100), False),
        (1, FallbackTuning(remembers_waste=False), False),
    ],
    ids=["much", "less than a dense solve", "too large a block", "switched off"],
)
def test_an_earlier_waste_turns_a_search_dense_only_where_that_is_cheaper(
    wasted, fallback, is_dense
):
    with scalar_search(Tuning(fallback=fallback), wasted) as search:
        assert search.is_dense == is_dense


def test_a_waste_is_remembered_only_for_the_same_search_of_the_same_sde():
    history, point = History(WORLD), abc_point(*MODEL)
    history.remember(Findings("key", point, np.zeros((1, 0)), np.inf, wasted_effort=2))
    assert history.wasted_effort("key", point.resized(9)) == 2
    assert history.wasted_effort("other", point) == 0
    assert history.wasted_effort("key", abc_point(1, 1, 1, 4, 6)) == 0


def test_a_check_that_was_given_up_is_not_run_again_after_a_checkpoint(monkeypatch):
    with scalar_search() as search, scalar_search() as resumed:
        assert search.check(0.5, 1, sought_to=-np.inf) is Outcome.GIVEN_UP
        resumed.restore(search.saved_state())
        with monkeypatch.context() as patch:
            patch.setattr(resumed.filter, "check", None)
            assert resumed.check(0.5, 1, sought_to=-np.inf) is Outcome.GIVEN_UP
        assert resumed.check(0.5, 1) is Outcome.FOUND
