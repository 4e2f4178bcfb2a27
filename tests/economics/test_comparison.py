from fractions import Fraction
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from carepath import InputError
from carepath.economics import compare_strategies


def test_strict_and_extended_dominance():
    costs = pd.Series({"d": 900, "a": 0, "b": 500, "c": 600, "e": 700})
    effects = pd.Series({"a": 0, "b": 1, "c": 3, "d": 4, "e": 2})
    table = compare_strategies(costs, effects, willingness_to_pay=250)
    assert table["status"].to_dict() == {
        "a": "frontier",
        "b": "extendedly dominated",
        "c": "frontier",
        "e": "dominated",
        "d": "frontier",
    }
    assert table["icer"].dropna().to_dict() == {"c": 200, "d": 300}
    assert table["compared_with"].dropna().to_dict() == {"c": "a", "e": "c", "d": "c"}
    assert list(table.index[table["best"]]) == ["c"]
    assert table.loc["c", ["net_monetary_benefit", "net_health_benefit"]].tolist() == [150, 0.6]


def test_a_strategy_that_dominates_all_is_alone_and_has_no_icer():
    table = compare_strategies({"a": 5, "b": 1, "c": 1}, {"a": 1, "b": 3, "c": 2})
    assert list(table.index[table["on_frontier"]]) == ["b"]
    assert table["icer"].isna().all()


def test_twins_share_a_place_even_when_rounding_parts_them():
    table = compare_strategies([0, 0.3, 0.1 + 0.2], [0, 1, 1])
    assert table["on_frontier"].all()
    assert table["icer"].dropna().tolist() == pytest.approx([0.3, 0.3])


def test_numeric_labels_are_not_positions():
    table = compare_strategies(pd.Series({2: 10.0, 1: 0.0}), pd.Series({1: 1.0, 2: 3.0}))
    assert table.loc[2, "icer"] == 5


def test_labels_of_any_kind_come_back_as_they_were():
    table = compare_strategies({("a", 1): 0, ("b",): 6}, {("b",): 3, ("a", 1): 1})
    assert table["icer"].dropna().to_dict() == {("b",): 3}
    costs = pd.Series([0, 6], pd.Index(["a", "b"], name="cost"))
    assert compare_strategies(costs, {"b": 3, "a": 1}).loc["b", "icer"] == 3


def test_a_chain_of_extended_dominance_unwinds_to_the_start():
    table = compare_strategies([0, 10, 21, 33, 46, 47], range(6))
    assert table["on_frontier"].tolist() == [True, False, False, False, False, True]
    assert table.loc[5, "icer"] == 47 / 5


def beaten(point, points):
    """Whether some mix of two strategies is no worse in both ways, and better in one."""
    cost, effect = point
    if any(c <= cost and e >= effect and (c, e) != point for c, e in points):
        return True
    return any(
        e0 < effect < e1 and c0 + (c1 - c0) * Fraction(effect - e0, e1 - e0) < cost
        for (c0, e0), (c1, e1) in permutations(points, 2)
    )


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-4, 6), st.integers(-3, 5)), min_size=1, max_size=7),
    st.sampled_from([1e-9, 0.1, 1e12]),
)
def test_frontier_against_exact_enumeration(points, scale):
    costs, effects = np.array(points, dtype=float).T
    table = compare_strategies(costs * scale, effects / 3).sort_index()
    assert table["on_frontier"].tolist() == [not beaten(point, points) for point in points]
    icers = table.sort_values("cost")["icer"].dropna().to_numpy()
    assert (icers > 0).all()
    assert (np.diff(icers) >= -1e-9 * icers[1:]).all()


@pytest.mark.parametrize(
    ("costs", "effects", "words"),
    [
        ({"a": 1}, {"b": 1}, "no effect for 'a'"),
        ({"a": np.nan}, {"a": 1}, "cost of 'a'"),
        ({"a": 1}, {"a": "x"}, "effect of 'a'"),
        ({}, {}, "at least one"),
        (pd.Series([1, 2], ["a", "a"]), {"a": 1}, "'a' twice"),
        (pd.Series([0, 5], [1, 0]), [1, 2], "or in neither"),
        (np.eye(2), np.eye(2), "Series"),
    ],
)
def test_bad_input(costs, effects, words):
    with pytest.raises(InputError, match=words):
        compare_strategies(costs, effects)
