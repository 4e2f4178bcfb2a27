"""When things happen in a chain: `time_to_event` and `length_of_stay`."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from carepath.errors import InputError
from carepath.models.labels import Floats, start_vector, state_mask
from carepath.models.passage import QUANTITIES, TIME_LIMITED
from carepath.reports.document import Section
from carepath.reports.sections.chain_passage import Event, event_section, stay_section
from carepath.study.chain_keys import OverTimeSpec, StateSet, if_defined, optional_number
from carepath.study.context import Context
from carepath.study.registry import register
from carepath.study.spec import Number, Start


@register("time_to_event")
class TimeToEventSpec(OverTimeSpec):
    """The time to first reach a state, with and without passing through a taboo state."""

    start: Start
    """The starting state or shares. A start in the target gives the time to return."""
    target: StateSet
    """The state or states to reach."""
    avoid: StateSet | None = None
    """The taboo state or states."""
    until: Number | None = None
    """The end of a programme against the taboo. The report then has both the patients who stay
    clear until then, and the chain with the taboo closed until then."""
    redirect: Start | None = None
    """Where those turned away from the closed taboo go. By default they stay put."""
    spread: bool = False
    """Spread those turned away over their other destinations, in proportion."""

    def run(self, context: Context) -> Section:
        chain, start = self.chain(context), context.start(self.start)
        until = optional_number(context, self.until)
        if (until is not None and not self.avoid) or (
            until is None and (self.redirect or self.spread)
        ):
            raise InputError("until needs avoid, and redirect and spread need until. Add the key.")
        times = self.listed_times(context)
        times = times[times > 0]
        curves = {
            "first_passage": partial(chain.first_passage, start, self.target, cumulative=True)
        }
        quantities = None
        if self.avoid:
            taboo = partial(chain.taboo, start, self.target, avoid=self.avoid)
            curves["post_conditioned_first_passage"] = partial(taboo, cumulative=True)
            quantities = _quantities(context, taboo, times, until)
            for name in quantities.columns.intersection(["dual_taboo_kept", "dual_taboo_lifted"]):
                curves[name] = partial(taboo, quantity=name, until=until, cumulative=True)
        if until is not None:
            redirect = None if self.redirect is None else context.start(self.redirect)
            closed = chain.closed_to(self.avoid, until, redirect, spread=self.spread)
            curves["taboo_closed"] = partial(
                closed.first_passage, start, self.target, cumulative=True
            )

        def at(ends: Floats) -> pd.DataFrame:
            return pd.DataFrame({name: curve(ends) for name, curve in curves.items()})

        event = Event(start, _listed(self.target), _listed(self.avoid), until)
        smooth = partial(at, self.chart_times(context)[1:])
        passages = if_defined(context, "the mean time", partial(self._passages, context))
        return event_section(event, at(times), smooth, quantities, passages or {}, context.units)

    def _passages(self, context: Context) -> dict[str, Any]:
        chain, start = self.chain(context), context.start(self.start)
        targets = state_mask(chain.states, self.target, "target")
        already = start_vector(chain.states, start)[targets].sum()
        if not already:
            find = partial(chain.passage_time, start, self.target)
        elif already == 1 and targets.sum() == 1:
            find = partial(chain.return_time, self.target)
        else:
            raise InputError("Some start in the target. Start in one state, or outside the target.")
        found = {"first_passage": find()}
        return found | ({"post_conditioned_first_passage": find(self.avoid)} if self.avoid else {})


@register("length_of_stay")
class LengthOfStaySpec(OverTimeSpec):
    """How long one unbroken stay in a state, or in a set of states, lasts."""

    states: StateSet
    """The state or states."""
    start: Start | None = None
    """For several states: where the stay begins."""

    def run(self, context: Context) -> Section:
        chain, times = self.chain(context), self.listed_times(context)
        states = _listed(self.states)
        start = None if self.start is None else context.start(self.start)
        ended = partial(chain.stay_distribution, states, start=start, cumulative=True)
        listed = ended(times[times > 0])
        others = chain.states[~state_mask(chain.states, states, "states")]
        leaving = partial(chain.passage_time, states[0] if start is None else start, others)
        passage = if_defined(context, "the mean stay", leaving)
        smooth = partial(ended, self.chart_times(context)[1:])
        return stay_section(states, listed, smooth, passage, context.units)


def _listed(states: str | list[str] | None) -> list[str]:
    return [states] if isinstance(states, str) else list(states or ())


def _quantities(context: Context, taboo: Any, times: Floats, until: float | None) -> pd.DataFrame:
    found = {}
    for name in QUANTITIES:
        limited = name in TIME_LIMITED
        if not limited or (until is not None and until < times[-1]):
            find = partial(taboo, times, quantity=name, until=until if limited else None)
            found[name] = if_defined(context, name, find)
    return pd.DataFrame({name: curve for name, curve in found.items() if curve is not None})
