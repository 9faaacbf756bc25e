"""For tests of the kernels, and of the thresholds of the bases."""

from dataclasses import replace

import numpy as np

from stsabc_mpi._api import solving as api
from stsabc_mpi.forms import matrices
from stsabc_mpi.forms.basis import basis_of

from solving import WORLD


def assert_same_recurrence(seo):
    start = np.random.default_rng(WORLD.rank).standard_normal(seo.sizes[0])
    assert seo.kernel is not None
    for count in (1, 11):
        steps = np.linspace(
            [1 / seo.bounds.norm, -0.4, 0.5], [-0.5 / seo.bounds.norm, 0.3, 0.4], count
        )
        expected = matrices.MatrixProduct(seo.matrix).apply_recurrence(start, steps, single=False)
        np.testing.assert_allclose(
            seo.kernel.apply_recurrence(start, steps, single=False), expected, rtol=0, atol=1e-13
        )
    rough = seo.kernel.apply_recurrence(start, steps, single=True)
    np.testing.assert_allclose(rough, expected, rtol=0, atol=5e-6)
    seo.destroy()


def tuned(point, **thresholds):
    """Return the point with these fields of its `BasisTuning`."""
    return point.with_resolution(tuning=replace(point.resolution.tuning, **thresholds))


def tune_api(monkeypatch, **thresholds):
    """Give these fields of `BasisTuning` to the points that the Python API builds."""
    untuned = api.study_of

    def tuned_study(*arguments, **sections):
        study = untuned(*arguments, **sections)
        return replace(study, base=tuned(study.base, **thresholds))

    monkeypatch.setattr(api, "study_of", tuned_study)


def with_steps_in_a_pass(point, depth):
    """Return the point whose stencil takes this many steps in a pass, as on a large grid."""
    return tuned(point, cached_waves=0, ghost_fraction=100, steps_in_a_pass=depth, strip_numbers=0)


def forms_of(point, block):
    """Return the block's forms, with the point's tuning. The caller destroys them."""
    return basis_of(point).forms(point, block, WORLD)
