"""The busy time of the slowest rank, on more ranks than there are cores. Ten minutes, and 10 GB.

    python benchmarks/many_ranks.py [RANKS ...]

A rank is busy while its process runs outside MPI and waits neither for other teams nor for a halo.
The script needs a C compiler.
"""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.util import find_spec

from harness import HERE, ONE_THREAD, show

RANKS = 1, 4, 16, 64
CASES = {
    "Figure 2b, `shift-invert`": ({"Rm": 15}, {"N": 30}, {"method": "shift-invert"}),
    "Rm = 1000, K = 96": ({"Rm": 1000}, {"K": 96}, {"degrees": 2, "count": 1, "tolerance": 1e-6}),
}


def predicted(sections: tuple[dict, ...], comm) -> float:
    """Return the gain over one rank that `check --ranks` would predict."""
    from stsabc_mpi._api.solving import study_of
    from stsabc_mpi.planning.allocation import use_in_step
    from stsabc_mpi.planning.plan import make_plan
    from stsabc_mpi.planning.resources import resources_of

    study, room = study_of(*sections), resources_of(comm).rank_memory
    plan = make_plan(study.base, study.solver)
    return plan.seconds / use_in_step(plan, "spectrum", comm.size, room, divides=True).seconds


def on_each_rank() -> None:
    from stsabc_mpi.parallel.startup import start

    world = start()
    import stsabc_mpi
    from stsabc_mpi.forms.kernel.halo import Exchange
    from stsabc_mpi.parallel.stop import Alarm

    in_mpi = ctypes.c_double.in_dll(ctypes.CDLL(None), "seconds_in_mpi")

    def busy() -> float:
        return time.thread_time() - in_mpi.value

    def not_counted(wait):
        def idle(*arguments):
            started, result = busy(), wait(*arguments)
            spent = busy() - started
            in_mpi.value += spent
            return result

        return idle

    Alarm.close, Exchange._idle = not_counted(Alarm.close), not_counted(Exchange._idle)
    warnings.simplefilter("ignore", stsabc_mpi.ResultWarning)
    stsabc_mpi.spectrum({"Rm": 3}, {"K": 4}, comm=world.Split(world.rank))  # for the imports
    for name, sections in CASES.items():
        started, result = busy(), stsabc_mpi.spectrum(*sections)
        times, gain = world.gather(busy() - started), predicted(sections, world)
        if times:
            mean = sum(times) / len(times)
            show(name, world.size, max(times), mean, gain, f"{result.growth_rate:.7f}")


if sys.argv[1:] == ["rank"]:
    on_each_rank()
    sys.exit()
with tempfile.TemporaryDirectory() as folder:
    library = f"{folder}/in_mpi.so"
    build = "-O2", "-shared", "-fPIC", "-Wl,--no-as-needed", HERE / "in_mpi.c", "-o", library
    linked = subprocess.check_output(["ldd", find_spec("mpi4py.MPI").origin], text=True)
    subprocess.run(["cc", *build, re.findall(r"/\S+/libmpi\.so\S*", linked)[0]], check=True)
    show("Case", "Ranks", "The slowest, s", "The mean, s", "Predicted gain", "Growth rate")
    for ranks in sys.argv[1:] or RANKS:
        launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks), "env", f"LD_PRELOAD={library}"]
        yielding = {"OMPI_MCA_mpi_yield_when_idle": str(int(int(ranks) > os.cpu_count()))}
        command = [*launcher, sys.executable, __file__, "rank"]
        subprocess.run(command, env=ONE_THREAD | yielding, check=True, timeout=1800)
