"""Defines how a task declares its keys in the input, and reads its request from them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.settings import Request, Study

Q = TypeVar("Q", bound=Request)
# The entries that an input gives, by section and then by key.
GivenKeys = Mapping[str, Mapping[str, Entry]]


@dataclass(frozen=True)
class TaskInput:
    """The input as a task sees it, once the model, the grid, the solver and the scan are read."""

    sections: Mapping[str, Entry]
    keys: GivenKeys
    study: Study  # without outputs
    theta_spellings: Sequence[str]  # the names that mean the diffusivity in this input
    folder: Path  # to which the paths in the input are relative


class RequestReader(ABC, Generic[Q]):
    """The part of a task's contract that concerns the input. `additions/task.py` has the rest."""

    # The task's keys by section, which may be `output` or a section of the task's own. Editors
    # know the meaning and the values of each that is a `Key`.
    keys: ClassVar[Mapping[str, Sequence[str]]]
    # The key that is suggested to an input which asks for nothing, if the task needs no spectrum.
    standalone_key: ClassVar[str] = ""

    @abstractmethod
    def read(self, given: TaskInput) -> Q | None:
        """Return what the input asks of the task, or None. Raise UsageError if it is invalid."""

    def varied_parameters(self, keys: GivenKeys) -> list[Entry]:
        """Return the entries that name parameters which the task will vary."""
        return []
