import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_holding_time

LAWS = {
    "weibull": scipy.stats.weibull_min(4, scale=5),
    "gamma": scipy.stats.gamma(3, scale=2),
    "lognormal": scipy.stats.lognorm(1.1, scale=4),
}


def sample(law, size, seed):
    random = np.random.default_rng(seed)
    times, limits = law.rvs(size, random_state=random), random.uniform(0, 25, size)
    return np.minimum(times, limits), limits < times


@pytest.mark.parametrize("family", LAWS)
def test_censored_fits_match_scipy(family):
    times, censored = sample(LAWS[family], 100, seed=0)
    fit = fit_holding_time(times, censored, families=[family])
    data = scipy.stats.CensoredData.right_censored(times, censored)
    shape, _, scale = LAWS[family].dist.fit(data, floc=0)
    assert_allclose(fit.estimates["estimate"], [shape, scale], rtol=1e-4)
    wanted = fit.law.logpdf(times[~censored]).sum() + fit.law.logsf(times[censored]).sum()
    assert fit.log_likelihood == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("family", LAWS)
def test_aic_finds_the_true_family_in_any_unit(family):
    times, censored = sample(LAWS[family], 2000, seed=1)
    fit = fit_holding_time(times * 1e6, censored)
    assert fit.family == fit.comparison.index[0] == family
    assert fit.law.mean() == pytest.approx(LAWS[family].mean() * 1e6, rel=0.1)


def test_the_exponential_has_a_closed_form():
    fit = fit_holding_time([1, 2, 3, 6], [False, False, False, True], families="exponential")
    assert fit.law.mean() == pytest.approx(4)
    assert fit.estimates.loc["scale", "standard_error"] == pytest.approx(4 / np.sqrt(3))
    assert fit.aic == pytest.approx(2 + 6 * (np.log(4) + 1))


def test_intervals_cover_as_often_as_they_claim():
    covered = []
    for seed in range(100):
        times, censored = sample(LAWS["weibull"], 150, seed)
        found = fit_holding_time(times, censored, families=["weibull"], level=0.8).estimates
        covered += [*(found["lower"].lt([4, 5]) & found["upper"].gt([4, 5]))]
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / len(covered)))


def test_equal_stays_fit_only_an_exponential():
    fit = fit_holding_time([3, 3, 3])
    assert fit.comparison.index.tolist() == ["exponential"]
    assert len(fit.notes) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2],), "position 1 is -2"),
        (([1, 2], [True, True]), "No stay was seen to end"),
        (([1, 2], [True]), "True or False in censored for each"),
    ],
)
def test_bad_durations(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_holding_time(*arguments)


@pytest.mark.filterwarnings("error")
def test_very_skewed_stays_are_compared_without_warnings():
    stays = scipy.stats.gamma(0.05).ppf(np.linspace(0.005, 0.995, 100))
    table = fit_holding_time(np.minimum(stays, stays[10]), stays > stays[10]).comparison
    assert (table["mean"] > stays[10]).all()
