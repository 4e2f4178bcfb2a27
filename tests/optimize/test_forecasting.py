import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.optimize import (
    AgeGroup,
    AgeGroups,
    FlowChange,
    Referrals,
    Resource,
    Service,
    forecast,
)
from tests.optimize import paper
from tests.optimize.paper import COMMUNITY, CONSULTANT, HOME, PRIMARY, TEACHING

SCREENING = [FlowChange(HOME, PRIMARY, scale=2), FlowChange(HOME, CONSULTANT, scale=1.25)]
# One person in 21 is on the ward, for a mean stay of 5 days.
WARD = Referrals([[0, 0.01], [0.2, 0]], states=["home", "ward"])
NEEDS = {
    "beds": Resource.beds({"ward": 0.8}, unit_cost=1000),
    "doctors": Resource.physicians({"ward": 3}, 1095, unit_cost={"ward": 50_000}),
    "scans": Resource(per_entry={"ward": 2}, unit_cost=10),
}


def test_the_papers_prediction_and_screening():
    baseline = forecast(paper.service(), 1825)
    screening = forecast(paper.service(), 1825, changes=SCREENING)
    assert_allclose(baseline.people.loc[1825], paper.PEOPLE_AT_YEAR_5, rtol=1e-10)
    assert_allclose(screening.people.loc[1825], paper.PEOPLE_AT_YEAR_5_WITH_SCREENING, rtol=1e-10)
    extra = screening.difference(baseline).people.loc[1825, [COMMUNITY, TEACHING]]
    assert extra.round(1).tolist() == [111.9, 22.3]


def test_a_start_far_from_the_steady_state_is_reported():
    notes = " ".join(forecast(paper.service(), 1).notes)
    assert "summed to 0.9982" in notes
    assert "'community hospital' starts at 0.00431 but settles at 5.75e-05" in notes
    assert forecast(Service(WARD, 100), 1).notes == ()
    ages = AgeGroups({"all": AgeGroup(Service(WARD, 100, start=[0.5, 0.5]))})
    assert "'ward' starts at 0.5 but within a year is 0.0476" in forecast(ages, 1).notes[0]


def test_entries_are_the_chains_expected_counts():
    entries = forecast(paper.service(growth_rate=0), 200).entries.iloc[:200].sum()
    moves = paper.REFERRALS.chain.expected_transitions(paper.START, 200).to_numpy()
    assert_allclose(entries, 2e6 * (moves.sum(axis=0) - moves.diagonal()), rtol=1e-9)


@pytest.mark.parametrize(
    ("entries", "stay"), [("counted", 5), ("exact_stay", 5), ("paper_stay", 4)]
)
def test_resources_and_costs_in_a_steady_state(entries, stay):
    service = Service(
        WARD, 2100, resources=NEEDS, transition_costs={("home", "ward"): 7}, entries=entries
    )
    result = forecast(service, 365 + 73)
    amounts = np.array([100 / 0.8, 100 / stay, 2 * 365 * 100 / stay])
    assert_allclose(result.by_year, [amounts, amounts])
    costs = [*(amounts * [1000, 50_000, 10]), 7 * 20 * 365]
    assert_allclose(result.costs, np.outer([1, 0.2], [*costs, sum(costs)]))
    assert list(result.costs.columns) == ["beds", "doctors", "scans", "referrals", "total"]


def test_the_range_of_beds_matches_simulated_patients():
    service = Service(WARD, 300, start="home", resources=NEEDS)
    row = forecast(service, 10).resource_range([6], level=0.9).loc[6, "beds", "ward"]
    rng, on_ward = np.random.default_rng(0), np.zeros(50_000, dtype=int)
    for _ in range(6):
        on_ward += rng.binomial(300 - on_ward, 0.01) - rng.binomial(on_ward, 0.2)
    assert row["mean"] == pytest.approx(on_ward.mean() / 0.8, rel=0.005)
    assert_allclose(row[["low", "high"]], np.quantile(on_ward, [0.05, 0.95]) / 0.8)


def test_the_range_is_empty_where_nobody_is_and_absent_without_such_resources():
    result = forecast(Service(WARD, 300, start="home", resources=NEEDS), 10)
    assert result.resource_range([0]).to_numpy().tolist() == [[0, 0, 0]]
    assert forecast(Service(WARD, 300), 10).resource_range([0, 5]).empty


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_changes_apply_from_their_days_and_build_on_each_other(form):
    weekly = Referrals(form([[0, 0.07], [0.2, 0]]), [7, 1], states=["home", "ward"])
    changes = [
        FlowChange("home", "ward", scale=0.5, since=20),
        FlowChange("home", "ward", share=0.28, since=10),
        FlowChange("ward", "home", scale=2, since=99),
    ]
    result = forecast(Service(weekly, 2100), 30, changes=changes)
    people = np.array([2000.0, 100.0])
    for day in range(30):
        assert_allclose(result.people.loc[day], people)
        flow = [0.01, 0.04, 0.02][day // 10]
        assert result.entries.loc[day, "ward"] == pytest.approx(people[0] * flow)
        people = people @ [[1 - flow, flow], [0.2, 0.8]]
    assert "too late" in result.notes[0]


class TestAgeGroups:
    def test_one_group_that_nobody_joins_or_leaves_is_a_plain_service(self):
        service = paper.service(growth_rate=0)
        plain = forecast(service, 400, changes=SCREENING)
        aged = forecast(AgeGroups({"all": AgeGroup(service)}), 400, changes=SCREENING)
        assert_allclose(aged.resources, plain.resources, rtol=1e-10)
        assert_allclose(aged.costs, plain.costs, rtol=1e-10)

    def test_births_ageing_and_deaths_match_their_closed_forms(self):
        groups = {
            "young": AgeGroup(Service(WARD, 0), years=0.1),
            "old": AgeGroup(Service(WARD, 0), death_rate=4),
        }
        people = forecast(AgeGroups(groups, births=3650), 3650).people_by_group.loc[3650]
        assert people["young"].sum() == pytest.approx(3650 * 0.1)
        assert people["old"].sum() == pytest.approx(10 / (1 - np.exp(-4 / 365)))

    def test_a_birth_rate_gives_steady_growth(self):
        group = AgeGroup(Service(WARD, 1000), death_rate=0.01, birth_rate=0.03)
        total = forecast(AgeGroups({"all": group}), 365).people.loc[365].sum()
        assert total == pytest.approx(1000 * (np.exp(-0.01 / 365) + 0.03 / 365) ** 365)

    def test_groups_keep_their_own_flows_resources_and_order_of_states(self):
        frail = Referrals([[0, 0.1], [0.05, 0]], states=["ward", "home"])
        nurses = {"nurses": Resource(per_person={"ward": 0.5}), "beds": NEEDS["beds"]}
        groups = {
            "young": AgeGroup(Service(WARD, 2100, resources=NEEDS), years=10 / 365),
            "old": AgeGroup(
                Service(frail, 300, resources=nurses), death_rate={"ward": 365, "home": 0}
            ),
        }
        change = FlowChange("home", "ward", scale=2, groups=["old"])
        result = forecast(AgeGroups(groups, births=365, birth_state="ward"), 1, changes=[change])
        old_ward = (100 * 0.9 + 200 * 0.1) / np.e + 10
        assert result.people_by_group.loc[1].to_dict() == pytest.approx(
            {
                ("young", "home"): 1800,
                ("young", "ward"): 91,
                ("old", "ward"): old_ward,
                ("old", "home"): 200 * 0.9 + 100 * 0.1 + 200,
            }
        )
        assert result.resources.loc[1, ("beds", "ward")] == pytest.approx((91 + old_ward) / 0.8)
        assert result.resources.loc[1, ("nurses", "ward")] == pytest.approx(old_ward / 2)
        assert result.entries.loc[0, "ward"] == pytest.approx(20 + 20)

    @pytest.mark.parametrize(
        ("groups", "message"),
        [
            ({}, "groups must map"),
            ({"a": AgeGroup(Service(WARD, 1), years=5)}, "'a': the last group has no end"),
            ({"a": AgeGroup(Service(WARD, 1)), "b": AgeGroup(Service(WARD, 1))}, "'a': give years"),
            ({"a": AgeGroup(Service(WARD, 1, growth_rate=0.1))}, "Leave out growth_rate"),
            ({"a": AgeGroup(Service(WARD, 1), death_rate={"ward": 1})}, "no rate for 'home'"),
            (
                {"a": AgeGroup(Service(WARD, 1), years=5), "b": AgeGroup(paper.service())},
                "'b': its states are",
            ),
        ],
    )
    def test_bad_groups(self, groups, message):
        with pytest.raises(InputError, match=message):
            AgeGroups(groups)


def changed(*arguments, **options):
    return forecast(paper.service(), 10, changes=[FlowChange(*arguments, **options)])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: paper.service(rescale=False), "sums to 0.9982.*rescale"),
        (lambda: paper.service(growth_rate=1.2), "Write 1.2% as 0.012"),
        (lambda: paper.service(entries="paper"), "Did you mean 'paper_stay'"),
        (lambda: Service(Referrals(np.eye(2)), 1), "Give start"),
        (lambda: Service(WARD, -1), "population"),
        (lambda: Service(WARD, 1, resources={"total": NEEDS["beds"]}), "Choose another"),
        (lambda: Service(WARD, 1, resources={"x": Resource()}), "no state needs it"),
        (lambda: Service(WARD, 1, resources={"x": Resource.beds({"wart": 1})}), "mean 'ward'"),
        (lambda: Resource.beds({"ward": 85}), "Write 85% as 0.85"),
        (lambda: Resource.beds({"ward": 0}), "above 0"),
        (lambda: Resource.physicians({"ward": 1}, {"home": 1}), "Give both"),
        (lambda: forecast(Service(WARD, 1), 10**7), "limit"),
        (lambda: forecast(Service(WARD, 1, growth_rate=1), 10**6), "grows past"),
        (lambda: forecast(Service(WARD, 1), 5).resource_range([6]), "0 to 5"),
        (lambda: forecast(Service(WARD, 1), 5).difference(forecast(Service(WARD, 1), 6)), "same"),
        (lambda: changed(HOME, COMMUNITY, scale=2), "closed"),
        (lambda: changed(COMMUNITY, HOME, scale=20, since=3), "From day 3: More than everyone"),
        (lambda: changed(HOME, HOME, scale=2), "staying"),
        (lambda: changed(HOME, PRIMARY), "either scale or share"),
        (lambda: changed(HOME, PRIMARY, scale=2, groups="old"), "no age group 'old'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
