"""The spectral basis's terms on bases whose functions are each confined to one or two elements.

In a deep well, a form can be 1e12 times larger in one place than in another where it matters as
much. Only such a local basis keeps both places accurate. Nothing here needs MPI.
"""
