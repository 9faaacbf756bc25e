"""An exception in Python code that C has called reaches the caller."""

import pytest

import stsabc_mpi
from stsabc_mpi.forms.kernel.library import find_kernel

from command import finished, started

# In its tenth call, the ranks in RANKS are interrupted within the function METHOD. Halos travel as
# messages, unless that is the function by which a rank waits for shared memory.
INTERRUPTED_HALO = """
import itertools, os, pathlib, signal, types
from mpi4py import MPI
import stsabc_mpi
from stsabc_mpi.parallel.time_limits import TIME_LIMITS
from stsabc_mpi.forms.kernel import halo, shared_memory
TIME_LIMITS.after_failure, calls = 2, itertools.count()
def interrupted(owner, name):
    def method(*arguments):
        if name == METHOD and next(calls) == 10 and MPI.COMM_WORLD.rank in RANKS:
            signal.raise_signal(signal.SIGINT)
        getattr(owner, name)(*arguments)
    return {name: method}
Request = types.SimpleNamespace(
    **interrupted(MPI.Prequest, "Startall"), **interrupted(MPI.Prequest, "Waitall")
)
halo.MPI = types.SimpleNamespace(Request=Request, Prequest=Request)
halo.os = types.SimpleNamespace(**interrupted(os, "sched_yield"))
if METHOD == "sched_yield":
    os.sched_setaffinity(0, {MPI.COMM_WORLD.bcast(min(os.sched_getaffinity(0)))})
else:
    shared_memory.FOLDER = pathlib.Path("/no/such/folder")
try:
    stsabc_mpi.spectrum({"Rm": 5}, {"N": 12}, {"degrees": 2, "count": 1, "method": "filter"})
except KeyboardInterrupt:
    print("caught")
"""


@pytest.mark.parametrize(
    ("method", "ranks"), [("Waitall", [0, 1]), ("Startall", [1]), ("sched_yield", [1])]
)
def test_an_interrupt_in_the_halo_exchange(method, ranks, require):
    require(find_kernel(), "the kernel")
    program = "-c", f"METHOD, RANKS = {method!r}, {ranks}{INTERRUPTED_HALO}"
    with started(program=program, ranks=2) as job:
        done = finished(job, 0 if len(ranks) == 2 else 1, 40)
    if len(ranks) == 2:
        assert done.stdout.count("caught") == 2
    else:
        assert "KeyboardInterrupt" in done.stderr


# SLEPc cannot always clean up after an error, and says so when its solver is collected.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("place", ["filtering", "restart", "checking", "solving, residual"])
def test_an_exception_within_petsc_and_slepc(place, kind, monkeypatch):
    from stsabc_mpi.parallel.heartbeat import Heartbeat

    def interrupted(_, activity):
        if place in activity:
            raise kind("planted")
        return False

    monkeypatch.setattr(Heartbeat, "should_stop", interrupted)
    solver = {"degrees": 2, "count": 1, "method": "filter"}
    with pytest.raises(kind, match="planted"):
        stsabc_mpi.spectrum({"Rm": 5}, {"N": 8}, solver, {"transport": True})
