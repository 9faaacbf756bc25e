"""What each rank builds and holds of one class of the ABC flow. About two minutes, and 11 GB.

    python benchmarks/scaling_out.py [K]

The ranks share this machine's cores, so a rank's time is that of its process outside MPI's calls.
"""

import resource
import subprocess
import sys
import time

from stsabc_mpi.model.equation import Equation
from stsabc_mpi.model.resolution import Resolution
from stsabc_mpi.model.sde import Sde

from harness import ONE_THREAD, show

RANKS = 1, 4, 16, 64
COLLECTIVES = "allreduce", "Allreduce", "bcast", "Bcast", "reduce", "allgather", "alltoall"


def measuring_world():
    from stsabc_mpi.parallel.startup import start

    world = start()

    class Measuring(type(world)):
        seconds = 0.0

    def measured(name: str):
        def call(comm, *arguments, **keywords):
            started = time.process_time()
            result = getattr(type(world), name)(comm, *arguments, **keywords)
            Measuring.seconds += time.process_time() - started
            return result

        return call

    for name in COLLECTIVES:
        setattr(Measuring, name, measured(name))
    return Measuring(world)


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def set_up(K: int) -> None:
    comm = measuring_world()
    import numpy as np

    from stsabc_mpi.forms.basis import basis_of, find_blocks
    from stsabc_mpi.forms.block_forms import Leapfrog
    from stsabc_mpi.forms.seo import Seo, Supercharges
    from stsabc_mpi.model.point import Point
    from stsabc_mpi.model.settings import Solver

    point = Point(
        Sde(Equation(), (("A", 1), ("B", 1), ("C", 1)), (K / 3) ** 2),
        Resolution("fourier", (K,) * 3),
    )
    (block,) = find_blocks(point, Solver(classes=("T1",)))
    fixed, started = megabytes(), time.process_time()
    seo = Seo(Supercharges(basis_of(point).forms(point, block, comm).exact_forms(2), point), 2)
    seo.kernel._on_field(True)
    seconds = time.process_time() - started - comm.seconds
    seo.leapfrog(np.ones(seo.sizes[0]), Leapfrog(1e-4, 6, 0), single=True)
    if everything := comm.gather((fixed, megabytes() - fixed, seconds)):
        fixed, added, seconds = np.array(everything).T
        show(comm.size, fixed.max(), added.max(), added.sum(), seconds.max())


def launch(ranks: int, *arguments: str) -> None:
    command = ["mpiexec", "--oversubscribe", "-n", str(ranks), sys.executable, __file__]
    subprocess.run([*command, *arguments], env=ONE_THREAD, check=True, timeout=900)


if sys.argv[1:2] == ["rank"]:
    set_up(int(sys.argv[2]))
else:
    show("Ranks", "Fixed MB", "Further MB, the most", "Further MB in all", "Set-up, s")
    for ranks in RANKS:
        launch(ranks, "rank", *sys.argv[1:] or ["200"])
