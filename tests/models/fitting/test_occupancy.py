import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import aalen_johansen
from tests.models.fitting.histories import ILLNESS, records, simulate


def test_bone_marrow_transplants_match_r(reference_data):
    """EBMT registry (Putter, Fiocco and Geskus 2007), against R's survival 3.5-3."""
    found = aalen_johansen(pd.read_csv(reference_data("ebmt3_long.csv")), [30, 100, 365, 730, 1825])
    probabilities = [
        [0.64757050105955, 0.327879159401036, 0.0245503395394143],
        [0.41906237609915, 0.473589093979708, 0.107348529921143],
        [0.302383254864123, 0.415067640381331, 0.282549104754546],
        [0.275706069299963, 0.380485153688665, 0.343808777011373],
        [0.23723577234945, 0.338732001697057, 0.424032225953493],
    ]
    errors = [
        [0.0101879161566154, 0.0100112555796991, 0.00329962978463319],
        [0.0101176731826962, 0.0109128652415812, 0.0121605508617445],
    ]
    assert_allclose(found.probabilities, probabilities, rtol=0, atol=1e-12)
    assert_allclose(found.standard_errors.loc[[30, 1825]], errors, rtol=0, atol=1e-12)
    assert found.at_risk.loc[365].tolist() == [613, 839, 0]


def test_two_states_give_kaplan_meier_and_greenwood():
    ends = [(1, "dead"), (2, "dead"), (2, "alive"), (3, "dead"), (4, "alive")]
    found = aalen_johansen(records(*([(0, "alive"), end] for end in ends)), [3, 0.5, 2])
    assert_allclose(found.probabilities["alive"], [0.3, 1, 0.6])
    greenwood = 0.3 * np.sqrt(1 / (5 * 4) + 1 / (4 * 3) + 1 / (2 * 1))
    assert found.standard_errors.loc[3, "alive"] == pytest.approx(greenwood)
    assert 0 < found.lower.loc[3, "alive"] < 0.3 < found.upper.loc[3, "alive"] < 1


def test_without_censoring_the_shares_and_errors_are_binomial():
    table = simulate(ILLNESS, 200, seed=0, gap=None)
    shares = table[table["time"] <= 4].groupby("id")["state"].last().value_counts() / 200
    found = aalen_johansen(table, [1, 2, 4])
    assert_allclose(found.probabilities.loc[4, shares.index], shares)
    binomial = np.sqrt(found.probabilities * (1 - found.probabilities) / 200)
    assert_allclose(found.standard_errors, binomial)


def test_a_mixed_start_adds_its_own_uncertainty():
    table = records(*[[(0, "a"), (1, "a")]] * 3, [(0, "b"), (1, "b")])
    assert aalen_johansen(table, [1]).standard_errors.iloc[0, 0] == pytest.approx(np.sqrt(3 / 64))
    assert aalen_johansen(table, [1], start="a").standard_errors.iloc[0, 0] == 0


def test_late_entry_joins_the_risk_set_only_from_then():
    table = records([(0, "a"), (1, "b")], [(0, "a"), (5, "a")], [(2, "a"), (3, "b")])
    assert_allclose(aalen_johansen(table, [1, 3]).probabilities["a"], [1 / 2, 1 / 4])


def test_a_later_start_ignores_the_moves_before_it():
    table = records([(0, "a"), (1, "b")], [(0, "a"), (5, "a")], [(0, "a"), (3, "b")])
    assert aalen_johansen(table, [4], start_time=1).probabilities.loc[4].tolist() == [0.5, 0.5]


def test_times_outside_follow_up():
    table = records([(0, "a"), (1, "b")])
    assert "Follow-up ends at time 1" in aalen_johansen(table, [2]).notes[0]
    with pytest.raises(InputError, match="at or after the start"):
        aalen_johansen(table, [-1])
