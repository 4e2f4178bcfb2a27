import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_panel, nested_test
from tests.models.fitting.histories import ILLNESS, plain_log_likelihood, records, simulate

DEATHS = [("well", "dead"), ("ill", "dead")]


@pytest.fixture(scope="module")
def table():
    return simulate(ILLNESS, 1500, seed=1, exact=["dead"], ratios=dict.fromkeys(DEATHS, 2.0))


def assert_is_the_maximum(fit, table, moves, **settings):
    rates = dict(zip(moves, fit.rates["estimate"], strict=True))
    assert fit.log_likelihood == pytest.approx(plain_log_likelihood(table, rates, **settings))
    for move, rate in rates.items():
        up, down = (
            plain_log_likelihood(table, rates | {move: rate * np.exp(by)}, **settings)
            for by in (1e-4, -1e-4)
        )
        assert abs(up - down) / 2e-4 < 1e-5
        assert max(up, down) < fit.log_likelihood


def test_two_states_seen_once_have_a_closed_form():
    table = records(*[[(0, "a"), (2, "b")]] * 30, *[[(0, "a"), (2, "a")]] * 70)
    rates = fit_panel(table, [("a", "b")]).rates.iloc[0]
    assert rates["estimate"] == pytest.approx(-np.log(0.7) / 2, rel=1e-9)
    assert rates["standard_error"] == pytest.approx(np.sqrt(0.3 / 70) / 2, rel=1e-6)


@pytest.mark.parametrize(
    "rates",
    [
        {(1, 2): 0.5, (2, 3): 0.5, (3, 4): 0.5},
        {(1, 2): 1.0, (2, 3): 1.0, (3, 1): 1.0},
    ],
    ids=["repeated eigenvalues", "complex eigenvalues"],
)
def test_awkward_eigenvalues(rates):
    table = simulate(rates, 20, seed=2, gap=0.8)
    assert_is_the_maximum(fit_panel(table, rates), table, rates)


def test_censored_states_anywhere_in_a_history():
    table = simulate(ILLNESS, 40, seed=3, exact=["dead"])
    hidden = (table["time"] > 0) & (table["state"] != "dead") & (table.index % 5 < 2)
    table.loc[hidden, "state"] = "alive"
    meanings = {"alive": ["well", "ill"]}
    fit = fit_panel(table, ILLNESS, ["dead"], censored_states=meanings)
    assert_is_the_maximum(fit, table, ILLNESS, exact=["dead"], meanings=meanings)
    assert fit.prevalence([2])["observed"].sum() == pytest.approx(1)


def test_a_censored_state_cannot_hide_a_forbidden_move():
    table = records([(0, "ill"), (1, "alive"), (2, "alive"), (3, "well")])
    with pytest.raises(InputError, match="Patient P1, row 3: the model allows no way"):
        fit_panel(table, [("well", "ill")], censored_states={"alive": ["well", "ill"]})


def test_a_history_counts_from_its_first_known_state():
    table = records([(0, "?"), (1, "a"), (2, "b")], [(5, "a"), (6, "a")])
    fit = fit_panel(table, [("a", "b")], censored_states={"?": ["a", "b"]})
    assert fit.rates["estimate"].iloc[0] == pytest.approx(np.log(2))
    assert "Left out 1 visit" in fit.notes[0]


def test_recovers_a_shared_effect(table):
    fit = fit_panel(table, ILLNESS, ["dead"], shared_covariates={"x": DEATHS})
    errors = np.sqrt(np.diag(fit.covariance))
    misses = np.log(fit.estimates["estimate"] / [*ILLNESS.values(), 2.0]) / errors
    assert fit.estimates.index[-1] == "x: shared"
    assert np.abs(misses).max() < 3
    assert errors.max() < 0.1


def test_a_category_on_every_rate_is_a_fit_to_each_group(table):
    named = table.assign(arm=table["x"].map({0: "control", 1: "drug"}))
    fit = fit_panel(named, ILLNESS, ["dead"], covariates=["arm"])
    alone = {arm: fit_panel(part, ILLNESS, ["dead"]) for arm, part in named.groupby("arm")}
    assert fit.reference == {"arm": "control"}
    assert fit.log_likelihood == pytest.approx(sum(each.log_likelihood for each in alone.values()))
    pd.testing.assert_frame_equal(fit.rates_at({"arm": "drug"}), alone["drug"].rates, rtol=1e-5)


def test_recovers_rates_that_change():
    table = simulate(ILLNESS, 1000, seed=4, exact=["dead"], later=(2.2, 2.0))
    ratios = fit_panel(table, ILLNESS, ["dead"], change_times=[2.2], level=0.999).hazard_ratios
    assert ((ratios["lower"] < 2) & (ratios["upper"] > 2)).all()
    assert ratios["lower"].iloc[0] > 1


def test_intervals_cover_as_often_as_they_claim():
    rates = {("a", "b"): 0.5, ("b", "a"): 0.3, ("b", "c"): 0.3}
    everyone = simulate(rates, 6000, seed=5, exact=["c"])
    covered = []
    for _, sample in everyone.groupby(everyone["id"] % 100):
        found = fit_panel(sample, rates, ["c"], level=0.8).rates
        covered += [*(found["lower"].lt([*rates.values()]) & found["upper"].gt([*rates.values()]))]
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / len(covered)))


def test_draws_follow_the_covariance_and_agree_with_each_other(table):
    fit = fit_panel(table.assign(x=10 * table["x"]), ILLNESS, ["dead"], shared_covariates=["x"])
    drawn = fit.draw_parameters(20_000, seed=7)
    errors = np.sqrt(np.diag(fit.covariance))
    assert_allclose(errors, fit.estimates["standard_error"] / fit.estimates["estimate"])
    assert (
        np.abs((np.log(drawn).cov() - fit.covariance) / np.outer(errors, errors)).max(axis=None)
        < 0.04
    )
    chain = fit.draw_chains(3, seed=7, covariates={"x": fit.reference["x"] + 2})[2]
    wanted = drawn.loc[2, "well -> ill"] * drawn.loc[2, "x: shared"] ** 2
    assert chain.rates.loc["well", "ill"] == pytest.approx(wanted)
    assert not drawn.iloc[0].equals(fit.draw_parameters(1, seed=8).iloc[0])


def test_a_move_that_never_happens_has_rate_zero():
    table = records(*[[(0, "a"), (1, "a"), (2, "b"), (3, "b")]] * 20)
    fit = fit_panel(table, [("a", "b"), ("b", "a")])
    assert fit.chain.rates.loc["b", "a"] == 0
    assert fit.chain.rates.loc["a", "b"] == pytest.approx(np.log(2))
    assert fit.unidentified == ("b -> a",)


def test_a_state_too_brief_to_be_seen_is_named():
    table = simulate({("a", "c"): 0.5}, 100, seed=6)
    fit = fit_panel(table, [("a", "b"), ("b", "c")])
    assert fit.unidentified == ("b -> c",)
    direct = fit_panel(table, [("a", "c")]).estimates
    assert_allclose(fit.estimates.iloc[:1], direct, rtol=1e-3)


def test_two_rates_with_only_their_ratio_known_are_both_named():
    # The two states are mixed afresh at every visit, however soon it comes.
    table = records(
        *([(0, first), (gap, then)] for first in "ab" for then in "aab" for gap in (1, 2))
    )
    fit = fit_panel(table, [("a", "b"), ("b", "a")])
    assert fit.unidentified == ("a -> b", "b -> a")
    assert fit.chain.steady_state()["a"] == pytest.approx(2 / 3, rel=1e-4)


def test_the_higher_of_two_peaks_is_found_and_the_reader_is_told():
    rates = {(0, 1): 0.13, (0, 2): 0.28, (0, 4): 0.17, (1, 0): 0.79, (1, 2): 1.12, (1, 3): 0.35}
    rates |= {(1, 4): 1.23, (2, 1): 0.36, (2, 3): 1.16, (3, 2): 0.1, (3, 4): 0.49}
    table = simulate(rates, 15, seed=8, exact=[4], gap=2.0)
    fit = fit_panel(table, rates, [4])
    found = dict(zip(rates, fit.rates["estimate"], strict=True))
    # The peak nearest to the crude rates is at -45.21.
    assert plain_log_likelihood(table, found, exact=[4]) > -44.2
    assert "more than one peak" in fit.notes[0]


def test_covariates_that_say_the_same_are_named(table):
    twice = table.assign(y=3 * table["x"] + 1).query("id < 200")
    fit = fit_panel(twice, ILLNESS, ["dead"], shared_covariates=["x", "y"])
    assert {"x: shared", "y: shared"} <= set(fit.unidentified)


def test_rates_out_of_a_state_that_nobody_reached_are_not_guessed():
    fit = fit_panel(records([(0, "b"), (1, "b"), (2, "c")]), [("a", "b"), ("b", "c")])
    assert np.isnan(fit.rates.loc["a -> b", "estimate"])
    with pytest.raises(InputError, match="at risk of 'a -> b'"):
        _ = fit.chain


def test_prevalence_shows_a_good_fit_and_a_bad_one():
    table = simulate(ILLNESS, 1500, seed=8, exact=["dead"], gap=0.25, later=(2.0, 4.0))
    gaps = []
    for changes in ([2.0], []):
        shares = fit_panel(table, ILLNESS, ["dead"], change_times=changes).prevalence([1, 2, 3, 4])
        gaps.append((shares["observed"] - shares["expected"]).abs().max())
    assert gaps[0] < 0.025 < 0.1 < gaps[1]
    dead_by_three = (table.query("state == 'dead'")["time"] <= 3).sum() / 1500
    assert shares.loc[(3, "dead"), "observed"] == pytest.approx(dead_by_three)


def test_only_nested_fits_to_the_same_records_are_compared(table):
    def fit(part=table, **settings):
        return fit_panel(part.query("id < 200"), ILLNESS, ["dead"], **settings)

    shared, separate = fit(shared_covariates={"x": DEATHS}), fit(covariates={"x": DEATHS})
    assert nested_test(shared, separate).degrees_of_freedom == 1
    with pytest.raises(InputError, match="not a special case"):
        nested_test(shared, fit(change_times=[2]))
    with pytest.raises(InputError, match="differ in their records"):
        nested_test(fit(table.query("id > 3")), separate)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transitions": []}, "transitions is empty"),
        ({"transitions": [("well", "well")]}, "not a move"),
        ({"transitions": ["well"]}, "not a pair"),
        ({"exact_states": ["ill"]}, "'ill' can be left"),
        ({"exact_states": ["died"]}, "Did you mean 'dead'"),
        ({"covariates": ["z"]}, "no column 'z'"),
        ({"covariates": ["same"]}, "'same' is '1' for everyone"),
        ({"covariates": ["gaps"]}, "Patient 0, row 0: the covariate 'gaps' is blank"),
        ({"covariates": {"x": [("dead", "ill")]}}, "not a transition"),
        ({"covariates": ["x"], "shared_covariates": ["x"]}, "in both"),
        ({"change_times": [9]}, "not within follow-up"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_settings(table, settings, message):
    table = table.head(50).assign(same=1, gaps=lambda t: t["time"].where(t["time"] > 0))
    with pytest.raises(InputError, match=message):
        fit_panel(table, **{"transitions": ILLNESS, "exact_states": ["dead"]} | settings)
