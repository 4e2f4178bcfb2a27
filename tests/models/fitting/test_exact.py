import numpy as np
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_exact
from tests.models.fitting.histories import ILLNESS, records, simulate

TABLE = records(
    [(0, "a"), (2, "b"), (5, "c")],
    [(0, "a"), (4, "a")],
    [(1, "a"), (2, "b"), (6, "b")],
)


def test_rates_are_events_over_exposure():
    fit = fit_exact(TABLE)
    assert_allclose(fit.rates["estimate"], [2 / 7, 1 / 7], rtol=1e-9)
    assert_allclose(fit.rates["standard_error"], [np.sqrt(2) / 7, 1 / 7], rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(2 * np.log(2 / 7) + np.log(1 / 7) - 3)
    assert fit.chain.rates.loc["a", "b"] == pytest.approx(2 / 7)


def test_an_event_at_a_change_time_belongs_to_the_earlier_period():
    exposure = fit_exact(TABLE, change_times=[2]).exposure
    assert exposure["events"].tolist() == [2, 0, 0, 1]
    assert exposure["exposure"].tolist() == [5, 0, 2, 7]


def test_no_events_give_a_zero_rate_and_a_proper_bound():
    fit = fit_exact(TABLE, [("a", "b"), ("b", "c"), ("a", "c")])
    assert fit.chain.rates.loc["a", "c"] == 0
    assert fit.exposure.loc["a -> c", "upper"] == pytest.approx(-np.log(0.025) / 7)


def test_a_hazard_ratio_is_the_ratio_of_two_crude_rates():
    table = simulate({("a", "b"): 0.2}, 400, seed=0, gap=None, ratios={("a", "b"): 3.0})
    last = table.groupby("id").last().assign(moved=lambda t: t["state"] == "b").groupby("x")
    events, time = last["moved"].sum(), last["time"].sum()
    ratio = fit_exact(table, covariates=["x"]).hazard_ratios.iloc[0]
    assert ratio["estimate"] == pytest.approx(events[1] / time[1] / (events[0] / time[0]))
    assert ratio["standard_error"] / ratio["estimate"] == pytest.approx(np.sqrt((1 / events).sum()))


def test_a_covariate_holds_from_its_row_until_the_next():
    table = records([(0, "a"), (3, "a"), (4, "b")], [(0, "a"), (5, "b")])
    fit = fit_exact(table.assign(x=[0, 1, None, 0, None]), covariates=["x"])
    assert_allclose(fit.estimates["estimate"], [1 / 8, 8])


def test_intervals_cover_as_often_as_they_claim():
    everyone = simulate(ILLNESS, 8000, seed=1, gap=None)
    truth, covered = [*ILLNESS.values()], []
    for _, sample in everyone.groupby(everyone["id"] % 80):
        found = fit_exact(sample, ILLNESS, level=0.8).rates
        covered += [*(found["lower"].lt(truth) & found["upper"].gt(truth))]
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / len(covered)))


def test_a_move_that_skips_a_state_is_refused():
    with pytest.raises(InputError, match="Patient P1, row 1: the model allows no way"):
        fit_exact(records([(0, "a"), (1, "c")]), [("a", "b"), ("b", "c")])


def test_a_state_that_was_never_left_is_told():
    assert "in 'b' but none left it" in fit_exact(records([(0, "a"), (1, "b"), (3, "b")])).notes[0]
