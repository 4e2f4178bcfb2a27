"""`type: budget`: the best policy within budgets and other limits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from carepath.errors import InputError
from carepath.policy.tradeoffs.budgets import LimitedSolution, solve_with_limits
from carepath.policy.tradeoffs.frontier import policy_frontier
from carepath.policy.tradeoffs.limit_rows import OutcomeLimit
from carepath.policy.tradeoffs.objective import read_objective
from carepath.reports.document import Section
from carepath.reports.sections.budget import budget_section
from carepath.study.context import Context
from carepath.study.objectives import ObjectiveSpec, Outcomes, outcomes
from carepath.study.registry import register
from carepath.study.spec import Number, Spec

# Finer than a chart can show.
_CURVE_TOLERANCE = 2e-4


class LimitSpec(Spec):
    """A bound on the expected amount of an outcome."""

    outcome: Outcomes
    """The outcome that is limited, or a list of several to add up."""
    at_most: Number | tuple[Number, ...] | None = None
    """The most allowed. With `period`, it may be a list with a figure for each period."""
    at_least: Number | tuple[Number, ...] | None = None
    """The least allowed, given in the same way."""
    period: Number | None = None
    """With a horizon, hold the limit afresh in each run of this many steps, undiscounted: 12 for a
    yearly limit on a monthly model. Without it, the limit is on the whole discounted outcome."""

    def limit(self, context: Context) -> OutcomeLimit:
        def bound(given: Number | tuple[Number, ...] | None) -> float | list[float] | None:
            if isinstance(given, tuple):
                return [context.number(figure) for figure in given]
            return None if given is None else context.number(given)

        return OutcomeLimit(
            outcomes(self.outcome, context),
            at_most=bound(self.at_most),
            at_least=bound(self.at_least),
            period=None if self.period is None else context.whole(self.period),
        )


@register("budget")
class BudgetSpec(ObjectiveSpec):
    """The best policy from `start` within limits, with each limit's shadow price."""

    limits: tuple[LimitSpec, ...]
    """The budgets and other limits."""
    patients: Number | None = None
    """How many patients start. Limits and results are for all of them together."""
    branches: int = 5_000
    """The effort allowed in the search for the best unmixed policy."""

    def run(self, context: Context) -> Section:
        found, shared = self._solved(context)
        words = self.wording(context, patients=shared["patients"])
        limit = self.limits[0].limit(context)
        if (
            len(found.limits) > 1
            or limit.period
            or limit.at_most is None
            or context.settings.checking
        ):
            return budget_section(found, words)
        process = self.process(context)
        goal = read_objective(process, self.goal(context), self.maximize)
        curve = policy_frontier(
            process,
            limit.outcome,
            goal.weights,
            lower_is_better=not goal.maximize,
            tolerance=_CURVE_TOLERANCE,
            **shared,
        )
        return budget_section(found, words, curve.corners)

    def essentials(self, context: Context) -> Section:
        found, shared = self._solved(context)
        return budget_section(found, self.wording(context, patients=shared["patients"]))

    def _solved(self, context: Context) -> tuple[LimitedSolution, dict[str, Any]]:
        if not self.limits:
            raise InputError("limits is empty. Give one, such as {outcome: cost, at_most: 1000}.")
        shared = self.criterion_arguments(context)
        shared["start"] = self.required_start(context)
        shared["patients"] = context.number(self.patients) if self.patients else 1
        found = solve_with_limits(
            self.process(context),
            self.goal(context),
            [limit.limit(context) for limit in self.limits],
            maximize=self.maximize,
            branches=min(self.branches, 0) if context.settings.checking else self.branches,
            **shared,
        )
        if context.settings.checking:
            found = replace(found, notes=())  # They would speak of the search that was skipped.
        return found, shared
