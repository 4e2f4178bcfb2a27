import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.policy.solver import solve
from carepath.policy.tradeoffs import program
from carepath.policy.tradeoffs.budgets import solve_with_limits
from carepath.policy.tradeoffs.impossible import ImpossibleLimitsError
from carepath.policy.tradeoffs.limit_rows import OutcomeLimit
from carepath.policy.tradeoffs.outcomes import evaluate_outcomes
from tests.policy.tradeoffs.small_models import CRITERIA, best_mixture, catarrh, random_model

SEVERE = {"start": "severe", "discount_factor": 0.97}


@pytest.fixture(params=["whole program", "decomposed"])
def route(request, monkeypatch):
    if request.param == "decomposed":
        monkeypatch.setattr(program, "WHOLE_STATES", 0)


def shares_of(model, found):
    """The answer as [group][step][state][action], with the size of each group."""
    if found.groups is not None:
        policies = np.array([model.positions(row) for row in found.groups.to_numpy()])
        return model.shares(policies), found.groups.index.get_level_values("share").to_numpy()
    steps = found.policy if isinstance(found.policy, list) else [found.policy]
    tables = [step.reindex(index=model.states, columns=model.actions) for step in steps]
    return np.nan_to_num(np.array([tables])), np.ones(1)


def check_against_enumeration(model, limits, rows_of, bounds):
    """`rows_of` gives the signed amounts that the limits bound, for any shares."""
    every = model.shares(model.policies())
    costs, rows = model.totals(every)[:, 0], rows_of(every).T
    close, slack = 1e-8 * np.abs(costs).max() + 1e-11, 1e-9 * np.abs(rows).max(axis=1) + 1e-11
    best = best_mixture(costs, rows, bounds)
    arguments = {"start": model.start, **model.arguments}
    if best == np.inf:
        with pytest.raises(ImpossibleLimitsError):
            solve_with_limits(model.process, "cost", limits, **arguments)
        return
    found = solve_with_limits(model.process, "cost", limits, **arguments)
    assert found.objective == pytest.approx(best, abs=close)
    assert found.objective - found.error_bound <= best + close

    shares, sizes = shares_of(model, found)
    assert found.totals.to_numpy() == pytest.approx(sizes @ model.totals(shares), 1e-8, 1e-11)
    assert (sizes @ rows_of(shares) <= bounds + slack).all()

    for row, limit in enumerate(found.limits.itertuples()):
        step = np.eye(len(bounds))[row] * 1e4 * slack[row]
        gain = (best - best_mixture(costs, rows, bounds + step)) / step[row]
        loss = (best_mixture(costs, rows, bounds - step) - best) / step[row]
        if step[row] > 1e-6 * abs(bounds[row]) and np.abs(rows[row]).max() > 1e-9:
            noise = 1e-3 * close / step[row]
            assert limit.shadow_price == pytest.approx(gain, rel=1e-4, abs=noise)
            assert limit.shadow_price_if_tightened == pytest.approx(loss, rel=1e-4, abs=noise)

    within = (bounds + slack >= rows.T).all(axis=1)
    unmixed, least = found.unmixed, costs[within].min(initial=np.inf)
    if any("cut short" in note for note in found.notes):
        # A condensed program cannot see closed classes, so it may leave the question open.
        assert (model.criterion, program.WHOLE_STATES) == ("average", 0)
        assert unmixed is None or unmixed.least_loss - close <= least - best <= unmixed.loss + close
    elif not within.any():
        assert unmixed is None
        assert "No unmixed policy keeps all the limits." in found.notes
    else:
        assert unmixed.proven
        assert (unmixed.objective, unmixed.loss) == pytest.approx((least, least - best), abs=close)
    if unmixed is None:
        return
    labels = unmixed.policy if unmixed.policy_by_step is None else unmixed.policy_by_step
    own = model.shares(model.positions(labels))
    assert model.totals(own)[0] == pytest.approx(unmixed.objective, abs=close)
    assert (rows_of(own) <= bounds + slack).all()


def check_whole_limits(seed, criterion):
    model, rng = random_model(seed, criterion), np.random.default_rng(seed)
    totals = model.every_total()
    # Some bounds are exactly what one policy uses, which puts the optimum at a corner.
    picks = [totals[rng.integers(len(totals))] for _ in range(3)]
    most = picks[0][1] if seed % 4 == 1 else (picks[0][1] + picks[1][1]) / 2 * 0.9
    limits = [OutcomeLimit("drugs", at_most=most), OutcomeLimit("health", at_least=picks[2][2])]
    count = 1 if seed % 3 == 0 else 2

    def rows_of(shares):
        return (model.totals(shares)[..., 1:] * [1, -1])[..., :count]

    check_against_enumeration(
        model, limits[:count], rows_of, np.array([most, -picks[2][2]])[:count]
    )


def check_limits_by_period(seed):
    model, rng = random_model(seed, "finite"), np.random.default_rng(seed)

    def rows_of(shares):
        by_step = np.einsum("...tsa,sa->...t", model.visits(shares, discount=1), model.amounts[1])
        return np.stack([by_step[..., :2].sum(axis=-1), by_step[..., 2]], axis=-1)

    bounds = rng.choice(rows_of(model.shares(model.policies())), 2).mean(axis=0) * 0.9
    check_against_enumeration(
        model, OutcomeLimit("drugs", at_most=bounds, period=2), rows_of, bounds
    )


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_limits_match_enumeration(seed, criterion):
    check_whole_limits(seed, criterion)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(3))
def test_limits_by_period_match_enumeration(seed):
    check_limits_by_period(seed)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", [131, 169])
def test_prices_that_leave_long_run_gains_all_but_tied_do_not_cycle(seed):
    check_whole_limits(seed, "average")


@pytest.mark.usefixtures("route")
def test_the_catarrh_drug_budget():
    found = solve_with_limits(catarrh(), "days_ill", {"drugs": 5000}, **SEVERE)
    assert found.objective == pytest.approx(14.42761908, abs=5e-9)
    assert found.limits["shadow_price"].item() == pytest.approx(0.00246346, abs=5e-9)
    assert (found.shares["share"] < 1).sum() == 2
    outcomes = evaluate_outcomes(catarrh(), found.policy, discount_factor=0.97)
    assert outcomes.loc["severe", "drugs"] == pytest.approx(5000)


def test_a_budget_for_many_patients_buys_the_same_policy():
    found = solve_with_limits(catarrh(), "days_ill", {"drugs": 5e9}, patients=1e6, **SEVERE)
    assert found.objective == pytest.approx(14.42761908e6, rel=1e-9)
    assert found.limits["shadow_price"].item() == pytest.approx(0.00246346, abs=5e-9)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_slack_budget_gives_the_ordinary_optimum(criterion):
    model = random_model(2, criterion)
    arguments = {"start": model.start, **model.arguments}
    found = solve_with_limits(model.process, None, {"drugs": 1e15}, **arguments)
    ordinary = solve(model.process, **model.arguments)
    assert found.objective == pytest.approx(model.start @ ordinary.values)
    assert found.unmixed.policy.iloc[:-1].equals(ordinary.policy.iloc[:-1])
    assert found.unmixed.loss == 0
    assert found.limits[["binding", "shadow_price"]].to_numpy().tolist() == [[False, 0]]


def test_maximising_gives_a_positive_shadow_price():
    process = DecisionProcess([[[1]], [[1]]], [[0, 10]], outcomes={"health": [[0.5, 0.9]]})
    found = solve_with_limits(process, "health", {"cost": 5}, maximize=True, start=0, horizon=2)
    assert found.objective == pytest.approx(1.2)
    assert found.limits["shadow_price"].item() == pytest.approx(0.04)
    assert (found.unmixed.objective, found.unmixed.loss) == pytest.approx((1.0, 0.2))


@pytest.mark.usefixtures("route")
def test_at_a_corner_the_two_shadow_prices_differ():
    process = DecisionProcess(np.ones((3, 1, 1)), [[9, 5, 4]], outcomes={"drugs": [[0, 1, 2]]})
    for budget, prices in {0: [4, np.inf], 1: [1, 4], 2: [0, 1], 1.5: [1, 1]}.items():
        found = solve_with_limits(process, "cost", {"drugs": budget}, start=0, criterion="average")
        assert found.limits.iloc[0, -2:].tolist() == pytest.approx(prices)
        assert any("corner" in note for note in found.notes) == (budget != 1.5)


@pytest.mark.usefixtures("route")
def test_a_long_run_optimum_may_need_fixed_groups():
    # Moving from clinic to home is for good, so a rule that ever moves anyone moves everyone.
    process = DecisionProcess(
        [[[1, 0], [0, 1]], [[0, 1], [0, 1]]],
        [[0, 0], [1, 1]],
        states=["clinic", "home"],
        actions=["stay", "move"],
        outcomes={"beds": [1, 0]},
    )
    found = solve_with_limits(process, "cost", {"beds": 0.3}, start="clinic", criterion="average")
    assert found.objective == pytest.approx(0.7)
    groups = {action: share for (_, share), action in found.groups["clinic"].items()}
    assert groups == pytest.approx({"stay": 0.3, "move": 0.7})
    assert found.unmixed.policy["clinic"] == "move"
    assert any("Split the patients once" in note for note in found.notes)


def test_a_state_that_nobody_reaches_gets_the_action_that_its_price_justifies():
    stay = np.eye(3)
    process = DecisionProcess(
        [stay, stay], [[2, 0], [5, 0], [1, 0]], outcomes={"drugs": [[0, 1]] * 3}
    )
    found = solve_with_limits(process, "cost", {"drugs": 1}, start=0, discount_factor=0.5)
    assert found.policy.to_numpy() == pytest.approx(np.array([[0.5, 0.5], [0, 1], [1, 0]]))
    assert any("nobody is in '1', '2'" in note for note in found.notes)


@pytest.mark.usefixtures("route")
def test_one_prohibitive_price_does_not_hide_the_budget():
    process = DecisionProcess(np.ones((3, 1, 1)), [[9, 5, 4]], outcomes={"drugs": [[0, 1, 1e12]]})
    found = solve_with_limits(process, "cost", {"drugs": 0.5}, start=0, horizon=1)
    assert (found.objective, found.totals["drugs"]) == pytest.approx((7, 0.5), rel=1e-9)


def test_steps_may_differ_and_each_outcome_may_have_terminal_amounts():
    first = DecisionProcess(
        [[[1, 0], [0, 1]], [[0, 1], [0, 1]]], [0, 0], outcomes={"d": [[0, 4]] * 2}
    )
    second = DecisionProcess([np.eye(2)], [1, 0], outcomes={"d": [0, 0]})
    found = solve_with_limits(
        DecisionProcess.by_step([first, second]),
        "cost",
        {"d": 3},
        start=0,
        discount_factor=0.5,
        terminal_costs=pd.DataFrame({"cost": [8, 0], "d": [0, 8]}),
    )
    # Treating costs 4 + 8 / 4 of d, so half are treated; the rest cost 1 / 2 + 8 / 4.
    assert found.objective == pytest.approx(1.25)


def test_a_large_model_full_of_ties_mixes_in_one_state_only():
    count = 1_000
    stay, start = scipy.sparse.eye_array(count), np.full(count, 1 / count)
    process = DecisionProcess([stay, stay], [[2, 0]] * count, outcomes={"drugs": [[0, 1]] * count})
    found = solve_with_limits(
        process, "cost", {"drugs": 2 * 0.3333}, start=start, discount_factor=0.5, branches=100
    )
    assert found.objective == pytest.approx(4 * (1 - 0.3333))
    assert (found.shares["share"] < 1 - 1e-9).sum() == 2
    assert found.unmixed.objective == pytest.approx(4 * (1 - 0.333))


def test_a_search_cut_short_says_so_and_brackets_the_loss():
    arguments = {"start": "severe", "horizon": 5}
    whole = solve_with_limits(catarrh(), "days_ill", {"drugs": 900}, **arguments).unmixed
    found = solve_with_limits(catarrh(), "days_ill", {"drugs": 900}, branches=20, **arguments)
    assert whole.proven
    assert not found.unmixed.proven
    assert found.unmixed.least_loss <= whole.loss <= found.unmixed.loss
    assert any("cut short" in note for note in found.notes)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("criterion", CRITERIA)
def test_an_impossible_budget_gets_the_least_that_would_do(criterion):
    model = random_model(4, criterion)
    least, arguments = model.every_total()[:, 1].min(), {"start": model.start, **model.arguments}
    with pytest.raises(ImpossibleLimitsError) as raised:
        solve_with_limits(model.process, "cost", {"drugs": least / 2}, **arguments)
    assert raised.value.limits["needed"].item() == pytest.approx(least, rel=1e-9)
    typed = float(re.search(r"at most (\S+)", str(raised.value))[1].replace(",", ""))
    for budget in (typed, least):
        found = solve_with_limits(model.process, "cost", {"drugs": budget}, **arguments)
        assert found.totals["drugs"] == pytest.approx(least, rel=1e-6)


def test_a_budget_out_of_all_scale_gets_no_figure():
    model = random_model(4, "discounted")
    with pytest.raises(InputError, match="sign and its unit"):
        solve_with_limits(
            model.process, "cost", {"drugs": -1e30}, start=model.start, **model.arguments
        )


@pytest.mark.usefixtures("route")
def test_limits_that_clash_each_get_their_nearest_bound():
    process = DecisionProcess(np.ones((2, 1, 1)), [[2, 10]], outcomes={"health": [[1, 5]]})

    def refused(most, least):
        limits = [OutcomeLimit("cost", at_most=most), OutcomeLimit("health", at_least=least)]
        with pytest.raises(ImpossibleLimitsError) as raised:
            solve_with_limits(process, "cost", limits, start=0, horizon=1)
        return raised.value

    assert refused(4, 4).limits["needed"].tolist() == pytest.approx([8, 2])
    hopeless = refused(1, 6)
    assert hopeless.limits["needed"].isna().all()
    # No policy costs under 2, so the limits must give way by 100%.
    assert hopeless.limits["needed_together"].tolist() == pytest.approx([2, 0], abs=1e-9)
    assert "easing only one is not enough" in str(hopeless)


@pytest.mark.usefixtures("route")
def test_an_impossible_yearly_limit_gets_the_least_for_every_year():
    # Prevention costs 6 now; without it, care costs 12 next year. Two thirds evens them at 4.
    process = DecisionProcess(
        [[[0, 1, 0]] * 2 + [[0, 0, 1]], [[0, 0, 1]] * 3], [[0, 6], [12, 12], [0, 0]]
    )
    with pytest.raises(ImpossibleLimitsError, match=r"at most 4 in each period \(not 3\)"):
        solve_with_limits(
            process, None, OutcomeLimit("cost", at_most=3, period=1), start=0, horizon=2
        )


@pytest.mark.parametrize(
    ("limits", "arguments", "message"),
    [
        ({"drug": 1}, {}, "no outcome 'drug'. Did you mean 'drugs'"),
        ({}, {}, "at least one limit"),
        ({"drugs": np.nan}, {}, "limit on 'drugs': at_most is nan"),
        (OutcomeLimit("drugs"), {}, "give at_most, at_least or both"),
        (OutcomeLimit("drugs", at_most=1, at_least=2), {}, "at_least is above at_most"),
        (OutcomeLimit("drugs", at_most=1, period=2), {}, "needs a horizon"),
        (OutcomeLimit("drugs", at_most=1, period=9), {"horizon": 4}, "longer than the horizon"),
        (OutcomeLimit("drugs", at_most=[1, 2]), {}, "say how long each period is"),
        (OutcomeLimit("drugs", at_most=[1], period=2), {"horizon": 4}, "has 2 periods"),
        ({"drugs": 1}, {"start": "sever"}, "Did you mean 'severe'"),
        ({"drugs": 1}, {"patients": 0}, "patients is 0"),
        ({"drugs": 1}, {"discount_factor": None, "criterion": "total"}, "every policy to end"),
    ],
)
def test_bad_limits_are_named(limits, arguments, message):
    with pytest.raises(InputError, match=message):
        solve_with_limits(catarrh(), "days_ill", limits, **SEVERE | arguments)
