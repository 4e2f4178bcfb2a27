from pathlib import Path

import numpy as np
import pytest

from carepath.errors import InputError
from carepath.reports.charts.style import svg
from carepath.study import run_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "drug-budget"

# One state and one step: the new drug costs 800 more and adds 0.2 QALYs.
CHOICE = """
version: 1
units: {time: year, currency: £}
models:
  m:
    type: decision_process
    outcomes: [qalys]
    transitions:
      - {state: ill, action: old, next_state: ill, probability: 0.5, cost: 200, qalys: 0.4}
      - {state: ill, action: old, next_state: well, probability: 0.5, cost: 200, qalys: 0.8}
      - {state: ill, action: new, next_state: ill, probability: 0.2, cost: 1000, qalys: 0.4}
      - {state: ill, action: new, next_state: well, probability: 0.8, cost: 1000, qalys: 0.9}
      - {state: well, action: none, next_state: well, probability: 1, cost: 0, qalys: 1}
analyses:
  a: {model: m, %s}
"""
MOST_QALYS = "objective: qalys, maximize: true, start: ill, horizon: 1"


@pytest.fixture
def analyse(tmp_path):
    def run(keys):
        path = tmp_path / "study.yaml"
        path.write_text(CHOICE % keys, encoding="utf-8")
        return run_study(path)["a"]

    return run


def test_the_drug_budget_example():
    results = run_study(EXAMPLE / "study.yaml")
    budget = results["budget"].figures
    assert budget["objective"] == pytest.approx(14.42761908, abs=5e-9)
    assert budget["shadow_price.drug_cost"] == pytest.approx(0.00246346, abs=5e-9)
    worst = list(results["worst case"].figures.values())
    assert worst == pytest.approx([846.888, 1042.568, 1009.32], rel=1e-12)
    assert (
        results["frontier"].choices == results["net benefit"].choices == results["prices"].choices
    )
    assert not results["weekly budget"].notes
    assert results["small sample"].choices != results["net benefit"].choices


def test_a_budget_for_a_population_is_shown_as_shares(analyse):
    section = analyse(
        f"type: budget, {MOST_QALYS}, patients: 100, limits: [{{outcome: cost, at_most: 40000}}]"
    )
    expected = {"objective": 65, "shadow_price.cost": 0.2 / 800, "unmixed_loss": 5}
    assert section.figures == pytest.approx(expected)
    assert section.choices["ill"] == "a mix of old (75%) and new (25%)"
    assert "Allowing £1 more of cost adds 0.00025 qalys" in section.summary
    assert "Unmixed policy" in svg(section.chart("budget_curve"))


def test_an_outcome_is_money_only_if_the_study_says_so(analyse):
    def summary(units):
        return analyse(f"type: outcomes, {MOST_QALYS}, units: {{{units}}}").summary

    assert "£1,000 of cost and 0.8 qalys" in summary("")
    assert "£0.8 of qalys" in summary("money_outcomes: [qalys]")
    misspelt = analyse(f"type: outcomes, {MOST_QALYS}, units: {{money_outcomes: [qaly]}}")
    assert "Did you mean 'qalys'" in misspelt.notes[0]


def test_a_weighted_sum_is_written_as_a_sum(analyse):
    section = analyse("type: outcomes, horizon: 1, objective: {cost: 1, qalys: -3}")
    assert "the lowest cost − 3 × qalys" in section.summary


def test_a_limit_by_period_takes_a_figure_for_each(analyse):
    section = analyse(
        "type: budget, objective: qalys, maximize: true, start: ill, horizon: 2, "
        "limits: [{outcome: cost, at_most: [200, 10 * 50], period: 1}]"
    )
    # The old drug now; next year half are well, and the rest can all have the new one.
    assert section.figures["objective"] == pytest.approx(0.6 + 0.5 * 1 + 0.5 * 0.8)
    assert "At most" in svg(section.chart("by_period.cost"))


def test_the_frontier_recommends_by_willingness_to_pay(analyse):
    section = analyse(
        "type: policy_frontier, effect: qalys, start: ill, horizon: 1, willingness_to_pay: 4001, "
        "terminal_outcomes: {qalys: {well: 0}}, current_practice: {ill: {old: 0.5, new: 0.5}}"
    )
    assert section.figures == pytest.approx(
        {"corners": 2, "cost": 1000, "effect": 0.8, "saving": 0, "gain": 0}
    )
    assert "The step costs £4,000" in section.summary
    assert "Current practice is on the frontier" in section.summary


def test_terminal_amounts_reach_their_outcomes(analyse):
    section = analyse(
        f"type: outcomes, {MOST_QALYS}, terminal_costs: {{ill: 50}}, "
        "terminal_outcomes: {qalys: {well: 10}}"
    )
    assert section.figures == pytest.approx({"objective": 8.8, "total.cost": 1010})


def test_thresholds_follow_net_benefit(analyse):
    section = analyse(
        "type: price_thresholds, horizon: 1, price: cost, by: action, "
        "net_benefit: {cost: cost, effect: qalys, willingness_to_pay: 1000}"
    )
    assert section.figures == pytest.approx({"least_rise": 600, "least_cut": 600})
    assert "“new” enters the policy if its price falls by £600 a year" in section.summary


@pytest.mark.parametrize(
    ("doubt", "worst"),
    [
        ("margin: 0.1", 0.75),
        ("radius: {ill: {new: 1}}", 0.6),
        ("level: 0.9, joint: false, counts: 50", 0.8 - 0.5 * np.sqrt(np.log(20) / 100)),
        (
            "bounds: [{state: ill, action: new, next_state: ill, lower: 0, upper: 0.5}, "
            "{state: ill, action: new, next_state: well, lower: 0.6, upper: 1}]",
            0.7,
        ),
    ],
)
def test_each_form_of_doubt(analyse, doubt, worst):
    section = analyse(f"type: worst_case, {MOST_QALYS}, doubt: {{{doubt}}}")
    assert section.figures["worst"] == pytest.approx(worst)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"type: budget, {MOST_QALYS}, limits: [{{outcome: cost, at_most: 150}}]", "at most 200"),
        ("type: price_thresholds, horizon: 1, start: il", "Did you mean 'ill'"),
        (f"type: budget, {MOST_QALYS}, limits: []", "limits is empty"),
        ("type: budget, horizon: 1, limits: [{outcome: cost, at_most: 1}]", "Add the key 'start'"),
        ("type: policy_frontier, effect: qaly, start: ill, horizon: 1", "Did you mean 'qalys'"),
        ("type: worst_case, horizon: 1, doubt: {margin: 0.1, radius: 0.1}", "exactly one of"),
        ("type: worst_case, horizon: 1, doubt: {margin: 0.1, counts: 9}", "does not go with"),
        (
            f"type: outcomes, {MOST_QALYS}, "
            "net_benefit: {cost: cost, effect: qalys, willingness_to_pay: 1}",
            "Keep one",
        ),
    ],
)
def test_faults_name_the_analysis(analyse, keys, message):
    with pytest.raises(InputError, match=f"analysis 'a'.*{message}"):
        analyse(keys)
