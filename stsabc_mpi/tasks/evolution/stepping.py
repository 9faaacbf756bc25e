"""Carries a form through time on one grid, with its norm kept apart. Everything is collective."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.exponential_steps import PRODUCTS, ExponentialSteps
from stsabc_mpi.forms.periodic_seo import PeriodicSeo
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.forms.time_steps import SUBSTEPS, substeps_between
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.filter.exponential import Exponential
from stsabc_mpi.solve.linalg.columns import identity, squared_norm
from stsabc_mpi.tasks.evolution.plan import STEADY_ORDER, Steps

# The form is rescaled, and a request to stop is noticed, after at most this many steps, or after
# steps times unknowns have reached this number.
_STEPS_AT_ONCE, _WORK_AT_ONCE = 200, 3e8
# A power of the map is too high for a form that it multiplies by less than this, and a lower power
# is taken.
_UNDERFLOW = 1e-120

Map = Callable[[Columns], Columns]


class Scaled(NamedTuple):
    """The form exp(log_norm) * columns, where the columns have norm 1. Zero has log_norm = -inf."""

    columns: Columns
    log_norm: float


def scaled(comm: MPI.Intracomm, columns: Columns, log_factor: float = 0) -> Scaled:
    """Return exp(log_factor) * columns as columns of norm 1 and a log norm. Collective."""
    if not (norm := math.sqrt(squared_norm(comm, columns))) > 0:
        return Scaled(np.zeros_like(columns), -math.inf)
    return Scaled(columns / norm, log_factor + math.log(norm))


@dataclass
class Stepper:
    """Advances forms by dψ/dt = -Hψ, with `finer` times as many time steps as `steps` has.

    Their number is rounded up in each stretch of time.
    """

    seo: Seo
    steps: Steps
    finer: float
    heartbeat: Heartbeat
    _powers: list[Scaled] = field(default_factory=list)
    _whole_period: tuple[Array, Array] | None = None

    def advance(self, form: Scaled, begin: float, end: float) -> Scaled:
        """Return the form at the time `end`, given that at `begin`. Collective."""
        period = self.steps.period
        if isinstance(self.seo, PeriodicSeo):
            (first, begin), (last, end) = divmod(begin, period), divmod(end, period)
            if first < last:
                form = self._within(form, begin, period)
                form, begin = self._periods(form, round(last - first) - 1), 0
            return self._within(form, begin, end)
        count, rest = divmod(end - begin, period)
        return self._within(self._periods(form, round(count)), 0, rest)

    def _periods(self, form: Scaled, count: int) -> Scaled:
        """Return the form after `count` whole periods, by steps or by powers of the map."""
        if not (self.steps.takes_powers and count):
            for _ in range(count):
                form = self._within(form, 0, self.steps.period)
            return form
        comm, highest = self.seo.comm, count.bit_length() - 1
        first = comm.exscan(self.seo.sizes[0]) or 0
        while count and form.log_norm > -math.inf:
            self.heartbeat.raise_if_stopped("evolving, by powers of the map")
            exponent = min(count.bit_length() - 1, highest)
            matrix, log_norm = self._power(exponent)
            whole = np.vstack(comm.allgather(form.columns))
            image = scaled(comm, matrix[first : first + self.seo.sizes[0]] @ whole)
            if exponent and image.log_norm < math.log(_UNDERFLOW):
                highest = exponent - 1
                continue
            form = Scaled(image.columns, form.log_norm + log_norm + image.log_norm)
            count -= 2**exponent
        return form

    def _power(self, exponent: int) -> Scaled:
        """Return the dense map over 2^exponent periods. Each rank has all of it."""
        powers = self._powers
        if not powers:
            comm = self.seo.comm
            rows = self._within(Scaled(identity(comm, self.seo.sizes), 0), 0, self.steps.period)
            powers.append(Scaled(np.vstack(comm.allgather(rows.columns)), rows.log_norm))
        while len(powers) <= exponent:
            matrix, log_norm = powers[-1]
            powers.append(scaled(MPI.COMM_SELF, matrix @ matrix, 2 * log_norm))
        return powers[exponent]

    def _within(self, form: Scaled, begin: float, end: float) -> Scaled:
        """Return the form advanced from `begin` to `end`, which lie within one period."""
        if end <= begin or form.log_norm == -math.inf:
            return form
        seo = self.seo
        for products, carry in self._maps(begin, end):
            self.heartbeat.raise_if_stopped("evolving")
            self.heartbeat.add_work(products * seo.sizes[1] * form.columns.shape[1])
            form = scaled(seo.comm, carry(form.columns), form.log_norm)
        return form

    def _maps(self, begin: float, end: float) -> Iterator[tuple[int, Map]]:
        """Yield the number of products and the map for each stretch from `begin` to `end`."""
        seo, steps = self.seo, self.steps
        at_once = int(np.clip(_WORK_AT_ONCE / seo.sizes[1], 4, _STEPS_AT_ONCE))
        if isinstance(seo, PeriodicSeo):
            recurrence, coefficients = self._substeps(begin, end)
            for first in range(0, len(recurrence), SUBSTEPS * at_once):
                part = slice(first, first + SUBSTEPS * at_once)
                chunk, weights = recurrence[part], coefficients[part]
                yield len(chunk), partial(seo.apply_in_time, steps=chunk, coefficients=weights)
            return
        count = math.ceil(self.finer * math.ceil(steps.counts[0] * (end - begin) / steps.period))
        whole, rest = divmod(count, at_once)
        for taken in filter(None, [*repeat(at_once, whole), rest]):
            if stiff := self._exponential_steps:
                yield taken * PRODUCTS, partial(_repeated, stiff, (end - begin) / count, taken)
                continue
            M = Exponential((end - begin) * taken / count, 0, taken, False, order=STEADY_ORDER)
            yield taken * STEADY_ORDER, partial(_by_columns, M, seo)

    @cached_property
    def _exponential_steps(self) -> ExponentialSteps | None:
        """The steps of a steady H whose diffusion is stiff, or None."""
        seo = self.seo
        diagonal = seo.forms.stiff_diagonal(seo.charges.point.sde, seo.degree)
        return None if diagonal is None else ExponentialSteps(lambda x, _: seo.apply(x), diagonal)

    def _substeps(self, begin: float, end: float) -> tuple[Array, Array]:
        """Return `substeps_between` for these times. Those of a whole period are found once."""
        find = partial(substeps_between, self.seo.charges.point.sde, self.steps.counts, self.finer)
        if (begin, end) != (0, self.steps.period):
            return find(begin, end)
        self._whole_period = self._whole_period or find(begin, end)
        return self._whole_period


def _repeated(steps: ExponentialSteps, dt: float, count: int, columns: Columns) -> Columns:
    for _ in range(count):
        columns = steps.step(columns, dt, np.ones((PRODUCTS, 1)))
    return columns


def _by_columns(M: Exponential, seo: Seo, columns: Columns) -> Columns:
    return np.column_stack([M.apply(seo, column, single=False) for column in columns.T])
