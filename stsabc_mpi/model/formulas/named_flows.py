"""The flows and the models that have names.

A named flow is three-dimensional, with sides of 2π. A named model brings its own axes.
"""

from typing import NamedTuple

_CELLS = "sin(x)*cos(y)", "-cos(x)*sin(y)"
NAMED_FLOWS = {
    "abc": ("A*sin(z) + C*cos(y)", "B*sin(x) + A*cos(z)", "C*sin(y) + B*cos(x)"),
    "roberts": (*_CELLS, "sqrt(2)*sin(x)*sin(y)"),
    "roberts-i": (*_CELLS, "sin(x)*sin(y)"),
    "roberts-ii": (*_CELLS, "cos(x)*cos(y)"),
    "roberts-iii": (*_CELLS, "(cos(2*x) + cos(2*y))/2"),
    "roberts-iv": (*_CELLS, "sin(x)"),
    "sines": ("sin(z)", "sin(x)", "sin(y)"),
    "willis": ("2/sqrt(3)*sin(y)*cos(z)", "2/sqrt(3)*sin(z)*cos(x)", "2/sqrt(3)*sin(x)*cos(y)"),
    "galloway-proctor": (
        "sqrt(1.5)*cos(y + sin(t))",
        "sqrt(1.5)*sin(x + cos(t))",
        "sqrt(1.5)*(sin(y + sin(t)) + cos(x + cos(t)))",
    ),
    "otani": (
        "2*sin(t)^2*sin(y)",
        "2*cos(t)^2*sin(x)",
        "2*(cos(t)^2*cos(x) - sin(t)^2*cos(y))",
    ),
}
# The named flows that depend on time have these periods.
PERIODS = {"galloway-proctor": "2*pi", "otani": "pi"}
# The input may also call the flows by these names.
OTHER_NAMES = {
    "archontis": "sines",
    **{f"roberts-{n}": f"roberts-{roman}" for n, roman in enumerate(("i", "ii", "iii", "iv"), 1)},
}


class NamedModel(NamedTuple):
    """A model's formulas, with the usual values of the input's keys."""

    flow: tuple[str, ...]
    axes: dict[str, object]
    parameters: dict[str, str]
    is_oscillator: bool = False  # whether the noise and a drive act on the velocity v alone


_LINES, _X_AND_V = dict.fromkeys("xyz", "line"), dict.fromkeys("xv", "line")
NAMED_MODELS = {
    "lorenz": NamedModel(
        ("sigma*(y - x)", "x*(rho - z) - y", "x*y - beta*z"),
        {**_LINES},
        {"sigma": "10", "rho": "28", "beta": "8/3"},
    ),
    "rossler": NamedModel(
        ("-y - z", "x + a*y", "b + z*(x - c)"), {**_LINES}, {"a": "0.2", "b": "0.2", "c": "5.7"}
    ),
    "van-der-pol": NamedModel(("v", "mu*(1 - x^2)*v - x"), {**_X_AND_V}, {"mu": "1"}, True),
    "duffing": NamedModel(
        ("v", "-gamma*v - alpha*x - beta*x^3"),
        {**_X_AND_V},
        {"gamma": "0.5", "alpha": "-1", "beta": "1"},
        True,
    ),
    "pendulum": NamedModel(
        ("v", "-gamma*v - sin(x) + torque"),
        {"x": {"from": "-pi", "to": "pi"}, "v": "line"},
        {"gamma": "0.5", "torque": "0"},
        True,
    ),
}
