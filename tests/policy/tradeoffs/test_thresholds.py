from dataclasses import replace

import numpy as np
import pytest

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.objective import NetBenefit
from carepath.policy.tradeoffs.thresholds import price_thresholds
from tests.policy.tradeoffs.small_models import CRITERIA, catarrh, random_model


def by_enumeration(model, priced, discount=None):
    """The least price change at which a policy that shuns `priced` is best from every state."""
    shares = model.shares(model.policies())
    shuns = ~(shares * priced).any(axis=(1, 2, 3))
    change = -np.inf
    for start in np.eye(len(model.states)):
        visits = model.visits(shares, start, discount).sum(axis=1)
        costs, uses = ((visits * each).sum(axis=(1, 2)) for each in (model.amounts[0], priced))
        using = uses > 1e-9
        change = max(
            change, ((costs[shuns].min() - costs[using]) / uses[using]).max(initial=-np.inf)
        )
    return change


def check_thresholds(seed, criterion, by):
    model = random_model(seed, criterion)
    if criterion == "finite":
        # Every state must be reachable at every step, or no total shows its late choices.
        model = replace(model, transitions=(model.transitions + 0.1) / 1.3)
    table = price_thresholds(model.process, by=by, **model.arguments).table
    size = model.amounts[0].max()
    live = np.arange(len(model.states)) < len(model.states) - (criterion == "total")
    for key, row in table.iterrows():
        state, action = key if by == "option" else (model.states, key)
        priced = np.outer(np.isin(model.states, state) & live, np.isin(model.actions, action))
        if not priced.any():
            assert row["change"] == 0
        elif criterion == "average" and seed % 2:
            # With passing states, the long run is the limit of ever lighter discounting.
            limit = by_enumeration(replace(model, criterion="discounted"), priced, 1 - 1e-5)
            wanted = np.copysign(np.inf, limit) if abs(limit) > 500 else limit
            assert row["change"] == pytest.approx(wanted, rel=5e-3, abs=5e-3)
        else:
            assert row["change"] == pytest.approx(by_enumeration(model, priced), abs=1e-8 * size)
        assert row["change"] >= 0 if row["in_policy"] else row["change"] <= 0


@pytest.mark.parametrize("by", ["option", "action"])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(4))
def test_thresholds_match_enumeration(seed, criterion, by):
    check_thresholds(seed, criterion, by)


def test_under_net_benefit_the_threshold_price_is_what_the_health_gain_is_worth():
    process = DecisionProcess(
        np.ones((2, 1, 1)),
        [[100, 100]],
        actions=["old", "new"],
        outcomes={"drugs": [[50, 900]], "qalys": [[0.70, 0.73]]},
    )
    goal = NetBenefit(["cost", "drugs"], "qalys", 20_000)
    table = price_thresholds(process, goal, price="drugs", discount_factor=0.9).table.loc[0]
    assert table["threshold_price"].tolist() == pytest.approx([900 - 600, 50 + 600])
    assert table["in_policy"].tolist() == [True, False]
    assert table["rival"].tolist() == ["new", "old"]


def test_a_price_with_a_weight_is_in_its_own_units():
    process = DecisionProcess(np.ones((2, 1, 1)), [[0, 6]], outcomes={"vials": [[1, 0]]})
    found = price_thresholds(process, {"cost": 1, "vials": 2}, price="vials", horizon=1)
    assert found.table["change"].tolist() == [2, -2]


def test_an_only_option_never_leaves_and_the_dead_pay_nothing():
    process = DecisionProcess(
        [[[0.5, 0.5], [0, 1]], [[0, 1], [0, 1]]],
        [[1, 3], [0, 0]],
        states=["ill", "dead"],
        actions=["wait", "treat"],
        available=[[True, True], [True, False]],
    )
    table = price_thresholds(process, criterion="total").table
    assert table["change"].tolist() == [0.5, -1, np.inf]
    found = price_thresholds(process, criterion="total", by="action")
    assert found.table["change"].to_dict() == {"wait": 0.5, "treat": -1}
    assert "No price is paid in 'dead'" in found.notes[0]


def test_states_narrow_the_table_without_changing_it():
    whole = price_thresholds(catarrh(), horizon=5).table
    assert price_thresholds(catarrh(), horizon=5, states="mild").table.equals(whole.loc[["mild"]])


def test_a_price_outside_the_objective_is_refused():
    with pytest.raises(InputError, match="'drugs' is not a cost in the objective"):
        price_thresholds(catarrh(), "days_ill", price="drugs", horizon=5)
