"""Which method a point gets, and what it will need. Needs neither MPI nor PETSc."""

import math
from dataclasses import dataclass, replace

from stsabc_mpi.forms.blocks import find_blocks
from stsabc_mpi.forms.bounds import scales_of
from stsabc_mpi.forms.fourier.symbols import dbar_symbol, reach
from stsabc_mpi.model.settings import Point, Solver

GB = 1e9
BYTES_PER_RANK = 0.12 * GB
# How far an automatic K usually ends above its start.
_EXPECTED_RAISE = 1.5
_CHEAP_FACTORS = 1.5 * GB


@dataclass(frozen=True)
class Plan:
    method: str
    reason: str
    unknowns: int  # of the largest block
    memory: float  # bytes over all ranks, without the interpreters


@dataclass(frozen=True)
class Resources:
    ranks: int
    memory_per_rank: float
    index_bits: int = 32
    scalar_bytes: int = 8
    has_lu: bool = True


def first_cutoff(point: Point) -> int:
    """The K to start from. The field's finest scale is where diffusion balances the flow."""
    return reach(point) + 3 + round(1.2 * math.sqrt(scales_of(point.field).speed * point.Rm))


def _block_sizes(point: Point, solver: Solver) -> list[int]:
    components = 3 if {1, 2} & set(solver.degrees) else 1
    if point.basis == "fourier":
        blocks = find_blocks(point, solver)
        K = point.size or _EXPECTED_RAISE * first_cutoff(point)
        solenoidal = 2 / 3 if components == 3 and solver.supersymmetry else 1
        unknowns = solenoidal * components * 4 / 3 * math.pi * K**3
        return [math.ceil(unknowns * len(b.names) / len(b.group.motions)) for b in blocks]
    # A small lattice of the same parity has the same symmetries, near enough for an estimate.
    blocks = find_blocks(replace(point, size=min(point.size, 14 + point.size % 2)), solver)
    return [components * point.size**3 // len(block.group.motions) for block in blocks]


def make_plan(point: Point, solver: Solver, *, has_lu: bool = True, in_scan: bool = False) -> Plan:
    sizes = _block_sizes(point, solver)
    unknowns, lattice = max(sizes), point.basis == "lattice"
    vector = bool({1, 2} & set(solver.degrees))
    whole = len(sizes) == 1 and solver.classes is None
    # Measured: the bytes of LU factors go as the unknowns to the power 4/3.
    factors = (1000 if whole else 480) * (1 if vector else 0.45) * sum(n ** (4 / 3) for n in sizes)

    if solver.method != "auto":
        method, reason = solver.method, "as asked"
    elif solver.count is None:
        method, reason = "dense", "the full spectrum is asked for"
    elif not lattice:
        method, reason = "filter", "in the Fourier basis, factorising does not pay"
    elif not has_lu:
        method, reason = "filter", "this PETSc has no parallel LU package"
    elif factors > _CHEAP_FACTORS:
        method, reason = "filter", f"LU factors would take {factors / GB:.3g} GB"
    elif in_scan:
        method, reason = "filter", "a scan would pay for new LU factors at every point"
    else:
        method, reason = "shift-invert", f"its LU factors take only {factors / GB:.2g} GB"

    kept = (solver.count or 0) / (1 if whole else 4) + 4
    if method == "dense" or 3 * kept > unknowns:
        return Plan(method, reason, unknowns, 8 * unknowns**2 * (14 + 4 * len(sizes)))
    if lattice:
        matrices = 200.0 + 400 * (method == "shift-invert")
    else:
        # Assembly needs most of it, and only for one block at a time.
        matrices = (40 + 140 * unknowns / sum(sizes)) * len(dbar_symbol(point, 2).shifts)
    memory = 8 * unknowns * (70 + 6 * kept) + sum(sizes) * (matrices + 8 * kept)
    if method == "shift-invert" and has_lu:
        memory += 1.1 * factors
    return Plan(method, reason, unknowns, memory)
