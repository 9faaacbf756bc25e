"""A point's transport coefficients, and their columns in transport.csv."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from stsabc_mpi.model.terms import COORDINATES

# By name, the number of indices.
TENSORS = {"drift": 1, "diffusivity": 2, "alpha": 2}
_ERROR = "_error"


@dataclass(frozen=True)
class Transport:
    """Each tensor as nested lists. Both are empty if it failed, and an unknown error is None."""

    size: int  # of its own grid
    values: dict[str, list[Any]] = field(default_factory=dict)
    errors: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None

    def cells(self, dimension: int) -> dict[str, float | None]:
        cells = dict.fromkeys(transport_columns(dimension))
        for suffix, tensors in (("", self.values), (_ERROR, self.errors)):
            for name, tensor in tensors.items():
                names = (entry + suffix for entry in _entries(name, dimension))
                cells |= zip(names, np.array(tensor, dtype=object).ravel(), strict=True)
        return cells


def tensors_in(dimension: int) -> list[str]:
    return [name for name in TENSORS if name != "alpha" or dimension == 3]


def _entries(name: str, dimension: int) -> list[str]:
    return [f"{name}_{''.join(i)}" for i in product(COORDINATES[:dimension], repeat=TENSORS[name])]


def transport_columns(dimension: int) -> list[str]:
    entries = [entry for name in tensors_in(dimension) for entry in _entries(name, dimension)]
    return entries + [entry + _ERROR for entry in entries]
