"""Spectra of the stochastic evolution operator on the 3-torus.

The interface is the command line, the input file and the result directory.
Every submodule is private and may change in any release.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
