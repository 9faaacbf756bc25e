"""What an input asks of a spectrum's eigenforms, and the keys of `output` that ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from stsabc_mpi.inputs.keys import BOOLEAN, INTEGER, NUMBERS, TEXT, Key, list_of
from stsabc_mpi.inputs.task_keys import TaskInput
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Request

KEYS = (
    Key("modes", INTEGER, "How many eigenforms of each degree to store. By default 0."),
    Key("bras", BOOLEAN, "Whether to find the left eigenforms and the condition numbers."),
    Key("derivatives", list_of(TEXT), "The parameters by which to differentiate the eigenvalues."),
    Key("phases", NUMBERS, "The fractions of the period at which to store modes, or their number."),
)
_MAX_PHASES = 1000


@dataclass(frozen=True)
class EigenformRequest(Request):
    """A request for eigenforms. Its fields are named as the keys of the input and of study.json."""

    modes: int = 0  # how many eigenforms of each degree to store
    bras: bool = False
    derivatives: tuple[str, ...] = ()  # the parameters by which to differentiate the eigenvalues
    phases: tuple[float, ...] = ()  # the fractions of the period at which to store modes, rising

    needs_eigenforms = True

    @property
    def needs_bras(self) -> bool:
        return self.bras or bool(self.derivatives)

    def unless_empty(self) -> "EigenformRequest | None":
        return self if self.needs_bras or self.modes else None

    def merged(self, other: "EigenformRequest") -> "EigenformRequest":
        return EigenformRequest(
            max(self.modes, other.modes),
            self.bras or other.bras,
            tuple(dict.fromkeys([*self.derivatives, *other.derivatives])),
            tuple(sorted({*self.phases, *other.phases})),
        )


def derivative_entries(output: Mapping[str, Entry]) -> list[Entry]:
    listed = output.get("derivatives")
    return listed.items() if listed and listed.node.items != [] else []


def _phases(output: Mapping[str, Entry], point: Point) -> tuple[float, ...]:
    """Return the fractions of the period, from a list of them or from a count of even ones."""
    if not (entry := output.get("phases")):
        return ()
    if point.sde.is_steady or not ("modes" in output and output["modes"].number()):
        raise entry.refuse(
            "are the times at which modes are stored. Give model.period and output.modes"
        )
    if entry.node.items is None:
        count = entry.integer(1, _MAX_PHASES)
        return tuple(n / count for n in range(count))
    if len(phases := {item.number(0, 1) for item in entry.items()}) > _MAX_PHASES:
        raise entry.refuse(f"has more than {_MAX_PHASES} values. Use fewer")
    return tuple(sorted(phases))


def read_request(given: TaskInput) -> EigenformRequest | None:
    output, point, spellings = given.keys["output"], given.study.base, given.theta_spellings
    choices = [*dict(point.sde.parameters), "Rm", *spellings]
    names = (entry.choice(choices) for entry in derivative_entries(output))
    request = EigenformRequest(
        output["modes"].integer(0, 1000) if "modes" in output else 0,
        "bras" in output and output["bras"].boolean(),
        tuple(dict.fromkeys("theta" if name in spellings else name for name in names)),
        _phases(output, point),
    ).unless_empty()
    if request and not given.study.solver.degrees:
        if "first_passage" in output and not request.needs_bras:
            return None  # whose field is then the only mode
        raise given.keys["solver"]["degrees"].refuse(
            "is empty, but modes, bras and derivatives are those of a spectrum. Give a degree"
        )
    return request
