"""`type: process_from_chains`: a decision process with one chain for each treatment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from carepath.errors import located
from carepath.models.totals import Totals
from carepath.policy.process import DecisionProcess
from carepath.policy.treatments import process_from_chains
from carepath.reports.document import Table
from carepath.reports.sections.decision_inputs import decision_inputs
from carepath.study.chain_keys import StateSet, optional_number
from carepath.study.context import Context
from carepath.study.models.derived_chains import by_state
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number, Spec


class TreatmentChainSpec(Spec):
    """One treatment: how patients fare under it, and what it costs."""

    model: Label
    """The name of a discrete or continuous chain."""
    state_costs: Number | dict[str, Number] | None = None
    """The cost per unit of time: one number, or one for each state."""
    transition_costs: TableSource | None = None
    """The cost of each move, from by to."""
    review_costs: Number | dict[str, Number] | None = None
    """What choosing it costs at each review: one number, or one for each state."""
    outcomes: dict[str, dict[str, Number]] | None = None
    """Other amounts to keep track of, such as QALYs: by name, per unit of time in each state."""
    available: StateSet | None = None
    """The states in which it may be chosen. By default, all."""


@register("process_from_chains")
class ProcessFromChainsSpec(ModelSpec):
    """A choice of treatment at each review, with a chain for what happens until the next."""

    treatments: dict[str, TreatmentChainSpec]
    """The treatments, by name."""
    review_interval: Number | None = None
    """The time between decisions, which is one step of the process. Continuous chains need it."""
    discount_factor: Number | None = None
    """Discounts costs within a period, per unit of the chains' time. The analysis has a factor of
    its own, per review."""
    discount_rate: Number | None = None
    """For continuous chains, in place of the factor: the continuous rate."""
    horizon: Number | None = None
    """For chains that change with time, the number of reviews to cover."""
    maximize: bool = False
    """Treat the costs as rewards, and seek the most."""

    def build(self, context: Context) -> DecisionProcess:
        chains: dict[str, Any] = {}
        moves, outcomes = {}, dict[str, dict[str, Any]]()
        for name, treatment in self.treatments.items():
            with located(f"Treatment '{name}'"):
                chains[str(name)] = context.model(treatment.model, Totals)
                if treatment.transition_costs is not None:
                    costs = context.matrix(treatment.transition_costs, "cost")
                    moves[str(name)] = costs.by_pair(context.scope)
            for outcome, amounts in by_state(context, treatment.outcomes or {}).items():
                outcomes.setdefault(outcome, {})[str(name)] = amounts

        def each(key: str) -> dict[str, Any]:
            return {str(name): getattr(spec, key) for name, spec in self.treatments.items()}

        interval = optional_number(context, self.review_interval)
        process = process_from_chains(
            chains,
            by_state(context, each("state_costs")),
            moves,
            review_costs=by_state(context, each("review_costs")),
            review_interval=interval,
            outcomes=outcomes,
            available=each("available"),
            discount_factor=optional_number(context, self.discount_factor),
            discount_rate=optional_number(context, self.discount_rate),
            horizon=None if self.horizon is None else context.whole(self.horizon),
            maximize=self.maximize,
        )
        told = tuple(note for chain in chains.values() for note in chain.notes)
        notes = [note for note in process.notes if not note.endswith(told)]
        if interval is not None and interval != 1:
            notes.append(
                f"Each step of this process is one review, {context.units.period(interval)}. "
                "Horizons, discount factors and average costs in its analyses are by review."
            )
        return process._changed(notes=tuple(notes))

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        return decision_inputs(context.model(name, DecisionProcess), name, context.units)
