from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.policy.solver import solve
from carepath.policy.treatments import process_from_chains
from tests.models.leprosy import leprosy

STATES = ["well", "ill"]
RATES = {"wait": np.array([[-0.3, 0.3], [0.2, -0.2]]), "drug": np.array([[-0.2, 0.2], [1.5, -1.5]])}
STATE_COSTS = {"wait": np.array([0, 10]), "drug": np.array([4, 14])}
MOVE_COSTS = {name: {("well", "ill"): 6} for name in RATES}
FLOWING = {name: ContinuousChain(rates, STATES) for name, rates in RATES.items()}


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_continuous_chains_against_every_policy(form):
    interval, rate = 2.5, 0.05
    steps, costs = {}, {}
    for name, rates in RATES.items():
        flow = STATE_COSTS[name] + np.array([6 * rates[0, 1], 0])
        spent = integrate.quad_vec(
            lambda t, q=rates: linalg.expm(q * t) * np.exp(-rate * t), 0, interval
        )
        steps[name], costs[name] = linalg.expm(rates * interval), spent[0] @ flow + (name == "drug")
    factor = np.exp(-rate * interval)
    values = {
        policy: np.linalg.solve(
            np.eye(2) - factor * np.array([steps[name][at] for at, name in enumerate(policy)]),
            [costs[name][at] for at, name in enumerate(policy)],
        )
        for policy in product(RATES, repeat=2)
    }
    best = min(values, key=lambda policy: values[policy].sum())
    process = process_from_chains(
        {name: ContinuousChain(form(rates), STATES) for name, rates in RATES.items()},
        STATE_COSTS,
        MOVE_COSTS,
        review_costs={"drug": 1},
        review_interval=interval,
        discount_rate=rate,
    )
    solution = solve(process, discount_factor=factor)
    assert tuple(solution.policy) == best == ("wait", "drug")
    assert_allclose(solution.values, values[best], rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("interval", [1, 3])
def test_one_treatment_costs_what_its_chain_does_in_any_order_of_states(form, interval):
    matrix = linalg.expm(RATES["drug"])
    chains = {
        "dear": DiscreteChain(np.eye(2), STATES),
        "drug": DiscreteChain(form(matrix[::-1, ::-1]), STATES[::-1]),
    }
    costs = {"dear": 1000, "drug": {"well": 4, "ill": 14}}
    process = process_from_chains(
        chains, costs, {"drug": {("well", "ill"): 6}}, review_interval=interval
    )
    step = np.array([4 + 6 * matrix[0, 1], 14])
    expected = sum(np.linalg.matrix_power(matrix, k) @ step for k in range(6))
    assert_allclose(solve(process, horizon=6 // interval).values, expected)


def test_a_treatment_can_be_limited_to_some_states():
    process = process_from_chains(
        FLOWING, STATE_COSTS, review_interval=1, available={"drug": "well"}
    )
    assert solve(process, horizon=9).policy["ill"] == "wait"


def test_an_outcome_accrues_over_the_period():
    well = {name: {"well": 1} for name in RATES}
    process = process_from_chains(FLOWING, review_interval=2, outcomes={"healthy": well})
    table = process.to_table().groupby(["state", "action"])["healthy"].first()
    assert table["well", "wait"] == pytest.approx(0.4 * 2 + 0.6 * (1 - np.exp(-1)) / 0.5)


def test_chains_that_change_with_time_give_a_process_by_step():
    chain = ContinuousChain.piecewise([RATES["wait"], RATES["drug"]], [3], STATES)
    process = process_from_chains(
        {"only": chain}, {"only": {"ill": 1}}, review_interval=2, horizon=3
    )
    expected = [chain.time_in_states(state, 6)["ill"] for state in STATES]
    assert_allclose(solve(process, horizon=3).values, expected)
    with pytest.raises(InputError, match="Give a horizon"):
        process_from_chains({"only": chain}, review_interval=2)


@pytest.mark.parametrize(
    ("chains", "options", "message"),
    [
        (FLOWING, {"review_interval": None}, "need a review_interval"),
        (FLOWING, {"state_costs": {"drgu": 1}}, "Did you mean 'drug'"),
        (FLOWING, {"state_costs": {"ill": 1}}, "under each treatment"),
        (FLOWING, {"state_costs": {"drug": {"sick": 1}}}, "Treatment 'drug': state_costs"),
        (FLOWING | {"other": ContinuousChain(RATES["drug"])}, {}, "same states"),
        (FLOWING | {"other": DiscreteChain(np.eye(2), STATES)}, {}, "mix discrete"),
        ({"other": leprosy()}, {}, "SemiMarkovChain"),
        ({}, {}, "must map"),
    ],
)
def test_bad_input(chains, options, message):
    with pytest.raises(InputError, match=message):
        process_from_chains(chains, **{"review_interval": 1} | options)
