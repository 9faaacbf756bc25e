"""Which transport coefficients an input asks for, and the key `output.transport` that does so."""

from collections.abc import Collection
from dataclasses import dataclass

from stsabc_mpi.inputs.keys import BOOLEAN, Key, list_of, one_of
from stsabc_mpi.inputs.values import Entry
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


def read_request(entry: Entry, dimension: int) -> TransportRequest | None:
    if entry.node.items is None and not any(map(entry.is_word, COEFFICIENTS)):
        return request_for(usual_coefficients(dimension) * entry.boolean())
    names = {item.choice(COEFFICIENTS) for item in entry.items()} if entry.node.items != [] else ()
    for name in COEFFICIENTS[2:] if dimension < 3 else ():
        if name in names:
            raise entry.refuse(
                f"has {name}, which is of the magnetic field and takes three axes. Give model.flow "
                "three components"
            )
    return request_for(names)
