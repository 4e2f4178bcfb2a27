"""The operators and functions that an expression may use. Nothing else can be called.

All of them broadcast over arrays, and pass NaN on, so that no comparison or choice hides one.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath import limits

Operation = Callable[..., Any]


@dataclass(frozen=True)
class Function:
    compute: Operation
    least: int = 1
    most: int = 1


def _truth(test: Operation) -> Operation:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _power(base: Any, exponent: Any) -> Any:
    sizes = np.abs(exponent)
    limits.EXPONENT.check(np.max(sizes, where=np.isfinite(sizes), initial=0), "A power")
    return np.power(base, exponent)


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _rate_to_probability(rate: Any, time: Any = 1.0) -> Any:
    return np.where((rate >= 0) & (time >= 0), -np.expm1(-rate * time), np.nan)


def _probability_to_rate(probability: Any, time: Any = 1.0) -> Any:
    return np.where((probability >= 0) & (time > 0), -np.log1p(-probability) / time, np.nan)


def _convert_probability(probability: Any, time: Any, new_time: Any) -> Any:
    return _rate_to_probability(_probability_to_rate(probability, time), new_time)


def _apply_odds_ratio(probability: Any, ratio: Any) -> Any:
    valid = (probability >= 0) & (probability <= 1) & (ratio >= 0)
    return np.where(valid, probability * ratio / (1 - probability + probability * ratio), np.nan)


def _apply_hazard_ratio(probability: Any, ratio: Any) -> Any:
    return _rate_to_probability(_probability_to_rate(probability), ratio)


OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: _power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: lambda value: choose(value, 0.0, 1.0),
    ast.And: _truth(np.logical_and),
    ast.Or: _truth(np.logical_or),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
}

FUNCTIONS: dict[str, Function] = {
    "abs": Function(np.abs),
    "ceil": Function(np.ceil),
    "exp": Function(np.exp),
    "floor": Function(np.floor),
    "ln": Function(np.log),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "sqrt": Function(np.sqrt),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "mod": Function(np.mod, 2, 2),
    "min": Function(lambda *values: functools.reduce(np.minimum, values), 2, 100),
    "max": Function(lambda *values: functools.reduce(np.maximum, values), 2, 100),
    "if": Function(choose, 3, 3),
    "logit": Function(lambda probability: np.log(probability) - np.log1p(-probability)),
    "expit": Function(lambda log_odds: 1 / (1 + np.exp(-log_odds))),
    "rate_to_probability": Function(_rate_to_probability, 1, 2),
    "probability_to_rate": Function(_probability_to_rate, 1, 2),
    "convert_probability": Function(_convert_probability, 3, 3),
    "apply_hazard_ratio": Function(_apply_hazard_ratio, 2, 2),
    "apply_odds_ratio": Function(_apply_odds_ratio, 2, 2),
}
