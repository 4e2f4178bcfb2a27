"""`type: effectiveness` and `first_jump`: curves by strength of treatment, and by first move."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from carepath import limits
from carepath.errors import InputError, located
from carepath.models.labels import Floats, state_mask
from carepath.models.semi_markov import SemiMarkovChain
from carepath.reports.document import Section
from carepath.reports.sections.semi_markov import effectiveness_section, first_jump_section
from carepath.study.chain_keys import OverTimeSpec, StateSet
from carepath.study.context import Context
from carepath.study.models.derived_chains import TreatedChainSpec
from carepath.study.registry import register
from carepath.study.spec import Label, Number, Start

_CURVES = limits.Limit(8, "values", "For a finer sweep, use a one_way analysis.")
_MOST_STATES = 9


@register("effectiveness")
class EffectivenessSpec(OverTimeSpec):
    """The share of patients in each state over time, at several strengths of a treatment."""

    model: Label
    """The name of a `treated_chain` with prevention, cure or longer waiting."""
    effectiveness: tuple[Number, ...]
    """Up to eight values, each of which replaces the model's own in turn."""
    start: Start
    """The starting state, or the share of patients in each state."""
    states: StateSet | None = None
    """The states to show. By default, all."""
    first_jump: bool = False
    """For a semi-Markov chain: show where the first jump has led, and ignore later ones."""

    def run(self, context: Context) -> Section:
        chains, start = self._chains(context), context.start(self.start)
        states = self.chain(context).states
        if self.states is not None:
            states = states[state_mask(states, self.states, "states")]
        if len(states) > _MOST_STATES:
            raise InputError(f"Name up to {_MOST_STATES} states to show, under states.")

        def follow(times: Floats) -> pd.DataFrame:
            question = "first_jump" if self.first_jump else "distribution"
            found = {k: getattr(chain, question)(start, times) for k, chain in chains.items()}
            shares = pd.concat(found, names=["effectiveness"])[states]
            shares.attrs["error_estimate"] = max(
                each.attrs.get("error_estimate", 0) for each in found.values()
            )
            return shares

        smooth = partial(follow, self.chart_times(context))
        shares = follow(self.listed_times(context))
        return effectiveness_section(shares, smooth, start, context.units, self.first_jump)

    def _chains(self, context: Context) -> dict[float, Any]:
        treated, spec = self.chain(context), context.model_spec(self.model)
        if not (isinstance(spec, TreatedChainSpec) and spec.has_effectiveness):
            raise InputError(
                f"The model '{self.model}' has no effectiveness to vary. "
                "Name a treated_chain with prevention, cure or longer_waiting."
            )
        if self.first_jump and not isinstance(treated, SemiMarkovChain):
            raise InputError("first_jump is for semi-Markov chains. Leave it out.")
        values = sorted({context.number(value) for value in self.effectiveness})
        if len(values) < 2:
            raise InputError("Give at least two values of effectiveness to compare, as [0, 0.5].")
        _CURVES.check(len(values), "effectiveness")
        chains = {}
        for value in values:
            with located(f"At an effectiveness of {value:g}"):
                chains[value] = spec.derive(context, context.model(spec.model, object), value)
        return chains


@register("first_jump")
class FirstJumpSpec(OverTimeSpec):
    """Where a semi-Markov chain's first jump has led by each time, beside where patients are."""

    model: Label
    """The name of a semi-Markov chain."""
    start: Start
    """The starting state, or the share of patients in each state."""

    def run(self, context: Context) -> Section:
        chain, start = context.model(self.model, SemiMarkovChain), context.start(self.start)
        times = self.listed_times(context)
        smooth = partial(chain.first_jump, start, self.chart_times(context))
        shares = chain.distribution(start, times[-1]).iloc[0]
        return first_jump_section(
            chain.first_jump(start, times), smooth, shares, start, context.units
        )
