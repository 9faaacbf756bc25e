"""The names of the operators that are searched, and of their searches."""

from collections.abc import Hashable
from typing import NamedTuple

from stsabc_mpi.forms.symmetry.groups import Block

# A search seeks right eigenvectors of H, left ones, right ones among the exact forms, or those of
# the weighted H.
RIGHT, LEFT, EXACT, WEIGHTED = "right", "left", "exact", "weighted"


class OperatorId(NamedTuple):
    kind: str
    degree: int


class SearchId(NamedTuple):
    """An operator and a block. It names the same search on all grids of a point."""

    operator_id: OperatorId
    block: Block

    @property
    def history_keys(self) -> tuple[Hashable, ...]:
        """The start of the keys under which the history keeps this search's findings."""
        return self.block, self.operator_id.degree, self.operator_id.kind == LEFT


def search_name(size_label: str, degree: int, block: Block) -> str:
    """Return the words by which the log and the progress line name a search."""
    name = "" if block.is_whole_space else f", class {block.names[0]}"
    name += f", part {block.part_label}" * bool(block.part_label)
    harmonic = f", harmonic {block.harmonic_label}" * bool(block.harmonic)
    return f"{size_label}, degree {degree}{name}{harmonic}"
