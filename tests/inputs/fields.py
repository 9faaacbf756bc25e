"""Fields with known formulas, and the checks that the tests of the readers share."""

import numpy as np
import pytest
from numpy import cos, pi, sin

from stsabc_mpi import UsageError
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.model.vector_fields import sample

from points import generic_angles

COUNTS = 8, 10, 12


def flow(x, y, z):
    return np.array([sin(z) + 1.2 * cos(y + 1), sin(x) + cos(z), 1.2 * sin(y + 1) + cos(2 * x)])


def swirl(x, y, z):
    """A solenoidal flow whose components vary along their own axes, so that staggering matters."""
    return flow(x, y, z) + np.array([sin(x + y), sin(y + z) - sin(x + y), -sin(y + z)])


def potential(x):
    return cos(x) + sin(2 * x) / 3


def force(x):
    return [sin(x) - 2 * cos(2 * x) / 3]


def surface(x, y):
    return cos(x) + sin(x + 2 * y)


def surface_force(x, y):
    return [sin(x) - cos(x + 2 * y), -2 * cos(x + 2 * y)]


def surface_flow(x, y):
    """The flow whose stream function is the surface."""
    return np.array([2 * cos(x + 2 * y), sin(x) - cos(x + 2 * y)])


def axes(first=0, extra=0, counts=COUNTS, origin=0):
    return [origin + 2 * pi / n * (first + np.arange(n + extra)) for n in counts]


def on_grid(field, *along):
    return field(*np.meshgrid(*along, indexing="ij"))


def values(*along):
    return on_grid(flow, *(along or axes()))


def point_of(**model):
    return study_of({"Rm": 5, **model}, {"K": 4}, None).base


def assert_read(expected, *, side=2 * pi, atol=1e-10, warning=None, **model):
    """Check the drift between the samples, the box, and that there is this warning or none."""
    point = point_of(**model)
    wanted = expected(*generic_angles(point.sde.dimension))
    np.testing.assert_allclose(sample(point.sde.field), wanted, rtol=0, atol=atol)
    assert point.sde.box.sides == pytest.approx([side] * point.sde.dimension, rel=1e-9)
    warnings = [text for samples in point.sde.equation.samples for text in samples.warnings]
    assert warning in warnings[0] if warning else not warnings
    return point.sde.equation.samples[0]


def refusal(**model):
    with pytest.raises(UsageError) as caught:
        point_of(**model)
    return str(caught.value)
