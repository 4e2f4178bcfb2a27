"""Arithmetic in study files.

Python's parser gives the tree, which is checked against a whitelist and then walked; nothing is
compiled or run. Every number is a float, so no expression can build a huge integer.
"""

from __future__ import annotations

import ast
import functools
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from carepath import limits
from carepath.errors import InputError, located, suggestion
from carepath.study.functions import FUNCTIONS, OPERATORS, choose

REST = "rest"
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?P<percent>\s*%)?"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>=!]=|<>|[-+*/^(),<>=−×])|(?P<other>\S)"
)
_SIGNS = {"^": "**", "=": "==", "<>": "!=", "−": "-", "×": "*"}
WORDS = frozenset({"and", "or", "not", "if", "else"})
_NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Load)
_GRAMMAR = "Use numbers, names, + - * / ^, comparisons, brackets and functions such as exp(x)."


@dataclass(frozen=True, eq=False)
class Expression:
    """A number or a formula, with the place where it was written.

    `names` are the values that it reads, and `lookups` the look-up tables that it calls. Calling
    it with a mapping that holds these gives a float or an array, which may hold NaN or infinity.
    """

    text: str
    place: str
    names: frozenset[str]
    lookups: frozenset[str]
    _tree: ast.expr = field(repr=False)

    @property
    def is_rest(self) -> bool:
        """Whether this is the marker for "the rest of this row"."""
        return self.text == REST

    @property
    def constant(self) -> float | None:
        """The value, if this is just a number."""
        return self._tree.value if isinstance(self._tree, ast.Constant) else None  # type: ignore[return-value]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self._tree, values)

    def problem(self, text: str) -> InputError:
        """An error about this expression, placed where it was written."""
        return InputError(f"{self.place}: {text}")

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(value):
                return np.float64(value)  # type: ignore[arg-type]
            case ast.Name(name):
                return np.asarray(self._read(name, values), dtype=float)[()]
            case ast.BinOp(left, operator, right):
                operation, parts = OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(sign, operand):
                operation, parts = OPERATORS[type(sign)], [operand]
            case ast.IfExp(condition, then, otherwise):
                operation, parts = choose, [condition, then, otherwise]
            case ast.Call(ast.Name(name), parts):
                known = FUNCTIONS.get(name)
                operation = known.compute if known else self._read(name, values)
            case ast.BoolOp(word, parts):
                operation = functools.partial(_fold, word)
            case ast.Compare(left, tests, others):
                operation, parts = functools.partial(_compare, tests), [left, *others]
        operands = [self._value(part, values) for part in parts]
        with located(self.place):
            return operation(*operands)

    def _read(self, name: str, values: Mapping[str, Any]) -> Any:
        try:
            return values[name]
        except KeyError:
            raise self.problem(unknown_name(name, values)) from None


def unknown_name(name: str, known: Any) -> str:
    if name == REST:
        return f"'{REST}' can only stand alone, in one cell of a row of probabilities."
    known = list(known)
    remedy = suggestion(name, known) if known else "Write a number, or define it as a parameter."
    return f"'{name}' is not a number or a known name. {remedy}"


def parse(text: str, place: str) -> Expression:
    """Read a number or a formula. Anything else is an error at `place`."""
    text = str(text).strip()
    with located(place):
        limits.EXPRESSION_LENGTH.check(len(text), "This expression")
        tree, names, lookups = _checked_tree(text)
    return Expression(text, place, names, lookups, tree)


def number(value: float, place: str) -> Expression:
    return Expression(
        repr(float(value)), place, frozenset(), frozenset(), ast.Constant(float(value))
    )


def _fold(word: ast.boolop, *operands: Any) -> Any:
    return functools.reduce(OPERATORS[type(word)], operands)


def _compare(tests: list[ast.cmpop], *operands: Any) -> Any:
    pairs = zip(tests, operands, operands[1:], strict=False)
    return _fold(ast.And(), *(OPERATORS[type(test)](left, right) for test, left, right in pairs))


@functools.lru_cache(maxsize=4096)
def _checked_tree(text: str) -> tuple[ast.expr, frozenset[str], frozenset[str]]:
    source, spelling = _as_python(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _unreadable(text) from None
    names: set[str] = set()
    lookups: set[str] = set()
    pending: list[tuple[ast.AST, int, bool]] = [(tree, 1, False)]
    while pending:
        node, depth, called = pending.pop()
        limits.EXPRESSION_DEPTH.check(depth, "This expression")
        _check_node(node, text, spelling)
        if isinstance(node, ast.Name):
            node.id = spelling[node.id]
            (lookups if called else names).add(node.id)
        callee = node.func if isinstance(node, ast.Call) else None
        pending += [(child, depth + 1, child is callee) for child in ast.iter_child_nodes(node)]
    return tree, frozenset(names), frozenset(lookups - FUNCTIONS.keys())


def _as_python(text: str) -> tuple[str, dict[str, str]]:
    """Python source with a stand-in for each name, so that `lambda` can be a parameter."""
    parts: list[str] = []
    spelling: dict[str, str] = {}
    after_value = False
    for token in _TOKEN.finditer(text.removeprefix("=")):
        name = token["name"]
        if token["other"]:
            raise _unreadable(text)
        if token["number"]:
            value = float(token["number"]) / (100 if token["percent"] else 1)
            if not np.isfinite(value):
                raise InputError(f"{token['number'][:40]} is too large a number. Check it.")
            parts.append(repr(value))
        elif name and (name not in WORDS or (name == "if" and not after_value)):
            parts.append(f"n{len(spelling)}")
            spelling[parts[-1]] = name
        else:
            parts.append(_SIGNS.get(token[0], token[0]))
        after_value = bool(token["number"]) or parts[-1] in spelling or token[0] == ")"
    return " ".join(parts), spelling


def _check_node(node: ast.AST, text: str, spelling: Mapping[str, str]) -> None:
    if not isinstance(node, (*_NODES, ast.Constant)) and type(node) not in OPERATORS:
        raise _unreadable(text)
    if isinstance(node, ast.Call):
        if not isinstance(node.func, ast.Name):
            raise _unreadable(text)
        name = spelling[node.func.id]
        known = FUNCTIONS.get(name)
        least, most = (known.least, known.most) if known else (1, 1)
        if not least <= len(node.args) <= most:
            if not known:
                raise InputError(f"'{name}' is not a function. {suggestion(name, FUNCTIONS)}")
            wanted = str(least) if least == most else f"{least} to {most}"
            raise InputError(f"{name}(...) takes {wanted} value(s), not {len(node.args)}.")


def _unreadable(text: str) -> InputError:
    remedy = _GRAMMAR
    if text.count("(") != text.count(")"):
        remedy = "Its brackets do not pair up. Inside [ ] or { }, quote a formula that has commas."
    elif any(unicodedata.category(sign) == "Sc" for sign in text):
        remedy = "Write the bare number, as in 1234.5, and name the currency under 'units'."
    elif re.search(r"\d[, ]\d", text):
        remedy = "Write numbers with a decimal point and no thousands separator, as in 1234.5."
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"'{shown}' is not a number or a formula. {remedy}")
