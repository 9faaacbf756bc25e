import os
import sys
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, settings

from stsabc_mpi.parallel.launcher import launch
from stsabc_mpi.parallel.startup import limit_threads

limit_threads()
# Most tests are so small that one rank would take them alone, as in test_teams.py.
os.environ.setdefault("STSABC_RANKS_PER_SEARCH", "all")
pytest.register_assert_rewrite("command", "oracle", "reference", "stored_files")
# Seeded, and with no clock in it, so that all ranks draw the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also the long tests, and every case")


def pytest_configure(config):
    """Each worker keeps to its own cores, where its ranks take turns and do not spin."""
    if worker := getattr(config, "workerinput", None):
        cores, number = sorted(os.sched_getaffinity(0)), int(worker["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[number :: worker["workercount"]] or cores)
        os.environ.update(
            OMPI_MCA_mpi_yield_when_idle="1",
            OMPI_MCA_hwloc_base_binding_policy="none",
            PRTE_MCA_hwloc_default_binding_policy="none",
        )


def pytest_collection_modifyitems(config, items):
    """Further cases of a test repeat it on other inputs, which --all does on one rank."""
    is_all, first = config.getoption("--all"), {}

    def runs(item):
        if item.get_closest_marker("long") and not is_all:
            return False
        if item.get_closest_marker("one_rank") and launch().size > 1:
            return False
        is_first = first.setdefault(item.function, item) is item
        return is_first or item.get_closest_marker("every_case") or (is_all and launch().size == 1)

    kept = list(filter(runs, items))
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    # The long ones go first, so that no worker is left alone with one at the end.
    items[:] = sorted(kept, key=lambda item: not item.get_closest_marker("long"))


def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting."""
    if report.failed and launch().size > 1:
        os.write(sys.__stderr__.fileno(), f"{report.nodeid}\n{report.longreprtext}\n".encode())
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(1)


@pytest.fixture(scope="session")
def require():
    """Skips a test that lacks something optional. In CI nothing is optional."""

    def check(available, what):
        if not available:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture
def write_input(tmp_path, monkeypatch):
    """Writes input.yaml into a fresh working directory. Its results go to results/input."""
    monkeypatch.chdir(tmp_path)

    def write(content):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "input.yaml").write_bytes(data)
        return "input.yaml"

    return write


@pytest.fixture
def without_other_grids(monkeypatch):
    """The API leaves out the error of a given size, for tests that look only at the matrix."""
    from stsabc_mpi._api import solving as api

    usual = api.study_of

    def changed(*arguments, **sections):
        study = usual(*arguments, **sections)
        return replace(
            study, base=study.base.with_resolution(error_estimate=not study.base.resolution.size)
        )

    monkeypatch.setattr(api, "study_of", changed)
