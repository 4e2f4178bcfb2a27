"""Semi-Markov answers against Markov chains that describe the same patients, and enumeration."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.holding_times import fixed_duration
from carepath.models.passage import QUANTITIES, TIME_LIMITED
from carepath.models.semi_markov import SemiMarkovChain
from tests.models.leprosy import leprosy

STATES = ["well", "ill", "dead", "cured"]
JUMPS = np.array([[0, 0.9, 0.1, 0], [0.6, 0, 0.3, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]])
STATE_COSTS = {"well": 2, "ill": -7}
MOVE_COSTS = {("well", "ill"): 5, ("ill", "dead"): 40}


def erlang_pair():
    """The stay in 'well' has two exponential phases, which the Markov chain tells apart."""
    semi = SemiMarkovChain(JUMPS, [stats.gamma(2, scale=2), stats.expon(), None, None], STATES)
    rates = np.zeros((5, 5))
    rates[0, 4], rates[4, :4], rates[1, :4] = 0.5, 0.5 * JUMPS[0], JUMPS[1]
    return semi, ContinuousChain(rates, [*STATES, "late"])


def markov_pair(whole_steps):
    leaving = np.array([0.25, 0.6, 0, 0])
    rates = leaving[:, None] * (JUMPS - np.eye(4))
    laws = [stats.geom(p) if whole_steps else stats.expon(scale=1 / p) for p in leaving[:2]]
    semi = SemiMarkovChain(JUMPS, [*laws, None, None], STATES, whole_steps=whole_steps)
    if whole_steps:
        return semi, DiscreteChain(np.eye(4) + rates, STATES)
    return semi, ContinuousChain(rates, STATES)


WINDOWS = [
    {"horizon": 9},
    {"horizon": 9, "discount_factor": 0.9},
    {"horizon": 9, "since": 4, "start_time": 1, "discount_factor": 0.9},
    {"horizon": 0},
    {"horizon": None},
    {"horizon": None, "discount_factor": 0.9},
]


@pytest.mark.parametrize("window", WINDOWS)
def test_costs_match_a_chain_of_phases(window):
    semi, phases = erlang_pair()
    found = semi.total_cost("well", state_costs=STATE_COSTS, transition_costs=MOVE_COSTS, **window)
    expected = phases.total_cost(
        "well",
        state_costs={**STATE_COSTS, "late": 2},
        transition_costs={("late", "ill"): 5, ("ill", "dead"): 40},
        **window,
    )
    assert_allclose([found.mean, found.variance], [expected.mean, expected.variance], rtol=1e-6)


@pytest.mark.parametrize("whole_steps", [False, True])
@pytest.mark.parametrize("window", [*WINDOWS, {"horizon": None, "since": 3}])
def test_totals_match_the_markov_chain(whole_steps, window):
    start, moves = {"well": 0.7, "ill": 0.2, "dead": 0.1}, ~np.eye(4, dtype=bool)
    costs = {"state_costs": STATE_COSTS, "transition_costs": MOVE_COSTS}
    answers = []
    for chain in markov_pair(whole_steps):
        found = [*chain.time_in_states(start, **window), *chain.expected_entries(start, **window)]
        found += [*chain.expected_transitions(start, **window).to_numpy()[moves]]
        if "since" not in window:
            found += [*chain.expected_costs(**window, **costs)]
        if window["horizon"] is not None or "since" not in window:
            found += astuple(chain.total_cost(start, **window, **costs))[:2]
        answers.append(found)
    assert_allclose(*answers, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("whole_steps", [False, True])
@pytest.mark.parametrize("horizon", [7, None])
def test_covariances_match_the_markov_chain(whole_steps, horizon):
    semi, markov = (
        chain.count_covariance("well", horizon, time_in=["well", "ill"])
        for chain in markov_pair(whole_steps)
    )
    assert list(semi.index) == list(markov.index)
    assert_allclose(semi, markov, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("whole_steps", [False, True])
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_taboo_quantities_match_the_markov_chain(whole_steps, quantity):
    until = 2 if quantity in TIME_LIMITED else None
    semi, markov = (
        chain.taboo("well", "ill", 6, "dead", quantity=quantity, until=until)
        for chain in markov_pair(whole_steps)
    )
    assert list(semi.index) == list(markov.index)
    assert_allclose(semi, markov, atol=1e-7)


def test_passage_matches_a_chain_of_phases():
    semi, phases = erlang_pair()
    for ask in (
        lambda chain: astuple(chain.passage_time("well", "cured")),
        lambda chain: astuple(chain.passage_time("well", ["dead", "cured"])),
        lambda chain: astuple(chain.passage_time("well", "dead", avoid="ill")),
        lambda chain: astuple(chain.passage_time("dead", "ill")),
        lambda chain: astuple(chain.return_time("ill")),
        lambda chain: chain.first_passage("well", "dead", 8, avoid="ill", cumulative=True),
        lambda chain: chain.first_passage("ill", "ill", [0.5, 7.25]),
        lambda chain: chain.absorption_probabilities().loc["well"],
    ):
        assert_allclose(ask(semi), ask(phases), atol=1e-7)
    assert_allclose(
        semi.stay_distribution("well", 5, cumulative=True), stats.gamma(2, scale=2).cdf(range(1, 6))
    )


def test_the_mean_given_arrival_uses_the_law_of_that_transition():
    laws = {0: {1: stats.uniform(0, 2), 2: fixed_duration(30)}}
    chain = SemiMarkovChain([[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]], laws)
    assert_allclose(astuple(chain.passage_time(0, 1)), [0.25, math.inf, 1, 1 / 3])


def test_a_jump_to_the_same_state_is_counted_but_does_not_end_the_stay():
    chain = leprosy("exponential")
    assert_allclose(chain.mean_stay(), [3 / 0.6, 2 / 0.4, 2 / 0.9, math.inf])
    counts = chain.expected_transitions("under treatment").loc["under treatment"]
    assert_allclose(counts, [4, 3, 2, 1])
    assert list(chain.absorbing_states()) == ["dead"]


@pytest.mark.parametrize("whole_steps", [False, True])
def test_the_long_run_depends_on_the_mean_stays(whole_steps):
    laws = [stats.uniform(0, 4), stats.lomax(2, scale=1)]
    chain = SemiMarkovChain([[0.5, 0.5], [1, 0]], laws, whole_steps=whole_steps)
    first, second = (2.5, math.pi**2 / 6) if whole_steps else (2, 1)
    cycle = 2 * first + second
    assert_allclose(chain.steady_state(), [2 * first / cycle, second / cycle], rtol=1e-9)
    cost = chain.long_run_cost({1: 10}, {(0, 0): 3, (1, 0): 4})
    assert cost == pytest.approx((10 * second + 3 + 4) / cycle)


def test_totals_without_end_are_refused():
    heavy = SemiMarkovChain([[0, 1], [1, 0]], [stats.pareto(0.9), stats.expon()])
    with pytest.raises(InputError, match="'0' has no finite mean"):
        heavy.steady_state()
    assert heavy.passage_time(0, 1).mean == math.inf
    assert heavy.time_in_states(0, discount_rate=0.1).sum() == pytest.approx(10)
    with pytest.raises(InputError, match="goes on growing in 'dead'"):
        leprosy().total_cost("recovered", state_costs={"dead": 1})
    with pytest.raises(InputError, match="probability zero"):
        heavy.taboo(1, 0, [40, 41], (), quantity="pre_conditioned_first_passage")


def paths(jumps, stays, state, horizon):
    """Every history up to the horizon: its probability, and its (length, from, to) in turn."""
    for length, chance in stays[state].items():
        if length > horizon:
            yield chance, [(horizon, state, None)]
            continue
        for target in np.flatnonzero(jumps[state]):
            for later, rest in paths(jumps, stays, target, horizon - length):
                yield chance * jumps[state, target] * later, [(length, state, target), *rest]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_against_path_enumeration(seed, whole_steps):
    rng, horizon = np.random.default_rng(seed), 5
    jumps = rng.dirichlet(np.ones(2), 2)
    lengths = [1, 2, 4] if whole_steps else [1.25, 2.5, 3]
    stays = [dict(zip(lengths, rng.dirichlet(np.ones(3)), strict=True)) for _ in range(2)]
    laws = [stats.rv_discrete(values=(list(stay), list(stay.values()))) for stay in stays]
    in_state, on_move = rng.normal(size=2), rng.normal(size=(2, 2))
    ending, moments = np.zeros(2), np.zeros(2)
    for chance, path in paths(jumps, stays, 0, horizon):
        cost = sum(n * in_state[i] + (0 if j is None else on_move[i, j]) for n, i, j in path)
        ending[path[-1][1]] += chance
        moments += chance * np.array([cost, cost**2])
    chain = SemiMarkovChain(jumps, laws, whole_steps=whole_steps)
    found = chain.total_cost(0, horizon, in_state, on_move)
    assert_allclose(chain.distribution(0, horizon).iloc[0], ending, atol=1e-10)
    assert_allclose([found.mean, found.variance + found.mean**2], moments, atol=1e-9)
