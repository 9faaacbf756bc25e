import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stsabc_mpi.errors import UsageError
from stsabc_mpi.inputs.schema import read_input
from stsabc_mpi.model.formulas.formula import parse_formula
from stsabc_mpi.model.formulas.functions import FUNCTIONS
from stsabc_mpi.model.formulas.syntax import FormulaError
from stsabc_mpi.model.vector_fields import sample

from points import generic_angles, point_with

pytestmark = pytest.mark.every_case


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("010/4/2", 1.25),
        ("1e1*cos(π)", -10),
        ("lambda*x", 6),
        ("np.cos(numpy.pi)*math.sqrt(4)", -2),
        ("x.*x./2.^2", 2.25),
        ("2.*x", 6),
        ("Cos[2*Pi] + Sqrt[x + 1]", 3),
        ("ψ₀*x", 15),
    ],
)
def test_reads_as_mathematics(text, value):
    assert parse_formula(text)({"x": 3.0, "lambda": 2.0, "ψ₀": 5.0}) == value


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sin(w)", "unknown name 'w'"),
        ("sinn(x)", "unknown function sinn"),
        ("2 sin(x)", "every product"),
        ("sin x", "brackets"),
        ("__import__(1)", "has '_'"),
        ("x.real", "has '.'"),
        ("sin(*x)", "not a formula"),
        ("max(x)", "gives max 1 arguments, but it takes 2"),
        ("where(x > 1 & x < 2, 1, 0)", "Write brackets"),
        ("sin(phi)", "write x if it is the angle"),
        ("-y", "well on the box"),
        ("cos(z/2)", "periodic in z"),
        ("1/sin(x)", "not finite"),
        ("1/(sin(x) - 0.3)", "not finite"),
        ("tan(x + 0.1)", "not finite"),
        ("sqrt(sin(x))", "not finite"),
        ("9^9^9", "exponent"),
        pytest.param("-" * 150 + "1", "levels", id="deep"),
        pytest.param("(" * 900 + "1" + ")" * 900, "not a formula", id="brackets"),
        pytest.param("1+" * 1001 + "1", "longer", id="long"),
    ],
)
def test_a_bad_formula_names_its_component(formula, message, write_input):
    path = write_input(f"grid: {{N: 8}}\nmodel:\n  Rm: 1\n  flow: [0, '{formula}', 0]\n")
    with pytest.raises(UsageError, match=f"line 4: the y component of model.flow.*{message}"):
        read_input(path)


def test_parameters_can_be_scanned_and_set(write_input):
    path = write_input(
        "model: {Rm: 1, flow: [d*sin(z), D, A], parameters: {D: 2, d: 1}}\n"
        "grid: {N: 8}\nscan: {d: [3, 4]}"
    )
    points = read_input(path, ["model.parameters.D=5"]).study.points()
    assert [dict(point.sde.parameters) for point in points] == [
        {"A": 1, "D": 5, "d": d} for d in (3, 4)
    ]


@pytest.mark.parametrize(("name", "mean_square"), [("roberts", 1), ("sines", 1.5), ("willis", 1)])
def test_named_flows_are_normalised_as_documented(name, mean_square):
    grid = np.indices((8, 8, 8)) * np.pi / 4
    assert (sample(point_with((), 1, 8, flow=name).sde.field, grid) ** 2).sum(
        axis=0
    ).mean() == pytest.approx(mean_square)


words = st.sampled_from(
    [
        *"xyz()+-*/^.,_ 019eπ[]'\\#\0",
        "**",
        "sin(",
        "exp(",
        "not ",
        " if ",
        "1e400",
        *("np.", "numpy.", "math.", ".*", "./", ".^", "Sin[", "Pi", "ψ", "₀", "²", "__class__"),
    ]
)


@settings(max_examples=500)
@given(st.lists(words, max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_numbers_or_a_formula_error(text):
    with suppress(FormulaError):
        formula = parse_formula(text)
        assert (
            formula(dict.fromkeys(formula.names, generic_angles(1)[0]), whole_torus=True).dtype
            == float
        )


def _join(parts):
    (left, a), sign, (right, b) = parts
    return f"({left}){sign}({right})", {"+": a + b, "-": a - b, "*": a * b}[sign]


trees = st.recursive(
    st.integers(0, 9).map(lambda n: (str(n), n)) | st.just(("x", 0.7)),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(_join)
    | inner.map(lambda part: (f"sin({part[0]})", math.sin(part[1]))),
    max_leaves=8,
)


@given(trees)
def test_random_formulas_have_their_value(tree):
    assert parse_formula(tree[0])({"x": 0.7}) == pytest.approx(tree[1], abs=1e-9)


@given(trees)
def test_derivatives_are_those_of_a_complex_step(tree):
    expected = np.imag(eval(tree[0], {"sin": np.sin, "x": 0.7 + 1e-30j})) * 1e30
    found = parse_formula(tree[0]).derivative({"x": 0.7}, "x")
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_each_function_has_its_derivative(name):
    arguments = ["x^2/2", "x/7", "sin(x)"][: len(FUNCTIONS[name].slopes)]
    arguments = ["1 + x^2"] if name == "acosh" else arguments
    formula, step = parse_formula(f"{name}({', '.join(arguments)})"), 1e-6
    expected = (formula({"x": 0.7 + step}) - formula({"x": 0.7 - step})) / (2 * step)
    assert formula.derivative({"x": 0.7}, "x") == pytest.approx(expected, abs=1e-8)
