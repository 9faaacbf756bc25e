"""Lists the tasks that add to a point's spectra, and imports their modules by name."""

import importlib
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The tasks run in this order, and their columns, tables and printed lines come in it.
TASKS = [
    "eigenforms",
    "transport",
    "evolution",
    "first_passage",
    "power_spectrum",
    "lyapunov",
]


def task_module(task: str, module: str) -> ModuleType:
    """Import and return one module of a task's folder."""
    return importlib.import_module(f"stsabc_mpi.tasks.{task}.{module}")


def has_module(task: str, module: str) -> bool:
    """Return True if the task's folder has a module of this name."""
    return find_spec(f"stsabc_mpi.tasks.{task}.{module}") is not None


def definitions() -> list[Any]:
    """Return the `Task` of each registered folder. This loads neither PETSc nor Matplotlib."""
    return [task_module(task, "definition").TASK for task in TASKS]
