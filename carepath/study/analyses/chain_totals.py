"""What adds up in a chain: `expected_counts` and `total_cost`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from carepath.models.matrices import submatrix
from carepath.models.times import check_window
from carepath.models.totals import move_masks
from carepath.reports.document import Section
from carepath.reports.sections.chain_totals import Counted, Span, cost_section, counts_section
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

    source: StateSet | None = None
    """Where the moves begin. By default, anywhere outside the target."""
    target: StateSet | None = None
    """Where they end. By default, anywhere outside the source."""


@register("expected_counts")
class ExpectedCountsSpec(WindowSpec):
    """The expected moves, entries, departures and time in each state, with exact variances."""

    counts: dict[str, CountSpec] | None = None
    """The counts of interest, by name. By default, each change of state."""
    variances: bool = True
    """Give the variances and covariances."""

    def run(self, context: Context) -> Section:
        chain, asked = self.chain(context), self.window(context)
        window = _checked(chain, asked)
        time, moves = chain._accrued(asked["start"], window)
        time = pd.Series(time, chain.states)
        sources, targets = moves.nonzero()
        pairs = list(zip(chain.states[sources], chain.states[targets], strict=True))
        cells = [moves[i, j] for i, j in zip(sources, targets, strict=True)]
        every = pd.Series(cells, pd.MultiIndex.from_tuples(pairs, names=["from", "to"]), float)
        if self.counts:
            named = {str(name): (ends.source, ends.target) for name, ends in self.counts.items()}
            masks = [move_masks(chain.states, *pair) for pair in named.values()]
            means = [submatrix(moves, *mask).sum() for mask in masks]
        else:
            changes = {pair: mean for pair, mean in every.items() if pair[0] != pair[1]}
            named, means = {f"{a} → {b}": (a, b) for a, b in changes}, list(changes.values())
        expected = pd.Series(means, list(named), float)
        covariance, martingales = self._spread(context, named, expected, time)
        found = Counted(
            expected, time, every, covariance, martingales, self._growth(context, named)
        )
        span = Span(asked["start"], window, chain._discrete, self.cohort(context), context.units)
        return counts_section(found, span)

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
        if finite and hasattr(chain, "martingale_covariance"):
            martingales = chain.martingale_covariance(**asked)
        return covariance, martingales

    def _growth(self, context: Context, named: dict[str, Any]) -> pd.DataFrame | None:
        """The counts, and the time in each state, from the window's beginning to each time."""
        chain, asked = self.chain(context), self.window(context)
        window = _checked(chain, asked)
        small = len(chain.states) <= _MOST_STATES and len(named) <= _MOST_VARIANCES
        if window.origin or not window.begin < window.end < np.inf or not small:
            return None
        times = even_times(window.begin, window.end, discrete=chain._discrete)
        spent, moved = chain._accumulated(asked["start"], times, 0.0)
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
        chain, asked = self.chain(context), self.window(context)
        asked["discount_factor"] = optional_number(context, self.discount_factor)
        asked["discount_rate"] = optional_number(context, self.discount_rate)
        in_state, on_move = context.numbers(self.state_costs or {}), {}
        if self.transition_costs is not None:
            on_move = context.matrix(self.transition_costs, "cost").by_pair(context.scope)
        total = chain.total_cost(state_costs=in_state, transition_costs=on_move, **asked)

        window = _checked(chain, asked)
        time, moves = chain._accrued(asked["start"], window)
        place = chain.states.get_loc
        parts = [(f"time in {state}", time[place(state)], cost) for state, cost in in_state.items()]
        parts += [
            (f"{a} → {b}", moves[place(a), place(b)], cost) for (a, b), cost in on_move.items()
        ]
        frame = pd.DataFrame(parts, columns=["item", "amount", "unit_cost"]).set_index("item")
        rate = None
        if self.long_run:
            rate = chain.long_run_cost(in_state, on_move, start=asked["start"])
        span = Span(asked["start"], window, chain._discrete, self.cohort(context), context.units)
        return cost_section(total, frame[frame["unit_cost"] != 0], rate, span)


def _checked(chain: Any, asked: dict[str, Any]) -> Any:
    times = {key: value for key, value in asked.items() if key != "start"}
    return check_window(**times, discrete=chain._discrete)
