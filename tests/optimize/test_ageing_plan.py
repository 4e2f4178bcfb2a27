import re

import numpy as np
import pytest

from carepath import InputError
from carepath.optimize import (
    AgeGroup,
    AgeGroups,
    FlowLimits,
    Referrals,
    Resource,
    Service,
    Target,
    plan_service,
)

# Made up. The old list their states in the other order, and die faster in care than they leave it.
NEEDS = {
    "resources": {
        "places": Resource.beds({"care": 0.8}),
        "assessors": Resource(per_entry={"care": 0.01}),
    },
    "transition_costs": {("home", "care"): 100},
}
YOUNG = Service(Referrals([[0, 0.002], [1, 0]], 365, states=["home", "care"]), 8000, **NEEDS)
OLD = Service(
    Referrals([[0, 0.3], [0.04, 0]], 365, states=["care", "home"]),
    2000,
    start=[0.05, 0.95],
    **NEEDS,
)
AGES = AgeGroups(
    {
        "young": AgeGroup(YOUNG, years=60, birth_rate=0.015),
        "old": AgeGroup(OLD, death_rate={"home": 0.03, "care": 0.4}),
    }
)
PLACES, BY = Target(resources={"places": 110}), 3 * 365


def seek(target=PLACES, **options):
    return plan_service(AGES, target, 2 * BY, **{"by": BY, "group": "old", **options})


def people_at_the_date(plan):
    """The young and the old, at home and in care, by a loop that shares nothing with the plan."""
    young, old = 8000 * np.array([1, 0.002]) / 1.002, np.array([1900.0, 100.0])
    young_moves = np.eye(2) + np.array([[-0.002, 0.002], [1, -1]]) / 365
    for day in range(BY):
        if day in plan.phases:
            old_moves = plan.phases[day].chain.matrix.to_numpy()[::-1, ::-1]
        born, moved = np.array([young.sum() * 0.015 / 365, 0]), young @ young_moves
        old = old @ old_moves * np.exp(-np.array([0.03, 0.4]) / 365) + moved / (60 * 365)
        young = moved * (1 - 1 / (60 * 365)) + born
    return young, old


@pytest.mark.parametrize("phased", [False, True])
def test_everyone_needs_the_places_asked_for_at_the_date(phased):
    plan = seek(phased=phased)
    young, old = people_at_the_date(plan)
    assert (young[1] + old[1]) / 0.8 == pytest.approx(110, rel=1e-6)
    assert list(plan.phases) == ([0, 365, 730] if phased else [0])
    assert plan.time_to_target <= BY
    assert any("not held for good" in note for note in plan.notes)


def test_a_target_in_entries_locks_the_stay():
    plan = seek(Target(resources={"assessors": 0.6}))
    young, old = people_at_the_date(plan)
    flows = plan.final.changes["new"]
    assert 0.01 * (0.002 * young[0] + flows["home", "care"] * old[0]) == pytest.approx(0.6)
    assert flows["care", "home"] == pytest.approx(0.3)


def test_a_budget_covers_the_groups_referrals_at_the_date():
    plan = seek(limits=FlowLimits(budget=3500))
    yearly = 100 * plan.final.changes["new"]["home", "care"] * people_at_the_date(plan)[1][0]
    assert [yearly, plan.final.referral_cost] == pytest.approx([3500, 3500], rel=1e-6)


def test_a_target_that_asks_nothing_changes_nothing():
    assert seek(Target()).final.changes["change"].abs().max() < 1e-12


def test_the_relaxation_offered_works():
    with pytest.raises(InputError) as refusal:
        seek(limits=FlowLimits(max_relative_change=0.05))
    offered = float(re.search(r"max_relative_change to (\d+\.\d+)", str(refusal.value))[1])
    assert seek(limits=FlowLimits(max_relative_change=offered)).gap < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None}, "needs a date"),
        ({"group": None}, "Give group.*'young', 'old'"),
        ({"group": "olds"}, "Did you mean 'old'"),
        ({"target": Target(people={"care": 5})}, "other groups alone"),
        ({"target": Target(people={"care": 30}), "by": 10}, "No plan was found.*nearest"),
    ],
)
def test_goals_that_cannot_be_planned(options, message):
    with pytest.raises(InputError, match=message):
        seek(**options)
