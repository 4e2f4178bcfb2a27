"""Questions about when: first passage, stays, and taboo states.

The taboo quantities are those of Shachtman, Schoenfelder and Hogue (1980). "Clear of A to m" means
no visit to A at steps 1 to m. A state that is both target and taboo counts as the target.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike

from carepath.errors import InputError, listing, suggestion
from carepath.models import arrival
from carepath.models.chain import Chain
from carepath.models.dynamics import Moves
from carepath.models.labels import Floats, Mask, Matrix, Start, States, start_vector, state_mask
from carepath.models.matrices import off_diagonal, row_sums, scale_rows, with_diagonal
from carepath.models.results import Passage
from carepath.models.times import check_time, interval_ends, time_index

Quantity: TypeAlias = Literal[
    "first_passage",
    "post_conditioned",
    "post_conditioned_first_passage",
    "pre_conditioned",
    "pre_conditioned_first_passage",
    "dual_taboo_kept",
    "dual_taboo_lifted",
    "variation_i",
    "variation_ii",
    "variation_iii",
]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)

TIME_LIMITED = {
    # What the event is clear of up to `until`, and after it; what the condition is clear of.
    "dual_taboo_kept": ("both", "both", "both"),
    "dual_taboo_lifted": ("both", "target", "both"),
    "variation_i": ("target", "target", "target"),
    "variation_ii": ("both", "both", "target"),
    "variation_iii": ("both", "both", "taboo"),
}


class Passages(ABC):
    """In these, `horizon` gives the steps 1 to horizon, or lists the ends of intervals."""

    states: pd.Index

    def first_passage(
        self,
        start: Start,
        target: States,
        horizon: ArrayLike,
        avoid: States = (),
        *,
        cumulative: bool = False,
    ) -> pd.Series:
        """The chance of first reaching `target` in each step, with no visit to `avoid` before it.

        The state at time 0 is not a visit, so a start in the target gives the time to return. In
        continuous time each value is for the interval that ends at its time. `horizon` may list
        those times.
        """
        found = self.taboo(start, target, horizon, avoid, cumulative=cumulative)
        return found.rename("probability")

    def passage_time(self, start: Start, target: States, avoid: States = ()) -> Passage:
        """The chance of ever reaching `target` before `avoid`, and the time that it takes.

        Those who start in the target take no time.
        """
        shares = start_vector(self.states, start)
        targets, taboo = self._target_and_taboo(target, avoid)
        there = float(shares[targets].sum())
        return self._passage(shares * ~targets, there, targets, taboo)

    def return_time(self, state: States, avoid: States = ()) -> Passage:
        """The chance of coming back to `state`, and the time from being there to being back.

        In a discrete Markov chain, staying put is a return after one step. In the other kinds, the
        patient must leave first.
        """
        targets, taboo = self._target_and_taboo(state, avoid)
        if targets.sum() > 1:
            raise InputError("A return time is for one state. For a set, use first_passage.")
        return self._passage(targets.astype(float), 0.0, targets, taboo)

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
        if start is None and inside.sum() > 1:
            raise InputError("A stay in several states depends on where it begins. Give a start.")
        shares = inside.astype(float) if start is None else start_vector(self.states, start)
        if shares[~inside].any():
            raise InputError(f"start must lie within {listing(self.states[inside])}.")
        ends = interval_ends(horizon, discrete=self._discrete)
        found = self._taboo(shares, ~inside, ~inside, ends, "first_passage", 0.0)
        return self._curve(*found, ends, "probability", cumulative)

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
        """One taboo quantity by step. With k the target, h the taboo and t = `until`:

        | quantity | at k at step n, and clear of | given clear of |
        |---|---|---|
        | first_passage | k to n−1 | |
        | post_conditioned | h to n−1 | |
        | post_conditioned_first_passage | h and k to n−1 | |
        | pre_conditioned | | h to n−1 |
        | pre_conditioned_first_passage | | h and k to n−1 |
        | dual_taboo_kept | h and k to n−1 | h and k to t |
        | dual_taboo_lifted | k to n−1 | h and k to t |
        | variation_i | k to n−1 | k to t |
        | variation_ii | h and k to n−1 | k to t |
        | variation_iii | h and k to n−1 | h to t |

        The last five begin after t. The two pre-conditioned quantities have no cumulative form,
        and that of post_conditioned is the expected number of visits.
        """
        discrete = self._discrete
        shares = start_vector(self.states, start)
        targets, taboo = self._target_and_taboo(target, avoid)
        ends = interval_ends(horizon, discrete=discrete)
        _check_quantity(quantity, until, cumulative, discrete)
        limit = 0.0
        if quantity in TIME_LIMITED:
            limit = check_time(until, "until", discrete=discrete)
            ends = ends[ends > limit]
            if not len(ends):
                raise InputError(f"The horizon must come after until, which is {limit:g}.")
        found = self._taboo(shares, targets, taboo, ends, quantity, limit)
        return self._curve(*found, ends, quantity, cumulative)

    def closed_to(
        self,
        states: States,
        until: float | None = None,
        redirect: Start | None = None,
        *,
        spread: bool = False,
    ) -> Self:
        """The chain in which nobody can enter `states` up to time `until`, or ever.

        Those turned away stay where they are. Or they go to `redirect`, a state or a distribution;
        or, with `spread`, to their other destinations in proportion. Unlike the taboo quantities,
        which select the patients who avoid a state, this is an intervention on everybody. In a
        semi-Markov chain, those who stay where they are begin a new stay.
        """
        closed = state_mask(self.states, states, "states")
        limit = None if until is None else check_time(until, "until", discrete=self._discrete)
        instead = None if redirect is None else start_vector(self.states, redirect, "redirect")
        if instead is not None and (spread or instead[closed].any()):
            raise InputError("redirect must name open states, and cannot be given with spread.")
        return self._closed(closed, limit, instead, spread)

    @property
    @abstractmethod
    def _discrete(self) -> bool: ...

    @abstractmethod
    def _closed(
        self, closed: Mask, until: float | None, instead: Floats | None, spread: bool
    ) -> Self: ...

    @abstractmethod
    def _passage(self, shares: Floats, there: float, targets: Mask, taboo: Mask) -> Passage:
        """The time to enter `targets`, with a further share `there` arriving at once."""

    @abstractmethod
    def _taboo(
        self, shares: Floats, targets: Mask, taboo: Mask, ends: Floats, quantity: str, limit: float
    ) -> tuple[Floats, float | None]:
        """The quantity in each interval, and an estimate of its error if it has one."""

    def _target_and_taboo(self, target: States, avoid: States) -> tuple[Mask, Mask]:
        return (
            state_mask(self.states, target, "target"),
            state_mask(self.states, avoid, "avoid", allow_empty=True),
        )

    def _curve(
        self, values: Floats, error: float | None, ends: Floats, name: str, cumulative: bool
    ) -> pd.Series:
        index = time_index(ends, discrete=self._discrete)
        curve = pd.Series(values.cumsum() if cumulative else values, index=index, name=name)
        if error is not None:
            curve.attrs["error_estimate"] = error
        return curve


class PassageQuestions(Chain, Passages):
    """Passage in a Markov chain."""

    def mean_stay(self) -> pd.Series:
        """The mean length of one stay in each state; in a changing chain, of one begun at 0."""
        if self.is_constant:
            with np.errstate(divide="ignore", over="ignore"):
                stays = 1 / row_sums(off_diagonal(self._dynamics.constant))
        else:
            none = np.zeros(len(self.states), dtype=bool)
            alone = (np.arange(len(none)) == state for state in range(len(none)))
            passages = (arrival.passage(self._dynamics, 1.0 * own, 0, ~own, none) for own in alone)
            stays = np.array([passage.mean for passage in passages])
        return pd.Series(stays, index=self._by_state(), name="stay")

    def _closed(
        self, closed: Mask, until: float | None, instead: Floats | None, spread: bool
    ) -> Self:
        close = partial(_close, self.states, closed, instead, spread, self._dynamics.discrete)
        return self._with(self._dynamics.changed(close, until))

    def _passage(self, shares: Floats, there: float, targets: Mask, taboo: Mask) -> Passage:
        return arrival.passage(self._dynamics, shares, there, targets, taboo)

    def _taboo(
        self, shares: Floats, targets: Mask, taboo: Mask, ends: Floats, quantity: str, limit: float
    ) -> tuple[Floats, None]:
        if quantity in TIME_LIMITED:
            return self._time_limited(shares, targets, taboo, ends, quantity, limit), None
        return self._throughout(shares, targets, taboo, ends, quantity), None

    def _throughout(
        self, shares: Floats, targets: Mask, taboo: Mask, ends: Floats, quantity: str
    ) -> Floats:
        discrete, first = self._dynamics.discrete, quantity.endswith("first_passage")
        conditional = quantity.startswith("pre_")
        # A condition "to n − 1" needs every step, even where only some are asked for.
        every_step = discrete and len(ends) and not first
        grid = np.union1d(interval_ends(ends[-1], discrete=True), ends) if every_step else ends
        follow = partial(arrival.walk, self._dynamics, shares, 0)
        if first:
            walk = follow(grid, targets, taboo & (quantity != "first_passage"))
        else:
            walk = follow(grid, targets & taboo & discrete, taboo, targets)
        if not conditional:
            return walk.unconditional()[np.isin(grid, ends)]
        # A state at a moment of continuous time is conditioned on the past up to that moment.
        up_to_now = not (discrete or first)
        conditions = walk.staying_clear if up_to_now else walk.staying_clear[:-1]
        if not conditions.all():
            raise self._impossible(taboo | (targets & first), grid[conditions.argmin()])
        return (walk.events / conditions if up_to_now else walk.events)[np.isin(grid, ends)]

    def _time_limited(
        self, shares: Floats, targets: Mask, taboo: Mask, ends: Floats, quantity: str, limit: float
    ) -> Floats:
        none = np.zeros_like(targets)
        stops = {"both": (targets, taboo), "target": (targets, none), "taboo": (none, taboo)}
        before, after, given = (stops[name] for name in TIME_LIMITED[quantity])
        discrete = self._dynamics.discrete
        steps = interval_ends(limit, discrete=True) if discrete else np.linspace(0, limit, 9)[1:]
        early = arrival.walk(self._dynamics, shares, 0, steps, *before)
        condition = (
            early if given is before else arrival.walk(self._dynamics, shares, 0, steps, *given)
        )
        if condition.log_clear() == -math.inf:
            raise self._impossible(given[0] | given[1], limit)
        later = arrival.walk(self._dynamics, early.last, limit, ends, *after)
        return later.unconditional() * math.exp(early.log_clear() - condition.log_clear())

    def _impossible(self, avoided: Mask, time: float) -> InputError:
        return InputError(
            f"The condition has probability zero: nobody stays clear of "
            f"{listing(self.states[avoided])} to time {time:g}. Ask about an earlier time."
        )


def _check_quantity(quantity: str, until: float | None, cumulative: bool, discrete: bool) -> None:
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise InputError(f"'{quantity}' is not a quantity. {suggestion(quantity, QUANTITIES)}")
    if (until is None) == (quantity in TIME_LIMITED):
        raise InputError(
            f"{quantity} needs until, the time up to which its condition holds."
            if until is None
            else f"{quantity} has no time limit. until is for {listing(TIME_LIMITED)}."
        )
    snapshot = quantity == "post_conditioned" and not discrete
    if cumulative and (quantity.startswith("pre_") or snapshot):
        raise InputError(
            f"A sum of {quantity} over time is not a probability. "
            "For the chance of arriving by each time, use post_conditioned_first_passage."
        )


def refuse_stuck(stuck: pd.Index) -> None:
    if len(stuck):
        raise InputError(f"From {listing(stuck)} there is no other destination. Give a redirect.")


def _close(
    states: pd.Index,
    closed: Mask,
    instead: Floats | None,
    spread: bool,
    discrete: bool,
    matrix: Matrix,
) -> Matrix:
    moves, sparse = Moves.of(matrix), sp.issparse(matrix)
    blocked = closed[moves.targets] & ~closed[moves.sources]
    turned_away = np.bincount(moves.sources, moves.weights * blocked, moves.size)
    kept = moves.as_matrix(moves.weights * ~blocked, sparse=sparse)
    if spread:
        others = row_sums(kept)
        refuse_stuck(states[(others == 0) & (turned_away > 0)])
        kept = scale_rows(kept, 1 + turned_away / np.where(others > 0, others, 1))
    elif instead is not None:
        kept = kept + sp.csr_array(turned_away[:, None]) @ sp.csr_array(instead[None])
    elif discrete:
        kept = with_diagonal(kept, kept.diagonal() + turned_away)
    return kept if discrete else with_diagonal(kept, 0.0 - row_sums(off_diagonal(kept)))
