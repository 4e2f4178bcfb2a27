import numpy as np
import pytest
import scipy

from carepath import InputError
from carepath.economics import Payoff, Strategy, beta, probabilistic_analysis
from carepath.models import ContinuousChain, DiscreteChain, SemiMarkovChain
from carepath.policy import DecisionProcess, solve
from tests.economics.cohorts import LIFE, RULES, alone, mortal, totals

STATES = ["Alive", "Dead"]
DEATH = {"death": Payoff(on_entry={"Dead": 100})}


def following(chain, start="Alive", **options):
    return Strategy(chain, start, costs=DEATH, effects=LIFE, **options)


def decaying(rate):
    return ContinuousChain([[0, rate], [0, 0]], STATES)


@pytest.mark.parametrize("rule", RULES)
def test_chains_agree_with_the_same_table(rule):
    matrix = [[0.9, 0.1], [0, 1]]
    expected = totals(mortal(costs=DEATH), counting=rule, discount_rate=0.03).tolist()
    for chain in (
        DiscreteChain(matrix, STATES),
        DiscreteChain(scipy.sparse.csr_array(matrix), STATES),
        DiscreteChain.by_step([matrix] * 10, STATES),
        decaying(-np.log(0.9)),
    ):
        found = totals(following(chain), counting=rule, discount_rate=0.03)
        assert found.tolist() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("unit", "cycle_length"), [(None, 1), (1 / 365.25, 0.5)])
def test_exact_counting_with_a_rate_that_steps_inside_a_cycle(unit, cycle_length):
    first, second = 0.3 + np.log(1.1), 0.3 + np.log(1.02)
    early = -np.expm1(-2.25 * first) / first
    years = early + np.exp(-2.25 * first) * -np.expm1(-7.75 * second) / second
    found = totals(
        following(decaying(0.3 * (unit or 1)), time_unit=unit),
        counting="exact",
        horizon=10 / cycle_length,
        cycle_length=cycle_length,
        discount_rate={0: 0.1, 2.25: 0.02},
    )
    assert found.tolist() == pytest.approx([100 * 0.3 * years, years], rel=1e-9)


def test_a_semi_markov_strategy_against_quadrature():
    law = scipy.stats.weibull_min(1.7, scale=4)
    chain = SemiMarkovChain([[0, 1], [0, 1]], [law, None], STATES)
    found = totals(following(chain), counting="exact", discount_rate=0.05)
    expected = [
        scale * scipy.integrate.quad(lambda t, curve=curve: curve(t) * 1.05**-t, 0, 10)[0]
        for scale, curve in ((100, law.pdf), (1, law.sf))
    ]
    assert found.tolist() == pytest.approx(expected, rel=1e-6)


def test_an_uncertain_start_and_discount_rate_on_a_fixed_chain():
    strategy = following(decaying(0.3), {"Alive": "share", "Dead": "rest"})
    parameters = {"share": 0.5, "rate": 0.03}
    model = alone(
        strategy, counting="exact", horizon=3, discount_rate="rate", parameters=parameters
    )
    laws = {name: beta(mean=mean, standard_error=0.01) for name, mean in parameters.items()}
    result = probabilistic_analysis(model, laws, draws=4)
    force = 0.3 + np.log1p(result.parameters["rate"])
    expected = result.parameters["share"] * -np.expm1(-3 * force) / force
    np.testing.assert_allclose(result.effects["only"], expected)


@pytest.fixture(scope="module")
def process():
    moves = [[[0.7, 0.3], [0.1, 0.9]], [[0.95, 0.05], [0.6, 0.4]]]
    names = {"states": ["well", "ill"], "actions": ["wait", "treat"]}
    return DecisionProcess(moves, [[0, 4], [10, 16]], outcomes={"ill": [0, 1]}, **names)


def test_a_policy_that_changes_by_step_costs_what_its_solver_says(process):
    solution = solve(process, horizon=6, discount_factor=1 / 1.05)
    assert solution.policy_by_step["ill"].nunique() == 2
    strategy = Strategy.from_policy(process, solution, "ill")
    found = totals(strategy, horizon=6, discount_rate=0.05)
    assert found["cost"] == pytest.approx(solution.values["ill"])
    with pytest.raises(InputError, match="covers 6 steps"):
        totals(strategy, horizon=7)


def test_a_mixed_policy_with_another_outcome_is_not_corrected(process):
    policy = {"well": "wait", "ill": {"wait": 0.5, "treat": 0.5}}
    strategy = Strategy.from_policy(process, policy, "ill", effects={"years ill": "ill"})
    found = totals(strategy, horizon=2, counting="trapezoid")
    assert found.tolist() == pytest.approx([13 * 1.65, 1.65])


def test_what_a_chain_cannot_do_is_refused():
    stepped = DiscreteChain(np.eye(2), STATES)
    with pytest.raises(InputError, match="one step"):
        totals(following(stepped, time_unit=1 / 12))
    with pytest.raises(InputError, match="continuous-time"):
        totals(following(stepped), counting="exact")
    timed = {"c": Payoff(per_cycle={"Alive": "cycle_in_state"})}
    with pytest.raises(InputError, match="tunnel"):
        totals(following(stepped).changed(costs=timed))
