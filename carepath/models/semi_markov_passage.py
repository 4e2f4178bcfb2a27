"""Questions about when, for semi-Markov models: first passage, stays and taboo states.

On either clock a visit is an entry from outside the set, so neither the start nor a jump that
restarts the clock is one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath.errors import InputError, listing
from carepath.models.labels import Floats, Mask, Start, States, start_vector, state_mask
from carepath.models.passage import TIME_LIMITED, Quantity, check_quantity, stay_start
from carepath.models.results import Passage
from carepath.models.semi_markov_engine import Engine
from carepath.models.times import check_time, interval_ends, time_index

_FINEST = 1e-10
_RAREST_CONDITION = 1e-6


class SemiMarkovPassage:
    """In these, `horizon` gives the steps 1 to horizon, or lists the ends of intervals."""

    states: pd.Index
    _engine: Engine

    def first_passage(
        self,
        start: Start,
        target: States,
        horizon: ArrayLike,
        avoid: States = (),
        *,
        cumulative: bool = False,
    ) -> pd.Series:
        """The chance of first entering `target` in each interval, without entering `avoid` before.

        A start in the target gives the time to leave and come back.
        """
        found = self.taboo(start, target, horizon, avoid, cumulative=cumulative)
        return found.rename("probability")

    def passage_time(self, start: Start, target: States, avoid: States = ()) -> Passage:
        """The chance of ever reaching `target` before `avoid`, and the time that it takes.

        Those who start in the target take no time.
        """
        shares = start_vector(self.states, start)
        targets, taboo = self._ends(target, avoid)
        return self._engine.passage(shares * ~targets, shares[targets].sum(), targets, taboo)

    def return_time(self, state: States, avoid: States = ()) -> Passage:
        """The chance of coming back to `state`, and the time from one entry to the next."""
        targets, taboo = self._ends(state, avoid)
        if targets.sum() > 1:
            raise InputError("A return time is for one state. For a set, use first_passage.")
        return self._engine.passage(targets.astype(float), 0.0, targets, taboo)

    def mean_stay(self) -> pd.Series:
        """The mean length of one stay in each state, with any jumps back to the same state."""
        kernel = self._engine.kernel
        holding = kernel.by_source(self._engine.mean_holding_times())
        leaving = kernel.by_source(kernel.source != kernel.target)
        stays = np.divide(holding, leaving, out=np.full(kernel.size, np.inf), where=leaving > 0)
        return pd.Series(stays, index=self.states.rename("state"), name="stay")

    def stay_distribution(
        self,
        states: States,
        horizon: ArrayLike,
        *,
        start: Start | None = None,
        cumulative: bool = False,
    ) -> pd.Series:
        """The chance that a stay in `states` ends in each step. For several, give the `start`."""
        inside = state_mask(self.states, states, "states")
        shares = stay_start(self.states, inside, start)
        ends = interval_ends(horizon, discrete=self._engine.whole_steps)
        trace, error = _follow(self._engine, shares, ends, ~inside, ~inside)
        return self._curve(_gains(trace[:, -2]), ends, "probability", cumulative, error)

    def taboo(
        self,
        start: Start,
        target: States,
        horizon: ArrayLike,
        avoid: States,
        *,
        quantity: Quantity = "post_conditioned_first_passage",
        until: float | None = None,
        cumulative: bool = False,
    ) -> pd.Series:
        """One taboo quantity by step, as for a Markov chain, except `dual_taboo_lifted`."""
        engine = self._engine
        shares = start_vector(self.states, start)
        targets, taboo = self._ends(target, avoid)
        ends = interval_ends(horizon, discrete=engine.whole_steps)
        check_quantity(quantity, until, cumulative, engine.whole_steps)
        limit = 0.0
        if quantity in TIME_LIMITED:
            limit = check_time(until, "until", discrete=engine.whole_steps)
            ends = ends[ends > limit]
            if not len(ends):
                raise InputError(f"The horizon must come after until, which is {limit:g}.")
        events, given, error = _taboo(engine, shares, targets, taboo, ends, quantity, limit)
        rarest = given.min(initial=1.0)
        if rarest < _RAREST_CONDITION:
            raise InputError(
                f"The condition has probability zero, or below {_RAREST_CONDITION:g}: hardly "
                f"anybody stays clear of {listing(self.states[taboo | targets])} for so long. "
                "Ask about an earlier time."
            )
        if error > engine.tolerance * rarest:
            finer = replace(engine, tolerance=max(engine.tolerance * rarest, _FINEST))
            events, given, error = _taboo(finer, shares, targets, taboo, ends, quantity, limit)
        return self._curve(
            np.minimum(events / given, 1), ends, quantity, cumulative, error / rarest
        )

    def _ends(self, target: States, avoid: States) -> tuple[Mask, Mask]:
        targets = state_mask(self.states, target, "target")
        return targets, state_mask(self.states, avoid, "avoid", allow_empty=True)

    def _curve(
        self, values: Floats, ends: Floats, name: str, cumulative: bool, error: float
    ) -> pd.Series:
        index = time_index(ends, discrete=self._engine.whole_steps)
        curve = pd.Series(values.cumsum() if cumulative else values, index=index, name=name)
        curve.attrs["error_estimate"] = error
        return curve


def _follow(
    engine: Engine, shares: Floats, times: Floats, target: Mask, avoid: Mask
) -> tuple[Floats, float]:
    """The chances [time, state]; the last two states hold the arrived and the lost."""
    return engine.stopped(target, avoid).occupancy(np.append(shares, [0.0, 0.0]), times)


def _gains(arrived: Floats, before: float = 0.0) -> Floats:
    return np.diff(np.maximum.accumulate(np.append(before, arrived)))


def _taboo(
    engine: Engine,
    shares: Floats,
    target: Mask,
    taboo: Mask,
    ends: Floats,
    quantity: str,
    limit: float,
) -> tuple[Floats, Floats, float]:
    """The chance of the event in each interval, that of its condition, and their error."""
    none, certain = np.zeros_like(target), np.ones(len(ends))
    stops = {"both": (target, taboo), "target": (target, none), "taboo": (none, taboo)}
    if quantity in TIME_LIMITED:
        before, after, given = TIME_LIMITED[quantity]
        if before != after:
            raise InputError(
                f"{quantity} needs a Markov chain, in which the state at until is all that "
                "matters afterwards. Use dual_taboo_kept."
            )
        trace, error = _follow(engine, shares, np.append(limit, ends), *stops[before])
        clear, other = _follow(engine, shares, np.array([limit]), *stops[given])
        return _gains(trace[1:, -2], trace[0, -2]), certain * clear[0, :-2].sum(), error + other
    conditional = quantity.startswith("pre_")
    if quantity.endswith("first_passage"):
        stopping = stops["target" if quantity == "first_passage" else "both"]
        trace, error = _follow(engine, shares, ends, *stopping)
        clear = np.append(1.0, trace[:-1, :-2].sum(axis=1))[: len(ends)]
        return _gains(trace[:, -2]), clear if conditional else certain, error
    # In whole steps the taboo holds up to the step before, so it does not stop an arrival.
    stopping = (target & taboo & engine.whole_steps, taboo)
    trace, error = _follow(engine, shares, ends, *stopping)
    earlier = _follow(engine, shares, ends - 1, *stopping)[0] if engine.whole_steps else trace
    events = trace[:, :-2] @ target + np.maximum(trace[:, -2] - earlier[:, -2], 0)
    return events, earlier[:, :-2].sum(axis=1) if conditional else certain, error
