import numpy as np
import pandas as pd
import pytest
import scipy

from carepath import InputError
from carepath.economics import beta, correlated, dirichlet, gamma, lognormal, normal
from carepath.economics.sampling import draw_parameters


@pytest.mark.parametrize("family", [beta, gamma, lognormal, normal])
def test_mean_and_standard_error_are_matched(family):
    law = family(mean=0.3, standard_error=0.07)
    assert (law.mean(), law.std()) == pytest.approx((0.3, 0.07))


@pytest.mark.parametrize("family", [beta, gamma, lognormal, normal])
@pytest.mark.parametrize("ends", [(0.2, 0.5), (1e-6, 3e-5), (0.001, 0.999), (0.99, 0.9901)])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_intervals_are_matched(family, ends, level):
    assert family(interval=ends, level=level).interval(level) == pytest.approx(ends, rel=1e-7)


def test_counts_and_logs():
    assert beta(events=2, total=100).stats() == pytest.approx((0.02, 0.02 * 0.98 / 101))
    assert gamma(events=30, exposure=200).stats() == pytest.approx((0.15, 30 / 200**2))
    law = lognormal(median=0.5, log_standard_error=0.2)
    assert (law.median(), law.mean()) == pytest.approx((0.5, 0.5 * np.exp(0.02)))


def test_dirichlet_moments_with_an_empty_cell_and_a_rest():
    draws = draw_parameters({"row": dirichlet({"a": 10, "b": 0, "c": 30, "rest": 60})}, 40_000, 1)
    assert draws.mean().to_dict() == pytest.approx({"a": 0.1, "b": 0, "c": 0.3}, abs=1e-3)
    assert draws["a"].cov(draws["c"]) == pytest.approx(-0.03 / 101, rel=0.1)


def test_a_labelled_covariance_is_read_by_label():
    covariance = pd.DataFrame([[9, -3], [-3, 4]], ["b", "a"], ["b", "a"])
    draws = draw_parameters({"g": correlated({"a": 1, "b": 5}, covariance=covariance)}, 40_000, 1)
    assert draws.mean().tolist() == pytest.approx([1, 5], abs=0.05)
    np.testing.assert_allclose(draws.cov(), [[4, -3], [-3, 9]], rtol=0.04)


def test_correlated_draws_keep_their_own_distributions():
    laws = {"a": beta(events=2, total=20), "b": gamma(mean=100, standard_error=80)}
    draws = draw_parameters({"g": correlated(laws, 0.7)}, 10_000, 1)
    for name, law in laws.items():
        assert scipy.stats.kstest(draws[name], law.cdf).pvalue > 0.001
    assert draws.corr("spearman").iloc[0, 1] == pytest.approx(6 / np.pi * np.arcsin(0.35), abs=0.02)


def test_each_parameter_has_its_own_stream():
    law = normal(mean=0, standard_error=1)
    few, more = draw_parameters({"a": law}, 50, 3), draw_parameters({"b": law, "a": law}, 90, 3)
    assert few["a"].equals(more["a"].head(50))
    assert not more["a"].equals(more["b"])
    assert not few.equals(draw_parameters({"a": law}, 50, 4))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: beta(mean=0.5, standard_error=0.6), "below 0.5"),
        (lambda: beta(events=0, total=10), "add a prior"),
        (lambda: beta(mean=0.5), "exactly one way"),
        (lambda: gamma(mean=1, standard_error=1, interval=(1, 2)), "exactly one way"),
        (lambda: gamma(mean=-1, standard_error=1), "above 0"),
        (lambda: lognormal(interval=(0, 2)), "above 0"),
        (lambda: normal(interval=(2, 1)), "lower end first"),
        (lambda: normal(interval=(1, 2), level=95), "such as 0.95"),
        (lambda: dirichlet({"a": 1, "b": 0}), "two counts"),
        (lambda: correlated(dict.fromkeys("abc", scipy.stats.norm()), -0.9), "cannot all hold"),
        (lambda: correlated({"a": 0, "b": 0}, covariance=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: draw_parameters({"a": 0.5}, 2, 0), "needs a distribution"),
        (lambda: draw_parameters({"a": scipy.stats.beta(-1, 1)}, 2, 0), "impossible"),
        (
            lambda: draw_parameters(
                {"a": scipy.stats.norm(), "g": dirichlet({"a": 1, "b": 1})}, 2, 0
            ),
            "two distributions",
        ),
    ],
)
def test_bad_distributions(make, words):
    with pytest.raises(InputError, match=words):
        make()
