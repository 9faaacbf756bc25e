"""Parses the text of a formula into a tree.

Python's parser finds the structure, but runs nothing.
"""

import ast
import math
import re
import unicodedata
from collections.abc import Mapping

from stsabc_mpi.model.formulas.functions import (
    DEFINED,
    FUNCTIONS,
    OTHER_NAMES,
    RESERVED,
    arguments_of,
)

# These limits on a formula's characters and nesting keep it from using up the stack.
MAX_LENGTH = 2000
MAX_DEPTH = 100
# A name is a letter of any alphabet, and then letters, digits and subscripts.
NAME = r"[^\W\d_²³][^\W²³]*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<prefix>(?:np|jnp|numpy|math)\.(?=[A-Za-z]))?(?P<name>{NAME})(?P<call>(?=\s*[(\[]))?"
    r"|(?P<sign>\*\*|\.?[*/^]|[<>=!]=|[-+()\[\]²³,<>&|≤≥])|(?P<other>\S))"
)
_SPELLINGS = {"^": "**", "[": "(", "]": ")", "²": "**2.0", "³": "**3.0", "≤": "<=", "≥": ">="}
_OPERATORS = ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr
_SYNTAX = "is not a formula. Write every product with *, and functions with brackets: 2*sin(x)^2"


class FormulaError(Exception):
    """A fault in a formula. Its message continues a sentence whose subject is the formula."""


def canonical(text: str) -> str:
    """Return the text in Unicode's composed form (NFC), with ASCII hyphens for minus signs."""
    return unicodedata.normalize("NFC", text).replace("\u2212", "-")


def _python_words(text: str, names: list[str]) -> list[str]:
    """Return a formula's tokens in Python's spelling, and append its names to `names`.

    Each name becomes _0, _1 and so on, by its place in `names`, and so is never a keyword.
    """
    words, brackets = [], []
    for token in _TOKEN.finditer(canonical(text)):
        if token["other"]:
            raise FormulaError(
                f"has {token['other']!r}. A formula may use + - * / ^, comparisons and brackets"
            )
        if token["number"]:
            if not math.isfinite(float(token["number"])):
                raise FormulaError("has a number that is not finite")
            words.append(repr(float(token["number"])))
        elif name := token["name"]:
            is_call = token["call"] is not None
            if token["prefix"] and not is_call and name != "pi":
                raise FormulaError(f"has {token['prefix']}{name}, but the only constant is pi")
            words.append(f"_{len(names)}")
            names.append(OTHER_NAMES.get(name.lower(), name.lower()) if is_call else name)
        else:
            sign = token["sign"].lstrip(".")
            if sign in "([":
                brackets.append(sign)
            elif sign in ")]" and (not brackets or brackets.pop() + sign not in ("()", "[]")):
                raise FormulaError(_SYNTAX)
            words.append(_SPELLINGS.get(sign, sign))
    return words


def substituted(text: str, formulas: Mapping[str, str]) -> str:
    """Return a valid formula with these formulas, in brackets, in place of their names."""

    def replaced(token: re.Match[str]) -> str:
        is_replaced = token["name"] in formulas and token["call"] is None and not token["prefix"]
        return f" ({formulas[token['name']]})" if is_replaced else token[0]

    return _TOKEN.sub(replaced, canonical(text)).strip()


class _Definitions(ast.NodeTransformer):
    """Replaces each call to one of the `DEFINED` functions by its formula."""

    def __init__(self, argument: ast.expr | None = None) -> None:
        self._argument = argument

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._argument if self._argument and node.id == "u" else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if not (isinstance(node.func, ast.Name) and node.func.id in DEFINED):
            return node
        if len(node.args) != 1 or node.keywords:
            raise FormulaError(f"gives {node.func.id} {len(node.args)} arguments, but it takes 1")
        formula = ast.parse(DEFINED[node.func.id], mode="eval").body
        written: ast.expr = _Definitions(node.args[0]).visit(formula)
        return written


def _is_condition(node: ast.expr) -> bool:
    """Return True if the node is a comparison, or is joined by & or |."""
    is_joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return is_joined or isinstance(node, ast.Compare)


def _arguments(call: ast.Call, name: str) -> list[ast.expr]:
    """Return a call's arguments, or raise FormulaError for an unknown function or a wrong count.

    A min or max of more than two arguments is rewritten in place as nested calls.
    """
    if name not in FUNCTIONS:
        known = ", ".join([*FUNCTIONS, *DEFINED])
        raise FormulaError(f"has the unknown function {name}. There are {known}")
    while name in ("min", "max") and call.args[2:]:
        call.args[-2:] = [ast.Call(call.func, call.args[-2:], [])]
    if call.keywords or not call.args:
        raise FormulaError(_SYNTAX)
    if len(call.args) not in (counts := arguments_of(name)):
        raise FormulaError(
            f"gives {name} {len(call.args)} arguments, but it takes {counts[0]}. Decimals are "
            "written with a point"
        )
    return call.args


def _check(node: ast.expr, depth: int) -> None:
    """Raise FormulaError if the tree is too deep, or has a node that a formula may not have."""
    if depth > MAX_DEPTH:
        raise FormulaError(f"has more than {MAX_DEPTH} levels of brackets and terms")
    children: list[ast.expr] = []
    if isinstance(node, ast.UnaryOp):
        children = [node.operand]
    elif isinstance(node, ast.BinOp) and isinstance(node.op, _OPERATORS):
        children = [node.left, node.right]
        if isinstance(node.op, ast.BitAnd | ast.BitOr) and not all(map(_is_condition, children)):
            raise FormulaError("joins numbers by & or |. Write brackets, as in (x > 1) & (x < 2)")
    elif isinstance(node, ast.Compare):
        children = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children = _arguments(node, node.func.id)
    elif not isinstance(node, ast.Constant | ast.Name) or getattr(node, "id", "") in RESERVED:
        raise FormulaError(_SYNTAX)
    for child in children:
        _check(child, depth + 1)


def parse_tree(text: str) -> ast.expr:
    """Return the checked syntax tree of a formula, or raise FormulaError."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"is longer than {MAX_LENGTH} characters")
    names: list[str] = []
    try:
        tree = ast.parse(" ".join(_python_words(text, names)), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise FormulaError(_SYNTAX) from error
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
    try:
        tree = _Definitions().visit(tree) if DEFINED.keys() & names else tree
    except RecursionError as error:
        raise FormulaError(_SYNTAX) from error
    _check(tree, 0)
    return tree
