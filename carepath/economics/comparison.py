"""Rank strategies by cost and effect.

A strategy is *dominated* if another costs no more and achieves no less, and is better in one of
the two. It is *extendedly dominated* if a mix of two others dominates it. What remains is the
frontier, the lower convex hull of the points (effect, cost). Along it the incremental
cost-effectiveness ratio (ICER) is the slope from the previous point. Net monetary benefit at a
willingness to pay λ is λ·effect − cost.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from carepath.economics.checks import Flags, Floats, is_list
from carepath.errors import InputError, listing
from carepath.models.arguments import finite_number

ByStrategy: TypeAlias = pd.Series | Mapping[Hashable, float] | Sequence[float]

# Figures this close, for their size, differ by rounding alone.
ROUNDING = 1e-13


def compare_strategies(
    costs: ByStrategy, effects: ByStrategy, *, willingness_to_pay: float | None = None
) -> pd.DataFrame:
    """The incremental analysis of strategies, one row each, from the cheapest to the dearest.

    `costs` and `effects` are matched by label. The columns are `cost`, `effect`,
    `incremental_cost`, `incremental_effect`, `icer`, `on_frontier`, `status` ("frontier",
    "dominated" or "extendedly dominated") and `compared_with`: the previous strategy on the
    frontier, or one that dominates. The first strategy on the frontier has no ICER, nor has any
    that is off it. Strategies that tie share a place.

    With `willingness_to_pay` for a unit of effect, there are also `net_monetary_benefit`,
    `net_health_benefit` and `best`, which is true for the strategies of most net benefit.
    """
    table = _matched(costs, effects)
    table = table.iloc[np.lexsort((-table["effect"], table["cost"]))].copy()
    cost, effect = table["cost"].to_numpy(), table["effect"].to_numpy()
    cost_rank, effect_rank = _ranks(cost), _ranks(effect)

    # Of strategies that tie, the first stands for them all.
    order = np.lexsort((-effect_rank, cost_rank))
    twin, rival = np.arange(len(table)), np.full(len(table), -1)
    undominated = [int(order[0])]
    for position in order[1:]:
        leader = undominated[-1]
        if effect_rank[position] > effect_rank[leader]:
            undominated.append(int(position))
        elif (cost_rank[position], effect_rank[position]) == (
            cost_rank[leader],
            effect_rank[leader],
        ):
            twin[position] = leader
        else:
            rival[position] = leader
    dominated = rival >= 0

    frontier = _lower_hull(undominated, cost, effect)
    for cheaper, dearer in pairwise(frontier):
        rival[dearer] = cheaper
    rival = rival[twin]
    on_frontier = np.isin(twin, frontier)
    has_ratio = on_frontier & (rival >= 0)

    table["incremental_cost"] = np.where(has_ratio, cost - cost[rival], np.nan)
    table["incremental_effect"] = np.where(has_ratio, effect - effect[rival], np.nan)
    table["icer"] = table["incremental_cost"] / table["incremental_effect"]
    table["on_frontier"] = on_frontier
    table["status"] = np.select(
        [on_frontier, dominated], ["frontier", "dominated"], "extendedly dominated"
    )
    names = table.index.tolist()
    rivals = [names[other] if other >= 0 else None for other in rival]
    table["compared_with"] = pd.Series(rivals, index=table.index, dtype=object)
    if willingness_to_pay is not None:
        price = finite_number(willingness_to_pay, "willingness_to_pay", least=0)
        benefit = price * effect - cost
        table["net_monetary_benefit"] = benefit
        table["net_health_benefit"] = benefit / price if price else np.nan
        table["best"] = False
        table.loc[on_frontier, "best"] = most_benefit(cost[on_frontier], effect[on_frontier], price)
    return table


def most_benefit(costs: Floats, effects: Floats, price: Floats | float) -> Flags:
    """Which strategies, along the last axis, have the most net benefit, to within rounding."""
    worth = price * effects
    benefit = worth - costs
    slack = ROUNDING * (np.abs(worth) + np.abs(costs))
    return np.asarray(benefit + slack >= (benefit - slack).max(axis=-1, keepdims=True))


def chosen(costs: Floats, effects: Floats, price: Floats | float) -> np.typing.NDArray[np.intp]:
    """The position of the best strategy: the first of those that tie and are not dominated."""
    best = most_benefit(costs, effects, price)
    # Where effects are worth nothing, the cheapest tie, and the most effective of them dominates.
    most = np.where(best, effects, -np.inf).max(axis=-1, keepdims=True)
    undominated = (np.asarray(price) > 0) | (effects >= most - ROUNDING * np.abs(most))
    return np.asarray((best & undominated).argmax(axis=-1))


def _matched(costs: ByStrategy, effects: ByStrategy) -> pd.DataFrame:
    cost, effect = _series(costs, "costs"), _series(effects, "effects")
    unnamed = [is_list(given) and not isinstance(given, pd.Series) for given in (costs, effects)]
    if unnamed[0] != unnamed[1] and list(cost.index) != list(effect.index):
        raise InputError("Name the strategies in both the costs and the effects, or in neither.")
    names = [
        pd.Index(list(each.index), dtype=object, tupleize_cols=False) for each in (cost, effect)
    ]
    for have, lack, missing in ((names[0], names[1], "effect"), (names[1], names[0], "cost")):
        if unmatched := list(have[lack.get_indexer(have) < 0]):
            raise InputError(
                f"There is no {missing} for {listing(unmatched)}. "
                "Give costs and effects for the same strategies."
            )
    table = pd.DataFrame(
        {"cost": cost, "effect": effect.to_numpy()[names[1].get_indexer(names[0])]}
    )
    return table.rename_axis("strategy") if table.index.names == [None] else table


def _series(given: ByStrategy, what: str) -> pd.Series:
    try:
        if isinstance(given, Mapping):
            labels = pd.Index(list(given), tupleize_cols=False)
            series = pd.Series(list(given.values()), labels, dtype=object)
        else:
            series = pd.Series(given, dtype=object)
    except (TypeError, ValueError):
        raise InputError(f"Give {what} as a Series, with one number for each strategy.") from None
    if series.empty:
        raise InputError(f"There are no {what}. Give at least one strategy.")
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()].unique()
        raise InputError(f"The {what} list {listing(repeated)} twice. Give each strategy once.")
    numbers = [finite_number(value, f"The {what[:-1]} of '{n}'") for n, value in series.items()]
    return pd.Series(numbers, index=series.index)


def _ranks(values: Floats) -> np.typing.NDArray[np.intp]:
    """Ranks that are equal for values that differ only by rounding."""
    order = np.argsort(values)
    rising = values[order]
    steps = np.diff(rising) > ROUNDING * np.maximum(np.abs(rising[1:]), np.abs(rising[:-1]))
    ranks = np.zeros(len(values), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(steps)
    return ranks


def _lower_hull(points: list[int], cost: Floats, effect: Floats) -> list[int]:
    """Drop each point that lies above the line between its neighbours."""
    hull: list[int] = []
    for right in points:
        while len(hull) >= 2:
            left, middle = hull[-2:]
            slope = (cost[right] - cost[left]) / (effect[right] - effect[left])
            excess = cost[middle] - cost[left] - slope * (effect[middle] - effect[left])
            three = [left, middle, right]
            if excess <= ROUNDING * (np.abs(cost[three]) + slope * np.abs(effect[three])).max():
                break
            hull.pop()
        hull.append(right)
    return hull
