"""What an input asks of the Lyapunov exponents, and the key `output.lyapunov` that does so."""

from dataclasses import dataclass
from functools import partial

from stsabc_mpi.inputs.keys import BOOLEAN, INTEGER, NUMBER, Key, mapping
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.model.axis import WALLS
from stsabc_mpi.model.checks.jumps import interior_jump
from stsabc_mpi.model.checks.validity import edge_jumps
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.settings import Request
from stsabc_mpi.model.vector_fields import features_of

_KEYS = (
    Key("tolerance", NUMBER, "The error to aim at, in units of the flow's rate. By default 1e-3."),
    Key("seed", INTEGER, "The seed of the paths' random numbers. By default 0."),
)
KEY = Key("lyapunov", BOOLEAN | mapping("Lyapunov", _KEYS), "Whether to find Lyapunov exponents.")


@dataclass(frozen=True)
class LyapunovRequest(Request):
    tolerance: float = 1e-3
    seed: int = 0

    def merged(self, other: "LyapunovRequest") -> "LyapunovRequest":
        return self if self.seed == other.seed and self.tolerance < other.tolerance else other


def jump_fault(sde: Sde) -> str | None:
    """Return why a jump of the flow leaves the exponents unknown, or None if it has no jump."""
    places = [f"the ends of {sde.box.names[i]}" for i in sorted(edge_jumps(sde))]
    for field in dict.fromkeys(frozen.field for frozen in sde.frozen):
        for axis in field.indices if features_of(field).probes.size else ():
            places += filter(None, [interior_jump(partial(field.component, axis), field)])
    if not places:
        return None
    return (
        f"needs a continuous flow, but it jumps at {places[0]}. The paths' tangent maps would miss "
        "the stretching there. Smooth the jump, as with tanh"
    )


def read_request(given: TaskInput) -> LyapunovRequest | None:
    entry, sde = given.keys["output"].get("lyapunov"), given.study.base.sde
    if not entry or not (entry.node.pairs is not None or entry.boolean()):
        return None
    for axis in (axis for axis in sde.box.axes if set(axis.ends) & set(WALLS)):
        raise entry.refuse(
            f"has no meaning with the wall of {axis.name}. An absorbing wall ends the paths, and a "
            "reflecting one merges neighbouring paths, which gives an exponent of minus infinity. "
            "Use a line with a steep potential in its place"
        )
    if fault := jump_fault(sde):
        raise entry.refuse(fault)
    keys, usual = entry.section(_KEYS) if entry.node.pairs else {}, LyapunovRequest()
    return LyapunovRequest(
        keys["tolerance"].number(1e-8, 1) if "tolerance" in keys else usual.tolerance,
        keys["seed"].integer(0, 2**32) if "seed" in keys else usual.seed,
    )
