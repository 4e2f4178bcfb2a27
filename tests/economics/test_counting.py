import numpy as np
import pytest

from carepath import InputError
from carepath.economics import CohortModel, Payoff, Strategy
from tests.economics.cohorts import LIFE, RULES, alone, mortal, totals


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("horizon", [1, 3, 10, 11])
def test_nobody_dies_so_every_cycle_counts_in_full(rule, horizon):
    assert totals(mortal(0), counting=rule, horizon=horizon)["years"] == pytest.approx(horizon)


@pytest.mark.parametrize("rule", RULES)
def test_one_off_and_transition_costs_are_never_corrected(rule):
    costs = {
        "start": Payoff(once=4),
        "entry": Payoff(on_entry={"Dead": 2000}),
        "move": Payoff(per_transition={"Alive": {"Dead": 2000}}),
    }
    dies_once = mortal(lambda p: 0.1 * (p["cycle"] == 1), costs=costs)
    result = alone(dies_once, counting=rule, cohort_size=1000).run()
    assert result.by_category().loc["only"].tolist() == pytest.approx([4000, 200_000, 200_000])


@pytest.mark.parametrize("rule", [*RULES, [2] * 11])
def test_no_rule_alters_the_trace(rule):
    trace = alone(mortal(), counting=rule, cohort_size=1000).run().trace("only")
    np.testing.assert_allclose(trace["Alive"], 1000 * 0.9 ** np.arange(11))
    np.testing.assert_allclose(trace.sum(axis="columns"), 1000)


@pytest.mark.parametrize("rule", RULES)
def test_an_amount_for_two_cycles_is_paid_for_two(rule):
    course = Payoff(per_cycle={"Alive": lambda p: 100 * (p["cycle"] <= 2)})
    assert totals(mortal(0, costs={"drug": course}), counting=rule)["cost"] == pytest.approx(200)


@pytest.mark.parametrize(
    ("rule", "first", "weights", "times"),
    [
        ("start", None, [1, 1, 1, 1, 0], [0, 1, 2, 3, 4]),
        ("start", True, [1, 1, 1, 1, 0], [1, 2, 3, 4, 5]),
        ("end", None, [0, 1, 1, 1, 1], [0, 1, 2, 3, 4]),
        ("end", False, [0, 1, 1, 1, 1], [0, 0, 1, 2, 3]),
        ("trapezoid", None, [0.5, 1, 1, 1, 0.5], [0, 1, 2, 3, 4]),
        ("trapezoid", True, [0.5, 1, 1, 1, 0.5], [1, 2, 3, 4, 5]),
        ("simpson", False, np.array([1, 4, 2, 4, 1]) / 3, [0, 1, 2, 3, 4]),
        ([3, 1, 4, 1, 5], None, [3, 1, 4, 1, 5], [0, 1, 2, 3, 4]),
    ],
)
def test_weights_and_discount_times(rule, first, weights, times):
    found = totals(
        mortal(), horizon=4, counting=rule, discount_rate=0.05, discount_first_cycle=first
    )
    expected = np.sum(weights * 0.9 ** np.arange(5) * 1.05 ** -np.array(times, dtype=float))
    assert found["years"] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(("first", "offset"), [(None, 0.5), (False, 0), (True, 1)])
def test_cycle_mean_has_one_discount_factor_a_cycle(first, offset):
    found = totals(mortal(), counting="cycle_mean", discount_rate=0.05, discount_first_cycle=first)
    cycles = np.arange(10)
    assert found["years"] == pytest.approx(np.sum(0.95 * 0.9**cycles / 1.05 ** (cycles + offset)))


def test_moves_are_discounted_from_the_middle_of_the_cycle_and_one_offs_not_at_all():
    costs = {"death": Payoff(on_entry={"Dead": 100}), "start": Payoff(once=7)}
    result = alone(mortal(1, costs=costs), counting="trapezoid", discount_rate=0.21).run()
    assert result.by_category().loc["only"].tolist() == pytest.approx([100 / 1.1, 7])


def test_own_weights_that_miscount_are_noted():
    assert "sum to 11, not 10" in alone(mortal(), counting=[1] * 11).run().notes[0]


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ("start", [1, 1, 1, 1, 1, 0]),
        ("end", [0, 1, 1, 1, 1, 1]),
        ("trapezoid", [0.5, 1, 1, 1, 1, 0.5]),
        ("simpson", [1 / 3, 4 / 3, 1 / 3 + 3 / 8, 9 / 8, 9 / 8, 3 / 8]),
    ],
)
def test_a_rule_written_as_weights_gives_each_year_the_same_amounts(rule, weights):
    strategy = mortal(costs={"care": Payoff(per_cycle={"Alive": lambda p: p["cycle"] ** 2})})
    named, own = (alone(strategy, horizon=5, counting=c).run().by_year() for c in (rule, weights))
    np.testing.assert_allclose(own, named, rtol=1e-13)


def test_three_percent_a_year_in_monthly_cycles():
    result = alone(mortal(0), horizon=24, cycle_length=1 / 12, discount_rate=0.03).run()
    assert "0.246627% a cycle" in result.conventions[2]
    expected = np.sum(1.00246627 ** -np.arange(24.0)) / 12
    assert result.totals().loc["only", "years"] == pytest.approx(expected, rel=1e-8)


def test_separate_and_stepped_rates():
    strategy = mortal(0, costs={"care": Payoff(per_year={"Alive": 1})})
    rates = {"costs": {0: 0.1, 2: 0.05}, "effects": 0.02}
    found = totals(strategy, horizon=4, counting="end", discount_rate=rates)
    assert found["cost"] == pytest.approx(1 / 1.1 + (1 + 1 / 1.05 + 1 / 1.05**2) / 1.21)
    assert found["years"] == pytest.approx((1 - 1.02**-4) / 0.02)


def test_strategies_that_start_in_different_states_have_their_own_traces():
    first = Strategy({"Alive": {"Alive": 1}, "Dead": {"Dead": 1}}, "Alive", effects=LIFE)
    mixed = first.changed(start={"Dead": 0.25, "Alive": "rest"})
    strategies = {"a": first, "b": first.changed(start="Dead"), "c": mixed}
    result = CohortModel(strategies, horizon=4, counting="trapezoid").run()
    assert result.totals()["years"].tolist() == [4, 0, 3]
    assert result.trace("b")["Dead"].eq(1).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"counting": "trapezium"}, "Did you mean 'trapezoid'"),
        ({"counting": [1, 1]}, "Give 11"),
        ({"counting": None}, "rule's name"),
        ({"counting": dict.fromkeys(range(11), 1)}, "list of weights"),
        ({"discount_first_cycle": "no"}, "True, False"),
        ({"counting": "exact"}, "continuous-time"),
        ({"discount_rate": 3.5}, "0.035 for 3.5%"),
        ({"discount_rate": {30: 0.03}}, "year 0"),
        ({"discount_rate": {"costs": 0.03}}, "both"),
        ({"horizon": 10**9}, "limit"),
        ({"horizon": 2.5}, "whole"),
        ({"cycle_length": 0}, "above 0"),
    ],
)
def test_bad_conventions(options, words):
    with pytest.raises(InputError, match=words):
        totals(mortal(), **options)
