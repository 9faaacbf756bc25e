"""Finds and loads the compiled C kernel. The structures here mirror those of its C files."""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
from ctypes import POINTER, Structure, c_char_p, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stsabc_mpi import log
from stsabc_mpi.errors import UsageError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_HERE = Path(__file__).resolve().parent
_FILE = "libstsabc_kernel.so"
_SOURCES = sorted(_HERE.parent.rglob("*.[ch]"))
_DISPLAY_NAMES = {"avx2": "AVX2", "avx512": "AVX-512"}
Callback = ctypes.CFUNCTYPE(ctypes.c_int)


class Copy(Structure):
    """A copy of sites within one rank. It mirrors `Copy` in recurrence.c."""

    _fields_ = (
        *((name, c_int64) for name in ("sites", "count", "channels", "to_stride")),
        *((name, c_void_p) for name in ("to", "source", "codes", "lengths", "flips")),
        *((name, c_void_p) for name in ("offsets", "signs")),
    )


class Link(Structure):
    """What a rank exchanges with one neighbour. It mirrors `Link` in recurrence.c."""

    _fields_ = (
        *(("pack", Copy), ("bytes", c_int64)),
        *((name, c_void_p * 2) for name in ("packed", "inbox")),
        *((name, c_void_p) for name in ("posted", "arrived")),
    )


class HaloPlan(Structure):
    """A copy of ghost sites from any rank. It mirrors `Halo` in recurrence.c."""

    _fields_ = (
        *((name, Copy) for name in ("local", "unpack")),
        *(("links", c_void_p), ("link_count", c_int64)),
        *(("incoming", c_void_p * 2), ("count", c_void_p)),
        *((name, Callback) for name in ("start", "wait", "idle")),
    )


class Schedule(Structure):
    """The tiles of a sweep, in order. It mirrors `Schedule` in recurrence.c."""

    _fields_ = (("tiles", c_void_p), *((name, c_int64) for name in ("early", "count", "depth")))


class InstructionSet(Structure):
    """A SIMD instruction set for which the sweeps are compiled. It mirrors variants.c."""

    _fields_ = (("name", c_char_p), ("vector_bytes", c_int64))


_ARGUMENTS: dict[str, list[Any]] = {
    "copy": [POINTER(Copy), c_void_p, c_void_p],
    "recur": [
        *(c_void_p, c_void_p, POINTER(Schedule), POINTER(HaloPlan), c_int64),
        *(c_void_p, c_int64, c_void_p, c_void_p),
    ],
    "sweep": [c_void_p, c_void_p, c_int64, c_int64, c_void_p, c_int64, c_void_p, c_void_p],
}


@dataclass(frozen=True)
class Kernel:
    """The loaded C library, with the instruction sets that this processor runs, widest first."""

    path: Path
    instruction_sets: list[InstructionSet]
    library: Any

    @property
    def lanes(self) -> int:
        """How many single-precision numbers fit a SIMD vector of the widest instruction set."""
        return int(self.instruction_sets[0].vector_bytes // 4)

    def function(self, name: str, *, single: bool) -> Any:
        """Return the C function "copy" or "recur", in single or double precision."""
        return self._declared(name, _ARGUMENTS[name], single)

    @property
    def variants(self) -> list[str]:
        """The names of the one or two widest instruction sets, which are worth timing."""
        return [instructions.name.decode() for instructions in self.instruction_sets[:2]]

    def sweep(self, basis: str, *, single: bool, variant: str | None = None) -> Any:
        """Return this basis's C function for a step of the recurrence in H.

        `variant` names the instruction set, by default the widest.
        """
        return self._declared(f"{basis}_{variant or self.variants[0]}", _ARGUMENTS["sweep"], single)

    def _declared(self, name: str, arguments: list[Any], single: bool) -> Any:
        """Return the library's function of this name and precision, with its argument types set."""
        function = getattr(self.library, f"stsabc_{name}_{'single' if single else 'double'}")
        function.argtypes, function.restype = arguments, None
        return function

    def __str__(self) -> str:
        names = " or ".join(_DISPLAY_NAMES.get(name, name) for name in self.variants)
        return f"C stencil, {names}{' by measurement' * bool(self.variants[1:])} ({self.path})"


def _load(path: Path) -> Kernel | None:
    """Return the kernel at `path`, or None if it fails to load or was built from other sources."""
    try:
        library = ctypes.CDLL(str(path))
        library.stsabc_source_digest.restype = c_char_p
    except (OSError, AttributeError) as error:
        log.note(f"kernel: {error}")
        return None
    digests = "".join(hashlib.sha256(source.read_bytes()).hexdigest() for source in _SOURCES)
    if library.stsabc_source_digest().decode() != digests:
        log.note(f"kernel: {path} was built from other sources")
        return None
    library.stsabc_instruction_set.argtypes = [c_int64]
    library.stsabc_instruction_set.restype = POINTER(InstructionSet)
    sets: list[InstructionSet] = []
    while found := library.stsabc_instruction_set(len(sets)):
        sets.append(found.contents)
    return Kernel(path, _chosen(sets), library)


def _chosen(sets: list[InstructionSet]) -> list[InstructionSet]:
    """Return the instruction set that STSABC_INSTRUCTIONS names, or all of them if it is unset.

    Raise UsageError if it names none of `sets`.
    """
    if not (wanted := os.environ.get("STSABC_INSTRUCTIONS")):
        return sets
    names = [instructions.name.decode() for instructions in sets]
    if wanted not in names:
        raise UsageError(
            f"STSABC_INSTRUCTIONS={wanted}, but this processor and this build have only "
            + ", ".join(names)
        )
    return [sets[names.index(wanted)]]


@cache
def find_kernel() -> Kernel | None:
    """Return the compiled kernel, or None if there is none that fits these sources.

    STSABC_KERNEL may give its path, or "none". A path that does not load raises UsageError.
    Otherwise the package, the checkout's build folders and `sys.path` are searched.
    """
    chosen = os.environ.get("STSABC_KERNEL")
    if chosen == "none":
        return None
    if chosen:
        if kernel := _load(Path(chosen).resolve()):
            return kernel
        raise UsageError(f"STSABC_KERNEL={chosen} is no kernel of this version. Build it again")
    places = [
        _HERE,
        *(_HERE.parents[2] / "build" / preset for preset in ("native", "portable")),
        # In a checkout's root the sources hide the installed package, whose kernel still serves.
        *(Path(entry, *__name__.split(".")[:-1]) for entry in sys.path if entry),
    ]
    return next(filter(None, (_load(place / _FILE) for place in places)), None)


def shared_kernel(comm: Intracomm) -> Kernel | None:
    """Return the kernel if every rank can load it, and else None. Collective."""
    return None if comm.allreduce(int(find_kernel() is None)) else find_kernel()


def describe_kernel() -> str:
    """Return a line for users on which kernel is loaded, or that there is none."""
    return str(find_kernel() or "none, so the filter uses the slower assembled matrix")
