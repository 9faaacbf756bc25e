"""Which method a point gets, and what it will need. Needs neither MPI nor PETSc."""

from dataclasses import dataclass

from stsabc_mpi.forms.symmetry import WHOLE, Block, find_blocks
from stsabc_mpi.model.settings import Point, Solver

GB = 1e9
BYTES_PER_RANK = 0.12 * GB
# Measured bytes of LU factors, per N⁴, for a vector degree. A scalar degree takes a ninth.
_FACTOR_BYTES = {"quarter": 310, "whole": 3700}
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


def _blocks(point: Point, solver: Solver) -> list[Block]:
    if not solver.symmetry:
        return [WHOLE]
    # A small lattice of the same parity has the same symmetries, near enough for an estimate.
    return find_blocks(point.field, min(point.size, 12 + point.size % 2))


def make_plan(point: Point, solver: Solver, *, has_lu: bool = True, in_scan: bool = False) -> Plan:
    blocks = _blocks(point, solver)
    components = 3 if {1, 2} & set(solver.degrees) else 1
    unknowns = components * point.size**3 // (4 if blocks[0].quarter else 1)
    per_n4 = _FACTOR_BYTES["quarter" if blocks[0].quarter else "whole"]
    factors = len(blocks) * per_n4 * point.size**4 * (10 / 9 if components == 3 else 1 / 9)

    if solver.method != "auto":
        method, reason = solver.method, "as asked"
    elif solver.count is None:
        method, reason = "dense", "the full spectrum is asked for"
    elif not has_lu:
        method, reason = "filter", "this PETSc has no parallel LU package"
    elif factors > _CHEAP_FACTORS:
        method, reason = "filter", f"LU factors would take {factors / GB:.3g} GB"
    elif in_scan:
        method, reason = "filter", "a scan would pay for new LU factors at every point"
    else:
        method, reason = "shift-invert", f"its LU factors take only {factors / GB:.2g} GB"

    kept = (solver.count or 0) / (4 if blocks[0].quarter else 1) + 4
    vectors = 70 + 6 * kept + len(blocks) * (25 + kept)
    memory = 8 * unknowns * vectors
    if method == "dense" or 3 * kept > unknowns:
        memory = 8 * unknowns**2 * (14 + 4 * len(blocks))
    elif method == "shift-invert":
        memory += 400 * unknowns * len(blocks) + (factors if has_lu else 0)
    return Plan(method, reason, unknowns, memory)
