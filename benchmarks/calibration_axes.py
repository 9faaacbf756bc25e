"""The calibration's SDEs off the torus: mixtures of axes, walls, offsets, units, wells, periods."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from calibration_axes_references import ABSORBING, REFLECTING, Cell, Complex, Segment, side_by_side
from calibration_exact import Factor, evaluated, factor_spectrum, without_zero_mode
from calibration_models import Model, Reference

# The references end a line where the density has fallen by the exponential of this.
_DEPTH = 130


@dataclass(frozen=True)
class Coordinate:
    """One axis of a product, in its own coordinate u. An end of None is open."""

    flow: str
    noise: str  # times the root of its own Θ
    ends: tuple[float | None, float | None]
    walls: tuple[str, ...]  # at the ends that are not open. A circle has none
    spectrum: Callable[[bool], Complex]


def _circle_spectrum(factor: Factor, rough: bool) -> Complex:
    return Complex({0: without_zero_mode(factor_spectrum(factor, 4 * rough))}, (0, 1))


def _reference(parts: tuple[Callable[[bool], Complex], ...], unit: float, rough: bool) -> Reference:
    return Reference(side_by_side(*(part(rough) for part in parts)).sectors(unit))


def _renamed(formula: str, **names: str) -> str:
    return re.sub(rf"\b({'|'.join(names)})\b", lambda found: f"({names[found[0]]})", formula)


class AxisDraws:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng([seed, 40])

    def between(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.generator.uniform(np.log(low), np.log(high))):.3g}")

    def signed(self, most: float) -> float:
        return round(float(self.generator.uniform(-most, most)), 3)

    def one_of(self, *choices):
        return choices[self.generator.integers(len(choices))]

    def segment(self, *, open_ends: int | None = None, is_plain: bool = False) -> Coordinate:
        """One or two wells, maybe with ripples, a kink or a narrow barrier, and varying noise."""
        theta, tilt = self.between(0.1, 1), self.signed(2)
        depth = self.between(0.5, 2 if is_plain else 35)
        V, slope = self.one_of(
            (f"{depth}*(u^2 - 1)^2", f"{4 * depth}*u*(u^2 - 1)"), (f"{depth}*u^2", f"{2 * depth}*u")
        )
        V, slope, inner, at = f"{V} + {tilt}*u", f"{slope} + {tilt}", [], self.signed(0.5)
        size, width = self.between(0.2, 2), self.between(0.002, 0.05)
        feature = "none" if is_plain else self.one_of("none", "ripples", "kink", "barrier")
        if feature == "ripples":
            V, slope = f"{V} + {size}*cos(7*u)", f"{slope} - {7 * size}*sin(7*u)"
        elif feature == "kink":
            V, slope, inner = (
                f"{V} + {size}*abs(u - {at})",
                f"{slope} + {size}*sign(u - {at})",
                [at],
            )
        elif feature == "barrier":
            bump = f"{size}*exp(-((u - {at})/{width})^2)"
            V, slope = f"{V} + {bump}", f"{slope} - 2*(u - {at})/{width}^2*{bump}"
            inner = [at - 6 * width, at + 6 * width]
        noise = "1" if is_plain else self.one_of("1", "1", f"(1 + {self.signed(0.5)}*tanh(u))")
        open_ends = self.one_of(0, 0, 1, 2, 2) if open_ends is None else open_ends
        is_open = self.generator.permutation([open_ends > 0, open_ends > 1])
        u = np.linspace(-40, 40, 8001)
        within = u[evaluated(V, u=u) < _DEPTH][[0, -1]]
        ends = [
            None if o else side * self.between(0.85, 1.4)
            for o, side in zip(is_open, (-1, 1), strict=False)
        ]
        walls = [REFLECTING if o else self.one_of(REFLECTING, ABSORBING) for o in is_open]
        first, last = (far if end is None else end for far, end in zip(within, ends, strict=True))
        segment = Segment(theta, V, noise, (first, *inner, last), tuple(walls))
        flow, typed = f"-{theta}*{noise}^2*({slope})", np.array(walls)[~is_open].tolist()
        return Coordinate(
            flow, f"sqrt({theta})*{noise}", tuple(ends), tuple(typed), segment.spectrum
        )

    def circle(self) -> Coordinate:
        theta, tilt, depth = self.between(0.3, 1), self.signed(1), self.one_of(0, 0.5, 1)
        factor = Factor(theta, 20, f"{depth}*cos(x)" if depth else "0", tilt)
        flow, spectrum = f"{tilt} + {depth}*sin(u)", partial(_circle_spectrum, factor)
        return Coordinate(flow, f"sqrt({theta})", (-1, 2 * np.pi - 1), (), spectrum)

    def product(self, family: str, parts: list[Coordinate], *, is_shaken: bool = False) -> Model:
        """Give each axis a unit and an origin of its own, and the time a unit."""
        axes, flow, noise, speed = {}, [], [], self.one_of(1, self.between(1e-6, 1e6))
        frequency = self.between(1, 4)
        for i, (name, part) in enumerate(zip("qrspmn", parts, strict=False)):
            unit = self.one_of(1, self.between(1e-6, 1e6))
            origin = unit * self.one_of(0, round(self.signed(3000)))
            ends = {
                k: origin + unit * u
                for k, u in zip(("from", "to"), part.ends, strict=False)
                if u is not None
            }
            walls = {"walls": list(part.walls)} if part.walls else {}
            axes[name], own, carried = ends | walls or "line", f"({name} - {origin!r})/{unit}", "0"
            if is_shaken and not ends:  # an oscillating frame leaves the Floquet exponents alone
                size, phase = self.between(0.1, 0.6), f"{frequency * speed}*t"
                own, carried = f"{own} - {size}*sin({phase})", f"{size * frequency}*cos({phase})"
            flow.append(f"{speed * unit}*({_renamed(part.flow, u=own)} + {carried})")
            strength = f"{unit}*{_renamed(part.noise, u=own)}"
            noise.append([strength if j == i else 0 for j in range(len(parts))])
        section = {"axes": axes, "flow": flow, "noise": noise, "theta": speed}
        section |= {"period": f"2*pi/{frequency * speed}"} if is_shaken else {}
        reference = partial(_reference, tuple(part.spectrum for part in parts), speed)
        return Model(family, section, self.cases(len(parts), 2 if is_shaken else 6), reference)

    def cases(self, dimension: int, most: int) -> list[tuple[dict, dict, bool]]:
        """The defaults, a loose tolerance, and given sizes from far too coarse to ample."""
        sizes = [(self.between(8, 30), self.between(40, 160)), (self.between(8, 36),), ()]
        grids = [{}, {"tolerance": 1e-4}, *({"K": round(K)} for K in sizes[dimension - 1])]
        degrees = [[[1]], [[2], [0, 2], [1, 2]], [[2, 3]]][dimension - 1]
        least = min(3, most) if dimension < 3 else 1
        return [
            (grid, {"degrees": self.one_of(*degrees), "count": self.one_of(least, most)}, False)
            for grid in ([{"tolerance": 1e-4}] if dimension == 3 else grids)
        ]

    def sheared(self) -> Model:
        """Two lines in oblique coordinates, which couples them and correlates their noise."""
        a, b = (self.segment(open_ends=2, is_plain=True) for _ in range(2))
        shear, origin = self.signed(0.7), round(self.signed(100))
        u, w = f"x - {origin} - {shear}*y", "y"
        flow = [f"{_renamed(a.flow, u=u)} + {shear}*{_renamed(b.flow, u=w)}", _renamed(b.flow, u=w)]
        noise = [[a.noise, 0], [f"{shear}*{b.noise}", b.noise]]
        section = {"axes": {"x": "line", "y": "line"}, "flow": flow, "noise": noise, "theta": 1}
        reference = partial(_reference, (a.spectrum, b.spectrum), 1)
        return Model("coupled lines", section, self.cases(2, 4), reference)

    def cell(self, family: str) -> Model:
        """A channel whose walls the flow crosses, a box that it stays in, or stages on one axis."""
        walls = [tuple(self.one_of(REFLECTING, ABSORBING) for _ in range(2)) for _ in range(2)]
        theta, (a, b, c) = self.between(0.15, 0.6), (self.signed(1) for _ in range(3))
        if family == "channels":
            flow = f"{a} + w*(2 - w) + {b}*sin(u)*w", f"{c}*cos(u) + {a}*(w - 1)"
            cell = Cell(theta, (flow,), (2 * np.pi, 2), ((), walls[0]))
        elif family == "boxes":
            flow = f"sin(u)*cos(w) + {a / 2}*sin(u)", f"-cos(u)*sin(w) + {b / 4}*sin(2*w)"
            cell = Cell(theta, (flow,), (np.pi, np.pi), tuple(walls))
        else:
            flows = (f"u*(2 - u)*{a}",), (f"sin(pi*u)*{b} + u*(2 - u)*{c}",)
            cell = Cell(theta, flows, (2,), (walls[0],), (self.between(0.3, 1), 0.5))
        axes = {
            name: {"from": 0, "to": side} | ({"walls": list(own)} if own else {})
            for name, side, own in zip("uw", cell.sides, cell.walls, strict=False)
        }
        stages = [
            {"flow": list(f), "duration": t}
            for f, t in zip(cell.flows, cell.durations, strict=False)
        ]
        drift = {"stages": stages} if stages else {"flow": list(cell.flows[0])}
        cases = self.cases(len(axes), 3 if stages else 5)
        reference = partial(_reference, (cell.spectrum,), 1)
        return Model(family, {"axes": axes, "theta": theta, **drift}, cases, reference)

    def mixture(self, dimension: int) -> Model:
        plain = partial(self.segment, is_plain=True)
        first = self.one_of(plain, self.segment) if dimension == 2 else plain
        parts = [first(), *(self.one_of(plain, self.circle)() for _ in range(dimension - 1))]
        order = self.generator.permutation(dimension)
        return self.product(f"products of {dimension} axes", [parts[i] for i in order])

    def shaken(self) -> Model:
        return self.product(
            "shaken lines", [self.segment(open_ends=2, is_plain=True)], is_shaken=True
        )


def axis_models(seed: int, *, quick: bool = False) -> Iterator[Model]:
    draws = AxisDraws(seed)
    families = [
        (44, lambda: draws.product("one axis", [draws.segment()])),
        (20, partial(draws.mixture, 2)),
        (4, draws.sheared),
        (5, partial(draws.cell, "channels")),
        (5, partial(draws.cell, "boxes")),
        (5, partial(draws.cell, "stages between walls")),
        (5, draws.shaken),
        (4 * (not quick), partial(draws.mixture, 3)),
    ]
    for count, draw in families:
        for _ in range(min(count, 1) if quick else count):
            model = draw()
            yield replace(model, cases=model.cases[: 2 if quick else None])
