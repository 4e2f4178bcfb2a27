import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models import DiscreteChain
from carepath.optimize import FlowLimits, conflicts, seek_steady_state
from tests.optimize.independent import nearby_target, plain_optimum, random_matrix
from tests.optimize.paper import COMMUNITY, HOME, PRIMARY, REFERRALS, TARGET

TWO = DiscreteChain([[0.9, 0.1], [0.3, 0.7]], ["a", "b"])
EVEN = [0.5, 0.5]
COSTS = {(HOME, PRIMARY): 50, (PRIMARY, COMMUNITY): 400, (COMMUNITY, COMMUNITY): 3}


def seek(**limits):
    return seek_steady_state(
        REFERRALS, TARGET, "periods", limits=FlowLimits(**limits), transition_costs=COSTS
    )


def test_limits_are_in_each_flows_own_period():
    plan = seek(
        floors={(COMMUNITY, HOME): 0.01, (HOME, COMMUNITY): 0.002},
        ceilings={HOME: {PRIMARY: 0.09}},
        locked=[(PRIMARY, HOME)],
        max_change={(PRIMARY, COMMUNITY): 0.02},
    )
    daily = plan.chain.matrix
    assert daily.loc[COMMUNITY, HOME] == pytest.approx(0.01)
    assert daily.loc[HOME, PRIMARY] * 365 <= 0.09 + 1e-15
    assert daily.loc[HOME, COMMUNITY] * 365 >= 0.002
    assert daily.loc[PRIMARY, HOME] * 91.25 == pytest.approx(0.324)
    assert abs(daily.loc[PRIMARY, COMMUNITY] * 91.25 - 0.044) <= 0.02 + 1e-15


def test_one_floor_for_all_keeps_flows_open_and_opens_none():
    changes = seek(floors=0.002).changes
    assert len(changes) == 18
    assert changes["new"].min() == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("limits", "flow"),
    [
        ({"locked": [("a", "a")]}, 0.1),
        ({"floors": {("a", "a"): 0.85}}, 0.15),
        ({"ceilings": {("b", "b"): 0.75}}, 0.25),
    ],
)
def test_limits_on_staying(limits, flow):
    plan = seek_steady_state(TWO, EVEN, limits=FlowLimits(**limits))
    assert_allclose(plan.chain.matrix, [[1 - flow, flow], [flow, 1 - flow]], rtol=1e-12)
    assert list(plan.binding["limit"]) == list(limits)


@pytest.mark.parametrize("method", ["cvxpy", "newton"])
def test_a_budget_matches_plain_cvxpy(method):
    import cvxpy as cp

    rng = np.random.default_rng(5)
    old, costs = random_matrix(rng, 5), rng.uniform(0, 100, (5, 5))
    target = nearby_target(rng, old)
    budget = 0.8 * target @ (old * costs).sum(axis=1)
    value, matrix = plain_optimum(
        old, target, lambda new: [target @ cp.sum(cp.multiply(new, costs), axis=1) <= budget]
    )
    plan = seek_steady_state(
        DiscreteChain(old),
        target,
        limits=FlowLimits(budget=budget),
        transition_costs=costs,
        method=method,
    )
    assert plan.objective == pytest.approx(value, rel=1e-8)
    assert_allclose(plan.chain.matrix, matrix, atol=1e-6)
    assert plan.referral_cost == pytest.approx(budget, rel=1e-10)


@pytest.mark.parametrize(
    ("kind", "flow", "value", "looser"),
    [
        ("floors", (COMMUNITY, HOME), 0.01, -1),
        ("ceilings", (HOME, PRIMARY), 0.07, 1),
        ("max_change", (PRIMARY, COMMUNITY), 0.01, 1),
        ("max_relative_change", (PRIMARY, COMMUNITY), 0.2, 1),
        ("budget", None, 0.035, 1),
    ],
)
def test_a_shadow_price_is_the_slope_of_the_objective(kind, flow, value, looser):
    def plan(limit):
        return seek(**{kind: {flow: limit} if flow else limit})

    step = 1e-5 * value
    fall = plan(value - looser * step).objective - plan(value + looser * step).objective
    row = plan(value).binding.set_index("limit").loc[kind]
    assert row["value"] == pytest.approx(value)
    assert row["shadow_price"] == pytest.approx(fall / (2 * step), rel=1e-6)


def test_limits_with_room_to_spare_do_not_bind():
    binding = seek(ceilings=0.9, budget=100).binding
    assert set(binding["limit"]) == {"closed"}
    assert (COMMUNITY, HOME) in set(zip(binding["from"], binding["to"], strict=True))


# At (½, ½) the two flows must be equal, so every least relaxation is known.
@pytest.mark.parametrize(
    ("limits", "named", "remedy"),
    [
        (
            {"floors": {("b", "a"): 0.25}, "ceilings": {("a", "b"): 0.15, ("b", "a"): 0.9}},
            "the floor of 0.25 under 'b' to 'a'; the ceiling of 0.15 on 'a' to 'b'",
            "lower the floor of 0.25 under 'b' to 'a' to 0.1499",
        ),
        (
            {"locked": [("a", "b"), ("b", "a")]},
            "the lock on 'a' to 'b'; the lock on 'b' to 'a'",
            "unlock 'b' to 'a', which must go from 0.3 to 0.0999",
        ),
        ({"max_change": 0.05}, "the max_change of 0.05 for", "raise max_change to 0.1001"),
        ({"max_relative_change": 0.2}, "of 0.2 for", "raise max_relative_change to 0.5001"),
        (
            {"floors": {("a", "b"): 0.4}, "ceilings": {("a", "b"): 0.39}},
            "the floor of 0.4 under 'a' to 'b'; the ceiling of 0.39 on 'a' to 'b'",
            "to (0.3899|0.4001)",
        ),
        (
            {"floors": {("a", "b"): 1.5}},
            "the floor of 1.5 under 'a' to 'b'",
            "to 0.999",
        ),
        ({"budget": -1}, "the budget of -1", "raise the budget to 0"),
        (
            {"locked": [("a", "b")], "budget": 0.9},
            "the budget of 0.9; the lock on 'a' to 'b'",
            "raise the budget to 1.001",
        ),
    ],
)
def test_a_conflict_names_its_limits_and_the_least_relaxation(limits, named, remedy):
    costs = {("a", "b"): 10, ("b", "a"): 10}
    with pytest.raises(InputError, match=f"{re.escape(named)}.*least relaxation.*{remedy}"):
        seek_steady_state(TWO, EVEN, limits=FlowLimits(**limits), transition_costs=costs)


@pytest.mark.parametrize("kind", ["max_relative_change", "max_change"])
def test_the_relaxation_offered_works_and_a_little_less_does_not(kind):
    with pytest.raises(InputError) as refusal:
        seek(**{kind: 0.01})
    offered = float(re.search(rf"raise {kind} to (\d+\.\d+)", str(refusal.value))[1])
    assert_allclose(seek(**{kind: offered}).chain.steady_state(), TARGET, rtol=1e-9)
    with pytest.raises(InputError, match="least relaxation"):
        seek(**{kind: offered * 0.997})


@pytest.mark.parametrize("lumped", [False, True])
def test_the_short_cut_for_large_networks_finds_the_same_relaxation(lumped, monkeypatch):
    # Two halves that are barely joined conflict as wholes, which no one state shows in full.
    rng = np.random.default_rng(0)
    old = random_matrix(rng, 12)
    if lumped:
        old[:6, 6:] *= 0.01
        old[6:, :6] *= 0.01
        old /= old.sum(axis=1, keepdims=True)
    target = nearby_target(rng, old) * np.repeat([1, 1 + 3 * lumped], 6)
    limits, offered = FlowLimits(max_relative_change=0.02), []
    for many in (0, 10**6):
        monkeypatch.setattr(conflicts, "_MANY_FLOWS", many)
        with pytest.raises(InputError) as refusal:
            seek_steady_state(DiscreteChain(old), target / target.sum(), limits=limits)
        offered.append(re.search(r"raise max_relative_change to (.*)", str(refusal.value))[1])
    assert offered[0] == offered[1]


def test_in_a_large_network_a_budget_gives_way_alone_if_it_can(monkeypatch):
    # Both flows must be equal and at least 0.12, and each move costs 10.
    monkeypatch.setattr(conflicts, "_MANY_FLOWS", 0)
    limits = FlowLimits(max_relative_change=0.6, budget=1)
    with pytest.raises(InputError, match=r"0\.6 for 'b' to 'a'.*works: raise the budget to 1\.201"):
        seek_steady_state(TWO, EVEN, limits=limits, transition_costs=10 - 10 * np.eye(2))


def test_a_relaxation_that_leaves_the_target_out_of_reach_says_so():
    chain = DiscreteChain([[0.9, 0.1], [0, 1]])
    with pytest.raises(InputError, match=r"lower the floor.*not enough.*new_flows"):
        seek_steady_state(chain, EVEN, limits=FlowLimits(floors={(0, 1): 0.05}))
