import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

from carepath import InputError
from carepath.errors import SolverError
from carepath.models import renewal
from carepath.models.holding_times import fixed_duration
from carepath.models.semi_markov import SemiMarkovChain
from tests.models.leprosy import JUMPS, LAWS, STATES, leprosy

SWAP = [[0, 1], [1, 0]]
LINE = [[0, 1, 0], [0, 0, 1], [0, 0, 1]]

# Years 1, 5 and 12 of Abubakar's model, recomputed from the full renewal equation.
LEPROSY = {
    ("exponential", False): [
        [0.8270800348, 0.0863245483, 0.0562868088, 0.0303086081],
        [0.4748791567, 0.2544555420, 0.1579344478, 0.1127308534],
        [0.3188017803, 0.2991613331, 0.1815844099, 0.2004524767],
    ],
    ("weibull", False): [
        [0.9867729403, 0.0069871154, 0.0039375903, 0.0023023539],
        [0.8603798731, 0.0734390805, 0.0388948068, 0.0272862397],
        [0.6506701492, 0.1679811661, 0.0974220909, 0.0839265938],
    ],
    ("exponential", True): [
        [0.8299187863, 0.0850406068, 0.0566937379, 0.0283468689],
        [0.4764317116, 0.2581262352, 0.1614070802, 0.1040349730],
        [0.3150660927, 0.3136586257, 0.1906186025, 0.1806566790],
    ],
    ("weibull", True): [
        [0.9862211411, 0.0068894294, 0.0045929530, 0.0022964765],
        [0.8545151962, 0.0753212717, 0.0431945537, 0.0269689784],
        [0.6338822901, 0.1780397794, 0.1063784867, 0.0816994438],
    ],
}


@pytest.mark.parametrize(("laws", "whole_steps"), LEPROSY)
def test_leprosy(laws, whole_steps):
    found = leprosy(laws, whole_steps=whole_steps).distribution("under treatment", [1, 5, 12])
    accuracy = 1e-7 if (laws, whole_steps) == ("weibull", False) else 1e-9
    assert_allclose(found, LEPROSY[laws, whole_steps], rtol=0, atol=accuracy)
    assert list(found.columns) == STATES
    assert list(found.index) == [1, 5, 12]


@pytest.mark.parametrize(
    ("shape", "location"),
    [(0.1, 0), (0.5, 0), (2.5, 0), (400, 0), (0.3, 1), (1, 1), (0.5, np.pi / 3)],
)
def test_alternating_gamma_stays_match_their_convolutions(shape, location):
    times = np.array([300, 0, 1e-7, 0.01, 1, 1.001, 2, 2 * location, 2.01, np.e, 3, 12])
    law = stats.gamma(shape, loc=location, scale=1 / shape)
    found = SemiMarkovChain(SWAP, [law, law]).distribution(0, times)
    jumps = np.arange(1, 1500)[:, None]
    reached = stats.gamma.cdf(times - jumps * location, jumps * shape, scale=1 / shape)
    error = np.abs(found[1] - (reached * (-1.0) ** (jumps + 1)).sum(axis=0)).max()
    assert error <= found.attrs["error_estimate"] + 1e-10 <= 1e-6


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (stats.weibull_min(0.3), stats.weibull_min(0.4, loc=0.5)),
        (stats.uniform(0.5, 0.5), stats.uniform(0, 1)),
        (stats.beta(0.5, 0.7), stats.triang(0.3, scale=1.7)),
        (stats.lognorm(2.5), stats.pareto(0.8)),
        (stats.expon(scale=1e-4), stats.lognorm(0.02, scale=2)),
        (stats.rv_histogram(([3, 0, 1], [0, 0.5, 1, 1.5])), stats.fisk(3)),
    ],
)
def test_two_stays_in_a_row_match_quadrature(first, second):
    times = [0.5, 1, 1.5, 2, 7.3]
    found = SemiMarkovChain(LINE, [first, second, None]).distribution(0, times)
    for time in times:
        shares = np.linspace(0, first.cdf(time), 40_001)
        both = second.cdf(time - first.ppf((shares[1:] + shares[:-1]) / 2)).mean() * shares[-1]
        assert found.loc[time, 0] == pytest.approx(first.sf(time), abs=1e-6)
        assert found.loc[time, 2] == pytest.approx(both, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_stays_of_very_different_lengths_match_the_matrix_exponential(unit):
    means = np.array([20, 1 / 365, 0.5])
    times = np.array([1e-4, 0.01, 1, 100, 1e4])
    laws = [stats.expon(scale=mean * unit) for mean in means]
    rates = (np.array(JUMPS) - np.eye(4)) / np.append(means, 1)[:, None]
    found = SemiMarkovChain(JUMPS, [*laws, None]).distribution(1, times * unit)
    assert_allclose(found, [linalg.expm(rates * time)[1] for time in times], rtol=0, atol=1e-6)


def test_a_fixed_stay_ends_exactly_on_time():
    law = stats.weibull_min(0.5)
    times = np.array([0.29999999, 0.3, 0.1 + 0.2, 0.31, 1, 4])
    after = SemiMarkovChain(LINE, [fixed_duration(0.3), law, None]).distribution(0, times)
    assert_allclose(after[0], [1, 0, 0, 0, 0, 0], atol=1e-9)
    assert_allclose(after[2], law.cdf(times - 0.3), atol=1e-6)
    before = SemiMarkovChain(LINE, [law, fixed_duration(0.3), None]).distribution(0, times)
    assert_allclose(before[2], law.cdf(times - 0.3), atol=1e-6)


@pytest.mark.parametrize("since", [0.9999999, 1, 1.3])
def test_a_window_that_opens_near_the_end_of_a_fixed_stay(since):
    chain = SemiMarkovChain(LINE, [fixed_duration(1), stats.expon(), None])
    found = chain.total_cost(0, 3, transition_costs={(0, 1): 5, (1, 2): 1}, since=since)
    dying = np.exp(-max(since - 1, 0)) - np.exp(-2)
    assert found.mean == pytest.approx(5 * (since < 1) + dying, rel=1e-6)
    assert found.variance == pytest.approx(dying * (1 - dying), rel=1e-6)


def test_discrete_laws_in_continuous_time():
    chain = SemiMarkovChain(LINE, [stats.poisson(2), stats.poisson(1, loc=0.25), None])
    times = np.array([0, 0.25, 1, 1.25, 3.3, 9])
    assert_allclose(chain.distribution(0, times)[2], stats.poisson(3).cdf(times - 0.25), atol=1e-10)
    with pytest.raises(InputError, match="fixed holding times"):
        SemiMarkovChain(SWAP, [fixed_duration(1), fixed_duration(np.pi)]).distribution(0, 900)


@pytest.mark.parametrize("law", [stats.poisson(0.6), stats.randint(1, 9), stats.zipf(3)])
def test_a_discrete_stay_followed_by_a_continuous_one(law):
    times, steps = np.array([0, 0.7, 1, 2, 3.3, 6]), np.arange(7)[:, None]
    found = SemiMarkovChain(LINE, [law, stats.expon(), None]).distribution(0, times)
    assert_allclose(found[2], (law.pmf(steps) * stats.expon.cdf(times - steps)).sum(0), atol=1e-6)


def test_laws_by_transition_in_every_spelling():
    quick, slow = stats.weibull_min(0.7), stats.gamma(3)
    jumps = pd.DataFrame([[0, 0.3, 0.7], [0, 0, 0], [0, 0, 1]], list("abc"), list("abc"))
    for laws in (
        {"a": {"b": quick, "c": slow}},
        {("a", "b"): quick, "a": slow, "c": None},
        [[None, quick, slow], None, None],
    ):
        found = SemiMarkovChain(jumps, laws).distribution("a", 2).iloc[0]
        assert_allclose(found[["b", "c"]], [0.3 * quick.cdf(2), 0.7 * slow.cdf(2)], atol=1e-9)


def test_labels_are_not_positions():
    chain = SemiMarkovChain([[0, 1], [0, 1]], {1: stats.expon(), 0: None}, states=[1, 0])
    assert chain.distribution(1, 2).loc[2, 1] == pytest.approx(np.exp(-2))
    assert chain.distribution({0: 0.5, 1: 0.5}, 0).to_numpy().tolist() == [[0.5, 0.5]]
    assert chain.distribution(0, [3]).loc[3, 0] == 1
    assert chain.distribution(0, []).shape == (0, 2)


def test_a_long_sparse_line_of_states():
    size = 120
    jumps = sp.eye_array(size, k=1)
    chain = SemiMarkovChain(jumps, [stats.expon()] * (size - 1) + [None], tolerance=1e-4)
    found = chain.distribution(0, 5).iloc[0]
    assert_allclose(found, stats.poisson(5).pmf(range(size)), atol=1e-6)


def test_the_newer_scipy_laws():
    if not hasattr(stats, "make_distribution"):
        pytest.skip("needs scipy 1.15")
    chain = SemiMarkovChain(LINE, [stats.Uniform(a=0, b=1), stats.Uniform(a=0, b=1), None])
    assert_allclose(chain.distribution(0, [0.5, 1.5])[2], [0.125, 0.875], atol=1e-7)
    assert chain.passage_time(0, 2).variance_given_arrival == pytest.approx(1 / 6)


def test_whole_steps_over_a_horizon_long_enough_for_the_transform():
    chain = SemiMarkovChain(SWAP, [stats.geom(0.001), stats.geom(0.002)], whole_steps=True)
    expected = np.linalg.matrix_power([[0.999, 0.001], [0.002, 0.998]], 2500)
    assert_allclose(chain.transition_matrix(2500), expected, atol=1e-10)


def test_a_stay_of_no_steps_is_one_step_and_noted():
    chain = SemiMarkovChain([[0, 1], [0, 1]], [stats.poisson(2), None], whole_steps=True)
    assert_allclose(chain.distribution(0, [0, 1])[1], [0, stats.poisson(2).cdf(1)])
    assert "count as one step" in chain.notes[0]


def test_the_first_jump_is_not_the_distribution():
    chain = leprosy("exponential")
    first = chain.first_jump("under treatment", [12]).loc[12]
    # The figure that Abubakar prints for death by year 12.
    assert first["dead"] == pytest.approx(0.0981, abs=1e-4)
    assert first.sum() == pytest.approx(1 - np.exp(-4))


@pytest.mark.parametrize("whole_steps", [False, True])
def test_simulated_patients_agree_with_the_exact_results(whole_steps):
    chain, patients = leprosy(whole_steps=whole_steps), 20_000
    seen = chain.simulate("relapsed", 12, patients=patients, seed=1, times=[1, 12])
    shares = pd.crosstab(seen["time"], seen["state"]).reindex(columns=STATES, fill_value=0)
    assert_allclose(shares / patients, chain.distribution("relapsed", [1, 12]), atol=0.014)
    assert seen.equals(chain.simulate("relapsed", 12, patients=patients, seed=1, times=[1, 12]))


def test_simulated_costs_have_the_exact_mean_and_variance():
    chain, costs = leprosy(), {"under treatment": 3.0, "recovered": 0, "relapsed": 5.0, "dead": 0}
    rows = chain.simulate("under treatment", 30, patients=40_000, seed=2)
    stays = (rows.groupby("id")["time"].shift(-1) - rows["time"]).fillna(0)
    paid = (stays * rows["state"].map(costs) + 20 * (rows["state"] == "dead")).groupby(rows["id"])
    exact = chain.total_cost("under treatment", 30, costs, {("under treatment", "dead"): 20})
    assert paid.sum().mean() == pytest.approx(exact.mean, abs=4 * exact.standard_deviation / 200)
    assert paid.sum().var() == pytest.approx(exact.variance, rel=0.03)


def test_an_answer_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(renewal, "_MOST_POINTS", 4096)
    law = stats.gamma(0.1, loc=1)
    with pytest.raises(SolverError, match="Raise the tolerance"):
        SemiMarkovChain(SWAP, [law, law]).distribution(0, 2.00001)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        (LAWS["weibull"][:3], "each of the 4 states"),
        ([None, *LAWS["weibull"][1:]], "no holding time for the jumps 'under treatment' to"),
        ([3, *LAWS["weibull"][1:]], "in 'under treatment': 3 is not a law"),
        ([stats.norm(3, 2), *LAWS["weibull"][1:]], "negative time with probability 0.0668"),
        ([stats.gamma, *LAWS["weibull"][1:]], "no parameters"),
        ([stats.gamma(-1), *LAWS["weibull"][1:]], "not valid"),
        ([stats.gamma([1, 2]), *LAWS["weibull"][1:]], "not valid"),
        ({"relapse": stats.expon()}, "Did you mean 'relapsed'"),
        (stats.expon(), "each of the 4 states"),
    ],
)
def test_bad_holding_times(laws, message):
    with pytest.raises(InputError, match=message):
        SemiMarkovChain(JUMPS, laws, STATES)


def test_bad_jumps_times_and_costs():
    with pytest.raises(InputError, match="too large to square"):
        leprosy().total_cost("relapsed", 3, {"relapsed": 1e200})
    with pytest.raises(InputError, match=r"from '0' sum to 0\.6"):
        SemiMarkovChain([[0, 0.6], [1, 0]], [stats.expon()] * 2)
    with pytest.raises(InputError, match="whole numbers"):
        leprosy(whole_steps=True).distribution("dead", [1.5])
    with pytest.raises(InputError, match="past the limit"):
        leprosy(whole_steps=True).distribution("recovered", [10**9])


def test_time_in_a_state_is_the_integral_of_its_chance():
    chain, times = leprosy(), np.linspace(0, 12, 601)
    weighted = chain.distribution("under treatment", times).mul(np.exp(-0.03 * times), axis=0)
    found = chain.time_in_states("under treatment", 12, discount_rate=0.03)
    assert_allclose(found, integrate.simpson(weighted, x=times, axis=0), atol=1e-6)
