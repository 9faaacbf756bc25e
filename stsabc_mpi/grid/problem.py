"""All that it takes to solve a point on one grid."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from stsabc_mpi import log
from stsabc_mpi.additions.study_plan import plan_in_study, refuse_too_large, spectrum_plan
from stsabc_mpi.errors import SolveError, UsageError
from stsabc_mpi.forms.basis import basis_of, find_blocks, handed_over, needs_plain_matrix
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.grid.checkpoint import Checkpoint
from stsabc_mpi.grid.history import History
from stsabc_mpi.grid.operators import SearchId
from stsabc_mpi.model.checks.validity import check_fields
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.parallel.interrupts import Interrupts
from stsabc_mpi.parallel.machine import PLANNING_ADVICE, if_out_of_memory
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.planning.resources import Resources
from stsabc_mpi.results.fields import FileKind, Sink
from stsabc_mpi.solve.enclosure import SpectralEnclosure
from stsabc_mpi.tuning import Tuning


@dataclass(frozen=True)
class Context:
    """What a group of ranks needs to solve any point of a study."""

    study: Study
    resources: Resources
    history: History
    heartbeat: Heartbeat
    checkpoint: Checkpoint | None = None
    # It opens the sink for a task's fields, from their kind and their layout. Only rank 0 calls it.
    open_fields: Callable[[FileKind, Any], AbstractContextManager[Sink]] | None = None
    tuning: Tuning = field(default_factory=Tuning)
    plans: dict[Hashable, Plan] = field(default_factory=dict)  # which its copies share
    interrupts: Interrupts = field(default_factory=Interrupts)

    @property
    def comm(self) -> MPI.Intracomm:
        return self.history.comm

    @contextmanager
    def storing_fields(self, kind: FileKind, layout: Any) -> Iterator[Callable[..., None]]:
        """Open a task's sink on rank 0, and yield its `put`, which only rank 0 may call.

        If the file cannot be opened or closed, all ranks raise the error. Collective.
        """
        open_sink = self.open_fields
        assert open_sink
        sinks: list[Sink] = []  # on rank 0
        with ExitStack() as stack:
            on_root(self.comm, lambda: sinks.append(stack.enter_context(open_sink(kind, layout))))
            yield lambda which, z, plane: sinks[0].put(which, z, plane)
            on_root(self.comm, stack.close)

    def plan(self, point: Point) -> Plan:
        """Return the plan for the point's spectra and tasks. Collective.

        Raise UsageError if the point is invalid.
        """
        if (key := self._key(point)) not in self.plans:
            self.plans[key] = self._planned(plan_in_study, point)
        return self.plans[key]

    def _planned(self, planner: Callable[..., Plan], point: Point) -> Plan:
        with if_out_of_memory(PLANNING_ADVICE):
            return self.interrupts.on_each(
                self.comm, lambda: planner(self.study, point, has_lu=self.resources.has_lu)
            )

    def adopt(self, plans: Mapping[Point, Plan]) -> None:
        """Keep plans that were made for this study before the context existed."""
        self.plans.update({self._key(point): plan for point, plan in plans.items()})

    def _key(self, point: Point) -> Hashable:
        return point, self.study.solver, self.study.outputs, len(self.study)

    def handed_over(self, point: Point) -> Point:
        """Return the point in the basis that is to solve it. Collective."""

        def chosen() -> str:
            with suppress(UsageError):  # `problem` reports what is wrong with the point
                check_fields(point)
                return handed_over(point, self.study.solver).resolution.basis
            return point.resolution.basis

        basis = self.interrupts.on_root(self.comm, chosen)
        if basis == point.resolution.basis:
            return point
        log.note(f"basis: {point}: {basis}, for jumps, narrow features or an axis without noise")
        return point.with_resolution(basis=basis)

    def problem(self, point: Point) -> "Problem":
        """Return the problem of the point's spectra. Collective.

        Raise SolveError if the point is invalid or too large, so that a scan can go on.
        """
        study, basis = self.study, basis_of(point)
        try:
            plan = self.plans.get(self._key(point)) or self._planned(spectrum_plan, point)
            if not point.resolution.is_automatic:
                refuse_too_large(study, {point: plan}, self.resources)
                basis.check_on_grid(point, self.comm)
        except UsageError as error:
            raise SolveError(str(error)) from error
        is_plain = study.outputs.needs_eigenforms and needs_plain_matrix(point)
        weighs = study.solver.supersymmetry and not is_plain and basis.weighs(point)
        return Problem(point, study.solver, plan, self, weighs)


@dataclass(frozen=True)
class Problem:
    """One point on one grid, with the settings and the plan by which its spectra are solved."""

    point: Point
    solver: Solver
    plan: Plan
    context: Context
    is_weighted: bool = False  # whether functions and densities are solved under a weight
    # Whether it only prepares a finer grid. It then gives no spectra, and may skip checks.
    is_coarse: bool = False
    next_size: float = math.inf  # of the grid that follows a coarse one
    # These are the enclosures from coarser grids.
    enclosures: Mapping[SearchId, SpectralEnclosure] = field(default_factory=dict)

    def blocks(self) -> list[Block]:
        """Return the point's symmetry blocks for the classes that are asked for. Collective."""
        return find_blocks(self.point, self.solver, self.context.comm)

    def forms(self, block: Block) -> BlockForms:
        """Return the block's forms on this grid, which the history owns. Collective."""
        return self.context.history.forms(self.point, block)

    def relative_size(self, degree: int, block: Block, blocks: Sequence[Block]) -> float:
        """Return about the unknowns of a search, over those of the largest one in `blocks`."""
        dimension = self.point.sde.dimension
        components = min(math.comb(dimension, degree) / self.solver.components(dimension), 1)
        return components * block.fraction / max(each.fraction for each in blocks)

    def parts(self) -> list[Block]:
        """Return the blocks in which the spectrum is sought, split where possible. Collective."""
        if not (self.plan.is_split and self.context.tuning.grids.parts):
            return self.blocks()
        return basis_of(self.point).split(self.point, self.blocks())
