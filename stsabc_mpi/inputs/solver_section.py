"""Reads the keys of the input's `solver` section."""

from collections.abc import Callable, Mapping
from typing import Any

from stsabc_mpi.inputs.keys import CLASSES
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.settings import METHODS, Solver


def _degrees(entry: Entry, dimension: int) -> tuple[int, ...]:
    """Return the form degrees of solver.degrees, sorted.

    An empty list is allowed, a repeat is not.
    """
    if entry.node.items == []:
        return ()
    degrees = [item.integer(0, dimension) for item in entry.items()]
    if len(set(degrees)) < len(degrees):
        raise entry.refuse("repeats a degree. Give each once")
    return tuple(sorted(degrees))


def read_solver_section(keys: Mapping[str, Entry], dimension: int) -> Solver:
    """Return the solver's settings, by default with all degrees, or raise UsageError."""
    readers: dict[str, Callable[[Entry], Any]] = {
        "degrees": lambda entry: _degrees(entry, dimension),
        "count": lambda entry: None if entry.is_word("all") else entry.integer(1, 100_000),
        "method": lambda entry: entry.choice(METHODS),
        "tolerance": lambda entry: entry.number(1e-14, 1e-4),
        "supersymmetry": Entry.boolean,
        "symmetry": Entry.boolean,
        "classes": lambda entry: tuple(sorted({item.choice(CLASSES) for item in entry.items()})),
    }
    given = {name: readers[name](entry) for name, entry in keys.items()}
    given.setdefault("degrees", tuple(range(dimension + 1)))
    solver = Solver(**given)
    if solver.count is None and solver.method not in ("auto", "dense"):
        raise keys["count"].refuse(f"is all, which {solver.method} cannot give. Use method: dense")
    return solver
