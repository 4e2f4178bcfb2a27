import numpy as np
import pandas as pd
import pytest

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.objective import NetBenefit
from carepath.policy.tradeoffs.outcomes import evaluate_outcomes, solve_outcomes
from tests.policy.tradeoffs.small_models import CRITERIA, catarrh, random_model


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("objective", "maximize", "gains"),
    [
        (None, None, [-1, 0, 0]),
        ("health", True, [0, 0, 1]),
        (["cost", "drugs"], None, [-1, -1, 0]),
        (NetBenefit(["cost", "drugs"], "health", 3), None, [-1, -1, 3]),
        (NetBenefit("drugs", "health", 3, lower_is_better=True), None, [0, -1, -3]),
    ],
)
def test_the_objective_is_optimised_and_every_outcome_reported(
    objective, maximize, gains, criterion
):
    model = random_model(5, criterion)
    found = solve_outcomes(model.process, objective, maximize=maximize, **model.arguments)
    totals = found.totals(model.start, patients=10) / 10
    assert totals @ np.array(gains) == pytest.approx((model.every_total() @ gains).max())
    labels = found.solution.policy_by_step if criterion == "finite" else found.policy
    assert totals.to_numpy() == pytest.approx(model.totals(model.shares(model.positions(labels))))


def test_a_process_of_rewards_maximises_only_its_own():
    process = DecisionProcess(
        np.ones((2, 1, 1)), [[1, 2]], maximize=True, outcomes={"cost": [[3, 4]]}
    )
    assert solve_outcomes(process, horizon=1).outcomes.loc[0].to_dict() == {"reward": 2, "cost": 4}
    assert solve_outcomes(process, "cost", horizon=1).policy[0] == 0


def test_terminal_amounts_belong_to_their_own_outcome():
    process = DecisionProcess([[[1]]], [1], outcomes={"health": [2]})
    given = {"horizon": 1, "discount_factor": 0.5}
    own = evaluate_outcomes(process, [0], terminal_costs={0: 10}, **given)
    named = evaluate_outcomes(process, [0], terminal_costs=pd.DataFrame({"health": [10]}), **given)
    assert (own.loc[0].tolist(), named.loc[0].tolist()) == ([6, 2], [1, 7])


@pytest.mark.parametrize(
    ("objective", "arguments", "message"),
    [
        ("days ill", {}, "Did you mean 'days_ill'"),
        ([], {}, "names no outcome"),
        (["drugs", "drugs"], {}, "lists 'drugs' twice"),
        ({"drugs": "x"}, {}, "the weight of 'drugs'"),
        (NetBenefit("drugs", "days_ill", -1), {}, "willingness_to_pay is -1"),
        (NetBenefit("drugs", "days_ill", 1), {"maximize": False}, "always maximised"),
        (None, {"terminal_costs": pd.DataFrame({"x": [1]})}, "no outcome 'x'"),
    ],
)
def test_bad_objectives_are_named(objective, arguments, message):
    with pytest.raises(InputError, match=message):
        solve_outcomes(catarrh(), objective, horizon=2, **arguments)
