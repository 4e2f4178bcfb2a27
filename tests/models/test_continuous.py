import numpy as np
import pytest
import scipy.sparse as sp
from scipy import linalg, special, stats

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from tests.models.chain_cases import CATARRH_RATES, CAV_RATES, either_form, random_rates


@either_form
def test_catarrh(form):
    chain = ContinuousChain(form(CATARRH_RATES))
    wanted = [
        [0.643727186956, 0.237809109493, 0.118463703551],
        [0.491979112817, 0.355083874572, 0.152937012611],
        [0.369040112087, 0.474931791903, 0.156028096010],
        [0.368926214757, 0.475104979004, 0.155968806239],
    ]
    found = chain.distribution(0, [1, 2, 12, 200]).to_numpy()
    assert found == pytest.approx(np.array(wanted), abs=1e-12)
    assert chain.steady_state().tolist() == pytest.approx(wanted[-1], abs=1e-12)


@either_form
def test_heart_transplant_figures_match_msm(form):
    chain = ContinuousChain(form(CAV_RATES), [1, 2, 3, 4])
    pairs = [
        (chain.transition_matrix(10).loc[1], [0.30942505, 0.09750289, 0.08787348, 0.50519858]),
        (chain.transition_matrix(10).loc[3], [0.05897853, 0.02971553, 0.04665571, 0.86465023]),
        (chain.mean_stay(), [5.86993587, 1.64483630, 2.28789268, np.inf]),
        (chain.time_in_states(1), [8.81637472, 2.22990053, 1.74784526, np.inf]),
        (chain.time_in_states(1, 10), [5.60254695, 1.17223854, 0.71778136, 2.50743315]),
        (
            chain.time_in_states(1, 10, discount_rate=0.035),
            [4.88522263, 0.98300309, 0.58220468, 1.98705275],
        ),
        (chain.expected_entries(1), [0.50195418, 1.35569754, 0.76395422, 1]),
        (chain.expected_entries(1, 10), [0.26387277, 0.81018083, 0.40160382, 0.50519858]),
        (
            [chain.passage_time(s, 4).mean for s in chain.states],
            [12.7941205, 9.2246988, 5.0447247, 0],
        ),
        ([chain.passage_time(s, 3).mean for s in chain.states], [np.inf, np.inf, 0, np.inf]),
        (
            [chain.passage_time(s, [3, 4]).mean for s in chain.states],
            [9.83901956, 5.28778529, 0, 0],
        ),
        (
            [chain.first_passage(*pair, 10).sum() for pair in [(1, 2), (1, 3), (2, 1), (3, 2)]],
            [0.61398112, 0.35670849, 0.43252791, 0.29507563],
        ),
    ]
    for found, wanted in pairs:
        assert list(found) == pytest.approx(wanted, abs=5e-8)


@pytest.mark.parametrize(("size", "form"), [(8, sp.csr_array.toarray), (4_000, sp.csr_array)])
def test_equal_rates_in_a_line_count_like_a_poisson_process(size, form):
    chain = ContinuousChain(form(sp.eye_array(size, k=1, format="csr") * 2))
    time = size / 8
    times = np.linspace(time, 0, 30)
    wanted = stats.poisson.pmf(range(size - 1), 2 * times[:, None])
    assert np.abs(chain.distribution(0, times).to_numpy()[:, :-1] - wanted).max() < 1e-12
    jumps = np.minimum(np.arange(5_000), size - 1)
    law = stats.poisson.pmf(np.arange(5_000), 2 * time)
    cost = chain.total_cost(0, time, transition_costs=sp.eye_array(size, k=1))
    assert cost.mean == pytest.approx(law @ jumps)
    assert cost.variance == pytest.approx(law @ (jumps - law @ jumps) ** 2)
    values = chain.expected_costs(time, transition_costs=sp.eye_array(size, k=1))
    assert values[0] == pytest.approx(law @ jumps)


def test_fast_and_slow_rates_together():
    # The two fast states share their time equally, so death comes at the rate 1e-9.
    chain = ContinuousChain([[0, 1e6, 0], [1e6, 0, 2e-9], [0, 0, 0]])
    assert chain.distribution(0, 1e9).iloc[0, 2] == pytest.approx(1 - np.exp(-1), rel=1e-10)
    assert chain.time_in_states(0, 1e9)[2] == pytest.approx(1e9 * np.exp(-1), rel=1e-10)
    assert chain.passage_time(0, 2).mean == pytest.approx(1e9, rel=1e-10)


def test_a_large_stiff_sparse_chain():
    pair = sp.csr_array([[0, 1e7, 0], [1e7, 0, 2], [0, 0, 0]])
    chain = ContinuousChain(sp.block_diag([pair] * 1_001))
    assert chain.distribution(0, 1).iloc[0, 2] == pytest.approx(1 - np.exp(-1), abs=1e-6)


def test_nothing_moves_without_rates():
    chain = ContinuousChain(np.zeros((2, 2)))
    assert chain.time_in_states(1, 3.5).tolist() == pytest.approx([0, 3.5])
    assert chain.total_cost(1, 3.5, [1, 2]).variance == pytest.approx(0)
    assert chain.transition_matrix(0).to_numpy().tolist() == [[1, 0], [0, 1]]


@either_form
def test_piecewise_rates_multiply_in_order(form):
    rng = np.random.default_rng(3)
    rates = [random_rates(rng, 4) for _ in range(3)]
    chain = ContinuousChain.piecewise([form(q) for q in rates], [1, 2.5])
    parts = [linalg.expm(q * span) for q, span in zip(rates, [0.75, 1.5, 0.5], strict=True)]
    found = chain.transition_matrix(3, start_time=0.25).to_numpy()
    assert found == pytest.approx(np.linalg.multi_dot(parts), abs=1e-13)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_a_weibull_rate(shape):
    chain = ContinuousChain.from_function(
        lambda t: [[0, shape * t ** (shape - 1)], [0, 0]], ["alive", "dead"]
    )
    alive = chain.distribution("alive", [0.5, 1.5])["alive"]
    assert alive.tolist() == pytest.approx(np.exp(-(alive.index**shape)), rel=1e-8)
    mean, square = (
        special.gamma(1 + k / shape) * special.gammainc(k / shape, 1.5**shape) for k in (1, 2)
    )
    cost = chain.total_cost("alive", 1.5, {"alive": 1})
    assert (cost.mean, cost.variance) == pytest.approx((mean, square - mean**2), rel=1e-8)


def test_moves_are_counted_while_the_shares_stand_still():
    chain = ContinuousChain.from_function(lambda t: (1 + np.sin(40 * t)) * (1 - np.eye(2)))
    found = chain.expected_transitions([0.5, 0.5], 3).loc[0, 1]
    assert found == pytest.approx((3 + (1 - np.cos(120)) / 40) / 2, rel=1e-9)


def test_a_brief_surge_is_not_stepped_over():
    chain = ContinuousChain.from_function(lambda t: [[0, float(60 < t < 63)], [0, 0]])
    assert chain.distribution(0, 100).iloc[0, 0] == pytest.approx(np.exp(-3), rel=1e-8)


def test_rates_that_are_stiff_only_in_the_middle():
    def rates(t):
        fast = 1e7 * np.sin(np.pi * t) ** 8
        return [[0, fast, 0.5], [fast, 0, 0.5], [0, 0, 0]]

    found = ContinuousChain.from_function(rates).distribution(0, 1).iloc[0]
    assert found.tolist() == pytest.approx([np.exp(-0.5) / 2] * 2 + [1 - np.exp(-0.5)], rel=1e-8)


def test_a_life_table_whose_bands_are_not_listed():
    chain = ContinuousChain.from_function(lambda t: [[0, 0.1 * (1 + t // 1)], [0, 0]])
    rates = 0.1 * np.arange(1, 8)
    alive = np.exp(-np.cumsum(np.append(0, rates)))
    assert chain.time_in_states(0, 7)[0] == pytest.approx((-np.diff(alive) / rates).sum(), rel=1e-8)


def test_a_function_that_jumps_equals_the_piecewise_chain():
    early, late = np.array(CAV_RATES), np.array(CAV_RATES) * [1, 3, 1, 2]
    pieces = ContinuousChain.piecewise([early, late], [2])
    function = ContinuousChain.from_function(
        lambda t: early if t <= 2 else late, change_times=[2], hold_after=3
    )
    costs = {"state_costs": [1, 2, 5, 0], "transition_costs": {(1, 2): 4}, "discount_rate": 0.1}
    found, wanted = function.total_cost(0, **costs), pieces.total_cost(0, **costs)
    assert (found.mean, found.variance) == pytest.approx((wanted.mean, wanted.variance), rel=1e-8)
    assert function.expected_costs(**costs)[0] == pytest.approx(wanted.mean, rel=1e-8)
    assert pieces.expected_costs(**costs)[0] == pytest.approx(wanted.mean)


def test_faults_in_changing_rates_are_placed():
    falling = ContinuousChain.from_function(lambda t: [[0, 1 - t], [0, 0]])
    with pytest.raises(InputError, match=r"At time [12].*from '0' to '1'"):
        falling.distribution(0, 2)
    with pytest.raises(InputError, match="hold_after"):
        falling.time_in_states(0)
    with pytest.raises(InputError, match="need 1 change_times"):
        ContinuousChain.piecewise([CAV_RATES] * 2, [1, 2])
    with pytest.raises(InputError, match="rising"):
        ContinuousChain.piecewise([CAV_RATES] * 3, [2, 1])


@pytest.mark.parametrize(
    "surge",
    [
        lambda time: 10.0 * (10.3 < time < 10.5),
        lambda time: 2 * np.exp(-(((time - 31.7) / 0.05) ** 2)) / (0.05 * np.sqrt(np.pi)),
    ],
)
def test_a_surge_between_the_steps_of_the_solver_is_found(surge):
    chain = ContinuousChain.from_function(lambda time: [[0, time / 2500 + surge(time)], [0, 0]])
    left = -np.expm1(-2.5)
    assert chain.distribution(0, 50).iloc[0, 1] == pytest.approx(left, abs=1e-8)
    assert chain.first_passage(0, 1, [50]).iloc[0] == pytest.approx(left, abs=1e-8)


def test_rates_that_are_a_function_have_default_counts_and_classes():
    def rates(time):
        return [[0, 1.0 * (1 < time < 2)], [0, 0]]

    chain = ContinuousChain.from_function(rates, change_times=[1, 2])
    variance = chain.count_covariance(0, 3).loc["0 → 1", "0 → 1"]
    assert variance == pytest.approx(np.exp(-1) * -np.expm1(-1))
    assert list(ContinuousChain.from_function(rates, hold_after=3).absorbing_states()) == [1]
