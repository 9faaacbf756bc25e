"""The truncation error of each state, and of a point as a whole.

docs/inside/errors.md has the method.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.convergence.comparison import unmatched
from stsabc_mpi.convergence.low_states import LowStates
from stsabc_mpi.convergence.sequence import GridSequence, Solution
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.error_model import SAFETY, ErrorModel, OnGrid
from stsabc_mpi.grid.operators import WEIGHTED
from stsabc_mpi.results.spectrum import SUSY, Eigenvalue

# Rounding moves a state of a weighted H by this fraction of the rate only in a close pair.
_ILL_CONDITIONED = 1e-11
# The measured rounding is one random sample, so it can explain an error this many times larger.
_SCATTER = 30
# With an indicator below this fraction of the rate, truncation perturbs H less than rounding does.
_BELOW_ROUNDING = 1e-13
# A state that another grid lacks is taken to have moved by this fraction of the rate.
_SCATTERED = 1e-2


@dataclass(frozen=True)
class Estimate:
    """A non-zero eigenvalue with its error, in the units of E.

    One without `classes` is no computed state. It stands for the states that were not computed, and
    its value is the least real part that they are likely to have.
    """

    value: complex
    error: float
    sector: str
    classes: tuple[str, ...]
    listed_to: float  # the real part at which the lists of its degrees end
    may_grow: bool = False
    harmonic: str | None = None
    is_rounding: bool = False  # whether its error is that of rounding, and not of the grid
    rounding: float = 0  # how far rounding was measured to move it

    def error_at(self, level: float) -> float:
        """Return the part of its error that could bring the state down to Re E = `level`.

        That is the whole error if it lies at or below the level, and 0 if it lies far above.
        """
        return max(self.error - max(self.value.real - level, 0) / SAFETY, 0)


def estimate(solution: Solution, sequence: GridSequence) -> list[Estimate]:
    """Return the solution's low states with their errors. Collective.

    For that it solves the one or two other grids that the basis's error model asks for.
    """
    model, lows = solution.model, solution.low_states
    is_wanted = solution.record.point.resolution.error_estimate
    sizes = {
        low.search_id: size
        for low in lows
        if is_wanted and len(low.sectors) and (size := model.comparison_size(low.states.indicators))
    }

    def on_other_grids(sequence: GridSequence, low: LowStates) -> list[OnGrid]:
        grids = [unmatched(low, sizes[low.search_id])]
        with log.tolerating(SolveError, "the error rests on fewer grids"):
            grids[0] = sequence.compare(sizes[low.search_id], low, "for the error")
            if size := model.third_size([low.states, *grids]):
                grids.append(sequence.compare(size, low, "as the error would draw a warning"))
        return grids

    compared = [low for low in lows if low.search_id in sizes]
    found = sequence.for_each(compared, max(sizes.values(), default=1), on_other_grids)
    others = dict(zip(sizes, found, strict=True))
    return [
        state
        for low in lows
        for state in states_with_errors(low, [low.states, *others.get(low.search_id, ())], model)
    ]


def _is_rounding(errors: Array, measured: Array, indicators: Array, rate: float) -> Array:
    """Return a mask of the errors that are due to rounding, so that no finer grid lessens them.

    `measured` is each state's measured rounding, and `indicators` its largest on any of the grids.
    """
    # A state that another grid lacks may have been scattered by rounding too.
    sizes = np.where(np.isfinite(errors), errors, _SCATTERED * rate)
    explained = np.maximum(sizes, indicators / _SCATTER) <= _SCATTER * measured
    return np.asarray(explained | (np.isfinite(errors) & (indicators < _BELOW_ROUNDING * rate)))


def states_with_errors(
    low: LowStates, grids: Sequence[OnGrid], model: ErrorModel
) -> list[Estimate]:
    """Return one search's low states with their errors, from their values on the `grids`.

    The first grid is the states' own. After them come up to two estimates without a class: for the
    states past those found, and for those in the harmonics that the grid omits.
    """
    values, errors = low.states.values, model.errors(grids) + model.least_error
    coarsest = np.max([grid.indicators for grid in grids], axis=0) + 100 * model.least_error
    rounded = _is_rounding(errors, low.rounding, coarsest, low.rate)
    errors = np.maximum(errors, low.rounding)
    errors += low.stepping
    if low.operator_id.kind == WEIGHTED:
        # A nearly defective pair moves as the root of a perturbation, and so converges more slowly.
        change = np.abs(values - grids[-1].values)
        is_pair = (low.rounding > _ILL_CONDITIONED * low.rate) & (errors < change)
        errors[is_pair] = np.sqrt(errors[is_pair] * change[is_pair])
    block, end, growing = low.block, low.listed_to, low.growing_sectors
    states = [
        Estimate(
            complex(value),
            float(error),
            str(sector),
            block.names,
            end,
            sector in growing,
            block.harmonic_label,
            bool(rounded[n]),
            float(low.rounding[n]),
        )
        for n, (value, error, sector) in enumerate(zip(values, errors, low.sectors, strict=True))
    ]
    if low.next_real_part < np.inf:
        error = model.unlisted_error(low.next_indicator)
        states.append(Estimate(low.next_real_part, error, "", (), end, bool(growing)))
    omitted = model.lowest_omitted(block.harmonic if (values.real <= end).any() else ())
    if omitted < end < np.inf:
        states.append(Estimate(omitted, end - omitted, "", (), end))
    return states


def largest_indicator(lows: Iterable[LowStates]) -> float:
    """Return the largest error indicator of all low states and evolved random forms."""
    return float(max(s.states.indicators.max(initial=s.next_indicator) for s in lows))


def listed_indicator(lows: Iterable[LowStates]) -> float:
    """Return the largest error indicator of the states that the spectra list."""
    listed = (s.states.indicators[s.states.values.real <= s.listed_to] for s in lows)
    return float(max(indicators.max(initial=0) for indicators in listed))


def lowest_indicator(lows: Sequence[LowStates]) -> float:
    """Return the largest error indicator of the lowest state and the evolved random forms."""
    pairs = (zip(low.states.values.real, low.states.indicators, strict=True) for low in lows)
    lowest = min(chain.from_iterable(pairs), default=(0, 0))
    return float(max(lowest[1], *(low.next_indicator for low in lows)))


def rows_with_errors(rows: Sequence[Eigenvalue], states: Sequence[Estimate]) -> list[Eigenvalue]:
    """Return the rows, each with the error of the nearest state of its sector and class.

    The copies of an eigenvalue within a class all get the largest of their errors.
    """

    @cache
    def alike(sector: str, name: str, harmonic: str | None) -> Array:
        same = (s for s in states if (s.sector, s.harmonic) == (sector, harmonic))
        return np.array([(s.value, s.error) for s in same if name in s.classes]).T

    def error(row: Eigenvalue) -> float | None:
        if row.sector == SUSY:
            return 0.0  # cohomology fixes it on any grid
        values, errors = alike(row.sector, row.symmetry, row.harmonic)
        distance = np.abs(values - row.value)
        return known(errors.real[distance <= distance.min() + 1e-9 * abs(row.value)].max())

    return [replace(row, truncation_error=error(row)) for row in rows]


def growth_rate_error(states: Sequence[Estimate], growth_rate: float) -> float:
    """Return the error of the leading state, or more if another state could overtake it."""
    return max(state.error_at(-growth_rate) for state in states if state.may_grow)


def point_error(states: Sequence[Estimate], growth_rate: float | None) -> float:
    """Return the largest error of the listed eigenvalues and of the growth rate, if any."""
    listed = max((state.error_at(state.listed_to) for state in states), default=0.0)
    return listed if growth_rate is None else max(listed, growth_rate_error(states, growth_rate))


def grid_error(states: Sequence[Estimate], growth_rate: float | None) -> float:
    """Return the `point_error` without the errors that are due to rounding."""
    return point_error([replace(s, error=0) if s.is_rounding else s for s in states], growth_rate)


def rounding_error(states: Sequence[Estimate], growth_rate: float | None) -> float:
    """Return the `point_error` that rounding alone causes."""
    rounded = [s if s.is_rounding else replace(s, error=s.rounding) for s in states]
    return point_error(rounded, growth_rate)


def known(value: float) -> float | None:
    """Return the value as a float if it is finite, or else None, which results store as unknown."""
    return float(value) if np.isfinite(value) else None
