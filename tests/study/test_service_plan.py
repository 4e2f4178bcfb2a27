import re

import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.study import run_study
from tests.optimize import paper
from tests.study.samples import EXAMPLES

# 100 of the 2,100 people are on the ward, which 20 enter each day.
WARD = """
version: 1
parameters:
  admissions: {value: 0.07, low: 0.035, high: 0.14}
models:
  ward:
    type: service
    population: 2100
    referrals: {home: {ward: admissions}, ward: {home: 0.2}}
    periods: {home: 1 week, ward: day}
    transition_costs: {home: {ward: 10}}
    resources:
      beds: {occupancy: {ward: 80%}, unit_cost: 1000}
analyses:
  plan:
    type: service_plan
    model: ward
    horizon: 2 years
"""


@pytest.fixture
def run(tmp_path):
    def run_ward(more="", old="", new=""):
        assert old in WARD
        (tmp_path / "study.yaml").write_text(WARD.replace(old, new) + more, encoding="utf-8")
        return run_study(tmp_path / "study.yaml")

    return run_ward


def test_the_cardiovascular_example_gives_the_papers_three_uses():
    result = run_study(EXAMPLES / "cardiovascular/study.yaml")["ten years"]
    people = result.tables["people"]
    assert_allclose(people.loc[5, "baseline"], paper.PEOPLE_AT_YEAR_5, rtol=1e-10)
    assert_allclose(people.loc[5, "screening"], paper.PEOPLE_AT_YEAR_5_WITH_SCREENING, rtol=1e-10)
    assert_allclose(
        people.loc[10, "double primary care"] / 2e6 / 1.012**10, paper.TARGET, rtol=0.01
    )
    assert result.figures["double primary care.time_to_target"] <= 3650
    assert "double primary care.changes" in result.charts
    for resource in ("physicians", "beds"):
        panels = result.chart(f"resources.{resource}").axes
        assert [len(panel.lines) for panel in panels] == [3, 3]


def test_the_ageing_example_changes_only_the_old_and_only_from_its_date():
    result = run_study(EXAMPLES / "ageing/study.yaml")["twenty years"]
    difference = result.tables["groups_by_year"].loc["falls prevention", "difference"]
    changed = difference[difference != 0].index
    assert set(changed.get_level_values("group")) == {"65 and over"}
    assert changed.get_level_values("year").min() == 4
    assert result.figures["fewer new places.nursing home places"] == pytest.approx(1500)


def test_figures_of_the_baseline_and_of_a_scenario_from_a_date(run):
    result = run(
        "    start_date: 2027-01-01\n"
        "    scenarios: {closed: [{from: home, to: ward, share: 0, since: 2028-01-01}]}"
    )["plan"]
    year = 125 * 1000 + 20 * 365 * 10
    # Those left on the ward need 125 × (1 + 0.8 + 0.8² + ...) bed-days.
    assert result.figures["closed.cost"] == pytest.approx(year + 625 * 1000 / 365)
    assert [result.figures[key] for key in ("beds", "cost")] == pytest.approx([125, 2 * year])
    assert result.tables["costs"].loc[1, "closed.difference"] == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{home: 1 week, ward: day}", "{home: {ward: 7}, ward: 1 day}"),
        ("{home: 1 week, ward: day}", "{home: 84 / 365 months, ward: 1}"),
        ("{home: 1 week, ward: day}", "periods.csv"),
        (
            "referrals: {home: {ward: admissions}, ward: {home: 0.2}}",
            "counts: {home: {home: 93, ward: 7}, ward: {home: 1, ward: 4}}",
        ),
        ("occupancy: {ward: 80%}", "per_person: {ward: 1.25}"),
    ],
)
def test_other_ways_to_write_the_same_service(run, tmp_path, old, new):
    (tmp_path / "periods.csv").write_text("from,home,ward\nhome,,7\nward,1,\n")
    assert run(old=old, new=new)["plan"].figures["beds"] == pytest.approx(125)


def test_a_goal_in_beds_with_limits_from_a_file(run, tmp_path):
    (tmp_path / "ceilings.csv").write_text("from,to,value\nward,home,0.25\n")
    result = run(
        """    goals:
      fewer beds:
        target: {resources: {beds: 62.5}}
        by: 6 months
        weights: {home: {ward: 1e6}}
        limits: {ceilings: ceilings.csv, max_relative_change: 90%, budget: 1e6}
"""
    )["plan"]
    assert result.figures["fewer beds.beds"] == pytest.approx(62.5)
    # 50 people on the ward leave at the ceiling, and 2,050 at home must replace them.
    planned = result.tables["fewer beds.changes"]["new"].to_dict()
    assert planned == pytest.approx({("ward", "home"): 0.25, ("home", "ward"): 7 * 12.5 / 2050})
    assert result.tables["fewer beds.binding"]["limit"].tolist() == ["ceilings"]


UNMET = """    goals:
      capped: {target: {scale: {ward: 2}}, limits: {max_relative_change: 10%}}
      hurried: {target: {scale: {ward: 2}}, by: 2 days, limits: {ceilings: 0.2}}
      fewer beds: {target: {resources: {beds: 62.5}}}
"""


def test_goals_with_no_plan_are_explained_and_the_rest_is_kept(run):
    result = run(UNMET)["plan"]
    assert [result.figures["beds"], result.figures["fewer beds.beds"]] == pytest.approx([125, 62.5])
    assert not [key for key in result.figures if key.startswith(("capped", "hurried"))]
    assert "No plan was found for 'capped'" in result.summary
    assert re.match(r"'capped': .*raise max_relative_change to 0\.356", result.notes[0])
    # At best the gap of ½ shrinks by 0.2 × (1 + 200 / 1900) a day. The search stops just short.
    nearest = re.match(r"'hurried': No plan was found.*nearest is (.*)% away", result.notes[1])
    assert float(nearest[1]) == pytest.approx(50 * (1 - 0.2 * 21 / 19) ** 2, abs=0.1)


def test_a_goal_with_no_plan_cannot_be_repeated(run):
    with pytest.raises(InputError, match=r"goal 'capped'.*least relaxation"):
        run(UNMET + "  doubt: {type: one_way, analysis: plan, figure: beds}")


def test_a_service_with_no_resources_reports_its_people(run, tmp_path):
    extras = WARD[WARD.index("    transition_costs") : WARD.index("analyses")]
    results = run("    goals: {same: {target: {hold: ward}}}", old=extras)
    assert results["plan"].figures["population"] == pytest.approx(2100)
    assert len(results.write(tmp_path / "out")) == 3


def test_a_sensitivity_analysis_can_repeat_a_plan(run):
    result = run("  doubt: {type: one_way, analysis: plan, figure: beds}")["doubt"]
    found = next(iter(result.tables.values())).iloc[0].tolist()
    for daily in (0.005, 0.02):
        assert pytest.approx(2100 * daily / (daily + 0.2) / 0.8) in found


@pytest.mark.parametrize(
    ("more", "old", "new", "message"),
    [
        ("", "2 years", "2", "line 18: '2' needs a unit"),
        ("", "2 years", "2030-01-01", "needs a start_date"),
        ("", "2 years", "01/02/2030", "year-month-day"),
        ("", "2 years", "-1 years", "before the start"),
        ("", "1 week", "2030-01-01", "is a date"),
        ("", ", ward: day", "", "no days for 'ward'"),
        ("", "unit_cost", "visits_per_year", "resource 'beds': give occupancy"),
        ("", "    periods", "    counts: {a: {a: 1}}\n    periods", "either referrals, or counts"),
        ("", "80%", "1e-300", "'beds'.*comes to 1e.300"),
        ("", "beds:", "cost:", "Rename the resource"),
        ("    times: [3 years]", "", "", "after the horizon"),
        ("    scenarios: {baseline: []}", "", "", "name 'baseline' is taken"),
        ("    scenarios: {a: [{from: hom, to: ward, scale: 2}]}", "", "", "'a'.*mean 'home'"),
        ("    goals: {g: {target: {}, weights: relativ}}", "", "", "'g'.*mean 'relative'"),
    ],
)
def test_faults_name_their_place_and_remedy(run, more, old, new, message):
    with pytest.raises(InputError, match=message):
        run(more, old, new)
