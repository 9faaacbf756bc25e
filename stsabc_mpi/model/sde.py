"""The SDE dx = F dt + √(2Θ) Σ e_a ∘ dW_a, with values for its parameters.

An SDE that is periodic in time has a `drive` and a `timeline`. Its H(t) is a weighted sum of the H
of a few *frozen SDEs*, each of which is the SDE with the time fixed.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.analysis import Analysed, kept
from stsabc_mpi.model.axis import CORE_DEPTH, DEPTHS, Axis, Tail
from stsabc_mpi.model.domain import STORED_AXES, Box, Domain
from stsabc_mpi.model.equation import Equation, Stage
from stsabc_mpi.model.formulas.formula import TIME, Parameters, parse_formula
from stsabc_mpi.model.lines.covering import tails_covering
from stsabc_mpi.model.lines.dynamics import Dynamics
from stsabc_mpi.model.lines.location import Location, Tails, locate, with_tails
from stsabc_mpi.model.lines.phase_space import PhaseSpace, phase_space_of
from stsabc_mpi.model.samples import FLOW, POTENTIAL, STREAM_FUNCTION, SampledDrift, Samples
from stsabc_mpi.model.scales import AxisRates, Scales, axis_rates_of, scales_of
from stsabc_mpi.model.terms import (
    Formulas,
    Function,
    FunctionGradient,
    ItoCorrection,
    Potential,
    StreamFunction,
    Term,
    names_in,
)
from stsabc_mpi.model.time.drive import Drive, Instant
from stsabc_mpi.model.time.timeline import Timeline, timeline_of
from stsabc_mpi.model.vector_fields import VectorField, varying_axes


def _moved(tails: Sequence[Tails], box: Box, sign: int) -> tuple[Tails, ...]:
    """Return each axis's tails, moved by `sign` times the position of its wall, if it has one."""
    moved = []
    for (low, high), axis in zip(tails, box.axes, strict=True):
        wall = next((sign * x for x in axis.limits if math.isfinite(x)), 0)
        moved.append((low and low.moved(wall), high and high.moved(wall)))
    return tuple(moved)


# Off the torus, the rate is at most this many times that of the slowest axis.
_STIFFEST = 30


class Focus(NamedTuple):
    """What a task needs of a grid that is fitted to the SDE, besides its low states."""

    initial: Term | None = None  # a state that it must resolve
    is_pointwise: bool = False  # whether it must give the values of bras, which do not fall off
    falls_off: bool = True  # False if `initial` is a factor for the density, and no state itself


@dataclass(frozen=True)
class Sde(Analysed, stores=6):
    """An equation with values for its parameters, and all that is derived from them.

    A function that is `kept` on an SDE is computed once for all its resolutions. See analysis.py.
    """

    equation: Equation
    parameters: Parameters
    Rm: float
    is_time_reversed: bool = False
    instant: Instant | None = None  # the time at which a frozen SDE is taken
    # If given, the lines are not located anew. They have these tails, measured from any wall.
    tails: tuple[Tails, ...] = ()
    focus: Focus | None = None

    @property
    def theta(self) -> float:
        return 1 / self.Rm if self.Rm else math.inf

    @cached_property
    def dimension(self) -> int:
        return self.equation.dimension

    @cached_property
    def typed_box(self) -> Box:
        """The axes as the input gives them. An unbounded one has an arbitrary window, from 0."""
        if not self.equation.axes:
            sides = self._numbers(self.equation.box) or (2 * math.pi,) * self.dimension
            return Box.with_sides(sides)
        axes = []
        for name, start, end, ends in self.equation.axes:
            low, high = self._numbers((start or end or "0", end or start or "0"))
            unit = abs(low) or 1
            axes.append(
                Axis(name, low - unit * bool(end and not start), high + unit * (not end), ends)
            )
        return Box(tuple(axes))

    @cached_property
    def dynamics(self) -> Dynamics:
        """The drift and the noise for following paths, which never run backwards in time."""
        box, drifts = self.typed_box, self.equation.drifts
        has_period = self.equation.period or self.equation.stages
        durations = self._numbers(tuple(drift.duration for drift in drifts if has_period))
        flows = tuple(self._drift(drift, box) for drift in drifts)
        return Dynamics(box, flows, durations, self._noise_terms(), self.theta)

    @cached_property
    def location(self) -> Location:
        """Where the states lie along the unbounded axes, or why they cannot be located."""
        box = self.typed_box
        if self.tails:
            return Location(_moved(self.tails, box, 1))
        nowhere = Location(((None, None),) * self.dimension)
        if box.is_bounded or self.equation.samples:
            return nowhere
        durations = self.dynamics.durations or (1,)
        is_valid = min(*box.sides, sum(durations), self.theta) > 0 and min(durations) >= 0
        return locate(self.dynamics) if is_valid and self.theta < math.inf else nowhere

    @cached_property
    def box(self) -> Box:
        """The axes, of which each unbounded one has the window in which the states lie."""
        if self.equation.is_on_torus:
            return self.typed_box
        axes = map(with_tails, self.typed_box.axes, self.location.tails)
        return Box(tuple(map(Axis.time_reversed, axes) if self.is_time_reversed else axes))

    def with_tails(self, tails: Sequence[Tails] = ()) -> "Sde":
        """Return the SDE whose lines keep these tails, or its own, when a parameter changes."""
        if self.box.is_bounded:
            return self
        return replace(self, tails=_moved(tails or self.location.tails, self.typed_box, -1))

    def covering(self, starts: Array, depth: float) -> "Sde":
        """Return the SDE with tails such that the paths from `starts` stay within this depth."""
        if self.box.is_bounded:
            return self
        return self.with_tails(tails_covering(self.dynamics, self.box, starts, depth))

    def deepened(self) -> "Sde":
        """Return the SDE with windows three times as deep, outside which nothing is left."""

        def deeper(tail: Tail | None) -> Tail | None:
            return tail and tail._replace(positions=tuple(tail.at(3 * depth) for depth in DEPTHS))

        return self.with_tails([(deeper(low), deeper(high)) for low, high in self.location.tails])

    @cached_property
    def bloch_vector(self) -> tuple[float, ...] | None:
        """The wave vector k of the forms' factor exp(i k·x), or None if the input gives none."""
        return self._numbers(self.equation.wavenumber) or None

    @cached_property
    def domain(self) -> Domain:
        """The domain, which for a frozen SDE is that of the whole period."""
        if self.instant:
            return self.unfrozen.domain
        box = self.box
        if box.is_torus or not box.periodic or self.equation.samples:
            return Domain(box.axes, self._varying, self.bloch_vector)
        # Axes with ends may have other units, so lengths are in that of the circles. Along one on
        # which nothing varies, the unit is how far a state moves in the SDE's own time.
        rates, lengths = self.axis_rates, np.array(box.sides) / (2 * np.pi)
        moved = np.sqrt((rates.flow / self.rate) ** 2 + rates.diffusion / self.rate)
        unit = max(lengths[i] * (1 if i in self._varying else moved[i]) for i in box.periodic)
        return Domain(box.axes, self._varying, self.bloch_vector, float(f"{unit:.2g}") or None)

    @property
    def is_steady(self) -> bool:
        """True if the SDE is frozen or has no period. Only then has it `field` and noise fields."""
        return bool(self.instant) or not (self.equation.period or self.equation.stages)

    @cached_property
    def field(self) -> VectorField:
        """The flow F, in Stratonovich's sense."""
        assert self.is_steady
        if self.instant:
            flow = self.drive.flows[self.instant.stage].at(self.time)
        else:
            flow = self._drift(self.equation.drifts[0], self.box)
        return replace(flow, sign=-1) if self.is_time_reversed else flow

    @cached_property
    def noise_terms(self) -> tuple[Formulas, ...]:
        """The formulas of each noise field, at the frozen time if there is one."""
        assert self.is_steady
        terms = self._noise_terms()
        return tuple(e.at(self.time) for e in terms) if self.instant else terms

    @cached_property
    def noise_fields(self) -> tuple[VectorField, ...]:
        """The noise fields e_a of a steady SDE. The default is a unit field along each axis."""
        return tuple(VectorField((term,), self.box) for term in self.noise_terms)

    @cached_property
    def drive(self) -> Drive:
        """The dependence on time: the stages' durations and flows, and the noise if it changes."""
        if self.instant:
            return self.unfrozen.drive
        drifts = self.equation.drifts
        noise_changes = TIME in names_in(*(text for e in self.equation.noise for text in e))
        changing_noise = self._noise_terms() if noise_changes else ()
        durations = self._numbers(tuple(drift.duration for drift in drifts))
        flows = tuple(self._drift(drift, self.box) for drift in drifts)
        return Drive(durations, flows, changing_noise)

    @property
    def time(self) -> float:
        """The time t at which the SDE is frozen, from the start of the period, or else 0."""
        instant = self.instant
        return float(self.drive.time(instant.stage, np.array(instant.fraction))) if instant else 0

    @property
    def timeline(self) -> Timeline:
        """The instants at which the SDE is frozen, and their weights throughout the period."""
        return timeline_of(self.drive)

    @property
    def frozen(self) -> tuple["Sde", ...]:
        """The frozen SDEs that span this one at all times. A steady SDE has only itself."""
        return (self,) if self.is_steady else self._frozen()

    @property
    def unfrozen(self) -> "Sde":
        """The SDE of the whole period, if this one is frozen, and otherwise itself."""
        return self._unfrozen if self.instant else self

    def at(self, instant: Instant) -> "Sde":
        """Return the SDE that is frozen at this time."""
        frozen = replace(self, instant=instant)
        vars(frozen)["_unfrozen"] = self.unfrozen
        return frozen

    def frozen_for_noise(self) -> list["Sde"]:
        """Return enough frozen SDEs to show how weak and how strong the noise gets."""
        if self.is_steady or not self.drive.noise:
            return [self.frozen[0]]
        pieces = self.timeline.pieces
        chosen = pieces[:: len(pieces) // 8 + 1]
        even = (Instant(p.stage, float(fraction)) for p in chosen for fraction in p.nodes[2::4])
        return [*self.frozen, *map(self.at, even)]

    @cached_property
    def scales(self) -> Scales:
        """The flow's speed, strain, divergence and rms. With a period, they are about its means."""
        if self.is_steady:
            return scales_of(self.field)
        timeline = self.timeline
        peaks = np.max([astuple(scales_of(sde.field))[1:] for sde in self.frozen], axis=0)
        mean_over_peak = timeline.mean(timeline.rms) / (timeline.rms.max() or 1)
        return Scales(self.dimension, *(float(mean_over_peak * peak) for peak in peaks))

    @property
    def broad_scales(self) -> Scales:
        """The flow's speed, strain and divergence, without those of thin layers and jumps."""
        return self.scales.without_thin_layers(self.domain.length)

    @cached_property
    def diffusivity(self) -> float:
        """Θ times the mean of the noise metric over space, over directions and over time."""
        if not self.equation.noise:
            return self.theta
        each = [sum(scales_of(e).rms ** 2 for e in sde.noise_fields) for sde in self.frozen]
        mean = each[0] if self.is_steady else self.timeline.mean(self.timeline.at_nodes @ each)
        return self.theta * mean

    @cached_property
    def axis_rates(self) -> AxisRates:
        """The rates of the flow and of diffusion along each axis, whose units may all differ."""
        core = self.box.up_to(CORE_DEPTH)
        each = [axis_rates_of(s.field, s.noise_fields, self.theta, core) for s in self.frozen]
        return AxisRates(*np.max(each, axis=0))

    @cached_property
    def rate(self) -> float:
        """The unit of all tolerances: the rate of the flow or of diffusion, whichever is faster.

        It is 1 for the ABC flow with A = B = C = 1 and Rm >= 1.
        """
        if not self.equation.is_on_torus:
            rates, k = self.axis_rates, np.abs(self.bloch_vector or [0] * self.dimension)
            # Where nothing varies, the axis's length is arbitrary, and the wavenumber counts.
            waves = np.where(
                np.isin(self.box.indices, self._varying), 1, k * self.box.sides / (2 * np.pi)
            )
            each = np.maximum(waves * rates.flow, waves**2 * rates.diffusion)
            # The low states are those of the slowest axis, even if another is far faster.
            slowest = min(filter(None, each[list(self._varying)]), default=np.inf)
            rate = min(each.max(), _STIFFEST * slowest)
            return float(f"{rate or rates.diffusion.max():.3g}")
        length = self.domain.length
        return float(f"{max(self.scales.rms / length, self.diffusivity / length**2):.12g}")

    @property
    def phase_space(self) -> PhaseSpace:
        """The states' extent in positions and wave numbers, and a place of high density."""
        return phase_space_of(self.dynamics, self.box.up_to(CORE_DEPTH))

    @property
    def section(self) -> dict[str, float]:
        """The coordinates, past the first three axes, at which fields are stored."""
        given, places = dict(self.equation.section), {}
        for i, axis in list(enumerate(self.box.axes))[STORED_AXES:]:
            if axis.name in given:
                places[axis.name] = self._numbers((given[axis.name],))[0]
            else:
                typical = round(
                    self.phase_space.typical[i], 2 - math.floor(math.log10(axis.length))
                )
                places[axis.name] = float(np.clip(typical, *axis.limits))
        return places

    def value(self, name: str) -> float:
        """Return the value of a parameter, of Rm or of theta."""
        return {**dict(self.parameters), "Rm": self.Rm, "theta": self.theta}[name]

    def varied(self, name: str, value: float) -> "Sde":
        """Return the SDE with this value for a parameter, Rm or theta.

        The value replaces any definition of that name. Other parameters that are defined in terms
        of it are evaluated again.
        """
        aliases = ("Rm", "theta") if name in ("Rm", "theta") else (name,)
        definitions = tuple(pair for pair in self.equation.definitions if pair[0] not in aliases)
        sde = self._with(name, value)
        return sde.with_equation(definitions=definitions) if self.equation.definitions else sde

    def with_equation(self, **changes: Any) -> "Sde":
        """Return the SDE with these fields of its equation replaced, and definitions evaluated."""
        sde = replace(self, equation=replace(self.equation, **changes))
        for name, formula in sde.equation.definitions:
            sde = sde._with(name, sde._numbers((formula,))[0])
        return sde

    def time_reversed(self) -> "Sde":
        """Return the SDE with -F(x, -t) in place of F(x, t)."""
        return replace(self, is_time_reversed=not self.is_time_reversed)

    @property
    def outcomes(self) -> dict[Any, Any]:
        """The store of `kept` results. A frozen SDE's lies within that of the whole period."""
        store: dict[Any, Any] = self.stores(self.unfrozen)
        return store.setdefault(self.instant, {}) if self.instant else store

    def __hash__(self) -> int:
        return self._hash

    def __str__(self) -> str:
        return ", ".join(f"{name} = {v:.10g}" for name, v in (*self.parameters, ("Rm", self.Rm)))

    @cached_property
    def _varying(self) -> tuple[int, ...]:
        """The indices of the axes that have ends, or on which the SDE or its focus depends."""
        varying = set(self.box.indices) - set(self.box.periodic)
        if not self.box.periodic:
            return tuple(self.box.indices)
        if samples := self.equation.samples:
            # Samples record where they vary, so that stored results can be read without the data.
            rest = replace(self, equation=self.equation.without_samples())._varying
            return tuple(sorted({*rest, *(axis for part in samples for axis in part.varying)}))
        frozen = self.unfrozen.frozen
        fields = [sde.field for sde in frozen]
        fields += [e for sde in frozen if self.equation.noise for e in sde.noise_fields]
        if self.focus and self.focus.initial:
            fields.append(VectorField((self.focus.initial,), self.box))
        varying.update(axis for e in fields for i in e.indices for axis in varying_axes(e, i))
        return tuple(sorted(varying))

    @cached_property
    def _hash(self) -> int:
        """A hash of only the numbers, because each rank hashes a text in its own way."""
        return hash((self.Rm, self.instant or 0, *(value for _, value in self.parameters)))

    @cached_property
    def _unfrozen(self) -> "Sde":
        return replace(self, instant=None)

    @kept
    def _frozen(self) -> tuple["Sde", ...]:
        return tuple(map(self.at, self.timeline.instants))

    def _with(self, name: str, value: float) -> "Sde":
        """Return the SDE with this value for a parameter, Rm or theta, ignoring definitions."""
        if name in ("Rm", "theta"):
            return replace(self, Rm=value if name == "Rm" else 1 / value if value else math.inf)
        return replace(self, parameters=tuple({**dict(self.parameters), name: value}.items()))

    def _drift(self, stage: Stage, box: Box) -> VectorField:
        """Return a stage's drift from its flow, potential, stream function and Itô correction."""
        terms: list[Term] = []
        for role, part in zip((FLOW, POTENTIAL, STREAM_FUNCTION), stage[1:], strict=True):
            if isinstance(part, Samples):
                terms.append(SampledDrift(part, role, box, self._used_in(part.scale)))
            elif isinstance(part, Function) and role == FLOW:
                terms.append(part)
            elif isinstance(part, Function):
                taken = Box(box.axes[: len(part)])
                terms.append(FunctionGradient(part, taken, role == POTENTIAL, part.is_analytic))
            elif role == FLOW:
                terms.append(Formulas(stage.flow_formulas, self._used_in(*stage.flow_formulas)))
            elif isinstance(part, str):
                kind = Potential if role == POTENTIAL else StreamFunction
                terms.append(kind(part, self._used_in(part)))
        if self.equation.noise and self.equation.interpretation == "ito":
            terms.append(ItoCorrection(self._noise_terms(), self.theta))
        return VectorField(tuple(terms), box)

    def _noise_terms(self) -> tuple[Formulas, ...]:
        """Return the noise fields' formulas with t left open.

        The default is a unit field on each axis.
        """
        if self.equation.noise:
            return tuple(Formulas(e, self._used_in(*e)) for e in self.equation.noise)
        axes = range(self.dimension)
        return tuple(Formulas(tuple(str(int(i == a)) for i in axes)) for a in axes)

    def _used_in(self, *formulas: str) -> Parameters:
        """Return the parameters that the formulas name.

        SDEs that differ only in other parameters then have equal fields, which are analysed once.
        """
        names = names_in(*formulas)
        return tuple(pair for pair in self.parameters if pair[0] in names)

    def _numbers(self, formulas: tuple[str, ...]) -> tuple[float, ...]:
        """Return the values of formulas that depend only on the parameters."""
        return tuple(float(parse_formula(text)(dict(self.parameters))) for text in formulas)
