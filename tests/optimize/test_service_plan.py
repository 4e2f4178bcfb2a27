import numpy as np
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.optimize import (
    FlowLimits,
    Referrals,
    Service,
    Target,
    plan_service,
)
from tests.optimize import paper
from tests.optimize.paper import COMMUNITY, HOME, PRIMARY, TARGET, TEACHING

DOUBLE = Target(scale={PRIMARY: 2}, take_from=HOME)


def shares_by_day(plan, start, days):
    path, matrix = [np.asarray(start)], None
    for day in range(days):
        matrix = plan.phases[day].chain.matrix.to_numpy() if day in plan.phases else matrix
        path.append(path[-1] @ matrix)
    return np.array(path)


def test_doubling_primary_care_in_ten_years():
    plan = plan_service(paper.service(), DOUBLE, 3650, by=3650)
    assert plan.final.objective == pytest.approx(paper.OPTIMA["equal", False][0], rel=1e-9)
    gaps = np.abs(shares_by_day(plan, paper.START, 3650) / TARGET - 1).max(axis=1)
    assert plan.time_to_target == np.argmax(gaps <= 0.01)
    beds = 2e6 * 1.012**10 * TARGET[3] / 0.8
    assert plan.forecast.resources.loc[3650, ("beds", COMMUNITY)] == pytest.approx(beds)


@pytest.mark.parametrize(
    ("weights", "by"), [("equal", 3650), ("periods", 3650), ("periods", 1000), ("periods", 500)]
)
def test_a_phased_plan_rises_year_by_year_and_meets_its_date(weights, by):
    plan = plan_service(paper.service(), DOUBLE, by, by=by, phased=True, weights=weights)
    path = shares_by_day(plan, paper.START, by)
    assert plan.gap == pytest.approx(np.abs(path[by] / TARGET - 1).max(), rel=1e-6)
    assert plan.gap <= 0.01
    assert list(plan.phases) == list(range(0, 365 * len(plan.phases), 365))
    assert len(plan.phases) >= max(2, by / 730)
    assert (np.diff(path[::365, 1]) > 0).all()
    assert_allclose(plan.final.chain.steady_state(), TARGET, rtol=1e-9)
    assert plan.schedule.loc[(HOME, PRIMARY)].is_monotonic_increasing


def test_years_whose_interim_target_breaks_the_limits_take_the_next_phase():
    # The start is 0.9 at home, but flows within these limits keep at most 0.75 there.
    service = Service(Referrals([[0, 0.02], [0.02, 0]]), 100, start=[0.9, 0.1])
    limits = FlowLimits(max_relative_change=0.5)
    plan = plan_service(service, [0.5, 0.5], 1460, by=1460, phased=True, limits=limits)
    assert [phase.target[0] for phase in plan.phases.values()] == pytest.approx([0.7, 0.6, 0.5])
    assert list(plan.phases) == [0, 730, 1095]
    assert any("interim target of 1 of the years" in note for note in plan.notes)


@pytest.mark.parametrize("entries", ["counted", "paper_stay"])
def test_targets_in_beds_and_physicians_are_what_the_forecast_then_needs(entries):
    target = Target(resources={"beds": 3000, "physicians": {PRIMARY: 150}}, take_from=HOME)
    plan = plan_service(paper.service(entries=entries), target, 7300, by=7300, weights="relative")
    needed = plan.forecast.resources.loc[7300]
    assert needed["beds"].sum() == pytest.approx(3000, rel=1e-4)
    assert needed["physicians", PRIMARY] == pytest.approx(150, rel=1e-4)
    assert plan.final.target[COMMUNITY] / plan.final.target[TEACHING] == pytest.approx(43 / 8)


def test_a_target_in_people_and_a_budget_refer_to_the_population_at_the_date():
    service = paper.service(transition_costs={(HOME, PRIMARY): 100})
    target = Target(people={PRIMARY: 100_000}, take_from=HOME)
    plan = plan_service(service, target, 3650, by=3650, limits=FlowLimits(budget=2e7))
    people = plan.forecast.people.loc[3650]
    assert people[PRIMARY] == pytest.approx(100_000, rel=1e-4)
    yearly = 365 * 100 * people[HOME] * plan.final.chain.matrix.loc[HOME, PRIMARY]
    assert [yearly, plan.final.referral_cost] == pytest.approx([2e7, 2e7], rel=1e-4)
    assert "budget" in set(plan.final.binding["limit"])


def test_a_plan_that_takes_centuries_says_so():
    service = Service(Referrals([[0, 1e-6], [3e-6, 0]]), 100)
    plan = plan_service(service, [0.5, 0.5], 365)
    assert plan.time_to_target == np.ceil(np.log(0.02) / np.log1p(-4e-6))
    assert any("take 2,679 years" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (DOUBLE, {"phased": True}, "needs a date"),
        (DOUBLE, {"group": "old"}, "no age groups"),
        (DOUBLE, {"by": 400}, "after the horizon"),
        (Target(resources={"bed": 1}), {}, "Did you mean 'beds'"),
        (Target(resources={"beds": {HOME: 1}}), {}, "not needed in 'not in care'"),
        (Target(resources={"beds": 1}, hold=COMMUNITY), {}, "more than once"),
        (DOUBLE, {"by": 30, "limits": FlowLimits(ceilings=0.6)}, "No plan was found.*by day 30"),
    ],
)
def test_bad_goals(target, options, message):
    with pytest.raises(InputError, match=message):
        plan_service(paper.service(), target, 365, **options)
