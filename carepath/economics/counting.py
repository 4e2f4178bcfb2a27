"""How time in states is counted within a cycle, and when each count is discounted.

The trace gives the cohort x(0) … x(T) at the ends of the cycles. Cycle k counts
a(k)·x(k−1) + b(k)·x(k). Every built-in rule has a(k) + b(k) = 1, so a cohort that never dies
lives exactly T cycles, and the trace itself is never altered. A rule given by weights w(t) on the
points, like Simpson's, is split into cycles with b(t) + a(t+1) = w(t). An amount that applies in
some cycles only is therefore paid for just those cycles, and each year of a budget holds one year.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from carepath.economics.cells import years_at
from carepath.economics.checks import Floats, is_list
from carepath.economics.discounting import Discounting
from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number

RULES = {
    "start": "People are counted at the start of each cycle, with no within-cycle correction.",
    "end": "People are counted at the end of each cycle, with no within-cycle correction.",
    "cycle_mean": "Each cycle counts the mean of the people at its start and at its end.",
    "trapezoid": "People are counted by the trapezoid rule (the half-cycle correction).",
    "simpson": "People are counted by Simpson's 1/3 rule.",
    "exact": "Time in states and moves are integrated in continuous time.",
}


@dataclass(frozen=True, eq=False)
class Counting:
    """By cycle: the weights of its start and end, and the times, in years, of discounting."""

    exact: bool
    cycle_length: float
    weights: tuple[Floats, Floats]
    times: tuple[Floats, Floats]
    move_times: Floats
    conventions: tuple[str, ...]
    notes: tuple[str, ...]

    def discounted(self, discounting: Discounting) -> tuple[Floats, Floats]:
        """The discounted weights of each cycle's start and end, by (cycle, draw)."""
        opening, closing = (
            weight[:, None] * discounting.factors(time)
            for weight, time in zip(self.weights, self.times, strict=True)
        )
        return opening, closing


def counting_rule(
    rule: str | Sequence[float], horizon: int, cycle_length: float, discount_first: bool | None
) -> Counting:
    """The weights and times for a named rule, or for the user's weights on the points."""
    name = rule if isinstance(rule, str) else "weights"
    notes: tuple[str, ...] = ()
    if isinstance(rule, str):
        if rule not in RULES:
            raise InputError(f"There is no counting rule '{rule}'. {suggestion(rule, RULES)}")
        share = {"start": 1.0, "end": 0.0}.get(rule, 0.5)
        opening = _simpson(horizon) if rule == "simpson" else np.full(horizon, share)
        closing = 1 - opening
        described = RULES[rule] + (_simpson_remainder(horizon) if rule == "simpson" else "")
    else:
        points = _own_weights(rule, horizon)
        opening, closing = _by_cycle(points)
        shown = ", ".join(f"{w:.4g}" for w in points[:5]) + (" …" if horizon > 4 else "")
        described = f"People are counted at times 0 to {horizon} with the given weights: {shown}"
        if not np.isclose(points.sum(), horizon, rtol=1e-9, atol=0):
            notes = (
                f"The counting weights sum to {points.sum():.6g}, not {horizon}: someone who "
                f"lives through all {horizon} cycles is counted for {points.sum():.6g}.",
            )

    if not isinstance(discount_first, bool | np.bool_ | None):
        raise InputError(f"discount_first_cycle is {discount_first!r}. Give True, False or None.")
    if name == "exact" and discount_first is not None:
        raise InputError("Exact counting discounts continuously. Leave out discount_first_cycle.")
    first = {"end": 1.0, "cycle_mean": 0.5}.get(name, 0.0)
    first = first if discount_first is None else float(discount_first)
    span = 0 if name in ("start", "end", "cycle_mean") else 1
    begun = np.arange(horizon) + first
    return Counting(
        exact=name == "exact",
        cycle_length=cycle_length,
        weights=(opening, closing),
        times=(years_at(begun, cycle_length), years_at(begun + span, cycle_length)),
        move_times=years_at(begun + span / 2, cycle_length),
        conventions=(described, _timing(name, first, span)),
        notes=notes,
    )


def _own_weights(weights: Sequence[float], horizon: int) -> Floats:
    if not is_list(weights):
        raise InputError(f"counting is {weights!r}. Give a rule's name or a list of weights.")
    points = np.array([finite_number(w, "A counting weight", least=0) for w in weights])
    if len(points) != horizon + 1:
        raise InputError(
            f"There are {len(points)} counting weights. Give {horizon + 1}: one for the start "
            f"and one for the end of each of the {horizon} cycles."
        )
    return points


def _by_cycle(points: Floats) -> tuple[Floats, Floats]:
    """Each point's weight first makes up the cycle that it ends, and the rest opens the next."""
    opening = points[:-1].copy()
    for cycle in range(1, len(opening)):
        opening[cycle] -= min(max(1 - opening[cycle - 1], 0), points[cycle])
    return opening, points[1:] - np.append(opening[1:], 0)


def _simpson(horizon: int) -> Floats:
    """The weight of each cycle's start: (1, 4, 1)/3 over two cycles, (3, 9, 9, 3)/8 over three."""
    if horizon == 1:
        return np.array([1 / 2])
    last = [3 / 8, 4 / 8, 5 / 8] if horizon % 2 else []
    return np.array([1 / 3, 2 / 3] * ((horizon - len(last)) // 2) + last)


def _simpson_remainder(horizon: int) -> str:
    if horizon == 1:
        return " A single cycle is too few for it, so the trapezoid rule stands in."
    return " The last three cycles use the 3/8 rule, as the number is odd." if horizon % 2 else ""


def _timing(name: str, first: float, span: int) -> str:
    if name == "exact":
        return "Every amount is discounted from the moment it arises."
    if span and first:
        return "The first count is discounted by one cycle, and each later count by one more."
    if span:
        return (
            "The first count is not discounted. Later counts are discounted from the time they "
            "are taken, and moves from the middle of their cycle."
        )
    return {
        0.0: "The first cycle is not discounted: each cycle is discounted from its start.",
        0.5: "The first cycle is discounted by half a cycle: each is discounted from its middle.",
        1.0: "The first cycle is discounted: each cycle is discounted from its end.",
    }[first]
