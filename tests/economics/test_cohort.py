import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

from carepath import InputError
from carepath.economics import CohortModel, Payoff, Strategy, Subgroup, budget_impact
from tests.economics.cohorts import alone, drug_model, gain, mortal, survival_sum, totals


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("longest", [2, 99])
def test_tunnels_against_every_path(seed, longest):
    """Chances and amounts depend on the cycle and on the stay; all 3^5 histories are added up."""
    rng, horizon = np.random.default_rng(seed), 5
    chance = rng.dirichlet(np.ones(3), (horizon + 1, horizon + 2, 3))
    in_state, on_move = rng.random((horizon + 1, horizon + 2, 3)), rng.random(chance.shape)

    def cell(table, *at):
        def read(p):
            stay = np.minimum(p["cycle_in_state"], longest).astype(int)
            return table[(p["cycle"].astype(int), stay, *at)]

        return read

    def by_pair(table):
        return {i: {j: cell(table, i, j) for j in range(3)} for i in range(3)}

    payoff = Payoff(
        per_cycle={i: cell(in_state, i) for i in range(3)},
        per_transition=by_pair(on_move),
        on_entry={2: lambda p: p["cycle_in_state"]},
    )
    expected = 0
    for path in product(range(3), repeat=horizon):
        weight, cost, state, stay = 1, 0, 0, 1
        for cycle, target in enumerate(path, start=1):
            at, later = (cycle, min(stay, longest), state), stay + 1 if target == state else 1
            weight *= chance[(*at, target)]
            cost += (in_state[at] + in_state[cycle, min(later, longest), target]) / 2
            cost += on_move[(*at, target)] + stay * (target == 2 != state)
            state, stay = target, later
        expected += weight * cost
    strategy = Strategy(by_pair(chance), 0, costs={"all": payoff})
    model = alone(strategy, horizon=horizon, counting="trapezoid")
    assert model.run().totals().loc["only", "cost"] == pytest.approx(expected, rel=1e-12)
    assert model._totals({}, 1)[0] == pytest.approx(expected, rel=1e-12)


def test_stays_that_nobody_can_have_reached_are_not_checked():
    dies = lambda p: 0.1 / (p["cycle"] - p["cycle_in_state"] + 1)  # noqa: E731
    assert totals(mortal(dies))["years"] == pytest.approx(survival_sum(0.1))


def test_age_turns_exactly_on_the_birthday_with_monthly_cycles():
    old = {"old": Payoff(per_cycle={"Alive": lambda p: p["age"] >= 67})}
    options = {"horizon": 96, "cycle_length": 1 / 12, "parameters": {"start_age": 60}}
    assert totals(mortal(0, effects=old), **options)["old"] == 12


def test_overrides_reach_derived_parameters_and_leave_other_strategies_alone():
    usual = mortal("dies")
    strategies = {"low": usual.changed(parameters={"base": 0.05}), "usual": usual}
    parameters = {"base": 0.1, "dies": lambda p: 2 * p["base"]}
    model = CohortModel(strategies, horizon=10, counting="start", parameters=parameters)
    assert model.run().totals()["years"].tolist() == pytest.approx([*map(survival_sum, (0.1, 0.2))])
    assert model.run({"base": 0.2}).totals().loc["usual", "years"] == pytest.approx(
        survival_sum(0.4)
    )


def test_subgroups_are_weighted_and_a_strategy_builds_on_their_values():
    groups = {"frail": Subgroup(10, {"dies": 0.4}), "fit": Subgroup(30)}
    result = drug_model(subgroups=groups).run()
    assert result.compare().loc["drug", "icer"] == pytest.approx(4000 / (gain(0.4) + 3 * gain()))
    frail = result.by_subgroup().loc["drug", "frail"]
    assert frail.tolist() == pytest.approx([0.25, 1000, survival_sum(0.2)])


@pytest.mark.parametrize("cycle_length", [1, 1 / 12, 7 / 365.25, 2.5])
def test_breakdowns_add_up_to_the_totals(cycle_length):
    costs = {
        "care": Payoff(per_year={"Alive": 10}, once=3),
        "death": Payoff(on_entry={"Dead": 50}),
    }
    options = {"horizon": 61, "counting": "simpson", "discount_rate": 0.03}
    result = alone(mortal(0.02, costs=costs), cycle_length=cycle_length, **options).run()
    for discounted in (True, False):
        whole = result.totals(discounted=discounted)
        for part in (result.by_state, result.by_year):
            summed = part(discounted=discounted).groupby("strategy").sum()
            pd.testing.assert_frame_equal(summed, whole)
    assert result.by_state()["cost"]["only", "Dead"] == pytest.approx(
        result.by_category().loc["only", "death"], rel=1e-13
    )


def test_long_cycles_are_split_among_years():
    by_year = alone(mortal(0), horizon=2, cycle_length=1.25).run().by_year()
    assert by_year["years"].tolist() == pytest.approx([1, 1, 0.5])


def test_a_frame_of_transitions_is_read_by_label():
    table = pd.DataFrame([[0.1, 0.9], [1, 0]], ["Alive", "Dead"], ["Dead", "Alive"])
    assert totals(mortal().changed(transitions=table))["years"] == pytest.approx(survival_sum(0.1))


def test_slips_are_noted():
    odd = {"odd": Payoff(per_transition={"Dead": {"Alive": 1}})}
    notes = alone(mortal(parameters={"deis": 0.2}, costs=odd)).run().notes
    assert "cannot happen" in notes[0]
    assert "'deis', but nothing reads it" in notes[1]


@pytest.mark.parametrize(
    ("strategy", "parameters", "words"),
    [
        (mortal("deis"), {"dies": 0.1}, "Did you mean 'dies'"),
        (mortal("a"), {"a": "b", "b": lambda p: p["a"]}, "a → b → a"),
        (mortal("a"), {"a": "a"}, "a → a"),
        (mortal(lambda p: 0.3 * p["cycle"]), {}, "'Alive' to 'Dead' is 1.2 in cycle 4"),
        (mortal("rest"), {}, "'rest' 2 times"),
        (mortal(math.nan), {}, "finite"),
        (mortal([0.1, 0.2]), {}, "shape"),
        (mortal(lambda p: math.exp(-p["cycle"])), {}, "np.exp"),
        (mortal(lambda p: p["age"] / 1000), {}, "start_age"),
        (mortal(), {"age": 60}, "start_age"),
        (mortal().changed(start="alive"), {}, "Did you mean 'Alive'"),
        (mortal().changed(start={"Alive": 0.5}), {}, "sum to 0.5"),
        (mortal().changed(transitions={"Alive": {"Alive": 0.6}}), {}, "'Alive' sum to 0.6"),
        (mortal().changed(transitions={"Alive": {"Gone": 1}}), {}, "'Gone', which has no row"),
        (mortal(costs={"c": Payoff(per_year={"Ill": 1})}), {}, "'c' names 'Ill'"),
        (mortal(costs={"c": Payoff(once="cycle")}), {}, "must not change with time"),
    ],
)
def test_bad_models(strategy, parameters, words):
    with pytest.raises(InputError, match=words):
        totals(strategy, parameters=parameters)


def test_a_short_tunnel_suits_a_long_horizon():
    first_days = {"days": Payoff(per_cycle={"Dead": lambda p: p["cycle_in_state"] <= 3})}
    assert totals(mortal(effects=first_days), horizon=8000)["days"] == pytest.approx(3)


def test_a_tunnel_too_long_for_memory_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="limit"):
        totals(mortal(lambda p: 1 / (p["cycle"] + p["cycle_in_state"])), horizon=200_000)


@pytest.fixture(scope="module")
def three_ways():
    def paying(yearly, once=0):
        return mortal(0.5, costs={"care": Payoff(per_year={"Alive": yearly}, once=once)})

    strategies = {"old": paying(100), "other": paying(200), "new": paying(40, once=100)}
    options = {"horizon": 3, "counting": "start", "discount_rate": 0.1, "cohort_size": 7}
    return CohortModel(strategies, **options).run()


def test_budget_impact_by_hand(three_ways):
    # A patient's years cost 100, 50, 25 on the old and 140, 20, 10 on the new, undiscounted.
    impact = budget_impact(three_ways, new_patients=[10, 20, 20], uptake={"new": [0.1, 0.5, 1]})
    assert impact.by_year["current_cost"].tolist() == pytest.approx([1000, 2500, 3250])
    assert impact.by_year["impact"].tolist() == pytest.approx([40, 400 - 30, 800 - 300 - 15])
    assert impact.patients["new"].tolist() == [1, 10, 20]


def test_a_budget_takes_any_labels_and_needs_a_result():
    strategies = {1: mortal(), 0: mortal(costs={"test": Payoff(once=3)})}
    model = CohortModel(strategies, horizon=1, counting="end")
    options = {"new_patients": [10], "uptake": {0: 0.5}}
    assert budget_impact(model.run(), **options).by_year["impact"].tolist() == [15]
    with pytest.raises(InputError, match=r"run\(\)"):
        budget_impact(model, **options)


def test_a_notebook_shows_the_notes():
    result = alone(mortal(parameters={"deis": 0.2})).run()
    for shown in (result, budget_impact(result, new_patients=[1], uptake={})):
        assert "nothing reads it" in shown._repr_html_()


def test_uptake_displaces_current_practice_in_proportion(three_ways):
    current = {"old": 0.75, "other": 0.25}
    impact = budget_impact(
        three_ways, new_patients=100, uptake={"new": 0.2}, current=current, years=1
    )
    assert impact.patients.loc[1].tolist() == pytest.approx([60, 20, 20])
    assert impact.by_year.loc[1, "impact"] == pytest.approx(20 * 140 - 15 * 100 - 5 * 200)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"years": 4}, "Lengthen"),
        ({"years": None}, "number of years"),
        ({"uptake": {"new": 25}}, "more than 1"),
        ({"uptake": {"old": 0.5}}, "no other strategy"),
        ({"uptake": {"nwe": 0.5}}, "Did you mean 'new'"),
        ({"new_patients": [1, 2]}, "lists 2 years"),
        ({"new_patients": [1, [2], 3]}, "finite number"),
        ({"new_patients": 1e308}, "too large"),
        ({"current": {"old": 0.5}}, "sum to 0.5"),
    ],
)
def test_bad_budgets(three_ways, options, words):
    given = {"new_patients": 1, "uptake": {"new": 0.5}, "years": 3, **options}
    with pytest.raises(InputError, match=words):
        budget_impact(three_ways, **given)
