"""Memory that the ranks of one node share, as files that are mapped and at once deleted.

Unlike an MPI window, such memory is freed by each rank alone, and a rank that cannot have it
disturbs no other. Each function returns None if it fails, and the caller then sends messages.
"""

import ctypes
import mmap
import os
import secrets
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array

FOLDER = Path("/dev/shm")
# MPI keeps its own buffers in that folder, and crashes if it fills up. So these bytes stay free.
_RESERVE = 2**25

# Python's own `mmap` keeps a file descriptor open for each mapping, and there may be thousands.
_LIBC = ctypes.CDLL(None, use_errno=True)
_LIBC.mmap.restype = ctypes.c_ssize_t
_LIBC.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long
_LIBC.munmap.argtypes = ctypes.c_void_p, ctypes.c_size_t


def _mapped(descriptor: int) -> Array:
    """Return the bytes of an open file. They stay mapped as long as any view of them exists."""
    size, access = os.fstat(descriptor).st_size, mmap.PROT_READ | mmap.PROT_WRITE
    if (address := _LIBC.mmap(None, size, access, mmap.MAP_SHARED, descriptor, 0)) == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    memory = (ctypes.c_uint8 * size).from_address(address)
    weakref.finalize(memory, _LIBC.munmap, address, size).atexit = False  # type: ignore[misc]
    return np.frombuffer(memoryview(memory), np.uint8)


@contextmanager
def offered(size: int, ranks: int) -> Iterator[tuple[str, Array] | None]:
    """Yield the name and the bytes of new, zeroed memory, which others can open within the block.

    It is created only if there is room for so many `ranks` to do the same.
    """
    path, offer = FOLDER / f"stsabc-{secrets.token_hex(16)}", None
    try:
        with log.tolerating(OSError, "no shared memory, so halos travel as messages"):
            if shutil.disk_usage(FOLDER).free < ranks * size + _RESERVE:
                raise OSError(f"{FOLDER} has too little room")
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                # A page that is not reserved now could raise SIGBUS when it is first written.
                os.posix_fallocate(descriptor, 0, size)
                offer = path.name, _mapped(descriptor)
            finally:
                os.close(descriptor)
        yield offer
    finally:
        with suppress(OSError):
            path.unlink()


def opened(name: str) -> Array | None:
    """Return the bytes that another rank offers under this name, if it runs on the same node."""
    with suppress(OSError), open(FOLDER / name, "r+b", buffering=0) as file:
        return _mapped(file.fileno())
    return None
