import numpy as np
import pytest

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.budgets import solve_with_limits
from carepath.policy.tradeoffs.frontier import policy_frontier
from tests.policy.tradeoffs.small_models import CRITERIA, best_mixture, catarrh, random_model

DAYS = {"start": "severe", "discount_factor": 0.97, "lower_is_better": True}


def wrapped(costs, effects):
    """Corners by gift wrapping: from the cheapest, always the furthest point of least slope."""
    close_cost, close_effect = (1e-10 * np.abs(each).max() + 1e-12 for each in (costs, effects))
    at = max(np.flatnonzero(costs <= costs.min() + close_cost), key=effects.__getitem__)
    corners = [at]
    while (better := np.flatnonzero(effects > effects[at] + close_effect)).size:
        slopes = (costs[better] - costs[at]) / (effects[better] - effects[at])
        at = max(better[slopes <= slopes.min() * (1 + 1e-9)], key=effects.__getitem__)
        corners.append(at)
    return np.column_stack([costs[corners], effects[corners]])


def check_frontier(seed, criterion):
    model, sign = random_model(seed, criterion), -1 if seed % 4 < 2 else 1
    totals = model.every_total()
    costs, effects = totals[:, 0] + totals[:, 1], sign * totals[:, 2]
    practice = np.random.default_rng(seed).dirichlet(np.ones(len(model.actions)), len(model.states))
    found = policy_frontier(
        model.process,
        ["cost", "drugs"],
        "health",
        start=model.start,
        lower_is_better=sign < 0,
        current_practice=practice,
        **model.arguments,
    )
    corners = wrapped(costs, effects)
    assert found.corners[["cost", "effect"]].to_numpy() == pytest.approx(
        corners * [1, sign], 1e-9, 1e-11
    )
    slopes = np.diff(corners[:, 0]) / np.diff(corners[:, 1])
    assert found.corners["icer"].iloc[1:].to_numpy() == pytest.approx(slopes, rel=1e-6)

    for corner, row in found.corners.iterrows():
        labels = (
            found.policy_by_step(corner) if criterion == "finite" else found.policies.loc[corner]
        )
        own = model.totals(model.shares(model.positions(labels)))
        assert found.totals.loc[corner].to_numpy() == pytest.approx(own, 1e-9, 1e-11)
        top = min(row["best_to"], 2 * row["best_from"] + 1)
        assert found.best_at((row["best_from"] + top) / 2) == corner
        for worth in (row["best_from"], top):
            benefit, size = worth * effects - costs, np.max(worth * np.abs(effects) + costs)
            assert worth * sign * row["effect"] - row["cost"] >= benefit.max() - 1e-9 * size - 1e-11

    now = model.totals(np.broadcast_to(practice, (model.policies().shape[1], *practice.shape)))
    cost, effect = now[0] + now[1], sign * now[2]
    saving = cost - best_mixture(costs, -effects[None], np.array([-effect]))
    gain = -best_mixture(-effects, costs[None], np.array([cost])) - effect
    expected = [cost, sign * effect, saving, gain]
    assert found.current_practice.to_numpy() == pytest.approx(expected, 1e-6, 1e-9)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(8))
def test_the_frontier_matches_enumeration(seed, criterion):
    check_frontier(seed, criterion)


def test_a_shadow_price_is_the_inverse_of_the_icer_that_the_budget_falls_in():
    corners = policy_frontier(catarrh(), "drugs", "days_ill", **DAYS).corners
    icer = corners.loc[corners["cost"] > 5000, "icer"].iloc[0]
    assert 1 / icer == pytest.approx(0.00246346, abs=5e-9)
    budget = corners["cost"].iloc[1]
    at_corner = solve_with_limits(
        catarrh(), "days_ill", {"drugs": budget}, start="severe", discount_factor=0.97
    )
    assert at_corner.limits.iloc[0, -2:].tolist() == pytest.approx(
        1 / corners["icer"].iloc[[2, 1]].to_numpy()
    )


def one_choice(costs, effects):
    return DecisionProcess(np.ones((len(costs), 1, 1)), [costs], outcomes={"health": [effects]})


def test_a_policy_that_dominates_all_stands_alone():
    found = policy_frontier(one_choice([3, 1, 1], [2, 1, 5]), "cost", "health", start=0, horizon=1)
    assert found.corners.to_numpy() == pytest.approx(
        np.array([[1, 5, np.nan, 0, np.inf]]), nan_ok=True
    )
    assert found.changes.empty


def test_points_along_an_edge_and_weakly_dominated_ends_are_not_corners():
    process = one_choice([0, 2, 0, 1, 3, 9, 7], [0, 3, 1, 2, 4, 5, 5])
    found = policy_frontier(process, "cost", "health", start=0, horizon=1)
    assert found.policies[0].tolist() == [2, 4, 6]
    assert found.corners["best_to"].tolist() == [1, 4, np.inf]
    assert found.changes.to_numpy().tolist() == [[2, 4], [4, 6]]


def test_a_corner_that_is_best_in_a_very_narrow_range_is_found():
    process = one_choice([0, 1 - 1e-9, 2], [0, 1, 2])
    assert len(policy_frontier(process, "cost", "health", start=0, horizon=1).corners) == 3


def test_a_tolerance_thins_the_corners_and_stays_close():
    effects = np.linspace(0, 1, 65)
    process = one_choice(effects**2, effects)
    found = policy_frontier(process, "cost", "health", start=0, horizon=1, tolerance=0.005)
    assert len(found.corners) < 17
    line = np.interp(effects, found.corners["effect"], found.corners["cost"])
    assert (line - effects**2).max() <= 0.005 * 3
    assert "left out" in found.notes[0]


def test_current_practice_on_the_frontier_has_nothing_to_gain():
    cheapest = {"none": "self", "mild": "low", "severe": "keep"}
    found = policy_frontier(catarrh(), "drugs", "days_ill", current_practice=cheapest, **DAYS)
    assert found.current_practice[["saving", "gain"]].tolist() == [0, 0]


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="effect: there is no outcome 'qalys'"):
        policy_frontier(catarrh(), "drugs", "qalys", **DAYS)
    with pytest.raises(InputError, match="current_practice: "):
        policy_frontier(catarrh(), "drugs", "days_ill", current_practice={"mild": "x"}, **DAYS)
    with pytest.raises(InputError, match="no corner 99"):
        policy_frontier(catarrh(), "drugs", "days_ill", **DAYS).policy_by_step(99)
