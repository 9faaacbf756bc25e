"""What an input asks of a power spectrum, and the key `output.power_spectrum` that does so."""

from dataclasses import dataclass

from stsabc_mpi.inputs.axes import read_axis
from stsabc_mpi.inputs.formula_entries import check_names, text_of
from stsabc_mpi.inputs.keys import NUMBER, VALUES, Key, mapping
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.axis import ABSORBING
from stsabc_mpi.model.checks.validity import finite_fault
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.settings import Request
from stsabc_mpi.model.terms import Formulas, names_in
from stsabc_mpi.model.vector_fields import VectorField

_KEYS = (
    Key("of", NUMBER, "The function of the state, as a formula in the coordinates."),
    Key("frequencies", VALUES, "The angular frequencies ω: a list, or a range."),
)
KEY = Key("power_spectrum", mapping("PowerSpectrum", _KEYS), "The power spectrum of a function.")
_MOST_FREQUENCIES = 10_000


@dataclass(frozen=True)
class PowerRequest(Request):
    of: str
    frequencies: tuple[float, ...]

    @property
    def formula_names(self) -> set[str]:
        return names_in(self.of)

    def degrees(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def is_compatible(self, other: "PowerRequest") -> bool:
        return self.of == other.of

    def merged(self, other: "PowerRequest") -> "PowerRequest":
        both = tuple(dict.fromkeys([*self.frequencies, *other.frequencies]))
        return PowerRequest(self.of, both) if self.is_compatible(other) else other

    def function(self, sde: Sde) -> VectorField:
        """Return the function at the SDE's parameters, as the first component of a field."""
        used = tuple(pair for pair in sde.parameters if pair[0] in self.formula_names)
        return VectorField((Formulas((self.of, *["0"] * (sde.dimension - 1)), used),), sde.box)


def power_fault(sde: Sde, request: PowerRequest) -> str | None:
    """Return why there is no power spectrum, as words to follow the key's name, or None."""
    if not sde.is_steady:
        return "needs a steady flow. With a period, the autocovariance depends on two times"
    for axis in (axis for axis in sde.box.axes if ABSORBING in axis.ends):
        return (
            f"needs a stationary density, but it leaks through a wall of {axis.name}. Write "
            "reflecting for a wall without flux"
        )
    if fault := finite_fault(request.function(sde), 0):
        return f"is of a function that {fault}"
    return None


def read_request(given: TaskInput) -> PowerRequest | None:
    entry, sde = given.keys["output"].get("power_spectrum"), given.study.base.sde
    if not entry:
        return None
    if entry.node.pairs is None or len(keys := entry.section(_KEYS)) < len(_KEYS):
        example = f"{{of: {sde.box.names[0]}, frequencies: [0, 0.5, 1]}}"
        raise entry.refuse(f"needs a function and frequencies, as in {example}")
    if not sde.is_steady:
        raise entry.refuse(power_fault(sde, PowerRequest("0", ())) or "")
    check_names(keys["of"], [*sde.box.names, *dict(sde.parameters)], sde.box.names)
    request = PowerRequest(text_of(keys["of"]), read_axis(keys["frequencies"], Entry.number))
    if len(request.frequencies) > _MOST_FREQUENCIES:
        raise keys["frequencies"].refuse(f"has more than {_MOST_FREQUENCIES:,} values. Use fewer")
    if fault := power_fault(sde, request):
        raise entry.refuse(fault)
    return request
