"""The terms of which a vector field is the sum."""

import io
import pickle
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Box
from stsabc_mpi.model.formulas.features import Features, formula_features, function_features
from stsabc_mpi.model.formulas.formula import TIME as TIME
from stsabc_mpi.model.formulas.formula import Parameters as Parameters
from stsabc_mpi.model.formulas.formula import parse_formula

# The coordinates of some positions, in the order of the axes and under their names.
Coordinates = Mapping[str, Array]
# A time is a number, or an array that broadcasts against the coordinates and cannot be hashed.
Time = Any
# A Python function is differenced with steps of this fraction of a side.
_STEP = 2e-4


class Term(Hashable, Protocol):
    """One summand of a vector field, such as typed formulas or the gradient of a potential."""

    def component(self, axis: int, x: Coordinates) -> Array:
        """Return the component along `axis`, in a shape that broadcasts against `x`."""

    def features(self, box: Box) -> list[Features]:
        """Return the narrow features of each of its formulas."""

    def at(self, t: Time) -> "Term":
        """Return the term with the time fixed at t."""


def names_in(*formulas: str) -> set[str]:
    """Return the variables and parameters that any of the formulas names."""
    return {name for text in formulas for name in parse_formula(text).names}


def with_time(parameters: Parameters, t: Time, *formulas: str) -> Parameters:
    """Return the parameters with t added, if one of the formulas names it."""
    return (*parameters, (TIME, t)) if TIME in names_in(*formulas) else parameters


def value_of(formula: str, parameters: Parameters, x: Coordinates) -> Array:
    """Return the formula's value with these parameters, at the coordinates `x`."""
    return parse_formula(formula)({**dict(parameters), **x})


def _derivative(formula: str, parameters: Parameters, axis: int, x: Coordinates) -> Array:
    """Return the formula's exact derivative along this axis, at the coordinates `x`."""
    return parse_formula(formula).derivative({**dict(parameters), **x}, list(x)[axis])


@dataclass(frozen=True)
class Formulas:
    """A field that is given by a formula for each component."""

    formulas: tuple[str, ...]
    parameters: Parameters = ()

    def component(self, axis: int, x: Coordinates) -> Array:
        return value_of(self.formulas[axis], self.parameters, x)

    def features(self, box: Box) -> list[Features]:
        return [formula_features(text, self.parameters, box) for text in self.formulas]

    def at(self, t: Time) -> "Formulas":
        return replace(self, parameters=with_time(self.parameters, t, *self.formulas))


@dataclass(frozen=True, eq=False)  # compared by identity: a function may change between solves
class Function:
    """A field that the Python API gets as a function of arrays, one for each coordinate."""

    function: Callable[..., Any]
    dimension: int = 3
    takes_time: bool = False  # as its last argument
    is_analytic: bool = False

    def __len__(self) -> int:
        return self.dimension

    def __reduce__(self) -> tuple[Any, ...]:
        return named_function, (self.name,)

    @property
    def name(self) -> str:
        """The name that `naming_functions` has given it. Raise TypeError if it has none."""
        for name, function in list(_NAMED.items()):
            if function is self:
                return name
        raise TypeError("a Python function can be stored or sent only during a solve")

    def component(self, axis: int, x: Coordinates) -> Array:
        return np.asarray(np.real(self.values(*x.values())[axis]), dtype=float)

    def values(self, *x: Array) -> Any:
        """Return all components of the function, given an array for each of its arguments."""
        return self.function(*np.broadcast_arrays(*x))

    def features(self, box: Box) -> list[Features]:
        return [function_features(self.function, box)]

    def at(self, t: Time) -> Term:
        return _FunctionAt(self, t) if self.takes_time else self


@dataclass(frozen=True)
class _FunctionAt:
    """A Python function of the coordinates and the time, with the time fixed."""

    of: Function
    t: Time

    def component(self, axis: int, x: Coordinates) -> Array:
        return self.of.component(axis, {**x, TIME: self.t})

    def values(self, *x: Array) -> Any:
        return self.of.values(*x, self.t)

    def features(self, box: Box) -> list[Features]:
        return [function_features(self.values, box)]

    def at(self, t: Time) -> Term:
        return self


@dataclass(frozen=True)
class ScalarFormula:
    """The base of the terms that are derivatives of one scalar formula."""

    formula: str
    parameters: Parameters

    def features(self, box: Box) -> list[Features]:
        return [formula_features(self.formula, self.parameters, box)]

    def at(self, t: Time) -> Any:
        return replace(self, parameters=with_time(self.parameters, t, self.formula))


class Potential(ScalarFormula):
    """The drift -grad U, where the formula is U."""

    def component(self, axis: int, x: Coordinates) -> Array:
        return -_derivative(self.formula, self.parameters, axis, x)


class StreamFunction(ScalarFormula):
    """The drift (∂ψ/∂y, -∂ψ/∂x, 0), where the formula is ψ."""

    def component(self, axis: int, x: Coordinates) -> Array:
        if axis >= 2:
            return np.zeros(())
        return (1, -1)[axis] * _derivative(self.formula, self.parameters, 1 - axis, x)


def slope_in_drift(axis: int, *, is_potential: bool) -> tuple[int, int]:
    """Return (j, sign) such that the drift's component `axis` is sign × ∂_j of the scalar.

    The scalar is a potential or a stream function. The latter has the sign 0 along z.
    """
    return (axis, -1) if is_potential else {0: (1, 1), 1: (0, -1)}.get(axis, (0, 0))


@dataclass(frozen=True)
class FunctionGradient:
    """The drift of a potential or a stream function that is a `Function` of one component."""

    of: Term
    box: Box  # the first few axes, whose coordinates the function takes
    is_potential: bool
    is_analytic: bool  # whether it takes complex coordinates, which give exact derivatives

    def component(self, axis: int, x: Coordinates) -> Array:
        along, sign = slope_in_drift(axis, is_potential=self.is_potential)
        if along >= self.box.dimension:
            return np.zeros(())
        taken = [x[name] for name in self.box.names]
        slope = slope_of(self.of, along, self.box.sides[along], taken, self.is_analytic)
        return np.asarray(sign * slope)

    def features(self, box: Box) -> list[Features]:
        padding = (0, box.dimension - self.box.dimension), (0, 0)
        return [f._replace(probes=np.pad(f.probes, padding)) for f in self.of.features(self.box)]

    def at(self, t: Time) -> Term:
        return replace(self, of=self.of.at(t))


def slope_of(scalar: Any, along: int, side: float, x: Sequence[Array], is_analytic: bool) -> Array:
    """Return the derivative of a scalar Python function along one axis, at the coordinates `x`.

    It is found by a complex step if the function is analytic, and otherwise by differences of order
    eight. The steps are proportional to `side`.
    """

    def moved(step: complex) -> Array:
        places = (row + step * (n == along) for n, row in enumerate(x))
        return np.asarray(scalar.values(*places)[0])

    if is_analytic:
        return np.asarray(moved(1e-30j * side).imag / (1e-30 * side))
    h, weights = _STEP * side, (4 / 5, -1 / 5, 4 / 105, -1 / 280)
    differences = (w * (moved(n * h) - moved(-n * h)) for n, w in enumerate(weights, start=1))
    return np.asarray(sum(differences) / h)


@dataclass(frozen=True)
class PartialDerivative:
    """The derivative of each component of a field along one axis."""

    of: Formulas
    along: int

    def component(self, axis: int, x: Coordinates) -> Array:
        return _derivative(self.of.formulas[axis], self.of.parameters, self.along, x)

    def features(self, box: Box) -> list[Features]:
        return self.of.features(box)

    def at(self, t: Time) -> Term:
        return replace(self, of=self.of.at(t))


@dataclass(frozen=True)
class ItoCorrection:
    """The drift -Θ Σ (e·∇) e, which turns Itô's drift into Stratonovich's."""

    noise: tuple[Formulas, ...]
    theta: float

    def component(self, axis: int, x: Coordinates) -> Array:
        terms = (
            e.component(j, x) * PartialDerivative(e, j).component(axis, x)
            for e in self.noise
            for j in range(len(x))
        )
        return np.asarray(-self.theta * sum(terms))

    def features(self, box: Box) -> list[Features]:
        return [found for e in self.noise for found in e.features(box)]

    def at(self, t: Time) -> Term:
        return replace(self, noise=tuple(e.at(t) for e in self.noise))


def formulas_of(term: Term) -> list[tuple[str, Parameters]]:
    """Return the formulas that the user has typed for the term, each with its parameters."""
    if isinstance(term, Formulas):
        return [(text, term.parameters) for text in term.formulas]
    return [(term.formula, term.parameters)] if isinstance(term, ScalarFormula) else []


# These are the functions of the solves that are under way, by name.
_NAMED: dict[str, Function] = {}


def named_function(name: str) -> Function | None:
    """Return the function that has this name within `naming_functions`, or else None."""
    return _NAMED.get(name)


@contextmanager
def naming_functions(value: object, prefix: str) -> Iterator[bool]:
    """Name the `Function`s within the value for the block, and yield whether there are any.

    A named function is pickled and stored as its name. So if all ranks name theirs with the same
    `prefix`, a record that refers to one can pass between them, and through files.
    """
    found: dict[Function, None] = {}

    class Collector(pickle.Pickler):
        def persistent_id(self, each: object) -> int | None:
            return found.setdefault(each) or 0 if isinstance(each, Function) else None

    Collector(io.BytesIO()).dump(value)
    names = {f"{prefix}-{n}": function for n, function in enumerate(found)}
    _NAMED.update(names)
    try:
        yield bool(names)
    finally:
        for name in names:
            del _NAMED[name]
