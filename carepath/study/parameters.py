"""The `parameters` of a study: their form, their checks and their table in the report."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pydantic import model_validator

from carepath.errors import InputError
from carepath.reports.document import Table
from carepath.reports.formats import AS_GIVEN
from carepath.study.distributions import DistributionSpec, JointDistributionSpec
from carepath.study.expressions import NAME, REST, WORDS
from carepath.study.scope import CLOCKS, Scope
from carepath.study.spec import Number, Spec
from carepath.study.yaml_file import Text


class ParameterSpec(Spec):
    """A named number or formula. Write just the value, or these keys."""

    value: Number
    """A number, or a formula over other parameters."""
    description: str = ""
    """What it is, for the reader of the report."""
    source: str = ""
    """Where it comes from."""
    low: Number | None = None
    """The low end of its range in sensitivity analysis."""
    high: Number | None = None
    """The high end of its range in sensitivity analysis."""
    distribution: DistributionSpec | None = None
    """How uncertain it is, for probabilistic analysis."""

    @model_validator(mode="before")
    @classmethod
    def _bare_value(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}


def check_name(name: Text) -> None:
    """Refuse a name that a formula could not use."""
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name.place}: '{name}' cannot be used in a formula. "
            "Use letters, digits and underscores, starting with a letter."
        )
    if name in {*CLOCKS, *WORDS, REST}:
        other = "start_age" if name == "age" else f"my_{name}"
        raise InputError(
            f"{name.place}: '{name}' has a meaning of its own in formulas. "
            f"Use another name, such as '{other}'."
        )


def parameter_table(
    parameters: Mapping[str, ParameterSpec],
    scope: Scope,
    joint: Mapping[str, JointDistributionSpec | None] | None = None,
) -> Table:
    drawn = {
        n: [p.distribution.describe()] if p.distribution else [] for n, p in parameters.items()
    }
    sources = {name: [spec.source] for name, spec in parameters.items()}
    for group, tie in ((group, tie) for group, tie in (joint or {}).items() if tie):
        for name in filter(drawn.__contains__, tie.names):
            drawn[name].append(tie.describe(name, group))
            sources[name].append(tie.source)
    rows = {
        name: {
            "value": None if scope.clocks(scope.definitions[name]) else float(scope[name]),
            "formula": _formula(scope.definitions[name].text),
            "distribution": "; ".join(drawn[name]),
            "description": spec.description,
            "source": "; ".join(filter(None, sources[name])),
        }
        for name, spec in parameters.items()
    }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    used = [column for column in frame if column == "value" or frame[column].any()]
    headings = {name: name.capitalize() for name in ("parameter", *used)}
    return Table("parameters", "Parameters", frame[used], {"value": AS_GIVEN}, headings)


def _formula(text: str) -> str:
    """The text, unless it only repeats the value."""
    return "" if re.fullmatch(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?%?", text) else text
