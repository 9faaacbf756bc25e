"""Takes a result directory for an input, and solves what is missing there. All is collective.

The command `run` and the Python function `run` both work through this.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Input
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.dispatch import Groups
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.planning.resources import Resources
from stsabc_mpi.scan.queue import is_seen_by_all
from stsabc_mpi.scan.resuming import Voice, points_to_solve
from stsabc_mpi.scan.run import Observer, run_study
from stsabc_mpi.scan.sizing import count_groups
from stsabc_mpi.storage.admission import admit
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.leases import Lease
from stsabc_mpi.storage.tenancy import Tenancy


class Launch:
    """A run that has been admitted to its `directory`. It holds the lease until `stack` is closed.

    The `tenancy` must be renewed while the run works.
    """

    def __init__(
        self,
        world: MPI.Intracomm,
        given: Input,
        interrupts: Interrupts,
        stack: ExitStack,
        *,
        overwrite: bool,
    ) -> None:
        self._world, self._given, self._interrupts = world, given, interrupts
        directory = Directory(Path(given.directory), given.study)
        leases: list[Lease] = []  # on rank 0

        def enter() -> Path:
            leases.append(admit(directory, stack, overwrite=overwrite))
            return leases[0].path

        lease_path = interrupts.on_root(world, enter)
        self.tenancy = Tenancy(directory, lease_path, next(iter(leases), None), stack)
        self.directory = replace(directory, lease_check=self.tenancy.require_lease)

    def prepare(
        self,
        plans: Mapping[Point, Plan],
        resources: Resources,
        voice: Voice,
        shard: tuple[int, int] | None = None,
    ) -> None:
        """Find the points that are left and group the ranks for them, as `plans` allow.

        `shard` is as for `points_to_solve`. Only rank 0 uses the `voice`.
        """
        world, directory, on_root = self._world, self.directory, self._interrupts.on_root
        self._refines = not shard  # a shard may lack the neighbours of its points
        self._points = points = on_root(world, lambda: points_to_solve(directory, shard, voice))
        self._groups = groups = on_root(
            world, lambda: count_groups(self._given, plans, resources, items=len(points))
        )
        is_shared = groups == world.size or is_seen_by_all(world, directory, self.tenancy.path)
        self._resources = replace(resources, shares_files=is_shared)
        if world.rank == 0:
            nodes = len(resources.node_memory)
            spread = f" on {nodes} nodes" * (nodes > 1) + f", in {groups} groups" * (groups > 1)
            voice.say(f"Ranks:   {world.size}{spread}")
            if not is_shared:
                voice.say(f"         Searches take turns, since not all ranks see {directory.path}")

    def solve(self, observer: Observer, options: list[str]) -> None:
        """Solve what `prepare` has found missing. Each record notes PETSc's `options`."""
        with CollectiveCleanup() as stack:
            run_study(
                stack.owning(Groups(self._world, self._groups)),
                self.directory,
                self._resources,
                self._points,
                observer,
                self._interrupts,
                options=options,
                refine=self._refines,
            )
