"""The spectral basis: a tensor product of one small de Rham complex for each axis.

docs/inside/spectral.md has the method.
"""
