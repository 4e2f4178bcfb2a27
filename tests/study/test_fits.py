import itertools
import runpy

import numpy as np
import pytest
import scipy.linalg

from carepath import InputError
from carepath.models.fitting import fit_panel
from carepath.study import run_study
from tests.models.fitting.histories import ILLNESS, simulate
from tests.study.samples import EXAMPLES

MOVES = "transitions: {well: [ill, dead], ill: [well, dead]}"


@pytest.fixture
def run(tmp_path):
    def run(text, **tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "study.yaml").write_text(f"version: 1\n{text}")
        return run_study(tmp_path / "study.yaml")

    return run


def true_policy(state_costs, treatment_costs):
    """The best of all 27 policies, under the rates that the example's records were drawn from."""
    truth = runpy.run_path(EXAMPLES / "clinic-records" / "simulate.py")
    quarters = []
    for worse, better in zip(truth["WORSENING_RATIO"], truth["IMPROVING_RATIO"], strict=True):
        rates = np.diag(truth["WORSENING"][:2] * worse, 1)
        rates += np.diag(truth["IMPROVING"][1:] * better, -1)
        quarters.append(scipy.linalg.expm(3 * (rates - np.diag(rates.sum(axis=1)))))

    def cost(policy):
        shares = np.linalg.matrix_power(np.array(quarters)[policy, range(3)], 1024)[0]
        return shares @ (state_costs + np.take(treatment_costs, policy))

    return [truth["TREATMENTS"][at] for at in min(itertools.product(range(3), repeat=3), key=cost)]


def test_clinic_records_lead_to_the_true_policy():
    results = run_study(EXAMPLES / "clinic-records" / "study.yaml")
    policy, ratios = results["policy"], results["estimates"].tables["hazard_ratios"]
    assert list(policy.choices.values()) == true_policy([10, 90, 420], [6, 30, 90])
    assert policy.tables["observations"]["observations"].sum() == 2574 - 300
    assert "may be confounded" in policy.summary
    truth = [0.45, 2.4, 0.45, 2.4, 0.55, 1.5, 0.55, 1.5, 1.015]
    misses = np.log(ratios["estimate"] / truth) * ratios["estimate"] / ratios["standard_error"]
    assert misses.abs().max() < 3


def test_catarrh_has_the_season_test():
    figures = run_study(EXAMPLES / "catarrh" / "study.yaml")["seasons"].figures
    assert (round(figures["statistic"], 4), figures["degrees_of_freedom"]) == (4.5658, 6)


def test_panel_fits_give_what_python_gives(run):
    table = simulate(ILLNESS, 80, seed=0, exact=["dead"])
    results = run(
        f"""
models:
  plain: {{type: panel_fit, records: visits.csv, {MOVES}, exact_states: [dead]}}
  with x:
    type: panel_fit
    records: visits.csv
    {MOVES}
    exact_states: [dead]
    covariates: {{x: {{well: ill}}}}
  exposed: {{type: chain_from_fit, model: with x, covariates: {{x: 1}}}}
analyses:
  fit: {{type: estimates, model: with x, times: [1, 2]}}
  test: {{type: nested_test, simpler: plain, fuller: with x}}
""",
        visits=table,
    )
    wanted = fit_panel(table, ILLNESS, ["dead"], covariates={"x": [("well", "ill")]})
    assert results["fit"].figures["aic"] == pytest.approx(wanted.aic)
    assert results["test"].figures["degrees_of_freedom"] == 1
    assert len(results["fit"].tables["prevalence"]) == 6
    assert [axes.get_title("left") for axes in results["fit"].chart("prevalence").axes] == [
        "well",
        "ill",
        "dead",
    ]


def test_fits_to_exact_times(run):
    table = simulate(ILLNESS, 80, seed=1, gap=None)
    results = run(
        f"""
models:
  markov: {{type: exact_fit, records: moves.csv, {MOVES}}}
  semi: {{type: semi_markov_fit, records: moves.csv, families: [exponential]}}
  relapses: {{type: recurrent_fit, records: moves.csv, event: dead, kind: poisson}}
analyses:
  markov: {{type: estimates, model: markov}}
  semi: {{type: estimates, model: semi, times: [1]}}
  relapses: {{type: estimates, model: relapses}}
  shares: {{type: aalen_johansen, records: moves.csv, times: [1, 5]}}
""",
        moves=table,
    )
    deaths, years = (table["state"] == "dead").sum(), table.groupby("id")["time"].max().sum()
    assert results["semi"].figures["aic"] == pytest.approx(results["markov"].figures["aic"])
    assert results["shares"].figures["probability.dead"] == pytest.approx(deaths / 80)
    assert results["relapses"].tables["estimates"]["estimate"][0] == pytest.approx(deaths / years)


def test_regular_visits_and_counts(run):
    results = run(
        """
models:
  counted: {type: count_fit, counts: {a: {a: 2, b: 2}, b: {a: 1, b: 1}}}
  seen:
    type: sequence_fit
    records: &visits
      - [id, time, state, treatment]
      - [1, 0, a, none]
      - [1, 1, a, none]
      - [1, 2, b, drug]
      - [1, 3, a, drug]
      - [2, 0, a, drug]
      - [2, 1, a, none]
      - [2, 2, b, none]
      - [2, 3, b, ""]
  choice:
    type: process_from_records
    records: *visits
    treatment_costs: {none: 0, drug: 1}
    state_costs: {b: 10}
analyses:
  counted: {type: estimates, model: counted}
  seen: {type: estimates, model: seen}
  order: {type: order_test, records: *visits, order: 0}
  groups: {type: homogeneity_test, records: *visits, by: treatment}
  policy: {type: policy, model: choice, criterion: average}
"""
    )
    for name in ("counted", "seen"):
        assert results[name].figures["minus_2_log_likelihood"] == pytest.approx(12 * np.log(2))
    assert results["order"].figures["statistic"] == pytest.approx(0)
    assert results["groups"].figures["degrees_of_freedom"] == 2
    assert results["policy"].figures["value"] == pytest.approx(1)


def test_an_error_names_the_patient_and_the_line_of_the_file(run):
    table = simulate(ILLNESS, 3, seed=0, exact=["dead"])
    table.loc[1, "state"] = "dead"
    with pytest.raises(InputError, match=r"Patient 0, visits.csv, line 4: a visit after 'dead'"):
        run(
            "models: {m: {type: panel_fit, records: visits.csv, exact_states: [dead],\n"
            f"  {MOVES}}}}}\n"
            "analyses: {a: {type: estimates, model: m}}",
            visits=table,
        )


def test_a_probabilistic_analysis_draws_from_the_fit(run):
    table = simulate({("well", "dead"): 0.5}, 400, seed=2, gap=None)
    results = run(
        """
models:
  life: {type: exact_fit, records: moves.csv}
analyses:
  cost: {type: total_cost, model: life, start: well, state_costs: {well: 1}}
  doubt: {type: probabilistic, analysis: cost, draws: 100, evppi: false, list_draws: true}
""",
        moves=table,
    )
    deaths, years = (table["state"] == "dead").sum(), table.groupby("id")["time"].max().sum()
    drawn = results["doubt"].tables["draws"]["mean"]
    assert drawn.mean() == pytest.approx(years / deaths, rel=0.02)
    assert drawn.std() == pytest.approx(years / deaths**1.5, rel=0.25)


def test_rates_that_change_reach_any_analysis_with_their_observations(run):
    table = simulate(ILLNESS, 40, seed=2, gap=None)
    results = run(
        """
units: {time: year}
models:
  course: {type: exact_fit, records: moves.csv, shared_covariates: [treatment], change_times: [2]}
  review: {type: process_from_fit, model: course, review_interval: 2, horizon: 3, start_time: 1,
           state_costs: {ill: 1}}
analyses:
  best: {type: outcomes, model: review}
""",
        moves=table.assign(treatment=table["x"].map({0: "rest", 1: "drug"})),
    )
    assert any(
        "is 2 units of the records' time, and results call it one year" in n for n in results.notes
    )
    assert results.inputs["review.observations"]["observations"].sum() == len(table) - 40
