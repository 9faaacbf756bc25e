"""How an SDE changes with one parameter.

The coefficients of the SDE are differenced, which is accurate to about ten digits. Eigenvalues are
never differenced, so no second solve is needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.checks.validity import check_fields, edge_jumps
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.model.formulas.switches import switches_of
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.terms import Formulas, formulas_of, value_of
from stsabc_mpi.model.time.covering import covers_in
from stsabc_mpi.model.time.drive import Instant
from stsabc_mpi.model.vector_fields import metric, probes_of, sample

# A parameter is moved by _STEP of its size, and the differences must be smooth to _ACCURACY.
_STEP, _ACCURACY = 1e-5, 1e-7
# The natural size of a parameter whose value is zero is corrected up to _SIZINGS times, until it is
# right within the factor _ABOUT_ONE.
_SIZINGS, _ABOUT_ONE = 5, 30
# A switch is sampled at this many positions. It never acts if all the samples keep this fraction of
# their range away from zero.
_SWITCH_SAMPLES, _CLEAR_OF_ZERO = 20_000, 0.01


@dataclass(frozen=True)
class Variation:
    """A finite difference by one parameter: f′(point) = weight × (f(ahead) - f(behind))."""

    point: Point
    ahead: Point
    behind: Point
    weight: float

    def of(self, quantity: Callable[[Point], Array]) -> Array:
        """Return the derivative by the parameter of a quantity that is a function of the point."""
        return np.asarray(self.weight * (quantity(self.ahead) - quantity(self.behind)))

    @property
    def bloch_shift(self) -> Array:
        """The derivative of the Bloch vector, in units of the fundamentals."""
        change = self.of(lambda point: unreduced_bloch_shift(point.sde))
        rounding = 1e-14 * np.abs(self.weight * unreduced_bloch_shift(self.ahead.sde))
        return np.where(np.abs(change) > rounding, change, 0)

    @property
    def unit(self) -> float:
        """A typical size for the derivative of a low eigenvalue."""
        return self.point.sde.rate * float(np.abs(self.of(self.coefficients)).max())

    def at(self, instant: Instant) -> "Variation":
        """Return the variation of the SDE that is frozen at this time."""
        point, ahead, behind = (p.at(instant) for p in (self.point, self.ahead, self.behind))
        return Variation(point, ahead, behind, self.weight)

    def shrinking(self, other: Point) -> Array:
        """Return the sides of this point's box over those of the other's, of shape (axes,)."""
        return np.asarray(np.array(self.point.sde.box.sides) / other.sde.box.sides)

    @cached_property
    def _places(self) -> list[tuple[Instant | None, Array]]:
        """The instants and positions, of shape (axes, n), at which `coefficients` samples the SDE.

        They include the places where the parameter changes the SDE most, such as a pulse that it
        switches on.
        """
        sde, ahead = self.point.sde, self.ahead.sde
        if sde.is_steady:
            return [(sde.instant, probes_of(ahead.field, *ahead.noise_fields))]
        generic = ahead.box.generic_positions()
        instants = [*sde.timeline.instants, *(Instant(n, 0.5) for n in ahead.drive.stages)]
        places: list[tuple[Instant | None, Array]] = [(instant, generic) for instant in instants]
        for stage in ahead.drive.stages:
            for cover in covers_in(ahead.drive, stage):
                positions = cover.positions[:, :, None]
                moved = sde.box.taken_from(ahead.box, positions)
                before = sde.drive.coefficients(stage, cover.fractions, moved)
                after = ahead.drive.coefficients(stage, cover.fractions, positions)
                change = np.abs(np.dstack(after) - np.dstack(before))[:, 0]
                n = int(np.nan_to_num(change).max(axis=1).argmax())
                places.append((Instant(stage, cover.fractions[n]), cover.positions[:, n : n + 1]))
        return places

    def coefficients(self, other: Point) -> Array:
        """Return a flat, dimensionless vector of the numbers that define the SDE at `other`.

        They are samples of F and Θg in a box of sides 2π, over the rate, and then the Bloch vector.
        With a period they are taken at several times, and the durations count too.
        """
        q, rates = 2 * np.pi / np.array(other.sde.box.sides), []
        for instant, positions in self._places:
            places = other.sde.box.taken_from(self.ahead.sde.box, positions)
            frozen = other.sde.at(instant) if instant else other.sde
            g = metric(frozen.noise_fields, places)
            rates.append(q[:, None] * sample(frozen.field, places))
            rates.append(frozen.theta * np.outer(q, q) * g)
        if not other.sde.is_steady:
            unit = self.point.sde.rate / self.point.sde.drive.period
            rates.append(unit * np.array(other.sde.drive.durations))
        scaled = [part.ravel() / self.point.sde.rate for part in rates]
        return np.concatenate([*scaled, unreduced_bloch_shift(other.sde)])


def unreduced_bloch_shift(sde: Sde) -> Array:
    """Return `Domain.bloch_shift` with the whole part that it drops along varying axes."""
    return Domain(sde.box.axes, varying=(), bloch_vector=sde.bloch_vector).bloch_shift


def _central(point: Point, name: str, step: float) -> Variation | None:
    """Return a central difference, or None if the SDE is rough or the step lost in rounding."""
    value = point.value(name)
    points = [point.varied(name, value + n * step) for n in range(-2, 3)]
    # A stage of no duration can only grow, so `ahead` lies on the side where it does.
    if not point.sde.is_steady and min(points[3].sde.drive.durations) < 0:
        points, step = points[::-1], -step
    variation = Variation(point, points[3], points[1], 1 / (2 * step))
    with np.errstate(all="ignore"):
        samples = np.array([variation.coefficients(other) for other in points])
        size = np.abs(samples[2]).max()
        error = max(np.abs(np.diff(samples, 3, axis=0)).max(), 1e-15 * size)
        usual = min(abs(step) / max(abs(value), 1), _STEP) * size
        scale = max(np.abs(samples[3] - samples[1]).max(), usual)
    return variation if error <= _ACCURACY * scale else None


def _switch_values(sde: Sde, x: Array) -> Iterator[tuple[Array, bool]]:
    """Yield each expression that locates a jump, at the positions x, and whether only zeros count.

    With a period, each position is taken at a different time of each stage.
    """
    fields = [[sde.field, *sde.noise_fields]] if sde.is_steady else []
    for stage in () if sde.is_steady else range(len(sde.drive.flows)):
        flow, *noise = sde.drive.fields(stage)
        t = sde.drive.time(stage, np.linspace(0.001, 0.999, len(x[0])))
        fields.append([e.at(t) for e in (flow, *(noise or sde.frozen[0].noise_fields))])
    # H holds the slopes of a potential, of a stream function and of the noise.
    terms = [(t, not isinstance(t, Formulas)) for flow, *_ in fields for t in flow.terms]
    terms += [(t, True) for _, *noise in fields for e in noise for t in e.terms]
    for term, with_kinks in terms:
        for text, parameters in formulas_of(term):
            for switch in switches_of(text, with_kinks=with_kinks):
                values = value_of(switch.formula, parameters, sde.box.named(x))
                yield np.atleast_1d(values), switch.at_zero


def _refuse_moved_jump(variation: Variation, name: str) -> None:
    """Raise UsageError if the parameter moves a jump, which samples of the SDE would not show."""
    sde, ends = variation.point.sde, (variation.ahead.sde, variation.behind.sde)
    fields = (e for frozen in sde.frozen for e in (frozen.field, *frozen.noise_fields))
    x = np.hstack([sde.box.random_positions(_SWITCH_SAMPLES, 0), probes_of(*fields)])
    both = (_switch_values(end, end.box.taken_from(sde.box, x)) for end in ends)
    for (ahead, at_zero), (behind, _) in zip(*both, strict=True):
        if at_zero and max(ahead.min(), -ahead.max()) > _CLEAR_OF_ZERO * np.ptp(ahead):
            continue
        factor = (ahead @ behind) / (behind @ behind or 1) if at_zero else 1
        is_same = np.allclose(ahead, factor * behind, rtol=0, atol=1e-13 * np.abs(ahead).max())
        if len(ahead) > 1 and not is_same:
            raise UsageError(f"{name} moves a jump of the SDE. Scan over it, or smooth the jump")


def _check_neighbour(variation: Variation, name: str) -> None:
    """Raise UsageError if the varied SDE is invalid, is no longer periodic, or has a jump moved."""
    try:
        check_fields(variation.ahead)
    except UsageError as error:
        raise UsageError(f"once {name} changes, {error}") from error
    if edge_jumps(variation.ahead.sde) - edge_jumps(variation.point.sde):
        raise UsageError(f"once {name} changes, the drift is no longer periodic")
    _refuse_moved_jump(variation, name)


def _size_at_zero(point: Point, name: str) -> float:
    """Return about the value at which a parameter that is now 0 would matter, in any units."""
    size = 1.0
    for _ in range(_SIZINGS):
        variation = Variation(point, point.varied(name, _STEP * size), point, 1)
        with np.errstate(all="ignore"):
            change = np.abs(variation.of(variation.coefficients)).max()
            change /= _STEP * np.abs(variation.coefficients(point)).max()
        if not np.isfinite(change) or 1 / _ABOUT_ONE < change < _ABOUT_ONE:
            return size
        # Within this range a change is not lost in rounding, and has not levelled off.
        size /= float(np.clip(change, 1e-8, 1e8))
    return 1.0


def vary(point: Point, name: str) -> Variation:
    """Return the SDE's variation with a parameter. Raise UsageError if it has no derivative."""
    point = Point(point.sde.with_tails(), point.resolution)
    if name in ("theta", "Rm"):  # H is linear in Θ
        weight = point.sde.Rm if name == "theta" else -point.sde.theta
        ahead, behind = (point.varied("theta", factor * point.sde.theta) for factor in (1.5, 0.5))
        return Variation(point, ahead, behind, weight)
    size = abs(point.value(name)) or _size_at_zero(point, name)
    for scale in (size, 1, 1e-2 * size, 1e-4 * size, 1e-8 * size):
        if variation := _central(point, name, _STEP * scale):
            _check_neighbour(variation, name)
            return variation
    ahead, behind = (point.varied(name, point.value(name) + n * _STEP * size) for n in (1, -1))
    with np.errstate(all="ignore"):
        _refuse_moved_jump(Variation(point, ahead, behind, 1), name)
    raise UsageError(f"the SDE is not smooth in {name} here")
