"""`type: outcomes`: the best policy for one outcome or for net benefit, with every outcome."""

from __future__ import annotations

from carepath.errors import InputError, located
from carepath.policy.tradeoffs.outcomes import evaluate_outcomes, solve_outcomes
from carepath.reports.document import Section
from carepath.reports.sections.outcomes import outcomes_section
from carepath.study.context import Context
from carepath.study.criteria import Practice, practice_policy
from carepath.study.objectives import ObjectiveSpec
from carepath.study.registry import register
from carepath.study.spec import Number


@register("outcomes")
class OutcomesSpec(ObjectiveSpec):
    """The best policy for any one outcome, or for net benefit, and every outcome that it has."""

    patients: Number | None = None
    """How many patients start. The headline figures are for all of them together."""
    current_practice: Practice | None = None
    """What is done now, as for `policy`."""

    def run(self, context: Context) -> Section:
        process, criterion = self.process(context), self.criterion_arguments(context)
        start = self.required_start(context) if self.patients else self.start_weights(context)
        patients = context.number(self.patients) if self.patients else 1
        if patients <= 0:
            raise InputError(f"patients is {patients:g}. It must be above 0.")
        found = solve_outcomes(process, self.goal(context), maximize=self.maximize, **criterion)
        practice = None
        if self.current_practice is not None:
            policy = practice_policy(self.current_practice, context)
            with located("current_practice"):
                practice = evaluate_outcomes(process, policy, **criterion)
        return outcomes_section(found, self.wording(context, patients=patients), start, practice)
