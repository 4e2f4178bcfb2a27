import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import integrate, stats

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.effects import cure, hazard_ratio, longer_waiting, prevention, relative_risk
from carepath.models.matrices import dense
from carepath.models.semi_markov import SemiMarkovChain
from tests.models.leprosy import JUMPS, LAWS, STATES, leprosy

# The catarrh model of Abubakar (2004), sections 5.1 to 5.4.
CATARRH = ["none", "mild", "severe"]
COUNTS = np.array([[31, 3, 5], [8, 15, 11], [2, 4, 15]])
POOLED = COUNTS / COUNTS.sum(axis=1, keepdims=True)
RATES = np.array([[0, 1 / 3, 1 / 5], [1 / 4, 0, 1 / 11], [1 / 2, 1 / 4, 0]])
RISKS = [[0, 0.3, 0.7], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("effectiveness", "row"),
    [
        (0.5, [0.8974358974358975, 0.038461538461538464, 0.0641025641025641]),
        (0.9, [0.9794871794871794, 0.007692307692307691, 0.012820512820512817]),
        (0.99, [0.997948717948718, 0.00076923076923077, 0.0012820512820512831]),
        (1, [1, 0, 0]),
    ],
)
def test_prevention_of_catarrh(form, effectiveness, row):
    chain = DiscreteChain(form(POOLED), CATARRH)
    for transitions in ("none", [("none", "mild"), ("none", "severe")]):
        assert_allclose(
            dense(prevention(chain, effectiveness, transitions).matrix), [row, *POOLED[1:]]
        )
    assert_allclose(dense(chain.matrix), POOLED)


def test_longer_waiting_for_catarrh_in_continuous_time():
    treated = longer_waiting(ContinuousChain(RATES, CATARRH), 0.99, "none")
    expected = [
        [0.7988689617312565, 0.1339706266819949, 0.06716041158674849],
        [0.68747562269872, 0.21734036081794278, 0.09518401648333726],
        [0.5385598142422604, 0.3471786252324016, 0.11426156052533831],
        [0.5377551244589955, 0.3480018454643336, 0.1142430300766751],
    ]
    assert_allclose(treated.distribution("none", [1, 2, 12, 200]), expected)


@pytest.mark.parametrize(
    ("effectiveness", "printed"),
    [  # Abubakar (2004), Table 17.
        (0, [0.0843228847, 0.2423850298, 0.2942810655]),
        (0.5, [0.1264843345, 0.3635775447, 0.441421628]),
        (0.99, [0.1678025424, 0.4823462069, 0.5856193304]),
    ],
)
def test_cure_of_leprosy_gives_the_printed_first_jumps(effectiveness, printed):
    chain = SemiMarkovChain(JUMPS, [stats.expon(scale=1 / 0.33), *LAWS["exponential"][1:]], STATES)
    moves = [("under treatment", state) for state in STATES]
    treated = cure(chain, effectiveness, recovery=moves[1], setbacks=moves[2:])
    assert_allclose(treated.first_jump(STATES[0], [1, 5, 12])["recovered"], printed, atol=5e-8)
    assert treated.jumps.iloc[0, 0] == pytest.approx(0.4)


def test_effects_reach_every_season_and_every_moment():
    seasons = DiscreteChain.seasonal([POOLED, np.full((3, 3), 1 / 3)], CATARRH)
    assert_allclose(prevention(seasons, 0.5, "none").matrix_at(3).iloc[0], [2 / 3, 1 / 6, 1 / 6])
    ageing = ContinuousChain.from_function(lambda time: [[0, 2 * time], [0, 0]])
    survival = hazard_ratio(ageing, {(0, 1): 0.5}).distribution(0, 2).iloc[0, 0]
    assert survival == pytest.approx(np.exp(-2))


def test_a_hazard_ratio_on_a_discrete_row_acts_on_its_rates():
    def seen_yearly(first, second):
        rates = [[0, first, second], [0, 0, 0], [0, 0, 0]]
        return ContinuousChain(rates).transition_matrix().to_numpy()

    treated = hazard_ratio(DiscreteChain(seen_yearly(0.5, 0.9)), {0: {1: 3}})
    assert_allclose(treated.matrix, seen_yearly(1.5, 0.9))
    assert_allclose(hazard_ratio(DiscreteChain(RISKS), {(0, 1): 7}).matrix.iloc[0], [0, 0.75, 0.25])
    assert_allclose(hazard_ratio(DiscreteChain(RISKS), {0: 0}).matrix, np.eye(3))


def test_a_relative_risk_on_rates_holds_over_its_period():
    chain = ContinuousChain([[0, 0.1, 0.2], [0, 0, 0], [0, 0, 0]])
    before = chain.distribution(0, 2).iloc[0]
    after = relative_risk(chain, {(0, 1): 1.5}, period=2).distribution(0, 2).iloc[0]
    assert_allclose((after / before)[[1, 2]], [1.5, 1])


@pytest.mark.parametrize(
    "effect",
    [
        lambda chain: hazard_ratio(chain, {("under treatment", "dead"): 0.2, "relapsed": 3}),
        lambda chain: hazard_ratio(chain, {"recovered": 0}),
        lambda chain: longer_waiting(chain, 1.5, ["recovered", "relapsed"]),
        lambda chain: prevention(chain, 0.6, ("relapsed", "recovered")),
    ],
)
def test_exponential_stays_are_treated_as_the_markov_chain_is(effect):
    rates = (np.array(JUMPS) - np.eye(4)) / np.array([[3], [2], [2], [1]])
    expected = effect(ContinuousChain(rates, STATES)).distribution(STATES[0], [2, 9])
    assert_allclose(
        effect(leprosy("exponential")).distribution(STATES[0], [2, 9]), expected, atol=1e-8
    )


def test_a_hazard_ratio_where_laws_differ_by_transition():
    quick, slow = stats.weibull_min(0.7), stats.gamma(3, loc=0.5)
    treated = hazard_ratio(SemiMarkovChain(RISKS, {0: {1: quick, 2: slow}}), {(0, 2): 0.4})

    def change(root, shares):
        time = root**10 + 1e-300
        hazards = np.array([0.3 * quick.pdf(time), 0.4 * 0.7 * slow.pdf(time)])
        flows = shares[0] * hazards / (0.3 * quick.sf(time) + 0.7 * slow.sf(time)) * 10 * root**9
        return [-flows.sum(), *flows]

    roots = np.array([0.3, 2, 9]) ** 0.1
    exact = integrate.solve_ivp(
        change, (0, roots[-1]), [1, 0, 0], t_eval=roots, rtol=1e-9, atol=1e-11
    )
    assert_allclose(treated.distribution(0, roots**10), exact.y.T, atol=2e-7)


def test_an_averted_jump_restarts_the_clock_after_its_own_stay():
    chain = SemiMarkovChain(RISKS, {0: {1: stats.uniform(0, 2), 2: stats.uniform(0, 20)}})
    table = relative_risk(chain, {(0, 1): 0.5}).holding_times
    assert_allclose(
        table[["to", "probability", "mean"]], [[0, 0.15, 1], [1, 0.15, 1], [2, 0.7, 10]]
    )


def test_an_effect_on_a_move_that_never_happens_is_noted():
    assert "'1' to '0'" in prevention(DiscreteChain(RISKS), 0.5, (1, 0)).notes[0]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda chain: prevention(chain, 1.2, "none"), "negative probability"),
        (lambda chain: prevention(chain, -0.1, "none"), "at least 0"),
        (lambda chain: prevention(chain, 0.5, ("none", "mlid")), "Did you mean 'mild'"),
        (lambda chain: prevention(chain, 0.5, ("none", "none")), "not a move"),
        (lambda chain: prevention(chain, 0.5, []), "at least one move"),
        (lambda chain: cure(chain, 0.9, recovery="mild"), "leaving 'mild' come to 1.06"),
        (lambda chain: cure(chain, 0.1, recovery="mild", setbacks="mild"), "named twice"),
        (lambda chain: relative_risk(chain, {"none": -1}), "ratio for 'none'"),
        (lambda chain: hazard_ratio(chain, 0.5), "must map"),
        (lambda _: relative_risk(leprosy(), {"relapsed": 2}), "negative chance of staying"),
        (lambda _: relative_risk(ContinuousChain(RATES), {0: 2}), "needs the period"),
        (lambda _: relative_risk(ContinuousChain(RATES), {0: 2}, period=9), "no rate gives"),
        (lambda _: prevention(POOLED, 0.5, 0), "needs a chain"),
    ],
)
def test_bad_effects(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(DiscreteChain(POOLED, CATARRH))
