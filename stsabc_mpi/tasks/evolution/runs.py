"""Evolves several runs of one block side by side, to estimate the first one's error.

The runs are the state itself, the same state on a coarser grid, that coarser run with fewer steps,
and a disturbance of the size of rounding and of the initial state's aliasing. On request, random
probes show how an error of any shape would grow or decay. Everything here is collective.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.periodic_seo import seo_of
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.forms.start import Start
from stsabc_mpi.forms.symmetry.groups import Block
from stsabc_mpi.forms.time_steps import FINER
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.model.point import Point
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.tasks.evolution.initial import initial_field
from stsabc_mpi.tasks.evolution.plan import Steps
from stsabc_mpi.tasks.evolution.request import Evolve
from stsabc_mpi.tasks.evolution.stepping import Scaled, Stepper, scaled

_EPSILON = float(np.finfo(float).eps)
# This many numbers are read at each time. `Readings` names them.
_READINGS = 14
# These are the indices of the runs, in the order of the module's docstring.
RUNS = MAIN, COARSER, ROUGHER, DISTURBANCE, PROBES = range(5)
# One probe alone might by chance hold little of the slowest state.
PROBE_COUNT = 3
# A flow whose divergence is below this fraction of its rate conserves the mean of a dye.
_SOLENOIDAL = 1e-12


class Readings(NamedTuple):
    """What is measured on the runs. The last index of each array is the time."""

    # Its shape is (5, times), with a row for each run.
    log_norms: Array
    # These are the means of the first three runs over their norms. For a vector they are lengths.
    means: Array
    # These are the squared error indicators of the first two runs, taken with norm 1.
    indicators: Array
    # The two rows are the rate and the squared norm of `Start.leaks`, for the first run.
    leaks: Array
    # These are the logarithms of the distances from the first run to the second, and from that to
    # the third. They are -inf except at the listed times.
    log_distances: Array

    @classmethod
    def from_rows(cls, rows: Sequence[float]) -> "Readings":
        """Return the measured norms, means and errors from a flat list, one time after another."""
        return cls(*np.split(np.reshape(rows, (-1, _READINGS)).T, [5, 8, 10, 12]))


@dataclass(frozen=True)
class Course:
    """The settings that all blocks have in common in one pass through the times."""

    request: Evolve
    point: Point
    # This equals `point` if there is no grid to compare with.
    coarser: Point
    # The runs are read at these times, which start at 0 and include the listed ones.
    times: Array
    # These are the time steps on the way to each listed time.
    steps: Sequence[Steps]
    start: Start
    has_probes: bool
    keeps_frames: bool  # whether the state is kept at each listed time


class Runs(CollectiveCleanup):
    """The runs of one block. `name` names their saved states. Use it in a `with` block."""

    def __init__(self, context: Context, course: Course, block: Block, name: str) -> None:
        super().__init__()
        self._context, self._course, self._comm = context, course, context.comm
        self._names = f"{name}, own grid", f"{name}, coarser grid"
        self._degree = course.request.degree
        self._generator = np.random.default_rng(self._comm.rank)
        seo_at = cache(partial(self._seo, block))
        self._seos = [seo_at(course.point), *[seo_at(course.coarser)] * 2]
        self.forms = self._seos[MAIN].forms
        self._leaks, self._waves = self._leak_weights(), self._wave_of_each_unknown()
        count = len(course.request.times) * course.keeps_frames
        # The columns are the states at the listed times, each with norm 1.
        self.frames: Columns = np.zeros((self._seos[MAIN].sizes[0], count), order="F")
        self._states: list[Scaled] = []
        self._rows: list[float] = []  # the readings, time after time
        self._steppers: tuple[Steps | None, list[Stepper]] = None, []

    def run(self) -> Readings:
        """Evolve the state and its comparison runs to the last time, from any checkpoint.

        Return their norms, means, error indicators and distances at the sampled times. Collective.
        """
        course, heartbeat = self._course, self._context.heartbeat
        if not self._resume():
            self._start()
        for place in range(self._count, len(course.times)):
            begin, end = course.times[place - 1 : place + 1]
            heartbeat.subject = f"{course.point.size_label}, t = {begin:.4g}"
            self._advance(begin, end, course.steps[np.searchsorted(course.request.times, end)])
            self._read(end)
            self._save_state()
        return Readings.from_rows(self._rows)

    @property
    def _count(self) -> int:
        """The number of times at which the evolving forms have been measured."""
        return len(self._rows) // _READINGS

    def _seo(self, block: Block, point: Point) -> Seo:
        forms = self.owning(basis_of(point).forms(point, block, self._comm))
        forms = forms.exact_forms(self._degree) if self._course.start.is_exact else forms
        charges = self.owning(Supercharges(forms, point))
        return self.owning(seo_of(charges, self._degree))

    def _leak_weights(self) -> Array | None:
        course, lengths = self._course, self._seos[MAIN].forms.wave_lengths(self._degree)
        sizes = course.point.size, course.coarser.size
        return None if lengths is None else course.start.leaks(*sizes, course.times[-1], lengths)

    def _wave_of_each_unknown(self) -> Array | None:
        """Return the number of the wave for each local unknown of the coarser grid, or None.

        The unknowns of a wave follow each other. A lattice has no waves.
        """
        lengths = self._seos[COARSER].forms.wave_lengths(self._degree)
        return None if lengths is None else np.cumsum(np.diff(lengths, prepend=lengths[:1]) != 0)

    def _start(self) -> None:
        course, comm = self._course, self._comm
        field, start = initial_field(course.point.sde, course.request.initial), course.start
        starts = (seo.forms.form_of(self._degree, field) for seo in self._seos[:2])
        main, coarser = (self._normalised(form[:, None]) for form in starts)
        # Aliasing breaks the state's symmetries, and may give it a mean.
        constant = self._representatives(COARSER).sum(axis=1, keepdims=True)
        aliased = self._shaken(coarser, coarser) + constant
        rounded = self._generator.choice([-start.floor, start.floor], aliased.shape)
        disturbance = self._normalised(start.aliasing * aliased + rounded)
        self._states = [main, coarser, coarser, disturbance, scaled(comm, self._probes())]
        self._read(0)

    def _normalised(self, columns: Columns) -> Scaled:
        """Return the form as a `Scaled`, even if its squares lie beyond the range of floats."""
        largest = self._comm.allreduce(np.abs(columns).max(initial=0), MPI.MAX) or 1
        return scaled(self._comm, columns / largest, math.log(largest))

    def _probes(self) -> Columns:
        """Return random forms whose norm, once evolved, is about that of the evolution's map.

        They have no mean where the grid's errors cannot change the state's mean.
        """
        course, seo = self._course, self._seos[COARSER]
        if not course.has_probes:
            return np.zeros((seo.sizes[0], 1))
        probes = self._generator.choice([-1.0, 1.0], (seo.sizes[0], PROBE_COUNT))
        sde, closed = course.coarser.sde, self._representatives(COARSER)
        keeps_mean = self._degree == sde.dimension or (
            self._degree == 0 and seo.forms.divergence(sde) <= _SOLENOIDAL * sde.rate
        )
        if keeps_mean and not course.start.aliases_mean:
            probes -= closed @ inner(self._comm, closed, probes)
        return np.asarray(probes / math.sqrt(PROBE_COUNT))

    def _shaken(self, form: Scaled, later: Scaled) -> Columns:
        """Return the form with random signs, as a model of its rounding errors.

        An entry that is zero in both `form` and `later` stays zero. Each part of a wave takes the
        size of the whole wave, since the rounding of the flow's amplitudes mixes sines with
        cosines.
        """
        sizes, waves = form.columns[:, 0], self._waves
        if waves is not None:
            means = np.bincount(waves, np.abs(sizes)) / np.bincount(waves, sizes != 0).clip(1)
            sizes = means[waves] * ((sizes != 0) | (later.columns[:, 0] != 0))
        return np.asarray(sizes[:, None] * self._generator.choice([-1.0, 1.0], form.columns.shape))

    def _representatives(self, run: int) -> Columns:
        return self._seos[run].forms.representatives(self._degree)

    def _advance(self, begin: float, end: float, steps: Steps) -> None:
        """Advance the state and its comparison runs from the time `begin` to `end`.

        The rounding of these steps is added to the run that models how rounding errors grow.
        """
        states, heartbeat = self._states, self._context.heartbeat
        if self._steppers[0] is not steps:
            pairs = zip(self._seos, (FINER, FINER, 1), strict=False)
            self._steppers = steps, [Stepper(seo, steps, finer, heartbeat) for seo, finer in pairs]
        steppers = self._steppers[1]
        main = coarser = steppers[MAIN].advance(states[MAIN], begin, end)
        if self._seos[COARSER] is not self._seos[MAIN]:
            coarser = steppers[COARSER].advance(states[COARSER], begin, end)
        rounding = _EPSILON * (10 + 3 * math.sqrt(steps.substeps(end - begin)))
        shaken = self._shaken(states[COARSER], coarser)
        added = Scaled(shaken, states[COARSER].log_norm + math.log(rounding))
        others = states[ROUGHER], self._sum(states[DISTURBANCE], added, 1), states[PROBES]
        self._states = [main, coarser, *(steppers[ROUGHER].advance(s, begin, end) for s in others)]

    def _sum(self, first: Scaled, second: Scaled, sign: int) -> Scaled:
        """Return `first` + `sign` * `second`."""
        if (top := max(first.log_norm, second.log_norm)) == -math.inf:
            return first
        one, other = (math.exp(form.log_norm - top) * form.columns for form in (first, second))
        return scaled(self._comm, one + sign * other, top)

    def _read(self, time: float) -> None:
        """Record the evolving forms' norms, means and error measures at this time.

        At a listed time, also keep the state if that is wanted.
        """
        states, comm, listed = self._states, self._comm, self._course.request.times
        row = [state.log_norm for state in states]
        is_scalar = self._course.point.domain.is_scalar(self._degree)
        for run in MAIN, COARSER, ROUGHER:
            means = inner(comm, self._seos[run].forms.mean_forms(self._degree), states[run].columns)
            row.append(float(means.sum() if is_scalar else np.linalg.norm(means)))
        for run in MAIN, COARSER:
            row.append(float(squared_norm(comm, self._seos[run].error_indicator(states[run][0]))))
        if self._leaks is None:
            row += [0.0, 0.0]
        else:
            a, b, c, d = comm.allreduce(self._leaks @ states[MAIN].columns[:, 0] ** 2).tolist()
            row += [a + 2 * math.sqrt(c * d), b]
        distances = [-math.inf] * 2
        if (place := int(np.searchsorted(listed, time))) < len(listed) and listed[place] == time:
            coarser, forms = states[COARSER], self._seos[COARSER].forms
            if forms is not self.forms:
                coarser = coarser._replace(columns=self._refined(coarser.columns))
            pairs = (states[MAIN], coarser), (states[COARSER], states[ROUGHER])
            distances = [self._sum(*pair, -1).log_norm for pair in pairs]
            self.frames[:, place : place + 1] = states[MAIN].columns
        self._rows += row + distances

    def _refined(self, columns: Columns) -> Columns:
        """Return a form of the coarser grid on the finer one, with norm 1.

        A lattice's interpolation does not keep the norm by itself.
        """
        refined = self.forms.refined(self._degree, self._seos[COARSER].forms, columns)
        return scaled(self._comm, refined).columns

    def _save_state(self) -> None:
        if not (checkpoint := self._context.checkpoint):
            return
        time, count = self._course.times[self._count - 1], [float(self._count)]
        done = np.searchsorted(self._course.request.times, time, side="right")
        main = {"state": self._states[MAIN].columns, "frames": self.frames[:, :done]}
        others = {str(run): self._states[run].columns for run in RUNS[1:]}
        of_main = SavedState({"count": count, "rows": self._rows.copy()}, main)
        of_others = SavedState({"count": count}, others)
        checkpoint.note_all({self._names[0]: of_main, self._names[1]: of_others})

    def _resume(self) -> bool:
        """Load the runs from the checkpoint, and return True if it has them."""
        if not (checkpoint := self._context.checkpoint):
            return False
        main = checkpoint.load(self._names[0], self._seos[MAIN].sizes)
        others = checkpoint.load(self._names[1], self._seos[COARSER].sizes)
        if not (main and others and main.numbers["count"] == others.numbers["count"]):
            return False
        self._rows = main.numbers["rows"]
        columns = main.columns["state"], *(others.columns[str(run)] for run in RUNS[1:])
        self._states = list(map(Scaled, columns, self._rows[-_READINGS:]))
        self.frames[:, : main.columns["frames"].shape[1]] = main.columns["frames"]
        log.note(f"checkpoint: resumed at t = {self._course.times[self._count - 1]:.6g}")
        return True
