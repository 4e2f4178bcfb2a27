import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import Records, fit_counts, fit_sequences
from tests.models.fitting.histories import records


def test_pooled_catarrh_counts():
    """Abubakar (2004), section 5.2."""
    chain = fit_counts([[31, 3, 5], [8, 15, 11], [2, 4, 15]]).chain
    assert_allclose(chain.steady_state(), [0.40685543964232, 0.19254843517139, 0.40059612518629])


def test_two_moves_of_two_have_a_proper_interval():
    found = fit_counts([[0, 2], [1, 1]], ["a", "b"]).estimates
    assert found.loc["a -> b", ["lower", "upper"]].tolist() == [pytest.approx(0.342, abs=5e-4), 1]
    wilson = scipy.stats.binomtest(1, 2).proportion_ci(method="wilson")
    assert_allclose(found.loc["b -> a", ["lower", "upper"]].tolist(), wilson)


def test_a_prior_gives_the_posterior():
    fit = fit_counts([[8, 2], [0, 0]], ["a", "b"], prior=0.5, level=0.9)
    assert_allclose(fit.chain.matrix, [[8.5 / 11, 2.5 / 11], [0.5, 0.5]])
    row, law = fit.estimates.loc["a -> b"], scipy.stats.beta(2.5, 8.5)
    assert_allclose(
        [row["lower"], row["upper"], row["standard_error"]], [*law.interval(0.9), law.std()]
    )
    assert "from the prior alone" in fit.notes[0]


def test_a_state_that_was_never_left_is_reported_not_guessed():
    counts = pd.crosstab(pd.Series(list("aab")), pd.Series(list("abc")))
    fit = fit_counts(counts)
    assert fit.unobserved.tolist() == ["c"]
    assert fit.probabilities.loc["c"].isna().all()
    with pytest.raises(InputError, match="No step out of 'c'"):
        _ = fit.chain
    assert fit_counts(counts, absorbing_states=["c"]).chain.matrix.loc["c", "c"] == 1
    assert "Nobody was seen to leave '1'" in fit_counts([[1, 1], [0, 9]]).notes[0]


def test_no_move_is_counted_from_one_patient_to_the_next():
    fit = fit_sequences(Records.from_sequences([["a", "a", "b"], ["c", "c"], ["b", "a"]]))
    assert fit.counts.to_numpy().tolist() == [[1, 1, 0], [1, 0, 0], [0, 0, 1]]


def test_a_missed_visit_is_refused_or_left_out():
    table = records([(0, "a"), (1, "a"), (2, "b"), (4, "a"), (5, "b"), (6, "a")])
    with pytest.raises(InputError, match="Patient P1, row 3: this visit is 2 after the last"):
        fit_sequences(table)
    fit = fit_sequences(table, skip_irregular=True)
    assert fit.counts.to_numpy().tolist() == [[1, 2], [1, 0]]
    assert fit.notes == ("Left out 1 gap not one step long.",)


def test_calendar_months_are_steps_and_an_early_death_counts():
    dates = pd.to_datetime(["2023-01-01", "2023-02-01", "2023-03-01", "2023-03-09"])
    table = pd.DataFrame({"id": 1, "time": dates, "state": ["a", "a", "a", "dead"]})
    fit = fit_sequences(Records(table, time_unit="month"), [("a", "dead")], step=1)
    assert_allclose(fit.chain.matrix, [[2 / 3, 1 / 3], [0, 1]])


def test_a_prior_leaves_forbidden_moves_alone():
    table = Records.from_sequences([["a", "b", "b", "c"]])
    fit = fit_sequences(table, [("a", "b"), ("b", "c")], prior=1)
    assert_allclose(fit.chain.matrix, [[1 / 3, 2 / 3, 0], [0, 0.5, 0.5], [0, 0, 1]])


def test_draws_are_dirichlet():
    fit = fit_counts([[6, 3, 0], [1, 1, 2], [0, 0, 0]], absorbing_states=[2])
    drawn = fit.draw_matrices(20_000, seed=1)
    assert_allclose(drawn.mean(axis=0), fit.probabilities, atol=0.005)
    assert drawn[:, 0, 1].std() == pytest.approx(scipy.stats.beta(3, 6).std(), rel=0.02)
    assert not drawn[:, 0, 2].any()
    chain = fit.draw_chains(2, seed=1)[1]
    assert chain.matrix.loc[1, 2] == pytest.approx(fit.draw_parameters(2, seed=1).loc[1, "1 -> 2"])


def test_intervals_cover_as_often_as_they_claim():
    truth = np.full((40, 40), 1 / 40)
    found = fit_counts(np.random.default_rng(0).multinomial(4000, truth)).estimates
    covered = (found["lower"] < 1 / 40) & (found["upper"] > 1 / 40)
    assert covered.mean() == pytest.approx(0.95, abs=0.02)


def test_prevalence():
    table = Records.from_sequences([list("aab"), list("abb"), list("aaa"), list("ab")])
    shares = fit_sequences(table, absorbing_states="b").prevalence().xs("a", level="state")
    assert_allclose(shares["observed"], [1, 0.5, 0.25])
    assert_allclose(shares["expected"], [1, 0.5, 0.25])


@pytest.mark.parametrize(
    ("counts", "settings", "message"),
    [
        ([[1, -1], [0, 1]], {}, "count of 0 -> 1 is -1"),
        ([[1, np.nan], [0, 1]], {}, "count of 0 -> 1 is nan"),
        ([[0.5, 0.5], [0, 1]], {}, "look like probabilities"),
        ([[1, 1], [1, 1]], {"absorbing_states": [1]}, "show patients leaving"),
        ([[1, 1], [1, 1]], {"prior": -1}, "at least 0"),
    ],
)
def test_bad_counts(counts, settings, message):
    with pytest.raises(InputError, match=message):
        fit_counts(counts, **settings)


def test_a_cross_tabulation_may_lack_both_a_row_and_a_column():
    seen = pd.crosstab(pd.Series(["new", "new", "ill"]), pd.Series(["ill", "dead", "dead"]))
    fit = fit_counts(seen, ["new", "ill", "dead"], absorbing_states=["dead"])
    assert fit.probabilities.to_numpy().tolist() == [[0, 0.5, 0.5], [0, 0, 1], [0, 0, 1]]
    with pytest.raises(InputError, match="no column for 'new' and no row for 'dead'"):
        fit_counts(seen)


def test_a_notebook_shows_the_notes_and_keeps_labels_as_text():
    page = fit_counts([[1, 1], [0, 0]], ["<b>", "lost"])._repr_html_()
    assert "&lt;b&gt;" in page
    assert "No step out of" in page
