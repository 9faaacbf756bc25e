"""The exterior algebra at one position, as small matrices on the components of a form.

χ^i is the wedge product with dx^i, and ι_i is the contraction with the unit vector along axis i.
The components are in lexical order, as in dx∧dy, dx∧dz, dy∧dz.
"""

from functools import cache
from itertools import combinations

import numpy as np

from stsabc_mpi.arrays import Array


def _monomials(dimension: int, degree: int) -> list[tuple[int, ...]]:
    """Return the axes of each component's differentials, as (0, 2) for dx∧dz."""
    return list(combinations(range(dimension), degree))


@cache
def chi(dimension: int, degree: int) -> Array:
    """Return the matrices of χ^i = dx^i ∧, from `degree` to the next, as [i, result, source]."""
    sources, results = _monomials(dimension, degree), _monomials(dimension, degree + 1)
    matrices = np.zeros((dimension, len(results), len(sources)))
    for row, result in enumerate(results):
        for place, axis in enumerate(result):
            matrices[axis, row, sources.index(result[:place] + result[place + 1 :])] = (-1) ** place
    return matrices


def iota(dimension: int, degree: int) -> Array:
    """Return the contractions ι_i, from `degree` to the one below, as [i, result, source]."""
    return chi(dimension, degree - 1).swapaxes(1, 2)


def star(dimension: int, degree: int) -> Array:
    """Return the matrix of the Hodge star, from `degree` to `dimension - degree`."""
    signs = [(-1) ** (sum(axes) - sum(range(degree))) for axes in _monomials(dimension, degree)]
    return np.diag(signs)[::-1]  # the complements come in the reverse lexical order


def vector_components(dimension: int, degree: int) -> Array:
    """Return the matrix that takes the components that users give to those of a form.

    It is the identity, except that a form which lacks one of three or more differentials is given
    as a vector, such as the magnetic field.
    """
    is_field = degree == dimension - 1 >= 2
    return star(dimension, 1) if is_field else np.eye(len(_monomials(dimension, degree)))


def stretching(gradients: Array, degree: int) -> Array:
    """Return the matrices of L_F - F · ∇ = ∂_j F^i χ^j ι_i on the forms of this degree.

    `gradients` holds ∂_j F^i as [..., j, i]. The result is [..., component, component].
    """
    dimension = gradients.shape[-1]
    if degree == 0:
        return np.zeros((*gradients.shape[:-2], 1, 1))
    pairs = np.einsum("jab,ibc->jiac", chi(dimension, degree - 1), iota(dimension, degree))
    return np.tensordot(gradients, pairs, 2)


def rotated(rotations: Array, degree: int) -> Array:
    """Return the matrix by which each rotation acts on the components of a form of this degree.

    `rotations` is [n, axis, axis], with integer entries. The result holds their minors, as
    [n, component, component].
    """
    if degree == 1:
        return rotations.astype(float)
    index = np.array(_monomials(rotations.shape[1], degree), dtype=int)
    minors = rotations[:, index[:, None, :, None], index[None, :, None, :]]
    return np.asarray(np.linalg.det(minors).round())
