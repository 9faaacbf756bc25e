"""Finds the rates of hopping between the wells of one axis, each to a small relative error.

The SDE visits a ring of nodes, which holds the bottom of every well. Quadrature gives the chance
that it next reaches either neighbour, and the mean time that this takes. A Markov chain with these
has each small eigenvalue E to within E² τ, where τ bounds the time between two nodes.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.realspace.line import Line, log_integral

# The ring has this many evenly spread nodes besides the wells. Dense algebra limits their total.
_EVEN_NODES, _MAX_NODES = 32, 1000
# An inverse at the shift σ holds the eigenvalues within this factor of σ to thirteen digits.
_BAND = 1e3
# Shifts stop at this rate, below which double precision would underflow.
_SMALLEST = 1e-290


class _Chain(NamedTuple):
    """A Markov chain on a ring of nodes, with jumps only between neighbours."""

    ahead: Array  # the rate from each node to the next
    back: Array  # the rate from each node to the one before
    time: float  # τ, which bounds the mean time between two nodes
    traps: int  # the number of absorbing nodes


def _chain(line: Line, closed_ends: tuple[bool, ...]) -> _Chain | None:
    """Return a Markov chain for hopping between a 1D SDE's wells, or None if it is too large.

    An axis with ends gets a node on each, and no link between the two. An absorbing one is never
    left.
    """
    mesh, V = line.mesh, line.V[:, 0]
    is_well = (np.diff(V, prepend=-np.inf) < -line.noise) & (np.diff(V, append=line.V[-1, -1]) >= 0)
    is_even = np.diff(np.floor(mesh.edges[:-1] / (2 * np.pi) * _EVEN_NODES + 1e-9), prepend=-1) > 0
    starts = np.flatnonzero(is_well | is_even)
    if len(starts) > _MAX_NODES:
        return None
    cells = []
    for part in map(slice, starts, [*starts[1:], len(V)]):
        s, m, weights = line.log_scale[part], line.log_speed[part], mesh.weights[part]
        left, right = log_integral(mesh, s, part), log_integral(mesh, s, part, to_end=True)
        whole = left[-1, -1]
        integrals = (logsumexp(m + side - whole, b=weights) for side in (right, left, left + right))
        cells.append((whole, *integrals))
    if closed_ends:
        cells.append((np.inf, -np.inf, -np.inf, -np.inf))
    scale, of_start, of_end, times = np.transpose(cells)
    # The cell before the first node is the last one, a period back.
    wrapped = line.tilt * (np.arange(len(cells)) == 0)
    mass = np.logaddexp(of_start, np.roll(of_end, 1) - wrapped)
    ahead, back = np.exp(-scale - mass), np.exp(-np.roll(scale, 1) - wrapped - mass)
    for node, is_closed in zip((0, -1), closed_ends, strict=False):
        ahead[node], back[node] = ahead[node] * is_closed, back[node] * is_closed
    return _Chain(ahead, back, float(np.exp(times.max())), closed_ends.count(False))


def _inverse(chain: _Chain, shift: float, bloch_angle: float) -> Array:
    """Return the dense matrix shift (shift + Q)⁻¹, where -Q is the chain's generator.

    It uses Grassmann, Taksar and Heyman's elimination, which never subtracts, with node 0 last. A
    function gains the factor exp(-i bloch_angle) once around the ring.
    """
    ahead, back, count = chain.ahead[1:], chain.back[1:], len(chain.ahead) - 1
    green, pivots, leak = np.eye(count), np.empty(count), 1.0
    for i in range(count):
        pivots[i] = ahead[i] + (lost := shift + back[i] * leak)
        green[i] = (green[i] + back[i] * green[i - 1] * (i > 0)) / pivots[i]
        leak = lost / pivots[i]
    for i in reversed(range(count - 1)):
        green[i] += ahead[i] / pivots[i] * green[i + 1]
    to_left, to_right = green[:, 0] * back[0], green[:, -1] * ahead[-1]
    killed = shift * green.sum(axis=1)
    turn = np.expm1(-1j * bloch_angle) if bloch_angle else 0.0
    out, home = chain.ahead[0], chain.back[0]
    pivot = shift + out * (killed[0] - turn * to_right[0])
    pivot += home * (killed[-1] - np.conj(turn) * to_left[-1])
    column = np.append(1, to_left + (1 + turn) * to_right)
    row = np.append(1, out * green[0] + home * (1 + np.conj(turn)) * green[-1])
    return np.asarray(np.pad(shift * green, (1, 0)) + np.outer(column, row * (shift / pivot)))


def _smallest(chain: _Chain, count: int, below: float, bloch_angle: float) -> Array:
    """Return the chain's `count` smallest eigenvalues by rising modulus, without the zero modes.

    They must lie under `below`. Each is taken from a shift of about its size, which keeps its
    relative accuracy. One that underflows is returned as 0.
    """
    found, shift = np.zeros(count, dtype=complex), below / _BAND
    zero_modes = max(int(not bloch_angle), chain.traps)
    while shift > _SMALLEST and not found.all():
        images = scipy.linalg.eigvals(_inverse(chain, shift, bloch_angle))
        with np.errstate(all="ignore"):
            values = shift * (1 / images - 1)
        values = values[np.argsort(np.abs(values))][zero_modes:][:count]
        is_new = (found[: len(values)] == 0) & (np.abs(values) > shift / _BAND)
        found[: len(values)][is_new] = values[is_new]
        shift /= _BAND**2
    return found


def hopping_rates(
    lines: tuple[Line, Line], axis: Axis, count: int, below: float, bloch_angle: float
) -> tuple[Array, Array] | None:
    """Return the `count` smallest non-zero eigenvalues of H on densities, and their errors.

    They are the rates of hopping between wells, and must lie under `below`. `lines` is from
    `lines_of`, and `bloch_angle` is the wavenumber times the side. Return None if there are too
    many wells, or too few nodes for `count`.
    """
    fine, coarse = (_chain(line, axis.closed_ends) for line in lines)
    if not (fine and coarse and count < len(fine.ahead)):
        return None
    values, others = (_smallest(chain, count, below, bloch_angle) for chain in (fine, coarse))
    sizes = np.abs(values)
    errors = np.abs(sizes - np.abs(others)) + sizes * (sizes * fine.time + 1e-11 + lines[0].noise)
    errors += _SMALLEST * _BAND**2
    return np.where(np.abs(values.imag) <= errors, values.real, values), errors
