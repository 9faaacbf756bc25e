"""Which transport coefficients an input asks for, and the key `output.transport` that does so."""

from collections.abc import Collection
from dataclasses import dataclass

from stsabc_mpi.inputs.keys import BOOLEAN, Key, list_of, one_of
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.axis import ABSORBING
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.settings import Request

COEFFICIENTS = ("drift", "diffusivity", "alpha", "beta")
KEY = Key(
    "transport",
    BOOLEAN | list_of(one_of(*COEFFICIENTS)),
    "The transport coefficients to find. true means the drift, the diffusivity and in 3D α.",
)


@dataclass(frozen=True)
class TransportRequest(Request):
    names: tuple[str, ...]  # in the order of COEFFICIENTS

    def degrees(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def merged(self, other: "TransportRequest") -> "TransportRequest":
        return TransportRequest(_in_order(self.names + other.names))


def _in_order(names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in COEFFICIENTS if name in names)


def request_for(names: Collection[str]) -> TransportRequest | None:
    """Return the request for the coefficients among these names, or None if there is none."""
    return TransportRequest(known) if (known := _in_order(names)) else None


def usual_coefficients(dimension: int) -> tuple[str, ...]:
    """Return the coefficients that `transport: true` asks for."""
    return COEFFICIENTS[: 2 + (dimension == 3)]


def read_request(entry: Entry, box: Box) -> TransportRequest | None:
    if entry.node.items is None and not any(map(entry.is_word, COEFFICIENTS)):
        names = usual_coefficients(len(box.periodic)) * entry.boolean()
    else:
        items = entry.items() if entry.node.items != [] else []
        names = tuple(item.choice(COEFFICIENTS) for item in items)
    for name in (name for name in COEFFICIENTS[2:] if name in names and len(box.periodic) < 3):
        advice = "Give model.flow three components" if box.is_torus else "They must be periodic"
        raise entry.refuse(
            f"has {name}, which is of the magnetic field and takes three axes. {advice}"
        )
    if names and not box.periodic:
        raise entry.refuse(
            "needs a periodic axis. Along a bounded or confined one, the paths go nowhere in the "
            "long run"
        )
    for axis in (axis for axis in box.axes if names and ABSORBING in axis.ends):
        raise entry.refuse(
            f"needs a stationary density, but it leaks through a wall of {axis.name}. Write "
            "reflecting for a wall without flux"
        )
    return request_for(names)
