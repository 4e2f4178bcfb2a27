"""`type: policy_frontier`: the frontier of cost against effect over all policies."""

from __future__ import annotations

from dataclasses import replace

from carepath.policy.tradeoffs.frontier import policy_frontier
from carepath.reports.document import Section
from carepath.reports.sections.policy_frontier import frontier_section
from carepath.study.context import Context
from carepath.study.criteria import Practice, practice_policy
from carepath.study.objectives import Outcomes, OutcomesCriterionSpec, outcomes
from carepath.study.registry import register
from carepath.study.spec import Number


@register("policy_frontier")
class PolicyFrontierSpec(OutcomesCriterionSpec):
    """Every policy that is best from `start` at some willingness to pay, with the ICERs."""

    cost: Outcomes = "cost"
    """The outcome that is the cost, or a list of several to add up."""
    effect: Outcomes
    """The outcome that is the effect."""
    lower_is_better: bool = False
    """The effect is a harm, such as days ill, and ICERs are for each one averted."""
    willingness_to_pay: Number | None = None
    """Recommend the policy that is best at this worth of a unit of effect."""
    patients: Number | None = None
    """How many patients start. Results are for all of them together."""
    current_practice: Practice | None = None
    """What is done now, as for `policy`, to set against the frontier."""
    tolerance: float = 0.0
    """For large models, leave out corners within this share of the frontier's width and height."""

    def run(self, context: Context) -> Section:
        patients = context.number(self.patients) if self.patients else 1
        practice, worth = self.current_practice, self.willingness_to_pay
        found = policy_frontier(
            self.process(context),
            outcomes(self.cost, context),
            outcomes(self.effect, context),
            start=self.required_start(context),
            patients=patients,
            lower_is_better=self.lower_is_better,
            current_practice=None if practice is None else practice_policy(practice, context),
            tolerance=1.0 if context.settings.checking and self.tolerance >= 0 else self.tolerance,
            **self.criterion_arguments(context),
        )
        if context.settings.checking:
            found = replace(found, notes=())  # They would speak of the corners that were skipped.
        words = self.wording(context, self.cost, patients=patients)
        return frontier_section(found, words, None if worth is None else context.number(worth))
