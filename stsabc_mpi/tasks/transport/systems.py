"""The solutions of some of a grid's cell problems, and the tensors that all of them give.

The cell problems of different indices do not depend on each other, so teams of ranks can take them
side by side. This module does not communicate.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.symmetry.tensors import Index, TensorSymmetry
from stsabc_mpi.tasks.transport.blocks import Measures, Tensor


@dataclass
class Solved:
    """What the cell problems of some indices have given, by the name of each tensor.

    A tensor T has the `columns` T[:, *index], and the `measures` of the forms that gave them. The
    drift has the one index (). `floor` is the forms' residual over their norm.
    """

    columns: dict[str, dict[Index, Array]] = field(default_factory=dict)
    measures: dict[str, list[Measures]] = field(default_factory=dict)
    floor: float = 0
    # In deep wells, this is the same from a density that is disturbed as rounding would do.
    disturbed: "Solved | None" = None

    def add(self, name: str, index: Index, column: Array, measures: Measures) -> None:
        self.columns.setdefault(name, {})[index] = column
        self.measures.setdefault(name, []).append(measures)


def tensors_of(
    parts: Sequence[Solved],
    names: Collection[str],
    symmetry: TensorSymmetry,
    slack: float,
    axes: Sequence[int],
) -> dict[str, Tensor]:
    """Return the named tensors from the solutions for all independent indices.

    They have entries for the periodic `axes` alone. β comes with "total", which includes its
    molecular part. `slack` is the error that each linear solve may have left.
    """
    tensors, floor = {}, max(part.floor for part in parts)
    for name in ("beta", "total") if "beta" in names else names:
        columns = {index: v for part in parts for index, v in part.columns[name].items()}
        measures = [each for part in parts for each in part.measures[name]]
        if name == "drift":
            tensors[name] = Tensor.measured(columns[()][list(axes)], measures, 1, floor, slack)
            continue
        values = symmetry.filled(columns, is_axial=name != "diffusivity")
        values = values[np.ix_(*[list(axes)] * values.ndim)]
        tensor = Tensor.measured(values, measures, len(values), floor, slack)
        if name == "diffusivity":
            tensor = tensor._replace(values=(values + values.T) / 2).not_negative()
        tensors[name] = tensor
    if disturbed := [part.disturbed for part in parts if part.disturbed]:
        for name, other in tensors_of(disturbed, names, symmetry, slack, axes).items():
            change = float(np.abs(other.values - tensors[name].values).max())
            tensors[name] = tensors[name]._replace(rounding=max(tensors[name].rounding, change))
    return tensors
