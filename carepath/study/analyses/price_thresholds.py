"""`type: price_thresholds`: the price at which each option enters or leaves the policy."""

from __future__ import annotations

from typing import Literal

from carepath.policy.tradeoffs.thresholds import price_thresholds
from carepath.reports.document import Section
from carepath.reports.sections.price_thresholds import thresholds_section
from carepath.study.context import Context
from carepath.study.objectives import ObjectiveSpec
from carepath.study.registry import register
from carepath.study.spec import Label


@register("price_thresholds")
class PriceThresholdsSpec(ObjectiveSpec):
    """The change in each option's price at which it enters or leaves the best policy."""

    price: Label | None = None
    """The outcome that holds the prices. Without it, changes are in the objective's units."""
    by: Literal["option", "action"] = "option"
    """Price each action in each state alone, or move an action's price in all states at once."""
    states: tuple[Label, ...] | None = None
    """Only the options in these states."""

    def run(self, context: Context) -> Section:
        process, states = self.process(context), self.states
        if states is None and context.settings.checking:
            states = tuple(process.states[:1])
        if self.start_weights(context) is not None:
            context.note("start is not used: a threshold is the same wherever patients start.")
        found = price_thresholds(
            process,
            self.goal(context),
            price=self.price,
            by=self.by,
            states=None if states is None else list(states),
            maximize=self.maximize,
            **self.criterion_arguments(context),
        )
        words = self.wording(context, *([self.price] if self.price else []))
        return thresholds_section(found, words, self.price)
