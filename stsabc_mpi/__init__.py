"""Growth rates of dynamos, decay rates of mixing, and spectra of stochastic dynamics.

`run` solves a whole input, with its scan, and `load` reads stored results. `spectrum` and `evolve`
solve one point. The names in `__all__` are the Python API, and every submodule is private.

>>> import stsabc_mpi
>>> stsabc_mpi.spectrum({"flow": "abc", "Rm": 12}, solver={"degrees": 2, "count": 1}).phase
'broken-complex'
"""

from typing import TYPE_CHECKING

from stsabc_mpi.errors import ResultWarning, SolveError, UsageError

if TYPE_CHECKING:
    from stsabc_mpi._api import (
        Evolution,
        Input,
        Result,
        Results,
        evolve,
        load,
        run,
        seo_matrix,
        spectrum,
    )

__version__ = "0.3.0"
__all__ = [
    "Evolution",
    "Input",
    "Result",
    "ResultWarning",
    "Results",
    "SolveError",
    "UsageError",
    "__version__",
    "evolve",
    "load",
    "run",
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
