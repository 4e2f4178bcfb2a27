"""Cohort models and the analyses that repeat others, written as study files."""

import numpy as np
import pytest

from carepath import InputError
from carepath.study import check_study, run_study
from tests.economics.cohorts import gain, survival_sum
from tests.study.samples import EXAMPLES

DRUG = """
version: 1
parameters:
  dies: {value: 0.2, distribution: {type: beta, events: 20, total: 100}}
  ratio: {value: 0.5, low: 0.4, high: 0.6}
  pack: {value: 100, low: 50, high: 150}
  price: {value: 10 * pack, low: 0, high: 5000}
  cycles: 10
models:
  m:
    type: cohort
    horizon: cycles
    counting: start
    start: Alive
    transitions:
      Alive: {Alive: rest, Dead: dies}
      Dead: {Dead: 1}
    effects: {years: {per_year: {Alive: 1}}}
    strategies:
      usual:
      drug:
        parameters: {dies: dies * ratio}
        costs: {drug: {once: price}}
analyses:
  base: {type: cost_effectiveness, model: m, willingness_to_pay: 1000}
"""


def drawn(result):
    for key in result.charts:
        assert result.chart(key).axes
    return result


@pytest.mark.parametrize("horizon", ["", ", cycles: [1, 10]"])
def test_one_way_is_the_same_whether_or_not_the_model_is_rebuilt(write_study, horizon):
    ranges = "{pack: [50, 150], price: [0, 2000]" + horizon + "}"
    analysis = f"  a: {{type: one_way, analysis: base, parameters: {ranges}}}"
    result = run_study(write_study(DRUG + analysis))["a"]
    table = result.tables["tornado"]
    assert not result.notes
    assert table.loc["pack", "at_high"] == pytest.approx(1000 * gain() - 1500)
    assert table.loc["price", "at_low"] == pytest.approx(1000 * gain())
    if horizon:
        assert table.loc["cycles", "at_low"] == pytest.approx(-1000)


def test_threshold_budget_and_draws(write_study):
    analyses = """
  price: {type: threshold, analysis: base, parameter: price}
  budget: {type: budget_impact, model: m, new_patients: [10, 30], uptake: {drug: 50%}}
  limit: {type: threshold, analysis: budget, parameter: pack, target: 25000, points: 2}
  draws: {type: probabilistic, analysis: base, draws: 200, list_draws: true}
"""
    results = run_study(write_study(DRUG + analyses))
    assert results["price"].figures["threshold.1"] == pytest.approx(1000 * gain())
    assert results["budget"].figures == {"impact": 20_000, "impact.1": 5000, "impact.2": 15_000}
    assert results["limit"].figures["threshold.1"] == pytest.approx(125)
    draws = results["draws"].tables["draws"]
    np.testing.assert_allclose(draws["effect.drug"], survival_sum(draws["dies"] / 2))
    assert results["draws"].figures["mean.effect.drug"] == pytest.approx(
        draws["effect.drug"].mean()
    )


def test_the_horizon_at_which_a_drug_first_pays(write_study):
    analyses = """
  t: {type: threshold, analysis: base, parameter: cycles, low: 1, high: 12, points: 3,
      whole_numbers: true}
  g: {type: two_way, analysis: base, parameters: {cycles: [1, 4], price: [0, 1]}, points: 3,
      whole_numbers: [cycles]}
"""
    results = run_study(write_study(DRUG + analyses))
    first = next(n for n in range(1, 13) if survival_sum(0.1, n) - survival_sum(0.2, n) > 1)
    assert results["t"].summary.startswith(f"As cycles reaches {first},")
    assert results["g"].tables["grid"].index.unique("cycles").tolist() == [1, 2, 4]


def test_without_a_price_a_dominated_strategy_is_shown_by_its_cost(write_study):
    study = DRUG.replace(", willingness_to_pay: 1000", "").replace("dies * ratio", "dies")
    result = run_study(write_study(study + "  a: {type: one_way, analysis: base}"))["a"]
    assert result.summary.startswith("Extra cost, drug against usual: 1,000")


def test_monthly_cycles_tunnels_subgroups_and_a_grid_from_a_file(write_study):
    study = """
    version: 1
    units: {time: month}
    parameters: {fee: 10}
    models:
      m:
        type: cohort
        horizon: 24
        counting: start
        cohort_size: 100
        start: {Ill: 50%, Well: rest}
        transitions: moves.csv
        costs:
          care:
            per_cycle: {Ill: fee * (time_in_state < 0.25)}
          discharge: {per_transition: {Ill: {Well: 1}}}
        strategies:
          never cured:
          cured:
            transitions: {Ill: {Ill: rest, Well: cycle_in_state >= 2}}
        subgroups:
          cheap: {weight: 3}
          dear: {weight: 1, parameters: {fee: 50}}
    analyses:
      a: {type: cost_effectiveness, model: m}
    """
    result = drawn(run_study(write_study(study, moves=",Well,Ill\nWell,1,\nIll,,rest"))["a"])
    assert result.tables["by_category"].to_numpy().tolist() == [[3000, 0], [2000, 50]]


def test_age_and_two_tunnels_of_different_lengths_against_a_loop(write_study):
    study = """
    version: 1
    lookups:
      mortality: {table: [[age, rate], [60, 0.01], [63, 0.04]], key: age, value: rate}
    parameters:
      start_age: 60
      acute: {value: 2, distribution: {type: uniform, minimum: 0, maximum: 7}}
      excess: if(cycle_in_state <= acute, 5, 2)
      frail: min(cycle_in_state, 4)
    models:
      m:
        type: cohort
        horizon: 9
        counting: start
        start: Well
        transitions:
          Well: {Well: rest, Ill: 0.3}
          Ill: {Ill: rest, Dead: mortality(age) * excess * frail}
          Dead: {Dead: 1}
        effects: {burden: {per_year: {Ill: excess * age}}}
        strategies: {usual: {}}
    analyses:
      a: {type: cost_effectiveness, model: m}
      draws: {type: probabilistic, analysis: a, draws: 8, list_draws: true}
    """
    draws = run_study(write_study(study))["draws"].tables["draws"]
    stay = np.arange(1, 11)
    for acute, found in zip(draws["acute"], draws["effect.usual"], strict=True):
        excess, ill, burden = np.where(stay <= acute, 5, 2), np.zeros(10), 0
        for year in range(9):
            burden += ill @ excess * (60 + year)
            dies = (0.01 if year < 3 else 0.04) * excess * np.minimum(stay, 4)
            ill = np.append(0.3 * 0.7**year, (ill * (1 - dies))[:-1])
        assert found == pytest.approx(burden, rel=1e-12)


POLICY = """
version: 1
parameters:
  fee: {value: 4, low: 0, high: 10, distribution: {type: uniform, minimum: 0, maximum: 8}}
  harm: {value: 6, low: 1, high: 9}
models:
  clinic:
    type: decision_process
    transitions:
      - [state, action, next_state, probability, cost]
      - [ill, treat, well, 1, fee]
      - [ill, wait, well, 1, harm]
      - [well, wait, well, 1, 0]
  m:
    type: cohort
    horizon: 1
    counting: start
    model: clinic
    start: ill
    effects: {years: {per_year: {ill: 1}}}
    strategies:
      usual: {policy: {ill: wait}}
      optimal: {policy: best}
analyses:
  best: {type: policy, model: clinic, horizon: 1, start: ill}
  base: {type: cost_effectiveness, model: m, willingness_to_pay: 0}
"""


def test_a_policy_is_wrapped(write_study):
    analyses = """
  ends: {type: one_way, analysis: best}
  flip: {type: threshold, analysis: best, parameter: fee, points: 2}
  grid: {type: two_way, analysis: best, parameters: [fee, harm], points: 2}
  draws: {type: probabilistic, analysis: best, draws: 40, list_draws: true}
"""
    results = run_study(write_study(POLICY + analyses))
    assert results["ends"].tables["changes"]["value"].tolist() == [10, 1]
    assert results["flip"].figures["threshold.1"] == pytest.approx(6, rel=1e-6)
    assert drawn(results["grid"]).tables["grid"]["ill"].tolist() == [
        "treat",
        "treat",
        "wait",
        "wait",
    ]
    draws = drawn(results["draws"]).tables["draws"]
    np.testing.assert_allclose(draws["value"], np.minimum(draws["fee"], 6))
    kept = results["draws"].tables["choices"].loc[("ill", "treat"), "share"]
    assert 0 < kept == (draws["fee"] < 6).mean() < 1


def test_a_policy_as_a_strategy_does_not_see_the_draw(write_study):
    analysis = "  draws: {type: probabilistic, analysis: base, draws: 12, list_draws: true}"
    draws = run_study(write_study(POLICY + analysis))["draws"].tables["draws"]
    assert draws["fee"].max() > 6
    np.testing.assert_allclose(draws["cost.optimal"], draws["fee"])
    np.testing.assert_allclose(draws["cost.usual"], 6)


def test_a_continuous_chain_takes_the_parameters_of_each_strategy_and_subgroup(write_study):
    study = """
    version: 1
    units: {time: month}
    parameters: {rate: 0.01}
    models:
      disease: {type: continuous_chain, rates: {Alive: {Dead: rate}, Dead: {}}}
      m:
        type: cohort
        horizon: 5
        cycle_length: year
        counting: exact
        model: disease
        start: Alive
        effects: {years: {per_year: {Alive: 1}}}
        strategies: {drug: {parameters: {rate: rate / 2}}}
        subgroups: {a: {weight: 1}, b: {weight: 1, parameters: {rate: 0.04}}}
    analyses:
      a: {type: cost_effectiveness, model: m}
    """
    yearly = np.array([0.06, 0.24])
    expected = np.mean(-np.expm1(-5 * yearly) / yearly)
    assert run_study(write_study(study))["a"].figures["effect.drug"] == pytest.approx(expected)


CHAIN = """
version: 1
parameters: {base: 0.02, k: 1, rate: base * k * (1 + time), price: 0}
models:
  disease:
    type: discrete_chain
    steps: 3
    matrix: &moves {Alive: {Alive: rest, Dead: rate}, Dead: {Dead: 1}}
  m:
    type: cohort
    model: disease
    horizon: 3
    counting: start
    start: Alive
    costs: {drug: {per_year: {Alive: price}}}
    effects: {years: {per_year: {Alive: 1}}}
    strategies:
      halved: {parameters: {rate: rate / 2, price: 100 * (cycle <= 2)}}
      linked: {parameters: {k: 50 * base, base: 0.04}}
analyses:
  a: {type: cost_effectiveness, model: m}
"""


@pytest.mark.parametrize("moves", ["model: disease", "transitions: *moves"])
def test_overrides_mean_the_same_in_a_chain_as_in_a_table(write_study, moves):
    figures = run_study(write_study(CHAIN.replace("model: disease", moves)))["a"].figures
    assert figures["effect.halved"] == pytest.approx(1 + 0.99 + 0.99 * 0.98)
    assert figures["cost.halved"] == pytest.approx(199)
    assert figures["effect.linked"] == pytest.approx(1 + 0.92 + 0.92 * 0.84)


def test_overrides_that_close_a_circle_in_a_chain(write_study):
    with pytest.raises(InputError, match="circle"):
        run_study(write_study(CHAIN.replace("base: 0.04", "base: k")))


def test_a_parameter_of_a_joint_distribution_is_noted_or_varied_over_its_own_part(write_study):
    study = (
        DRUG.replace("{value: 0.5, low: 0.4, high: 0.6}", "0.5\n  slope: 7")
        + """
  all: {type: one_way, analysis: base}
  listed: {type: one_way, analysis: base, parameters: [ratio, slope]}
joint_distributions:
  row: {type: dirichlet, counts: {ratio: 1, rest: 1}}
  fit: {type: correlated, parameters: [pack, slope], covariance: [[1, 0], [0, 4]]}
"""
    )
    results = run_study(write_study(study))
    assert (
        "Not varied, as they move together with others: 'ratio', 'slope'" in results["all"].notes[0]
    )
    ranges = results["listed"].tables["tornado"][["low", "high"]]
    np.testing.assert_allclose(ranges, [[0.025, 0.975], [7 - 3.919928, 7 + 3.919928]], rtol=1e-6)


def test_a_fit_is_drawn_once_for_all_the_strategies_that_use_it(write_study):
    study = """
    version: 1
    parameters: {price: 0}
    models:
      trial:
        type: count_fit
        counts: {Alive: {Alive: 80, Dead: 20}, Dead: {Dead: 1}}
      m:
        type: cohort
        horizon: 10
        counting: start
        model: trial
        start: Alive
        costs: {drug: {once: price}}
        effects: {years: {per_year: {Alive: 1}}}
        strategies: {usual: {}, dear: {parameters: {price: 5}}}
    analyses:
      base: {type: cost_effectiveness, model: m, willingness_to_pay: 1}
      draws: {type: probabilistic, analysis: base, draws: 12, list_draws: true}
    """
    draws = run_study(write_study(study))["draws"].tables["draws"]
    assert draws["effect.usual"].nunique() == 12
    assert draws["effect.usual"].equals(draws["effect.dear"])
    (dies,) = (name for name in draws if 0 <= name.find("Alive") < name.find("Dead"))
    np.testing.assert_allclose(draws["effect.usual"], survival_sum(draws[dies]))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Dead: dies}", "Dead: deis}", r"line 15.*'deis'.*Did you mean 'dies'"),
        ("{dies: dies * ratio}", "{deis: 0.1}", "no parameter 'deis' to set"),
        ("{dies: dies * ratio}", "{pack: price}", "circle: price → pack → price"),
        ("dies * ratio", "dies * cycle", r"'drug'.*line 15.* is 1.2 in cycle 6"),
        ("    counting: start\n", "", "needs the key 'counting'"),
        ("    start: Alive\n", "", "no 'start'"),
        ("counting: start", "counting: start\n    cycle_length: 0", "must be above 0"),
        ("counting: start", "counting: start\n    cycle_length: monthly", "Did you mean 'month'"),
        ("10 * pack", "1e308", "too large"),
        ("Dead: {Dead: 1}", "", "'Dead', which has no row"),
        ("{once: price}", "{outcome: cost}", "need a decision process"),
        ("events: 20, total: 100", "standard_error: 2", r"line 3, parameter 'dies'.*below 0.4"),
        ("events: 20, total: 100", "exposure: 2", "no 'exposure'"),
        ("beta, events: 20, total: 100", "normal, standard_error: 0.2", "of the 1,000 draws"),
        ("beta, events: 20, total: 100", "lognormal, log_standard_error: 1e300", "not finite"),
        ("model: m,", "model: m, effect: yeras,", "Did you mean 'years'"),
        ("analysis: base", "analysis: draws", "repeats another"),
        ("analysis: base", "analysis: base, figure: cost.drgu", "Did you mean 'cost.drug'"),
        ("analysis: base", "analysis: base, fits: [m]", "not a fit"),
        ("analysis: base", "analysis: base, evppi: {a: [price]}", "'price' was not drawn"),
    ],
)
def test_faults_are_told_once_with_their_place(write_study, old, new, words):
    study = DRUG.replace(
        "analyses:\n", "analyses:\n  draws: {type: probabilistic, analysis: base}\n"
    )
    assert old in study
    with pytest.raises(InputError, match=words) as raised:
        check_study(write_study(study.replace(old, new)))
    assert len(raised.value.problems) == 1


def test_a_service_plan_is_wrapped(write_study):
    folder = EXAMPLES / "cardiovascular"
    study = (folder / "study.yaml").read_text("utf-8").partition("analyses:")[0]
    uncertain = "occupancy: {value: 85%, distribution: {type: beta, standard_error: 0.03}}"
    study = study.replace("occupancy: 85%", uncertain, 1) + (
        "analyses:\n"
        "  plan: {type: service_plan, model: region, horizon: 1 year}\n"
        "  ranges: {type: probabilistic, analysis: plan, draws: 5, list_draws: true}\n"
    )
    results = run_study(write_study(study, referrals=(folder / "referrals.csv").read_text()))
    draws, figures = results["ranges"].tables["draws"], results["ranges"].figures
    np.testing.assert_allclose(
        draws["beds"] * draws["occupancy"], results["plan"].figures["beds"] * 0.85
    )
    assert figures["lower.cost"] < figures["mean.cost"] < figures["upper.cost"]
    assert results["ranges"].summary.startswith("Beds"), "physicians do not depend on occupancy"
