"""`type: cost_effectiveness` and `type: budget_impact`, on a cohort model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from carepath.economics import CohortModel, budget_impact
from carepath.reports.document import Section
from carepath.reports.sections.economics import budget_section, cost_effectiveness_section
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.expressions import Expression
from carepath.study.registry import AnalysisSpec, register
from carepath.study.spec import Label, Number


@register("cost_effectiveness")
class CostEffectivenessSpec(AnalysisSpec):
    """Each strategy's costs and effects, with dominance, ICERs and net benefit."""

    model: str
    """The name of a cohort model."""
    effect: Label | None = None
    """The effect to compare on. The default is the first."""
    willingness_to_pay: Number | None = None
    """The price of one unit of that effect. It decides which strategy is best."""

    def cohort(self, context: Context) -> CohortModel:
        """The model, with this analysis's effect and price."""
        price = optional_number(context, self.willingness_to_pay)
        model = context.model(self.model, CohortModel)
        return replace(model, effect=self.effect and str(self.effect), willingness_to_pay=price)

    def run(self, context: Context) -> Section:
        model = self.cohort(context)
        return cost_effectiveness_section(
            model.run(), context.units, subgroups=bool(model.subgroups)
        )


@register("budget_impact")
class BudgetImpactSpec(AnalysisSpec):
    """The change in each year's spending as new patients take up other strategies."""

    model: str
    """The name of a cohort model."""
    new_patients: Number | list[Number]
    """How many start each year: one number, or a list by year. Put any backlog in the first."""
    uptake: dict[Label, Number | list[Number]]
    """The share of new patients who take each new strategy: one share, or a list by year."""
    current: Label | dict[Label, Number | list[Number]] | None = None
    """Current practice: a strategy, or a share for each. The default is the first strategy."""
    years: Number | None = None
    """How many years the budget covers, if no list says so."""

    def run(self, context: Context) -> Section:
        def yearly(given: Expression | list[Expression]) -> float | list[float]:
            return (
                [*map(context.number, given)] if isinstance(given, list) else context.number(given)
            )

        def shares(
            given: Mapping[str, Expression | list[Expression]],
        ) -> dict[str, float | list[float]]:
            return {str(name): yearly(share) for name, share in given.items()}

        result = context.model(self.model, CohortModel).run()
        impact = budget_impact(
            result,
            new_patients=yearly(self.new_patients),
            uptake=shares(self.uptake),
            current=shares(self.current) if isinstance(self.current, dict) else self.current,
            years=None if self.years is None else context.whole(self.years),
        )
        return budget_section(impact, result, context.units)
