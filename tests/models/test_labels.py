import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from carepath import InputError
from carepath.models.labels import pair_matrix, start_vector, state_index, state_mask
from carepath.models.matrices import dense

STATES = state_index([2, 0, 1])


@pytest.mark.parametrize("start", [0, {0: 1}, pd.Series({1: 0.0, 0: 1.0}), [0, 1, 0]])
def test_a_start_is_read_by_label(start):
    assert start_vector(STATES, start).tolist() == [0, 1, 0]


def test_a_tuple_is_a_state_if_it_names_one():
    states = state_index([("ill", 1), ("ill", 2)])
    assert start_vector(states, ("ill", 2)).tolist() == [0, 1]
    assert state_mask(states, ("ill", 2), "target").tolist() == [False, True]
    assert state_mask(states, [("ill", 1), ("ill", 2)], "target").all()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (3, "'3' is not a state"),
        ("1", "Text and numbers differ"),
        (None, "not a state"),
        ([0.5, 0.5], "each of the 3 states"),
        ([0.5, 0.4, 0], "sums to 0.9"),
        ({0: 1.5, 1: -0.5}, "negative for '1'"),
        ({0: np.nan}, "missing or infinite for '0'"),
        ({0: "half"}, "only numbers"),
        (pd.Series([0.5, 0.5], index=[0, 0]), "more than once"),
    ],
)
def test_a_bad_start_is_explained(start, message):
    with pytest.raises(InputError, match=message):
        start_vector(STATES, start)


@pytest.mark.parametrize("states", ["ab", ["a", "a"], ["a", None], ["a"], [["a"], ["b"]], {1, 2}])
def test_bad_names_are_refused(states):
    with pytest.raises(InputError):
        state_index(states, 2)


@pytest.mark.parametrize(
    "costs",
    [
        {(2, 1): 7},
        {2: {1: 7}},
        pd.Series({(2, 1): 7}),
        pd.DataFrame({1: {2: 7}}),
        [[0, 0, 7], [0, 0, 0], [0, 0, 0]],
        sp.coo_matrix(([7], ([0], [2])), shape=(3, 3)),
    ],
)
def test_numbers_for_pairs_in_every_form(costs):
    assert dense(pair_matrix(STATES, costs, "costs")).tolist() == [[0, 0, 7], [0] * 3, [0] * 3]


def test_a_missing_cost_names_its_move():
    with pytest.raises(InputError, match="from '2' to '1'"):
        pair_matrix(STATES, {(2, 1): np.nan}, "costs")


@pytest.mark.parametrize("states", [np.array(1), sp.eye_array(2), 2])
def test_states_must_be_a_list(states):
    with pytest.raises(InputError, match="list of names"):
        state_index(states, 2)
