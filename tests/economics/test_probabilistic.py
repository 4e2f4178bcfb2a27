import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, uniform

from carepath import InputError, progress
from carepath.economics import (
    ProbabilisticComparison,
    Strategy,
    Subgroup,
    beta,
    gamma,
    probabilistic_analysis,
)
from carepath.economics.information import conditional_means, value_of_choosing
from carepath.models import fit_counts
from tests.economics.cohorts import LIFE, alone, drug_model, gain, mortal, survival_sum

LAWS = {"dies": beta(events=20, total=100), "price": gamma(mean=1000, standard_error=600)}


def test_every_draw_matches_the_closed_form_and_progress_adds_up():
    done = []

    @contextmanager
    def display(description, total):
        yield done.append

    with progress.shown_on(display):
        result = probabilistic_analysis(drug_model(), LAWS, draws=6001)
    added = result.effects["drug"] - result.effects["usual"]
    np.testing.assert_allclose(added, gain(result.parameters["dies"]), rtol=1e-11)
    np.testing.assert_array_equal(result.costs["drug"], result.parameters["price"])
    assert sum(done) == 6001
    assert len(done) > 1
    row = result.summary().loc["incremental_cost", "drug"]
    assert row["monte_carlo_error"] == pytest.approx(600 / np.sqrt(6001), rel=0.05)
    assert row[["lower", "upper"]].tolist() == pytest.approx(LAWS["price"].interval(0.95), rel=0.1)


def test_draws_together_equal_draws_one_by_one_with_tunnels_and_subgroups():
    dies = lambda p: p["dies"] * np.minimum(p["cycle_in_state"], 3) ** p["shape"] / 9  # noqa: E731
    model = alone(
        mortal(dies),
        counting="simpson",
        discount_rate={"costs": 0, "effects": {0: "rate", 4: 0.01}},
        parameters={"dies": 0.2, "shape": 0, "rate": 0.03, "size": 1},
        subgroups={"a": Subgroup("size", {"dies": 0.5}), "b": Subgroup(1)},
    )
    laws = dict.fromkeys(["dies", "shape", "rate", "size"], uniform(0, 0.9))
    result = probabilistic_analysis(model, laws, draws=5)
    each = [model.run(row).totals().iloc[0, 1] for _, row in result.parameters.iterrows()]
    np.testing.assert_allclose(result.effects["only"], each, rtol=1e-12)


def test_a_short_tunnel_that_also_changes_with_time_keeps_chunks_small():
    def dies(p):
        return p["x"] * np.where(p["cycle_in_state"] <= 2, 0.2, 0.1) / p["cycle"]

    model = alone(mortal(dies), horizon=200, parameters={"x": 0.5})
    tracemalloc.start()
    probabilistic_analysis(model, {"x": uniform()}, draws=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * 200 * 400


def refusing(p):
    """Fails for a whole batch, without saying which draw is at fault."""
    if np.any(p["x"] > 1):
        raise InputError("x is above 1.")
    return p["x"]


@pytest.mark.parametrize("cell", ["x", refusing])
def test_invalid_draws_stop_the_run_or_are_listed(cell):
    model = alone(mortal(cell), parameters={"x": 0.5})
    given = {"all": pd.DataFrame({"x": [0.1, 1.5, 0.2, 2, 0.3]})}
    with pytest.raises(InputError, match=r"2 of the 5 draws .* In draw 2: Strategy 'only'"):
        probabilistic_analysis(model, given, draws=5)
    result = probabilistic_analysis(model, given, draws=5, invalid_draws="exclude")
    assert result.invalid["x"].to_dict() == {2: 1.5, 4: 2}
    expected = {1: survival_sum(0.1), 3: survival_sum(0.2), 5: survival_sum(0.3)}
    assert result.effects["only"].to_dict() == pytest.approx(expected)
    assert "2 of the 5 draws" in result.notes[0]


def test_invalid_draws_keep_their_numbers_across_chunks():
    model = alone(mortal("x"), parameters={"x": 0.5})
    laws = {"x": norm(0.5, 0.2)}
    result = probabilistic_analysis(model, laws, draws=6000, invalid_draws="exclude")
    assert len(result.invalid) + len(result.effects) == 6000
    assert not result.invalid["x"].between(0, 1).any()
    np.testing.assert_allclose(result.effects["only"], survival_sum(result.parameters["x"]))


def test_any_function_gives_figures_and_how_often_each_choice_is_best():
    def plan(p):
        return {"beds": 2 * p["x"], "ward": "large" if p["x"] > 0.75 else "small"}

    result = probabilistic_analysis(plan, {"x": uniform()}, draws=4000, parameters={"x": 0.5})
    beds = result.summary(level=0.8).loc["beds", ["base", "mean", "lower", "upper"]]
    assert beds.tolist() == pytest.approx([1, 1, 0.2, 1.8], abs=0.04)
    small = result.choice_shares().loc["ward", "small"]
    assert small["base_case"]
    assert small["share"] == pytest.approx(0.75, abs=3 * small["monte_carlo_error"])


def test_draws_from_a_fit_are_listed_with_the_results_that_they_gave():
    fit = fit_counts([[80, 20], [0, 0]], ["Alive", "Dead"], absorbing_states=["Dead"])
    result = probabilistic_analysis(
        lambda p: alone(Strategy(p["fit"], "Alive", effects=LIFE)), {"fit": fit}, draws=30
    )
    dies = result.parameters[list(result.groups["fit"])].loc[:, lambda t: t.mean() < 0.5].iloc[:, 0]
    assert dies.std() == pytest.approx(0.04, rel=0.4)
    np.testing.assert_allclose(result.effects["only"], survival_sum(dies))


def sample(benefit, draws=20_000):
    """Independent standard normal a to e, and a new strategy whose extra net benefit is given."""
    given = pd.DataFrame(np.random.default_rng(0).normal(size=(draws, 5)), columns=list("abcde"))
    costs = pd.DataFrame({"old": 100 + given["e"], "new": 100 + given["e"] - benefit(given)})
    return ProbabilisticComparison(
        parameters=given, costs=costs, effects=0 * costs, willingness_to_pay=1
    )


def normal_loss(mean, spread):
    return spread * norm.pdf(mean / spread) - abs(mean) * norm.sf(abs(mean) / spread)


def assert_close(row, expected):
    value, error = row
    assert error < 0.03 * expected
    assert value == pytest.approx(expected, abs=3 * error)


def test_evpi_and_evppi_of_a_linear_normal_model():
    result = sample(lambda p: 1 + 3 * p["a"] + 4 * p["b"] + 2 * p["c"])
    assert_close(result.evpi().iloc[0], normal_loss(1, np.sqrt(29)))
    values = result.evppi({"a": ["a"], "ab": ["a", "b"], "all": list("abcde"), "d": "d"})
    for group, variance in {"a": 9, "ab": 25, "all": 29}.items():
        assert_close(values.loc[group], normal_loss(1, np.sqrt(variance)))
    assert values.loc["d", "evppi"] == 0
    assert result.acceptability().loc[1, "new"] == pytest.approx(
        norm.cdf(1 / np.sqrt(29)), abs=0.01
    )


def test_evppi_of_a_curve_and_of_an_interaction():
    # E max(a² − 1, 0) = 2φ(1), and E max(ab, 0) = 1/π; a straight line would find neither.
    curve = sample(lambda p: p["a"] ** 2 - 1 + p["c"]).evppi()
    assert_close(curve.loc["a"], 2 * norm.pdf(1))
    both = sample(lambda p: p["a"] * p["b"] + p["c"]).evppi({"ab": ["a", "b"], "a": ["a"]})
    assert_close(both.loc["ab"], 1 / np.pi)
    assert both.loc["a", "evppi"] < 0.02


@pytest.mark.parametrize("unit", [1e-300, 1e200])
def test_evppi_does_not_depend_on_the_unit_of_a_parameter(unit):
    result = sample(lambda p: p["a"] + p["b"], draws=200)
    scaled = replace(result, parameters=unit * result.parameters)
    np.testing.assert_allclose(scaled.evppi({"a": "a"}), result.evppi({"a": "a"}))


def test_the_monte_carlo_errors_match_the_spread_over_seeds():
    evpi, evppi = [], []
    for a, b in np.random.default_rng(0).normal(size=(200, 2, 1000)):
        benefit = np.column_stack([0 * a, 1 + 3 * a + 4 * b])
        evpi.append(value_of_choosing(benefit))
        evppi.append(value_of_choosing(benefit, conditional_means(a[:, None], benefit)))
    for rows in (evpi, evppi):
        values, errors = np.array(rows).T
        assert errors.mean() == pytest.approx(values.std(), rel=0.25)


def test_the_frontier_follows_the_mean_not_the_likeliest_and_ties_share():
    costs = pd.DataFrame({"safe": [1, 1, 1, 1], "gamble": [0, 0, 9, 1]})
    result = ProbabilisticComparison(parameters=costs[[]], costs=costs, effects=0 * costs)
    assert result.acceptability(0).loc[0].tolist() == [0.375, 0.625]
    assert result.acceptability_frontier([0]).iloc[0].tolist()[:2] == ["safe", 0.375]
    assert result.evpi(0).iloc[0, 0] == 0.5


def test_rounding_breaks_no_tie_and_a_dominated_strategy_never_leads():
    costs = pd.DataFrame({"a": [0.1 + 0.2] * 2, "b": [0.3] * 2, "worse": [0.3] * 2})
    effects = pd.DataFrame({"worse": [0.0] * 2, "a": [0.3] * 2, "b": [0.3] * 2})
    result = ProbabilisticComparison(
        parameters=costs[[]], costs=costs[effects.columns], effects=effects
    )
    assert result.acceptability(1).loc[1].tolist() == [0, 0.5, 0.5]
    assert result.acceptability_frontier([0, 1])["strategy"].tolist() == ["a", "a"]


def test_a_list_is_neither_a_figure_nor_a_choice():
    with pytest.raises(InputError, match="list for 'beds'"):
        probabilistic_analysis(lambda p: {"beds": [1]}, {"x": uniform()}, parameters={"x": 0})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 10**9}, "limit"),
        ({"draws": 1}, "at least 2"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"invalid_draws": "drop"}, "'exclude'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        probabilistic_analysis(drug_model(), LAWS, **options)
