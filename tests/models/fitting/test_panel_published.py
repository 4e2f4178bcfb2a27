"""Heart transplant records (Sharples et al. 2003), against R's msm 1.7."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from carepath.models.fitting import Records, fit_panel, nested_test

MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
RATES = [0.12787425, 0.04248537, 0.22510160, 0.34259565, 0.04026599, 0.13062385, 0.30645959]
BOUNDS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def cav(reference_data):
    return pd.read_csv(reference_data("cav.csv")).rename(columns={"PTNUM": "id", "years": "time"})


@pytest.fixture(scope="module")
def plain(cav):
    return fit_panel(cav, transitions=MOVES, exact_states=[4])


def test_rates_and_intervals(plain):
    assert -2 * plain.log_likelihood == pytest.approx(3968.797881, abs=1e-6)
    assert plain.aic == pytest.approx(3968.797881 + 14, abs=1e-6)
    assert_allclose(plain.rates["estimate"], RATES, rtol=1e-6)
    lower = [0.111358, 0.0341039, 0.167536, 0.273170, 0.0113278, 0.0795161, 0.238214]
    upper = [0.146840, 0.0529267, 0.302448, 0.429665, 0.143130, 0.214580, 0.394257]
    assert_allclose(plain.rates[["lower", "upper"]].T, [lower, upper], rtol=1e-4)
    assert plain.covariance.loc["1 -> 4", "2 -> 4"] == pytest.approx(-0.0222548, rel=1e-4)
    assert plain.counts.loc[1].tolist() == [1367, 204, 44, 148]
    assert plain.notes == ()


def test_the_chain_answers_questions(plain):
    wanted = [0.30942505, 0.09750289, 0.08787348, 0.50519858]
    assert_allclose(plain.chain.distribution(1, [10]).iloc[0], wanted, rtol=1e-6)
    assert_allclose(plain.prevalence([10])["expected"], wanted, rtol=1e-6)


def test_rates_that_change_at_five_years(cav, plain):
    fit = fit_panel(cav, MOVES, [4], change_times=[5])
    assert -2 * fit.log_likelihood == pytest.approx(3919.996009, abs=1e-6)
    before = [0.104165, 0.0416203, 0.283624, 0.326834, 0.0105152, 0.116623, 0.187108]
    after = [0.228961, 0.0276435, 0.189674, 0.300788, 0.143264, 0.167373, 0.322126]
    assert_allclose(fit.rates["estimate"], before + after, rtol=5e-4)
    lower = [1.635697, 0.244928, 0.361069, 0.578151, 0.129979, 0.478930, 0.866177]
    upper = [2.953776, 1.801106, 1.238623, 1.464955, 1428.103, 4.300598, 3.421855]
    assert_allclose(fit.hazard_ratios[["lower", "upper"]].T, [lower, upper], rtol=5e-4)
    wanted = [0.24565732, 0.13706039, 0.09430796, 0.52297433]
    assert_allclose(fit.chain.distribution(1, [10]).iloc[0], wanted, rtol=1e-5)
    assert_allclose(fit.prevalence([10])["expected"], wanted, rtol=1e-5)
    test = nested_test(plain, fit)
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(48.801872), 7)


def test_sex_on_two_rates(cav):
    fit = fit_panel(cav, MOVES, [4], covariates={"sex": [(1, 2), (1, 4)]})
    assert -2 * fit.log_likelihood == pytest.approx(3960.136557, abs=1e-6)
    ratios = [[0.518354, 0.320448, 0.838484], [1.158797, 0.665349, 2.018205]]
    assert_allclose(fit.hazard_ratios[BOUNDS], ratios, rtol=1e-4)
    assert_allclose(fit.rates.loc["1 -> 2", BOUNDS].tolist(), [0.136569, 0.118368, 0.157569], 1e-4)
    female = fit.rates_at({"sex": 1}).loc["1 -> 2", BOUNDS].tolist()
    assert_allclose(female, [0.0707911, 0.0443992, 0.112871], rtol=1e-4)
    assert fit.chain_at({"sex": 1}).rates.loc[1, 4] == pytest.approx(0.04834437)


def test_sex_on_every_rate_names_the_effect_that_is_not_identified(cav):
    fit = fit_panel(cav, MOVES, [4], covariates=["sex"])
    assert fit.unidentified == ("sex: 2 -> 4",)
    assert "Not identified by these records: 'sex: 2 -> 4'" in fit.notes[0]
    assert fit.notes[0] in fit.chain.notes
    assert np.isfinite(fit.draw_rates(50, covariates={"sex": 1})).all()


@pytest.mark.parametrize("per_year", [365.25, 365.25 * 86400, 1e-3])
def test_other_units_of_time_give_the_same_fit(cav, plain, per_year):
    fit = fit_panel(cav.assign(time=cav["time"] * per_year), MOVES, [4])
    assert_allclose(fit.rates[BOUNDS] * per_year, plain.rates[BOUNDS], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood - 251 * np.log(per_year))


def test_age_needs_no_scaling(cav):
    table = Records(cav.assign(days=cav["age"] * 365.25))
    years, days = (fit_panel(table, MOVES, [4], covariates=[name]) for name in ("age", "days"))
    assert -2 * years.log_likelihood == pytest.approx(3933.088347, abs=1e-5)
    assert_allclose(days.hazard_ratios[BOUNDS] ** 365.25, years.hazard_ratios[BOUNDS], rtol=1e-6)
    assert years.unidentified == days.unidentified == ()
