import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import binomtest

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.policy.solver import evaluate, solve
from carepath.policy.tradeoffs.doubt import Doubt
from carepath.policy.tradeoffs.worst_case import solve_worst_case
from tests.policy.tradeoffs.small_models import CRITERIA, catarrh, random_model


def worst_row(given, amounts, shape, size, open_):
    """The most of p · amounts, as a linear program in the rises and the falls."""
    count, most = len(given), size if shape == "within" else 1
    ranges = [(0, most * may) for may in open_] + [(0, min(most, p)) for p in given]
    radius, unit = size if shape == "ball" else 2 * count, np.abs(amounts).max() or 1
    costs, net = np.append(-amounts, amounts) / unit, [np.repeat([1, -1], count)]
    return (
        given @ amounts
        - unit * linprog(costs, np.ones((1, 2 * count)), [radius], net, [0], ranges).fun
    )


def check_bellman_equation(seed, criterion, shape):
    model, rng = random_model(seed, criterion), np.random.default_rng(seed)
    size, opened = rng.uniform(0.02, 0.08 if criterion == "total" else 0.7), seed % 4 == 1
    costs = model.amounts[0].T[:, :, None] * rng.random(model.transitions.shape)
    process = DecisionProcess(model.transitions, costs, states=model.states, actions=model.actions)
    doubt = getattr(Doubt, shape)(size, new_transitions=opened)
    found = solve_worst_case(process, doubt, **model.arguments)
    leaves = np.einsum("ass->as", model.transitions).min(axis=0) < 1

    def ahead(values):
        discount, table = model.arguments.get("discount_factor", 1), np.empty(costs.shape[:2])
        for action, state in np.ndindex(table.shape):
            row, amounts = (
                model.transitions[action, state],
                costs[action, state] + discount * values,
            )
            table[action, state] = worst_row(
                row, amounts, shape, size, (row > 0) | (opened and leaves[state])
            )
        return table

    states, close = np.arange(len(model.states)), {"rel": 1e-7, "abs": 1e-12}
    if criterion == "finite":
        best = ordinary = np.zeros(len(states))
        for rule in model.positions(found.ordinary_policy_by_step)[::-1]:
            best, ordinary = ahead(best).min(axis=0), ahead(ordinary)[rule, states]
        table = None
    else:
        table = ahead(found.values["worst"].to_numpy())
        best = table.min(axis=0)
        assert table[model.positions(found.policy)[0], states] == pytest.approx(best, **close)
        rule = model.positions(found.ordinary_policy)[0]
        ordinary = ahead(found.values["ordinary_worst"].to_numpy())[rule, states]
    assert found.values["worst"].to_numpy() == pytest.approx(best, **close)
    assert found.values["ordinary_worst"].to_numpy() == pytest.approx(ordinary, **close)
    assert found.error_bound <= 1e-9 * best.max() + 1e-12
    policy = found.policy_by_step if table is None else found.policy
    expected = evaluate(process, policy, **model.arguments).values.to_numpy()
    assert found.values["expected"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("shape", ["within", "ball"])
@pytest.mark.parametrize("criterion", ["finite", "discounted", "total"])
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_matches_a_linear_program(seed, criterion, shape):
    check_bellman_equation(seed, criterion, shape)


def check_long_run(seed):
    """Enumerates both players. Each row has two next states, so its worst is at one end."""
    rng = np.random.default_rng(seed)
    model, rows = random_model(1, "average"), np.zeros((2, 2, 4, 4))
    for action, state in np.ndindex(2, 4):
        targets, chance = rng.integers(0, 4, 2), rng.choice([0.1, 0.25, 0.5, 0.9])
        targets[:] = state if rng.random() < 0.3 else targets
        for end, move in enumerate((-0.25, 0.25)):
            share = np.clip(chance + move, 0, 1)
            np.add.at(rows[end, action, state], targets, [share, 1 - share])
        model.transitions[action, state] = np.bincount(targets, [chance, 1 - chance], 4)
    costs = rng.integers(0, 5, (4, 2))
    found = solve_worst_case(
        DecisionProcess(model.transitions[:2], costs), Doubt.within(0.25), criterion="average"
    )
    ends, states = np.array(list(itertools.product(range(2), repeat=4))), np.arange(4)
    worst = {}
    for policy in map(tuple, ends):
        chains = replace(model, transitions=rows[:, policy, states])
        shares = chains.shares(ends[:, None])
        gains = [
            chains.visits(shares, start).sum(axis=(1, 3)) @ costs[states, policy]
            for start in np.eye(4)
        ]
        worst[policy] = np.max(gains, axis=1)
    assert found.values["worst"].to_numpy() == pytest.approx(
        np.min(list(worst.values()), axis=0), abs=1e-9
    )
    for name, policy in {"worst": found.policy, "ordinary_worst": found.ordinary_policy}.items():
        assert found.values[name].to_numpy() == pytest.approx(worst[tuple(policy)], abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_long_run_worst_case_matches_enumeration(seed):
    check_long_run(seed)


def test_catarrh_with_every_probability_free_to_move_by_a_tenth():
    values = solve_worst_case(catarrh(), Doubt.within(0.1), horizon=5).values
    assert values["worst"].tolist() == pytest.approx([846.888, 1042.568, 1009.32], rel=1e-12)
    assert values["ordinary_expected"].tolist() == pytest.approx([731.42, 931.276, 911.204])


@pytest.mark.parametrize("doubt", [Doubt.within(0), Doubt.ball(0, new_transitions=True)])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", [0, 1])
def test_zero_doubt_gives_the_ordinary_optimum(seed, criterion, doubt):
    model = random_model(seed, criterion)
    found = solve_worst_case(model.process, doubt, **model.arguments)
    ordinary = solve(model.process, **model.arguments).values.to_numpy()
    for _, values in found.values.items():
        assert values.to_numpy() == pytest.approx(ordinary)
    assert found.policy.equals(found.ordinary_policy)


def trial(**arguments):
    """A new drug tried on 10 patients, and an old one on 1,000. A failure costs 100."""
    rows = [
        ("ill", "new", "well", 8, 0, 1),
        ("ill", "new", "failed", 2, 100, 0),
        ("ill", "old", "well", 700, 0, 1),
        ("ill", "old", "failed", 300, 100, 0),
        ("well", "none", "well", 1, 0, 0),
        ("failed", "none", "failed", 1, 0, 0),
    ]
    table = pd.DataFrame(rows, columns=["state", "action", "next_state", "count", "cost", "cures"])
    return DecisionProcess.from_table(table, outcomes=["cures"], **arguments)


@pytest.mark.parametrize(("joint", "level"), [(False, 0.9), (True, 0.95)])
def test_intervals_from_counts_are_those_of_clopper_and_pearson(joint, level):
    doubt = Doubt.from_counts(level=0.9, shape="intervals", joint=joint)
    found = solve_worst_case(trial(), doubt, criterion="total")
    old, new = (binomtest(k, n).proportion_ci(level).high for k, n in ((300, 1000), (2, 10)))
    assert found.values.loc["ill"].tolist() == pytest.approx([100 * old, 30, 100 * new, 20])
    assert (found.policy["ill"], found.ordinary_policy["ill"]) == ("old", "new")
    assert found.probabilities.loc[
        ("ill", "old", "failed"), ["upper", "worst"]
    ].tolist() == pytest.approx([old, old])


def test_a_ball_from_counts_of_two_outcomes_is_hoeffdings_bound():
    counts = {("ill", "new"): 40, ("ill", "old"): 500}
    found = solve_worst_case(trial(), Doubt.from_counts(counts, joint=False), horizon=1)
    margin = np.sqrt(np.log(2 / 0.05) / (2 * 500))
    assert found.values.loc["ill", "worst"] == pytest.approx(100 * (0.3 + margin))


def test_an_outcome_given_by_transition_moves_with_the_probabilities():
    found = solve_worst_case(trial(), Doubt.within(0.1), "cures", maximize=True, horizon=1)
    assert found.values.loc["ill", ["worst", "expected"]].tolist() == pytest.approx([0.7, 0.8])


def test_a_transition_never_observed_is_not_taken_as_impossible():
    rows = [("ill", "a", "well", 2, 0), ("ill", "a", "ill", 0, 1), ("well", "a", "well", 5, 0)]
    table = pd.DataFrame(rows, columns=["state", "action", "next_state", "count", "cost"])
    found = solve_worst_case(
        DecisionProcess.from_table(table), Doubt.from_counts(shape="intervals"), horizon=1
    )
    assert found.values.loc["ill", "worst"] == pytest.approx(1 - np.sqrt(0.025))
    unlisted = solve_worst_case(
        DecisionProcess.from_table(table.drop(1)), Doubt.from_counts(), horizon=1
    )
    assert "does not list stay impossible" in unlisted.notes[0]


def bounds(*rows):
    return Doubt.between(
        pd.DataFrame(rows, columns=["state", "action", "next_state", "lower", "upper"])
    )


def test_given_intervals_bind_on_both_sides_and_leave_other_rows_certain():
    doubt = bounds(("ill", "new", "failed", 0, 0.6), ("ill", "new", "well", 0.55, 1))
    assert solve_worst_case(trial(), doubt, horizon=1).values.loc["ill"].tolist() == pytest.approx(
        [30, 30, 45, 20]
    )
    alone = solve_worst_case(trial(), bounds(("ill", "new", "failed", 0, 0.6)), horizon=1)
    assert "only one probability has an interval" in alone.notes[0]


def test_margins_may_differ_by_row():
    margins = pd.DataFrame({"new": [0.3], "old": [0.01]}, index=["ill"])
    values = solve_worst_case(trial(), Doubt.within(margins), horizon=1).values
    assert values.loc["ill"].tolist() == pytest.approx([31, 30, 50, 20])


def test_a_total_that_doubt_can_make_endless_is_refused():
    process = DecisionProcess([[[0.95, 0.05], [0, 1]]], [1, 0], states=["ill", "well"])
    with pytest.raises(InputError, match="for ever among 'ill'"):
        solve_worst_case(process, Doubt.within(0.05), criterion="total")


@pytest.mark.parametrize(
    ("doubt", "message"),
    [
        (0.1, "must be a Doubt"),
        (Doubt.within(-0.1), "margin is -0.1"),
        (Doubt.ball({"ill": 0.1}), r"keyed by \(state, action\)"),
        (Doubt.ball({("ill", "nwe"): 0.1}), "no action 'nwe'. Did you mean 'new'"),
        (Doubt.from_counts({("ill", "new"): 5}), "state 'ill', action 'old' has none"),
        (bounds(("ill", "new", "well", 0.9, 1)), "hold the probability, 0.8"),
        (bounds(("ill", "new", "well", 0, np.nan)), "the interval is 0 to nan"),
        (bounds(*[("ill", "new", "well", 0, 1)] * 2), "listed twice"),
        (bounds(("ill", "new", "ill", 0, 0.1)), "has no cost"),
        (bounds(("ill", "new", "wel", 0, 1)), "Did you mean 'well'"),
    ],
)
def test_bad_doubt_is_named(doubt, message):
    with pytest.raises(InputError, match=message):
        solve_worst_case(trial(), doubt, horizon=1)


def test_counts_are_needed_where_the_process_has_none():
    with pytest.raises(InputError, match="not built from counts"):
        solve_worst_case(catarrh(), Doubt.from_counts(), horizon=1)


def test_a_state_that_nobody_left_is_said_to_be_taken_as_final():
    rows = [
        ("well", "none", "well", 9, 0),
        ("well", "none", "ill", 0, 5),
        ("ill", "x", "ill", 1, 1),
    ]
    table = pd.DataFrame(rows, columns=["state", "action", "next_state", "count", "cost"])
    found = solve_worst_case(DecisionProcess.from_table(table), Doubt.from_counts(), horizon=1)
    assert "Nothing leaves 'well', so it is taken as final" in found.notes[0]
