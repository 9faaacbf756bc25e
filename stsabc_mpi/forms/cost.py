"""What a point needs in one basis, and whether to factorise its matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# A leapfrog step covers the time of a Chebyshev step with this fraction of its work.
LEAPFROG_WORK = 0.5
# These are the `exchange_cost` of a sparse matrix or a lattice, of a matrix that changes in time,
# and of FFTs.
MATRIX_EXCHANGE, TIME_MATRIX_EXCHANGE, FFT_EXCHANGE = 1.5, 4, 150


@dataclass(frozen=True)
class Cost:
    """The predicted sizes, memory and time per step of solving one point in one basis."""

    block_sizes: list[int]  # the unknowns of each block
    operator_bytes: float  # for each unknown, to apply H
    matrix_bytes: float  # for each unknown, in addition, to assemble H
    factor_bytes: float  # the LU factors of all blocks
    coupled_axes: int  # LU is cheap below three
    step_seconds: float  # for each unknown, of a step of the recurrence in single precision
    reason_against_lu: str | None = None
    encloses_from: float = math.inf  # about the least size that gives enclosures for finer ones
    bytes_on_each_rank: float = 0
    step_work: float = 1  # or LEAPFROG_WORK
    has_narrow_features: bool = False  # which fill the matrix, and slow every Krylov method
    period_substeps: int = 0  # the steps of the recurrence in one period, if there is one
    # If the checks use LU factors too, this is the time of one eigenproblem by shift-and-invert.
    seconds_with_lu: float = 0
    by_fft: bool = False  # whether the products with the flow are by FFTs
    is_split: bool = False  # whether `block_sizes` are those of `Basis.split`
    # An exchange between ranks costs as much as this many of the Fourier stencil's halos.
    exchange_cost: float = 1


def matrix_step_seconds(entries_in_a_row: float) -> float:
    """Return `Cost.step_seconds` for an assembled matrix.

    Its step is in double precision, so the time is halved to stand for single precision.
    """
    return (2 + 0.7 * entries_in_a_row) * 1e-9 / 2


def factor_bytes(
    block_sizes: Sequence[int], coupled_axes: int, components: int, *, whole: bool = True
) -> float:
    """Return the bytes of the LU factors of an operator between near neighbours.

    The formulas are fits to measurements. `whole` is False if symmetry has cut the torus.
    """
    if coupled_axes < 3:
        return 40 * components * sum(n * math.log2(n + 1) for n in block_sizes)
    each = (1000 if whole else 480) * (1 if components > 1 else 0.45)
    return float(each * sum(n ** (4 / 3) for n in block_sizes))
