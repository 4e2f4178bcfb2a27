import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.optimize import Referrals
from tests.optimize import paper

AB = ["a", "b"]


def test_the_papers_daily_chain_and_steady_state():
    assert_allclose(paper.REFERRALS.chain.matrix, paper.DAILY, rtol=1e-9)
    assert_allclose(paper.REFERRALS.chain.steady_state(), paper.STEADY_STATE, rtol=1e-10)
    assert "between 0.962 and 1.004" in paper.REFERRALS.notes[0]


@pytest.mark.parametrize(
    "periods",
    [
        {"b": 1, "a": 365},
        pd.Series([1, 365], ["b", "a"]),
        [365, 1],
        {("a", "b"): 365, ("b", "a"): 1},
        {"a": {"b": 365}, "b": {"a": 1}},
        [[np.nan, 365], [1, np.nan]],
        pd.DataFrame([[None, 1], [365, None]], ["b", "a"], ["b", "a"]),
    ],
)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_every_form_of_periods(periods, form):
    referrals = Referrals(form([[0, 0.73], [0.2, 0]]), periods, states=AB)
    assert_allclose(referrals.flows, [[365, 0.73, 0.002], [1, 0.2, 0.2]])
    assert referrals.notes == ()


def test_flows_from_one_state_can_have_different_periods():
    shares = [[0, 0.7, 0.365], [0.1, 0, 0], [0.1, 0, 0]]
    periods = {(0, 1): 7, (0, 2): 365, (1, 0): 1, (2, 0): 1}
    assert_allclose(Referrals(shares, periods).chain.matrix.loc[0], [0.899, 0.1, 0.001])


def test_counts_are_divided_by_the_people_or_by_their_totals():
    by_total = Referrals.from_counts([[150, 50], [10, 90]], 5, states=AB)
    by_people = Referrals.from_counts([[0, 50], [10, 0]], 5, people={"a": 200, "b": 100}, states=AB)
    for referrals in (by_total, by_people):
        assert_allclose(referrals.chain.matrix, [[0.95, 0.05], [0.02, 0.98]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Referrals([[0, 35], [0.1, 0]], states=AB), "More than everyone leaves 'a'"),
        (lambda: Referrals([[0, -0.1], [0.1, 0]], states=AB), "negative for 'a' to 'b'"),
        (lambda: Referrals([[0, np.nan], [0.1, 0]], states=AB), "missing"),
        (lambda: Referrals([[0, 0.1], [0.1, 0]], {"a": 7}, states=AB), "no days for 'b'"),
        (lambda: Referrals([[0, 0.1], [0.1, 0]], {(0, 1): 7}), "no days for '1' to '0'"),
        (lambda: Referrals([[0, 0.1], [0.1, 0]], 0), "above 0"),
        (lambda: Referrals([[0, 0.1], [0.1, 0]], "weekly"), "periods"),
        (lambda: Referrals.from_counts([[0, 5], [3, 0]]), "Give people"),
        (lambda: Referrals.from_counts([[1, 5], [0, 0]], states=AB), "Nobody was observed in 'b'"),
        (lambda: Referrals.from_counts(np.ones((2, 2)), [[7, 1], [1, 1]]), "different periods"),
    ],
)
def test_bad_referrals(build, message):
    with pytest.raises(InputError, match=message):
        build()
