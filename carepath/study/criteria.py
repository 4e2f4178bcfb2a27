"""The keys that all analyses of a decision process share."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema
from pydantic_core import PydanticKnownError

from carepath.errors import InputError, located
from carepath.models.labels import start_vector
from carepath.policy.process import DecisionProcess
from carepath.study.context import Context
from carepath.study.registry import AnalysisSpec
from carepath.study.sources import Source, TableSource, read_source
from carepath.study.spec import Label, Number, Start


def _file_with_settings(given: Any) -> Any:
    return read_source(given) if isinstance(given, dict) and "file" in given else given


def _file_only(given: Any) -> Source:
    if not isinstance(given, Source):
        # Reported as a wrong shape, so that it gives way to an error from the other forms.
        raise PydanticKnownError("dict_type")
    return given


# An action, or a share for each action, by state; or a table of the same.
Practice = Annotated[
    dict[str, Label | dict[str, Number]] | TableSource,
    Field(union_mode="left_to_right"),
    BeforeValidator(_file_with_settings),
]
StartOrFile = Annotated[
    Start | Annotated[Source, PlainValidator(_file_only), WithJsonSchema({"type": "object"})],
    BeforeValidator(_file_with_settings),
]


class CriterionSpec(AnalysisSpec):
    """An analysis of a decision process under one of the four criteria."""

    model: Label
    """The name of a decision process."""
    horizon: Number | None = None
    """Add up over this many steps."""
    discount_factor: Number | None = None
    """The worth of an amount one step later, such as 0.97. Without a horizon, time has no end."""
    criterion: Literal["finite", "discounted", "total", "average"] | None = None
    """`total` until absorption, or the long-run `average`. The other two follow from the keys."""
    start: StartOrFile | None = None
    """The starting state, or the share of patients in each state. `{file: start.csv}` reads the
    shares from the columns `state` and `share`."""

    def process(self, context: Context) -> DecisionProcess:
        return context.model(self.model, DecisionProcess)

    def criterion_arguments(self, context: Context) -> dict[str, Any]:
        """The criterion, as `solve` takes it."""
        return {
            "horizon": self.horizon and context.whole(self.horizon),
            "discount_factor": self.discount_factor and context.number(self.discount_factor),
            "criterion": self.criterion,
        }

    def start_weights(self, context: Context) -> pd.Series | None:
        if self.start is None:
            return None
        states = self.process(context).states
        if isinstance(self.start, Source):
            table = context.table(self.start, ("state", "share"))
            (listed,) = table.labels("state")
            start = pd.Series(context.column(table, "share"), index=list(listed))
        else:
            start = context.start(self.start)
        return pd.Series(start_vector(states, start), index=states)


def practice_policy(given: Any, context: Context) -> dict[str, Any]:
    """A `Practice`, as `evaluate` takes it."""
    if not isinstance(given, Source):
        return {
            state: choice if isinstance(choice, str) else context.numbers(choice)
            for state, choice in given.items()
        }
    table = context.table(given, ("state", "action"), ("share",))
    (states,), (actions,) = table.labels("state"), table.labels("action")
    shares = context.column(table, "share") if table.has("share") else [1.0] * len(table)
    policy: dict[str, Any] = {}
    for row, (state, action, share) in enumerate(zip(states, actions, shares, strict=True)):
        if action in policy.setdefault(state, {}):
            with located(table.place(row)):
                raise InputError(f"'{action}' is listed twice for '{state}'. Keep one row.")
        policy[state][action] = share
    return policy
