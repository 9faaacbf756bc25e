"""Spectra of the stochastic evolution operator on a torus.

The names in `__all__` are the Python API. Every submodule is private, and may change.
"""

from typing import TYPE_CHECKING

from stsabc_mpi.errors import SolveError, UsageError

if TYPE_CHECKING:
    from stsabc_mpi._api import Evolution, Result, evolve, load, seo_matrix, spectrum

__version__ = "0.3.0"
__all__ = [
    "Evolution",
    "Result",
    "SolveError",
    "UsageError",
    "__version__",
    "evolve",
    "load",
    "seo_matrix",
    "spectrum",
]


def __getattr__(name: str) -> object:
    # Not at import, because the command line must limit BLAS threads before NumPy loads.
    if name in __all__:
        from stsabc_mpi import _api

        return getattr(_api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
