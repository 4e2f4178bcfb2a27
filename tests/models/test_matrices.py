import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.matrices import dense
from tests.models.chain_cases import either_form

NAMES = ["well", "ill"]


@either_form
def test_rounding_is_accepted_without_a_note(form):
    assert DiscreteChain(form(np.full((10, 10), 0.1))).notes == ()
    assert DiscreteChain(form(np.full((3, 3), 1 / 3)).astype(np.float32)).notes == ()
    assert DiscreteChain(form([[1 - 0.9 - 0.1, 0.9, 0.1]] * 3)).notes == ()


@either_form
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0], [0.3, 0.3]], "from 'ill' sum to 0.6"),
        ([[1.2, -0.2], [0, 1]], "from 'well' to 'ill' is -0.2"),
        ([[1, 0], [np.nan, 1]], "from 'ill' to 'well' is missing"),
        ([[1, 0], [np.inf, 1]], "from 'ill' to 'well' is inf"),
        ([[0.5, 0.5], [0, 0]], "put 1 on its diagonal"),
        ([[0.9, 0.3], [0.1, 0.7]], "transpose"),
        ([[0.5, 0.5]], "must be square"),
    ],
)
def test_bad_probabilities_are_named(form, matrix, message):
    with pytest.raises(InputError, match=message):
        DiscreteChain(form(matrix), NAMES)


@either_form
@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([[0, -1], [1, 0]], "from 'well' to 'ill' is -1"),
        ([[-1, 1], [1, -2]], "diagonal rate of 'ill'.*exit_state"),
        ([[0.9, 0.1], [0.2, 0.8]], "use a discrete chain"),
        ([[-1e-12, 3e-12], [0, 0]], "diagonal rate of 'well'"),
        ([[np.nan, 1], [1, 0]], "missing"),
    ],
)
def test_bad_rates_are_named(form, rates, message):
    with pytest.raises(InputError, match=message):
        ContinuousChain(form(rates), NAMES)


@pytest.mark.parametrize("matrix", [None, "text", [], [[1, 0], [1]], [["a"]], [[1j]], 1.0])
def test_what_is_not_a_matrix_is_refused(matrix):
    with pytest.raises(InputError):
        DiscreteChain(matrix)


@either_form
def test_rescaling_says_what_it_did(form):
    chain = DiscreteChain(form([[1, 0], [0.2, 0.6]]), NAMES, rescale=True)
    assert dense(chain.matrix) == pytest.approx(np.array([[1, 0], [0.25, 0.75]]))
    assert "'ill', which summed to 0.8" in chain.notes[0]
    chain = ContinuousChain(form([[-0.33, 1 / 3], [0, 0]]), NAMES, rescale=True)
    assert dense(chain.rates)[0, 0] == -1 / 3
    assert "'well'" in chain.notes[0]


@either_form
def test_an_exit_state_takes_what_the_rows_lack(form):
    chain = DiscreteChain(form([[0.5, 0.5], [0.25, 0.5]]), NAMES, exit_state="left")
    assert list(chain.states) == [*NAMES, "left"]
    assert dense(chain.matrix)[:, 2].tolist() == [0, 0.25, 1]
    chain = ContinuousChain(form([[0, 1], [1, -3]]), NAMES, exit_state="left")
    assert dense(chain.rates).tolist() == [[-1, 1, 0], [1, -3, 2], [0, 0, 0]]


def test_columns_are_matched_to_rows_by_label():
    table = pd.DataFrame([[0.1, 0.9], [1, 0]], index=NAMES, columns=NAMES[::-1])
    assert DiscreteChain(table).matrix.loc["well", "ill"] == 0.1
    assert DiscreteChain(table, NAMES[::-1]).matrix.to_numpy().tolist() == [[1, 0], [0.1, 0.9]]
    from_csv = pd.DataFrame([[0.1, 0.9], [1, 0]], index=[1, 2], columns=["2", "1"])
    assert DiscreteChain(from_csv).matrix.loc[1, 2] == 0.1
    with pytest.raises(InputError, match="no column for 'ill'"):
        DiscreteChain(table.rename(columns={"ill": "sick"}))


@either_form
def test_a_chain_shares_no_memory_and_cannot_be_changed(form):
    given = form([[0.5, 0.5], [0, 1]])
    chain = DiscreteChain(given)
    given *= 0
    shown = chain.matrix
    shown *= 0
    assert dense(chain.matrix)[0, 0] == 0.5
    with pytest.raises(AttributeError):
        chain.states = ["a", "b"]


def test_a_sparse_matrix_stays_sparse():
    assert sp.issparse(DiscreteChain(sp.identity(200_000)).matrix)
