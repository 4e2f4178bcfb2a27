import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.time_step import (
    change_step,
    probability_to_rate,
    rate_to_probability,
    to_probabilities,
    to_rates,
)

# Equal rates in a progressive model: a repeated eigenvalue.
RATES = np.array([[-0.4, 0.4, 0], [0, -0.4, 0.4], [0, 0, 0]])
# Nobody goes from the first state to the last within a year, which no monthly matrix can arrange.
NO_ROOT = np.array([[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]])


def test_single_rates_and_probabilities():
    assert rate_to_probability(np.log(2), 3) == pytest.approx(0.875)
    assert rate_to_probability(1e-20) == 1e-20
    rates = probability_to_rate(pd.Series({"a": 0.75, "b": 0}), 2)
    assert rates.to_dict() == pytest.approx({"a": np.log(2), "b": 0})


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("step", [1 / 12, 7 / 365.25, 2 / 3, 2.5, 5, 1])
def test_a_chain_that_comes_from_rates_converts_exactly(form, step):
    yearly = to_probabilities(ContinuousChain(form(RATES), list("abc")))
    assert_allclose(yearly.matrix, linalg.expm(RATES), atol=1e-14)
    converted = change_step(yearly, step)
    assert converted.exact
    assert not converted.notes
    assert_allclose(converted.chain.matrix, linalg.expm(RATES * step), atol=1e-12)
    assert_allclose(to_rates(converted.chain, step).chain.rates, RATES, atol=1e-10)


def test_without_a_valid_root_the_nearest_is_given_with_its_error():
    def gap(cells):
        a, b, c = cells
        return (
            np.linalg.matrix_power([[1 - a - b, a, b], [0, 1 - c, c], [0, 0, 1]], 12) - NO_ROOT
        ).ravel()

    nearest = optimize.least_squares(gap, [0.02] * 3, bounds=(0, 0.5), xtol=1e-14, gtol=1e-14)
    converted = change_step(DiscreteChain(NO_ROOT), 1 / 12)
    monthly = converted.chain.matrix.to_numpy()
    assert_allclose(monthly[[0, 0, 1], [1, 2, 2]], nearest.x, atol=1e-6)
    assert not np.tril(monthly, -1).any()
    assert converted.error == pytest.approx(np.abs(nearest.fun).max(), abs=1e-6)
    assert not converted.exact
    assert f"{converted.error:.3g}" in converted.notes[0]


def test_without_valid_rates_the_nearest_are_given():
    def gap(cells):
        a, b, c = cells
        return (linalg.expm(np.array([[-a - b, a, b], [0, -c, c], [0, 0, 0]])) - NO_ROOT).ravel()

    nearest = optimize.least_squares(gap, [0.3] * 3, bounds=(0, 5), xtol=1e-14, gtol=1e-14)
    converted = to_rates(DiscreteChain(NO_ROOT))
    assert_allclose(converted.chain.rates.to_numpy()[[0, 0, 1], [1, 2, 2]], nearest.x, atol=1e-6)
    assert converted.error == pytest.approx(np.abs(nearest.fun).max(), abs=1e-6)


@pytest.mark.parametrize(
    ("matrix", "parts", "error"),
    [
        ([[0, 1], [1, 0]], 2, 0.5),
        ([[0, 1], [1, 0]], 3, 0),
        ([[0.2, 0.8], [0.8, 0.2]], 3, 0),
        ([[0.3, 0.7], [0.3, 0.7]], 12, 0),
        ([[0, 1], [0, 1]], 12, 0),
        (np.eye(3), 12, 0),
        ([[1]], 12, 0),
    ],
)
def test_singular_and_periodic_matrices(matrix, parts, error):
    assert change_step(DiscreteChain(matrix), 1 / parts).error == pytest.approx(error, abs=1e-9)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([2, 12, 365]))
def test_any_matrix_gives_a_valid_one_and_its_true_error(seed, size, parts):
    rng = np.random.default_rng(seed)
    weights = rng.random((size, size)) * (rng.random((size, size)) < 0.6) + np.diag(
        rng.random(size)
    )
    matrix = weights / weights.sum(axis=1, keepdims=True)
    stepped, flowing = (
        change_step(DiscreteChain(matrix), 1 / parts),
        to_rates(DiscreteChain(matrix)),
    )
    assert stepped.chain.matrix.to_numpy().min() >= 0
    for found, time in ((stepped, parts), (flowing, 1)):
        gap = np.abs(found.chain.transition_matrix(time).to_numpy() - matrix).max()
        assert found.error == pytest.approx(gap, abs=1e-11)


def test_chains_that_change_with_time():
    flowing = ContinuousChain.piecewise([RATES, 3 * RATES], [1.5])
    yearly = to_probabilities(flowing)
    expected = flowing.distribution(0, [2, 6])
    assert_allclose(yearly.distribution(0, [2, 6]), expected, atol=1e-12)
    assert_allclose(change_step(yearly, 1 / 4).chain.distribution(0, [8, 24]), expected, atol=1e-10)
    assert_allclose(change_step(yearly, 2).chain.distribution(0, [1, 3]), expected, atol=1e-12)
    assert_allclose(to_rates(yearly).chain.distribution(0, [2, 6]), expected, atol=1e-10)
    seasons = DiscreteChain.seasonal([NO_ROOT, NO_ROOT[::-1], np.eye(3)])
    assert_allclose(change_step(seasons, 2).chain.distribution(0, 5), seasons.distribution(0, 10))
    ageing = ContinuousChain.from_function(lambda time: time * RATES)
    stepped = to_probabilities(ageing, 0.5, horizon=4)
    assert_allclose(stepped.transition_matrix(4), linalg.expm(2 * RATES), atol=1e-8)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: probability_to_rate(1), "No rate gives"),
        (lambda: rate_to_probability([1, -2]), "not -2"),
        (lambda: change_step(DiscreteChain(NO_ROOT), 0), "step"),
        (lambda: change_step(ContinuousChain(RATES), 2), "use to_probabilities"),
        (lambda: change_step(DiscreteChain.by_step([NO_ROOT] * 3), 2), "do not divide"),
        (lambda: to_probabilities(ContinuousChain.from_function(lambda _: RATES)), "horizon"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
