"""The symmetry blocks of a point, in either basis. Needs neither MPI nor PETSc."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from stsabc_mpi.forms.groups import WHOLE, Block, Group, find_group, select
from stsabc_mpi.forms.quotient import lattice_blocks
from stsabc_mpi.model.flows import GENERIC, Flow
from stsabc_mpi.model.settings import Point, Solver

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@lru_cache(maxsize=4)
def _continuum_group(flow: Flow, noise: tuple[Flow, ...]) -> Group:
    # A short Fourier series that vanishes at generic points vanishes everywhere.
    return find_group(lambda motion: motion.keeps_flow(flow, GENERIC) and motion.keeps_noise(noise))


def find_blocks(point: Point, solver: Solver, comm: Intracomm | None = None) -> list[Block]:
    """Collective."""
    if not solver.symmetry:
        blocks = [WHOLE]
    elif point.basis == "fourier":
        blocks = _continuum_group(point.field, point.noise_fields).blocks()
    else:
        blocks = lattice_blocks(point.field, point.size, comm)
    return select(blocks, solver.classes)
