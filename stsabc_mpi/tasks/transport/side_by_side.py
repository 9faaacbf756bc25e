"""Gives the cell problems of one grid to teams of ranks, and joins their results. Collective."""

from collections.abc import Sequence
from functools import partial

from stsabc_mpi import log
from stsabc_mpi.forms.symmetry.tensors import Index, TensorSymmetry
from stsabc_mpi.forms.time_steps import FINER
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.grid.teams.jobs import Job, placed, run_rounds
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import even_share
from stsabc_mpi.planning.placement import Round
from stsabc_mpi.planning.stages import Stage
from stsabc_mpi.tasks.transport.blocks import CellBlocks, Tensor
from stsabc_mpi.tasks.transport.cell_problems import CellProblems
from stsabc_mpi.tasks.transport.periodic_cell_problems import PeriodicCellProblems
from stsabc_mpi.tasks.transport.plan import indices_for
from stsabc_mpi.tasks.transport.systems import Solved, tensors_of

# A system is a factor for the number of time steps, and some indices of the tensor.
_System = tuple[float, list[Index]]
# A flow whose divergence is below this fraction of its rate has a uniform stationary density.
_SOLENOIDAL = 1e-12


def solve_systems(
    context: Context,
    names: Sequence[str],
    symmetry: TensorSymmetry,
    stage: Stage,
    slack: float,
    point: Point,
) -> list[dict[str, Tensor]]:
    """Return the named tensors on the point's grid, whose work the `stage` predicts.

    With a period they are returned twice: for the usual time steps, and for `FINER` times as many.
    """
    factors = [1.0] if point.sde.is_steady else [1.0, FINER]
    indices = indices_for(point, names, symmetry)
    subject = f"{point.size_label}, {' and '.join(names)}"
    systems, rounds = _shared_out(context, point, names, stage, [(n, indices) for n in factors])

    def solve(name: str, numbers: Sequence[int], context: Context) -> dict[float, Solved]:
        """Solve these systems on one team, where they share the zero modes and the matrices."""
        heartbeat, wanted = context.heartbeat, dict[float, list[Index]]()
        heartbeat.subject = subject
        for finer, own in (systems[n] for n in sorted(numbers)):
            wanted.setdefault(finer, []).extend(own)
        with log.step("systems", name), CellBlocks(point, symmetry, context.comm) as blocks:
            if point.sde.is_steady:
                return {1: CellProblems(blocks, heartbeat, slack).solve(names, wanted[1])}
            return {
                finer: PeriodicCellProblems(blocks, point, finer, heartbeat, slack).solve(
                    names, own
                )
                for finer, own in wanted.items()
            }

    jobs: list[Job[dict[float, Solved]]] = []
    for each in rounds:
        for team, numbers in each.items():
            each[team] = [len(jobs)]
            own = sum(max(len(systems[n][1]), 1) for n in numbers)
            name = f"{subject}, {own} of {max(len(indices), 1) * len(factors)}"
            jobs.append(Job(name, partial(solve, name, numbers)))
    found = run_rounds(context, jobs, rounds, is_logged=True)
    parts = ([solved[finer] for solved in found if finer in solved] for finer in factors)
    return [
        tensors_of(of_factor, names, symmetry, slack, point.domain.periodic) for of_factor in parts
    ]


def _shared_out(
    context: Context, point: Point, names: Sequence[str], stage: Stage, whole: list[_System]
) -> tuple[list[_System], list[Round]]:
    """Return the systems to solve, and the rounds in which teams take them.

    Each team must find the zero modes for itself. So the indices are parted only if that pays.
    """
    ranks, sde, count = context.comm.size, point.sde, len(whole[0][1])
    if ranks == 1:
        return whole, [{range(1): list(range(len(whole)))}]
    is_uniform = (
        sde.box.is_torus
        and sde.scales.divergence <= _SOLENOIDAL * sde.rate
        and not sde.equation.noise
    )

    def solves(system: _System) -> float:
        """Return the number of linear solves, with those for the zero modes."""
        finer, indices = system
        zero_modes = int("alpha" not in names and not is_uniform)
        if "beta" in names:
            zero_modes = len({field for field, _ in indices})
        return finer * max(len(indices) + zero_modes, 1)

    def parted(parts: int) -> list[_System]:
        shares = (even_share(count, n, parts) for n in range(parts))
        return [(finer, own[s.start : s.stop]) for s in shares for finer, own in whole]

    work = stage.work(1, context.resources.rank_memory)
    of_solve = stage.total_seconds / sum(map(solves, whole))
    # A stage has fewer jobs than that if they are to share their LU factors.
    may_part = count * len(whole) == len(stage.sizes)
    choices = []
    for parts in sorted({1, min(ranks, count), count} if may_part else {1}):
        works = [work._replace(seconds=of_solve * solves(system)) for system in parted(parts)]
        choices.append((parted(parts), placed(context, works)))
    systems, placement = min(choices, key=lambda choice: choice[1].seconds)
    return systems, [dict(each) for each in placement.rounds]
