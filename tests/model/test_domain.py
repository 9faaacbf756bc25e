"""The domain's geometry and cohomology, and what an SDE keeps of its analysis."""

import gc
import pickle
import weakref

import numpy as np
import pytest

from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.model.domain import Box, Domain
from stsabc_mpi.model.scales import scales_of
from stsabc_mpi.model.terms import Formulas
from stsabc_mpi.model.vector_fields import VectorField, features_of, varying_axes

from points import point_with

FOUR_AXES = tuple(Axis(name, -1, 1) for name in ("p", "q", "r", "phi"))


def washboard(tilt, theta=0.5):
    return point_with((("p", tilt),), 1 / theta, 8, "fourier", ("p + sin(x)",))


def test_four_axes_have_their_cohomology_and_two_growing_sectors():
    domain = Domain(FOUR_AXES, varying=(0, 3))
    assert [domain.betti_number(k) for k in domain.degrees] == [1, 4, 6, 4, 1]
    assert domain.representatives(3) == [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]
    assert domain.growing_sectors == ("1-2", "2-3")
    assert [k for k in domain.degrees if domain.may_grow(k)] == [1, 2, 3]
    assert not Domain(FOUR_AXES[:2], varying=(0,)).growing_sectors
    assert not Domain(FOUR_AXES, (0, 3), bloch_vector=(0, 0.5, 0, 0)).representatives(2)


def test_a_field_is_analysed_in_true_coordinates_on_any_number_of_named_axes():
    formulas = "phi", "exp(-((p + 0.5)/0.001)^2)", "0", "3"
    field = VectorField((Formulas(formulas),), Box(FOUR_AXES))
    assert field.component(0, *np.array([0, 0, 0, 1.25])) == pytest.approx(-0.75)
    assert [varying_axes(field, i) for i in range(3)] == [{3}, {0}, set()]
    assert np.abs(features_of(field).probes[0] + 0.5).min() < 1e-3
    assert 10**0.5 <= scales_of(field).speed <= 11**0.5


def test_equal_sdes_are_analysed_once_for_all_resolutions():
    seen = []
    analysis = kept(seen.append)
    point = washboard(0.3)
    for other in point, point.resized(20), washboard(0.3), pickle.loads(pickle.dumps(point)):
        analysis(other.sde)
    analysis(washboard(0.4).sde)
    assert seen == [point.sde, washboard(0.4).sde]
    assert scales_of(washboard(0.3, theta=0.1).sde.field) is scales_of(point.sde.field)


def test_a_long_scan_holds_the_analysis_of_only_a_few_points():
    analysis = kept(lambda sde: np.zeros(10))
    points = [washboard(tilt) for tilt in range(100)]
    outcomes = [weakref.ref(analysis(point.sde)) for point in points]
    gc.collect()
    assert 0 < sum(outcome() is not None for outcome in outcomes) < 10
