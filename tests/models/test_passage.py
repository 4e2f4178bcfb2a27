import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import linalg

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.matrices import dense
from carepath.models.passage import QUANTITIES, TIME_LIMITED
from tests.models.chain_cases import CATARRH_RATES, either_form, every_path, small_chains

# Made up, since Shachtman, Schoenfelder and Hogue (1980) did not publish their matrix.
MATRIX = [[0.5, 0.2, 0.2, 0.1], [0.3, 0.4, 0.1, 0.2], [0.2, 0.1, 0.6, 0.1], [0.3, 0, 0.1, 0.6]]
AT_STEP_6 = {
    "first_passage": 0.065847,
    "post_conditioned": 0.103804,
    "post_conditioned_first_passage": 0.021419,
    "pre_conditioned": 0.224543035757,
    "pre_conditioned_first_passage": 0.1,
    "dual_taboo_kept": 0.041998039216,
    "dual_taboo_lifted": 0.085982352941,
    "variation_i": 0.083350632911,
    "variation_ii": 0.027112658228,
    "variation_iii": 0.031498529412,
}


@either_form
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_each_taboo_quantity(form, quantity):
    until = 2 if quantity in TIME_LIMITED else None
    found = DiscreteChain(form(MATRIX)).taboo(0, 3, 6, 1, quantity=quantity, until=until)
    assert found[6] == pytest.approx(AT_STEP_6[quantity], abs=1e-12)
    assert list(found.index) == list(range((until or 0) + 1, 7))


def test_post_conditioned_allows_earlier_visits_to_the_target():
    chain = DiscreteChain([[0.65, 0.28, 0.07], [0.15, 0.67, 0.18], [0.12, 0.36, 0.52]])
    assert chain.taboo(1, 2, 3, 0, quantity="post_conditioned")[3] == pytest.approx(0.20385)


@settings(max_examples=30)
@given(small_chains())
def test_taboo_quantities_match_path_enumeration(case):
    chain, matrices, start, rng = case
    paths, chances = every_path(start, matrices)
    # The two sets may overlap, and the start may lie in either.
    k, h = [0], list(rng.choice(len(start), rng.integers(1, 3), replace=False))

    def clear(states, step):
        return ~np.isin(paths[:, 1 : step + 1], states).any(axis=1)

    n, t, always = 5, 2, clear([], 0)
    definitions = {
        "first_passage": (k, always),
        "post_conditioned": (h, always),
        "post_conditioned_first_passage": (h + k, always),
        "pre_conditioned": ([], clear(h, n - 1)),
        "pre_conditioned_first_passage": ([], clear(h + k, n - 1)),
        "dual_taboo_kept": (h + k, clear(h + k, t)),
        "dual_taboo_lifted": (k, clear(h + k, t)),
        "variation_i": (k, clear(k, t)),
        "variation_ii": (h + k, clear(k, t)),
        "variation_iii": (h + k, clear(h, t)),
    }
    for quantity, (avoided, condition) in definitions.items():
        options = {"quantity": quantity, "until": t if quantity in TIME_LIMITED else None}
        if not chances @ condition:
            with pytest.raises(InputError, match="probability zero"):
                chain.taboo(start, k, n, h, **options)
            continue
        event = np.isin(paths[:, n], k) & clear(avoided, n - 1)
        wanted = chances @ (event & condition) / (chances @ condition)
        assert chain.taboo(start, k, n, h, **options)[n] == pytest.approx(wanted), quantity


def test_a_hazard_outlasts_underflow_and_is_not_summed():
    chain, hazard = DiscreteChain(MATRIX), {"quantity": "pre_conditioned_first_passage"}
    assert chain.taboo(0, 3, 3_000, 1, **hazard)[3_000] == pytest.approx(0.1)
    with pytest.raises(InputError, match="not a probability"):
        chain.taboo(0, 3, 6, 1, cumulative=True, **hazard)


def test_listed_times_give_the_chance_in_each_interval():
    chain = DiscreteChain(MATRIX)
    by_step = chain.first_passage(0, 3, 6, avoid=[1], cumulative=True)
    found = chain.first_passage(0, 3, [2, 6], avoid=[1])
    assert found.tolist() == pytest.approx([by_step[2], by_step[6] - by_step[2]])
    assert chain.taboo(0, 3, [2, 6], 1, quantity="pre_conditioned")[6] == pytest.approx(0.224543036)


@either_form
def test_a_target_that_can_be_missed(form):
    chain = DiscreteChain(form([[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]]))
    found = chain.passage_time(0, 1)
    assert found.mean == math.inf
    given_arrival = (found.mean_given_arrival, found.variance_given_arrival)
    assert (found.probability, *given_arrival) == pytest.approx((0.4, 2, 2))
    never = chain.passage_time(2, 1)
    assert (never.probability, never.mean) == (0, math.inf)
    assert math.isnan(never.mean_given_arrival)


@pytest.mark.parametrize(
    "chain",
    [
        DiscreteChain(MATRIX),
        DiscreteChain.seasonal([MATRIX, np.roll(MATRIX, 1, axis=0)]),
        DiscreteChain(MATRIX).closed_to(2, until=4),
    ],
)
@pytest.mark.parametrize("avoid", [(), 1])
def test_passage_times_are_the_moments_of_first_passage(chain, avoid):
    for start, found in [(0, chain.passage_time(0, 3, avoid)), (3, chain.return_time(3, avoid))]:
        law = chain.first_passage(start, 3, 300, avoid)
        mean = law @ law.index / law.sum()
        assert found.probability == pytest.approx(law.sum())
        assert found.mean == (pytest.approx(mean) if avoid == () else math.inf)
        assert found.mean_given_arrival == pytest.approx(mean)
        assert found.variance_given_arrival == pytest.approx(
            law @ (law.index - mean) ** 2 / law.sum()
        )


def test_mean_return_times_follow_from_the_steady_state():
    steps, flow = DiscreteChain(MATRIX), ContinuousChain(CATARRH_RATES)
    assert steps.return_time(2).mean == pytest.approx(1 / steps.steady_state()[2])
    assert flow.return_time(2).mean == pytest.approx(1 / (flow.steady_state()[2] * 0.75))


def test_passage_under_piecewise_rates():
    chain = ContinuousChain.piecewise([[[0, 1], [0, 0]], [[0, 0.5], [0, 0]]], [2])
    mean, square = 1 + np.exp(-2), 2 - 6 * np.exp(-2) + 16 * np.exp(-2)
    found = chain.passage_time(0, 1)
    assert (found.mean, found.variance_given_arrival) == pytest.approx((mean, square - mean**2))


@either_form
def test_taboo_in_continuous_time(form):
    chain = ContinuousChain(form(CATARRH_RATES))
    leaving = 1 / 3 + 1 / 5
    direct = chain.first_passage(0, 2, 2.5, avoid=1, cumulative=True)
    assert list(direct.index) == [1, 2, 2.5]
    assert direct.tolist() == pytest.approx(0.2 / leaving * (1 - np.exp(-leaving * direct.index)))
    clear = linalg.expm(dense(chain.rates)[::2, ::2] * 3)[0]
    assert chain.taboo(0, 2, 3, 1, quantity="post_conditioned")[3] == pytest.approx(clear[1])
    assert chain.taboo(0, 2, 3, 1, quantity="pre_conditioned")[3] == pytest.approx(
        clear[1] / sum(clear)
    )
    # Whoever is clear of both at time 1.5 is still at the start.
    lifted = chain.taboo(0, 2, 4, 1, quantity="dual_taboo_lifted", until=1.5, cumulative=True)
    assert lifted[4] == pytest.approx(chain.first_passage(0, 2, [2.5]).iloc[0])


def test_stays():
    chain = DiscreteChain([[0.8, 0.2, 0], [0, 0, 1], [0, 0, 1]])
    assert chain.mean_stay()[0] == pytest.approx(5)
    assert chain.stay_distribution(0, 3).tolist() == pytest.approx([0.2, 0.16, 0.128])
    assert chain.stay_distribution([0, 1], 3, start=0).tolist() == pytest.approx([0, 0.2, 0.16])
    ended = ContinuousChain(CATARRH_RATES).stay_distribution(2, [2], cumulative=True)
    assert ended[2] == pytest.approx(1 - np.exp(-1.5))


@either_form
@pytest.mark.parametrize(
    ("options", "first_row"),
    [
        ({}, [0.7, 0, 0.2, 0.1]),
        ({"redirect": 2}, [0.5, 0, 0.4, 0.1]),
        ({"redirect": {0: 0.5, 2: 0.5}}, [0.6, 0, 0.3, 0.1]),
        ({"spread": True}, [0.625, 0, 0.25, 0.125]),
    ],
)
def test_closing_a_state_for_a_time(form, options, first_row):
    chain = DiscreteChain(form(MATRIX)).closed_to(1, until=2, **options)
    assert dense(chain.matrix_at(1))[0] == pytest.approx(first_row)
    assert dense(chain.matrix_at(1))[1] == pytest.approx(MATRIX[1])
    assert dense(chain.matrix_at(2)) == pytest.approx(np.array(MATRIX))
    assert (chain.distribution(0, [1, 2, 3])[1] > 0).tolist() == [False, False, True]


@either_form
def test_closing_a_state_in_continuous_time(form):
    chain = ContinuousChain(form(CATARRH_RATES)).closed_to(1, until=1.5, redirect=2)
    assert dense(chain.rates_at(1))[[0, 2]] == pytest.approx(
        np.array([[-8 / 15, 0, 8 / 15], [0.5, 0, -0.5]])
    )
    assert dense(chain.rates_at(1.5))[0, 1] == 1 / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "post-conditioned"}, "Did you mean 'post_conditioned'"),
        ({"quantity": "dual_taboo_kept"}, "needs until"),
        ({"quantity": "dual_taboo_kept", "until": 6}, "after until"),
        ({"until": 2}, "no time limit"),
    ],
)
def test_bad_taboo_questions_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        DiscreteChain(MATRIX).taboo(0, 3, 6, 1, **options)
