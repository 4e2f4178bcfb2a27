"""`type: expected_events` and `epidemic`: how events add up, and how an infection spreads."""

from __future__ import annotations

from functools import partial
from typing import Any

from carepath.models.counting import BirthProcess, PoissonProcess, RenewalProcess
from carepath.models.epidemic import SIR
from carepath.reports.document import Section
from carepath.reports.sections.events import epidemic_section, events_section
from carepath.study.chain_keys import OverTimeSpec
from carepath.study.context import Context
from carepath.study.registry import register
from carepath.study.spec import Label, Number


class _ContinuousTimeSpec(OverTimeSpec):
    def in_steps(self, context: Context) -> bool:
        return False


@register("expected_events")
class ExpectedEventsSpec(_ContinuousTimeSpec):
    """The mean and variance of the number of events by each time."""

    model: Label
    """The name of a Poisson, birth or renewal process, given or fitted."""

    def run(self, context: Context) -> Section:
        process: Any = context.model(self.model, (PoissonProcess, BirthProcess, RenewalProcess))
        smooth = partial(process.expected_events, self.chart_times(context))
        return events_section(
            process.expected_events(self.listed_times(context)), smooth, context.units
        )


@register("epidemic")
class EpidemicSpec(_ContinuousTimeSpec):
    """An epidemic's course, threshold and peak, with its final size or its endemic level."""

    model: Label
    """The name of an `sir` model."""
    start: dict[str, Number]
    """The numbers `susceptible`, `infected` and `recovered` at time 0."""

    def run(self, context: Context) -> Section:
        model, start = context.model(self.model, SIR), context.numbers(self.start)
        trajectory = model.trajectory(start, self.listed_times(context))
        return epidemic_section(model, start, trajectory, context.units)
