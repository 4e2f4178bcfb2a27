"""Questions about when, for semi-Markov models: first passage, stays and taboo states.

On either clock a visit is an entry from outside the set, so neither the start nor a jump that
restarts the clock is one.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing
from carepath.models.labels import Floats, Mask
from carepath.models.matrices import row_sums, scale_rows
from carepath.models.passage import TIME_LIMITED, Passages, refuse_stuck
from carepath.models.renewal_lattice import Kernel
from carepath.models.results import Passage
from carepath.models.semi_markov_effects import with_closed
from carepath.models.semi_markov_engine import Engine

_FINEST = 1e-10
_RAREST_CONDITION = 1e-6


class SemiMarkovPassage(Passages):
    """Passage in a semi-Markov chain."""

    _engine: Engine

    def mean_stay(self) -> pd.Series:
        """The mean length of one stay in each state, with any jumps back to the same state."""
        kernel = self._engine.kernel
        holding = kernel.by_source(self._engine.mean_holding_times())
        leaving = kernel.by_source(kernel.source != kernel.target)
        stays = np.divide(holding, leaving, out=np.full(kernel.size, np.inf), where=leaving > 0)
        return pd.Series(stays, index=self.states.rename("state"), name="stay")

    def _closed(
        self, closed: Mask, until: float | None, instead: Floats | None, spread: bool
    ) -> Self:
        kernel, size = self._engine.constant, len(closed)
        if spread:
            still_open = kernel.matrix(kernel.probability * ~closed[kernel.target])
            others = row_sums(still_open)
            refuse_stuck(self.states[(others == 0) & ~closed & ~kernel.absorbing])
            routes = scale_rows(still_open, 1 / np.where(others > 0, others, 1))
        elif instead is None:
            routes = sp.eye_array(size, format="csr")
        else:
            turned_away = kernel.by_source(closed[kernel.target]) > 0
            routes = sp.csr_array(1.0 * turned_away[:, None]) @ sp.csr_array(instead[None])
        changed = with_closed(kernel, closed, routes)
        return self._with(changed if until is None else changed.followed_by(kernel, until))

    def _with(self, kernel: Kernel) -> Self:
        changed = copy.copy(self)
        vars(changed).update(_engine=replace(self._engine, kernel=kernel))
        return changed

    def _passage(self, shares: Floats, there: float, targets: Mask, taboo: Mask) -> Passage:
        return self._engine.passage(shares, there, targets, taboo)

    def _taboo(
        self, shares: Floats, targets: Mask, taboo: Mask, ends: Floats, quantity: str, limit: float
    ) -> tuple[Floats, float]:
        engine = self._engine
        events, given, error = _chances(engine, shares, targets, taboo, ends, quantity, limit)
        rarest = given.min(initial=1.0)
        if rarest < _RAREST_CONDITION:
            raise InputError(
                f"The condition has probability zero, or below {_RAREST_CONDITION:g}: hardly "
                f"anybody stays clear of {listing(self.states[taboo | targets])} for so long. "
                "Ask about an earlier time."
            )
        if error > engine.tolerance * rarest:
            finer = replace(engine, tolerance=max(engine.tolerance * rarest, _FINEST))
            events, given, error = _chances(finer, shares, targets, taboo, ends, quantity, limit)
        return np.minimum(events / given, 1), error / rarest


def _follow(
    engine: Engine, shares: Floats, times: Floats, target: Mask, avoid: Mask
) -> tuple[Floats, float]:
    """The chances [time, state]; the last two states hold the arrived and the lost."""
    return engine.stopped(target, avoid).occupancy(np.append(shares, [0.0, 0.0]), times)


def _gains(arrived: Floats, before: float = 0.0) -> Floats:
    return np.diff(np.maximum.accumulate(np.append(before, arrived)))


def _chances(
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
        following = engine.stopped(*stops[before])
        if before != after:
            kernel = following.constant.followed_by(engine.stopped(*stops[after]).kernel, limit)
            following = replace(engine, kernel=kernel)
        trace, error = following.occupancy(np.append(shares, [0.0, 0.0]), np.append(limit, ends))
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
