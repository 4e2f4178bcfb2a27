import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings

from carepath import InputError
from carepath.models.discrete import DiscreteChain
from tests.models.chain_cases import (
    DRY,
    ILLNESS_DEATH,
    WET,
    either_form,
    every_path,
    shares,
    small_chains,
)


@either_form
def test_catarrh_steady_state(form):
    found = DiscreteChain(form(shares(WET + DRY))).steady_state()
    assert found.tolist() == pytest.approx([0.406855439642, 0.192548435171, 0.400596125186])


@either_form
def test_catarrh_seasons_settle_into_a_cycle(form):
    chain = DiscreteChain.seasonal({"wet": form(shares(WET)), "dry": form(shares(DRY))})
    after_dry = [0.385389495808, 0.184840523563, 0.429769980629]
    after_wet = [0.400458783948, 0.214376014618, 0.385165201434]
    cycle = chain.limit_cycle()
    assert cycle.loc["wet"].tolist() == pytest.approx(after_dry)
    assert cycle.loc["dry"].tolist() == pytest.approx(after_wet)
    assert chain.steady_state().tolist() == pytest.approx(np.add(after_dry, after_wet) / 2)
    far = chain.distribution(0, [10**12, 10**12 + 1])
    assert far.to_numpy() == pytest.approx(np.array([after_dry, after_wet]))


def test_seasons_of_several_steps_after_an_intervention():
    chain = DiscreteChain.seasonal([shares(WET), shares(DRY)], lengths=[3, 2]).closed_to(2, until=7)
    late = chain.distribution(0, range(200, 205))
    assert chain.limit_cycle().to_numpy() == pytest.approx(late.to_numpy())


@either_form
def test_the_identity_has_two_steady_states(form):
    chain = DiscreteChain(form(np.eye(2)), ["a", "b"])
    with pytest.raises(InputError, match=r"'a', 'b'.*Give a start"):
        chain.steady_state()
    assert chain.steady_state("b").tolist() == [0, 1]
    assert chain.steady_state([0.3, 0.7]).tolist() == pytest.approx([0.3, 0.7])
    assert chain.steady_states().to_numpy().tolist() == [[1, 0], [0, 1]]


def test_labels_are_not_positions():
    chain = DiscreteChain([[0.1, 0.9], [0, 1]], [1, 2])
    assert chain.distribution(1, [1]).loc[1].to_dict() == {1: 0.1, 2: 0.9}
    assert chain.first_passage(1, 2, 2).tolist() == pytest.approx([0.9, 0.09])
    with pytest.raises(InputError, match="'0' is not a state"):
        chain.distribution(0, [1])


@either_form
def test_a_move_below_rounding_still_counts(form):
    chain = DiscreteChain(form([[1 - 1e-17, 1e-17], [0, 1]]))
    assert chain.absorption_probabilities().loc[0, 1] == 1
    assert chain.steady_state().tolist() == [0, 1]
    assert chain.passage_time(0, 1).mean == pytest.approx(1e17)
    assert chain.mean_stay().tolist() == pytest.approx([1e17, np.inf])
    assert chain.expected_transitions(0).loc[0, 1] == pytest.approx(1)
    both_ways = DiscreteChain(form([[1, 1e-17], [3e-17, 1]]))
    assert both_ways.steady_state().tolist() == pytest.approx([0.75, 0.25])


@either_form
def test_a_reducible_chain(form):
    matrix = [
        [0, 1, 0, 0, 0],
        [0, 0.2, 0.2, 0, 0.6],
        [0, 0, 0, 1, 0],
        [0, 0, 1, 0, 0],
        np.eye(5)[4],
    ]
    chain = DiscreteChain(form(matrix), list("abcde"))
    assert chain.classes().to_dict("list") == {
        "class": [1, 2, 3, 3, 4],
        "recurrent": [False, False, True, True, True],
        "absorbing": [False, False, False, False, True],
        "period": [0, 1, 2, 2, 1],
    }
    assert list(chain.absorbing_states()) == ["e"]
    ends = chain.absorption_probabilities().loc["a"]
    assert ends.to_dict() == pytest.approx({"c": 0.25, "e": 0.75})
    assert chain.steady_state("a").tolist() == pytest.approx([0, 0, 0.125, 0.125, 0.75])
    assert chain.steady_states().loc["c"].tolist() == [0, 0, 0.5, 0.5, 0]
    late = chain.distribution("a", [100, 101])
    assert chain.limit_cycle("a").to_numpy() == pytest.approx(late.to_numpy())


def test_the_period_divides_every_cycle():
    matrix = np.roll(np.eye(6), 1, axis=1)
    matrix[3] = [0.5, 0, 0, 0, 0.5, 0]
    assert set(DiscreteChain(matrix).classes()["period"]) == {2}


@settings(max_examples=20)
@given(small_chains())
def test_distributions_match_path_enumeration(case):
    chain, matrices, start, _ = case
    paths, chances = every_path(start, matrices)
    times = [5, 0, 2, 2]
    wanted = [np.bincount(paths[:, time], chances) for time in times]
    assert chain.distribution(start, times).to_numpy() == pytest.approx(np.array(wanted))
    later = chain.transition_matrix(4, start_time=1).to_numpy()
    assert later == pytest.approx(np.linalg.multi_dot(matrices[1:4]))
    assert chain.distribution(1, 4, start_time=1).loc[4].tolist() == pytest.approx(later[1])


@either_form
def test_a_high_power(form):
    found = DiscreteChain(form(ILLNESS_DEATH)).transition_matrix(77)
    assert found.to_numpy() == pytest.approx(np.linalg.matrix_power(ILLNESS_DEATH, 77))


def test_the_last_matrix_is_held_only_on_request():
    matrices = [[[0.9, 0.1], [0, 1]], [[0.5, 0.5], [0, 1]]]
    ending = DiscreteChain.by_step(matrices)
    for question in (lambda: ending.distribution(0, 3), ending.steady_state):
        with pytest.raises(InputError, match="hold_last"):
            question()
    with pytest.raises(InputError, match=r"0\.45 not yet absorbed"):
        ending.time_in_states(0)
    held = DiscreteChain.by_step(matrices, hold_last=True)
    assert held.time_in_states(0)[0] == pytest.approx(1 + 0.9 * 2)
    assert held.mean_stay()[0] == pytest.approx(1 + 0.9 * 2)


def test_a_life_table_that_ends_in_death_has_a_lifetime():
    chain = DiscreteChain.by_step([[[1 - q, q], [0, 1]] for q in (0.1, 0.5, 1)])
    assert chain.time_in_states(0)[0] == pytest.approx(1 + 0.9 + 0.45)
    assert chain.passage_time(0, 1).mean == pytest.approx(1 + 0.9 + 0.45)
    assert chain.absorption_probabilities().loc[0, 1] == pytest.approx(1)


def test_a_fault_names_its_step_or_season():
    matrices = [np.eye(2), [[0.5, 0.4], [0, 1]]]
    with pytest.raises(InputError, match=r"Step 2: .*'0' sum to 0\.9"):
        DiscreteChain.by_step(matrices)
    with pytest.raises(InputError, match="Season 'dry'"):
        DiscreteChain.seasonal(matrices, seasons=["wet", "dry"])


@pytest.mark.parametrize("horizon", [-1, 2.5, np.nan, "ten", True, 10**12, 10**400])
def test_a_bad_horizon_is_refused(horizon):
    chain = DiscreteChain(ILLNESS_DEATH)
    for question in (chain.expected_transitions, chain.total_cost, chain.simulate):
        with pytest.raises(InputError):
            question(0, horizon)
    with pytest.raises(InputError):
        chain.first_passage(0, 2, horizon)


def test_a_large_sparse_chain_is_never_made_dense():
    size = 30_000
    chain = DiscreteChain(0.5 * (sp.eye(size) + sp.eye(size, k=1) + sp.eye(size, k=1 - size)))
    counts = chain.expected_transitions(0, 3)
    assert counts.shape == (size, size)
    assert (counts[1][0], counts[0][1], counts[1].sum()) == (0.875, 0, 1.375)
    assert chain.total_cost(0, 3, np.arange(size)).variance == pytest.approx(1.25)
    assert chain.steady_state().to_numpy() == pytest.approx(1 / size)
    assert chain.passage_time(0, size - 1).mean == pytest.approx(2 * (size - 1))


def test_a_chain_can_be_sent_to_another_process():
    chain = DiscreteChain.seasonal({"wet": shares(WET), "dry": shares(DRY)})
    assert pickle.loads(pickle.dumps(chain)).limit_cycle().equals(chain.limit_cycle())


def test_seasons_and_lengths_go_by_name():
    matrices = {"stay": np.eye(2), "swap": [[0, 1], [1, 0]]}
    chain = DiscreteChain.seasonal(
        matrices, seasons=["swap", "stay"], lengths={"stay": 2, "swap": 1}
    )
    assert chain.distribution(0, range(5))[1].tolist() == [0, 1, 1, 1, 0]
    with pytest.raises(InputError, match="in order"):
        DiscreteChain.seasonal(matrices, seasons=["wet", "dry"])


def test_a_notebook_shows_the_matrix_and_the_notes():
    shown = DiscreteChain([[0.25, 0.25], [0, 1]], ["<b>", "dead"], rescale=True)._repr_html_()
    assert all(part in shown for part in ("&lt;b&gt;", "<td>0.5</td>", "Rescaled"))
