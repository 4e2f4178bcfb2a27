"""Models of events that recur or spread: the counting processes, and `type: sir`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import pandas as pd

from carepath.errors import located
from carepath.models.counting import BirthProcess, PoissonProcess, Rate, RenewalProcess
from carepath.models.epidemic import SIR
from carepath.reports.document import Table
from carepath.reports.formats import AS_GIVEN
from carepath.study.context import Context
from carepath.study.expressions import Expression
from carepath.study.laws import TimeLawSpec
from carepath.study.registry import ModelSpec, register
from carepath.study.scope import Scope
from carepath.study.spec import Number


class _EventRateSpec(ModelSpec):
    rate: Number | dict[Number, Number]
    """Events per unit of time: a formula, which may use `time`, or the rate from each time on."""

    def _rate(self, context: Context) -> Rate:
        if isinstance(self.rate, dict):
            return {context.number(time): context.number(rate) for time, rate in self.rate.items()}
        if context.scope.clocks(self.rate):
            return partial(_rate_at, context.scope, self.rate)
        return context.number(self.rate)


@register("poisson_process")
class PoissonProcessSpec(_EventRateSpec):
    """Events that come at a given rate, however many there have been."""

    def build(self, context: Context) -> PoissonProcess:
        return PoissonProcess(self._rate(context))


@register("birth_process")
class BirthProcessSpec(_EventRateSpec):
    """A Yule process: each case, old or new, gives rise to new ones at the rate."""

    initial: Number | None = None
    """The number of cases at time 0. By default, 1."""

    def build(self, context: Context) -> BirthProcess:
        initial = 1 if self.initial is None else context.whole(self.initial)
        return BirthProcess(self._rate(context), initial=initial)


@register("renewal_process")
class RenewalProcessSpec(ModelSpec):
    """Events whose clock restarts after each one."""

    waiting_time: TimeLawSpec
    """The law of the time from one event to the next, and from time 0 to the first."""

    def build(self, context: Context) -> RenewalProcess:
        with located("waiting_time"):
            law = self.waiting_time.law(context)
        return RenewalProcess(law)


@register("sir")
class SirSpec(ModelSpec):
    """An epidemic among susceptible, infected and recovered people."""

    infection_rate: Number
    """New infections per unit of time, for each susceptible and each infected person."""
    recovery_rate: Number
    """One over the mean time for which a case is infectious."""
    births: Number | None = None
    """New susceptibles per unit of time. By default there are none, and the model is closed."""

    def build(self, context: Context) -> SIR:
        return SIR(
            context.number(self.infection_rate),
            context.number(self.recovery_rate),
            births=0 if self.births is None else context.number(self.births),
        )

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        frame = pd.DataFrame([vars(context.model(name, SIR))])
        headings = {column: column.replace("_", " ").capitalize() for column in frame}
        caption = f"Rates per {context.units.time} of '{name}'"
        return [Table(f"{name}.rates", caption, frame, AS_GIVEN, headings)]


def _rate_at(scope: Scope, formula: Expression, time: float) -> float:
    return float(scope.evaluate(formula, time=time))
