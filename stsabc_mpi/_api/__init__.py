"""The Python API. The package's own `__init__` lists its public names."""

from stsabc_mpi._api.evolution import Evolution
from stsabc_mpi._api.keys import Input
from stsabc_mpi._api.result import Result
from stsabc_mpi._api.results import Results
from stsabc_mpi._api.running import load, run
from stsabc_mpi._api.solving import evolve, seo_matrix, spectrum

__all__ = [
    "Evolution",
    "Input",
    "Result",
    "Results",
    "evolve",
    "load",
    "run",
    "seo_matrix",
    "spectrum",
]
