"""The exterior algebra at one point, as small matrices. Components are in lexical order."""

from functools import cache
from itertools import combinations

import numpy as np

from stsabc_mpi.arrays import Array


def _monomials(dimension: int, degree: int) -> list[tuple[int, ...]]:
    return list(combinations(range(dimension), degree))


@cache
def chi(dimension: int, degree: int) -> Array:
    """χ^i from `degree` to the next, as [i, result, source]."""
    sources, results = _monomials(dimension, degree), _monomials(dimension, degree + 1)
    matrices = np.zeros((dimension, len(results), len(sources)))
    for row, result in enumerate(results):
        for place, axis in enumerate(result):
            matrices[axis, row, sources.index(result[:place] + result[place + 1 :])] = (-1) ** place
    return matrices


def iota(dimension: int, degree: int) -> Array:
    """ι_i from `degree` to the one below."""
    return chi(dimension, degree - 1).swapaxes(1, 2)


def star(dimension: int, degree: int) -> Array:
    """Hodge's. Complements come in the reverse lexical order."""
    signs = [(-1) ** (sum(axes) - sum(range(degree))) for axes in _monomials(dimension, degree)]
    return np.diag(signs)[::-1]


def vector_components(dimension: int, degree: int) -> Array:
    """A form's components from those that users give. A 2-form in 3D is the magnetic field."""
    is_field = (dimension, degree) == (3, 2)
    return star(3, 1) if is_field else np.eye(len(_monomials(dimension, degree)))


def stretching(gradients: Array, degree: int) -> Array:
    """L_F less F · ∇, which is ∂_j F^i χ^j ι_i. `gradients` is indexed by [..., j, i]."""
    dimension = gradients.shape[-1]
    if degree == 0:
        return np.zeros((*gradients.shape[:-2], 1, 1))
    pairs = np.einsum("jab,ibc->jiac", chi(dimension, degree - 1), iota(dimension, degree))
    return np.tensordot(gradients, pairs, 2)


def rotated(rotations: Array, degree: int) -> Array:
    """How each rotation acts on the components: by its minors."""
    if degree == 1:
        return rotations.astype(float)
    index = np.array(_monomials(rotations.shape[1], degree), dtype=int)
    minors = rotations[:, index[:, None, :, None], index[None, :, None, :]]
    return np.asarray(np.linalg.det(minors).round())
