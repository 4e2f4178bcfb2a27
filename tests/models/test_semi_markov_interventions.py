"""Closures, the lifted taboo and martingales of semi-Markov chains, against independent answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from carepath import InputError
from carepath.models import (
    ContinuousChain,
    DiscreteChain,
    SemiMarkovChain,
    fixed_duration,
    prevention,
)

JUMPS = np.array([[0, 0.6, 0.3, 0.1], [0.5, 0, 0.2, 0.3], [0.3, 0.3, 0, 0.4], [0, 0, 0, 1]])
LEAVING = np.array([0.5, 0.25, 0.8, 0])
CHANGES = [(0, 1), (0, 2), (None, 3), ([0, 1], 2)]


def memoryless(whole_steps):
    laws = [stats.geom(p) if whole_steps else stats.expon(scale=1 / p) for p in LEAVING[:3]]
    semi = SemiMarkovChain(JUMPS, [*laws, None], whole_steps=whole_steps)
    rates = LEAVING[:, None] * (JUMPS - np.eye(4))
    return semi, DiscreteChain(np.eye(4) + rates) if whole_steps else ContinuousChain(rates)


@pytest.mark.parametrize("whole_steps", [True, False])
@pytest.mark.parametrize(
    ("until", "options"),
    [(3, {}), (3, {"redirect": {0: 0.5, 3: 0.5}}), (None, {"redirect": 2}), (0, {}), (20, {})],
)
def test_a_closure_matches_the_markov_chain(whole_steps, until, options):
    semi, markov = (chain.closed_to(1, until, **options) for chain in memoryless(whole_steps))
    times = [0, 2, 3, 4, 9]
    assert_allclose(semi.distribution(0, times), markov.distribution(0, times), atol=1e-6)
    costs = {0: 2, 1: 9}, {(0, 1): 20, (2, 3): 5}
    for window in ({"discount_factor": 0.9}, {"start_time": 1, "since": 2}, {"start_time": 5}):
        found, expected = (chain.total_cost(0, 9, *costs, **window) for chain in (semi, markov))
        assert (found.mean, found.variance) == pytest.approx(
            (expected.mean, expected.variance), rel=3e-6
        )
    assert_allclose(semi.first_passage(0, 3, 9, 2), markov.first_passage(0, 3, 9, 2), atol=1e-6)


def test_a_closure_spreads_in_proportion():
    semi, markov = (chain.closed_to(1, 1.7, spread=True) for chain in memoryless(False))
    assert_allclose(semi.expected_transitions(0, 6), markov.expected_transitions(0, 6), atol=1e-6)
    with pytest.raises(InputError, match="no other destination"):
        memoryless(False)[0].closed_to([1, 2, 3], spread=True)


@pytest.mark.parametrize("until", [2, 2.5, 4])
def test_a_stay_that_ends_as_the_closure_does_is_turned_away(until):
    chain = SemiMarkovChain(
        [[0, 1, 0], [0, 0, 1], [0, 0, 1]], [fixed_duration(2), stats.expon(), None]
    ).closed_to(1, until)
    admitted = 2 * (until // 2 + 1)
    assert chain.distribution(0, 7).iloc[0, 1] == pytest.approx(np.exp(admitted - 7), abs=1e-6)


@pytest.mark.parametrize("until", [2, 2.4])
def test_the_lifted_taboo_remembers_how_long_a_stay_has_lasted(until):
    first, second = stats.weibull_min(0.7, loc=2, scale=3), stats.gamma(2)
    chain = SemiMarkovChain([[0, 0.6, 0.4], [0, 0, 1], [0, 0, 1]], [first, second, None])
    shares = first.cdf(until), first.cdf(6)
    through = integrate.quad(lambda share: second.cdf(6 - first.ppf(share)), *shares)[0]
    expected = (0.4 * (shares[1] - shares[0]) + 0.6 * through) / first.sf(until)
    found = chain.taboo(0, 2, [6], 1, quantity="dual_taboo_lifted", until=until)
    assert found.iloc[0] == pytest.approx(expected, abs=1e-6)


def test_a_simulated_closure_matches_the_exact_one():
    laws = [fixed_duration(1), stats.weibull_min(1.5), {0: stats.expon(), 1: fixed_duration(0.5)}]
    laws[2][3] = stats.uniform(0, 2)
    chain = SemiMarkovChain(JUMPS, [*laws, None]).closed_to(1, 2)
    visits = chain.simulate(0, 4, patients=10_000, seed=1, times=[2, 3.2])
    seen = visits.groupby("time")["state"].value_counts(normalize=True).unstack(fill_value=0)
    assert seen.loc[2, 1] == 0
    assert_allclose(seen, chain.distribution(0, [2, 3.2]), atol=0.016)


def test_a_closure_that_ends_has_no_lifetime():
    chain = memoryless(False)[0].closed_to(1, 2)
    for question in (
        chain.steady_states,
        chain.mean_stay,
        lambda: chain.time_in_states(0),
        lambda: chain.passage_time(0, 3),
        lambda: prevention(chain, 0.5, 0),
        lambda: chain.closed_to(2),
    ):
        with pytest.raises(InputError, match="changes at time 2"):
            question()


@pytest.mark.parametrize("whole_steps", [True, False])
@pytest.mark.parametrize("window", [{"horizon": 7}, {"horizon": 7, "since": 3}, {"since": 2}, {}])
def test_martingales_match_the_markov_chain(whole_steps, window):
    found, expected = (
        chain.martingale_covariance(0, counts=CHANGES, **window)
        for chain in memoryless(whole_steps)
    )
    assert_allclose(found, expected, atol=1e-12 if whole_steps else 1e-6)


def test_only_the_destination_of_a_fixed_stay_is_a_surprise():
    chain = SemiMarkovChain([[0.75, 0.25], [0, 1]], [fixed_duration(0.1), None])
    stays = 1 + 0.75 + 0.75**2
    found = chain.martingale_covariance(0, 0.3, [(0, 0), (0, 1)])
    assert_allclose(found, stays * 0.75 * 0.25 * np.array([[1, -1], [-1, 1]]))


def test_a_jump_after_no_time_is_counted():
    chain = SemiMarkovChain([[0, 1], [0, 1]], [stats.poisson(1), None])
    assert chain.expected_count(0, destination=1) == pytest.approx(1)
    assert chain.expected_count(0, 2, destination=1) == pytest.approx(stats.poisson(1).cdf(2))
