import numpy as np
import pandas as pd
import pytest
import scipy.stats

from carepath import InputError
from carepath.models.fitting import Records, fit_counts, homogeneity_test, order_test

# Abubakar (2004), chapter 5.
WET, DRY = [[19, 1, 2], [2, 9, 4], [1, 2, 7]], [[12, 2, 3], [6, 6, 7], [1, 2, 8]]


def g_statistic(table):
    return scipy.stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")[0]


def test_the_catarrh_seasons():
    test = homogeneity_test({"wet": WET, "dry": fit_counts(DRY)})
    assert test.statistic == pytest.approx(4.565815357034904, rel=1e-12)
    assert test.degrees_of_freedom == 6
    assert test.p_value == pytest.approx(0.6005764195340542, rel=1e-12)


def test_groups_from_a_column_of_the_records():
    moves = [
        (season, source, target)
        for season, counts in {"wet": WET, "dry": DRY}.items()
        for (source, target), count in np.ndenumerate(counts)
        for _ in range(count)
    ]
    rows = [(at, t, move[1 + t], move[0]) for at, move in enumerate(moves) for t in (0, 1)]
    table = pd.DataFrame(rows, columns=["id", "time", "state", "season"])
    assert homogeneity_test(table, by="season").statistic == pytest.approx(4.565815357034904)


def test_empty_cells_lower_the_degrees_of_freedom():
    test = homogeneity_test(
        {1: [[5, 3, 0], [1, 2, 3], [0, 0, 4]], 2: [[2, 6, 0], [0, 0, 0], [0, 0, 9]]}
    )
    assert test.degrees_of_freedom == 1
    assert test.statistic == pytest.approx(g_statistic([[5, 3], [2, 6]]))


def test_groups_are_matched_by_label():
    wet = pd.DataFrame(WET, list("abc"), list("abc"))
    assert homogeneity_test({1: wet, 2: wet.iloc[::-1, ::-1]}).statistic == pytest.approx(0)
    with pytest.raises(InputError, match="Group '2': its states differ"):
        homogeneity_test({1: wet, 2: DRY})


def test_order_with_three_states_has_twelve_degrees_of_freedom():
    sequences = np.random.default_rng(0).integers(3, size=(40, 25))
    triples = np.zeros((3, 3, 3))
    np.add.at(triples, (sequences[:, :-2], sequences[:, 1:-1], sequences[:, 2:]), 1)
    table = Records.from_sequences(sequences.tolist())
    test = order_test(table)
    assert test.degrees_of_freedom == 12
    assert test.statistic == pytest.approx(sum(g_statistic(triples[:, now]) for now in range(3)))
    assert [order_test(table, order).degrees_of_freedom for order in (0, 2)] == [4, 36]


def test_order_finds_a_memory_of_two_steps():
    table = Records.from_sequences([[0, 0, 1, 1] * 20])
    assert order_test(table, 0).p_value > 0.5
    assert order_test(table, 1).p_value < 1e-9


def test_too_little_to_test():
    with pytest.raises(InputError, match="needs 3 visits in a row"):
        order_test(Records.from_sequences([[0, 1], [1, 0]]))
    with pytest.raises(InputError, match="needs 7 visits in a row"):
        order_test(Records.from_sequences([[0, 1, 0, 1]]), 5)
    with pytest.raises(InputError, match="two groups"):
        homogeneity_test({"wet": WET})
