import numpy as np
import pytest
import scipy.sparse as sp

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from tests.models.chain_cases import CAV_RATES, DRY, ILLNESS_DEATH, WET, shares

RATES = np.array([[0, 1, 0.1], [0.7, 0, 0.3], [0, 0, 0]])
CHAINS = {
    "constant": DiscreteChain(sp.csr_array(ILLNESS_DEATH)),
    "seasonal": DiscreteChain.seasonal([shares(WET), shares(DRY)]),
    "continuous": ContinuousChain(sp.csr_array(RATES)),
    "piecewise": ContinuousChain.piecewise([RATES, RATES.T, 0 * RATES, 2 * RATES], [1, 2.5, 3]),
    "function": ContinuousChain.from_function(lambda t: RATES * [1, t, t**0.5]),
}
START, PATIENTS = [0.6, 0.4, 0], 20_000


def assert_mean(sample, wanted):
    assert abs(sample.mean() - wanted) <= 4 * sample.std() / len(sample) ** 0.5


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_exact_results_match_simulation(chain):
    ids, times, states = chain.simulate(START, 5, patients=PATIENTS, seed=1).to_numpy().T
    same = ids[1:] == ids[:-1]
    ids, spans = ids[1:][same].astype(int), np.diff(times)[same]
    before, after = states[:-1][same], states[1:][same]
    onsets = np.bincount(ids, (before == 0) & (after == 1), PATIENTS)
    time_ill = np.bincount(ids, (before == 1) * spans, PATIENTS)

    exact = chain.total_cost(START, 5, {1: 2}, {(0, 1): 3})
    assert_mean(2 * time_ill + 3 * onsets, exact.mean)
    assert_mean((2 * time_ill + 3 * onsets - exact.mean) ** 2, exact.variance)
    covariance = chain.count_covariance(START, 5, [(0, 1)], time_in=1).iloc[0, 1]
    assert_mean((onsets - onsets.mean()) * (time_ill - time_ill.mean()), covariance)
    arrived = np.bincount(ids, after == 2, PATIENTS) > 0
    assert_mean(arrived, chain.first_passage(START, 2, [5]).iloc[0])

    seen = chain.simulate(START, 5, patients=PATIENTS, seed=2, times=[0, 2, 5])
    for time, share in chain.distribution(START, [0, 2, 5])[1].items():
        assert_mean(seen["state"][seen["time"] == time] == 1, share)


@pytest.mark.parametrize("name", ["constant", "continuous"])
def test_the_seed_decides_the_histories(name):
    first, again, other = (CHAINS[name].simulate(0, 5, patients=50, seed=s) for s in (7, 7, 8))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_continuous_history_ends_in_death_or_at_the_horizon():
    chain = ContinuousChain(CAV_RATES, ["none", "mild", "severe", "dead"])
    visits = chain.simulate("none", 10, patients=200)
    assert list(visits) == ["id", "time", "state"]
    assert (visits.groupby("id")["time"].diff().dropna() > 0).all()
    last = visits.groupby("id").last()
    assert ((last["state"] == "dead") == (last["time"] < 10)).all()


@pytest.mark.parametrize("name", ["constant", "continuous"])
@pytest.mark.parametrize(
    "options",
    [{"patients": 0}, {"patients": 10**9}, {"seed": -1}, {"times": [99]}],
)
def test_bad_requests_are_refused(name, options):
    with pytest.raises(InputError):
        CHAINS[name].simulate(0, 50, **options)


@pytest.mark.parametrize("chain", [CHAINS["seasonal"], ContinuousChain([[0, 1], [1, 0]])])
def test_too_many_visits_are_refused_before_simulating(chain):
    with pytest.raises(InputError, match="simulated visits"):
        chain.simulate(0, 100_000, patients=10_000)


def test_a_rate_that_is_infinite_at_time_0():
    chain = ContinuousChain.from_function(lambda t: [[0, 0.3 * t**-0.7], [0, 0]])
    seen = chain.simulate(0, 1, patients=PATIENTS, times=[0.001, 1])
    for time, states in seen.groupby("time")["state"]:
        assert_mean(states == 0, np.exp(-(time**0.3)))
