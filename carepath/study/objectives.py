"""The keys shared by analyses that weigh several outcomes of a decision process."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, located, suggestion
from carepath.models.labels import state_vector
from carepath.policy.criterion import read_criterion
from carepath.policy.tradeoffs.objective import NetBenefit, Outcome, outcome_names, own_name
from carepath.reports.sections.outcome_wording import OutcomeWording
from carepath.study.context import Context
from carepath.study.criteria import CriterionSpec
from carepath.study.spec import Label, Number, Spec

# One outcome, several to add up, or a weight for each.
Outcomes = Label | tuple[Label, ...] | dict[str, Number]


def outcomes(given: Outcomes, context: Context) -> Outcome:
    return context.numbers(given) if isinstance(given, dict) else given


class NetBenefitSpec(Spec):
    """The willingness to pay times the effect, less the cost."""

    cost: Outcomes
    """The outcome that is the cost, or a list of several to add up."""
    effect: Outcomes
    """The outcome that is the effect."""
    willingness_to_pay: Number
    """The worth of one unit of effect."""
    lower_is_better: bool = False
    """The effect is a harm, such as days ill, and the worth is that of averting one."""


class OutcomesCriterionSpec(CriterionSpec):
    """An analysis of a decision process with several outcomes."""

    terminal_costs: dict[str, Number] | None = None
    """What each state costs at the horizon."""
    terminal_outcomes: dict[str, dict[str, Number]] | None = None
    """For each other outcome, what each state adds to it at the horizon."""

    def criterion_arguments(self, context: Context) -> dict[str, Any]:
        process, given = self.process(context), dict(self.terminal_outcomes or {})
        if self.terminal_costs is not None:
            if own_name(process) in given:
                raise InputError("terminal_outcomes repeats terminal_costs. Keep one.")
            given[own_name(process)] = self.terminal_costs
        columns = {
            name: state_vector(process.states, context.numbers(amounts), f"The terminal {name}")
            for name, amounts in given.items()
        }
        terminal = pd.DataFrame(columns, index=process.states) if columns else None
        return super().criterion_arguments(context) | {"terminal_costs": terminal}

    def required_start(self, context: Context) -> pd.Series:
        start = self.start_weights(context)
        if start is None:
            raise InputError(
                "The answer depends on where patients start. Add the key 'start', with a state "
                "or a share for each state."
            )
        return start

    def wording(self, context: Context, *money: Outcomes, patients: float = 1) -> OutcomeWording:
        """`money` are outcomes that this analysis uses as costs."""
        arguments = self.criterion_arguments(context)
        terminal = arguments.pop("terminal_costs") is not None
        names = [name for each in money for name in ([each] if isinstance(each, str) else each)]
        process = self.process(context)
        names += [*context.units.money_outcomes, *([] if process.maximize else [own_name(process)])]
        criterion = read_criterion(process, **arguments)
        fixed = frozenset(process.states[np.diff(process._pairs.first) == 1])
        known = outcome_names(process)
        for name in context.units.money_outcomes:
            if name not in known and get_close_matches(name, set(known) - set(names), cutoff=0.8):
                context.note(f"money_outcomes: no outcome is '{name}'. {suggestion(name, known)}")
        return OutcomeWording(context.units, criterion, frozenset(names), patients, terminal, fixed)


class ObjectiveSpec(OutcomesCriterionSpec):
    """An analysis that optimises one outcome, or net benefit."""

    objective: Outcomes | None = None
    """The outcome to optimise, a list of several to add up, or a weight for each. By default it
    is the model's `cost` or `reward`."""
    maximize: bool | None = None
    """Seek the most of the objective. By default only a reward and net benefit are maximised."""
    net_benefit: NetBenefitSpec | None = None
    """Maximise net benefit, in place of an `objective`."""

    def goal(self, context: Context) -> Outcome | NetBenefit | None:
        benefit = self.net_benefit
        if benefit is None:
            return None if self.objective is None else outcomes(self.objective, context)
        if self.objective is not None:
            with located("objective"):
                raise InputError("net_benefit is an objective too. Keep one.")
        return NetBenefit(
            outcomes(benefit.cost, context),
            outcomes(benefit.effect, context),
            context.number(benefit.willingness_to_pay),
            lower_is_better=benefit.lower_is_better,
        )

    def wording(self, context: Context, *money: Outcomes, patients: float = 1) -> OutcomeWording:
        goal = self.goal(context)
        if self.net_benefit is None or not isinstance(goal, NetBenefit):
            return super().wording(context, *money, patients=patients)
        return (
            super().wording(context, *money, self.net_benefit.cost, patients=patients).valuing(goal)
        )
