"""Chains made from other chains: by treatment, or by a change of time step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from carepath.errors import InputError, located
from carepath.models import effects, time_step
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.semi_markov import SemiMarkovChain
from carepath.reports.document import Table
from carepath.reports.sections.semi_markov import chain_inputs
from carepath.study.chain_keys import StateSet, optional_number
from carepath.study.context import Context
from carepath.study.records import Moves, pairs_of
from carepath.study.registry import ModelSpec, register
from carepath.study.spec import Label, Number, Spec

# Each state with a number for all of its exits, or with one for each next state.
Ratios = dict[str, Number | dict[str, Number]]

_CHAINS = (DiscreteChain, ContinuousChain, SemiMarkovChain)


class EffectSpec(Spec):
    """An effect of some strength on some moves."""

    effectiveness: Number
    """The strength of the effect, such as 50%."""
    transitions: Moves | StateSet
    """Each state with the next states that are affected; or just states, for all their exits."""


class CureSpec(Spec):
    """More recovery, and fewer setbacks."""

    effectiveness: Number
    """The strength of the effect, from 0 to 1."""
    recovery: Moves | StateSet
    """The moves to multiply by 1 + effectiveness: each state with its next states."""
    setbacks: Moves | StateSet | None = None
    """The moves to multiply by 1 − effectiveness, such as relapse and death."""


class DerivedChainSpec(ModelSpec):
    """A chain that is made from another."""

    model: Label
    """The name of the chain to start from."""

    def derive(self, context: Context, chain: Any) -> Any:
        raise NotImplementedError

    def build(self, context: Context) -> Any:
        chain: Any = context.model(self.model, _CHAINS)
        derived = self.derive(context, chain)
        # The original has told its own notes.
        vars(derived)["notes"] = derived.notes[len(chain.notes) :]
        return derived

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        chain: Any = context.model(name, _CHAINS)
        return chain_inputs(chain, name, context.units)


@register("treated_chain")
class TreatedChainSpec(DerivedChainSpec):
    """A chain of any kind under treatment. Effects apply in the order of the keys below."""

    prevention: EffectSpec | None = None
    """Multiplies probabilities or rates by 1 − effectiveness."""
    cure: CureSpec | None = None
    """Multiplies recovery by 1 + effectiveness, and setbacks by 1 − effectiveness."""
    longer_waiting: EffectSpec | None = None
    """Multiplies mean waiting times by 1 + effectiveness."""
    relative_risk: Ratios | None = None
    """Multiplies probabilities: a ratio by from and to, or one for all of a state's exits."""
    period: Number | None = None
    """For a continuous chain, the time over which the relative risks were measured."""
    hazard_ratio: Ratios | None = None
    """Multiplies hazards, written like `relative_risk`."""

    @property
    def has_effectiveness(self) -> bool:
        return bool(self.prevention or self.cure or self.longer_waiting)

    def derive(self, context: Context, chain: Any, effectiveness: float | None = None) -> Any:
        """`effectiveness` replaces that of every effect which has one."""
        if not (self.has_effectiveness or self.relative_risk or self.hazard_ratio):
            raise InputError(
                "Give an effect: prevention, cure, longer_waiting, relative_risk or hazard_ratio."
            )
        if self.period is not None and not self.relative_risk:
            raise InputError("period is for relative_risk. Leave it out.")

        def strength(effect: EffectSpec | CureSpec) -> float:
            return context.number(effect.effectiveness) if effectiveness is None else effectiveness

        if effect := self.prevention:
            with located("prevention"):
                chain = effects.prevention(chain, strength(effect), _moves(effect.transitions))
        if cure := self.cure:
            with located("cure"):
                better, worse = _moves(cure.recovery), _moves(cure.setbacks or [])
                chain = effects.cure(chain, strength(cure), recovery=better, setbacks=worse)
        if effect := self.longer_waiting:
            with located("longer_waiting"):
                chain = effects.longer_waiting(chain, strength(effect), _moves(effect.transitions))
        if self.relative_risk:
            with located("relative_risk"):
                ratios = by_state(context, self.relative_risk)
                period = optional_number(context, self.period)
                chain = effects.relative_risk(chain, ratios, period=period)
        if self.hazard_ratio:
            with located("hazard_ratio"):
                chain = effects.hazard_ratio(chain, by_state(context, self.hazard_ratio))
        return chain


@register("change_step")
class ChangeStepSpec(DerivedChainSpec):
    """A discrete chain with longer or shorter steps; the nearest valid one if none is exact."""

    step: Number
    """The new step, in old steps: 1/12 turns years into months."""

    def derive(self, context: Context, chain: Any) -> DiscreteChain:
        return time_step.change_step(chain, context.number(self.step)).chain


@register("to_rates")
class ToRatesSpec(DerivedChainSpec):
    """The continuous chain behind a discrete one; the nearest valid one if none is exact."""

    step: Number | None = None
    """How long one step of the discrete chain lasts. By default, 1."""

    def derive(self, context: Context, chain: Any) -> ContinuousChain:
        step = 1.0 if self.step is None else context.number(self.step)
        return time_step.to_rates(chain, step).chain


@register("to_probabilities")
class ToProbabilitiesSpec(DerivedChainSpec):
    """A continuous chain as it is seen at regular steps."""

    step: Number | None = None
    """The time from one step to the next. By default, 1."""
    horizon: Number | None = None
    """For rates that never stop changing, the number of steps to cover."""

    def derive(self, context: Context, chain: Any) -> DiscreteChain:
        step = 1.0 if self.step is None else context.number(self.step)
        horizon = None if self.horizon is None else context.whole(self.horizon)
        return time_step.to_probabilities(chain, step, horizon=horizon)


def by_state(context: Context, given: Any) -> Any:
    """A number, or mappings of them to any depth, with every formula worked out."""
    if isinstance(given, dict):
        return {str(name): by_state(context, value) for name, value in given.items()}
    return optional_number(context, given)


def _moves(given: Moves | StateSet) -> Any:
    return pairs_of(given) if isinstance(given, dict) else given
