"""Checkpoint files: the state of one search within a point that is not finished.

Each is a ZIP archive with `header.json` and one NumPy file for each vector. The archive's own
checksums show damage.
"""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.results.files import atomic_path

SUFFIX, _SET_ASIDE = ".zip", ".damaged"
_HEADER = "header.json"
# All that zipfile, json and NumPy raise on bytes that were not written as they expect.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, KeyError, ValueError, RuntimeError)


@contextmanager
def writing(path: Path, header: dict[str, Any]) -> Iterator[Callable[[str, Array], None]]:
    """Gives the function that adds a vector. The file appears whole or not at all."""
    with atomic_path(path) as partial, zipfile.ZipFile(partial, "w") as archive:

        def add(name: str, vector: Array) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, vector)

        archive.writestr(_HEADER, json.dumps(header))
        yield add


def read_header(path: Path) -> dict[str, Any] | None:
    """None if the file is damaged."""
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        return dict(json.loads(archive.read(_HEADER)))
    return None


def read_vector(path: Path, name: str) -> Array | None:
    with (
        suppress(*_DAMAGE),
        zipfile.ZipFile(path) as archive,
        archive.open(f"{name}.npy") as member,
    ):
        return np.asarray(np.load(member))
    return None


def set_aside_if_damaged(path: Path) -> Path | None:
    """Where it has been moved to, if it was."""
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        if archive.testzip() is None and _HEADER in archive.namelist():
            return None
    with suppress(OSError):  # another run may have finished the point meanwhile
        return path.replace(path.with_suffix(_SET_ASIDE))
    return None
