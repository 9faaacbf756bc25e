"""Finds the features of a formula or a function that random or regular samples would miss.

Each search gives *probes*: positions, of shape (axes, probes), on and around such features.
"""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Box, samples_per_axis
from stsabc_mpi.model.formulas.discs import DiscEvaluation
from stsabc_mpi.model.formulas.formula import Parameters, parse_formula

# These are numbers of cells along an axis. The search starts with _FIRST, and a feature that _WIDE
# resolve needs no probes. A kink is followed up to _KINKS, and a peak up to _FINEST.
_FIRST, _WIDE, _KINKS, _FINEST = 16, 32, 2**16, 2**26
# A cell is split if a term may be this many times larger near it than anywhere seen so far.
SUSPICIOUS = 100
# A round of the search splits at most about twice this many cells, which bounds its time.
_MAX_CELLS = 1024
# A term with a narrow feature gets this many probes.
_PROBES = 24
# These are a Python function's samples along an axis, by dimension. They are primes, and so alias
# no usual harmonic. With one or two axes, they are also searched at longer strides.
_DENSE = 1_000_003, 1021, 101
_STRIDES = {1: (1, 20, 400, 8000), 2: (1, 8)}


class Features(NamedTuple):
    """The narrow features of a field, with probes on them as positions of shape (axes, probes)."""

    probes: Array
    samples: int = _FIRST  # this many evenly spaced samples along an axis resolve them all
    has_unseen: bool = False  # whether one may be too narrow even for the search


def joined_features(parts: list[Features], dimension: int) -> Features:
    """Return the narrow features of all the parts together. An empty list gives none."""
    probes = np.hstack([np.zeros((dimension, 0)), *(part.probes for part in parts)])
    count = max((part.samples for part in parts), default=_FIRST)
    return Features(probes, count, any(part.has_unseen for part in parts))


def addends(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the terms of an expression's outermost sum or difference, without their signs."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        yield from addends(node.left)
        yield from addends(node.right)
    else:
        yield node


def _around(centres: Array, axes: list[int], step: float, box: Box) -> Array:
    """Return test positions, of shape (axes, n), scattered up to ten steps around the centres.

    They avoid the centres themselves, since the slope vanishes at a peak. The step and the centres,
    of shape (len(axes), centres), are fractions of the sides.
    """
    generator = np.random.default_rng(1604)
    fractions = generator.random((box.dimension, _PROBES))
    distances = step * np.geomspace(0.1, 10, _PROBES)
    offsets = distances * generator.uniform(-1, 1, (len(axes), _PROBES))
    fractions[axes] = centres[:, np.arange(_PROBES) % centres.shape[1]] + offsets
    return box.at(fractions % 1)


def names_under(node: ast.expr) -> frozenset[str]:
    """Return all the names in an expression, also those of functions."""
    return frozenset(part.id for part in ast.walk(node) if isinstance(part, ast.Name))


@lru_cache(maxsize=256)
def _terms_of(text: str) -> list[tuple[ast.expr, frozenset[str]]]:
    """Return the terms of a sum, each with the names in it."""
    return [(term, names_under(term)) for term in addends(parse_formula(text).tree)]


def _first_cells(axes: int) -> Array:
    """Return the first cells' indices as [axis, cell]. With over four axes they are a sample."""
    if axes > 4:
        return np.random.default_rng(1604).integers(_FIRST, size=(axes, _FIRST**4))
    return np.indices((_FIRST,) * axes).reshape(axes, -1)


@lru_cache(maxsize=1024)  # a scan leaves most terms as they are
def _in_addend(node: ast.expr, names: frozenset[str], parameters: Parameters, box: Box) -> Features:
    """Find one term's narrow peaks, kinks and jumps, by halving the cells that could hide one."""
    constants, D = dict(parameters), box.dimension
    axes = [axis for axis in range(D) if box.names[axis] in names]
    if not axes:
        return joined_features([], D)
    corners = np.array(list(product((0, 1), repeat=len(axes)))).T
    count, scale = _FIRST, 0.0
    cells = _first_cells(len(axes))
    while True:
        steps = {box.names[i]: box.sides[i] / count for i in axes}
        centres = (cells + 0.5) / count
        x = {box.names[i]: box.axes[i].at(row) for i, row in zip(axes, centres, strict=True)}
        with np.errstate(all="ignore"):
            values, radii = DiscEvaluation({**constants, **x}, steps, count < _KINKS)(node)
        sizes = np.nan_to_num(np.abs(np.broadcast_to(values, cells.shape[1:])), posinf=0)
        scale = max(scale, sizes.max())
        suspects = np.flatnonzero(~(np.broadcast_to(radii, sizes.shape) <= SUSPICIOUS * scale))
        if not len(suspects) or count == _FINEST:
            break
        # Of too many, the largest lead to a peak, and an even choice stands for the others.
        largest = suspects[np.argsort(-sizes[suspects])[:_MAX_CELLS]]
        split = cells[:, np.union1d(largest, suspects[:: len(suspects) // _MAX_CELLS + 1])]
        cells, count = (2 * split[:, :, None] + corners[:, None]).reshape(len(axes), -1), 2 * count
    if count <= _WIDE:
        return joined_features([], D)
    # The ends hold a step or a kink, and the largest value a peak.
    chosen = centres[:, [sizes.argmax(), sizes.argmin(), len(sizes) // 2]]
    probes = _around(chosen, axes, 1 / count, box)
    return Features(probes, count, bool(len(suspects)))


def formula_features(text: str, parameters: Parameters, box: Box) -> Features:
    """Return the narrow peaks, kinks and jumps of a formula within the box.

    Each term of a sum is searched by itself, so that a large one hides no small one.
    """
    parts = []
    for term, names in _terms_of(text):
        used = tuple(pair for pair in parameters if pair[0] in names)
        parts.append(_in_addend(term, names, used, box))
    return joined_features(parts, box.dimension)


def _roughest(samples: Array, stride: int) -> Array:
    """Return the index of the largest eighth difference, which cancels all that is smooth."""
    roughness = np.zeros(samples.shape)
    for axis in range(samples.ndim):
        differences = samples
        for shift in (stride, -stride) * 4:
            differences = np.roll(differences, shift, axis) - differences
        roughness += np.abs(differences)
    return np.array(np.unravel_index(roughness.argmax(), samples.shape))


def function_features(function: Callable[..., Any], box: Box) -> Features:
    """Return test positions around the roughest places of each component of a Python function.

    It searches a million samples, at each scale from their spacing to a hundredth of the box.
    """
    D, parts = box.dimension, []
    count = samples_per_axis(_DENSE, D)
    x = np.meshgrid(*(axis.samples(count) for axis in box.axes), indexing="ij")
    for component, stride in product(list(function(*x))[:D], _STRIDES.get(D, (1,))):
        place = _roughest(np.broadcast_to(np.real(component), x[0].shape) + 0.0, stride)
        probes = _around(place[:, None] / count, list(range(D)), stride / count, box)
        parts.append(Features(probes, count // 4))
    return joined_features(parts, D)
