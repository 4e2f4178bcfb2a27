"""What adds up in a chain: `expected_counts` and `total_cost`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from carepath.models.matrices import submatrix
from carepath.models.times import check_window
from carepath.models.totals import move_masks
from carepath.reports.document import Section
from carepath.reports.sections.chain_inputs import cells
from carepath.reports.sections.chain_totals import (
    Counted,
    Span,
    cost_section,
    count_headlines,
    counts_section,
)
from carepath.study.chain_keys import (
    StateSet,
    WindowSpec,
    even_times,
    if_defined,
    optional_number,
)
from carepath.study.context import Context
from carepath.study.registry import register
from carepath.study.sources import TableSource
from carepath.study.spec import Number, Spec

_MOST_VARIANCES = 40
_MOST_STATES = 30


class CountSpec(Spec):
    """Moves from one set of states to another."""

    source: StateSet | None = Field(None, alias="from")
    """Where the moves begin. By default, anywhere outside `to`."""
    destination: StateSet | None = Field(None, alias="to")
    """Where they end. By default, anywhere outside `from`."""

    @model_validator(mode="after")
    def _has_an_end(self) -> CountSpec:
        if not (self.source or self.destination):
            raise ValueError("say which moves to count: give from, to, or both.")
        return self


@register("expected_counts")
class ExpectedCountsSpec(WindowSpec):
    """The expected moves, entries, departures and time in each state, with exact variances."""

    counts: dict[str, CountSpec] | None = None
    """The counts of interest, by name. By default, each change of state."""
    variances: bool = True
    """Give the variances and covariances."""

    def run(self, context: Context) -> Section:
        named, expected, time, every = self._expected(context)
        covariance, martingales = self._spread(context, named, expected, time)
        growth = self._growth(context, named)
        found = Counted(expected, time, every, covariance, martingales, growth)
        return counts_section(found, _span(self, context))

    def essentials(self, context: Context) -> Section:
        return Section("", headlines=count_headlines(self._expected(context)[1]))

    def _expected(self, context: Context) -> tuple[dict[str, Any], pd.Series, pd.Series, pd.Series]:
        """The counts by name, their means, the time in each state, and every move that happens."""
        chain, span = self.chain(context), _span(self, context)
        time, moves = chain._accrued(span.start, span.window)
        every = cells(moves, chain.states)
        if self.counts:
            named = {
                str(name): (ends.source, ends.destination) for name, ends in self.counts.items()
            }
            masks = [move_masks(chain.states, *pair) for pair in named.values()]
            means = [submatrix(moves, *mask).sum() for mask in masks]
        else:
            changes = {pair: mean for pair, mean in every.items() if pair[0] != pair[1]}
            named, means = {f"{a} → {b}": (a, b) for a, b in changes}, list(changes.values())
        return named, pd.Series(means, list(named), float), pd.Series(time, chain.states), every

    def _spread(
        self, context: Context, named: dict[str, Any], expected: pd.Series, time: pd.Series
    ) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
        if not self.variances:
            return None, None
        finite = {name: pair for name, pair in named.items() if np.isfinite(expected[name])}
        if len(finite) > _MOST_VARIANCES:
            context.note(f"For variances, name up to {_MOST_VARIANCES} counts under counts.")
            return None, None
        chain, asked = self.chain(context), self.window(context) | {"counts": finite}
        timed = list(time.index[np.isfinite(time)]) if len(time) <= _MOST_STATES else []
        covariance = martingales = None
        if finite or timed:
            find = partial(chain.count_covariance, time_in=timed, **asked)
            covariance = if_defined(context, "the variances", find)
        if finite:
            find = partial(chain.martingale_covariance, **asked)
            martingales = if_defined(context, "the martingale covariances", find)
        return covariance, martingales

    def _growth(self, context: Context, named: dict[str, Any]) -> pd.DataFrame | None:
        """The counts, and the time in each state, from the window's beginning to each time."""
        chain, span = self.chain(context), _span(self, context)
        window = span.window
        small = len(chain.states) <= _MOST_STATES and len(named) <= _MOST_VARIANCES
        if window.origin or not window.begin < window.end < np.inf or not small:
            return None
        times = even_times(window.begin, window.end, discrete=chain._discrete)
        spent, moved = chain._accumulated(span.start, times, 0.0)
        masks = [move_masks(chain.states, *pair) for pair in named.values()]
        counts = [moved[:, sources][:, :, targets].sum(axis=(1, 2)) for sources, targets in masks]
        totals = np.column_stack([*counts, spent])
        columns = [*named, *(f"time in {state}" for state in chain.states)]
        return pd.DataFrame(totals - totals[0], pd.Index(times, name="time"), columns)


@register("total_cost")
class TotalCostSpec(WindowSpec):
    """The mean and exact variance of a patient's total cost, and the cost in the long run."""

    state_costs: dict[str, Number] | None = None
    """The cost per unit of time in each state."""
    transition_costs: TableSource | None = None
    """The cost of each move, from by to."""
    discount_factor: Number | None = None
    """The worth of an amount one unit of time later, such as 0.97."""
    discount_rate: Number | None = None
    """In continuous time, in place of the factor: the continuous rate per unit of time."""
    long_run: bool = False
    """Also give the cost per unit of time in the long run."""

    def run(self, context: Context) -> Section:
        discounting = {
            "discount_factor": optional_number(context, self.discount_factor),
            "discount_rate": optional_number(context, self.discount_rate),
        }
        chain, span = self.chain(context), _span(self, context, **discounting)
        asked = self.window(context) | discounting
        in_state, on_move = context.numbers(self.state_costs or {}), {}
        if self.transition_costs is not None:
            on_move = context.matrix(self.transition_costs, "cost").by_pair(context.scope)
        total = chain.total_cost(state_costs=in_state, transition_costs=on_move, **asked)

        time, moves = chain._accrued(span.start, span.window)
        place = chain.states.get_loc
        parts = [(f"time in {state}", time[place(state)], cost) for state, cost in in_state.items()]
        parts += [
            (f"{a} → {b}", moves[place(a), place(b)], cost) for (a, b), cost in on_move.items()
        ]
        frame = pd.DataFrame(parts, columns=["item", "amount", "unit_cost"]).set_index("item")
        rate = None
        if self.long_run:
            rate = chain.long_run_cost(in_state, on_move, start=span.start)
        return cost_section(total, frame[frame["unit_cost"] != 0], rate, span)


def _span(spec: WindowSpec, context: Context, **discounting: float | None) -> Span:
    asked, discrete = spec.window(context), spec.chain(context)._discrete
    start = asked.pop("start")
    window = check_window(**asked, **discounting, discrete=discrete)
    return Span(start, window, discrete, spec.cohort(context), context.units)
