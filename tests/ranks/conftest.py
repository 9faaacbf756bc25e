from dataclasses import replace

import pytest

from stsabc_mpi import _api


@pytest.fixture
def without_other_grids(monkeypatch):
    """The API leaves out the error of a given size, for tests that look only at the matrix."""
    study_of = _api._study

    def changed(*arguments, **sections):
        study = study_of(*arguments, **sections)
        return replace(study, base=replace(study.base, error_estimate=not study.base.size))

    monkeypatch.setattr(_api, "_study", changed)
