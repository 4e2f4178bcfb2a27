"""`type: worst_case`: the policy that is best when doubtful probabilities turn out badly."""

from __future__ import annotations

from typing import Any, Literal

import pandas as pd

from carepath.errors import InputError, located
from carepath.policy.tradeoffs.doubt import Doubt
from carepath.policy.tradeoffs.worst_case import solve_worst_case
from carepath.reports.document import Section
from carepath.reports.sections.worst_case import worst_case_section
from carepath.study.context import Context
from carepath.study.objectives import ObjectiveSpec
from carepath.study.registry import register
from carepath.study.sources import Source, TableSource
from carepath.study.spec import Number, Spec

# One figure for every row, or a figure by state and then action.
ByRow = Number | dict[str, dict[str, Number]]


class DoubtSpec(Spec):
    """How far probabilities may be out. Give one of `margin`, `radius`, `bounds` and `level`."""

    margin: ByRow | None = None
    """Each probability may move this far up or down. One figure, or one by state and action."""
    radius: ByRow | None = None
    """The sizes of the changes in a row may add up to this (an L1 ball). Given like `margin`."""
    bounds: TableSource | None = None
    """Intervals, in the columns `state`, `action`, `next_state`, `lower` and `upper`."""
    level: Number | None = None
    """Size the doubt from the counts behind each row, at this confidence level, such as 0.95."""
    counts: ByRow | None = None
    """With `level`: the observations behind each row, if the model's table holds no counts."""
    shape: Literal["ball", "intervals"] = "ball"
    """With `level`: an L1 ball for each row, or an exact interval for each probability."""
    joint: bool = True
    """With `level`: all rows hold at once with that confidence. Otherwise each does alone."""
    new_transitions: bool | None = None
    """Let transitions that are listed with a probability of 0 happen. By default they may only
    with `level`."""

    def doubt(self, context: Context) -> Doubt:
        given = [key for key in ("margin", "radius", "bounds", "level") if getattr(self, key)]
        if len(given) != 1:
            raise InputError("give exactly one of margin, radius, bounds and level.")
        unused = {"counts", "shape", "joint"} if self.level is None else set()
        unused |= {"new_transitions"} if self.bounds else set()
        for key in sorted(unused & self.model_fields_set):
            raise InputError(f"{key} does not go with {given[0]}. Leave it out.")
        if self.bounds is not None:
            return Doubt.between(_bounds(self.bounds, context))
        if self.level is not None:
            return Doubt.from_counts(
                _by_row(self.counts, context),
                level=context.number(self.level),
                shape=self.shape,
                joint=self.joint,
                new_transitions=self.new_transitions is not False,
            )
        make = Doubt.within if self.margin else Doubt.ball
        size = _by_row(self.margin or self.radius, context)
        return make(size, new_transitions=bool(self.new_transitions))


@register("worst_case")
class WorstCaseSpec(ObjectiveSpec):
    """The policy that is best in the worst case, beside the ordinary optimum."""

    doubt: DoubtSpec
    """How far each row of probabilities may be from the model's."""

    def run(self, context: Context) -> Section:
        with located("doubt"):
            doubt = self.doubt.doubt(context)
        found = solve_worst_case(
            self.process(context),
            doubt,
            self.goal(context),
            maximize=self.maximize,
            **self.criterion_arguments(context),
        )
        return worst_case_section(found, doubt, self.wording(context), self.start_weights(context))


def _by_row(given: ByRow | None, context: Context) -> Any:
    if not isinstance(given, dict):
        return None if given is None else context.number(given)
    return {
        (state, action): context.number(size)
        for state, sizes in given.items()
        for action, size in sizes.items()
    }


def _bounds(source: Source, context: Context) -> pd.DataFrame:
    table = context.table(source, ("state", "action", "next_state", "lower", "upper"))
    (states, targets), (actions,) = table.labels("state", "next_state"), table.labels("action")
    columns = {"state": list(states), "action": list(actions), "next_state": list(targets)}
    return pd.DataFrame(columns | {end: context.column(table, end) for end in ("lower", "upper")})
