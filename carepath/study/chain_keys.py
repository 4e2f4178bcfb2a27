"""The keys that the analyses of chains share. A chain is Markov or semi-Markov, given or fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from carepath import limits
from carepath.errors import InputError
from carepath.models.labels import Floats
from carepath.models.times import check_time, check_times
from carepath.models.totals import Totals
from carepath.study.context import Context
from carepath.study.expressions import Expression
from carepath.study.registry import AnalysisSpec
from carepath.study.spec import Label, Number, Start

# One state, or a list of them.
StateSet = Label | list[Label]

_Found = TypeVar("_Found")
_MOST_ROWS = 400
_CHART_POINTS = 200


class ChainAnalysisSpec(AnalysisSpec):
    """An analysis of a chain of any kind."""

    model: Label
    """The name of a chain: discrete, continuous, semi-Markov or fitted."""

    def chain(self, context: Context) -> Any:
        return context.model(self.model, Totals)


class OverTimeSpec(ChainAnalysisSpec):
    """An analysis that follows a chain up to a horizon."""

    horizon: Number
    """The last time."""
    times: tuple[Number, ...] = ()
    """The times to list. By default they are evenly spaced, and the horizon is always one."""

    def in_steps(self, context: Context) -> bool:
        """Whether time runs in whole steps."""
        return bool(self.chain(context)._discrete)

    def listed_times(self, context: Context, begin: float = 0) -> Floats:
        """The rising times for a table, from `begin` to the horizon."""
        discrete = self.in_steps(context)
        end = check_time(context.number(self.horizon), "horizon", discrete=discrete)
        if end <= begin:
            raise InputError(f"The horizon must come after time {begin:g}.")
        if not self.times:
            return even_times(begin, end, discrete=discrete)
        times = check_times([context.number(time) for time in self.times], discrete=discrete)
        if times.min() < begin or times.max() > end:
            raise InputError(f"times must lie between {begin:g} and the horizon, {end:g}.")
        return np.union1d(times, [end])

    def chart_times(self, context: Context, begin: float = 0) -> Floats:
        """Enough times for a smooth curve."""
        end = context.number(self.horizon)
        if self.in_steps(context):
            return even_times(begin, end, discrete=True)
        return np.linspace(begin, end, _CHART_POINTS + 1)


class WindowSpec(ChainAnalysisSpec):
    """An analysis that adds something up over a window of time."""

    start: Start
    """The starting state, or the share of patients in each state."""
    horizon: Number | None = None
    """The time at which counting ends. By default it runs for a lifetime."""
    since: Number | None = None
    """The time at which counting begins. By default, `start_time`."""
    start_time: Number | None = None
    """The time at which `start` holds. By default, 0."""
    patients: Number | None = None
    """Also give the total for this many independent patients."""

    def window(self, context: Context) -> dict[str, Any]:
        """The start and the window, as a chain's methods take them."""
        return {
            "start": context.start(self.start),
            "horizon": optional_number(context, self.horizon),
            "since": optional_number(context, self.since),
            "start_time": optional_number(context, self.start_time) or 0,
        }

    def cohort(self, context: Context) -> float | None:
        patients = optional_number(context, self.patients)
        if patients is not None and patients <= 0:
            raise InputError(f"patients is {patients:g}. Give a number above 0.")
        return patients


def optional_number(context: Context, formula: Expression | None) -> float | None:
    """The value of a key that may be left out."""
    return None if formula is None else context.number(formula)


def even_times(begin: float, end: float, *, discrete: bool) -> Floats:
    """Both ends, and round times between them: every step, if there are not too many."""
    span = end - begin
    if discrete:
        limits.HORIZON.check(span, "The horizon")
    if span <= _MOST_ROWS and (discrete or span >= 5):
        gap = 1.0
    else:
        power = 10.0 ** math.floor(math.log10(span / 20))
        gap = next(power * factor for factor in (1, 2, 5, 10) if span <= 20 * power * factor)
    between = [float(f"{k * gap:.12g}") for k in range(int(begin / gap) + 1, math.ceil(end / gap))]
    return np.unique([begin, *(time for time in between if begin < time < end), end]).astype(float)


def if_defined(context: Context, what: str, find: Callable[[], _Found]) -> _Found | None:
    """A side result; or, where this chain has none, a note that says why it is left out."""
    try:
        return find()
    except InputError as error:
        context.note(f"Left out {what}. {error}")
        return None
